"""One self-contained HTML page for a comparison. `prose` has its sentences."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import PurePath

from matplotlib.axes import Axes

from dynclear_bench.show import plots, prose, tables
from dynclear_bench.show.canvas import noun
from dynclear_bench.show.debt_plots import MAX_BARS, bar_count
from dynclear_bench.show.page import bullets, document, picture, reading, section
from dynclear_bench.stats.measurements import RIVAL, Measurements, Settings

_MONEY = {
    "given": "aid",
    "net_worth": "net worth",
    "unpaid": "left unpaid",
    "unpaid_outside": "of that, to the outside",
    "not_received": "not received",
    "lost_on_sales": "lost on sales",
}


def page(results: Measurements) -> str:
    settings = results.settings
    # The first line about a scenario is its repr, which words replace for banks.
    about_data = settings.get("about_scenario", "").splitlines()["about_banks" in settings :]
    sections = [
        _losses(results) if "about_banks" in settings else "",
        bullets("What was assumed", prose.assumptions(settings)),
        bullets("What the model leaves out", prose.limits(settings)),
        section("Results by policy", _summary(results)),
        section("The policies", _policies(results)),
        *_figures(results),
        reading(about_data),
        "<details><summary>Settings, for whoever repeats the run</summary>"
        f"<pre>{escape(_settings(settings))}</pre></details>",
    ]
    return document(_title(settings), prose.opening(results), sections)


def _title(settings: Settings) -> str:
    if "about_banks" in settings:
        return f"Stress test of {settings['n_nodes']:,} bank{'s' * (settings['n_nodes'] > 1)}"
    source = str(settings["env_kwargs"].get("scenario", ""))
    return f"Policies on {PurePath(source).name if source.endswith('.npz') else settings['env_id']}"


def _summary(results: Measurements) -> str:
    """The table, without what the page says elsewhere."""
    if "about_banks" in results.settings and "rival" not in results.settings:
        episodes = results.episodes.drop(columns="reference", errors="ignore")
        results = replace(results, episodes=episodes)  # a ratio to the LP tells an analyst nothing
    table, elsewhere = tables.of_results(results), tables.ignored_rules(results)
    notes = [note for note in table.notes if note not in elsewhere or RIVAL in note]
    table = replace(table, title="", subtitle="", notes=notes)
    return f"<p>{escape(prose.reward(results.settings))}</p>\n{table.html()}"


def _policies(results: Measurements) -> str:
    settings, rows = results.settings, []
    for name, observes in results.observes.items():
        does = settings.get("about_policies", {}).get(name, "")
        row = {"policy": name, "what it does": prose.in_terms(settings, does)}
        if "about_banks" not in settings:
            row["observes"] = observes
        if "acts_by" in settings:
            row |= {"acts by": settings["acts_by"][name], "ignores": prose.ignored(settings, name)}
        rows.append(row)
    note = (
        "A policy that acts by amounts says how much each node gets; one that acts by priorities "
        "says whom to rescue first. It plays under the rules that it ignores, but does not take "
        "them into account."
    )
    notes = [prose.in_terms(settings, note)] * ("acts_by" in settings)
    return f'<div class="wrapped">{tables.Table(rows, notes=notes).html()}</div>'


def _settings(settings: Settings) -> str:
    said = ("n_nodes", "without_help", "acts_by", "ignores", "how_played", "baselines")
    shown = {k: v for k, v in settings.items() if k not in said and not k.startswith("about_")}
    lines = (f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in shown.items())
    return "\n".join(lines).replace(" nodes, ", f" {prose.in_terms(settings, 'nodes')}, ")


def _losses(results: Measurements) -> str:
    if not results.nodes["unpaid"].any():
        return ""
    caption = (
        "To the left is what a bank does not get from other banks, and to the right what it does "
        "not pay itself. A bank with a bar on the left alone absorbs its loss, and does not fail."
    )
    height = 1.6 + 0.19 * bar_count(results)
    return _figure(results, "Losses bank by bank", plots.losses, height, caption)


def _figures(results: Measurements) -> Iterator[str]:
    settings, count, summary = results.settings, len(results.policies), results.summary()
    rows, tall = 1.2 + 0.32 * count, max(3.8, 0.6 + 0.24 * count)
    figure, of_banks = partial(_figure, results), "about_banks" in settings
    if "score" in summary and summary["score"].notna().all():
        yield figure("Score", plots.scores, rows)
        for keyword, column in settings.get("vary", {}).items():
            if results.episodes[column].nunique() <= tables.MAX_VALUES:
                yield figure(f"Score by {keyword}", partial(plots.scores, by=keyword), tall)
    yield "" if of_banks else _spending(results)
    if "unpaid_share" in summary:
        if summary["unpaid_share"].any():
            yield figure("Debt left unpaid", plots.unpaid, rows)
        if results.funds["unpaid_share"].any():
            caption = prose.caveat(settings, results.policies)
            yield figure("What a larger fund buys", plots.fund_sizes, tall, caption)
            yield tables.of_funds(results).html()
            if tables.has_tail(settings):
                worst = partial(plots.fund_sizes, worst=True)
                yield figure("What it buys in the worst episodes", worst, tall)
        heading = f"{'Failures' if of_banks else 'Defaults'}, direct and by contagion"
        caption = "A node counts once in an episode, in however many rounds it does not pay."
        caption = prose.in_terms(settings, caption) * (settings["horizon"] > 1)
        if results.nodes["defaulted"].any():
            yield figure(heading, plots.defaults, rows, caption)
    if results.nodes["given"].any():
        yield figure("Who got the money", plots.allocations, 2.4 + 0.3 * count)
    if "defaulted" in results.nodes:
        yield _nodes(results)
    if of_banks:
        yield _spending(results)
    else:
        if "ratio" in summary and summary["ratio"].notna().all():
            yield figure("Ratio to the myopic LP", plots.ratios, rows)
        if settings["horizon"] > 1:
            yield figure("Cumulative reward", plots.cumulative_reward, tall)
            if count > 1:
                lead = partial(plots.cumulative_reward, reference=summary["return"].idxmax())
                yield figure("Where the best policy gains", lead, tall)
    if results.nodes["given"].any() and (not of_banks or "gini_limit" in settings["env_kwargs"]):
        caption = (
            "The Gini coefficient is 0 if help is spread evenly, and 1 if one gets it all. This is "
            "a mean over rounds, and one without aid counts as 0."
        )
        yield figure("Fairness against welfare", plots.fairness, tall, caption)


def _spending(results: Measurements) -> str:
    rounds, settings = results.rounds, results.settings
    if "kept" not in rounds or settings["horizon"] == 1 or not rounds["kept"].any():
        return ""
    caption = "The whole height is the money at hand in a round, and the dark part is spent."
    caption += " These are means over the episodes." * (settings["episodes"] > 1)
    height = 1 + 1.1 * len(results.policies)
    return _figure(results, "Money kept and money spent", plots.spending, height, caption)


def _nodes(results: Measurements) -> str:
    """For each policy, a table that opens on a click. One is open from the start."""
    settings, kind = results.settings, noun(results)
    fails = "fails" if kind == "bank" else "defaults"
    has_sales = "lost_on_sales" in results.nodes and bool(results.nodes["lost_on_sales"].any())
    terms = (
        f"A {kind} {fails} by contagion alone if it could have paid in every round, had all its "
        f"debtors paid in full and on time{', and had no price fallen' * has_sales}. "
        + "The first two columns are shares of the episodes. "
        * (settings["episodes"] > 1)
        + "Net worth is all that it took in, aid included, less all its debts"
        f"{' and its loss on sales' * has_sales}, before any costs of default; below 0, it says "
        f"how deep the {kind} is under water." * ("net_worth" in results.nodes)
    )
    keys = [key for key in _MONEY if key in results.nodes and (has_sales or "sales" not in key)]
    parts = [f"<h2>Who {fails}, and who gets help</h2>", f"<p>{terms}</p>"]
    means = results.nodes.groupby(["policy", "node", "name"], sort=False).mean()
    opened = results.summary()["return"].idxmax()
    if kind == "bank":  # the policy of the picture
        opened = means.groupby("policy", sort=False)["given"].sum().idxmin()
    places = min(6, max(0, tables.decimals(means[["unpaid", "given"]].max(axis=None)) - 2))

    def often(share: float) -> str:
        if settings["episodes"] == 1 and share in (0, 1):
            return "yes" if share else "no"
        return f"{share:.{0 if share in (0, 1) or 0.01 <= share <= 0.99 else 1}%}"

    for policy in results.policies:
        nodes = means.loc[policy]
        shown = nodes.sort_values(["defaulted", "unpaid", "given"], ascending=False)[:MAX_BARS]
        rows = [
            {kind: name, fails: often(row["defaulted"])}
            | {"by contagion alone": often(row["by_contagion"])}
            | {_MONEY[key]: f"{prose.exact(row[key]):z,.{places}f}" for key in keys}
            for (_, name), row in shown.iterrows()
        ]
        some = f"The {len(rows)} hardest hit of {len(nodes):,} {kind}s."
        table = tables.Table(rows, some if len(rows) < len(nodes) else "").html()
        state = " open" * (policy == opened)
        parts.append(f"<details{state}><summary>{escape(policy)}</summary>{table}</details>")
    return "\n".join(parts)


def _figure(
    results: Measurements, heading: str, plot: Callable[..., Axes], height: float, caption: str = ""
) -> str:
    return picture(heading, lambda ax: plot(results, ax=ax), height, caption)
