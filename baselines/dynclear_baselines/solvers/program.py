"""The one form of linear program that the baselines solve, and HiGHS as its exact solver."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dynclear_gym.compiled import Floats, Mask
from dynclear_gym.model.arrays import Matrix, as_sparse

if TYPE_CHECKING:
    from highspy import Highs

Option = bool | int | float | str

MAX_STEPS = 10_000
"""An integer column with a wider range has entries so small that HiGHS may prove a false bound."""

_OPTIONS: dict[str, Option] = {
    "threads": 1,  # a pool of workers would not survive a fork
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "ipm_iteration_limit": 1_000,  # it can go round without end
    "small_matrix_value": 1e-12,
}


class SolverError(RuntimeError):
    """An optimisation problem could not be solved."""


class Program(NamedTuple):
    """Maximise `gains @ x` with `matrix @ x <= limits` and `0 <= x <= upper`.

    `upper` is finite.
    """

    gains: Floats
    matrix: Matrix
    limits: Floats
    upper: Floats


def in_shares(program: Program) -> tuple[Program, Floats]:
    """The program over shares of the upper bounds, with rows whose largest entry is 1, and the
    factors that turn its rows' prices into the program's.
    """
    from scipy import sparse

    matrix = as_sparse(program.matrix) @ sparse.diags_array(program.upper)
    inverses = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-30)
    gains, ones = program.gains * program.upper, np.ones(len(program.upper))
    limits, largest = np.minimum(inverses * program.limits, len(ones)), np.abs(gains).max() or 1.0
    scaled = Program(gains / largest, sparse.diags_array(inverses) @ matrix, limits, ones)
    return scaled, inverses * largest


def solve_exactly(program: Program, method: str = "simplex") -> tuple[Floats, Floats]:
    """An optimal vertex, and the prices of the rows. `method` is "simplex" or "ipm"."""
    try:
        return _solve(program, method)
    except SolverError:  # its amounts are too far apart
        scaled, factors = in_shares(program)
        shares, prices = _solve(scaled, "simplex", (1e-9, 1e-7))
        return shares * program.upper, prices * factors


def _solve(
    program: Program, method: str, slacks: tuple[float, ...] = (1e-9,)
) -> tuple[Floats, Floats]:
    from highspy import HighsModelStatus

    # Presolve can call a feasible program infeasible when its amounts are far apart.
    attempts = (method, "off"), ("simplex", "on"), ("ipm", "on")
    for slack, (solver, presolve) in product(slacks, attempts):
        highs = run_highs(
            program,
            solver=solver,
            presolve=presolve,
            primal_feasibility_tolerance=slack,
            dual_feasibility_tolerance=slack,
        )
        if highs.getModelStatus() == HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            values = np.clip(solution.col_value, 0, program.upper)
            return values, np.maximum(-np.array(solution.row_dual), 0)
    raise failure(highs)


def solve_integer(
    program: Program,
    whole: Mask,
    time_limit: float,
    tolerance: float,
    start: Floats | None = None,
    **options: Option,
) -> tuple[Floats | None, float]:
    """The best values found, or None if time ran out before any, and a bound on the optimum.

    Args:
        whole: marks the integer columns.
        tolerance: stop at this relative gap.
        start: feasible values to begin with.
        options: of HiGHS.
    """
    from highspy import HighsModelStatus

    limits = {"time_limit": float(time_limit), "mip_rel_gap": float(tolerance), "mip_abs_gap": 0.0}
    for presolve, slack in (("on", 1e-9), ("off", 1e-9), ("off", 1e-6)):
        attempt: dict[str, Option] = {"presolve": presolve, "mip_feasibility_tolerance": slack}
        highs = run_highs(program, whole, start, **(options | limits | attempt))
        if highs.getModelStatus() in (HighsModelStatus.kOptimal, HighsModelStatus.kTimeLimit):
            solution = highs.getSolution()
            values = np.clip(solution.col_value, 0, program.upper) if solution.value_valid else None
            return values, -highs.getInfo().mip_dual_bound
    raise failure(highs)


def run_highs(
    program: Program, whole: Mask | None = None, start: Floats | None = None, **options: Option
) -> Highs:
    """HiGHS after a run on the program, with these of its options. Ctrl-C ends the run.

    The run has a thread of its own. Python handles signals only while its main thread is free, and
    HiGHS keeps one pool of workers for each thread, so other users of it cannot disturb this run.
    """
    highs = _loaded(program, whole, start, options)
    highs.HandleUserInterrupt = True
    pool = ThreadPoolExecutor(1)
    try:
        running = pool.submit(highs.run)
        while not running.done():
            wait([running], timeout=0.1)  # on Windows, an endless wait ignores Ctrl-C
        running.result()
    except BaseException:
        highs.cancelSolve()
        raise
    finally:
        pool.shutdown(wait=False)
    pool.shutdown()
    return highs


def _loaded(
    program: Program, whole: Mask | None, start: Floats | None, options: dict[str, Option]
) -> Highs:
    import highspy

    matrix, highs = as_sparse(program.matrix), highspy.Highs()
    rows, columns = matrix.shape
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = rows, columns
    model.col_cost_ = -program.gains
    model.col_lower_, model.col_upper_ = np.zeros(columns), program.upper
    model.row_lower_, model.row_upper_ = np.full(rows, -np.inf), program.limits
    entries = model.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    if whole is not None:
        model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the program: its amounts are too far apart")
    if start is not None:
        highs.setSolution(columns, np.arange(columns, dtype=np.int32), start)
    return highs


def failure(highs: Highs) -> SolverError:
    """The error for a run of HiGHS that ended without a solution."""
    status = highs.modelStatusToString(highs.getModelStatus())
    return SolverError(f"HiGHS found no solution: {status}")
