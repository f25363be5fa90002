"""One self-contained HTML page for a comparison."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Callable
from functools import partial
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from dynclear_bench.show import plots, tables
from dynclear_bench.stats.measurements import Measurements


def page(results: Measurements) -> str:
    """The page. It has no script, and loads nothing."""
    count, summary = len(results.policies), results.summary()
    tall = max(3.8, 0.6 + 0.24 * count)
    figures = []
    if "ratio" in summary and summary["ratio"].notna().all():
        figures.append(_figure("Ratio to the myopic LP", plots.ratios, results, 1.2 + 0.32 * count))
    figures.append(_figure("Cumulative reward", plots.cumulative_reward, results, tall))
    if count > 1:
        lead = partial(plots.cumulative_reward, reference=summary["return"].idxmax())
        figures.append(_figure("Where the best policy gains", lead, results, tall))
    figures.append(_figure("Who got the money", plots.allocations, results, 2.4 + 0.3 * count))
    figures.append(_figure("Fairness against welfare", plots.fairness, results, tall))
    observes = [{"policy": name, "observes": what} for name, what in results.observes.items()]
    template = Template(files(__package__).joinpath("report.html").read_text("utf-8"))
    return template.substitute(
        title=escape(results.settings["env_id"]),
        table=tables.of_results(results).html(),
        figures="\n".join(figures),
        observes=tables.Table(observes).html(),
        settings=escape(json.dumps(results.settings, indent=2, ensure_ascii=False)),
    )


def _figure(heading: str, plot: Callable[..., Any], results: Measurements, height: float) -> str:
    figure, image = Figure((9, height), layout="constrained"), io.BytesIO()
    plot(results, ax=figure.add_subplot())
    with rc_context({"svg.hashsalt": "dynclear"}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<h2>{heading}</h2>\n<img alt="{heading}" src="{source}">'
