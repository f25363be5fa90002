"""The commonest round in one call of a kernel: small, dense, linear and without a Gini limit.

It does what `RoundProblem.of` and `solve_parametric` do. At 50 nodes their NumPy calls would take
as long as all the arithmetic.
"""

from typing import NamedTuple

import numpy as np

from dynclear_baselines.myopic.parametric import Storage, solve_into
from dynclear_baselines.myopic.round_problem import DENSE_DEFAULTERS, RoundProblem, normalise
from dynclear_baselines.policy import is_gini_limited, spendable
from dynclear_gym.compiled import Floats, Integers, kernel
from dynclear_gym.kernels.dense_clearing import Network, clear, workspace
from dynclear_gym.model import State
from dynclear_gym.model.arrays import is_sparse


class _Round(NamedTuple):
    """What the kernel reads of a state, over all nodes. It may overwrite `caps` and `weights`."""

    debts: Floats
    external_debts: Floats
    owed: Floats
    assets: Floats
    caps: Floats
    weights: Floats
    budget: float


class _Room(NamedTuple):
    """Storage for the clearing, for the `RoundProblem`, and for its tableau."""

    clearing: Floats
    matrix: Floats
    vectors: Floats
    nodes: Integers
    tableau: Storage


def is_small(state: State) -> bool:
    """Whether `solve_small` takes this round."""
    is_plain = state.rules.objective.kind != "log" and not is_gini_limited(state)
    is_dense = state.n_nodes <= DENSE_DEFAULTERS and not is_sparse(state.debts)
    return is_plain and is_dense and state.round < state.horizon


def solve_small(state: State) -> Floats | None:
    """The optimal money for every node, or None if it fails its check."""
    n, (budget, caps), given = state.n_nodes, spendable(state), state.rules.objective.weights
    weights, money = np.ones(n) if given is None else given[state.round].copy(), np.zeros(n)
    amounts = (state.debts, state.external_debts, state.owed, state.assets, caps, weights)
    arrays = (workspace(n), np.empty(n * n), np.empty((7, n)), np.empty(n, np.int64))
    room = _Room(*arrays, Storage.fitting(n))
    return money if _solve(_Round(*amounts, float(budget)), room, money) else None


@kernel(reorder=True)
def _solve(given: _Round, room: _Room, money: Floats) -> bool:
    n, rows, nodes, caps, weights = len(money), room.vectors, room.nodes, given.caps, given.weights
    external, owed, assets, paid = rows[0], rows[1], rows[2], rows[3]
    for i in range(n):
        external[i], owed[i], assets[i] = given.external_debts[i], given.owed[i], given.assets[i]
        for j in range(n):
            room.matrix[np.uint64(i * n + j)] = given.debts[i, j]
    clear(Network(room.matrix, external, owed, assets, 1.0, 1.0), assets, room.clearing, paid)

    k = 0
    for i in range(n):
        nodes[k] = i
        k += paid[i] < 1
    shares, unpaid, passed_on = room.matrix[: k * k].reshape(k, k), rows[4][:k], rows[5][:k]
    for row in range(k):
        i = nodes[row]
        inverse, total = 1 / owed[i], 0.0
        for column in range(k):
            share = shares[row, column] = given.debts[i, np.uint64(nodes[column])] * inverse
            total += share
        unpaid[row], passed_on[row] = owed[i] * (1 - paid[i]), total
        caps[row], weights[row] = caps[i], weights[i]
    caps, weights, aid = caps[:k], weights[:k], rows[6][:k]
    scale, cost = normalise(unpaid, weights, caps, passed_on, given.budget)
    if not scale > 0:
        return True

    budget = given.budget / scale
    problem = RoundProblem(nodes[:k], shares, unpaid, weights, caps, budget, scale, cost)
    is_optimal = solve_into(problem, room.tableau, aid)
    for row in range(k):
        money[nodes[row]] = aid[row] * scale
    return is_optimal
