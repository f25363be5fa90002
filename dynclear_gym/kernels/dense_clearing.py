"""Exact clearing of a dense network, by eliminating the defaulters as they appear.

A defaulter passes on all that it receives, in fixed proportions. So it can be taken out of the
network: whoever owed it now owes its creditors instead. That is a step of Gaussian elimination.
When every node that is left can pay, the defaulters' payments follow by substitution.

The pivot is recomputed as the sum of the node's remaining debts, as Grassmann, Taksar and Heyman
do for Markov chains. Nothing is ever subtracted, so every payment is accurate relative to its own
size, however near to 1 the shares sum and however far apart the amounts are.
"""

from __future__ import annotations

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import (
    WIDTH,
    aligned_zeros,
    item,
    load,
    load_first,
    multiply,
    multiply_add,
    put,
    splat,
    store,
    store_first,
)
from dynclear_gym.kernels.sums import sum_columns, sum_row
from dynclear_gym.kernels.types import Floats

# A node that only just pays is eliminated too. That changes payments by this share at most,
# whereas missing a tiny deficit on an almost closed cycle could change them entirely.
_BORDERLINE = 1e-13
_NOTHING = 1e-300
_PANEL = 4  # defaulters eliminated in one pass over the matrix

# Row and column 0 of the work matrix are the outside, which never defaults. Its last rows serve
# as vectors, and these are their distances from the end.
_NODE_AT, _INVERSES, _RECEIVED, _SHARES = 1, 2, 3, 3 + _PANEL


def workspace(n_nodes: int) -> Floats:
    """Scratch storage for `clear_dense`, for networks of up to `n_nodes`."""
    return aligned_zeros(n_nodes + 1 + _SHARES, (n_nodes // WIDTH + 1) * WIDTH)


@kernel(inline=True)
def _pass_on(work: Floats, target: int, source: int, factor: float, size: int) -> None:
    stride = work.shape[1]
    for column in range(0, size, WIDTH):
        at, added = target * stride + column, load(work, source * stride + column)
        store(work, at, multiply_add(splat(factor), added, load(work, at)))


@kernel(inline=True)
def _exchange(work: Floats, first: int, second: int, size: int, n_nodes: int) -> None:
    stride = work.shape[1]
    for column in range(0, n_nodes + 1, WIDTH):
        kept = load(work, first * stride + column)
        store(work, first * stride + column, load(work, second * stride + column))
        store(work, second * stride + column, kept)
    left, right = np.uint64(first), np.uint64(second)  # unsigned: no check for negative indices
    for row in range(np.uint64(size)):
        work[row, left], work[row, right] = work[row, right], work[row, left]
    nodes = work[len(work) - _NODE_AT]
    nodes[left], nodes[right] = nodes[right], nodes[left]


@kernel()
def _move_defaulters_last(work: Floats, size: int, n_nodes: int) -> int:
    """Find defaulters among the first `size` nodes, and return the place of the first."""
    stride, cover_row = work.shape[1], len(work) - _RECEIVED
    for k in range(size):
        put(work, k * stride + k, 0.0)
    sum_columns(work, stride, size, work[cover_row])
    cover, least, weakest, sound = cover_row * stride, 1 + _BORDERLINE, 0, 1
    for k in range(1, size):
        outflow = sum_row(work, k * stride, size)
        ratio = item(work, cover + k) / outflow if outflow > _NOTHING else 2.0
        put(work, cover + k, ratio)
        sound += ratio > 1 - _BORDERLINE
        weakest, least = (k if ratio < least else weakest), min(ratio, least)
    if sound == size and weakest:  # one at a time: after it, the next may turn out well off
        put(work, cover + weakest, 0.0)
        sound -= 1
    place = sound
    for k in range(1, sound):
        if item(work, cover + k) <= 1 - _BORDERLINE:
            while item(work, cover + place) <= 1 - _BORDERLINE:
                place += 1
            _exchange(work, k, place, size, n_nodes)
            place += 1
    return sound


@kernel(inline=True)
def _prepare_panel(work: Floats, size: int, count: int) -> None:
    """Work out where a unit paid to each of the last `count` nodes goes on to."""
    stride, shares = work.shape[1], len(work) - _SHARES
    for p in range(_PANEL):
        k = size - 1 - p if p < count else 0
        inverse = 1 / max(sum_row(work, k * stride, k), _NOTHING)
        work[len(work) - _INVERSES, k] = inverse
        for column in range(0, size, WIDTH):
            owes = load_first(work, k * stride + column, k - column)
            store(work, (shares + p) * stride + column, multiply(owes, splat(inverse)))
        for row in range(size - count, k):
            _pass_on(work, row, shares + p, work[row, k], k)
    for p in range(count - 2, -1, -1):
        for later in range(count - 1, p, -1):  # in this order, each factor is read unchanged
            k = size - 1 - later
            _pass_on(work, shares + p, shares + later, work[shares + p, k], k)


@kernel()
def _eliminate(work: Floats, size: int, count: int) -> None:
    """Hand the debts to the last `count` nodes on. Their columns stay, for substitution."""
    _prepare_panel(work, size, count)
    stride, left = work.shape[1], size - count
    shares = (len(work) - _SHARES) * stride
    for row in range(0, left, 2):
        # An odd last row pairs with itself, and is then written twice with the same values.
        upper, lower = row * stride, min(row + 1, left - 1) * stride
        a, b = _debts_to_panel(work, upper, size), _debts_to_panel(work, lower, size)
        for column in range(0, size - 1, WIDTH):
            above, below = load(work, upper + column), load(work, lower + column)
            for p in range(_PANEL):
                passed = load(work, shares + p * stride + column)
                above = multiply_add(splat(a[p]), passed, above)
                below = multiply_add(splat(b[p]), passed, below)
            store(work, upper + column, above)
            store(work, lower + column, below)


@kernel(inline=True)
def _debts_to_panel(work: Floats, start: int, size: int) -> tuple[float, float, float, float]:
    return (
        item(work, start + size - 1),
        item(work, start + size - 2),
        item(work, start + max(size - 3, 0)),
        item(work, start + max(size - 4, 0)),
    )


@kernel()
def clear_dense(debts: Floats, external: Floats, cash: Floats, work: Floats, paid: Floats) -> None:
    """Set `paid` to the share of its debts that each node pays in the greatest clearing vector."""
    n, stride = len(external), work.shape[1]
    node_at, inverses, received = len(work) - _NODE_AT, len(work) - _INVERSES, len(work) - _RECEIVED
    for i in range(n):
        work[0, i + 1] = cash[i]
        work[i + 1, 0] = external[i]
        work[node_at, i + 1] = i
        head = min(n, WIDTH - 1)
        store_first(work, (i + 1) * stride + 1, load_first(debts, i * n, head), head)
        for j in range(WIDTH - 1, n, WIDTH):
            store(work, (i + 1) * stride + 1 + j, load_first(debts, i * n + j, n - j))

    size, before = n + 1, n + 2
    while size < before:
        before, first = size, _move_defaulters_last(work, size, n)
        while size > first:
            count = min(_PANEL, size - first)
            _eliminate(work, size, count)
            size -= count

    for column in range(0, n + 1, WIDTH):
        store(work, received * stride + column, splat(0.0))
    for k in range(n + 1):
        share = 1.0 if k < size else min(1.0, work[received, k] * work[inverses, k])
        if k:
            paid[int(work[node_at, k])] = share
        for column in range(max(k + 1, size) // WIDTH * WIDTH, n + 1, WIDTH):
            at = received * stride + column
            owes = load(work, k * stride + column)
            store(work, at, multiply_add(splat(share), owes, load(work, at)))
