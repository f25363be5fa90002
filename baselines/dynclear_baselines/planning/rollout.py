"""A future's return under a plan, and its gradient by the adjoint of the clearing.

The corner where a node becomes solvent is rounded off, so that a gradient sees it coming. Paid
shares and prices are carried from one call to the next, and a few Gauss-Seidel sweeps keep them up
with a plan that changes little. So this is no exact clearing, and only ever steers a search.
"""

from typing import NamedTuple, Self

import numpy as np

from dynclear_baselines.planning.futures import Future, PlannedRules, padded
from dynclear_gym.compiled import Floats, kernel
from dynclear_gym.kernels.simd import (
    WIDTH,
    add,
    aligned_zeros,
    load,
    multiply,
    multiply_add,
    splat,
    store,
    total,
)


class Scratch(NamedTuple):
    """What `forward` leaves for `backward`. All futures share it.

    Attributes:
        debts: (T + 1, pairs): each round's debts, then the return's slope in each debt.
        owed, inflow: (T, padded n), as are the rest.
        slopes: of each paid share, in the node's inflow.
        share_prices, owed_prices: the return's slopes in a paid share, and in what is owed.
    """

    debts: Floats
    owed: Floats
    inflow: Floats
    slopes: Floats
    share_prices: Floats
    owed_prices: Floats

    @classmethod
    def fitting(cls, futures: list[Future]) -> Self:
        (rounds, n), pairs = futures[0].assets.shape, max(f.starts[-1] for f in futures)
        return cls(aligned_zeros(rounds + 1, pairs), *aligned_zeros(5, rounds, padded(n)))


class Course(NamedTuple):
    """A plan for one future, and what follows from it.

    Attributes:
        plan, paid: (T, n), the money and the paid shares.
        prices: (T + 1, padded n), the return's slope in each round's cash. The last row is 0.
    """

    plan: Floats
    paid: Floats
    prices: Floats


@kernel(inline=True)
def _pay(future: Future, debts: Floats, i: int, share: float, inflow: Floats) -> None:
    """Add a share of node i's debts to its creditors' inflow."""
    start, end = future.starts[i], future.starts[i + 1]
    if len(future.creditors):
        for pair in range(np.uint64(start), np.uint64(end)):
            inflow[future.creditors[pair]] += share * debts[pair]
    else:
        for j in range(0, end - start, WIDTH):
            store(inflow, j, multiply_add(splat(share), load(debts, start + j), load(inflow, j)))


@kernel(inline=True)
def _priced(future: Future, debts: Floats, i: int, prices: Floats) -> float:
    """Node i's debts, each at its creditor's price."""
    start, end = future.starts[i], future.starts[i + 1]
    if len(future.creditors):
        result = 0.0
        for pair in range(np.uint64(start), np.uint64(end)):
            result += debts[pair] * prices[future.creditors[pair]]
        return result
    lanes = splat(0.0)
    for j in range(0, end - start, WIDTH):
        lanes = multiply_add(load(debts, start + j), load(prices, j), lanes)
    return total(lanes)


@kernel(reorder=True)
def forward(
    future: Future,
    course: Course,
    scratch: Scratch,
    terms: PlannedRules,
    softness: Floats,
    sweeps: int,
) -> None:
    """Bring the paid shares up to date with the plan, and fill `scratch`."""
    (rounds, n), paid, owed = future.assets.shape, course.paid, scratch.owed
    for t in range(rounds):
        debts, new, inflow = scratch.debts[t], future.new_debts[t], scratch.inflow[t]
        before = scratch.debts[t - 1] if t else new
        for i in range(n):
            inflow[i] = future.assets[t, i] + course.plan[t, i]
        for i in range(n if t and terms.keep_cash else 0):
            inflow[i] += max(scratch.inflow[t - 1, i] - paid[t - 1, i] * owed[t - 1, i], 0.0)
        for i in range(n):
            left = 1 - paid[t - 1, i] if t else 0.0
            owed[t, i] = future.new_owed[t, i] + left * owed[t - 1, i]
            start, end = future.starts[i], future.starts[i + 1]
            if len(future.creditors):
                for pair in range(np.uint64(start), np.uint64(end)):
                    debts[pair] = new[pair] + left * before[pair]
            else:
                for at in range(start, end, WIDTH):
                    store(debts, at, multiply_add(splat(left), load(before, at), load(new, at)))
            _pay(future, debts, i, paid[t, i], inflow)
        soft = softness[t]
        for _ in range(sweeps):
            for i in range(n):
                inverse = 1 / (owed[t, i] + 1e-12)
                cover = inflow[i] * inverse
                bend = min(max(cover - 1 + soft, 0.0), 2 * soft)
                share = min(cover, 1 + soft) - bend * bend * (0.25 / soft)
                scratch.slopes[t, i] = (1 - bend * (0.5 / soft)) * inverse
                if share != paid[t, i]:
                    _pay(future, debts, i, share - paid[t, i], inflow)
                    paid[t, i] = share


@kernel(reorder=True)
def backward(
    future: Future, course: Course, scratch: Scratch, terms: PlannedRules, sweeps: int
) -> None:
    """Bring the prices up to date after `forward`."""
    (rounds, n), paid = future.assets.shape, course.paid
    debt_prices, owed_prices = scratch.debts[rounds], scratch.owed_prices[0]
    for pair in range(future.starts[n]):
        debt_prices[pair] = 0.0
    for i in range(n):
        owed_prices[i] = 0.0
    for t in range(rounds - 1, -1, -1):
        debts, price = scratch.debts[t], course.prices[t]
        kept = course.prices[t + 1 if terms.keep_cash else rounds]  # the price of a surplus
        for i in range(n):
            start, end, carried = future.starts[i], future.starts[i + 1], 0.0
            if len(future.creditors):
                for pair in range(np.uint64(start), np.uint64(end)):
                    carried += debts[pair] * debt_prices[pair]
            else:
                lanes = splat(0.0)
                for at in range(start, end, WIDTH):
                    lanes = add(lanes, multiply(load(debts, at), load(debt_prices, at)))
                carried = total(lanes)
            owed, shift = scratch.owed[t, i], terms.log_shift
            weight = 1 / (owed * paid[t, i] + shift) if shift else terms.weights[t, i]
            gain = weight - owed_prices[i] - kept[i]
            scratch.share_prices[t, i] = gain * owed - carried
            owed_prices[i] += gain * paid[t, i]
        for _ in range(sweeps):
            for i in range(n - 1, -1, -1):
                passed_on = scratch.share_prices[t, i] + _priced(future, debts, i, price)
                price[i] = kept[i] + scratch.slopes[t, i] * passed_on
        for i in range(n if t else 0):
            owed_prices[i] -= (
                (price[i] - kept[i]) * scratch.inflow[t, i] / (scratch.owed[t, i] + 1e-12)
            )
            start, end, share = future.starts[i], future.starts[i + 1], paid[t, i]
            if len(future.creditors):
                for pair in range(np.uint64(start), np.uint64(end)):
                    paying = price[future.creditors[pair]]
                    debt_prices[pair] += share * (paying - debt_prices[pair])
            else:
                for j in range(0, end - start, WIDTH):
                    rest = multiply(splat(1 - share), load(debt_prices, start + j))
                    store(debt_prices, start + j, multiply_add(splat(share), load(price, j), rest))
