"""Solving a cvxpy problem, with the baselines' own error."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from dynclear_baselines.solvers.program import SolverError
from dynclear_gym.model import State

if TYPE_CHECKING:
    from cvxpy import Problem


def solve_model(problem: Problem, state: State, solver: str | None) -> None:
    """Solve a cvxpy problem of this state's round to optimality, or raise `SolverError`."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver)
    except cp.SolverError as error:
        raise SolverError(f"cvxpy failed in round {state.round}: {error}") from error
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"cvxpy found no solution in round {state.round}: {problem.status}")
