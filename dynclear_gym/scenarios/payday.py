"""Income that arrives every few rounds."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import exponential, subkey, uniform
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import checks
from dynclear_gym.scenarios.generated import Compiled, add_random_debts, inverse_chances


class _PaydayData(NamedTuple):
    inverse_chances: Floats
    wages: Floats
    external: Floats
    period: float
    earner_share: float


@kernel()
def add_payday(given: _PaydayData, key: Key, round: int, out: ShockArrays) -> None:
    period, earner_share, mean_external = given.period, given.earner_share, given.external
    key = subkey(key, round)
    add_random_debts(given.inverse_chances, subkey(key, 0), out.debts)
    external_key, earner_key, phase_key = subkey(key, 1), subkey(key, 2), subkey(key, 3)
    for i in range(len(out.external)):
        out.external[i] += mean_external[i] * exponential(external_key, i)
        if round == 0:
            earns = uniform(earner_key, i) < earner_share
            since = np.floor(uniform(phase_key, i) * period)
        else:
            earns = out.signals[i, 0] > 0
            since = np.rint(out.signals[i, 1] * period) % period
        out.assets[i] = given.wages[i] if earns and since == 0 else 0.0
        out.signals[i, 0] = earns
        out.signals[i, 1] = (since + 1) / period if earns else 0.0


class Payday(Compiled):
    """Core-periphery debts, where some nodes are paid a wage every `period` rounds.

    Each episode draws the earners and their paydays anew. Signals: 1 for an earner; and how near
    its next payday is, from 1 / period on a payday to 1 in the round before the next.

    Args:
        earner_share: the chance that a node earns.
        wage: a payday's income, as a multiple of the node's mean new debts over one period.
    """

    add_shock = add_payday
    n_signals = 2

    def __init__(
        self,
        n_nodes: int = 50,
        horizon: int = 12,
        period: int = 4,
        earner_share: float = 0.5,
        wage: float = 1.0,
    ) -> None:
        super().__init__(n_nodes, horizon)
        period = checks.count("period", period, 1, 10_000)
        chances = self.block_chances()
        internal = chances.sum(axis=1)
        external = 1 + 0.5 * internal
        wages = checks.amount("wage", wage, 1e6) * period * (internal + external)
        share = checks.amount("earner_share", earner_share, 1)
        self.parameters = _PaydayData(
            inverse_chances(chances), wages, external, float(period), share
        )
        self.default_budget = self.n_nodes * (1 + self.n_nodes) / 25.5  # 100 at n=50
