"""The paper's generated setting."""

from typing import NamedTuple

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import exponential, subkey
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import checks
from dynclear_gym.scenarios.generated import (
    PAPER_CHANCES,
    Compiled,
    add_random_debts,
    inverse_chances,
)


class _CorePeripheryData(NamedTuple):
    inverse_chances: Floats


@kernel()
def add_core_periphery(given: _CorePeripheryData, key: Key, round: int, out: ShockArrays) -> None:
    key = subkey(key, round)
    add_random_debts(given.inverse_chances, subkey(key, 0), out.debts)
    external_key = subkey(key, 1)
    for i in range(len(out.external)):
        out.external[i] += exponential(external_key, i)
        out.assets[i] = 0.0


class CorePeriphery(Compiled):
    """A new stochastic block model each round, with Exp(1) debts and no assets.

    Args:
        n_core: the first nodes form the core; a fifth of all by default.
        p_core, p_mixed, p_periphery: the chance of a debt within the core, between core and
            periphery in either direction, and within the periphery.
    """

    add_shock = add_core_periphery

    def __init__(
        self,
        n_nodes: int = 50,
        horizon: int = 10,
        n_core: int | None = None,
        p_core: float = PAPER_CHANCES[0],
        p_mixed: float = PAPER_CHANCES[1],
        p_periphery: float = PAPER_CHANCES[2],
    ) -> None:
        super().__init__(n_nodes, horizon)
        chances = (
            checks.amount("p_core", p_core, 1),
            checks.amount("p_mixed", p_mixed, 1),
            checks.amount("p_periphery", p_periphery, 1),
        )
        self.parameters = _CorePeripheryData(inverse_chances(self.block_chances(n_core, chances)))
        self.default_budget = float(self.n_nodes)
