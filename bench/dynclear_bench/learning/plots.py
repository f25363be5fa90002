"""Learning curves and the performance profile."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from dynclear_bench.learning.aggregate import profile as shares_above
from dynclear_bench.learning.measured import BASELINES, MeasuredRuns
from dynclear_bench.learning.protocol import short_name
from dynclear_bench.show.canvas import GREY, axes, marker_of, style_of
from dynclear_bench.show.text import for_plot
from dynclear_gym.compiled import Floats

_BASELINE_STYLES = dict(zip(BASELINES, ("--", "-"), strict=True))
_SCORE = "score (random amounts 0, rival 100)"
_LOWEST = -100  # a score below this is off the axis


def curves(runs: MeasuredRuns, figure: Figure) -> None:
    """The score against the steps of training, in a panel for each id."""
    columns = min(4, len(runs.ends))
    rows, lines = math.ceil(len(runs.ends) / columns), {}
    figure.set_size_inches(max(7, 2.8 * columns), 1.2 + 2.6 * rows)
    for panel, (env_id, ends) in enumerate(runs.ends.items(), 1):
        ax = axes(figure.add_subplot(rows, columns, panel))
        for place, method in enumerate(runs.methods):
            if runs.runs_of(method, env_id):
                lines[method] = _with_band(ax, *runs.curve(method, env_id), place)
        for name, dashes in _BASELINE_STYLES.items():
            level = float(ends.score(runs.last_returns(name, env_id)[0]))
            ax.plot([0], [level], alpha=0)  # so that the axis has room above the line
            lines[name] = ax.axhline(level, color=GREY, linestyle=dashes, linewidth=1, zorder=0)
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.set(title=short_name(env_id), xlabel="steps", ylim=max(ax.get_ylim()[0], _LOWEST))
    figure.supylabel(_SCORE, fontsize="medium")
    _finish(figure, runs, lines)


def profile(runs: MeasuredRuns, figure: Figure) -> None:
    """For each level of the score, the share of a method's runs on all ids that end above it."""
    figure.set_size_inches(7.5, 4.8)
    ax, lines = axes(figure.add_subplot()), {}
    scores = runs.scores.groupby(["method", "env_id", "seed"])["score"].last().dropna()
    low, high = max(min([0, *scores]), _LOWEST), max([100, *scores])
    levels = np.linspace(low - 5, high + 5, 300)
    for place, method in enumerate(runs.methods):
        if strata := runs.strata(method):
            lines[method] = _with_band(ax, levels, shares_above(strata, levels), place)
    for name, dashes in _BASELINE_STYLES.items():
        if strata := runs.strata(name):
            shares = shares_above(strata, levels)[0]
            (lines[name],) = ax.plot(levels, shares, color=GREY, linestyle=dashes, linewidth=1)
    ax.set(xlabel=_SCORE, ylabel="share of runs above this score", ylim=(-0.02, 1.02))
    _finish(figure, runs, lines)


def _with_band(ax: Axes, places: Any, figures: Floats, place: int) -> Any:
    """A line with its interval; or a marker with a bar, if there is only one point."""
    (values, low, high), style = figures, style_of(place)
    if len(places) == 1:
        ax.vlines(places, low, high, style["color"])
        return ax.plot(places, values, color=style["color"], linestyle="", **marker_of(place))[0]
    ax.fill_between(places, low, high, color=style["color"], alpha=0.18, linewidth=0)
    return ax.plot(places, values, **style)[0]


def _finish(figure: Figure, runs: MeasuredRuns, lines: dict[str, Any]) -> None:
    names = [name for name in [*runs.methods, *BASELINES] if name in lines]
    figure.legend(
        [lines[name] for name in names],
        list(map(for_plot, names)),
        loc="outside lower center",
        ncols=int(figure.get_figwidth() // 2.3),
        frameon=False,
    )
    title = f"{runs.changes} Bands are 95% intervals over training seeds and test episodes."
    figure.suptitle(textwrap.fill(title.strip(), 90), fontsize="medium")
