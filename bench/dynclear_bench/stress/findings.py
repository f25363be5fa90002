"""The figures of a stress test, from which its sentences and pictures are made."""

from dataclasses import dataclass, field

import pandas as pd

from dynclear_bench.stress.fund import FundSearch
from dynclear_bench.stress.system import System
from dynclear_gym.compiled import Integers
from dynclear_gym.data.banks.reader import BankTable
from dynclear_gym.model import Account


@dataclass(eq=False, repr=False)
class Findings:
    """The figures of a stress test.

    Attributes:
        banks: one row a bank.
        failures_in_networks: how many banks fail in each of the `networks`.
        unit: of all amounts; empty if it is not known.
        fund, funds: after `with_fund`, the fund's size, and the system as it was without it.
    """

    banks: pd.DataFrame
    failures_in_networks: Integers
    unit: str
    origin: str
    system: System
    table: BankTable
    fund: float = 0.0
    funds: FundSearch | None = None
    points: pd.Series | None = field(default=None, init=False)
    impacts_found: pd.DataFrame | None = field(default=None, init=False)

    @property
    def account(self) -> Account:
        """The round in money."""
        return self.system.account

    @property
    def price(self) -> float:
        """Of the asset that is sold; 1 without fire sales."""
        return self.account.sales.price

    def is_under(self, after: bool = True) -> pd.Series:
        """Which banks are under either minimum capital ratio, after the test or before it."""
        equity, assets = (self.banks[key].to_numpy() for key in ("equity", "assets"))
        under = self.system.is_under if after else self.system.lacking(equity, assets) > 0
        return pd.Series(under, self.banks.index)

    @property
    def totals(self) -> dict[str, float]:
        """The sums of the columns, and what shareholders, outside creditors and defaults cost."""
        return self.system.totals(self.banks)

    @property
    def worst_first(self) -> pd.DataFrame:
        """The banks by their capital ratio after the test."""
        return self.banks.sort_values("capital_ratio", kind="stable")
