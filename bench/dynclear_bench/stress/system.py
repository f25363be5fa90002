"""The banks under the tested losses, and under other networks and other losses."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dynclear_gym import FireSales, State, Stressed, Trace
from dynclear_gym.compiled import Floats, Mask
from dynclear_gym.model import Account, Rules, initial_state
from dynclear_gym.model.account import without_residue
from dynclear_gym.model.arrays import DENSE_NODES
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.scenarios.reconstruction import reconstruct

MAX_MULTIPLE = 10
RATIOS = ["capital_ratio", "weighted_ratio"]
_ACCURACY = 5e-4


@dataclass(frozen=True, eq=False)
class System:
    """Balance sheets, their losses and the rules. A loss may exceed the assets, or be a gain.

    Attributes:
        rwa: the risk-weighted assets, if they are known.
        aid: what a fund adds to the sheets, if there is one.
    """

    sheets: Trace
    losses: Floats
    rules: Rules
    min_capital: Floats
    rwa: Floats | None
    min_weighted_capital: Floats
    aid: Floats | None = None

    @property
    def sales(self) -> FireSales | None:
        return as_fire_sales(self.rules.own_clearing)

    @property
    def external_assets(self) -> Floats:
        """Before the loss, and with any aid."""
        return self.sheets.assets[0] + (0 if self.aid is None else self.aid)

    def direct(self, multiple: float = 1) -> Floats:
        """What the banks lose on their external assets."""
        return np.minimum(multiple * self.losses, self.sheets.assets[0])

    @cached_property
    def scenario(self) -> Stressed:
        """The one round of the test."""
        sheets, loss = self.sheets, self.direct()
        assets = self.external_assets - loss.clip(max=0)  # `Stressed` knows no gains
        if (assets != sheets.assets[0]).any():
            sheets = sheets.replace(assets=assets[None])
        return Stressed(sheets, 1, losses=loss.clip(0) / np.maximum(assets, 1e-300))

    @cached_property
    def state(self) -> State:
        return initial_state(self.scenario.from_key(0, 0, None)[0], self.rules)

    @cached_property
    def account(self) -> Account:
        return self._account_with(self.state.assets)

    def _account_with(self, cash: Floats) -> Account:
        return replace(self.state, assets=cash).account(np.zeros(len(cash)))

    @cached_property
    def to_survive(self) -> Floats:
        """The aid with which no bank fails."""
        state = self.state
        return without_residue(state.rescue(np.ones(state.n_nodes, bool)), state.owed)

    @cached_property
    def assets_after(self) -> Floats:
        """Total assets after all losses. A solvent bank's are without the proceeds of its sales."""
        account = self.account
        proceeds = account.sales.price * account.sales.sold * ~account.defaulted
        return without_residue(account.net_worth + account.owed - proceeds, account.owed)

    def lacking(self, equity: Floats, assets: Floats) -> Floats:
        """The aid that takes banks of this equity and these assets to both minimums."""
        lacking = (self.min_capital * assets - equity) / (1 - self.min_capital)
        if self.rwa is not None:
            lacking = np.maximum(lacking, self.min_weighted_capital * self.rwa - equity)
        return without_residue(lacking.clip(0), self.state.owed)

    @cached_property
    def is_under(self) -> Mask:
        lacking = self.lacking(self.account.net_worth, self.assets_after)
        return (lacking > 0) | self.account.defaulted

    def table(self) -> pd.DataFrame:
        """One row a bank."""
        state, account = self.state, self.account
        assets, left = self.external_assets + state.claims, state.assets + state.claims
        equity_after = without_residue(account.net_worth, state.owed)
        with np.errstate(divide="ignore", invalid="ignore"):  # a bank may have nothing left
            capital_ratio = np.where(equity_after == 0, 0, equity_after / self.assets_after)
        columns = {
            "assets": assets,
            "equity": without_residue(assets - state.owed, state.owed),
            "aid": self.aid,
            "loss": self.direct(),
            "lost_on_banks": account.not_received,
            "lost_on_sales": account.sales.lost,
            "equity_after": equity_after,
            "capital_ratio": capital_ratio,
            "weighted_ratio": None if self.rwa is None else equity_after / self.rwa,
            "fails": account.defaulted,
            "by_contagion": account.defaulted & (without_residue(state.shortfall, state.owed) == 0),
            "unpaid": account.unpaid,
            "to_survive": self.to_survive,
            "to_recapitalise": self.lacking(left - state.owed, left),
        }
        present = {name: column for name, column in columns.items() if column is not None}
        return pd.DataFrame(present, pd.Index(self.sheets.names, name="bank"))

    def totals(self, banks: pd.DataFrame) -> dict[str, float]:
        """The sums of the `table`, and what shareholders, outside creditors and defaults cost."""
        had, have = (banks[name].clip(lower=0).sum() for name in ("equity", "equity_after"))
        return {
            **banks.drop(columns=RATIOS, errors="ignore").sum(),
            "shareholders_had": had,
            "shareholders_lose": float(without_residue(had - have, np.abs(had))),
            "unpaid_outside": self.account.unpaid_outside.sum(),
            "default_costs": self.account.default_costs.sum(),
        }

    def impact_of(self, bank: int) -> tuple[int, float]:
        """How many others fail, and what they lose, if this bank loses all its external assets."""
        before, others = self.account, np.arange(len(self.losses)) != bank
        after = self._account_with(self.state.assets * others)
        lost = without_residue(before.net_worth - after.net_worth, before.owed)
        return int((after.defaulted & ~before.defaulted)[others].sum()), float(lost[others].sum())

    def fails_in(self, lent: Floats, borrowed: Floats, seed: int) -> Mask:
        """Who fails in a network of minimum density with these totals."""
        sparse = len(lent) > DENSE_NODES
        debts = reconstruct(lent, borrowed, "min-density", seed=seed, sparse=sparse)
        return replace(self.state, debts=debts).account(np.zeros(len(lent))).defaulted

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
            fails = self._account_with(self.external_assets - self.direct(multiple)).defaulted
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
