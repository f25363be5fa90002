"""Proofs that a further rescue is too dear, which spare `by_priority` most of its clearings."""

import numpy as np

from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.sparse_costs import shares_from_above
from dynclear_gym.kernels.types import Floats, Integers, Mask
from dynclear_gym.model.arrays import is_sparse
from dynclear_gym.model.state import State

_SUPPORTS = frozenset({"budgets", "recovery", "keep_cash", "keep_budget", "hidden_network"})
_BATCH = 0.04  # of all nodes; more would loosen the bounds
_MARGIN = 0.03  # added to every node's savings in each pass, so that few passes prove a bound
_PASSES = 25


class PriceBounds:
    """Lower bounds on the price of rescues beyond the `held` ones, for a batch of nodes at a time.

    A rescue costs what the node lacks, less what its higher payment saves on all rescues. Those
    savings have a linear upper bound, which one system of equations gives for the whole batch. The
    bounds serve sparse networks under default costs, and rule out nothing elsewhere.

    Args:
        lacking: `state.lacking(held)`.
    """

    def __init__(self, state: State, held: Mask, lacking: Floats) -> None:
        self.state, self.lacking, self._held = state, lacking, held.copy()
        rules = state.rules
        self._serves = is_sparse(state.debts) and {"recovery"} <= rules.in_force <= _SUPPORTS
        self._batch = np.zeros(state.n_nodes, bool)

    def rule_out(self, held: Mask, coming: Integers) -> bool:
        """Whether to add the first of the `coming` nodes to `held` surely breaks a limit.

        `held` may have grown since the bounds were made.
        """
        if not self._serves:
            return False
        node, state = coming[0], self.state
        if not self._batch[node]:
            self._batch[:] = False
            self._batch[coming[: 1 + int(_BATCH * state.n_nodes)]] = True
            self._least_lacking = self._lacking_at_least(held | self._batch)
            self._added = self._added_at_least(held | self._batch)
            self._count = -1
        if (count := int(np.count_nonzero(held))) != self._count:
            self._count = count
            self._spent = self.lacking[self._held].sum() + self._added[held & ~self._held].sum()
        slack = 1e-8 * (state.budget + state.owed[node])
        if self._spent + self._added[node] > state.budget + slack:
            return True
        cap, least = state.caps[node] + slack, self._least_lacking[node]
        if least <= cap < self.lacking[node]:
            least = self._lacking_at_least(held | (np.arange(len(held)) == node))[node]
        return bool(least > cap)

    def _lacking_at_least(self, held: Mask) -> Floats:
        state = self.state
        cash = np.where(held, 2 * state.owed, state.assets)
        paid = shares_from_above(state.debts, state.owed, cash, state.rules.recovery)
        return state.owed - state.assets - paid @ state.debts

    def _added_at_least(self, rescued: Mask) -> Floats:
        """What each of the `rescued` nodes adds to the total price, whichever others join it."""
        state, lacking = self.state, self.lacking
        owed, (on_assets, on_claims) = state.owed, state.rules.recovery
        gap = lacking - SOLVENCY_SLACK * owed
        defaults = (gap > 0) & ~self._held
        paid = on_assets * state.assets + on_claims * (owed - state.assets - lacking)
        unpaid = (owed - paid) * defaults
        # A defaulter passes on a share of its further receipts. If it may become solvent, its
        # payment lies below the straight line to that point.
        may_recover = defaults & (self._least_lacking <= 2 * SOLVENCY_SLACK * owed)
        passed_on = np.divide(unpaid, gap, out=on_claims * defaults, where=may_recover)
        # `savings[j]` bounds what a further unit of j's receipts takes off the total price.
        direct, inverse = 1.0 * (rescued & (lacking > 0)), 1 / np.maximum(owed, 1e-300)
        savings = direct + _MARGIN
        for _ in range(_PASSES):
            onward = state.debts @ savings * inverse
            needed = np.maximum(direct, passed_on * onward)
            if (needed <= savings).all():
                return lacking - unpaid * onward
            savings = needed + _MARGIN
        return np.full(len(owed), -np.inf)
