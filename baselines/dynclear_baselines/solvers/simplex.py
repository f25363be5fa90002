"""Small dense programs, by the dual simplex method on a full tableau.

A clearing problem's basis inverse is dense, so a sparse solver only adds overhead there, while a
tableau's pivot is one vectorised pass. Every answer is checked against the original program.
"""

import numpy as np

from dynclear_baselines.solvers.program import Program
from dynclear_gym.compiled import Floats, Integers, kernel

_SLACK = 1e-11
_SMALLEST_PIVOT = 1e-9
_ACCEPTED = 1e-9
_REFINEMENTS = 3


@kernel(reorder=True)
def _pivot(table: Floats, norms: Floats, row: int, column: int) -> None:
    inverse = 1 / table[row, column]
    table[row, column] = 1.0
    pivots, norms[row] = table[-1], norms[row] * inverse**2  # a spare row: loops need no overlap
    for j in range(len(pivots)):
        pivots[j] = table[row, j] = table[row, j] * inverse
    for i in range(len(table) - 1):
        factor = table[i, column]
        if i != row and factor != 0:
            table[i, column], entries, norm = 0.0, table[i], 1.0
            for j in range(len(pivots)):
                entries[j] -= factor * pivots[j]
                norm += entries[j] * entries[j]
            norms[i] = norm


@kernel(reorder=True)
def _optimise(table: Floats, names: Integers, upper: Floats, values: Floats, norms: Floats) -> bool:
    """Pivot until the basic values keep their bounds. False if that cannot be done.

    `table` is the rows, then the negated margins, then a spare row. `names`, `upper` and `values`
    list the variables outside the basis, then those in it, and are permuted together.
    """
    rows, columns = len(table) - 2, table.shape[1]
    for _ in range(20 * (rows + columns)):
        row, worst = -1, 0.0
        for i in range(rows):
            excess = max(-values[columns + i], values[columns + i] - upper[columns + i])
            if excess > _SLACK and excess * excess > worst * norms[i]:
                row, worst = i, excess * excess / norms[i]
        if row < 0:
            return True
        leaving = columns + row
        target = 0.0 if values[leaving] < 0 else upper[leaving]
        sign = -1.0 if values[leaving] < 0 else 1.0

        # Harris's ratio test: of the columns that nearly tie, take the largest pivot.
        reach, column, largest = np.inf, -1, _SMALLEST_PIVOT
        for choosing in range(2):
            for j in range(columns):
                side = -1.0 if values[j] > 0 else 1.0
                size, margin = table[row, j] * sign * side, table[rows, j] * side
                if size > largest and upper[j] > 0:
                    if not choosing:
                        reach = min(reach, (max(margin, 0.0) + _SLACK) / size)
                    elif margin <= reach * size:
                        column, largest = j, size
        if column < 0:
            return False

        move = (values[leaving] - target) / table[row, column]
        for i in range(rows):
            values[columns + i] -= move * table[i, column]
        values[leaving], values[column] = values[column] + move, target
        names[leaving], names[column] = names[column], names[leaving]
        upper[leaving], upper[column] = upper[column], upper[leaving]
        _pivot(table, norms, row, column)
    return False


def solve_dense(program: Program) -> tuple[Floats, Floats] | None:
    """An optimal vertex and the prices of the rows, or None if they fail the check.

    The matrix is a NumPy array. Limits may be negative. Amounts should be near 1.
    """
    gains, matrix, limits, bounds = program
    rows, columns = matrix.shape
    table = np.empty((rows + 2, columns))
    table[:rows], table[rows] = matrix, -gains
    start = bounds * (gains > 0)
    values = np.concatenate([start, limits - matrix @ start])
    names, upper = np.arange(columns + rows), np.concatenate([bounds, np.full(rows, np.inf)])
    norms, (solution, costs) = np.full(rows + 1, 2.0), np.zeros((2, columns + rows))
    for _ in range(_REFINEMENTS):
        if not _optimise(table, names, upper, values, norms):
            break
        solution[names], costs[:] = values, 0
        costs[names[:columns]] = table[rows]
        x = np.minimum(np.maximum(solution[:columns], 0), bounds)
        prices = np.maximum(costs[columns:], 0)
        spare, margins = limits - matrix @ x, gains - prices @ matrix
        gap = prices @ np.abs(spare) + np.maximum(margins * (bounds - x), -margins * x).sum()
        if spare.min() >= -_ACCEPTED and gap <= _ACCEPTED * (np.abs(gains) @ x):
            return x, prices
        # Large bounds leave rounding errors in the values. The slacks' columns are the inverse of
        # the basis, which takes them out.
        errors = np.pad(limits - matrix @ solution[:columns] - solution[columns:], (columns, 0))
        values[columns:] += table[:rows] @ errors[names[:columns]] + errors[names[columns:]]
    return None
