"""Constant shares and lumpy income."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import subkey, uniform
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import checks
from dynclear_gym.scenarios.generated import Compiled

_SPARE = 5.0


class _ProportionalData(NamedTuple):
    pattern: Floats
    external: Floats
    lumps: Floats
    chances: Floats


@kernel()
def add_proportional(given: _ProportionalData, key: Key, round: int, out: ShockArrays) -> None:
    n = len(out.external)
    key = subkey(key, round)
    size_key, income_key = subkey(key, 0), subkey(key, 1)
    for i in range(n):
        size = 0.5 + uniform(size_key, i)
        owes, pattern = out.debts[i * n : (i + 1) * n], given.pattern[i * n : (i + 1) * n]
        for j in range(n):
            owes[j] += size * pattern[j]
        out.external[i] += size * given.external[i]
        chance = given.chances[i]
        out.assets[i] = given.lumps[i] if uniform(income_key, i) < chance else 0.0
        out.signals[i, 0] = chance


class Proportional(Compiled):
    """Each node's new debts vary in size but always split among its creditors in the same shares.

    That is the paper's condition for writing the whole horizon as one LP. The LP may still gain
    by holding a payment back from a creditor who cannot use it yet. So here nobody owes an earner,
    and the other nodes' new debts exceed their new claims by 5 or more, which is the default cap.
    With no higher cap, `horizon_bound` is the exact optimum with hindsight.

    Signal: the node's chance of a lump of income in a round.

    Args:
        earner_share: the chance that a node ever has income.
        p_income: an earner's chance of a lump in each round.
        lump: its size, as a multiple of the node's mean new debts in one round.
        network_seed: fixes the shares and the earners, which all episodes share.
    """

    add_shock = add_proportional
    fixed_debts = "pattern"
    n_signals = 1

    def __init__(
        self,
        n_nodes: int = 50,
        horizon: int = 12,
        earner_share: float = 0.5,
        p_income: float = 0.3,
        lump: float = 5.0,
        network_seed: int = 0,
    ) -> None:
        super().__init__(n_nodes, horizon, network_seed)
        n = self.n_nodes
        earns = self.fixed_uniforms(2, n) < checks.amount("earner_share", earner_share, 1)
        pattern = self.fixed_network() * ~earns
        internal, claims = pattern.sum(axis=1), pattern.sum(axis=0)
        external = (1 + internal) * (0.2 + 0.8 * self.fixed_uniforms(3, n))
        external = np.maximum(external, (1.5 * claims + _SPARE) / 0.5 - internal)  # at any sizes
        lumps = checks.amount("lump", lump, 1e6) * (internal + external)
        chances = earns.astype(float) * checks.amount("p_income", p_income, 1)
        self.parameters = _ProportionalData(pattern.ravel(), external, lumps, chances)
        self.add_attribute("earner", earns)
        self.default_budget = 1.5 * n
