"""The paper's figures. Bands are one standard deviation over episodes."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from dynclear_baselines.horizon.paths import Path
from dynclear_bench.reproduce.experiments import Experiments
from dynclear_bench.reproduce.fits import FEATURES, by_node, fit
from dynclear_bench.show.text import for_plot
from dynclear_gym.compiled import Floats

_BUSIEST = 5


def figures(runs: Experiments) -> Iterator[tuple[str, Figure]]:
    """Each figure with the stem of its file name."""
    yield "over_time", _over_time(runs)
    yield "budgets", _budgets(runs)
    yield "connectivity", _connectivity(runs)
    yield "fairness", _fairness(runs)
    for feature in FEATURES:
        yield f"interventions_against_{feature}", _scatter(runs, feature)


def _over_time(runs: Experiments) -> Figure:
    figure, rows = _grid(2, 3, sharey="col")
    modes = {"fractional": runs.fractional, "discrete": runs.discrete}
    for axes, (mode, paths) in zip(rows, modes.items(), strict=True):
        _busiest(axes[:2], runs, paths, mode)
        _band(axes[2], paths.rewards.cumsum(axis=1), color="0.2")
        axes[2].set_title(f"{mode}: cumulative reward")
    _node_legend(figure, rows[0, 0])
    return figure


def _budgets(runs: Experiments) -> Figure:
    figure, ((left, right),) = _grid(1, 2)
    for budget, paths in runs.by_budget.items():
        _band(left, paths.rewards.cumsum(axis=1), label=f"{budget:,g}")
    left.set_title("cumulative reward")
    left.legend(title="budget", frameon=False, fontsize=8, reverse=True)
    returns = np.array([paths.rewards.sum(axis=1) for paths in runs.by_budget.values()])
    budgets = list(runs.by_budget)
    right.errorbar(budgets, returns.mean(axis=1), returns.std(axis=1), marker="o", color="0.2")
    right.set(title="return", xlabel="budget for each round")
    return figure


def _connectivity(runs: Experiments) -> Figure:
    figure, ((ax,),) = _grid(1, 1)
    _band(ax, runs.fractional.connectivity.max(axis=2), label="fractional")
    _band(ax, runs.discrete.connectivity.max(axis=2), label="discrete", linestyle="--")
    ax.set(title="worst connectivity", ylabel="greatest share owed inside the network")
    ax.legend(frameon=False)
    return figure


def _fairness(runs: Experiments) -> Figure:
    figure, rows = _grid(len(runs.fair), 3, sharey="col")
    for axes, (kind, paths) in zip(rows, runs.fair.items(), strict=True):
        _band(axes[0], runs.free[kind].ginis, label="no limit", color="0.2")
        _band(axes[0], paths.ginis, label=limit_label(runs), color="C9")
        axes[0].set(title=f"{kind} Gini coefficient", ylim=(-0.02, 1.02))
        axes[0].legend(frameon=False, loc="lower right")
        _busiest(axes[1:], runs, paths, f"{kind} limit")
    _node_legend(figure, rows[0, 1])
    return figure


def _scatter(runs: Experiments, feature: str) -> Figure:
    settings = fairness_settings(runs)
    figure, (axes,) = _grid(1, len(settings), sharex=True, sharey=True)
    for ax, (label, paths) in zip(axes, settings.items(), strict=True):
        x, y = by_node(paths, feature)
        fitted, ends = fit(x, y), np.array([x.min(), x.max()])
        ax.scatter(x, y, s=14, color="0.35", label="a node")
        ax.plot(ends, np.polyval(fitted.least_squares, ends), label="least squares")
        ax.plot(ends, np.polyval(fitted.huber, ends), "--", label="Huber")
        correlation = "" if np.isnan(fitted.r) else f": r = {fitted.r:.2f}"
        ax.set(title=label + correlation, xlabel=FEATURES[feature])
    axes[0].set_ylabel("total interventions")
    axes[-1].legend(frameon=False)
    return figure


def limit_label(runs: Experiments) -> str:
    limit = np.asarray(runs.gini_limit)
    return "limit by round" if limit.ndim else f"limit {limit:g}"


def fairness_settings(runs: Experiments) -> dict[str, Path]:
    """The fractional paths without a limit and under each one, by label."""
    limited = {f"{kind} {limit_label(runs)}": paths for kind, paths in runs.fair.items()}
    return {"no limit": runs.fractional, **limited}


def _busiest(axes: Sequence[Axes], runs: Experiments, paths: Path, title: str) -> None:
    """Payments and interventions of the nodes that pay most under the fractional LP."""
    nodes = np.argsort(-runs.fractional.payments.sum(axis=(0, 1)), kind="stable")[:_BUSIEST]
    panels = {"payments": paths.payments, "interventions": paths.allocations}
    for ax, (name, values) in zip(axes, panels.items(), strict=True):
        for node in nodes:
            _band(ax, values[:, :, node], label=for_plot(runs.names[node], 28))
        ax.set_title(f"{title}: {name}")


def _node_legend(figure: Figure, ax: Axes) -> None:
    handles, title = ax.get_legend_handles_labels(), "the nodes that pay most"
    figure.legend(*handles, loc="outside lower center", ncols=_BUSIEST, title=title, frameon=False)


def _band(ax: Axes, values: Floats, **style: str) -> None:
    """`values` is (episodes, rounds)."""
    mean, spread, rounds = values.mean(axis=0), values.std(axis=0), 1 + np.arange(values.shape[1])
    (line,) = ax.plot(rounds, mean, marker="o" if len(mean) == 1 else "")
    line.set(**style)
    low = np.maximum(mean - spread, min(0, values.min()))
    ax.fill_between(rounds, low, mean + spread, color=line.get_color(), alpha=0.12, linewidth=0)
    ax.set_xlabel("round")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _grid(
    rows: int, columns: int, sharex: bool = False, sharey: bool | Literal["col"] = False
) -> tuple[Figure, NDArray[np.object_]]:
    figure = Figure((1.5 + 3.7 * columns, 0.6 + 3.1 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes
