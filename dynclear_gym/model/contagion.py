"""Who defaults by contagion alone."""

import numpy as np

from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.rounding import add_rounding
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model.account import Account, Cleared
from dynclear_gym.model.arrays import Matrix, scale_rows
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.model.own_rule import ClearingRule
from dynclear_gym.model.state import State


class Contagion:
    """Follows an episode, and each node's course had all its debtors paid in full and on time.

    On that course a node's income and aid are as they were, and it has no arrears until its first
    default. Nor are there fire sales.

    Attributes:
        defaulted: (n,), who has defaulted in any round.
    """

    def __init__(self, n_nodes: int) -> None:
        self.defaulted, self._directly = np.zeros((2, n_nodes), bool)
        self._kept_cash = np.zeros(n_nodes)
        self._before: Account | None = None

    @property
    def alone(self) -> Mask:
        """(n,), who has defaulted, and would have in no round of that course."""
        return self.defaulted & ~self._directly

    def add(self, state: State, account: Account) -> None:
        """Follow the round that was played from `state`."""
        rules, before, aid = state.rules, self._before, np.empty(state.n_nodes)
        debts, external, income = state.debts, state.external_debts, state.assets
        if before is not None:
            debts = abs(debts - scale_rows(before.debts, 1 - before.cleared.to_nodes))
            external = abs(external - before.external_debts * (1 - before.cleared.to_outside))
            income = abs(income - before.surplus * rules.keep_cash)
        add_rounding(account.allocation, state.caps.copy(), aid)
        cash = income + aid + self._kept_cash
        left = cash + debts.sum(axis=0) - debts.sum(axis=1) - external
        self._directly |= left < -SOLVENCY_SLACK * state.owed
        if (rule := rules.own_clearing) is not None and not as_fire_sales(rule):
            left = left - self._taken_by(rule, debts, external, cash)
            self._directly |= left < -SOLVENCY_SLACK * state.owed
        self.defaulted |= account.defaulted
        self._before, self._kept_cash = account, np.maximum(left, 0) * rules.keep_cash

    def _taken_by(
        self, rule: ClearingRule, debts: Matrix, external: Floats, cash: Floats
    ) -> Floats:
        """What a user's rule takes from nodes whose debtors pay. Whom it fells then is noted."""
        cleared = rule(debts, external, cash.copy(), _all_pay)
        lost, doubtful = np.array(cleared.lost, float), cleared.defaulted & ~self._directly
        ample, tried = 1e3 * (debts.sum() + external.sum() + cash.sum()), doubtful
        # A rule that clears by itself passes losses on all the same, unless the debtors have cash.
        while doubtful.any():
            cleared = rule(debts, external, cash + ample * ~tried, _all_pay)
            is_decided = ~cleared.defaulted | (cleared.defaulted @ debts == 0) | (tried.sum() == 1)
            decided = tried & is_decided
            self._directly |= decided & cleared.defaulted
            lost, doubtful = np.where(decided, cleared.lost, lost), doubtful & ~decided
            tried = doubtful if decided.any() else np.arange(len(cash)) == doubtful.argmax()
        return lost


def _all_pay(debts: Matrix, external: Floats, cash: Floats) -> Cleared:
    """In place of the built-in rule, it shows what the user's takes when nobody defaults."""
    return Cleared(np.ones(len(cash)), np.ones(len(cash)), np.zeros(len(cash)))
