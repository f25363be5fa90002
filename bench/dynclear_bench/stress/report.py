"""The page of a stress test. `words` has its sentences."""

from collections.abc import Iterator
from functools import partial
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dynclear_bench.show import page
from dynclear_bench.show.canvas import GREY, axes, money_on
from dynclear_bench.show.tables import Table
from dynclear_bench.show.text import for_plot
from dynclear_bench.stress import words
from dynclear_bench.stress.findings import Findings
from dynclear_bench.stress.fund import FundSearch
from dynclear_bench.stress.system import MAX_MULTIPLE
from dynclear_gym.model import Account

_ROWS, _RANKED = 60, 20
_CAUSES = {
    "loss": ("direct loss", "#9ecae1"),
    "lost_on_banks": ("other banks", "#fd8d3c"),
    "lost_on_sales": ("fire sales", "#807dba"),
}
_TERMS = (
    "The capital ratio is that after the test. A bank fails by contagion if its equity covers its "
    "direct loss. Its breaking point is the least multiple of all tested losses at which it fails."
)
_IMPACT = "Each bank in turn loses all its external assets, on top of the tested losses."


def document(test: Findings, progress: bool) -> str:
    banks = test.worst_first
    worst, rest = banks[:_ROWS], banks[_ROWS:]
    caption = "Each bar runs from a bank's capital ratio before the test to its ratio after it."
    caption += f" These {_ROWS} banks are evenly spaced in rank among all." * (len(rest) > 0)
    drawn = banks.iloc[np.linspace(0, len(banks) - 1, len(worst)).round().astype(int)]
    ratios = partial(_ratios, drawn, pd.Series(test.system.min_capital, test.banks.index))
    further = f" {_IMPACT} The last two columns say what that does to the other banks."
    terms = _TERMS + further * (test.impacts_found is not None)
    table = f"<p>{terms}</p>{words.table(test, worst).html()}"
    if len(rest):
        others = words.table(test, rest).html()
        table += f"<details><summary>The other {len(rest):,}</summary>{others}</details>"
    sections = [
        *(_fund(test, test.funds, progress) if test.funds else ()),
        page.picture("Capital ratios before and after", ratios, 1.3 + 0.2 * len(worst), caption),
        _how_much_worse(test),
        _whose_failure(test),
        page.section(_in_unit("The banks", test.unit), f'<div class="compact">{table}</div>'),
        page.bullets("What was assumed", words.assumptions(test)),
        page.bullets("What the model leaves out", words.limits(test)),
        page.reading(str(test.table.ledger.report()).splitlines()),
    ]
    title = f"Stress test of {len(banks):,} bank{'s' * (len(banks) > 1)}"
    overview = f'<div class="compact">{words.overview(test).html()}</div>'
    return page.document(title, words.opening(test), sections, overview)


def _in_unit(label: str, unit: str) -> str:
    return f"{label}, in {unit}" if unit else label


def _fund(test: Findings, funds: FundSearch, progress: bool) -> Iterator[str]:
    aid, steps = words.given(test), funds.steps()
    if aid.any():
        rows = [
            {"bank": name, "aid": words.enough(money), "result": words.result(test, name)}
            for name, money in aid[aid > 0].items()
        ]
        yield page.section(_in_unit("Who gets how much", test.unit), Table(rows).html())
    if len(steps) > 1:
        sizes = sorted({*steps, min(test.fund, steps[-1])})
        curve = funds.curve(sizes, "other funds", progress)
        caption = (
            "At each dot the fund is handed out anew. It aims at the unpaid debt, so a larger fund "
            f"can leave more banks failing. A fund of {words.enough(steps[-1])} is enough."
        )
        draw = partial(_curve, sizes, curve, test.fund, test.unit)
        yield page.picture("What a fund buys", draw, 3.2, caption)


def _curve(sizes: list[float], curve: list[Account], fund: float, unit: str, ax: Axes) -> None:
    ax.set_axis_off()
    figures = {
        "debt left unpaid": [account.unpaid.sum() for account in curve],
        "banks that fail": [account.defaulted.sum() for account in curve],
    }
    for place, (label, values) in enumerate(figures.items()):
        panel = axes(ax.inset_axes((0.56 * place, 0, 0.44, 1)))
        panel.plot(sizes, values, "o-", markersize=4, clip_on=False)
        if fund <= sizes[-1]:
            panel.axvline(fund, color=GREY, linestyle="--", linewidth=1, label="the tested fund")
            panel.legend(frameon=False)
        panel.set(xlim=(0, None), ylim=(0, None), ylabel=label)
        panel.set_xlabel(for_plot(_in_unit("size of the fund", unit), 60))
        panel.locator_params("x", nbins=4)
        panel.locator_params("y", nbins=5, integer=bool(place))
        money_on(panel.xaxis)
        money_on(panel.yaxis)


def _whose_failure(test: Findings) -> str:
    if test.impacts_found is None or not test.impacts_found["further_loss"].any():
        return ""
    shown = words.ranked(test)[:_RANKED]
    caption = f"{_IMPACT} Beside each bar are the other banks that fail only then."
    caption += f" These are the first {_RANKED}." * (len(test.banks) > _RANKED)
    draw = partial(_impacts, shown, test.unit)
    return page.picture("Whose failure would hurt most?", draw, 1 + 0.22 * len(shown), caption)


def _impacts(shown: pd.DataFrame, unit: str, ax: Axes) -> None:
    ax, rows = axes(ax), np.arange(len(shown))
    bars = ax.barh(rows, shown["further_loss"], color=_CAUSES["lost_on_banks"][1])
    counts = [f"{count:,} more failing" * (count > 0) for count in shown["further_failures"]]
    ax.bar_label(bars, counts, padding=4, fontsize=9)
    ax.set_yticks(rows, map(for_plot, shown.index), fontsize=9)
    ax.margins(x=0.18)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel(for_plot(_in_unit("further loss of the other banks", unit), 80))
    ax.locator_params("x", nbins=5)
    money_on(ax.xaxis)


def _ratios(banks: pd.DataFrame, minimums: pd.Series, ax: Axes) -> None:
    ax, rows = axes(ax), np.arange(len(banks))
    lost = np.cumsum([0 * rows, *(banks[key] for key in _CAUSES)], axis=0)
    equity, assets = (banks[key].to_numpy() - lost for key in ("equity", "assets"))
    ratios = np.maximum(-1, equity / np.maximum(assets, 1e-9 * np.abs(equity) + 1e-300))
    for step, (key, (label, colour)) in enumerate(_CAUSES.items()):
        if banks[key].any():
            ax.hlines(rows, ratios[step], ratios[step + 1], colour, linewidth=9, label=label)
    ax.plot(ratios[0], rows, "|", color="k", markersize=10, label="before")
    after = banks["capital_ratio"].clip(lower=-1).to_numpy()
    if not np.allclose(after, ratios[-1]):
        ax.hlines(rows, ratios[-1], after, "k", linewidth=1, label="regained by selling")
    for chosen, colour, label in ((~banks["fails"], "k", "after"), (banks["fails"], "r", "fails")):
        if chosen.any():
            ax.plot(after[chosen], rows[chosen], "o", color=colour, markersize=5, label=label)
    ax.axvline(0, color=GREY, linewidth=0.8)
    least, ends = minimums[banks.index].repeat(2), np.add.outer(rows, [-0.5, 0.5]).ravel()
    ax.plot(least, ends, "r--", linewidth=1, label="minimum")
    ax.set_yticks(rows, map(for_plot, banks.index), fontsize=9)
    ax.set(ylim=(len(banks) - 0.4, -0.6), xlabel="equity over total assets")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.figure.legend(loc="outside upper right", ncols=8, frameon=False, columnspacing=1, fontsize=9)


def _how_much_worse(test: Findings) -> str:
    heading, points = "How much worse can it get?", test.points
    if (test.system.losses < 0).any():
        why = "This is left out, since some banks gain, and larger multiples would help them."
    elif points is None:
        why = (
            "This is left out, since it would take over a minute. To ask for it, add "
            "--breaking-points to the command, or call breaking_points() before saving."
        )
    elif np.isinf(points).all():
        why = f"No bank fails at up to {MAX_MULTIPLE} times the tested losses."
    else:
        caption = "All tested losses are multiplied by one number. Contagion is included."
        return page.picture(heading, partial(_failures, np.sort(points), test), 3.4, caption)
    return page.section(heading, f"<p>{why}</p>")


def _failures(points: np.ndarray, test: Findings, ax: Axes) -> None:
    ax, end = axes(ax), min(MAX_MULTIPLE, 1.1 * max(1, points[-1]))
    multiples = np.unique([0, *points[points <= end], end])
    ax.step(multiples, points.searchsorted(multiples, "right"), where="post", clip_on=False)
    ax.axvline(1, color=GREY, linestyle="--", linewidth=1, label="the tested losses")
    label = f"multiple of the tested losses, which are {test.origin}"
    ax.set(xlim=(0, end), xlabel=fill(for_plot(label, 200), 100))
    ax.set(ylim=(0, 1.03 * len(points)), ylabel=f"banks that fail, of {len(points):,}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
