"""Heuristics that read no more than each node's totals."""

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy, spendable, thrifty
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State
from dynclear_gym.model.allocation import by_shortfall


@dataclass(frozen=True)
class NoIntervention(Policy):
    """Gives nothing."""

    observes = "nothing"

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return np.zeros(state.n_nodes)


@dataclass(frozen=True)
class Uniform(Policy):
    """Gives each node an equal part of the budget, up to its cap.

    Where the budget is kept, the part that a node does not need stays in it.
    """

    observes = "nothing"

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return thrifty(state, np.full(state.n_nodes, state.budget / state.n_nodes))


@dataclass(frozen=True)
class RandomPolicy(Policy):
    """Hands out random amounts.

    It asks for a uniformly drawn share of each cap, as a sample of the action space does. It is the
    0 of the score, so it stays such a sample even where that wastes a kept budget.
    """

    observes = "nothing"

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        if state.unit is None:
            return rng.random(state.n_nodes) * state.caps
        units = np.rint(spendable(state)[1] / state.unit).astype(np.int64)
        return rng.integers(units + 1).astype(np.float64) * state.unit


@dataclass(frozen=True)
class Shortfall(Policy):
    """Gives what a node would lack even if all its debtors paid, scaled down to the budget.

    What a cap holds back goes to the others, in the same proportions.
    """

    observes = "node totals"
    knows = BETWEEN_ROUNDS | {"hidden_network"}

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        money = by_shortfall(state)
        # No node gets more than it lacks, so money is idle only if a default destroys all aid.
        return thrifty(state, money) if state.rules.recovery[0] == 0 else money
