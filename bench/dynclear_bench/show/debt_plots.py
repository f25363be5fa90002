"""Plots of unpaid debt, defaults and spending. `plots` offers them beside the others."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dynclear_bench.show import canvas
from dynclear_bench.show.canvas import Sweep, axes, noun, say_if_empty, with_legend
from dynclear_bench.show.tables import amount, has_tail
from dynclear_bench.show.text import for_plot
from dynclear_bench.stats.measurements import Measurements
from dynclear_gym.model import checks

_UNPAID = "share of all debt left unpaid"
_DARK, _LIGHT, _LOST = "#4d6a86", "#b4c7d9", "#e0a458"
MAX_BARS = 60
"""`losses` draws a network of up to this many nodes whole, and of a larger one half as many."""


def unpaid(results: Measurements, ax: Axes | None = None) -> Axes:
    """Each policy's unpaid share: its mean with the interval.

    From 100 episodes on, a mark shows its mean in the worst 5% of them.
    """
    summary, ax = _summary(results), canvas.policy_rows(ax, results.policies)
    places = np.arange(len(summary))
    bars = ax.barh(places, summary["unpaid_share"], 0.6, color=_LIGHT)
    marks: dict[str, Artist] = {"mean": bars[0]}
    ax.hlines(places, summary["unpaid_share_low"], summary["unpaid_share_high"], _DARK)
    if has_tail(results.settings):
        worst = summary["unpaid_share_worst"]
        (marks["worst 5% of episodes"],) = ax.plot(worst, places, "D", color=_DARK, markersize=5)
    ax.set(xlabel=_UNPAID, xlim=(0, None))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    say_if_empty(ax, summary["unpaid_share"], "All debts are paid.")
    return with_legend(ax, marks) if len(marks) > 1 else ax


def defaults(results: Measurements, ax: Axes | None = None) -> Axes:
    """How many nodes default in a mean episode, directly and by contagion alone."""
    _summary(results)
    ax, places = canvas.policy_rows(ax, results.policies), np.arange(len(results.policies))
    runs = results.nodes.groupby(["policy", "run"])[["defaulted", "by_contagion"]].sum()
    counts = runs.groupby("policy").mean().loc[results.policies]
    direct = counts["defaulted"] - counts["by_contagion"]
    bars: dict[str, Artist] = {
        "directly": ax.barh(places, direct, 0.6, color=_DARK)[0],
        "by contagion alone": ax.barh(places, counts["by_contagion"], 0.6, direct, color=_LIGHT)[0],
    }
    what = "banks that fail" if noun(results) == "bank" else "nodes that default"
    ax.set_xlabel(f"{what} in an episode, of {results.settings['n_nodes']:,}")
    say_if_empty(ax, counts["defaulted"], f"There are no {what}.")
    return with_legend(ax, bars)


def losses(results: Measurements, ax: Axes | None = None, policy: str | None = None) -> Axes:
    """For each node, what it does not receive, and what it leaves unpaid and to whom.

    Marks show what it leaves unpaid under the policy with the least unpaid debt. Of more than 60
    nodes, the 30 with the largest losses are drawn.

    Args:
        policy: whose losses the bars show; by default the one that spends least.
    """
    if "not_received" not in results.nodes:
        raise ValueError("these results were saved before losses were measured; compare again")
    means = results.nodes.groupby(["policy", "node", "name"], sort=False).mean()
    totals, kind = means.groupby("policy", sort=False).sum(), noun(results)
    policy = totals["given"].idxmin() if policy is None else policy
    nodes = means.loc[checks.choice("policy", policy, results.policies)]
    order = np.argsort(-(nodes["unpaid"] + nodes["not_received"]).to_numpy(), kind="stable")
    shown = nodes.iloc[order[: bar_count(results)]]
    ax, places = axes(ax, 1.6 + 0.19 * len(shown)), np.arange(len(shown))
    outside, inside = shown["unpaid_outside"], shown["unpaid"] - shown["unpaid_outside"]
    marks: dict[str, Artist] = {
        f"not received from other {kind}s": ax.barh(places, -shown["not_received"], color=_LOST)[0],
        "not paid to outside creditors": ax.barh(places, outside, color=_DARK)[0],
        f"not paid to other {kind}s": ax.barh(places, inside, left=outside, color=_LIGHT)[0],
    }
    best = totals["unpaid"].idxmin()
    if totals["unpaid"][best] < totals["unpaid"][policy]:
        helped = means.loc[best].loc[shown.index, "unpaid"]
        (marks[f"not paid under {best}"],) = ax.plot(helped, places, "kD", markersize=3.5)
    ax.set_yticks(places, [for_plot(name, 36) for _, name in shown.index], size=8)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(lambda money, _: amount(abs(round(money, 12))))
    some = f"\nthe {len(shown)} of {len(nodes):,} {kind}s with the largest losses"
    label = f"debt unpaid at the end, under the policy {for_plot(policy)}"
    ax.set_xlabel(label + some * (len(shown) < len(nodes)))
    say_if_empty(ax, nodes["unpaid"], "All debts are paid.")
    return with_legend(ax, marks, above=True)


def bar_count(results: Measurements) -> int:
    """How many nodes `losses` draws."""
    count = results.settings["n_nodes"]
    return count if count <= MAX_BARS else MAX_BARS // 2


def spending(results: Measurements, ax: Axes | None = None, episode: int | None = None) -> Axes:
    """For each policy and round, the money spent, and on top of it the money kept for later.

    Each policy has a panel of its own; they are the `child_axes` of the result.

    Args:
        episode: the one to show, counted from 0; by default the mean of all.
    """
    rounds, count = results.rounds, len(results.policies)
    if "spent" not in rounds:
        raise ValueError("these results were saved before spending was measured; compare again")
    if episode is not None:
        last = results.settings["episodes"] - 1
        rounds = rounds[rounds["episode"] == checks.count("episode", episode, 0, last)]
    means = rounds.groupby(["policy", "round"])[["spent", "kept"]].mean()
    ax = axes(ax, 1 + 1.1 * count)
    ax.set_axis_off()
    for place, policy in enumerate(results.policies):
        panel = axes(ax.inset_axes((0, 1 - (place + 1) / count, 1, 0.74 / count)))
        spent, kept = means.loc[policy].to_numpy().T
        edges = np.arange(len(spent) + 1) + 0.5
        areas: dict[str, Artist] = {
            "kept for later": panel.stairs(spent + kept, edges, fill=True, color=_LIGHT),
            "spent": panel.stairs(spent, edges, fill=True, color=_DARK),
        }
        panel.set(xlim=edges[[0, -1]], ylim=(0, 1.05 * means.sum(axis=1).max() or 1))
        panel.set_title(for_plot(policy), loc="left", size=10, pad=2)
        panel.tick_params(labelbottom=place == count - 1)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.yaxis.set_major_locator(MaxNLocator(3))
        canvas.money_on(panel.yaxis)
        say_if_empty(panel, spent + kept, "No money is spent or kept.")
    panel.set(xlabel="round", ylabel="money")
    return with_legend(ax, areas)


def fund_sizes(results: Measurements | Sweep, ax: Axes | None = None, worst: bool = False) -> Axes:
    """The unpaid share against all the money of an episode.

    Args:
        results: of `compare` with `fund_sizes`, or a sweep of "budget".
        worst: whether to show the mean in the worst 5% of episodes.
    """
    table = pd.concat(map(_by_fund, canvas.parts_of(results)))
    ax, lines = axes(ax), {}
    for place, (policy, rows) in enumerate(table.groupby("policy", sort=False)):
        rows, style = rows.sort_values("fund"), canvas.style_of(place)
        shares = rows["unpaid_share_worst" if worst else "unpaid_share"]
        (lines[policy],) = ax.plot(rows["fund"], shares, **canvas.marker_of(place), **style)
        if not worst:
            ends = rows["unpaid_share_low"], rows["unpaid_share_high"]
            ax.vlines(rows["fund"], *ends, style["color"], alpha=0.4)
    label = _UNPAID + "\nin the worst 5% of episodes" * worst
    ax.set(xlabel="size of the fund: all the money of an episode", ylabel=label)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    canvas.money_on(ax.xaxis)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    say_if_empty(ax, table["unpaid_share"], "All debts are paid.")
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
