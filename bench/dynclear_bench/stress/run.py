"""`stress_test`, and the result that its user holds."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dynclear_bench.results import checked_suffix
from dynclear_bench.show.progress import progress_bar
from dynclear_bench.show.text import as_csv, listing, one_line, write_text
from dynclear_bench.stress import inputs, words
from dynclear_bench.stress.outcome import Outcome
from dynclear_bench.stress.system import System
from dynclear_gym import FireSales, Stressed
from dynclear_gym.data.banks.reader import read_with
from dynclear_gym.data.tables import Data
from dynclear_gym.files import PathLike
from dynclear_gym.model import Rules, checks

PATIENCE = 60
"""The seconds that a report may spend on breaking points that nobody asked for."""

_WORST = 10
_SHARES = ("capital_ratio", "fails_in_networks")


@dataclass(eq=False, repr=False)
class StressTest(Outcome):
    """What `stress_test` found. It prints as a few sentences and the worst banks."""

    progress: bool = True

    @property
    def scenario(self) -> Stressed:
        """The banks under the tested losses, for an environment in which a policy can help."""
        return self.system.scenario

    def breaking_points(self) -> pd.Series:
        """The least multiple of the tested losses at which each bank fails, to a relative 1e-3.

        It is infinite for a bank that stands at ten times the losses.
        """
        if (gains := self.system.losses < 0).any():
            raise ValueError(
                f"{self.banks.index[gains][0]!r:.60} has a negative loss, so a larger multiple "
                "need not be worse; for breaking points, set such gains to 0"
            )
        self._search(np.inf)
        return pd.Series(self.points, copy=True)

    def _search(self, seconds: float) -> None:
        if self.points is None and (self.system.losses >= 0).all():
            with progress_bar("breaking points", len(self.banks), self.progress) as advance:
                points = self.system.breaking_points(advance, seconds)
            if points is not None:
                self.points = pd.Series(points, self.banks.index, name="breaking_point")

    def to_html(self) -> str:
        """The report, as one self-contained page."""
        from dynclear_bench.stress.report import document

        self._search(PATIENCE)
        return document(self)

    def to_csv(self) -> str:
        """`banks`, without the digits that are only rounding, and with names that stay text."""
        figures = self.banks.select_dtypes(float)
        sizes = np.maximum(self.banks["assets"], self.account.owed).clip(lower=1e-100)
        places = (11 - np.log10(sizes)).astype(int).tolist()
        rounded = {
            key: list(map(round, column, [10] * len(places) if key in _SHARES else places))
            for key, column in figures.items()
        }
        return as_csv(self.banks.assign(**rounded).reset_index())

    def save(self, path: PathLike) -> None:
        """Write the report as .html, or `banks` as .csv."""
        is_report = checked_suffix(path, (".html", ".csv")) == ".html"
        write_text(path, self.to_html() if is_report else self.to_csv())

    def __repr__(self) -> str:
        worst = words.table(self, self.worst_first[:_WORST], brief=True).text()
        above = [f"The {_WORST} banks that end lowest:"] * (len(self.banks) > _WORST)
        return "\n\n".join([*(fill(one_line(p), 100) for p in words.opening(self)), *above, worst])


def stress_test(
    data: Data,
    *,
    loss_amounts: str | ArrayLike | None = None,
    loss_share: ArrayLike | None = None,
    scale: float = 1.0,
    recovery: ArrayLike = 1.0,
    senior_external: bool = False,
    min_capital: float = 0.03,
    holdings: str | ArrayLike | None = None,
    price_impact: float | None = None,
    networks: int | None = None,
    unit: str | None = None,
    progress: bool = True,
    **reading: Any,
) -> StressTest:
    """Let banks lose on their external assets, and clear all debts at once without help.

    Args:
        data: the balance sheets, one row a bank.
        loss_amounts: money: a column, a list or pattern of columns to add up, or a Series by
            bank name. A negative loss is a gain.
        loss_share: instead, the lost share of the external assets, for all banks or for each.
        scale: multiplies the losses. A loss stops at the bank's external assets.
        recovery, senior_external: as in the environments.
        min_capital: the least ratio of equity to total assets.
        holdings, price_impact: turn on `FireSales`. The holdings are given as the losses are.
        networks: also test this many networks of minimum density, with seeds from 0.
        unit: the words for the unit of the amounts, such as "EUR m". It converts nothing.
        progress: show a bar on a terminal during long runs.
        **reading: the other keywords of `read_banks`.
    """
    if (loss_amounts is None) == (loss_share is None):
        raise ValueError('give either loss_amounts="..." for columns of money, or loss_share')
    if (holdings is None and price_impact) or (holdings is not None and price_impact is None):
        raise ValueError('fire sales need both holdings="..." and price_impact')
    if networks is not None and reading.get("exposures") is not None:
        raise ValueError('with exposures nothing is estimated; leave out networks="..."')
    count = 0 if networks is None else checks.count("networks", networks)
    scale = checks.amount("scale", scale)
    impact = price_impact or 0
    FireSales(0, impact, min_capital)  # checks both before the file is read

    with progress_bar("reading and clearing", 2, progress) as advance:
        further = inputs.headers(loss_amounts=loss_amounts, holdings=holdings)
        table = read_with(further, data, **reading)
        advance()
        n, losses = table.trace.n_nodes, inputs.losses(loss_amounts, loss_share, scale, table)
        rules = Rules.create(n, 1, budget=0, recovery=recovery, senior_external=senior_external)
        held = None if holdings is None else inputs.holdings(holdings, table)
        sales = None if held is None else FireSales(held, impact, min_capital)
        system = System(table.trace, losses, rules, min_capital, sales)
        account, price = system.settle(system.state)
    banks, fails = system.table(account), np.zeros((count, n), bool)
    if count and table.totals:
        with progress_bar("networks", count, progress) as advance:
            for seed in range(count):
                fails[seed] = system.fails_in(*table.totals, seed)
                advance()
        banks["fails_in_networks"] = fails.mean(axis=0)
    origin = f"{scale:g} times " * (scale != 1) + _origin(loss_share, table.further)
    found = banks, price, fails.sum(axis=1), inputs.unit(unit, table), origin
    return StressTest(*found, system, account, table, progress)


def _origin(share: object, further: dict[str, dict[str, Any]]) -> str:
    """Where the losses come from."""
    if isinstance(share, Real):
        return f"{100 * float(share):.4g}% of every bank's external assets"
    if columns := list(further.get("loss_amounts", ())):
        return f"the {'sum of the columns' if len(columns) > 1 else 'column'} {listing(columns)}"
    return "the figure that was given for each bank"
