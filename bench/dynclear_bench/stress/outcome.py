"""The figures of a stress test, from which its sentences and pictures are made."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dynclear_bench.stress.system import System
from dynclear_gym.data.banks.reader import BankTable
from dynclear_gym.kernels.types import Integers
from dynclear_gym.model.account import Account, without_residue


@dataclass(eq=False, repr=False)
class Outcome:
    """The figures of a stress test.

    Attributes:
        banks: one row a bank.
        price: of the asset that is sold; 1 without fire sales.
        failures_in_networks: how many banks fail in each of the `networks`.
        unit: of all amounts; empty if it is not known.
    """

    banks: pd.DataFrame
    price: float
    failures_in_networks: Integers
    unit: str
    origin: str
    system: System
    account: Account
    table: BankTable
    points: pd.Series | None = field(default=None, init=False)

    def is_under(self, after: bool = True) -> pd.Series:
        """Which banks are under the minimum capital ratio, after the test or before it."""
        equity, owed = self.banks["equity_after" if after else "equity"], self.account.owed
        lacking = self.system.min_capital * (equity + owed) - equity
        return (without_residue(lacking, owed) > 0) | (self.banks["fails"] & after)

    @property
    def totals(self) -> dict[str, float]:
        """The sums of the columns, and what shareholders, outside creditors and defaults cost."""
        banks, account = self.banks, self.account
        had, have = (banks[name].clip(lower=0).sum() for name in ("equity", "equity_after"))
        return {
            **banks.drop(columns="capital_ratio").sum(),
            "shareholders_had": had,
            "shareholders_lose": float(without_residue(had - have, np.abs(had))),
            "unpaid_outside": account.unpaid_outside.sum(),
            "default_costs": account.cleared.lost.sum(),
        }

    @property
    def worst_first(self) -> pd.DataFrame:
        """The banks by their capital ratio after the test."""
        return self.banks.sort_values("capital_ratio", kind="stable")
