"""Clearing a batch of dense networks without default costs, and the adjoint of that."""

from functools import lru_cache
from threading import get_ident

import numpy as np

from dynclear_gym.kernels.dense_clearing import clear_dense, workspace
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH, load, load_first, multiply_add, splat, store, total
from dynclear_gym.kernels.types import Floats, Integers, Mask, Singles


def clear_batch(debts: Floats | Singles, external: Floats, cash: Floats) -> Floats:
    """(batch, n), the shares that the nodes pay of (batch, n, n) debts. Nothing is checked."""
    (copies, n), paid = cash.shape, np.empty_like(cash)
    one, work, _ = _scratch(n, get_ident())
    clear_each(debts.reshape(copies, n * n), external, cash, one, work, paid)
    return paid


def adjoint_batch(
    debts: Floats | Singles, external: Floats, defaults: Mask, values: Floats
) -> Floats:
    """For a clearing's gradient: u with (diag(owed) - debts) u = values among the defaulters."""
    _, work, order = _scratch(values.shape[1], get_ident())
    adjoint_each(debts, external, defaults, order, work, solution := values.copy())
    return solution


@lru_cache(maxsize=4)
def _scratch(n_nodes: int, thread: int) -> tuple[Floats, Floats, Integers]:
    return np.empty(n_nodes * n_nodes), workspace(n_nodes + 1), np.empty(n_nodes, np.int64)


@kernel()
def clear_each(
    debts: Floats | Singles, external: Floats, cash: Floats, one: Floats, work: Floats, paid: Floats
) -> None:
    """`clear_dense` for each of the (batch, n * n) debts, which may be float32."""
    for copy in range(len(debts)):
        given = debts[copy]
        for pair in range(len(one)):
            one[pair] = given[pair]
        clear_dense(one, external[copy], cash[copy], work, paid[copy])


@kernel(reorder=True)
def adjoint_each(
    debts: Floats | Singles,
    external: Floats,
    defaults: Mask,
    order: Integers,
    work: Floats,
    values: Floats,
) -> None:
    """Solve (diag(owed) - debts) u = values among the defaulters, in place; u is 0 elsewhere.

    As in `clear_dense`, a pivot is the sum of the node's remaining debts, so nothing cancels.
    Column 0 of `work` holds the right-hand side and column 1 the debts to all who pay in full.
    """
    n, stride = external.shape[1], work.shape[1]
    for copy in range(len(debts)):
        size, defaulted = 0, defaults[copy]
        for i in range(n):
            if defaulted[i]:
                order[size] = i
                size += 1
        for row in range(size):
            owes, leak = debts[copy, order[row]], external[copy, order[row]]
            for j in range(n):
                leak += 0.0 if defaulted[j] else owes[j]
            work[row, 0], work[row, 1] = values[copy, order[row]], leak
            for column in range(size):
                work[row, column + 2] = owes[order[column]]
        for last in range(size - 1, -1, -1):
            pivot = 0.0
            for column in range(1, last + 2, WIDTH):
                pivot += total(load_first(work, last * stride + column, last + 2 - column))
            work[last, last + 2] = inverse = 1 / pivot if pivot > 1e-300 else 0.0
            for row in range(last):
                factor = splat(work[row, last + 2] * inverse)
                for column in range(0, last + 2, WIDTH):
                    at, source = row * stride + column, load(work, last * stride + column)
                    store(work, at, multiply_add(factor, source, load(work, at)))
        for i in range(n):
            values[copy, i] = 0.0
        for row in range(size):
            value = work[row, 0]
            for column in range(row):
                value += work[row, column + 2] * work[n, column]
            values[copy, order[row]] = work[n, row] = value * work[row, row + 2]
