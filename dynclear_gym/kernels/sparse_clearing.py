"""Clearing of a sparse network by iteration, accepted only with a proof of its accuracy.

A Gauss-Seidel sweep is a monotone, concave map of the paid shares. So if some sweeps do not lower
a vector, it lies below the greatest clearing vector; and if they strictly lower all its positive
entries, it lies above. The iteration ends when two such vectors enclose its result.

A node's cash may be negative, if it must pay something else first. Its share is then accurate
relative to its receipts.
"""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import SOLVENT
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats, Indices, SparseMatrix

_ENCLOSURE = 4e-10
_MAX_SWEEPS = 150
_HISTORY = 4
_NEGLIGIBLE = 1e-250


class Columns(NamedTuple):
    """A sparse matrix: the claims of node j are the edges from `starts[j]` to `starts[j + 1]`."""

    starts: Indices
    debtors: Indices
    values: Floats


def columns(debts: SparseMatrix) -> Columns:
    """The arrays of a `csc_array`. Unsigned indices spare kernels the check for negative ones."""
    starts, debtors = debts.indptr, debts.indices
    values = debts.data.view()
    values.setflags(write=False)
    return Columns(starts.view(f"u{starts.itemsize}"), debtors.view(f"u{debtors.itemsize}"), values)


@kernel(inline=True)
def _share(received: float, owed: float) -> float:
    if received >= owed:
        return 1.0
    return received / owed if received > owed * _NEGLIGIBLE else 0.0


@kernel(inline=True)
def add_receipts(debts: Columns, node: int, cash: float, paid: Floats) -> float:
    """`cash` plus what the node receives."""
    starts, debtors, values = debts
    even, odd, one = cash, 0.0, np.uint64(1)
    edge, end = np.uint64(starts[node]), np.uint64(starts[node + 1])
    while edge + one < end:
        even += values[edge] * paid[debtors[edge]]
        odd += values[edge + one] * paid[debtors[edge + one]]
        edge += one + one
    if edge < end:
        even += values[edge] * paid[debtors[edge]]
    return even + odd


@kernel()
def sweep(debts: Columns, owed: Floats, cash: Floats, paid: Floats) -> float:
    """Let each node in turn pay what it can. Returns the largest relative change of `paid`."""
    change = 0.0
    for j in range(len(owed)):
        share = _share(add_receipts(debts, j, cash[j], paid), owed[j])
        scale = share - cash[j] / owed[j] if cash[j] < 0 else share
        change = max(change, abs(share - paid[j]) / max(scale, _NEGLIGIBLE))
        paid[j] = share
    return change


@kernel()
def _sweep_pair(debts: Columns, owed: Floats, cash: Floats, pair: Floats) -> None:
    """`sweep` for two interleaved vectors, in one pass over the edges."""
    (starts, debtors, values), one = debts, np.uint64(1)
    for j in range(len(owed)):
        low = high = cash[j]
        for edge in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            at = np.uint64(debtors[edge]) << one
            low += values[edge] * pair[at]
            high += values[edge] * pair[at + one]
        pair[2 * j], pair[2 * j + 1] = _share(low, owed[j]), _share(high, owed[j])


def _is_enclosed(network: tuple[Columns, Floats, Floats], paid: Floats, sweeps: int) -> bool:
    _, owed, cash = network
    paid_first = np.divide(-cash, owed, out=0 * paid, where=(cash < 0) & (paid * owed > 0))
    width = _ENCLOSURE * (paid + paid_first)
    low, high = paid - width, paid + width
    pair = np.column_stack([low, high]).ravel()
    margin = paid * 1e-14  # rounding must not pass for progress
    for _ in range(sweeps):
        _sweep_pair(*network, pair)
        if (pair[::2] >= low + margin).all() and (pair[1::2] <= high - margin).all():
            return True
    return False


def clear_by_iteration(
    debts: SparseMatrix, external: Floats, owed: Floats, cash: Floats, start: Floats | None = None
) -> Floats | None:
    """The paid shares to a relative 1e-9, or None if that is not proved within a few sweeps."""
    network = (columns(debts), owed, cash)
    paid = np.zeros(len(owed)) if start is None else start
    results, residuals = np.zeros((2, _HISTORY, len(owed)))
    products = np.zeros((_HISTORY, _HISTORY))
    attempts = [(1e-14, 60), (2e-11, 6)]  # (change at which to try a proof, its sweeps)
    for step in range(_MAX_SWEEPS):
        slot, used = step % _HISTORY, min(step + 1, _HISTORY)
        results[slot] = paid
        if sweep(*network, results[slot]) <= attempts[-1][0]:
            found = results[slot].copy()
            # Nodes that no cash reaches pay nothing, unless they form a closed cycle.
            if ((found == 0) & (external == 0)).any():
                return None
            if _is_enclosed(network, found, attempts.pop()[1]):
                return np.where(found < SOLVENT, found, 1.0)
            if not attempts:
                return None
        # Anderson acceleration: go on from the mix of recent results with the least residual.
        # einsum, unlike BLAS, sums in one order whatever the number of threads.
        np.subtract(results[slot], paid, out=residuals[slot])
        products[slot] = products[:, slot] = np.einsum("kn,n->k", residuals, residuals[slot])
        gram = products[:used, :used] * (1 + 1e-10 * np.eye(used)) + 1e-200 * np.eye(used)
        mix = np.linalg.solve(gram, np.ones(used))
        paid = np.einsum("k,kn->n", mix / mix.sum(), results[:used])
        np.clip(paid, results[slot] / 2, 1, out=paid)
    return None
