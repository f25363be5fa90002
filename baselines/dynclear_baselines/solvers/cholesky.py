"""Dense symmetric systems, and the two vector operations that they are built from."""

import numpy as np
from scipy.linalg import blas, lapack

from dynclear_baselines.solvers.blas import one_thread
from dynclear_gym.compiled import Floats, kernel
from dynclear_gym.kernels.simd import WIDTH, item, load, multiply_add, splat, store

SMALL = 256  # up to this size, LAPACK's set-up costs more than its blocking saves


@kernel(reorder=True)
def dot(left: Floats, right: Floats) -> float:
    """The sum of products, over the length of `left`."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel(reorder=True)
def add_to(out: Floats, factor: float, values: Floats) -> None:
    """`out += factor * values`, over the length of `out`."""
    for i in range(len(out)):
        out[i] += factor * values[i]


def factorise_large(matrix: Floats, rows: Floats) -> None:
    """`factorise_small`, by LAPACK."""
    with one_thread():
        whole = blas.dsyrk(1.0, rows.T, 1.0, matrix.T, lower=True, overwrite_c=True)
        factor, failed = lapack.dpotrf(whole, lower=True, clean=False)
        if failed:
            whole[np.diag_indices(len(whole))] *= 1 + 1e-13
            factor, _ = lapack.dpotrf(whole, lower=True, clean=False)
    matrix[:] = factor.T


@kernel(fuse=True)
def factorise_small(matrix: Floats, rows: Floats) -> None:
    """Replace `matrix` by the upper triangle U with `U.T @ U == matrix + rows.T @ rows`.

    Only the upper triangle of `matrix` is read. Its size is a multiple of `WIDTH`.
    """
    for top in range(0, len(matrix), 4):
        _add_products(matrix, top, rows, 1.0)
        _add_products(matrix, top, matrix[:top], -1.0)
        for i in range(top, top + 4):
            row = matrix[i][i:]
            for above in range(top, i):
                add_to(row, -matrix[above, i], matrix[above][i:])
            if not row[0] > 0:  # rounding has eaten the pivot: a huge one freezes its variable
                row[0] = 1e128
            inverse = 1 / np.sqrt(row[0])
            for j in range(len(row)):
                row[j] *= inverse


@kernel(fuse=True)
def _add_products(matrix: Floats, top: int, rows: Floats, sign: float) -> None:
    """Add `sign * rows.T @ rows` to four rows of the upper triangle, summing in registers."""
    size = len(matrix)
    for j in range(top // WIDTH * WIDTH, size, WIDTH):
        first = second = third = fourth = splat(0.0)
        for at in range(0, rows.size, size):
            lanes = load(rows, at + j)
            first = multiply_add(splat(item(rows, at + top)), lanes, first)
            second = multiply_add(splat(item(rows, at + top + 1)), lanes, second)
            third = multiply_add(splat(item(rows, at + top + 2)), lanes, third)
            fourth = multiply_add(splat(item(rows, at + top + 3)), lanes, fourth)
        at = top * size + j
        for lanes in (first, second, third, fourth):
            store(matrix, at, multiply_add(splat(sign), lanes, load(matrix, at)))
            at += size


@kernel(reorder=True)
def solve(factor: Floats, right: Floats) -> None:
    """Replace a right side by the solution, given the triangle U. It may lack padding."""
    for i in range(len(right)):
        right[i] /= factor[i, i]
        add_to(right[i + 1 :], -right[i], factor[i][i + 1 :])
    for i in range(len(right) - 1, -1, -1):
        right[i] = (right[i] - dot(right[i + 1 :], factor[i][i + 1 :])) / factor[i, i]
