"""The best allocation of one round under a Gini limit."""

import numpy as np

from dynclear_baselines.myopic.fair_program import FairProgram
from dynclear_baselines.myopic.interior_point import solve_interior
from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.policy import relaxed
from dynclear_baselines.solvers.program import solve_exactly
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State

_LOSS = 1e-6


def solve_fair(state: State, problem: RoundProblem) -> Floats:
    """Money for every node: the least that earns the optimum.

    Under a limit, useful money can earn arbitrarily little. So its cost is lowered until the budget
    is spent, or the payments are as high as when it is free. Either proves them optimal.
    """
    state, fair = relaxed(state), FairProgram.of(state, problem)
    optimum = None
    for cost in np.array([0.5, 5e-3, 5e-5]) / state.n_nodes:
        money, earned = _solve(state, problem, fair, cost)
        if money.sum() >= state.budget * (1 - _LOSS):
            return money
        optimum = optimum or _solve(state, problem, fair, 0.0)
        if earned >= optimum[1] * (1 - _LOSS):
            return money
    return (optimum or (money, earned))[0]


def _solve(
    state: State, problem: RoundProblem, fair: FairProgram, cost: float
) -> tuple[Floats, float]:
    """The best money at this cost, and the weighted rise in payments that it brings."""
    gains, rises = fair.gains.copy(), slice(fair.money.start)
    gains[fair.money] = -cost
    fair = fair._replace(gains=gains)

    def money_of(values: Floats) -> Floats:
        return np.maximum(values[fair.money], 0) * fair.open * problem.scale

    with np.errstate(all="ignore"):  # a breakdown ends in None
        found = solve_interior(fair)
    if found is not None:
        values, money = found[0], money_of(found[0])
        # Where the optimum is to give nothing, all that is left is noise, of any Gini.
        allowed = state.feasible(money) if found[1] > _LOSS else 0 * money
        if np.abs(allowed - money).sum() <= _LOSS * money.sum():
            return allowed, float(problem.weights @ values[rises])
    values, _ = solve_exactly(fair.program())
    return state.feasible(money_of(values)), float(problem.weights @ values[rises])
