"""Carrying sparse debts over into the next round, in one pass over the edges."""

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.sparse_clearing import Columns, columns
from dynclear_gym.kernels.types import Floats, SparseMatrix


def carry_over(debts: SparseMatrix, unpaid: Floats, new: SparseMatrix) -> SparseMatrix:
    """`debts * unpaid[:, None] + new` for two `csc_array`s. Debts that are paid off drop out."""
    room = debts.nnz + new.nnz + 1
    kind: type[np.integer] = np.int32 if room < 2**31 else np.int64
    starts, debtors, values = np.zeros(len(unpaid) + 1, kind), np.empty(room, kind), np.empty(room)
    _merge(columns(debts), unpaid, columns(new), Columns(starts, debtors, values))
    return type(debts)((values[: starts[-1]], debtors[: starts[-1]], starts), shape=debts.shape)


@kernel()
def _merge(debts: Columns, unpaid: Floats, added: Columns, merged: Columns) -> None:
    old_starts, old_debtors, old_values = debts
    new_starts, new_debtors, new_values = added
    starts, debtors, values = merged
    count, one, beyond = np.uint64(0), np.uint64(1), np.uint64(len(unpaid))
    for j in range(len(unpaid)):
        old, old_end = np.uint64(old_starts[j]), np.uint64(old_starts[j + 1])
        new, new_end = np.uint64(new_starts[j]), np.uint64(new_starts[j + 1])
        while old < old_end or new < new_end:
            debtor = np.uint64(new_debtors[new]) if new < new_end else beyond
            value = 0.0
            while old < old_end and old_debtors[old] < debtor:
                carried = old_values[old] * unpaid[old_debtors[old]]
                debtors[count], values[count] = old_debtors[old], carried
                count += np.uint64(carried > 0)
                old += one
            if old < old_end and old_debtors[old] == debtor:
                value = old_values[old] * unpaid[debtor]
                old += one
            if new < new_end:
                debtors[count], values[count] = debtor, value + new_values[new]
                count += np.uint64(values[count] > 0)
                new += one
        starts[j + 1] = count
