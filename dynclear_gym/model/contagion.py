"""Who defaults by contagion alone."""

from __future__ import annotations

import numpy as np

from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.rounding import add_rounding
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model.account import Account, Cleared
from dynclear_gym.model.arrays import Matrix, scale_rows
from dynclear_gym.model.state import State


class Contagion:
    """Follows an episode, and each node's course had all its debtors paid in full and on time.

    On that course a node's income and aid are as they were, and it has no arrears until its first
    default.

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
        if rules.own_clearing is not None:
            cleared = rules.own_clearing(debts, external, cash, _all_pay)
            left = left - cleared.lost
            self._directly |= cleared.defaulted
        self._directly |= left < -SOLVENCY_SLACK * state.owed
        self.defaulted |= account.defaulted
        self._before, self._kept_cash = account, np.maximum(left, 0) * rules.keep_cash


def _all_pay(debts: Matrix, external: Floats, cash: Floats) -> Cleared:
    """In place of the built-in rule, it shows what the user's takes when nobody defaults."""
    return Cleared(np.ones(len(cash)), np.ones(len(cash)), np.zeros(len(cash)))
