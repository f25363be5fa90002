"""The repair of an allocation in whole units that breaks the Gini limit.

It first rounds points on the way from the continuous repair to the even allocation. Where all pairs
weigh alike, that finds a fair allocation of the whole request if there is one. With weights, a few
units are fair only on a group of nodes that deal mostly with each other. To find such a group is a
hard problem, so a bounded tabu search does it, first from the request and then from single nodes.
"""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.allocation import UNIT_SLACK, apportion, fill_luck
from dynclear_gym.kernels.gini import GINI_SLACK, Pairs, is_fair, lower_to_limit, mix, move_to_limit
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import uniform
from dynclear_gym.kernels.sorting import sort_falling
from dynclear_gym.kernels.types import Floats

_GRID = 24
_SWAPS = 60  # from each start
_STARTS = 120
_WORK = 20_000_000  # nodes looked at, over all moves
_ENOUGH = 0.75  # of the request: with this much found, the search does not start afresh


class _Search(NamedTuple):
    """An allocation in lots, and what one lot more or less for a node adds to the numerator."""

    lots: Floats
    more: Floats
    less: Floats
    room: Floats
    frozen_until: Floats


@kernel()
def keep_limit_in_units(
    pairs: Pairs, money: Floats, caps: Floats, unit: float, limit: float, owed: Floats
) -> None:
    """`keep_limit` for money that is in whole units."""
    if is_fair(pairs, money, limit):
        return
    n, total = len(money), 0.0
    even, asked, most, near = pairs.scratch[3], pairs.scratch[5], pairs.scratch[6], pairs.scratch[7]
    for i in range(n):
        near[i] = asked[i] = np.rint(money[i] / unit)
        most[i] = np.floor(caps[i] / unit + UNIT_SLACK)
        total += asked[i]
    move_to_limit(pairs, near, most, limit, even)
    for step in range(_GRID):
        mix(near, even, (step / (_GRID - 1)) ** 2, money)
        for i in range(n):
            money[i] = min(money[i], most[i])
        apportion(money, min(total, np.rint(np.sum(money))), owed, pairs.scratch[0])
        if is_fair(pairs, money, limit):
            break
    else:
        lower_to_limit(pairs, money, limit, True)
    if len(pairs.starts) and np.sum(money) < total:
        fill_luck(owed, near)
        sort_falling(pairs.order, near, near)
        _search(pairs, asked, most, limit, money)
    for i in range(n):
        money[i] = min(money[i] * unit, caps[i])


@kernel()
def _move(pairs: Pairs, search: _Search, node: int, step: float) -> float:
    """Give the node one lot more or less, and return the change of the numerator."""
    lots, more, less = search.lots, search.more, search.less
    change, before = more[node] if step > 0 else less[node], lots[node]
    after = lots[node] = before + step
    up = down = 0.0
    for edge in range(np.uint64(pairs.starts[node]), np.uint64(pairs.starts[node + 1])):
        other, weight = np.uint64(pairs.others[edge]), pairs.weights[edge]
        theirs = lots[other]
        more[other] += weight * (2.0 * (theirs >= after) - 2.0 * (theirs >= before))
        less[other] += weight * (2.0 * (theirs <= after) - 2.0 * (theirs <= before))
        up += weight * (2.0 * (after >= theirs) - 1)
        down += weight * (2.0 * (after <= theirs) - 1)
    more[node], less[node] = up, down
    return change


@kernel()
def _best_move(pairs: Pairs, search: _Search, step: float, gini: float, now: int) -> int:
    """The node at which a step lowers the coefficient most, a frozen one last; -1 if none can."""
    changes, best, least = search.more if step > 0 else search.less, -1, np.inf
    for node in pairs.order:
        if 0 <= search.lots[node] + step <= search.room[node]:
            change = changes[node] - step * gini * pairs.degrees[node]
            change = 1e300 if search.frozen_until[node] > now else change
            if change < least:
                best, least = node, change
    return best


@kernel()
def _search(pairs: Pairs, asked: Floats, most: Floats, limit: float, best: Floats) -> None:
    """Replace `best` by any fair allocation found that comes nearer to the total asked for."""
    n, rows, total = len(asked), pairs.scratch, np.sum(asked)
    search = _Search(rows[0], rows[1], rows[2], rows[3], rows[4])
    lot = max(1.0, np.floor(total / (4 * n)))
    wanted, found, now = np.floor(total / lot), np.floor(np.sum(best) / lot), 0
    for start in range(min(_STARTS, 6 * n)):
        if found >= wanted or (start and found * lot >= _ENOUGH * total) or now * n > _WORK:
            return
        for i in range(n):
            search.lots[i], search.frozen_until[i] = 0.0, 0.0
            search.more[i] = search.less[i] = pairs.degrees[i]
            search.room[i] = np.floor(most[i] / lot)
        count = differences = sums = 0.0
        for i in range(n):
            first = min(search.room[i], 1.0) * (i == pairs.order[start // 2 % n])
            for _ in range(int(first if start else asked[i] / lot)):
                differences += _move(pairs, search, i, 1.0)
                count, sums = count + 1, sums + pairs.degrees[i]
        # Grow to the goal, swap lots there, and then shrink until the allocation is fair.
        goal, swaps = np.ceil(wanted * (1 - (1 - _ENOUGH) * (start % 3) / 2)), 0
        while found < wanted and (swaps < _SWAPS or count > found) and now * n <= _WORK:
            step = 1.0 if count < max(goal, found + 1) and swaps < _SWAPS else -1.0
            gini = max(limit, differences / sums) if sums > 0 and start % 2 == 0 else limit
            node = _best_move(pairs, search, step, gini, now)
            swaps, now = swaps + (step < 0 or node < 0), now + 1
            if node < 0:
                continue
            differences += _move(pairs, search, node, step)
            count, sums = count + step, sums + step * pairs.degrees[node]
            if swaps:
                search.frozen_until[node] = now + 2 + uniform(start, now) * min(n / 2, 10)
            seems_fair = count > found and differences <= (limit + GINI_SLACK) * sums + 1e-12
            if seems_fair and is_fair(pairs, search.lots, limit):
                found = count
                for i in range(n):
                    best[i] = search.lots[i] * lot
