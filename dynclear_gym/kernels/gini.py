"""The Gini coefficient inside kernels, and the repair of an allocation that breaks its limit.

The allocations that keep a limit form a convex cone, and there are two ways into it. One runs
straight towards an even allocation. It keeps the total, but may be long even for a request that
breaks the limit only by rounding. The other lowers the better-off nodes, and is short for such a
request. `move_to_limit` blends the two, so its result is continuous in the request.
"""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.sorting import sort_falling
from dynclear_gym.kernels.types import Floats, Integers

GINI_SLACK = 1e-9
"""An allocation keeps a limit if its coefficient is at most this much above it."""

_DETOUR = 10.0  # the money that may be moved for each unit that this keeps from being lost


class Pairs(NamedTuple):
    """The weight of each pair, listed under both its nodes, and the repair's scratch storage.

    Node i's pairs run from `starts[i]` to `starts[i + 1]`. With no `starts`, all pairs weigh 1.
    `degrees` holds the sum of each node's weights.
    """

    starts: Integers
    others: Integers
    weights: Floats
    degrees: Floats
    order: Integers
    scratch: Floats


def make_pairs(starts: Integers, others: Integers, weights: Floats, degrees: Floats) -> Pairs:
    """`Pairs` with its scratch storage."""
    n = len(degrees)
    return Pairs(starts, others, weights, degrees, np.arange(n), np.empty((8, n)))


@kernel(reorder=True)
def terms(pairs: Pairs, money: Floats) -> tuple[float, float]:
    """The numerator and the denominator of the coefficient."""
    n, differences, sums = len(money), 0.0, 0.0
    for i in range(n):
        sums += pairs.degrees[i] * money[i]
    if len(pairs.starts) == 0:
        sort_falling(pairs.order, money, money)
        for k in range(1, n):
            differences += (money[pairs.order[k - 1]] - money[pairs.order[k]]) * (k * (n - k))
        return differences, sums
    for i in range(n):
        for edge in range(np.uint64(pairs.starts[i]), np.uint64(pairs.starts[i + 1])):
            gap = money[i] - money[np.uint64(pairs.others[edge])]
            differences += pairs.weights[edge] * abs(gap)
    return differences / 2, sums


@kernel(inline=True)
def _excess(pairs: Pairs, money: Floats, limit: float) -> float:
    differences, sums = terms(pairs, money)
    return differences - limit * sums


@kernel(inline=True)
def is_fair(pairs: Pairs, money: Floats, limit: float) -> bool:
    """Whether the allocation keeps the limit."""
    return _excess(pairs, money, limit + GINI_SLACK) <= 0


@kernel()
def _rate_levels(pairs: Pairs, money: Floats, limit: float, ranks: Floats, excess: Floats) -> None:
    """Sort the nodes, and set `excess[k]` to that of giving 1 to each of the k + 1 best off."""
    n, total = len(money), 0.0
    sort_falling(pairs.order, money, money)
    for k in range(n):
        ranks[pairs.order[k]] = k
    for k in range(n):
        i = pairs.order[k]
        total -= limit * pairs.degrees[i]
        if len(pairs.starts) == 0:
            total += n - 1 - 2 * k
        else:
            for edge in range(np.uint64(pairs.starts[i]), np.uint64(pairs.starts[i + 1])):
                below = ranks[np.uint64(pairs.others[edge])] > k
                total += pairs.weights[edge] * (2.0 * below - 1)
        excess[k] = total


@kernel()
def lower_to_limit(pairs: Pairs, money: Floats, limit: float, whole: bool) -> None:
    """Make `money` fair by lowering its best-off nodes; in `whole` numbers if asked.

    An allocation is a sum of layers, each an equal amount for the k best-off nodes, and so is its
    excess over the limit. The unfair layers are thinned until the fair ones make up for them.
    """
    n, order, layers, excess = len(money), pairs.order, pairs.scratch[0], pairs.scratch[1]
    _rate_levels(pairs, money, limit + GINI_SLACK / 2, layers, excess)
    for k in range(n):
        layers[k] = money[order[k]] - (money[order[k + 1]] if k + 1 < n else 0.0)
    depth = 0.0
    for _ in range(n + 1):
        over = speed = 0.0
        for k in range(n):
            if excess[k] <= 0 or layers[k] > depth * excess[k] / (k + 1):
                over += excess[k] * layers[k]
                speed += max(excess[k], 0.0) ** 2 / (k + 1)
        if not over > depth * speed:
            break
        depth = over / speed * (1 + 1e-12)
    level = 0.0
    for k in range(n - 1, -1, -1):
        layer = max(0.0, layers[k] - depth * excess[k] / (k + 1)) if excess[k] > 0 else layers[k]
        level += np.floor(layer) if whole else layer
        money[order[k]] = min(money[order[k]], level)


@kernel()
def _spread_evenly(total: float, caps: Floats, even: Floats) -> None:
    """Set `even` to the most even allocation of `total` within the caps."""
    level = 0.0
    for _ in range(len(caps)):
        left, free = total, 0
        for cap in caps:
            left -= cap * (cap < level)
            free += cap >= level
        if free == 0 or left / free <= level:
            break
        level = left / free
    for i in range(len(caps)):
        even[i] = min(caps[i], level)


@kernel(inline=True)
def mix(first: Floats, second: Floats, share: float, out: Floats) -> None:
    """Set `out` to the point that lies `share` of the way from `first` to `second`."""
    for i in range(len(out)):
        out[i] = first[i] + share * (second[i] - first[i])


@kernel()
def _find_boundary(pairs: Pairs, fair: Floats, unfair: Floats, limit: float, out: Floats) -> None:
    """Set `out` to the last fair point on the line from `fair` to `unfair`."""
    inside, outside = 0.0, 1.0
    below, above = _excess(pairs, fair, limit), _excess(pairs, unfair, limit)
    for turn in range(60):
        # A convex function lies below its chord, so the chord's zero is inside.
        step = 0.5 if turn % 2 else below / (below - above)
        if below >= 0 or step < 1e-7:
            break
        share = inside + step * (outside - inside)
        mix(fair, unfair, share, out)
        excess = _excess(pairs, out, limit)
        if excess > 0 and turn % 2:
            outside, above = share, excess
        else:
            inside, below = share, excess
    mix(fair, unfair, inside, out)


@kernel()
def move_to_limit(pairs: Pairs, money: Floats, caps: Floats, limit: float, even: Floats) -> None:
    """Make unfair `money` fair, and set `even` to the fair, even allocation that it moved to."""
    n, moved, total = len(money), pairs.scratch[2], 0.0
    for amount in money:
        total += amount
    _spread_evenly(total, caps, even)
    lower_to_limit(pairs, even, limit, False)
    _find_boundary(pairs, even, money, limit + GINI_SLACK / 2, moved)
    distance = gain = 0.0
    for i in range(n):
        distance += abs(moved[i] - money[i])
    lower_to_limit(pairs, money, limit, False)
    for i in range(n):
        gain += moved[i] - money[i]
    mix(moved, money, 1 - min(1.0, max(0.0, _DETOUR * gain / max(distance, 1e-300))), money)
    for i in range(n):
        money[i] = min(max(money[i], 0.0), caps[i])


@kernel()
def keep_limit(pairs: Pairs, money: Floats, caps: Floats, budget: float, limit: float) -> None:
    """Leave `money`, which is within the budget and the caps, or repair it if it is unfair."""
    if is_fair(pairs, money, limit):
        return
    move_to_limit(pairs, money, caps, limit, pairs.scratch[3])
    total, n = 0.0, len(money)
    for amount in money:
        total += amount
    factor = min(1.0, budget * (1 - (n + 2) * 2.3e-16) / max(total, 1e-300))
    if not is_fair(pairs, money, limit):  # all that is left is rounding error
        factor = 0.0
    for i in range(n):
        money[i] *= factor
