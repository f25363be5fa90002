"""A future's return under a plan, and its gradient by the adjoint of the clearing.

The corner where a node becomes solvent is rounded off, so that a gradient sees it coming. Paid
shares and prices are carried from one call to the next, and a few Gauss-Seidel sweeps keep them up
with a plan that changes little. So this is no exact clearing, and only ever steers a search.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_baselines.planning.futures import Future, padded
from dynclear_gym.kernels.jit import kernel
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
from dynclear_gym.model.arrays import Floats

OWED, COVER, SLOPE, INFLOW, WORTH, OWED_PRICE = range(6)
"""The rows of `Scratch.nodes`: what a node owes, the share of it that its inflow covers, its paid
share's slope in that inflow, the inflow, and the return's slopes in its paid share and its debt."""


class Scratch(NamedTuple):
    """Storage that all futures share.

    Attributes:
        debts: (T + 1, pairs): each round's debts, then the return's slope in each debt.
        nodes: (T, 6, padded n).
    """

    debts: Floats
    nodes: Floats

    @classmethod
    def fitting(cls, futures: list[Future]) -> Scratch:
        (rounds, n), pairs = futures[0].assets.shape, max(f.starts[-1] for f in futures)
        return cls(aligned_zeros(rounds + 1, pairs), aligned_zeros(rounds, 6, padded(n)))


@kernel(inline=True)
def _pay(future: Future, debts: Floats, i: int, share: float, inflow: Floats) -> None:
    """Add a share of node i's debts to its creditors' inflow."""
    start, end = future.starts[i], future.starts[i + 1]
    if len(future.creditors):
        for pair in range(np.uint64(start), np.uint64(end)):
            inflow[np.uint64(future.creditors[pair])] += share * debts[pair]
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
            result += debts[pair] * prices[np.uint64(future.creditors[pair])]
        return result
    lanes = splat(0.0)
    for j in range(0, end - start, WIDTH):
        lanes = multiply_add(load(debts, start + j), load(prices, j), lanes)
    return total(lanes)


@kernel(reorder=True)
def forward(
    future: Future, plan: Floats, paid: Floats, scratch: Scratch, softness: Floats, sweeps: int
) -> None:
    """Bring the (T, n) `paid` shares up to date with the plan, and fill `scratch`."""
    rounds, n = future.assets.shape
    for t in range(rounds):
        debts, new, nodes = scratch.debts[t], future.new_debts[t], scratch.nodes[t]
        before, inflow = scratch.debts[t - 1] if t else new, nodes[INFLOW]
        for i in range(n):
            inflow[i] = future.assets[t, i] + plan[t, i]
        for i in range(n):
            left = 1 - paid[t - 1, i] if t else 0.0
            nodes[OWED, i] = future.new_owed[t, i] + left * scratch.nodes[t - 1, OWED, i]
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
                inverse = 1 / (nodes[OWED, i] + 1e-12)
                cover = inflow[i] * inverse
                bend = min(max(cover - 1 + soft, 0.0), 2 * soft)
                share = min(cover, 1 + soft) - bend * bend * (0.25 / soft)
                nodes[COVER, i], nodes[SLOPE, i] = cover, (1 - bend * (0.5 / soft)) * inverse
                if share != paid[t, i]:
                    _pay(future, debts, i, share - paid[t, i], inflow)
                    paid[t, i] = share


@kernel(reorder=True)
def backward(
    future: Future,
    paid: Floats,
    prices: Floats,
    scratch: Scratch,
    weights: Floats,
    log_shift: float,
    sweeps: int,
) -> None:
    """Bring `prices`, the return's gradient by each round's cash, up to date after `forward`.

    A payment earns its weight or, if `log_shift` is above 0, the log of its sum with that.
    """
    rounds, n = future.assets.shape
    debt_prices, owed_prices = scratch.debts[rounds], scratch.nodes[0, OWED_PRICE]
    for pair in range(future.starts[n]):
        debt_prices[pair] = 0.0
    for i in range(n):
        owed_prices[i] = 0.0
    for t in range(rounds - 1, -1, -1):
        debts, nodes, price = scratch.debts[t], scratch.nodes[t], prices[t]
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
            owed = nodes[OWED, i]
            weight = 1 / (owed * paid[t, i] + log_shift) if log_shift else weights[t, i]
            nodes[WORTH, i] = (weight - owed_prices[i]) * owed - carried
            owed_prices[i] += (weight - owed_prices[i]) * paid[t, i]
        for _ in range(sweeps):
            for i in range(n - 1, -1, -1):
                slope = nodes[SLOPE, i]
                price[i] = slope * (nodes[WORTH, i] + _priced(future, debts, i, price))
        for i in range(n if t else 0):
            owed_prices[i] -= price[i] * nodes[COVER, i]
            start, end, share = future.starts[i], future.starts[i + 1], paid[t, i]
            if len(future.creditors):
                for pair in range(np.uint64(start), np.uint64(end)):
                    paying = price[np.uint64(future.creditors[pair])]
                    debt_prices[pair] += share * (paying - debt_prices[pair])
            else:
                for j in range(0, end - start, WIDTH):
                    kept = multiply(splat(1 - share), load(debt_prices, start + j))
                    store(debt_prices, start + j, multiply_add(splat(share), load(price, j), kept))
