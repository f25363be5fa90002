"""Ride demand in a generated city. No real trips went into it."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import subkey, uniform
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import checks
from dynclear_gym.scenarios.generated import Compiled

_WEEK = (0.9, 1.0, 1.05, 1.15, 1.4, 0.9, 0.6)
_JAMMED_SUPPLY = 0.2


class _RideshareData(NamedTuple):
    rides: Floats
    outbound: Floats
    inbound: Floats
    p_jam: float
    p_clear: float


@kernel(inline=True)
def _poisson(key: Key, index: int, mean: float) -> float:
    """By inversion, which is quick for the small means of a pair of zones."""
    left, count = uniform(key, index), 0.0
    if left < 1 - mean:
        return count
    chance = np.exp(-mean)
    while left > chance > 0:
        left -= chance
        count += 1
        chance *= mean / count
    return count


@kernel()
def add_rideshare(given: _RideshareData, key: Key, round: int, out: ShockArrays) -> None:
    p_jam, p_clear = given.p_jam, given.p_clear
    key = subkey(key, round)
    pair_key, outbound_key, inbound_key = subkey(key, 0), subkey(key, 1), subkey(key, 2)
    jam_key = subkey(key, 3)
    day = int(uniform(subkey(key, 4), 0) * 7)
    if round > 0:
        day = (int(np.rint(out.signals[0, 0] * 6)) + 1) % 7
    demand = _WEEK[day]
    for pair in range(len(out.debts)):
        out.debts[pair] += _poisson(pair_key, pair, demand * given.rides[pair])
    for i in range(len(out.external)):
        if round == 0:
            chance = p_jam / max(p_jam + p_clear, 1e-300)  # the stationary law
        else:
            chance = 1 - p_clear if out.signals[i, 1] else p_jam
        jammed = uniform(jam_key, i) < chance
        supply = demand * given.inbound[i] * (_JAMMED_SUPPLY if jammed else 1.0)
        out.external[i] += max(1.0, _poisson(outbound_key, i, demand * given.outbound[i]))
        out.assets[i] = _poisson(inbound_key, i, supply)
        out.signals[i, 0] = day / 6
        out.signals[i, 1] = jammed


class Rideshare(Compiled):
    """Zones of a generated city, a day a round. Debts are ride requests, assets arriving cars.

    Requests are Poisson, by a gravity model with a weekly rhythm. A jam cuts the cars that reach
    a zone from outside to a fifth. Signals: the day of the week, from 0 on Monday to 1; 1 in a jam.

    Args:
        p_jam, p_clear: a zone's chance of a jam starting, and ending, in one round.
        network_seed: fixes the city, which all episodes share.
    """

    add_shock = add_rideshare
    fixed_debts = "rides"
    n_signals = 2

    def __init__(
        self,
        n_nodes: int = 50,
        horizon: int = 14,
        p_jam: float = 0.15,
        p_clear: float = 0.5,
        network_seed: int = 0,
    ) -> None:
        super().__init__(n_nodes, horizon, network_seed)
        n = self.n_nodes
        east, north = self.fixed_uniforms(1, 2, n) - 0.5
        centrality = np.exp(-3 * np.hypot(east, north))
        people = centrality * (0.5 + self.fixed_uniforms(2, n))
        people /= people.mean()
        distance = np.hypot(east[:, None] - east, north[:, None] - north)
        pull = people * np.exp(-4 * distance) * (1 - np.eye(n))
        rides = 15 * people[:, None] * pull / np.maximum(pull.sum(axis=1, keepdims=True), 1e-300)
        outbound = 6 * people * (0.5 + self.fixed_uniforms(3, n))
        inbound = 6 * people * self.fixed_uniforms(4, n)
        constants = [checks.amount("p_jam", p_jam, 1), checks.amount("p_clear", p_clear, 1)]
        self.parameters = _RideshareData(rides.ravel(), outbound, inbound, *constants)
        self.add_attribute("centrality", centrality)
        self.default_budget = 1.5 * n
