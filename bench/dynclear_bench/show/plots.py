"""Plots of results. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynclear_bench.show.canvas import (
    GREY,
    Sweep,
    axes,
    marker_of,
    money_on,
    noun,
    parts_of,
    policy_rows,
    say_if_empty,
    style_of,
    with_legend,
)
from dynclear_bench.show.debt_plots import defaults, fund_sizes, losses, spending, unpaid
from dynclear_bench.show.notes import rival_name
from dynclear_bench.show.text import for_plot
from dynclear_bench.stats.measurements import Measurements
from dynclear_bench.stats.runs import mean_over_runs

__all__ = [
    "Sweep",
    "allocations",
    "budget_sweep",
    "cumulative_reward",
    "defaults",
    "fairness",
    "fund_sizes",
    "learning_curves",
    "losses",
    "ratios",
    "scores",
    "spending",
    "unpaid",
]

_MAX_NODES = 70
_MAX_NAMED = 30
_LOWEST = -100  # a score below this stands at the edge


def ratios(results: Measurements, ax: Axes | None = None, reference: str | None = None) -> Axes:
    """Each policy's paired ratio with its interval; ticks mark the runs of a policy with several.

    The axis leaves out policies below half of the reference, whose ratios stand at its edge.
    """
    summary = results.summary(reference)
    if "ratio" not in summary:
        raise ValueError("these results have no ratios; name one of the policies as reference=")
    ax = _intervals(summary, "ratio", 0.5, ax)
    for place, (policy, row) in enumerate(summary.iterrows()):
        if row["runs"] > 1 and row["ratio"] >= 0.5:
            runs = results.returns(policy).mean(axis=1) * row["ratio"] / row["return"]
            ax.plot(runs, [place] * len(runs), "|", color=style_of(place)["color"], markersize=12)
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel(f"return / {for_plot(reference or 'myopic LP')}")
    return ax


def scores(results: Measurements, ax: Axes | None = None, by: str | None = None) -> Axes:
    """Each policy's score with its interval. One below -100 stands at the edge.

    Args:
        by: a keyword of `vary`, against whose values the scores are drawn.
    """
    summary = results.summary(by=by)
    if "score" not in summary:
        raise ValueError("these results have no scores; call compare with score=True")
    label = f"score: random is 0, and {for_plot(rival_name(results.settings), 60)} is 100"
    ax = _scores_by(summary, by, axes(ax)) if by else _intervals(summary, "score", _LOWEST, ax)
    for end in (0, 100):
        (ax.axhline if by else ax.axvline)(end, color=GREY, linewidth=0.8, zorder=0)
    ax.set(**{"ylabel": "score", "title": label} if by else {"xlabel": label})
    return ax


def _scores_by(summary: pd.DataFrame, by: str, ax: Axes) -> Axes:
    values, lines = summary.index.unique(by), {}
    is_number = values.dtype.kind in "if"
    places = values.to_numpy() if is_number else np.arange(len(values))
    for place, (policy, rows) in enumerate(summary.groupby("policy", sort=False)):
        style: dict[str, Any] = style_of(place) | ({} if is_number else {"linestyle": ""})
        (lines[policy],) = ax.plot(places, rows["score"], **marker_of(place), **style)
        ax.vlines(places, rows["score_low"], rows["score_high"], style["color"])
        if len(below := places[rows["score"] < _LOWEST]):
            edge = np.full(len(below), _LOWEST)
            ax.scatter(below, edge, marker="v", color=style["color"], clip_on=False)
    if not is_number:
        ax.set_xticks(places, [for_plot(value, 24) for value in values], rotation=20, ha="right")
    bottom, top = ax.get_ylim()
    ax.set(xlabel=for_plot(by), ylim=(np.clip(bottom, _LOWEST, -5), max(top, 105)))
    return with_legend(ax, lines)


def _intervals(summary: pd.DataFrame, name: str, lowest: float, ax: Axes | None) -> Axes:
    ax = policy_rows(ax, list(summary.index))
    lowest = min(lowest, summary[name].max())
    lowest = min(lowest, summary.loc[summary[name] >= lowest, f"{name}_low"].min())
    for place, (_, row) in enumerate(summary.iterrows()):
        if not row[name] >= lowest:
            text, edge = f"← {row[name]:,.{3 if name == 'ratio' else 0}f}", ax.get_yaxis_transform()
            ax.text(0.01, place, text, transform=edge, va="center", color=GREY)
            ax.margins(x=0.12)
            continue
        colour = style_of(place)["color"]
        ax.plot(row[[f"{name}_low", f"{name}_high"]], [place] * 2, color=colour, linewidth=2)
        ax.plot(row[name], place, "o", color=colour, markersize=5)
    ax.grid(axis="y", color="0.93")
    return ax


def cumulative_reward(
    results: Measurements, ax: Axes | None = None, reference: str | None = None
) -> Axes:
    """The mean reward so far, with its interval; with `reference`, the lead over that policy."""
    ax = axes(ax)
    rewards = results.rounds.set_index(["policy", "run", "episode", "round"])["reward"].unstack()
    totals = rewards.fillna(0).cumsum(axis=1)
    so_far = {  # for each round, (runs, episodes)
        policy: [rows[round].unstack().to_numpy() for round in rows]
        for policy, rows in totals.groupby("policy")
    }
    if reference is not None:
        results.returns(reference)
    less, lines = so_far.get(reference, [None] * totals.shape[1]), {}
    estimate = partial(mean_over_runs, fixed=results.settings["deterministic"])
    for place, policy in enumerate(results.policies):
        mean, low, high = np.transpose(list(map(estimate, so_far[policy], less)))
        rounds, style = np.arange(len(mean)) + 1, style_of(place)
        (lines[policy],) = ax.plot(rounds, mean, marker="o" if len(mean) == 1 else "", **style)
        ax.fill_between(rounds, low, high, color=style["color"], alpha=0.15, linewidth=0)
    lead = "" if reference is None else f", less that of {for_plot(reference)}"
    ax.set(xlabel="round", ylabel=f"cumulative reward{lead}")
    money_on(ax.yaxis)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return with_legend(ax, lines)


def allocations(results: Measurements, ax: Axes | None = None) -> Axes:
    """Who got the money: a row a policy, and a column for each of the nodes that got most."""
    given = results.nodes.groupby(["policy", "node"])["given"].mean().unstack()
    given = given.loc[results.policies]
    nodes = np.sort(given.sum().nlargest(_MAX_NODES).index)
    names = results.nodes.groupby("node")["name"].first()[nodes]
    numbered = (names == names.index.astype(str)).all()
    if not numbered:
        nodes = given.sum().nlargest(_MAX_NAMED).index
    ax = axes(ax, (1.3 if numbered else 2.6) + 0.3 * len(given))
    image = ax.imshow(given[nodes], cmap="Oranges", aspect="auto", vmin=0, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="aid")
    ticks = range(0, len(nodes), 1 + len(nodes) // 13 if numbered else 1)
    labels = [for_plot(names[nodes[tick]], width=24) for tick in ticks]
    if numbered:
        ax.set_xticks(ticks, labels)
    else:
        ax.set_xticks(ticks, labels, rotation=60, ha="right", rotation_mode="anchor", size=8)
    ax.set_yticks(range(len(given)), map(for_plot, given.index))
    some = f" (the {len(nodes)} of {given.shape[1]:,} that got most)"
    ax.set_xlabel(noun(results) + (some if len(nodes) < given.shape[1] else ""))
    say_if_empty(ax, given.to_numpy(), "Nobody got any money.")
    return ax


def budget_sweep(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """Return against budget, from `sweep(env_id, policies, "budget", budgets)`."""
    parts = parts_of(sweep)
    varies = any(np.ndim(one.settings["budget"]) for one in parts)
    return _return_against("budget", f"{'mean ' * varies}budget for each round", parts, ax)


def fairness(results: Measurements | Sweep, ax: Axes | None = None) -> Axes:
    """Return against the allocations' Gini coefficient. A sweep of "gini_limit" gives curves."""
    return _return_against(
        "gini", "mean Gini coefficient of the allocations", parts_of(results), ax
    )


def learning_curves(curves: Mapping[str, Any], ax: Axes | None = None) -> Axes:
    """Return against training steps: the mean of a method's runs, and their range as a band.

    Args:
        curves: name -> a trained agent, a table with `steps` and `return`, or a list of these.
    """
    ax, lines = axes(ax), {}
    for place, (name, given) in enumerate(curves.items()):
        runs = [_curve(name, run) for run in (given if isinstance(given, Sequence) else [given])]
        # Only where every run has data: a mean over fewer runs would jump.
        table = pd.concat(runs, axis=1).sort_index().interpolate("index", limit_area="inside")
        table, style = table.dropna(), style_of(place)
        (lines[name],) = ax.plot(table.index, table.mean(axis=1), **style)
        band = table.min(axis=1), table.max(axis=1)
        ax.fill_between(table.index, *band, color=style["color"], alpha=0.15, linewidth=0)
    ax.set(xlabel="environment steps", ylabel="return")
    return with_legend(ax, lines)


def _curve(name: str, run: Any) -> pd.Series:
    try:
        table = pd.DataFrame(run.training["curve"] if hasattr(run, "training") else run)
        return table.astype({"steps": float}).groupby("steps")["return"].mean()
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"curves[{name!r}] must be a trained agent, or a table with steps and return"
        ) from None


def _return_against(column: str, label: str, parts: list[Measurements], ax: Axes | None) -> Axes:
    table = pd.concat(one.summary().assign(budget=np.mean(one.settings["budget"])) for one in parts)
    ax, lines = axes(ax), {}
    for place, (policy, rows) in enumerate(table.groupby("policy", sort=False)):
        rows, style = rows.sort_values(column), style_of(place)
        (lines[policy],) = ax.plot(rows[column], rows["return"], **marker_of(place), **style)
        ax.vlines(rows[column], rows["return_low"], rows["return_high"], style["color"])
    ax.set(xlabel=label, ylabel="return")
    money_on(ax.yaxis)
    return with_legend(ax, lines)
