"""A small round, by the parametric simplex method: follow the optimum as the budget grows from 0.

Each defaulter has two variables: the rise in its payment, and its net aid, which is that rise less
the rise in its receipts. Net aid costs money above 0, and below 0 it is cash that the node does not
need. Each step takes the move that earns most for its money, until a variable reaches a bound. Few
nodes get aid, so there are few steps, on a tableau with one row and column a defaulter.
"""

from typing import NamedTuple, Self

import numpy as np

from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_gym.compiled import Floats, Integers, Mask, kernel
from dynclear_gym.kernels.simd import (
    WIDTH,
    aligned_zeros,
    item,
    load,
    multiply,
    multiply_add,
    put,
    splat,
    store,
)

_ROWS = 4  # that a pivot updates together
_TINY = 1e-11
_ACCEPTED = 1e-9


class _Tableau(NamedTuple):
    """With k defaulters, variable i is node i's rise, and variable k + i its net aid.

    Attributes:
        slopes: a row for each held variable: how the k basic ones change with it, and then how
            the reward and the spending do. Padded to whole vectors, and with spare rows.
        held, basic: the variables outside the basis, and those in it.
        costly: marks net aid that is held at its cap, or is basic and lies between 0 and its cap.
    """

    slopes: Floats
    held: Integers
    basic: Integers
    values: Floats
    costly: Mask


class Storage(NamedTuple):
    """Fresh room for one call of `solve_into`, with up to n defaulters."""

    numbers: Floats
    names: Integers
    costly: Mask

    @classmethod
    def fitting(cls, n: int) -> Self:
        numbers = aligned_zeros((n + _ROWS) * (n + 1 + WIDTH) + 3 * n)
        return cls(numbers, np.arange(2 * n), np.zeros(2 * n, bool))


def solve_parametric(problem: RoundProblem) -> Floats | None:
    """The optimal money, or None if it fails the check against its prices. Shares are dense."""
    money = np.empty(len(problem.nodes))
    return money if solve_into(problem, Storage.fitting(len(money)), money) else None


@kernel(reorder=True)
def solve_into(problem: RoundProblem, storage: Storage, money: Floats) -> bool:
    """`solve_parametric` for kernels: fill `money`, and return whether it passed the check."""
    k, (numbers, names, costly) = len(money), storage
    width = (k + 1) // WIDTH * WIDTH + WIDTH
    end = (k + _ROWS) * width
    slopes, held, basic = numbers[:end].reshape(k + _ROWS, width), names[:k], names[k : 2 * k]
    prices, values = numbers[end : end + k], numbers[end + k :]
    tableau = _Tableau(slopes, held, basic, values, costly)
    for i in range(k):
        for j in range(k):
            slopes[i, j] = (i == j) - problem.shares[i, j]
        slopes[i, k] = problem.weights[i]
    _pass_on(tableau)
    money_price = _spend(problem, tableau)
    for place in range(k):
        if held[place] >= k:
            prices[held[place] - k] = max(slopes[place, k] - money_price * slopes[place, k + 1], 0)
        if costly[basic[place]]:
            prices[basic[place] - k] = money_price
        values[place] = min(max(values[place], 0.0), problem.unpaid[place])
        money[place] = min(max(values[k + place], 0.0), problem.caps[place])
    return _is_optimal(problem, values, money, prices, money_price)


@kernel(fuse=True)
def _pass_on(tableau: _Tableau) -> None:
    """Make every rise basic: without aid, a defaulter passes on what it gets.

    `_ROWS` pivots are made among their own rows, and then applied to each other row in one pass.
    """
    slopes, k, stride = tableau.slopes, len(tableau.held), tableau.slopes.shape[1]
    blocked = k - k % _ROWS
    for top in range(0, blocked, _ROWS):
        for i in range(top, top + _ROWS):
            _pivot(tableau, i, i, top, top + _ROWS)
        for i in range(top, top + _ROWS):  # so that the sums below replace these columns
            slopes[i, i] += 1
        for row in range(k):
            if top <= row < top + _ROWS:
                continue
            factors = _four(slopes, row * stride + top, 1)
            for j in range(0, stride, WIDTH):
                lanes = load(slopes, row * stride + j)
                for i in range(_ROWS):
                    added = load(slopes, (top + i) * stride + j)
                    lanes = multiply_add(splat(-factors[i]), added, lanes)
                store(slopes, row * stride + j, lanes)
        for i in range(top, top + _ROWS):
            slopes[i, i] -= 1
    for i in range(blocked, k):
        _pivot(tableau, i, i, 0, k)


@kernel(inline=True)
def _four(slopes: Floats, at: int, step: int) -> tuple[float, float, float, float]:
    first, second = item(slopes, at), item(slopes, at + step)
    return first, second, item(slopes, at + 2 * step), item(slopes, at + 3 * step)


@kernel(fuse=True)
def _spend(problem: RoundProblem, tableau: _Tableau) -> float:
    """Move until the budget is gone or buys nothing, and return what the last money earned."""
    slopes, held, basic, values, costly = tableau
    k, left = len(held), problem.budget
    for _ in range(30 * k):
        row, sign, cost, rate, largest = -1, 0.0, 0.0, problem.money_cost, np.inf
        for place in range(k):
            gain, spending, at_cap = slopes[place, k], slopes[place, k + 1], costly[held[place]]
            up, down = spending + 1, -spending - at_cap
            if held[place] >= k and not at_cap and up > _TINY and gain > rate * up * (1 - _TINY):
                # Of equal moves, help the node that lacks most: later income least likely will.
                unpaid = problem.unpaid[held[place] - k]
                if gain > rate * up * (1 + _TINY) or unpaid > largest:
                    row, sign, cost, rate, largest = place, 1.0, up, gain / up, unpaid
            if down > _TINY and -gain > rate * down * (1 + _TINY):
                row, sign, cost, rate, largest = place, -1.0, down, -gain / down, np.inf
        if row < 0:
            return problem.money_cost

        moving, column, step, rising = held[row], -1, np.inf, False
        is_aid = sign > 0 or costly[moving]
        if is_aid:
            step = problem.caps[moving - k]
        for place in range(k):
            slope, name = sign * slopes[row, place], basic[place]
            if slope > _TINY:
                top = problem.unpaid[name] if name < k else problem.caps[name - k] * costly[name]
                room = top - values[name]
            else:
                room = values[name] if slope < -_TINY and costly[name] else np.inf
            if room < step * abs(slope):
                column, step, rising = place, max(room, 0.0) / abs(slope), slope > 0

        is_last, step = step * cost >= left, min(step, left / cost)
        left -= step * cost
        values[moving] += sign * step
        for place in range(k):
            values[basic[place]] += sign * step * slopes[row, place]
        if is_last:
            return rate
        if column < 0:
            costly[moving], values[moving] = sign > 0, problem.caps[moving - k] * (sign > 0)
            continue
        # The spending in `slopes` counts basic variables only.
        stopped, costly[moving] = basic[column], is_aid
        slopes[row, k + 1] += is_aid
        _pivot(tableau, row, column, 0, k)
        slopes[row, k + 1] -= costly[stopped]
        costly[stopped] = costly[stopped] and rising
        if stopped >= k and not costly[stopped]:
            values[stopped] = 0.0  # not a rounding error away from it
    return np.nan


@kernel(fuse=True)
def _pivot(tableau: _Tableau, row: int, column: int, start: int, stop: int) -> None:
    """Exchange a held variable for a basic one, in the rows from `start` to `stop`."""
    slopes, held, basic = tableau.slopes, tableau.held, tableau.basic
    stride, inverse = slopes.shape[1], 1 / slopes[row, column]
    pivots, slopes[row, column] = (len(slopes) - 1) * stride, 1.0
    for j in range(0, stride, WIDTH):
        store(slopes, pivots + j, multiply(load(slopes, row * stride + j), splat(-inverse)))
    for top in range(start * stride, stop * stride, _ROWS * stride):
        factors = _four(slopes, top + column, stride)
        for j in range(0, stride, WIDTH):
            added = load(slopes, pivots + j)
            for i in range(_ROWS):
                at = top + i * stride + j
                store(slopes, at, multiply_add(splat(factors[i]), added, load(slopes, at)))
        for i in range(_ROWS):
            put(slopes, top + i * stride + column, -factors[i] * inverse)
    for j in range(0, stride, WIDTH):
        store(slopes, row * stride + j, multiply(load(slopes, pivots + j), splat(-1.0)))
    held[row], basic[column] = basic[column], held[row]


@kernel(reorder=True)
def _is_optimal(
    problem: RoundProblem, rises: Floats, money: Floats, prices: Floats, money_price: float
) -> bool:
    """Whether the money buys these rises, and the prices prove that nothing buys more."""
    spent = earned = gap = 0.0
    for i in range(len(money)):
        spare, margin = money[i] - rises[i], problem.weights[i] - prices[i]
        for j in range(len(money)):
            spare += problem.shares[j, i] * rises[j]
            margin += problem.shares[i, j] * prices[j]
        if not spare >= -_ACCEPTED:
            return False
        appeal = prices[i] - money_price
        gap += prices[i] * abs(spare)
        gap += max(margin * (problem.unpaid[i] - rises[i]), -margin * rises[i])
        gap += max(
            appeal * (min(problem.caps[i], problem.unpaid[i]) - money[i]), -appeal * money[i]
        )
        spent += money[i]
        earned += problem.weights[i] * rises[i]
    gap += (money_price - problem.money_cost) * abs(problem.budget - spent)
    return spent <= problem.budget + _ACCEPTED and gap <= _ACCEPTED * earned
