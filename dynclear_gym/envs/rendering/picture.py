"""A frame as a picture: the network, and beside it the charts."""

from typing import cast

import numpy as np
from gymnasium import logger
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from dynclear_gym.envs.rendering.charts import COLOURS, Charts
from dynclear_gym.envs.rendering.frame import Frame, amount, node_label
from dynclear_gym.envs.rendering.layout import MAX_ON_CIRCLE, among, lay_out
from dynclear_gym.model import Rules
from dynclear_gym.model.arrays import Floats, edges
from dynclear_gym.scenarios import Scenario

_INCHES, _DPI = (9.6, 5.6), 100
_PAID = colormaps["YlGnBu"].with_extremes(bad="0.85")
_INK = "0.25"
_MAX_EDGES = 120
_LARGEST_DOT = 0.7  # of its node's area, so that the share paid still shows
_LETTERS = "ABCDE"


class Picture:
    """One figure, whose contents `draw` replaces."""

    def __init__(self, scenario: Scenario, rules: Rules, on_screen: bool) -> None:
        self.layout, self.on_screen = lay_out(scenario), on_screen
        self.figure = figure = (
            _window() if on_screen else FigureCanvasAgg(Figure(_INCHES, _DPI)).figure
        )
        figure.set_facecolor("white")
        self._drawn: list[Artist] = []
        self._network = figure.add_axes((0.0, 0.11, 0.58, 0.81), aspect="equal")
        self._network.set(xlim=(-1.35, 1.35), ylim=(-1.15, 1.15))
        self._network.set_axis_off()
        self._charts = Charts(figure, rules)
        self._headline = figure.text(0.02, 0.945, "", fontsize=13, color="black")
        self._key = figure.text(0.21, 0.018, "", fontsize=9, color=_INK)
        scale = figure.add_axes((0.03, 0.05, 0.15, 0.02))
        figure.colorbar(ScalarMappable(cmap=_PAID), scale, orientation="horizontal", ticks=[0, 1])
        scale.xaxis.set_major_formatter(PercentFormatter(1))
        scale.tick_params(labelsize=9)
        scale.set_title("share paid", fontsize=9, pad=3)
        self._label(scenario)

    def _label(self, scenario: Scenario) -> None:
        """Name every node of a small network. In a crowded one, the largest get letters."""
        nodes, places, radius = self.layout
        labels = [node_label(scenario.names, node, 24) for node in nodes]
        if len(nodes) <= MAX_ON_CIRCLE:
            places = places - (0, 1.3 * radius + 0.04)
        elif scenario.names is None:
            return
        else:
            key = "     ".join(map("{}: {}".format, _LETTERS, labels))
            self.figure.text(0.02, 0.905, key, fontsize=8, color=_INK, parse_math=False)
            labels, places = list(_LETTERS), places + 0.85 * radius
        halo = [patheffects.withStroke(linewidth=3, foreground="white")]
        for label, (x, y) in zip(labels, places, strict=False):
            text = self._network.text(x, y, label, ha="center", va="center", parse_math=False)
            text.set(fontsize=10, color="black", path_effects=halo, zorder=4)

    def draw(self, frame: Frame) -> None:
        """Show this frame in place of the last."""
        while self._drawn:
            self._drawn.pop().remove()
        nodes = self.layout.nodes
        owed = frame.state.owed[nodes]
        radii = self.layout.radius * np.maximum(np.sqrt(_of_largest(owed)), 0.2)
        self._draw_debts(among(frame.state.debts, nodes), radii)
        self._discs(radii, _PAID(frame.paid_shares[nodes]), layer=3, edge=_INK)
        key = f"area: debt, up to {amount(owed.max())}"
        if frame.allocation is not None:
            given = frame.allocation[nodes]
            rings = radii + 0.24 * self.layout.radius * np.sqrt(_of_largest(given))
            self._discs(np.where(given > 0, rings, 0), COLOURS["given"], layer=2)
            key += f"; orange ring: given, up to {amount(given.max())}"
            key += self._draw_dots(frame, radii)
        key += "\nlines: the largest debts" if len(nodes) > MAX_ON_CIRCLE else "\narrows: debts"
        if len(nodes) < frame.state.n_nodes:
            key += f" among the {len(nodes)} largest of {frame.state.n_nodes:,} nodes"
        self._key.set_text(key)
        self._headline.set_text(frame.headline)
        self._drawn += self._charts.draw(frame)

    def _draw_dots(self, frame: Frame, radii: Floats) -> str:
        """Draw money destroyed and cash kept, on the scale of each node's debt; return the key."""
        nodes, rules, keys = self.layout.nodes, frame.state.rules, []
        owed = np.maximum(frame.state.owed[nodes], 1e-100)
        for shown, money, colour, key in (
            (rules.destroys_money, frame.destroyed, COLOURS["destroyed"], "pink dot: destroyed"),
            (rules.keep_cash, frame.kept, COLOURS["kept"], "lilac dot: cash kept"),
        ):
            if shown:
                area = np.minimum(money[nodes] / owed, _LARGEST_DOT)
                self._discs(radii * np.sqrt(area), colour, layer=3.5)
                keys.append(key)
        return "\n" + "; ".join(keys) if keys else ""

    def _discs(self, radii: Floats, fill: str | Floats, layer: float, edge: str = "none") -> None:
        discs = EllipseCollection(2 * radii, 2 * radii, 0, units="xy", offsets=self.layout.places)
        discs.set(offset_transform=self._network.transData, zorder=layer)
        discs.set(facecolor=fill, edgecolor=edge, linewidth=0.5)
        self._drawn.append(self._network.add_collection(discs, autolim=False))

    def _draw_debts(self, debts: Floats, radii: Floats) -> None:
        debtors, creditors, amounts = edges(debts)
        largest = np.argsort(-amounts, kind="stable")[:_MAX_EDGES]
        pairs = np.column_stack([debtors[largest], creditors[largest]])
        weights, places = _of_largest(amounts[largest]), self.layout.places
        if len(places) > MAX_ON_CIRCLE:
            colours = [(0.3, 0.3, 0.3, 0.1 + 0.5 * weight) for weight in weights]
            lines = LineCollection(list(places[pairs]), lw=0.3 + 1.5 * weights, colors=colours)
            self._drawn.append(self._network.add_collection(lines, autolim=False))
            lines.set_zorder(1)
            return
        for pair, weight in zip(pairs, weights, strict=True):
            start, end = places[pair]
            along = (end - start) / np.linalg.norm(end - start)
            gaps = radii[pair] + 0.25 * self.layout.radius
            arrow = FancyArrowPatch(tuple(start + gaps[0] * along), tuple(end - gaps[1] * along))
            arrow.set(arrowstyle="-|>", mutation_scale=14, connectionstyle="arc3,rad=0.1")
            arrow.set(color=_INK, linewidth=0.5 + 2 * weight, alpha=0.25 + 0.6 * weight, zorder=1)
            self._drawn.append(self._network.add_patch(arrow))

    def pixels(self) -> NDArray[np.uint8]:
        """The picture as (height, width, 3)."""
        canvas = cast(FigureCanvasAgg, self.figure.canvas)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def show(self, seconds: float) -> None:
        """Update the window, and keep it responsive for a while."""
        canvas = self.figure.canvas
        if canvas.required_interactive_framework is not None:
            canvas.draw_idle()
            canvas.start_event_loop(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self.on_screen:
            from matplotlib import pyplot

            pyplot.close(self.figure)


def _window() -> Figure:
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
    if figure.canvas.required_interactive_framework is None:
        logger.warn('render_mode="human" found no screen to open a window on; use "rgb_array"')
    else:
        figure.show()
    return figure


def _of_largest(values: Floats) -> Floats:
    return values / (values.max(initial=0) or 1.0)
