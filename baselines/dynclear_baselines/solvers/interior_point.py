"""Mehrotra's interior-point method for a `FairProgram`.

The pairs' columns are eliminated from each Newton system by hand, which leaves a graph Laplacian
on the nodes. So a step factors a matrix of at most 2n rows, however many pairs there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from dynclear_baselines.solvers.fair_program import FairProgram
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.model.arrays import Floats

_GAP, _INFEASIBILITY = 1e-8, 1e-10
_MAX_STEPS = 80
_FIRST_PRICE = 3.0


@kernel()
def _subtract(first: Any, second: Any, by_node: Floats, by_pair: Floats) -> None:
    for pair in range(len(first)):
        by_pair[pair] = by_node[first[pair]] - by_node[second[pair]]


@kernel()
def _gather(first: Any, second: Any, by_pair: Floats, by_node: Floats) -> None:
    for pair in range(len(first)):
        by_node[first[pair]] += by_pair[pair]
        by_node[second[pair]] -= by_pair[pair]


@kernel()
def _add_laplacian(first: Any, second: Any, ties: Floats, open: Floats, matrix: Floats) -> None:
    for pair in range(len(first)):
        i, j = first[pair], second[pair]
        matrix[i, i] += ties[pair] * open[i]
        matrix[j, j] += ties[pair] * open[j]
        matrix[i, j] -= ties[pair] * open[i] * open[j]


@kernel()
def _reach(values: Floats, move: Floats) -> float:
    """How far along `move` the values stay safely positive, up to 1."""
    reach = 1 / 0.995
    for i in range(len(values)):
        if values[i] + reach * move[i] < 0:
            reach = -values[i] / move[i]
    return 0.995 * reach


class _Constraints:
    """All inequalities as `apply(x) <= limits`: rows, pairs, upper bounds, then lower bounds."""

    def __init__(self, fair: FairProgram) -> None:
        self.fair, self.size, m = fair, len(fair.gains), len(fair.first)
        self.first = (fair.first + fair.money.start).astype(np.uint32)
        self.second = (fair.second + fair.money.start).astype(np.uint32)
        self.open = np.concatenate([np.ones(fair.money.start), fair.open])
        self.gini = len(fair.rows) - 1
        self.pairs = slice(self.gini + 1, self.gini + 1 + m)
        self.upper = slice(self.pairs.stop, self.pairs.stop + self.size)
        self.lower = slice(self.upper.stop, None)
        self.limits = np.concatenate(
            [fair.limits, np.zeros(m), fair.upper, np.zeros(self.size + m)]
        )

    def differences(self, head: Floats) -> Floats:
        result = np.empty(len(self.first))
        _subtract(self.first, self.second, head * self.open, result)
        return result

    def gather(self, by_pair: Floats) -> Floats:
        """The transpose of `differences`."""
        result = np.zeros(self.size)
        _gather(self.first, self.second, by_pair, result)
        return result * self.open

    def apply(self, x: Floats) -> Floats:
        head, excess = x[: self.size], x[self.size :]
        rows = self.fair.rows @ head
        rows[-1] += self.fair.excess_costs @ excess
        return np.concatenate([rows, self.differences(head) - excess, head, -x])

    def transposed(self, y: Floats) -> Floats:
        head = y[: self.gini + 1] @ self.fair.rows + self.gather(y[self.pairs]) + y[self.upper]
        excess = y[self.gini] * self.fair.excess_costs - y[self.pairs]
        return np.concatenate([head, excess]) - y[self.lower]

    def normal_solver(self, weights: Floats) -> Callable[[Floats], Floats]:
        """The inverse of `x -> transposed(weights * apply(x))`."""
        size, costs, lower = self.size, self.fair.excess_costs, weights[self.lower]
        inverse = 1 / (weights[self.pairs] + lower[size:])
        follows, spread = weights[self.pairs] * inverse, costs * inverse
        gini_row = self.fair.rows[-1] + self.gather(costs * follows)
        gini_weight = 1 / (1 / weights[self.gini] + costs @ spread)
        rows = self.fair.rows * np.sqrt(weights[: self.gini + 1, None])
        rows[-1] = gini_row * np.sqrt(gini_weight)
        matrix = blas.dsyrk(1.0, rows.T, lower=True)
        _add_laplacian(self.first, self.second, follows * lower[size:], self.open, matrix.T)
        diagonal = matrix.ravel("F")[:: size + 1]
        diagonal += weights[self.upper] + lower[:size]
        factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
        if failed:
            diagonal *= 1 + 1e-13
            factor, _ = lapack.dpotrf(matrix, lower=True, clean=False)

        def solve(right: Floats) -> Floats:
            tail = right[size:]
            pushed = spread @ tail
            reduced = right[:size] + self.gather(follows * tail) - gini_row * (gini_weight * pushed)
            head = lapack.dpotrs(factor, reduced, lower=True)[0]
            price = gini_weight * (gini_row @ head + pushed)
            excess = tail * inverse + follows * self.differences(head) - spread * price
            return np.concatenate([head, excess])

        return solve


def solve_interior(fair: FairProgram) -> tuple[Floats, float] | None:
    """The rises and the money, and a proved bound on the optimum. None if they stay apart."""
    rules = _Constraints(fair)
    size, m = rules.size, len(fair.first)
    gains = np.pad(fair.gains, (0, m))
    upper = np.concatenate([fair.upper, fair.upper[rules.first]])
    x = np.minimum(upper / 2, 1)
    x[: fair.money.start] = fair.upper[: fair.money.start] / 2
    slacks = np.maximum(rules.limits - rules.apply(x), 1)
    prices = 1 / slacks
    prices[rules.pairs] = prices[len(prices) - m :] = np.maximum(fair.excess_costs, 1e-3) / 2
    shape = slacks * prices / (slacks @ prices)  # the central path weighs each pair as Gini does
    prices[: rules.gini + 1] = _FIRST_PRICE

    best, best_gap = None, 100 * _GAP  # rounding can stall the last steps
    for _ in range(_MAX_STEPS):
        unmet, margins = rules.limits - rules.apply(x) - slacks, gains - rules.transposed(prices)
        products, value = slacks * prices, gains @ x
        total = products.sum()
        if (
            total < 100 * _GAP * abs(value) + _GAP
            and np.abs(unmet).max() < _INFEASIBILITY * x.max()
        ):
            bound = rules.limits @ prices + upper @ np.maximum(margins, 0)
            if (gap := (bound - value) / (1 + abs(bound))) < best_gap:
                best, best_gap = (x[:size].copy(), float(bound)), gap
        if best_gap < _GAP or not total > 1e-13:
            break
        weights = prices / slacks
        solve, pull = rules.normal_solver(weights), -prices
        for correcting in (False, True):
            move = solve(margins + rules.transposed(weights * unmet - pull))
            slack_move = unmet - rules.apply(move)
            price_move = pull - weights * slack_move
            primal, dual = _reach(slacks, slack_move), _reach(prices, price_move)
            if not correcting:
                reached = (slacks + primal * slack_move) @ (prices + dual * price_move)
                target = (reached / total) ** 3 * total * shape
                pull = (target - slack_move * price_move) / slacks - prices
        x += primal * move
        slacks += primal * slack_move
        prices += dual * price_move
    return best
