"""Trying many allocations, priority actions or sets of rescues on one round of a dense network."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.allocation import luck
from dynclear_gym.kernels.dense_clearing import Network, clear
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.rescue import FIT_SLACK, Rescues, price, walk
from dynclear_gym.kernels.sorting import sort_falling
from dynclear_gym.kernels.types import Floats


class CompiledRound(NamedTuple):
    """A state as kernels read it. `Trials.compiled` makes one.

    Attributes:
        network: the state's `owed`, `assets` and `external` debts, and its `debts`, flat.
        rescues: a caller sets the mask `held` and the aid that is `given` already. `try_rescues`
            sets the shares `paid`, and what each node is `lacking`. `known` is free to use.
        unit: 0 for continuous amounts.
    """

    network: Network
    rescues: Rescues
    claims: Floats
    caps: Floats
    budget: float
    unit: float
    keeps_cash: bool


@kernel()
def try_rescues(round: CompiledRound, money: Floats) -> float:
    """Set `money` to the held nodes' prices, and return by how much they pass budget and caps."""
    network, rescues, unit, over = round.network, round.rescues, round.unit, 0.0
    price(network, rescues)
    for i in range(len(money)):
        money[i] = rescues.lacking[i] * rescues.held[i]
        if unit:
            money[i] = np.ceil(max(0.0, money[i] - 1e-12 * network.owed[i]) / unit) * unit
        over += max(0.0, money[i] - round.caps[i] * FIT_SLACK)
    return over + max(0.0, np.sum(money) - round.budget * FIT_SLACK)


@kernel(inline=True)
def carried_over(round: CompiledRound, node: int) -> tuple[float, float, float]:
    """After `try_rescues`: the share of its debts, the claims and the cash that a node keeps."""
    network, rescues = round.network, round.rescues
    received = rescues.receipts[node]
    surplus = max(0.0, network.assets[node] + rescues.given[node] + received - network.owed[node])
    return 1 - rescues.paid[node], round.claims[node] - received, surplus * round.keeps_cash


@kernel()
def clear_allocations(round: CompiledRound, allocations: Floats, paid: Floats) -> None:
    """Set each row of `paid` to the shares that the nodes pay under that row's allocation."""
    network, cash = round.network, round.rescues.cash
    for way in range(len(allocations)):
        for i in range(len(cash)):
            cash[i] = network.assets[i] + allocations[way, i]
        clear(network, cash, round.rescues.work, paid[way])


@kernel()
def price_priorities(round: CompiledRound, scores: Floats, money: Floats) -> None:
    """Set each row of `money` as `by_priority` would. Whole units need default costs."""
    for way in range(len(scores)):
        if round.unit:
            _in_units(round, scores[way], money[way])
        else:
            walk(round.network, scores[way], round.caps, round.budget, round.rescues, money[way])


@kernel()
def _in_units(round: CompiledRound, scores: Floats, money: Floats) -> None:
    """Prices are rounded up as the nodes are taken; rounding afterwards would undo rescues."""
    rescues, held, ties = round.rescues, round.rescues.held, round.rescues.known
    for i in range(len(held)):
        held[i], rescues.given[i], rescues.order[i] = scores[i] > -1, 0.0, i
    if not try_rescues(round, money):
        return
    for i in range(len(held)):
        held[i], money[i], ties[i] = False, min(scores[i], 1.0), luck(round.network.owed, i)
    sort_falling(rescues.order, money, ties)
    for node in rescues.order:
        if scores[node] > -1:
            held[node] = True
            held[node] = not try_rescues(round, money)
    try_rescues(round, money)
