"""Solving a cvxpy problem, with the baselines' own error."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from dynclear_baselines.solvers.program import SolverError

if TYPE_CHECKING:
    from cvxpy import Problem


def solve_model(problem: Problem, name: str, solver: str | None) -> None:
    """Solve a cvxpy problem to optimality, or raise a `SolverError` with its `name`."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver)
    except cp.SolverError as error:
        raise SolverError(f"cvxpy failed in {name}: {error}") from error
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"cvxpy found no solution in {name}: {problem.status}")
