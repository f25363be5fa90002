"""Clearing of the sparse networks on which iteration is slow: almost closed cycles, long chains.

Strongly connected components clear one after the other, debtors first. Small ones go to the dense
kernel. Large ones go to fictitious default, whose linear systems are refined to full accuracy.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from dynclear_gym.kernels.dense_clearing import SOLVENT, clear_dense, workspace
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.sparse_clearing import Columns, clear_by_iteration, columns, sweep
from dynclear_gym.kernels.types import Floats, Integers, SparseMatrix

_SMALL = 1024
_LARGEST_DENSE = 5_000


def clear_by_components(debts: SparseMatrix, external: Floats, cash: Floats) -> Floats:
    """The share of its debts that each node pays in the greatest clearing vector."""
    n = len(external)
    debtors, creditors, values = sparse.find(debts)
    graph = sparse.csr_array((values, (debtors, creditors)), shape=(n, n))
    # SciPy numbers a component when its search has left it, so after all of its creditors.
    labels = csgraph.connected_components(graph, connection="strong")[1]
    if (labels[debtors] < labels[creditors]).any():
        raise RuntimeError("SciPy did not return the components in topological order")
    order = np.argsort(-labels, kind="stable")
    bounds = np.concatenate([[0], np.cumsum(np.bincount(labels)[::-1])])
    leaving = labels[debtors] != labels[creditors]
    leak = (external + np.bincount(debtors[leaving], values[leaving], n))[order]
    ordered = graph[order][:, order].tocsc()
    cash, paid = cash[order], np.zeros(n)

    sizes = np.diff(bounds)
    largest_small = int(sizes[sizes <= _SMALL].max(initial=1))
    scratch = np.zeros(largest_small**2), workspace(largest_small)
    done = 0
    for large in [*np.flatnonzero(sizes > _SMALL), len(sizes)]:
        _clear_small(columns(ordered), bounds[done : large + 1], leak, cash, scratch, paid)
        if large < len(sizes):
            part = slice(bounds[large], bounds[large + 1])
            claims = ordered[:, part]
            paid[part] = _clear_large(claims[part], leak[part], cash[part] + paid @ claims)
        done = large + 1
    return paid[np.argsort(order)]


@kernel()
def _clear_small(
    debts: Columns,
    bounds: Integers,
    leak: Floats,
    cash: Floats,
    scratch: tuple[Floats, Floats],
    paid: Floats,
) -> None:
    (starts, debtors, values), (block, work) = debts, scratch
    for component in range(len(bounds) - 1):
        first, end = bounds[component], bounds[component + 1]
        size = end - first
        for entry in range(size * size):
            block[entry] = 0.0
        for j in range(first, end):
            for edge in range(starts[j], starts[j + 1]):
                i = np.int64(debtors[edge])
                if i < first:
                    cash[j] += values[edge] * paid[i]
                else:
                    block[(i - first) * size + j - first] = values[edge]
        clear_dense(block, leak[first:end], cash[first:end], work, paid[first:end])


def _clear_large(debts: SparseMatrix, leak: Floats, cash: Floats) -> Floats:
    n = len(leak)
    if leak.any() and not cash.any():
        return np.zeros(n)
    # In breadth-first order one sweep carries a default all along a chain.
    order = csgraph.breadth_first_order(debts, int(leak.argmax()), return_predecessors=False)
    debts, leak, cash = debts[order][:, order].tocsc(), leak[order], cash[order]
    owed = leak + debts.sum(axis=1)
    paid = clear_by_iteration(debts, leak, owed, cash)
    if paid is None:
        paid = _fictitious_default(debts, leak, owed, cash)
    if paid is None:
        if n > _LARGEST_DENSE:
            raise RuntimeError(
                f"a cycle of {n:,} nodes owes the outside too little, beside its debts, to be "
                "cleared to 1e-9; raise its external liabilities to 1e-12 of its debts"
            )
        paid = np.empty(n)
        clear_dense(debts.toarray(order="C").ravel(), leak, cash, workspace(n), paid)
    return paid[np.argsort(order)]


@kernel(inline=True)
def _accumulate(sums: Floats, node: int, value: float) -> None:
    """Add to `sums[0]`, and keep the rounding error in `sums[1]` (Knuth's two-sum)."""
    before = sums[0, node]
    after = before + value
    added = after - before
    sums[0, node] = after
    sums[1, node] += (before - (after - added)) + (value - added)


@kernel()
def _add_flows(debts: Columns, leak: Floats, paid: Floats, sums: Floats) -> None:
    starts, debtors, values = debts
    for j in range(len(leak)):
        _accumulate(sums, j, -leak[j] * paid[j])
        for edge in range(starts[j], starts[j + 1]):
            i = np.int64(debtors[edge])
            _accumulate(sums, j, values[edge] * paid[i])
            _accumulate(sums, i, -values[edge] * paid[i])


def _surplus(debts: SparseMatrix, leak: Floats, cash: Floats, paid: Floats) -> Floats:
    """What each node receives less what it pays, with no money lost to rounding."""
    sums = np.stack([cash, np.zeros_like(cash)])
    _add_flows(columns(debts), leak, paid, sums)
    return sums.sum(axis=0)


def _fictitious_default(
    debts: SparseMatrix, leak: Floats, owed: Floats, cash: Floats
) -> Floats | None:
    paid, defaulting = np.ones(len(owed)), np.zeros(len(owed), dtype=bool)
    while True:
        surplus = _surplus(debts, leak, cash, paid)
        ahead = paid.copy()
        for _ in range(10):
            sweep(columns(debts), owed, cash, ahead)
        found = defaulting | (surplus < 0) | (ahead < 1 - 1e-11)
        if found.all() and not leak.any():  # on a closed cycle somebody pays in full
            found[np.argmax(np.where(defaulting, -np.inf, surplus))] = False
        if (found == defaulting).all():
            return np.where(paid < SOLVENT, paid, 1.0)
        defaulting = found
        system = _System(debts[defaulting][:, defaulting], owed[defaulting])
        for _ in range(40):
            step = system.solve(_surplus(debts, leak, cash, paid)[defaulting])
            if step is None:
                return None
            paid[defaulting] = np.maximum(paid[defaulting] + step, 0)
            if (np.abs(step) <= 1e-11 * paid[defaulting] + 1e-250).all():
                break
        else:
            return None


class _System:
    """The defaulters' linear system. GMRES suits well-connected networks, LU the others."""

    def __init__(self, debts: SparseMatrix, owed: Floats) -> None:
        self._owed = owed
        self._matrix = (sparse.eye_array(len(owed)) - debts.T / owed).tocsc()
        self._factors: linalg.LinearOperator | None = None

    def solve(self, surplus: Floats) -> Floats | None:
        """The change of the paid shares that spends `surplus`, or None if none is found."""
        options = {"rtol": 1e-8, "restart": 50, "maxiter": 2}
        step = linalg.gmres(self._matrix, surplus, M=self._factors, **options)[0]
        if np.linalg.norm(self._matrix @ step - surplus) <= 1e-4 * np.linalg.norm(surplus):
            return step / self._owed
        if self._factors is not None:
            return None
        try:
            factors = linalg.spilu(self._matrix, drop_tol=0, fill_factor=20)
        except RuntimeError:  # singular in float64
            return None
        self._factors = linalg.LinearOperator(self._matrix.shape, factors.solve)
        return self.solve(surplus)
