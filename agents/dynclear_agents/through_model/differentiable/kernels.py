"""Compiled loops over a batch: clearing, its adjoint, and the budget's price."""

from __future__ import annotations

import numpy as np

from dynclear_gym.kernels.dense_clearing import clear_dense
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH, load, load_first, multiply_add, splat, store, total
from dynclear_gym.kernels.types import Floats, Integers, Mask, Singles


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


@kernel(reorder=True)
def fill_each(odds: Floats, room: Floats, budget: Floats) -> None:
    """Turn each row of `odds` into the shares t * odds / (1 + t * odds) of `room` that add up to
    the budget, or into ones if the budget covers all.

    The total is concave in t, so Newton's method rises to the root from 0.
    """
    for copy in range(len(odds)):
        row, space, t = odds[copy], room[copy], 0.0
        if np.sum(space) <= budget[copy]:
            for i in range(len(row)):
                row[i] = 1.0
            continue
        for _ in range(1000):
            spent = slope = 0.0
            for i in range(len(row)):
                empty = 1 / (1 + t * row[i])
                spent += space[i] * t * row[i] * empty
                slope += space[i] * row[i] * empty * empty
            if spent >= budget[copy] * (1 - 1e-12):
                break
            t += (budget[copy] - spent) / slope
        for i in range(len(row)):
            row[i] = t * row[i] / (1 + t * row[i])
