"""What the plots share: axes, each policy's colour, and the legend."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from dynclear_bench.show.text import for_plot
from dynclear_bench.stats.measurements import Measurements

Sweep: TypeAlias = Mapping[Any, Measurements] | Iterable[Measurements]
"""What `sweep` returns, or a list of results."""

GREY = "0.45"


def parts_of(sweep: Sweep | Measurements) -> list[Measurements]:
    """The results of a sweep, or the one that was given."""
    if isinstance(sweep, Measurements):
        return [sweep]
    return list(sweep.values() if isinstance(sweep, Mapping) else sweep)


def noun(results: Measurements) -> str:
    """What a reader calls one of the network's nodes."""
    return "bank" if "about_banks" in results.settings else "node"


def policy_rows(ax: Axes | None, policies: list[str]) -> Axes:
    """Axes with a row for each policy, the first at the top."""
    ax = axes(ax, 1.2 + 0.32 * len(policies))
    ax.set_yticks(range(len(policies)), map(for_plot, policies))
    ax.set_ylim(len(policies) - 0.5, -0.5)
    return ax


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    """`ax`, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def say_if_empty(ax: Axes, drawn: ArrayLike, text: str) -> None:
    """Write `text` across a picture whose figures are all 0."""
    if not np.any(drawn):
        ax.text(
            0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", backgroundcolor="w"
        )


def style_of(place: int) -> dict[str, Any]:
    """A policy's colour and dashes, by its place in the results."""
    return {"color": colormaps["tab10"](place % 10), "linestyle": ["-", "--", ":"][place // 10 % 3]}


def marker_of(place: int) -> dict[str, Any]:
    """A policy's hollow marker, through which that of a policy with the same figures shows."""
    return {"marker": "osD^v"[place % 5], "markersize": 7, "fillstyle": "none"}


def money_on(axis: Axis) -> None:
    """Write an axis's amounts in full, not as multiples of a power of ten."""
    axis.set_major_formatter(lambda money, _: f"{round(money, 12):z,.15g}")


def with_legend(ax: Axes, lines: Mapping[str, Artist], above: bool = False) -> Axes:
    """Name the lines to the right of the axes, or above them."""
    where: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if above:
        where = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}
    ax.legend(lines.values(), list(map(for_plot, lines)), frameon=False, **where)
    return ax
