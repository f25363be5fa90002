"""The best allocation of one round without a Gini limit: each size has its own method."""

from itertools import islice

import numpy as np

from dynclear_baselines.myopic.parametric import solve_parametric
from dynclear_baselines.myopic.round_problem import RoundProblem, best_spending
from dynclear_baselines.policy import relaxed, useful_part
from dynclear_baselines.solvers.blas import one_thread
from dynclear_baselines.solvers.program import SolverError, solve_exactly
from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats, as_dense, is_sparse

EXACT_DEFAULTERS = 2_000
_STEPS = 300
_MAX_CHECKS = 500


def solve_plain(state: State, problem: RoundProblem, tolerance: float) -> Floats:
    """Money for every node. Past `EXACT_DEFAULTERS`, within a proved relative `tolerance`."""
    n = len(problem.nodes)
    if n > EXACT_DEFAULTERS:
        with one_thread():
            return _approach(relaxed(state), problem, tolerance)
    money = _by_working_set(problem) if is_sparse(problem.shares) else solve_parametric(problem)
    if money is None:
        money = solve_exactly(problem.program())[0][n:]
    return problem.allocation(money, state.n_nodes)


def _by_working_set(problem: RoundProblem) -> Floats | None:
    from dynclear_baselines.myopic.working_set import polish
    from dynclear_baselines.solvers.first_order import iterates

    with one_thread():
        for check, rough in enumerate(islice(iterates(problem.program(), _STEPS), 16), 1):
            if check.bit_count() == 1 and (money := polish(problem, *rough)) is not None:
                return money
    return solve_parametric(problem._replace(shares=as_dense(problem.shares)))


def _approach(state: State, problem: RoundProblem, tolerance: float) -> Floats:
    """Iterate until the prices' bound is within the tolerance of what the money really earns."""
    from dynclear_baselines.solvers.first_order import iterates

    n, nodes, weights = len(problem.nodes), problem.nodes, problem.weights
    unaided = state.payments(np.zeros(state.n_nodes))[nodes]
    program = problem.program()
    program.gains[n:] = 0  # `useful_part` takes idle money back
    best, earned, bound = np.zeros(state.n_nodes), 0.0, np.inf
    for values, row_prices in islice(iterates(program, _STEPS), _MAX_CHECKS):
        money = state.within_budget(problem.allocation(values[n:], state.n_nodes))
        rise = float(weights @ (state.payments(money)[nodes] - unaided)) / problem.scale
        if rise > earned:
            best, earned = money, rise
        prices = row_prices[:n]
        margins = np.maximum(weights + problem.shares @ prices - prices, 0)
        spending = best_spending(prices, program.upper[n:], problem.budget)
        bound = min(bound, problem.unpaid @ margins + spending)
        if bound - earned <= tolerance * (bound + weights @ unaided / problem.scale):
            return useful_part(state, best)
    raise SolverError(
        f"the LP of round {state.round} is still {1 - earned / bound:.1e} from its bound after "
        f"{_STEPS * _MAX_CHECKS:,} steps; raise tolerance"
    )
