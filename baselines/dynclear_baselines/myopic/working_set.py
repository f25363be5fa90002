"""The exact optimum of a larger round, from a rough one.

Near the optimum most defaulters have a clear role: they pay in full, with help or without, or they
pass on what they get, with their cap or with nothing. Those are eliminated by one linear solve, and
the simplex method decides the doubtful rest. A node whose role then proves wrong joins the
doubtful. When none does, the optimality conditions of the whole program hold.
"""

import numpy as np
from scipy import linalg

from dynclear_baselines.myopic.round_problem import RoundProblem
from dynclear_baselines.solvers.program import Program
from dynclear_baselines.solvers.simplex import solve_dense
from dynclear_gym.compiled import Floats

_SLACK = 1e-9
_FIRST_SHARE, _ADDED_SHARE = 0.2, 0.03
_MAX_ROUNDS = 8


def polish(problem: RoundProblem, values: Floats, prices: Floats) -> Floats | None:
    """The optimal money, from rough values and prices of `problem.program()`; None if too rough."""
    shares, unpaid, caps, n = problem.shares, problem.unpaid, problem.caps, len(problem.nodes)
    rises, prices = values[:n], prices[:n]
    money_price = _affordable_price(problem, rises, prices)
    doubtful, roles = np.zeros(n, bool), None
    for _ in range(_MAX_ROUNDS):
        lacking = unpaid - rises @ shares
        appeal = (problem.weights + shares @ prices) / money_price - 1
        # How far each node is inside each role: solvent, topped up, at its cap, given nothing.
        need, room = lacking / unpaid.mean(), (caps - lacking) / unpaid.mean()
        depths = np.array(
            [
                -need,
                np.minimum(np.minimum(need, room), appeal),
                np.minimum(-room, np.where(caps > 0, appeal, np.inf)),
                np.minimum(need, -appeal),
            ]
        )
        depth = depths.max(axis=0) if roles is None else np.choose(roles, depths)
        wrong = np.count_nonzero((depth < -_SLACK) & ~doubtful)
        if roles is not None and not wrong:
            break
        added = int(n * _FIRST_SHARE) if roles is None else wrong + int(n * _ADDED_SHARE)
        doubtful[np.argsort(np.where(doubtful, np.inf, depth), kind="stable")[:added]] = True
        roles = depths.argmax(axis=0)
        solved = _solve_doubtful(problem, np.where(doubtful, -1, roles))
        if solved is None:
            return None
        rises, prices, money_price = solved
    else:
        return None
    return np.clip(rises - rises @ shares, 0, caps)


def _affordable_price(problem: RoundProblem, rises: Floats, prices: Floats) -> float:
    """The least price of money at which the budget tops up all who are worth more than it."""
    worth = problem.weights + problem.shares @ prices
    order = np.argsort(-worth, kind="stable")
    needs = np.clip(problem.unpaid - rises @ problem.shares, 0, problem.caps)[order]
    unfunded = worth[order[np.cumsum(needs) > problem.budget]]
    return unfunded.max(initial=problem.money_cost) * (1 + 1e-12)


def _solve_doubtful(problem: RoundProblem, roles: Floats) -> tuple[Floats, Floats, float] | None:
    """Rises, prices and the price of money at the optimum in which the given roles hold."""
    shares, unpaid, caps, cost = problem.shares, problem.unpaid, problem.caps, problem.money_cost
    free, passing, topped = np.flatnonzero(roles < 0), np.flatnonzero(roles >= 2), roles == 1
    k, rises, given = len(free), unpaid * ((roles == 0) | topped), caps * (roles == 2)

    # The passing nodes' rises are linear in the free nodes': `rises[passing] + reach @ free ones`.
    into = shares[:, passing]
    system = -into[passing].toarray(order="C").T
    system[np.diag_indices(len(passing))] = 1
    factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
    reach = linalg.lu_solve(factors, into[free].toarray().T, check_finite=False)
    rises[passing] = linalg.lu_solve(factors, rises @ into + given[passing], check_finite=False)

    inflow, relief, among = rises @ shares, shares @ topped, shares[:, free]
    worth = problem.weights + cost * relief
    matrix = np.zeros((k + 1, 2 * k))
    matrix[:k, :k] = np.eye(k) - among[free].toarray().T - among[passing].toarray().T @ reach
    matrix[:k, k:] = -np.eye(k)
    matrix[k] = np.concatenate([-relief[free] - relief[passing] @ reach, np.ones(k)])
    left = problem.budget - given.sum() - (unpaid - inflow)[topped].sum()
    solved = solve_dense(
        Program(
            np.concatenate([worth[free] + worth[passing] @ reach, np.full(k, -cost)]),
            matrix,
            np.append(inflow[free], left),
            np.concatenate([unpaid[free], np.minimum(caps, 2 * unpaid)[free]]),
        )
    )
    if solved is None:
        return None
    values, row_prices = solved
    rises[free] = values[:k]
    rises[passing] += reach @ values[:k]
    money_price = row_prices[k] + cost
    prices = money_price * topped
    prices[free] = row_prices[:k]
    onward = (problem.weights + shares @ prices)[passing]
    prices[passing] = linalg.lu_solve(factors, onward, trans=1, check_finite=False)
    return rises, prices, money_price
