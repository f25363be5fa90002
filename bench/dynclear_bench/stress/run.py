"""`stress_test`, and the result that its user holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dynclear_bench.results import checked_suffix
from dynclear_bench.show.progress import progress_bar, tracked
from dynclear_bench.show.text import as_csv, listing, one_line, write_text
from dynclear_bench.stress import inputs, words
from dynclear_bench.stress.findings import Findings
from dynclear_bench.stress.fund import FundSearch
from dynclear_bench.stress.system import RATIOS, System
from dynclear_gym import FireSales, Stressed
from dynclear_gym.compiled import Integers
from dynclear_gym.data.banks.reader import BankTable, read_with
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.files import PathLike, require_other_than
from dynclear_gym.model import Rules, checks

PATIENCE = 60
"""The seconds that a report may spend on breaking points that nobody asked for."""

_WORST = 10
_SHARES = (*RATIOS, "fails_in_networks")
_MAX_NETWORKS = 1_000_000
_WEIGHTED_MINIMUM = 0.045


@dataclass(eq=False, repr=False)
class StressTest(Findings):
    """What `stress_test` found. It prints as a few sentences and the worst banks."""

    progress: bool = True

    @property
    def scenario(self) -> Stressed:
        """The banks under the tested losses, without the test's rules; `env_kwargs` has those."""
        return self.system.scenario

    @property
    def env_kwargs(self) -> dict[str, Any]:
        """The scenario and the rules, for `DynClear/Trace-v0`: a step without aid is the test."""
        rules = self.system.rules
        values = {
            "recovery": rules.recovery,
            "senior_external": True,
            "clearing": self.system.sales,
        }
        return {"scenario": self.scenario} | {name: values[name] for name in sorted(rules.in_force)}

    def with_fund(self, fund: float) -> StressTest:
        """The same test after aid of at most `fund`, which is added to banks' equity and assets.

        The aid goes where it leaves least debt unpaid under the test's rules, and of two equal
        answers it is the cheaper. That is exact where at most 30 banks fail and there are no fire
        sales, and otherwise it is what `GreedyRescue` finds.
        """
        system, fund = self.system, checks.amount("fund", fund)
        aid = self._funds.curve(self._funds.steps(fund), "the fund", self.progress)[-1].allocation
        system = replace(system, aid=aid if system.aid is None else aid + system.aid)
        banks, failures = _tested(system, self.table, len(self.failures_in_networks), self.progress)
        found = {"banks": banks, "failures_in_networks": failures, "system": system}
        return replace(self, fund=fund, funds=self._funds, **found)

    @cached_property
    def _funds(self) -> FundSearch:
        return FundSearch(self.system)

    def impacts(self) -> pd.DataFrame:
        """For each bank, what follows if it loses all its external assets on top of the test.

        `further_failures` counts the other banks that then fail and did not before, and
        `further_loss` is the fall in the other banks' `equity_after`. Later reports show them.
        """
        if self.impacts_found is None:
            count = len(self.banks)
            banks = tracked(range(count), "impacts", count, self.progress)
            rows = [self.system.impact_of(bank) for bank in banks]
            columns = ["further_failures", "further_loss"]
            self.impacts_found = pd.DataFrame(rows, self.banks.index, columns)
        return self.impacts_found.copy()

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
        return document(self, self.progress)

    def to_csv(self) -> str:
        """`banks` and any `impacts`, without digits that are only rounding, and names as text.

        A bank without assets has no capital ratio.
        """
        banks = pd.concat([self.banks, self.impacts_found], axis=1).replace(-np.inf, np.nan)
        figures = banks.select_dtypes(float)
        sizes = np.maximum(self.banks["assets"], self.account.owed).clip(lower=1e-100)
        places = (11 - np.log10(sizes)).astype(int).tolist()
        rounded = {
            key: list(map(round, column, [10] * len(places) if key in _SHARES else places))
            for key, column in figures.items()
        }
        return as_csv(banks.assign(**rounded).reset_index())

    def save(self, path: PathLike) -> None:
        """Write the report as .html, or `banks` as .csv."""
        is_report = checked_suffix(path, (".html", ".csv")) == ".html"
        require_other_than(path, self.table.ledger.files)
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
    min_capital: str | ArrayLike = 0.03,
    rwa: str | ArrayLike | None = None,
    min_weighted_capital: str | ArrayLike = _WEIGHTED_MINIMUM,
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
        min_capital: the least ratio of equity to total assets: one number, one for each bank, or a
            column. Fire sales follow this one.
        rwa: the risk-weighted assets, given as the losses are.
        min_weighted_capital: the least ratio of equity to those, given as `min_capital` is.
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
    if rwa is None and min_weighted_capital is not _WEIGHTED_MINIMUM:
        raise ValueError('min_weighted_capital needs the risk-weighted assets, as rwa="..."')
    count = 0 if networks is None else checks.count("networks", networks, 1, _MAX_NETWORKS)
    scale, impact = checks.amount("scale", scale), price_impact or 0
    FireSales(0, impact)  # checks it before the file is read

    minimums = {"min_capital": min_capital, "min_weighted_capital": min_weighted_capital}
    with progress_bar("reading", 1, progress):
        further = inputs.headers(loss_amounts=loss_amounts, holdings=holdings, rwa=rwa, **minimums)
        table = read_with(further, data, **reading)
    n, losses = table.trace.n_nodes, inputs.losses(loss_amounts, loss_share, scale, table)
    least, weighted = (inputs.minimum(what, given, table) for what, given in minimums.items())
    sales = None
    if holdings is not None:
        held = inputs.holdings(holdings, table)
        sales = FireSales(held, impact, least if np.ptp(least) else least[0])
    rules = Rules.create(
        n, 1, budget=0, recovery=recovery, senior_external=senior_external, clearing=sales
    )
    system = System(table.trace, losses, rules, least, inputs.weighted_assets(rwa, table), weighted)
    origin = f"{scale:g} times " * (scale != 1) + _origin(loss_share, table.further)
    found = *_tested(system, table, count, progress), inputs.unit(unit, table), origin
    return StressTest(*found, system, table, progress=progress)


def _tested(
    system: System, table: BankTable, networks: int, progress: bool
) -> tuple[pd.DataFrame, Integers]:
    """The table of banks, and how many fail in each of the networks."""
    banks, counts = system.table(), np.zeros(networks, int)
    if networks and table.totals:
        often = np.zeros(len(banks))
        for seed in tracked(range(networks), "networks", networks, progress):
            fails = system.fails_in(*table.totals, seed)
            counts[seed], often = fails.sum(), often + fails
        banks["fails_in_networks"] = often / networks
    return banks, counts


def _origin(share: object, further: dict[str, dict[str, Any]]) -> str:
    """Where the losses come from."""
    if isinstance(share, Real):
        return f"{100 * float(share):.4g}% of every bank's external assets"
    if columns := list(further.get("loss_amounts", ())):
        return f"the {'sum of the columns' if len(columns) > 1 else 'column'} {listing(columns)}"
    return "the figure that was given for each bank"
