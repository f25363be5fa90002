"""Array types, and the few operations that differ between dense and sparse matrices."""

from typing import Any, TypeAlias

import numpy as np

from dynclear_gym.kernels.types import Floats, Integers

Matrix: TypeAlias = Any
"""An (n, n) NumPy array or scipy.sparse array. Entry [i, j] runs from debtor i to creditor j."""

DENSE_NODES = 256
"""Networks up to this size are held densely, larger ones sparsely."""

MAX_PAIRWISE_NODES = 5_000
"""Whatever needs one number for each pair of nodes is refused past this size."""


def is_sparse(matrix: object) -> bool:
    """Whether this is a scipy.sparse array or matrix. Does not import SciPy."""
    return hasattr(matrix, "tocsc")


def as_dense(matrix: Matrix) -> Floats:
    """The matrix as a C-ordered float64 array."""
    return np.ascontiguousarray(matrix.toarray() if is_sparse(matrix) else matrix, np.float64)


def as_sparse(matrix: Matrix) -> Matrix:
    """The matrix as a float64 `csc_array`: a node's claims lie together, as clearing reads them."""
    from scipy import sparse

    if isinstance(matrix, sparse.csc_array) and matrix.dtype == np.float64:
        return matrix
    return sparse.csc_array(matrix, dtype=np.float64)


def edges(matrix: Matrix) -> tuple[Integers, Integers, Floats]:
    """Rows, columns and values of the entries that are not zero."""
    if is_sparse(matrix):
        entries = matrix.tocoo()
        kept = entries.data != 0
        rows, columns = entries.row[kept], entries.col[kept]
        return rows.astype(np.int64), columns.astype(np.int64), entries.data[kept]
    rows, columns = np.divmod(np.flatnonzero(matrix), matrix.shape[1])
    return rows, columns, matrix[rows, columns]


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    """A new matrix with row i multiplied by `factors[i]`."""
    if not is_sparse(matrix):
        return matrix * factors[:, None]
    matrix = as_sparse(matrix)
    values = factors[matrix.indices]
    values *= matrix.data
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def read_only(array: Matrix) -> Matrix:
    """Lock a dense or sparse array against writes, and return it."""
    (array.data if is_sparse(array) else array).setflags(write=False)
    return array


def require_pairwise(n_nodes: int, what: str, advice: str) -> None:
    """Refuse `what`, which takes n-by-n memory, on a network that is too large for it."""
    if n_nodes > MAX_PAIRWISE_NODES:
        raise ValueError(
            f"{what} needs an n-by-n array and is limited to {MAX_PAIRWISE_NODES:,} nodes, "
            f"but this network has {n_nodes:,}; {advice}"
        )
