"""Exact clearing of a dense network, by eliminating the defaulters as they appear.

A defaulter passes on all that it receives, in fixed proportions. So it can be taken out of the
network: whoever owed it now owes its creditors instead. That is a step of Gaussian elimination.
When every node that is left can pay, the defaulters' payments follow by substitution.

The pivot is recomputed as the sum of the node's remaining debts, as Grassmann, Taksar and Heyman
do for Markov chains. Nothing is ever subtracted, so every payment is accurate relative to its own
size, however near to 1 the shares sum and however far apart the amounts are.

Default costs need no other elimination. A defaulter that passes on only the share r of its receipts
pays just like one that loses nothing but owes 1 / r times as much, the extra to the outside.
"""

from typing import NamedTuple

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

SOLVENCY_SLACK = 1e-9
"""A node that lacks at most this share of its debts is solvent, and pays exactly all."""

SOLVENT = 1 - SOLVENCY_SLACK
"""The least share of its debts that a solvent node can pay; every clearing rounds it up to 1."""

LEAST_RECOVERY = 1e-100
"""Stands in for a recovery of 0 on claims, by which one cannot divide."""

# A node that only just pays is eliminated too. That changes payments by this share at most,
# whereas missing a tiny deficit on an almost closed cycle could change them entirely.
_BORDERLINE = 1e-13
_NOTHING = 1e-300
_PANEL = 4  # defaulters eliminated in one pass over the matrix

# Row and column 0 of the work matrix are the outside, which never defaults. Its last rows serve
# as vectors, and these are their distances from the end.
_NODE_AT, _INVERSES, _RECEIVED, _SHARES = 1, 2, 3, 3 + _PANEL


class Network(NamedTuple):
    """One round of a dense network. `debts` is flat: [i * n + j] is what i owes j."""

    debts: Floats
    external: Floats
    owed: Floats
    assets: Floats
    recovery_on_assets: float
    recovery_on_claims: float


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
def _sum_receipts(work: Floats, size: int) -> int:
    """Add up what each of the first `size` nodes receives, and return where the sums start."""
    stride, row = work.shape[1], len(work) - _RECEIVED
    for k in range(size):
        put(work, k * stride + k, 0.0)
    sum_columns(work, stride, size, work[row])
    return row * stride


@kernel()
def _find_defaulters(work: Floats, size: int) -> int:
    """Mark defaulters among the first `size` nodes by a cover below 1; return how many are not."""
    stride, cover = work.shape[1], _sum_receipts(work, size)
    least, weakest, sound = 1 + _BORDERLINE, 0, 1
    for k in range(1, size):
        outflow = sum_row(work, k * stride, size)
        ratio = item(work, cover + k) / outflow if outflow > _NOTHING else 2.0
        put(work, cover + k, ratio)
        sound += ratio > 1 - _BORDERLINE
        weakest, least = (k if ratio < least else weakest), min(ratio, least)
    if sound == size and weakest:  # one at a time: after it, the next may turn out well off
        put(work, cover + weakest, 0.0)
        sound -= 1
    return sound


@kernel()
def _charge_defaulters(work: Floats, size: int, network: Network, cash: Floats) -> int:
    """`_find_defaulters` under default costs. A node's cash joins the matrix when it defaults."""
    stride, cover, sound = work.shape[1], _sum_receipts(work, size), 1
    inverse = 1 / max(network.recovery_on_claims, LEAST_RECOVERY)
    for k in range(1, size):
        node = np.uint64(work[len(work) - _NODE_AT, k])
        lacks = sum_row(work, k * stride, size) - item(work, cover + k) - cash[node]
        solvent = lacks <= SOLVENCY_SLACK * network.owed[node]
        put(work, cover + k, 2.0 * solvent)
        sound += solvent
        if not solvent:
            work[k, 0] += network.owed[node] * (inverse - 1)
            work[0, k] += cash[node] * network.recovery_on_assets * inverse
    return sound


@kernel()
def _remove_defaulters(work: Floats, size: int, sound: int, n_nodes: int) -> None:
    """Move the marked nodes behind the `sound` others, and eliminate them."""
    cover, place = (len(work) - _RECEIVED) * work.shape[1], sound
    for k in range(1, sound):
        if item(work, cover + k) <= 1 - _BORDERLINE:
            while item(work, cover + place) <= 1 - _BORDERLINE:
                place += 1
            _exchange(work, k, place, size, n_nodes)
            place += 1
    while size > sound:
        count = min(_PANEL, size - sound)
        _eliminate(work, size, count)
        size -= count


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
def _lay_out(debts: Floats, external: Floats, cash: Floats, work: Floats) -> None:
    n, stride, node_at = len(external), work.shape[1], len(work) - _NODE_AT
    for i in range(n):
        work[0, i + 1] = cash[i]
        work[i + 1, 0] = external[i]
        work[node_at, i + 1] = i
        head = min(n, WIDTH - 1)
        store_first(work, (i + 1) * stride + 1, load_first(debts, i * n, head), head)
        for j in range(WIDTH - 1, n, WIDTH):
            store(work, (i + 1) * stride + 1 + j, load_first(debts, i * n + j, n - j))


@kernel()
def _substitute(work: Floats, size: int, paid: Floats) -> None:
    """Work out what the defaulters pay, given that the first `size` nodes pay in full."""
    n, stride = len(paid), work.shape[1]
    node_at, inverses, received = len(work) - _NODE_AT, len(work) - _INVERSES, len(work) - _RECEIVED
    for column in range(0, n + 1, WIDTH):
        store(work, received * stride + column, splat(0.0))
    for k in range(n + 1):
        share = 1.0 if k < size else work[received, k] * work[inverses, k]
        share = share if share < SOLVENT else 1.0
        if k:
            paid[int(work[node_at, k])] = share
        for column in range(max(k + 1, size) // WIDTH * WIDTH, n + 1, WIDTH):
            at = received * stride + column
            owes = load(work, k * stride + column)
            store(work, at, multiply_add(splat(share), owes, load(work, at)))


@kernel()
def clear_dense(debts: Floats, external: Floats, cash: Floats, work: Floats, paid: Floats) -> None:
    """Set `paid` to the share of its debts that each node pays in the greatest clearing vector."""
    clear(Network(debts, external, external, cash, 1.0, 1.0), cash, work, paid)


@kernel(inline=True)
def has_costs(network: Network) -> bool:
    """Whether a default destroys money."""
    return network.recovery_on_assets < 1 or network.recovery_on_claims < 1


@kernel()
def clear(network: Network, cash: Floats, work: Floats, paid: Floats) -> None:
    """`clear_dense` with or without default costs. `cash` is the assets plus any aid."""
    n, costly = len(cash), has_costs(network)
    _lay_out(network.debts, network.external, cash, work)
    if costly:
        work[0, 1 : n + 1] = 0.0
    size = n + 1
    while True:
        sound = (
            _charge_defaulters(work, size, network, cash)
            if costly
            else _find_defaulters(work, size)
        )
        if sound == size:
            break
        _remove_defaulters(work, size, sound, n)
        size = sound
    _substitute(work, size, paid)
    if network.recovery_on_claims == 0:
        for k in range(size, n + 1):
            node = int(work[len(work) - _NODE_AT, k])
            paid[node] = network.recovery_on_assets * cash[node] / network.owed[node]


@kernel()
def pass_on_from_below(
    debts: Floats, external: Floats, left: Floats, work: Floats, paid: Floats
) -> None:
    """Set `paid` to the least shares at which each node passes on all that it has, if anything.

    `left`, its own money, may be negative. A node is eliminated once money reaches it.
    """
    n, size, nodes, cover = len(paid), len(paid) + 1, work[-_NODE_AT], work[-_RECEIVED]
    _lay_out(debts, external, left, work)
    while True:
        sound = 1
        for k in range(1, size):
            cover[k] = 2.0 * (work[0, k] <= 0)
            sound += work[0, k] <= 0
        if sound == size:
            break
        _remove_defaulters(work, size, sound, n)
        size = sound
    work[1:size] = 0.0
    _substitute(work, size, paid)
    for k in range(1, size):
        paid[int(nodes[k])] = 0.0
