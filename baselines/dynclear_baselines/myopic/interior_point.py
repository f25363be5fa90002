"""Mehrotra's interior-point method for a `FairProgram`.

The pairs' columns are eliminated from each Newton system by hand, which leaves a graph Laplacian
on the nodes. So a step factors a matrix of at most 2n rows, however many pairs there are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynclear_baselines.myopic.fair_program import FairProgram
from dynclear_baselines.myopic.fair_rows import (
    Inequalities,
    apply,
    differences,
    gather,
    parts,
    transposed,
)
from dynclear_baselines.solvers.cholesky import (
    SMALL,
    add_to,
    dot,
    factorise_large,
    factorise_small,
    solve,
)
from dynclear_gym.compiled import Floats, kernel
from dynclear_gym.kernels.simd import WIDTH, aligned_zeros

_GAP, _INFEASIBILITY = 1e-8, 1e-10
_MAX_STEPS = 80
_FIRST_PRICE = 3.0


class _Point(NamedTuple):
    """The variables, and each inequality's slack and price. A move has the same parts."""

    x: Floats
    slacks: Floats
    prices: Floats


class _Newton(NamedTuple):
    """The system `transposed(weights * apply(move)) = right` at a point.

    Without the excesses its matrix is `matrix + rows.T @ rows`, held as the upper triangle, and
    padded to whole vectors.

    Attributes:
        unmet, margins: the errors of the slacks and of the prices.
        shape: each inequality's part of the gap on the central path.
        pull: the move of the prices that is aimed at.
        inverse, follows, spread: by pair, how its excess answers to its own right side, to the
            pair's difference, and to the Gini row.
    """

    rows: Floats
    matrix: Floats
    margins: Floats
    unmet: Floats
    weights: Floats
    shape: Floats
    pull: Floats
    inverse: Floats
    follows: Floats
    spread: Floats
    by_pair: Floats


def solve_interior(fair: FairProgram) -> tuple[Floats, float] | None:
    """The rises and the money, and a proved bound on the optimum. None if they stay apart."""
    problem, size = Inequalities.of(fair), len(fair.gains)
    columns, count = len(problem.gains), len(problem.limits)
    point, move = (_Point(np.empty(columns), *np.empty((2, count))) for _ in range(2))
    vectors = (np.empty(columns), *np.empty((4, count)), *np.empty((4, columns - size)))
    padded = -(-size // WIDTH) * WIDTH
    newton = _Newton(aligned_zeros(len(fair.rows), padded), aligned_zeros(padded, padded), *vectors)
    _start(problem, point, newton.shape, fair.money.start)

    best, iterate = np.empty(size), _iterate_small if padded <= SMALL else _iterate_large
    bound = iterate(problem, point, newton, move, best)
    return None if np.isnan(bound) else (best, bound)


def _iteration(factorise: Callable[[Floats, Floats], None]) -> Callable[..., float]:
    """The method's loop. It sets `best` and returns its bound, or NaN if it has found none."""

    def iterate(
        problem: Inequalities, point: _Point, newton: _Newton, move: _Point, best: Floats
    ) -> float:
        best_bound, best_gap = np.nan, 100 * _GAP  # rounding can stall the last steps
        for _ in range(_MAX_STEPS):
            total, gap, bound = _linearise(problem, point, newton)
            if gap < best_gap:
                best_bound, best_gap = bound, gap
                for i in range(len(best)):
                    best[i] = point.x[i]
            if best_gap < _GAP or not total > 1e-13:
                break
            factorise(newton.matrix, newton.rows)
            _step(problem, point, newton, move)
        return best_bound

    return iterate


_iterate_small, _iterate_large = kernel()(_iteration(factorise_small)), _iteration(factorise_large)


def _start(problem: Inequalities, point: _Point, shape: Floats, rises: int) -> None:
    (x, slacks, prices), rows, m = point, len(problem.rows), len(problem.first)
    x[:] = problem.upper / 2
    x[rises:] = np.minimum(x[rises:], 1)
    apply(problem, x, slacks)
    slacks[:] = np.maximum(problem.limits - slacks, 1)
    prices[:] = 1 / slacks
    prices[rows : rows + m] = prices[len(prices) - m :] = np.maximum(problem.excess_costs, 1e-3) / 2
    shape[:] = slacks * prices / dot(slacks, prices)  # the path weighs each pair as Gini does
    prices[:rows] = _FIRST_PRICE


@kernel(reorder=True)
def _linearise(problem: Inequalities, point: _Point, newton: _Newton) -> tuple[float, float, float]:
    """Fill `newton`. Return `slacks @ prices`, the proved gap (or infinity) and its bound."""
    (x, slacks, prices), unmet, margins = point, newton.unmet, newton.margins
    apply(problem, x, unmet)
    transposed(problem, prices, margins)
    for i in range(len(unmet)):
        unmet[i] = problem.limits[i] - unmet[i] - slacks[i]
        newton.weights[i] = prices[i] / slacks[i]
    bound = dot(problem.limits, prices)
    for i in range(len(x)):
        margins[i] = problem.gains[i] - margins[i]
        bound += problem.upper[i] * max(margins[i], 0.0)
    _eliminate_pairs(problem, newton)

    total, value = dot(slacks, prices), dot(problem.gains, x)
    if not total < 100 * _GAP * abs(value) + _GAP:
        return total, np.inf, bound
    error = largest = 0.0
    for i in range(len(unmet)):
        error = max(error, abs(unmet[i]))
    for i in range(len(x)):
        largest = max(largest, x[i])
    gap = (bound - value) / (1 + abs(bound))
    return total, gap if error < _INFEASIBILITY * largest else np.inf, bound


@kernel(reorder=True)
def _eliminate_pairs(problem: Inequalities, newton: _Newton) -> None:
    rows, matrix, costs, is_open = newton.rows, newton.matrix, problem.excess_costs, problem.open
    (gini, size), (tied, upper, lower) = problem.rows.shape, parts(problem, newton.weights)
    gini, floors = gini - 1, lower[size:]
    for pair in range(len(costs)):
        inverse = newton.inverse[pair] = 1 / (tied[pair] + floors[pair])
        newton.follows[pair] = tied[pair] * inverse
    for pair in range(len(costs)):
        newton.by_pair[pair] = costs[pair] * newton.follows[pair]
    for pair in range(len(costs)):
        newton.spread[pair] = costs[pair] * newton.inverse[pair]
    root = 1 / np.sqrt(1 / newton.weights[gini] + dot(costs, newton.spread))
    for pair in range(len(costs)):
        newton.spread[pair] *= root
    for row in range(gini + 1):
        factor = np.sqrt(newton.weights[row]) if row < gini else 1.0
        for i in range(size):
            rows[row, i] = factor * problem.rows[row, i]
    gather(problem, newton.by_pair, rows[gini])
    for i in range(size):
        rows[gini, i] *= root
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = 0.0
        matrix[i, i] = upper[i] + lower[i] if i < size else 1.0
    for pair in range(len(costs)):
        i, j, tie = problem.first[pair], problem.second[pair], newton.follows[pair] * floors[pair]
        matrix[i, i] += tie * is_open[i]
        matrix[j, j] += tie * is_open[j]
        matrix[i, j] = -tie * is_open[i] * is_open[j]


@kernel(reorder=True)
def _solve(problem: Inequalities, newton: _Newton, right: Floats) -> None:
    """Replace a right side by its move. `newton.matrix` must have been factorised."""
    by_pair, gini_row = newton.by_pair, newton.rows[len(newton.rows) - 1]
    head, tail = right[: len(problem.open)], right[len(problem.open) :]
    pushed = dot(newton.spread, tail)
    for pair in range(len(tail)):
        by_pair[pair] = newton.follows[pair] * tail[pair]
    gather(problem, by_pair, head)
    add_to(head, -pushed, gini_row)
    solve(newton.matrix, head)
    differences(problem, head, by_pair)
    for pair in range(len(tail)):
        tail[pair] = tail[pair] * newton.inverse[pair] + newton.follows[pair] * by_pair[pair]
    add_to(tail, -dot(head, gini_row) - pushed, newton.spread)


@kernel()
def _reach(values: Floats, move: Floats) -> float:
    """How far along `move` the values stay safely positive, up to 1."""
    reach = 1 / 0.995
    for i in range(len(values)):
        if values[i] + reach * move[i] < 0:
            reach = -values[i] / move[i]
    return 0.995 * reach


@kernel(reorder=True)
def _step(problem: Inequalities, point: _Point, newton: _Newton, move: _Point) -> None:
    """Predict a move to a gap of 0, correct it towards the central path, and make it."""
    (x, slacks, prices), unmet, weights, pull = point, newton.unmet, newton.weights, newton.pull
    for i in range(len(pull)):
        pull[i] = -prices[i]
    primal = dual = 0.0
    for correcting in range(2):
        if correcting:
            total, reached = dot(slacks, prices), 0.0
            for i in range(len(pull)):
                slack = slacks[i] + primal * move.slacks[i]
                reached += slack * (prices[i] + dual * move.prices[i])
            target = (reached / total) ** 3 * total
            for i in range(len(pull)):
                pull[i] += (target * newton.shape[i] - move.slacks[i] * move.prices[i]) / slacks[i]
        for i in range(len(pull)):
            move.prices[i] = weights[i] * unmet[i] - pull[i]
        transposed(problem, move.prices, move.x)
        add_to(move.x, 1.0, newton.margins)
        _solve(problem, newton, move.x)
        apply(problem, move.x, move.slacks)
        for i in range(len(pull)):
            move.slacks[i] = unmet[i] - move.slacks[i]
            move.prices[i] = pull[i] - weights[i] * move.slacks[i]
        primal, dual = _reach(slacks, move.slacks), _reach(prices, move.prices)
    add_to(x, primal, move.x)
    add_to(slacks, primal, move.slacks)
    add_to(prices, dual, move.prices)
