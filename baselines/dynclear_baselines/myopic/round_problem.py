"""One round's problem, reduced to what help can change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_baselines.policy import spendable
from dynclear_baselines.solvers.program import Program
from dynclear_gym.compiled import Floats, Integers, kernel
from dynclear_gym.model import State, paid_shares
from dynclear_gym.model.arrays import Matrix, as_dense, as_sparse, is_sparse

DENSE_DEFAULTERS = 256


class RoundProblem(NamedTuple):
    """Choose money, and by how much each defaulter's payment rises above what it pays unaided.

    Default costs are ignored.

    The network is cleared without help first. A node that pays in full then will do so with any
    help, so it leaves the problem. A defaulter has no cash to spare, so assets leave it too.

    Attributes:
        nodes: the defaulters. All other arrays run over them.
        shares: dense if there are few defaulters, however the state holds its debts.
        unpaid: the most that each payment can rise.
        weights: what each payment earns, at most 1.
        scale: the money that 1 stands for, chosen so that a node gets about 1.
        money_cost: stops idle spending. Useful money earns at least its recipient's weight.
    """

    nodes: Integers
    shares: Matrix
    unpaid: Floats
    weights: Floats
    caps: Floats
    budget: float
    scale: float
    money_cost: float = 0.0

    @classmethod
    def of(cls, state: State) -> RoundProblem | None:
        """The problem of a state, or None if money cannot raise its reward."""
        (budget, caps), given = spendable(state), state.rules.objective.weights
        paid = paid_shares(state.debts, state.external_debts, state.assets)
        (nodes,) = (paid < 1).nonzero()
        if not budget or state.round >= state.horizon or not len(nodes):
            return None
        shares, k = state.shares, len(nodes)
        shares = shares if k == state.n_nodes else shares[nodes][:, nodes]
        shares = np.array(as_dense(shares)) if k <= DENSE_DEFAULTERS else as_sparse(shares)
        unpaid, caps = (state.owed * (1 - paid))[nodes], caps[nodes]
        weights = np.ones(k) if given is None else given[state.round, nodes]
        scale, money_cost = normalise(unpaid, weights, caps, shares.sum(axis=1), float(budget))
        if not scale:
            return None
        return cls(nodes, shares, unpaid, weights, caps, budget / scale, scale, money_cost)

    def program(self) -> Program:
        """Columns: the rises, then the money. Rows: each defaulter's cash, then the budget."""
        n = len(self.nodes)
        matrix: Matrix
        if is_sparse(self.shares):
            from scipy import sparse

            eye = sparse.eye_array(n)
            blocks = [[eye - self.shares.T, -eye], [None, np.ones((1, n))]]
            matrix = sparse.block_array(blocks, format="csc")
        else:
            matrix, eye = np.zeros((n + 1, 2 * n)), np.eye(n)
            matrix[:n, :n], matrix[:n, n:], matrix[n, n:] = eye - self.shares.T, -eye, 1
        limits = np.zeros(n + 1)
        limits[n] = self.budget
        gains = np.concatenate([self.weights, np.full(n, -self.money_cost)])
        # No node needs more than it leaves unpaid. The margin keeps that bound from binding.
        upper = np.concatenate([self.unpaid, np.minimum(self.caps, 2 * self.unpaid)])
        return Program(gains, matrix, limits, upper)

    def allocation(self, money: Floats, n_nodes: int) -> Floats:
        """Real money for every node, from the defaulters' scaled money."""
        result = np.zeros(n_nodes)
        result[self.nodes] = money * self.scale
        return result


@kernel()
def normalise(
    unpaid: Floats, weights: Floats, caps: Floats, passed_on: Floats, budget: float
) -> tuple[float, float]:
    """Rescale in place. Return the scale, which is 0 if money is of no use, and its cost."""
    useful, lightest, heaviest = 0.0, np.inf, 0.0
    for i in range(len(unpaid)):
        useful += min(caps[i], unpaid[i])
        lightest, heaviest = min(lightest, weights[i]), max(heaviest, weights[i])
    useful = min(useful, budget)
    scale = useful / len(unpaid) if heaviest else 0.0
    for i in range(len(unpaid)):
        # No more can leave the defaulters than they are given. That keeps huge debts out of sight.
        unpaid[i] = min(unpaid[i], 2 * useful / max(1 - passed_on[i], 1e-100)) / scale
        weights[i] /= heaviest
        caps[i] /= scale
    return scale, max(lightest / heaviest / 2, 1e-8)


def best_spending(prices: Floats, caps: Floats, budget: float) -> float:
    """The greatest `prices @ money` within the caps and the budget, for prices of at least 0."""
    order = np.argsort(-prices)
    return float(prices[order] @ np.diff(np.minimum(np.cumsum(caps[order]), budget), prepend=0))
