"""The liabilities of all rounds of a Trace, held densely or sparsely, and the limits on them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynclear_gym.kernels.types import Floats, Indices
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import DENSE_NODES, Matrix, as_sparse, is_sparse, read_only
from dynclear_gym.scenarios.base import MAX_NODES, MAX_ROUNDS

MAX_NODE_ROUNDS = 100_000_000
MAX_EDGES = 500_000_000
DENSE_ENTRIES = 4_000_000
"""Edge lists of small networks become a dense (T, n, n) array up to this size."""

Number = TypeVar("Number", bound=np.generic)


class Edges(NamedTuple):
    """An edge list: in `rounds[k]`, `debtors[k]` newly owes `creditors[k]` `amounts[k]`."""

    rounds: Indices
    debtors: Indices
    creditors: Indices
    amounts: Floats


def require_size(horizon: int, n_nodes: int, n_edges: int = 0, advice: str = "") -> None:
    """Refuse a Trace that is past a limit. Call this before allocating."""
    for what, size, limit in (
        ("rounds", horizon, MAX_ROUNDS),
        ("nodes", n_nodes, MAX_NODES),
        ("rounds times nodes", horizon * n_nodes, MAX_NODE_ROUNDS),
        ("edges (entries, if dense) over all rounds", n_edges, MAX_EDGES),
    ):
        if size > limit:
            raise ValueError(
                f"a Trace is limited to {limit:,} {what}, but this one would have {size:,}; "
                + (advice or "use fewer rounds or nodes, or sparse matrices")
            )


class SparseRounds(Sequence[Matrix]):
    """T sparse matrices, side by side in one (n, T * n) array, so that a round costs no object."""

    def __init__(self, joined: Matrix) -> None:
        self.joined = joined
        for array in (joined.data, joined.indices, joined.indptr):
            read_only(array)

    def __len__(self) -> int:
        return self.joined.shape[1] // self.joined.shape[0]

    def __getitem__(self, index: int | slice) -> Matrix:
        n_nodes, chosen = self.joined.shape[0], range(len(self))[index]
        if isinstance(chosen, range) and chosen.step == 1:
            return SparseRounds(self.joined[:, chosen.start * n_nodes : chosen.stop * n_nodes])
        if isinstance(chosen, range):
            columns = np.add.outer(np.array(chosen, np.int64) * n_nodes, np.arange(n_nodes))
            return SparseRounds(self.joined[:, columns.ravel()])
        starts = self.joined.indptr[chosen * n_nodes : (chosen + 1) * n_nodes + 1]
        entries = slice(starts[0], starts[-1])
        parts = (self.joined.data[entries], self.joined.indices[entries].copy(), starts - starts[0])
        return read_only(type(self.joined)(parts, shape=(n_nodes, n_nodes)))

    def __reduce__(self) -> tuple[type[SparseRounds], tuple[Matrix]]:
        return SparseRounds, (self.joined,)

    def __repr__(self) -> str:
        return f"<{len(self):,} sparse matrices with {self.joined.nnz:,} edges>"


Matrices: TypeAlias = Floats | SparseRounds


def locked(array: NDArray[Number]) -> NDArray[Number]:
    """Make an array read-only, and the one that it is a view of. A Trace then needs no copy."""
    for part in (array, array.base):
        if isinstance(part, np.ndarray):
            read_only(part)
    return array


def checked_table(
    name: str,
    value: ArrayLike,
    shape: tuple[int, ...],
    axes: Sequence[str],
    high: float = checks.MAX_AMOUNT,
) -> Floats:
    """`checks.amounts`, read-only. A table that is `locked` is shared, and any other copied."""
    if type(value) is np.ndarray and (value.dtype, value.shape) == (np.float64, shape):
        owner = value if value.base is None else value.base
        fixed = isinstance(owner, np.ndarray) and owner.flags.owndata and not owner.flags.writeable
        whole = value.flags.c_contiguous and not value.flags.writeable
        if fixed and whole and value.min(initial=0) >= 0 and value.max(initial=0) <= high:
            return value
    return read_only(checks.amounts(name, value, shape, axes, high))


def checked_matrices(
    liabilities: Matrices | Sequence[Matrix], horizon: int, n_nodes: int
) -> Matrices:
    """A read-only (T, n, n) array, or SparseRounds if any round is sparse."""
    try:
        whole = not is_sparse(liabilities) and len(liabilities) == horizon
    except TypeError:
        whole = False
    if not whole:
        raise ValueError(f"liabilities must hold {horizon} matrices, one for each round")
    if isinstance(liabilities, SparseRounds) and liabilities.joined.shape[0] == n_nodes:
        return liabilities
    if isinstance(liabilities, np.ndarray):
        require_size(horizon, n_nodes, horizon * n_nodes**2)
        with suppress(ValueError):  # the check round by round, below, names the fault
            shape, axes = (horizon, n_nodes, n_nodes), ("round", "node", "creditor")
            whole_array = checked_table("liabilities", liabilities, shape, axes)
            if not whole_array.diagonal(axis1=1, axis2=2).any():
                return whole_array
    sizes = (matrix.nnz if is_sparse(matrix) else n_nodes**2 for matrix in liabilities)
    require_size(horizon, n_nodes, sum(sizes))
    rounds = [
        checks.matrix(f"liabilities of round {round}", matrix, n_nodes)
        for round, matrix in enumerate(liabilities)
    ]
    if not any(map(is_sparse, rounds)):
        return read_only(np.stack(rounds))
    from scipy import sparse

    return SparseRounds(as_sparse(sparse.hstack(list(map(as_sparse, rounds)), format="csc")))


def from_edges(edges: Edges, horizon: int, n_nodes: int, dense: bool | None = None) -> Matrices:
    """The matrices of an edge list, with repeated edges added up."""
    if dense is None:
        dense = n_nodes <= DENSE_NODES and horizon * n_nodes**2 <= DENSE_ENTRIES
    n_edges = len(edges.amounts)
    require_size(horizon, n_nodes, horizon * n_nodes**2 if dense else n_edges)
    amounts = checked_table("liabilities", edges.amounts, (n_edges,), ("edge",))
    rounds, debtors, creditors = (
        _indices(name, values, n_edges, size)
        for name, values, size in zip(
            edges._fields, edges, (horizon, n_nodes, n_nodes), strict=False
        )
    )
    if (loops := debtors == creditors).any():
        raise ValueError(f"liabilities have node {debtors[loops][0]} owing itself")
    if dense:
        matrices = np.zeros((horizon, n_nodes, n_nodes))
        np.add.at(matrices, (rounds, debtors, creditors), amounts)
        return matrices
    from scipy import sparse

    places = (debtors, rounds * n_nodes + creditors)
    joined = sparse.csc_array((amounts, places), shape=(n_nodes, horizon * n_nodes))
    joined.eliminate_zeros()
    return SparseRounds(joined)


def to_edges(liabilities: Matrices) -> Edges:
    """The entries that are not zero, ordered by round, creditor and debtor."""
    if isinstance(liabilities, SparseRounds):
        entries = liabilities.joined.tocoo()
        rounds, creditors = np.divmod(entries.col, entries.shape[0])
        return Edges(rounds, entries.row, creditors, entries.data)
    rounds, creditors, debtors = np.nonzero(liabilities.transpose(0, 2, 1))
    return Edges(rounds, debtors, creditors, liabilities[rounds, debtors, creditors])


def _indices(name: str, values: ArrayLike, length: int, size: int) -> Indices:
    array = np.asarray(values)
    if array.shape != (length,) or (
        length and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= size)
    ):
        raise ValueError(f"{name} must be {length:,} whole numbers from 0 to {size - 1:,}")
    return array.astype(np.int32, copy=False)
