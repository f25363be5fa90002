"""Plots of unpaid debt and of defaults. `plots` offers them beside the others."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dynclear_bench.show.canvas import (
    Sweep,
    axes,
    marker_of,
    money_on,
    parts_of,
    policy_rows,
    style_of,
    with_legend,
)
from dynclear_bench.stats.measurements import Measurements

_UNPAID = "share of all debt left unpaid"
_DARK, _LIGHT = "#4d6a86", "#b4c7d9"


def unpaid(results: Measurements, ax: Axes | None = None) -> Axes:
    """Each policy's unpaid share: its mean with the interval, and its mean in the worst 5%."""
    summary, ax = _summary(results), policy_rows(ax, results.policies)
    places = np.arange(len(summary))
    marks: dict[str, Artist] = {
        "mean": ax.barh(places, summary["unpaid_share"], 0.6, color=_LIGHT)[0]
    }
    ax.hlines(places, summary["unpaid_share_low"], summary["unpaid_share_high"], _DARK)
    if results.settings["episodes"] > 1:
        worst = summary["unpaid_share_worst"]
        (marks["worst 5% of episodes"],) = ax.plot(worst, places, "D", color=_DARK, markersize=5)
    ax.set(xlabel=_UNPAID, xlim=(0, None))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return with_legend(ax, marks)


def defaults(results: Measurements, ax: Axes | None = None) -> Axes:
    """How many nodes default in a mean episode, directly and by contagion alone."""
    _summary(results)
    ax, places = policy_rows(ax, results.policies), np.arange(len(results.policies))
    runs = results.nodes.groupby(["policy", "run"])[["defaulted", "by_contagion"]].sum()
    counts = runs.groupby("policy").mean().loc[results.policies]
    direct = counts["defaulted"] - counts["by_contagion"]
    bars: dict[str, Artist] = {
        "directly": ax.barh(places, direct, 0.6, color=_DARK)[0],
        "by contagion alone": ax.barh(places, counts["by_contagion"], 0.6, direct, color=_LIGHT)[0],
    }
    ax.set_xlabel(f"nodes that default in an episode, of {results.settings['n_nodes']:,}")
    return with_legend(ax, bars)


def fund_sizes(results: Measurements | Sweep, ax: Axes | None = None, worst: bool = False) -> Axes:
    """The unpaid share against all the money of an episode.

    Args:
        results: of `compare` with `fund_sizes`, or a sweep of "budget".
        worst: whether to show the mean in the worst 5% of episodes.
    """
    table = pd.concat(map(_by_fund, parts_of(results)))
    ax, lines = axes(ax), {}
    for place, (policy, rows) in enumerate(table.groupby("policy", sort=False)):
        rows, style = rows.sort_values("fund"), style_of(place)
        shares = rows["unpaid_share_worst" if worst else "unpaid_share"]
        (lines[policy],) = ax.plot(rows["fund"], shares, **marker_of(place), **style)
        if not worst:
            ends = rows["unpaid_share_low"], rows["unpaid_share_high"]
            ax.vlines(rows["fund"], *ends, style["color"], alpha=0.4)
    label = _UNPAID + "\nin the worst 5% of episodes" * worst
    ax.set(xlabel="size of the fund: all the money of an episode", ylabel=label)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    money_on(ax.xaxis)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return with_legend(ax, lines)


def _by_fund(results: Measurements) -> pd.DataFrame:
    if len(results.funds):
        return results.funds
    fund = np.mean(results.settings["budget"]) * results.settings["horizon"]
    return _summary(results).reset_index().assign(fund=fund)


def _summary(results: Measurements) -> pd.DataFrame:
    if "unpaid_share" not in results.episodes:
        raise ValueError("these results were saved before unpaid debt was measured; compare again")
    return results.summary()
