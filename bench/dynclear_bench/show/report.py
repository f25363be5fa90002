"""One self-contained HTML page for a comparison."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dynclear_bench.show import plots, tables
from dynclear_bench.stats.measurements import Measurements

_MAX_NODES = 60


def page(results: Measurements) -> str:
    """The page. It has no script, and loads nothing."""
    settings = results.settings
    does, scenario = settings.get("about_policies", {}), settings.get("about_scenario", "")
    policies = [
        {"policy": name, "what it does": does.get(name, ""), "observes": what}
        for name, what in results.observes.items()
    ]
    listed = (
        f"{key}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in settings.items()
        if not key.startswith("about_")
    )
    source = str(settings["env_kwargs"].get("scenario", ""))
    template = Template(files(__package__).joinpath("report.html").read_text("utf-8"))
    return template.substitute(
        title=escape(PurePath(source).name if source.endswith(".npz") else settings["env_id"]),
        facts=escape(tables.facts(settings)),
        reward="A round's reward is all that they pay." * ("reward" not in settings["env_kwargs"]),
        table=tables.of_results(results).html(),
        policies=tables.Table(policies).html(),
        scenario=scenario and f"<h2>The scenario</h2>\n<pre>{escape(scenario)}</pre>",
        figures="\n".join(_figures(results)),
        settings=escape("\n".join(listed)),
    )


def _figures(results: Measurements) -> Iterator[str]:
    count, summary = len(results.policies), results.summary()
    rows, tall = 1.2 + 0.32 * count, max(3.8, 0.6 + 0.24 * count)
    figure = partial(_figure, results)
    if "score" in summary and summary["score"].notna().all():
        yield figure("Score", plots.scores, rows)
    if "unpaid_share" in summary:
        yield figure("Debt left unpaid", plots.unpaid, rows)
        if len(results.funds):
            yield figure("What a larger fund buys", plots.fund_sizes, tall)
            yield tables.of_funds(results).html()
            if results.settings["episodes"] > 1:
                worst = partial(plots.fund_sizes, worst=True)
                yield figure("What it buys in the worst episodes", worst, tall)
        else:
            yield "<p><small>--fund-sizes plots this against the size of the fund.</small></p>"
        yield figure("Defaults, direct and by contagion", plots.defaults, rows)
    yield figure("Who got the money", plots.allocations, 2.4 + 0.3 * count)
    if "defaulted" in results.nodes:
        yield _nodes(results)
    if "ratio" in summary and summary["ratio"].notna().all():
        yield figure("Ratio to the myopic LP", plots.ratios, rows)
    if results.settings["horizon"] > 1:
        yield figure("Cumulative reward", plots.cumulative_reward, tall)
        if count > 1:
            lead = partial(plots.cumulative_reward, reference=summary["return"].idxmax())
            yield figure("Where the best policy gains", lead, tall)
    yield figure("Fairness against welfare", plots.fairness, tall)
    yield "<p><small>This is a mean over rounds, and one without aid counts as 0.</small></p>"


def _nodes(results: Measurements) -> str:
    """For each policy, a table that opens on a click; the best policy's is open."""
    parts = [
        "<h2>Who defaults, and who gets help</h2>",
        "<p>A node defaults in an episode if it does not pay in full in some round. It does so by "
        "contagion alone if it could have paid had all its debtors paid. Those two columns are "
        "shares of the episodes, and the amounts are means over them.</p>",
    ]
    best = results.summary()["return"].idxmax()
    for policy, runs in results.nodes.groupby("policy", sort=False):
        nodes = runs.drop(columns="policy").groupby(["node", "name"]).mean()
        shown = nodes.sort_values(["defaulted", "unpaid", "given"], ascending=False)[:_MAX_NODES]
        rows = [
            {
                "node": name,
                "defaults": f"{row['defaulted']:.0%}",
                "by contagion alone": f"{row['by_contagion']:.0%}",
                "aid": f"{row['given']:,.{_places(nodes['given'])}f}",
                "left unpaid": f"{row['unpaid']:,.{_places(nodes['unpaid'])}f}",
            }
            for (_, name), row in shown.iterrows()
        ]
        some = f"The {len(rows)} of {len(nodes):,} that default most; results.nodes has all."
        table = tables.Table(rows, some if len(rows) < len(nodes) else "").html()
        opened = " open" * (policy == best)
        parts.append(f"<details{opened}><summary>{escape(policy)}</summary>{table}</details>")
    return "\n".join(parts)


def _places(money: pd.Series) -> int:
    return min(6, max(0, tables.decimals(money.max()) - 2))


def _figure(results: Measurements, heading: str, plot: Callable[..., Axes], height: float) -> str:
    figure, image = Figure((9, height), layout="constrained"), io.BytesIO()
    plot(results, ax=figure.add_subplot())
    with rc_context({"svg.hashsalt": "dynclear"}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<h2>{heading}</h2>\n<img alt="{heading}" src="{source}">'
