"""Heuristics that rank the defaulters, and make them solvent from the top down."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy, spendable, thrifty, useful_part
from dynclear_baselines.solvers.blas import one_thread
from dynclear_gym.model import Cleared, State, checks
from dynclear_gym.model.arrays import Floats, is_sparse, scale_rows

_DAMPING = 0.85


@dataclass(frozen=True, kw_only=True)
class _Ranking(Policy):
    """Hands the budget out in `tranches`. The network is cleared after each, and money that a node
    no longer needs is taken back."""

    tranches: int = 8
    observes = "the network"
    knows = BETWEEN_ROUNDS | {"recovery"}

    def __post_init__(self) -> None:
        checks.count("tranches", self.tranches)

    @abstractmethod
    def _ranks(self, state: State, cleared: Cleared, before: Floats | None) -> Floats:
        """The higher, the sooner. `before` is what the previous tranche got."""

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        state = state.without({"clearing"})
        (budget, caps), money, ranks = spendable(state), np.zeros(state.n_nodes), None
        for tranche in range(1, self.tranches + 3):  # two more spend what was taken back
            cleared = state.clear(money)
            money = useful_part(state, money, cleared)
            left = budget * min(tranche / self.tranches, 1) - money.sum()
            if left <= 1e-9 * budget:
                break
            ranks = self._ranks(state, cleared, ranks)
            order = np.argsort(-ranks, kind="stable")
            # Solvency saves what the default destroys.
            lacking = state.owed - cleared.payments(state.owed, state.external_debts) - cleared.lost
            room = np.maximum(np.minimum(lacking, caps - money), 0)[order]
            money[order] += np.diff(np.minimum(np.cumsum(room), left), prepend=0)
        return thrifty(state, money)


@dataclass(frozen=True)
class Centrality(_Ranking):
    """Helps the most central debtors first.

    Args:
        measure: "pagerank" (a node ranks high if it holds a large part of the debts to nodes that
            rank high), "eigenvector" (if it owes much to them), or "degree" (if it owes much to
            other nodes at all).
        tranches: the budget goes out in this many parts, with a clearing after each.
    """

    measure: str = "pagerank"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("measure", self.measure, ("pagerank", "eigenvector", "degree"))

    def _ranks(self, state: State, cleared: Cleared, before: Floats | None) -> Floats:
        return self.scores(state) if before is None else before

    def scores(self, state: State) -> Floats:
        """(n,), each node's centrality. They sum to 1."""
        n, total = state.n_nodes, state.claims.sum()
        scores = np.full(n, 1 / n)
        if total == 0:
            return scores
        if self.measure == "degree":
            return state.debts.sum(axis=1) / total
        for _ in range(200):
            if self.measure == "pagerank":
                passed = _DAMPING * (state.debts @ (scores / np.maximum(state.claims, 1e-300)))
                following = passed + (1 - passed.sum()) / n
            else:
                following = scores + state.debts @ scores * (n / total)  # the shift damps cycles
                following /= following.sum()
            change, scores = np.abs(following - scores).sum(), following
            if change < 1e-9:
                break
        return scores


@dataclass(frozen=True)
class MarginalEffect(_Ranking):
    """Helps first where one more unit of money raises this round's reward most: greedy ascent.

    Args:
        tranches: the budget goes out in this many parts, with new effects for each.
    """

    def _ranks(self, state: State, cleared: Cleared, before: Floats | None) -> Floats:
        return _effects(state, cleared)

    def scores(self, state: State, allocation: Floats) -> Floats:
        """(n,), the slope of the reward in each node's money, at this allocation."""
        return _effects(state, state.clear(allocation))


def _effects(state: State, cleared: Cleared) -> Floats:
    """A defaulter passes money on: its effect is its own weight plus its creditors' effects.

    Under default costs it passes on only what is recovered. A slope does not see a rescue's jump.
    """
    objective, n, (on_aid, on_receipts) = state.rules.objective, state.n_nodes, state.rules.recovery
    passing = weights = 1.0 * cleared.defaulted
    if objective.kind == "log":
        weights = passing / (cleared.payments(state.owed, state.external_debts) + objective.epsilon)
    elif objective.weights is not None:
        weights = passing * objective.weights[min(state.round, state.horizon - 1)]
    shares = scale_rows(state.shares, passing * on_receipts * (1 - 1e-12))
    weights = on_aid * weights
    with one_thread():
        if not is_sparse(shares):
            return np.linalg.solve(np.eye(n) - shares, weights)
        from scipy.sparse import linalg

        system = linalg.LinearOperator((n, n), lambda own: own - shares @ own, dtype=float)
        return linalg.gmres(system, weights, rtol=1e-10, restart=30, maxiter=10)[0]
