"""One round's problem as the paper writes it, in cvxpy."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from dynclear_baselines.policy import (
    BETWEEN_ROUNDS,
    Policy,
    as_in_paper,
    is_gini_limited,
    relaxed,
    spendable,
    thrifty,
    useful_part,
)
from dynclear_baselines.solvers.cvxpy_solver import solve_model
from dynclear_baselines.solvers.program import SolverError
from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats, Integers, edges, require_pairwise

if TYPE_CHECKING:
    from cvxpy import Problem, Variable


def round_model(state: State, scale: float = 1.0) -> tuple[Problem, Variable, Variable]:
    """The cvxpy problem of a round, and its variables `allocation` and `payments`.

    Args:
        state: the round. Its default costs are ignored, and any other rule of clearing is refused.
        scale: the money that 1 stands for in both variables.
    """
    import cvxpy as cp

    state.rules.require(BETWEEN_ROUNDS | {"recovery"}, "round_model")
    n, (budget, caps), objective = state.n_nodes, spendable(state), state.rules.objective
    allocation, payments = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
    constraints = [
        payments <= state.owed / scale,
        payments <= state.shares.T @ payments + state.assets / scale + allocation,
        allocation <= caps / scale,
        cp.sum(allocation) <= budget / scale,
    ]
    if is_gini_limited(state) and len((pairs := _pairs(state))[0]):
        first, second, weights = pairs
        differences = cp.abs(allocation[first] - allocation[second])  # one variable a pair
        sums = allocation[first] + allocation[second]
        constraints.append(weights @ differences <= state.gini_limit * (weights @ sums))

    if objective.kind == "log":
        reward = cp.sum(cp.log(payments + objective.epsilon / scale))
    elif objective.weights is not None:
        reward = objective.weights[min(state.round, state.horizon - 1)] @ payments
    else:
        reward = cp.sum(payments)
    return cp.Problem(cp.Maximize(reward), constraints), allocation, payments


def _pairs(state: State) -> tuple[Integers, Integers, Floats]:
    """Each pair of nodes that the Gini coefficient weighs, once, and its weight."""
    from scipy import sparse

    if state.gini_weights is None:
        require_pairwise(state.n_nodes, "the standard Gini in cvxpy", 'use gini="spatial"')
        first, second = np.triu_indices(state.n_nodes, 1)
        return first, second, np.ones(len(first))
    return edges(sparse.triu(sparse.coo_array(state.gini_weights + state.gini_weights.T), 1))


@dataclass(frozen=True)
class ReferenceLP(Policy):
    """Builds `round_model` anew each round and solves it: the model to read, extend and test with.

    Args:
        solver: a cvxpy solver's name; None leaves the choice to cvxpy.
    """

    solver: str | None = None
    observes = "the network"
    knows = BETWEEN_ROUNDS

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return thrifty(state, self.fractional(state))

    def fractional(self, state: State) -> Floats:
        """(n,), the optimal money before any rounding to units."""
        state = as_in_paper(state)
        share = min(state.budget, state.owed.sum()) / state.n_nodes or 1.0
        solvers = [self.solver]
        if self.solver is None:  # cvxpy's choice can fail where amounts lie far apart
            solvers.append("SCS" if state.rules.objective.kind == "log" else "HIGHS")
        largest = state.owed.max() or 1.0
        attempts = list(product((share, (share * largest) ** 0.5, largest), solvers))
        for attempt, (scale, solver) in enumerate(attempts, 1):
            problem, allocation, _ = round_model(state, scale)
            try:
                solve_model(problem, f"round {state.round}", solver)
                break
            except SolverError:
                if attempt == len(attempts):
                    raise
        money = relaxed(state).feasible(np.maximum(np.asarray(allocation.value), 0) * scale)
        return money if is_gini_limited(state) else useful_part(state, money)
