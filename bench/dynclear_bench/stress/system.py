"""The banks under the tested losses, and under other networks and multiples of those losses."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dynclear_gym import FireSales, State, Stressed, Trace
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model import Rules, initial_state
from dynclear_gym.model.account import Account, without_residue
from dynclear_gym.model.arrays import DENSE_NODES
from dynclear_gym.scenarios.reconstruction import reconstruct

MAX_MULTIPLE = 10
_ACCURACY = 5e-4


@dataclass(frozen=True, eq=False)
class System:
    """Balance sheets, their losses and the rules. A loss may exceed the assets, or be a gain."""

    sheets: Trace
    losses: Floats
    rules: Rules
    min_capital: float
    sales: FireSales | None

    def direct(self, multiple: float = 1) -> Floats:
        """What the banks lose on their external assets."""
        return np.minimum(multiple * self.losses, self.sheets.assets[0])

    @cached_property
    def scenario(self) -> Stressed:
        """The one round of the test."""
        sheets, loss = self.sheets, self.direct()
        if (loss < 0).any():  # `Stressed` knows no gains
            sheets = sheets.replace(assets=sheets.assets - loss.clip(max=0))
        return Stressed(sheets, 1, losses=loss.clip(0) / np.maximum(sheets.assets[0], 1e-300))

    @cached_property
    def state(self) -> State:
        return initial_state(self.scenario.from_key(0, 0, None)[0], self.rules)

    def settle(self, state: State) -> tuple[Account, float]:
        """The account of a round without aid, after any fire sales; and their price."""
        price, cash = 1.0, state.assets
        if self.sales:
            price = self.sales.price(state.debts, state.external_debts, cash, self.rules.clearing)
            state = replace(state, assets=cash - self.sales.fall(cash, price))
        return state.account(np.zeros(len(cash))), price

    def table(self, account: Account) -> pd.DataFrame:
        """One row a bank."""
        state, loss, least = self.state, self.direct(), self.min_capital
        assets, sold = self.sheets.assets[0] + state.claims, state.assets - account.assets
        left = account.assets + account.receipts
        equity_after = without_residue(left - state.owed, state.owed)
        to_survive = without_residue(state.shortfall, state.owed)
        lacking = state.owed / (1 - least) - (state.assets + state.claims)
        with np.errstate(divide="ignore", invalid="ignore"):  # a bank may have nothing left
            capital_ratio = equity_after / left
        columns = {
            "assets": assets,
            "equity": without_residue(assets - state.owed, state.owed),
            "loss": loss,
            "lost_on_banks": account.not_received,
            "lost_on_sales": sold,
            "equity_after": equity_after,
            "capital_ratio": capital_ratio,
            "fails": account.defaulted,
            "by_contagion": account.defaulted & (to_survive == 0),
            "unpaid": account.unpaid,
            "to_survive": to_survive,
            "to_recapitalise": without_residue(lacking.clip(0), state.owed),
        }
        return pd.DataFrame(columns, pd.Index(self.sheets.names, name="bank"))

    def fails_in(self, lent: Floats, borrowed: Floats, seed: int) -> Mask:
        """Who fails in a network of minimum density with these totals."""
        sparse = len(lent) > DENSE_NODES
        debts = reconstruct(lent, borrowed, "min-density", seed=seed, sparse=sparse)
        return self.settle(replace(self.state, debts=debts))[0].defaulted

    def breaking_points(self, advance: Callable[[], None], seconds: float) -> Floats | None:
        """Each bank's least multiple that fails it; None if that looks like taking over `seconds`.

        It is a bisection for each bank, in which every clearing narrows all banks' intervals.
        `advance` is called for each bank that is done.
        """
        n, first, times = len(self.losses), [1.0, MAX_MULTIPLE, 0.0], []
        stands, falls, open_ = np.zeros(n), np.full(n, np.inf), np.ones(n, bool)
        while open_.any():
            bank, start = open_.argmax(), time.perf_counter()
            multiple = first.pop() if first else (stands[bank] + falls[bank]) / 2
            cash = self.sheets.assets[0] - self.direct(multiple)
            fails = self.settle(replace(self.state, assets=cash))[0].defaulted
            falls[fails] = np.minimum(falls[fails], multiple)
            stands[~fails] = np.maximum(stands[~fails], multiple)
            still = (stands < MAX_MULTIPLE) & (stands < falls * (1 - _ACCURACY))
            for _ in range(open_.sum() - still.sum()):
                advance()
            open_ = still
            times.append(time.perf_counter() - start)
            # A bank takes about six clearings, until the intervals of thousands run together.
            # The median passes over one in which a kernel is compiled.
            if 2 < len(times) < 20 and np.median(times) * min(6 * still.sum(), 4_000) > seconds:
                return None
        return falls
