"""Large programs, by a method that only multiplies by the matrix.

A factorisation of a random network fills in, so simplex and interior-point methods need n-by-n
memory there. This is the primal-dual hybrid gradient method with diagonal steps, in its restarted
and reflected Halpern form.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dynclear_baselines.solvers.program import Program
from dynclear_gym.compiled import Floats, kernel
from dynclear_gym.kernels.sparse_clearing import Columns, columns
from dynclear_gym.model.arrays import as_sparse

_RESTART_CHECK = 20
_FIRST_BALANCE = 0.3


@kernel(reorder=True)
def _half_step(
    matrix: Columns, offsets: Floats, upper: Floats, steps: Floats, other: Floats, own: Floats
) -> None:
    """A projected gradient step of one side. `own` has the rows: point, stepped, reflected."""
    starts, indices, values = matrix
    for i in range(len(offsets)):
        slope = offsets[i]
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            slope += values[entry] * other[indices[entry]]
        own[1, i] = min(max(own[0, i] + steps[i] * slope, 0.0), upper[i])
        own[2, i] = 2 * own[1, i] - own[0, i]


@kernel(reorder=True)
def _pull_back(own: Floats, anchor: Floats, weight: float) -> None:
    for i in range(len(anchor)):
        own[0, i] = own[2, i] + (anchor[i] - own[2, i]) * weight


def iterates(program: Program, every: int) -> Iterator[tuple[Floats, Floats]]:
    """Values and prices that approach an optimum, after each `every` steps, without end.

    The amounts should be near 1.
    """
    matrix = as_sparse(program.matrix)
    sizes = abs(matrix)
    x_sizes, y_sizes = np.maximum(sizes.sum(axis=0), 1e-9), np.maximum(sizes.sum(axis=1), 1e-9)
    x_side = columns(-matrix), program.gains, program.upper
    y_side = columns(as_sparse(matrix.T)), -program.limits, np.full(len(y_sizes), np.inf)
    x, y = np.zeros((3, len(x_sizes))), np.zeros((3, len(y_sizes)))

    def norm(sizes: Floats, change: Floats) -> float:
        return np.einsum("i,i,i", sizes, change, change)  # unlike BLAS, in one order of summation

    balance, age, first, last = _FIRST_BALANCE, 0, np.inf, np.inf
    for step in count(1):
        if age == 0:
            x_anchor, y_anchor = x[0].copy(), y[0].copy()
            x_steps, y_steps = 1 / (x_sizes * balance), balance / y_sizes
        _half_step(*x_side, x_steps, y[0], x)
        _half_step(*y_side, y_steps, x[2], y)
        age += 1
        if step % every == 0:
            yield x[1].copy(), y[1].copy()
        if age == 1 or step % _RESTART_CHECK == 0:
            dx, dy = x[1] - x[0], y[1] - y[0]
            coupling = np.einsum("i,i", dy, matrix @ dx)
            residual = balance * norm(x_sizes, dx) + norm(y_sizes, dy) / balance - 2 * coupling
            if age == 1:
                first = residual
            elif residual < 0.04 * first or last < residual < 0.64 * first or age > 0.36 * step:
                moved = norm(x_sizes, x[1] - x_anchor), norm(y_sizes, y[1] - y_anchor)
                if min(moved) > 1e-24:
                    balance = np.sqrt(balance * np.sqrt(moved[1] / moved[0]))
                x[0], y[0], age = x[1], y[1], 0
                continue
            last = residual
        _pull_back(x, x_anchor, 1 / (age + 1))
        _pull_back(y, y_anchor, 1 / (age + 1))
