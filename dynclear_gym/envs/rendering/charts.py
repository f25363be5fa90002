"""The right side of a picture: one small chart for each total, round by round."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dynclear_gym.envs.rendering.frame import Frame, amount
from dynclear_gym.model import Rules

COLOURS = {
    "reward": "#225ea8",
    "destroyed": "#c51b7d",
    "kept": "#bcaaeb",
    "given": "#e6550d",
    "unspent": "#fdd0a2",
}
_WIDTH_IN_POINTS = 220


class Charts:
    """Reward and money given; under the rules that have them, money destroyed and cash kept."""

    def __init__(self, figure: Figure, rules: Rules) -> None:
        optional = {"destroyed": rules.destroys_money, "kept": rules.keep_cash}
        names = ["reward", *(name for name, shown in optional.items() if shown), "given"]
        heights = [2, 1] if len(names) == 2 else None
        grid = figure.add_gridspec(len(names), 1, height_ratios=heights)
        grid.update(left=0.66, right=0.98, bottom=0.1, top=0.85, hspace=0.45)
        self._axes = {name: figure.add_subplot(grid[row]) for row, name in enumerate(names)}
        self._axes["given"].set_xlabel("round")
        for name, axes in self._axes.items():
            axes.set_xlim(0.5, rules.horizon + 0.5)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.tick_params(labelbottom=name == "given", labelsize=9)
            axes.yaxis.set_major_formatter(lambda value, _: amount(value))
            axes.spines[["top", "right"]].set_visible(False)
        self._bar_width = float(np.clip(0.75 * _WIDTH_IN_POINTS / rules.horizon, 1, 40))

    def draw(self, frame: Frame) -> Iterator[Artist]:
        """Draw the rounds so far, and yield what has to be removed before the next frame."""
        for name, axes in self._axes.items():
            values = [getattr(totals, name) for totals in frame.rounds]
            yield self._bars(axes, values, COLOURS[name], layer=2)
            if name == "given":
                values = [totals.budget for totals in frame.rounds] or [frame.state.budget]
                if frame.rounds and frame.budget_varies:
                    yield self._bars(axes, values, COLOURS["unspent"], layer=1)
            low, high = min((0.0, *values)), max((0.0, *values))
            axes.set_ylim(1.1 * low, 1.1 * high or (0.0 if low else 1.0))
            axes.set_title(_title(name, frame), loc="left", fontsize=11, pad=4)

    def _bars(self, axes: Axes, values: Sequence[float], colour: str, layer: int) -> Artist:
        rounds = np.arange(len(values)) + 1
        return axes.vlines(rounds, 0, values, colour, lw=self._bar_width, zorder=layer)


def _title(name: str, frame: Frame) -> str:
    if name == "kept":
        return f"cash kept ({amount(frame.kept.sum())} now)"
    if name == "given" and frame.state.rules.keep_budget:
        return f"given, of the fund ({amount(frame.unspent)} left)"
    if name == "given":
        return "given, of the budget" if frame.budget_varies else "given"
    so_far = amount(sum(getattr(totals, name) for totals in frame.rounds))
    return f"{name} ({so_far} so far)"
