"""Sampled futures, laid out for the planner's kernels."""

from typing import NamedTuple, Self

import numpy as np

from dynclear_baselines.policy import spendable
from dynclear_gym.compiled import Floats, Integers
from dynclear_gym.kernels.simd import WIDTH, aligned_zeros
from dynclear_gym.kernels.types import Indices
from dynclear_gym.model import Shock, State
from dynclear_gym.model.allocation import whole_part
from dynclear_gym.model.arrays import as_dense, edges, is_sparse


class Future(NamedTuple):
    """The present round and the T - 1 after it. Money is in multiples of `PlannedRules.scale`.

    Debts lie debtor by debtor, in one pattern for all rounds. A dense network has every pair, in
    rows padded to whole vectors, and no `creditors`.

    Attributes:
        starts: (n + 1,), where each debtor's row begins.
        new_debts: (T, pairs). Round 0 has all present debts.
        new_owed, assets, caps: (T, n).
    """

    starts: Integers
    creditors: Indices
    new_debts: Floats
    new_owed: Floats
    assets: Floats
    caps: Floats


class PlannedRules(NamedTuple):
    """The rules of the T rounds that are planned, which all futures share.

    Attributes:
        weights: (T, n), what a payment earns, unless `log_shift` is above 0.
        log_shift: the log reward's epsilon, or 0.
        budgets: (T,), all that may be spent now, and then each round's new money.
        scale: the money that 1 stands for: an equal share of the mean budget.
    """

    weights: Floats
    log_shift: float
    budgets: Floats
    keep_cash: bool
    keep_budget: bool
    scale: float

    @classmethod
    def of(cls, state: State, rounds: int) -> Self:
        rules, window = state.rules, slice(state.round, state.round + rounds)
        budgets = np.append(state.budget, rules.budgets[window][1:])
        budgets = budgets if rules.keep_budget else whole_part(state, budgets)
        scale, weights = float(budgets.mean()) / state.n_nodes, np.ones((rounds, state.n_nodes))
        if rules.objective.weights is not None:
            weights *= rules.objective.weights[window]
        log_shift = rules.objective.epsilon / scale if rules.objective.kind == "log" else 0.0
        return cls(weights, log_shift, budgets / scale, rules.keep_cash, rules.keep_budget, scale)

    def rewards(self, payments: Floats) -> Floats:
        """Each round's reward for (T, n) payments, up to its scale and a constant."""
        rewards = np.log(payments + self.log_shift) if self.log_shift else payments * self.weights
        return rewards.sum(axis=1)


def padded(n_nodes: int) -> int:
    """The length of a row that holds whole vectors."""
    return -(-n_nodes // WIDTH) * WIDTH


def lay_out(state: State, shocks: list[Shock], scale: float) -> Future:
    """The state, followed by these shocks."""
    n, rules = state.n_nodes, state.rules
    matrices = [state.debts, *(shock.liabilities for shock in shocks)]
    owed = np.array([state.external_debts, *(shock.external_liabilities for shock in shocks)])
    if is_sparse(state.debts):
        entries = list(map(edges, matrices))
        keys = np.concatenate([rows * n + columns for rows, columns, _ in entries])
        pairs, places = np.unique(keys, return_inverse=True)
        debts = np.zeros((len(matrices), len(pairs)))
        for t, (rows, _, values) in enumerate(entries):
            debts[t, places[: len(values)]], places = values / scale, places[len(values) :]
            owed[t] += np.bincount(rows, values, n)
        starts, creditors = (
            np.searchsorted(pairs, n * np.arange(n + 1)),
            (pairs % n).astype(np.uint32),
        )
    else:
        stride = padded(n)
        debts = aligned_zeros(len(matrices), n, stride)
        debts[:, :, :n] = [as_dense(matrix) for matrix in matrices]
        owed += debts.sum(axis=2)
        debts /= scale
        debts = debts.reshape(len(matrices), -1)
        starts, creditors = stride * np.arange(n + 1), np.empty(0, np.uint32)
    assets = np.array([state.assets, *(shock.assets for shock in shocks)])
    saved = rules.largest_budget * rules.keep_budget  # the budgets bind before such a cap does
    later = (rules.caps(state.round + t, shock.caps, saved) for t, shock in enumerate(shocks, 1))
    caps = np.array([spendable(state)[1], *later])
    return Future(starts, creditors, debts, owed / scale, assets / scale, caps / scale)
