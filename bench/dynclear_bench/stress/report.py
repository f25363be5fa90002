"""The page of a stress test. `words` has its sentences."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dynclear_bench.show import page
from dynclear_bench.show.canvas import GREY, axes
from dynclear_bench.show.text import for_plot
from dynclear_bench.stress import words
from dynclear_bench.stress.outcome import Outcome
from dynclear_bench.stress.system import MAX_MULTIPLE

_ROWS = 60
_CAUSES = {
    "loss": ("direct loss", "#9ecae1"),
    "lost_on_banks": ("other banks", "#fd8d3c"),
    "lost_on_sales": ("fire sales", "#807dba"),
}
_TERMS = (
    "The capital ratio is that after the test. A bank fails by contagion if its equity covers its "
    "direct loss. Its breaking point is the least multiple of all tested losses at which it fails."
)


def document(test: Outcome) -> str:
    """The whole page."""
    banks = test.worst_first
    worst, rest = banks[:_ROWS], banks[_ROWS:]
    caption = "Each bar runs from a bank's capital ratio before the test to its ratio after it."
    caption += f" These {_ROWS} banks are evenly spaced in rank among all." * (len(rest) > 0)
    drawn = banks.iloc[np.linspace(0, len(banks) - 1, len(worst)).round().astype(int)]
    ratios = partial(_ratios, drawn, test.system.min_capital)
    table = f"<p>{_TERMS}</p>{words.table(test, worst).html()}"
    if len(rest):
        others = words.table(test, rest).html()
        table += f"<details><summary>The other {len(rest):,}</summary>{others}</details>"
    sections = [
        page.picture("Capital ratios before and after", ratios, 1.3 + 0.2 * len(worst), caption),
        _how_much_worse(test),
        page.section(
            f"The banks{f', in {test.unit}' * bool(test.unit)}",
            f'<div class="compact">{table}</div>',
        ),
        page.bullets("What was assumed", words.assumptions(test)),
        page.bullets("What the model leaves out", words.limits(test)),
        page.reading(str(test.table.ledger.report()).splitlines()),
    ]
    title = f"Stress test of {len(banks):,} bank{'s' * (len(banks) > 1)}"
    return page.document(title, words.opening(test), sections)


def _ratios(banks: pd.DataFrame, minimum: float, ax: Axes) -> None:
    ax, rows = axes(ax), np.arange(len(banks))
    lost = np.cumsum([0 * rows, *(banks[key] for key in _CAUSES)], axis=0)
    equity, assets = (banks[key].to_numpy() - lost for key in ("equity", "assets"))
    ratios = np.maximum(-1, equity / np.maximum(assets, 1e-9 * np.abs(equity) + 1e-300))
    for step, (key, (label, colour)) in enumerate(_CAUSES.items()):
        if banks[key].any():
            ax.hlines(rows, ratios[step], ratios[step + 1], colour, linewidth=9, label=label)
    ax.plot(ratios[0], rows, "|", color="k", markersize=10, label="before")
    for chosen, colour, label in ((~banks["fails"], "k", "after"), (banks["fails"], "r", "fails")):
        if chosen.any():
            ax.plot(ratios[-1, chosen], rows[chosen], "o", color=colour, markersize=5, label=label)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axvline(minimum, color="r", linestyle="--", linewidth=1, label="minimum")
    ax.set_yticks(rows, map(for_plot, banks.index), fontsize=9)
    ax.set(ylim=(len(banks) - 0.4, -0.6), xlabel="equity over total assets")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.figure.legend(loc="outside upper right", ncols=7, frameon=False, columnspacing=1.2)


def _how_much_worse(test: Outcome) -> str:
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
        caption = "All direct losses are multiplied by one number. Contagion is included."
        return page.picture(heading, partial(_failures, np.sort(points)), 3.4, caption)
    return page.section(heading, f"<p>{why}</p>")


def _failures(points: np.ndarray, ax: Axes) -> None:
    ax, end = axes(ax), min(MAX_MULTIPLE, 1.1 * max(1, points[-1]))
    multiples = np.unique([0, *points[points <= end], end])
    ax.step(multiples, points.searchsorted(multiples, "right"), where="post", clip_on=False)
    ax.axvline(1, color=GREY, linestyle="--", linewidth=1, label="the tested losses")
    ax.set(xlim=(0, end), xlabel="multiple of the tested losses")
    ax.set(ylim=(0, 1.03 * len(points)), ylabel=f"banks that fail, of {len(points):,}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
