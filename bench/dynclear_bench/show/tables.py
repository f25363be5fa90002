"""Tables as people read them: in a terminal, Markdown, LaTeX and HTML."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from math import floor, isfinite, isnan, log10

import numpy as np
from rich.cells import cell_len

from dynclear_bench.show.notes import how_played, rival_name
from dynclear_bench.show.notes import ignored_rules as ignored_rules
from dynclear_bench.show.text import for_latex, for_markdown, one_line
from dynclear_bench.stats.measurements import ACTIONS, TAIL_EPISODES, Measurements, Settings

MAX_VALUES = 10
"""A varied keyword with more values than this gets no table or picture unasked."""

_WORDS = (
    "policy",
    "method",
    "observes",
    "acts by",
    "ignores",
    "bank",
    "setting",
    "against",
    "what it does",
    "environment",
    "best baseline",
    "best agent",
    "training",
    "quantity",
    "work",
    "baseline",
    "node",
    "change",
    "agent",
    "rival",
    "result",
)
"""The columns that are set flush left."""

_MEANINGS = {
    "score": "random is 0, and {rival} is 100",
    "return": "the sum of an episode's rewards",
    "ratio": "to the fractional myopic LP on the same episodes",
    "unpaid": "the share of all debt left at the end",
    "worst 5%": "its mean in the worst 5% of episodes",
    "default cost": "money destroyed in an episode",
    "lost on sales": "what the fall in price cost in an episode",
    "mean wait": "the rounds that a unit of debt stays unpaid",
    "defaults a round": "nodes that do not pay in full, in a mean round",
    "banks failing": "those that do not pay in full in some round of an episode",
    "decision": "the time that one takes",
}
_TWO_GAMES = (
    "Rows that act by amounts played the same episodes on the continuous twin, where a policy "
    "has more freedom than with priorities."
)


@dataclass(frozen=True)
class Table:
    """Cells of plain text, which each format escapes in its own way."""

    rows: list[dict[str, str]]
    title: str = ""
    notes: list[str] = field(default_factory=list)
    subtitle: str = ""

    @property
    def _above(self) -> list[str]:
        return [line for line in (self.title, self.subtitle) if line]

    def _cells(self, escaped: Callable[[str], str]) -> list[list[str]]:
        lines = [list(self.rows[0]), *(row.values() for row in self.rows)]
        return [list(map(escaped, line)) for line in lines]

    def _aligned(self, left: str, right: str) -> list[str]:
        return [left if heading in _WORDS else right for heading in self.rows[0]]

    def text(self) -> str:
        """Columns that are never cut or wrapped, whatever the terminal's width."""
        cells = self._cells(one_line)
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        pads = self._aligned("{0}{1}", "{1}{0}")
        lines = [
            "  ".join(
                pad.format(cell, " " * (width - cell_len(cell)))
                for cell, width, pad in zip(line, widths, pads, strict=True)
            ).rstrip()
            for line in cells
        ]
        above, below = map(one_line, self._above), map(one_line, self.notes)
        return "\n".join([*above, "", *lines, "", *below]).strip()

    def markdown(self) -> str:
        cells = self._cells(for_markdown)
        cells.insert(1, self._aligned("---", "---:"))
        table = "\n".join(f"| {' | '.join(line)} |" for line in cells)
        parts = [*map(for_markdown, self._above), table, *map(for_markdown, self.notes)]
        return "\n\n".join(filter(None, parts)) + "\n"

    def latex(self) -> str:
        head, *body = (" & ".join(line) + r" \\" for line in self._cells(for_latex))
        comments = [f"% {one_line(line)}" for line in (*self._above, *self.notes)]
        begin = rf"\begin{{tabular}}{{{''.join(self._aligned('l', 'r'))}}}"
        lines = [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([*comments, *lines]) + "\n"

    def html(self) -> str:
        sides = self._aligned("left", "right")

        def row(tag: str, line: list[str]) -> str:
            pairs = zip(sides, line, strict=True)
            cells = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)
            return f"<tr>{''.join(cells)}</tr>"

        head, *body = self._cells(escape)
        return "\n".join(
            [
                # The classes keep a notebook's MathJax away from names with dollar signs.
                '<div class="tex2jax_ignore mathjax_ignore">',
                *(f"<p>{escape(line)}</p>" for line in self._above),
                f"<table><thead>{row('th', head)}</thead><tbody>",
                *(row("td", line) for line in body),
                "</tbody></table>",
                *(f"<p><small>{escape(note)}</small></p>" for note in self.notes),
                "</div>",
            ]
        )


def of_results(results: Measurements) -> Table:
    """The summary of a comparison, with what a reader needs to know beside it."""
    summary, settings = results.summary(), results.settings
    places = decimals(summary["return"].abs().max())
    losses = [name for name in ("default_cost", "lost_on_sales") if np.any(summary.get(name, 0))]
    acts = {*settings.get("acts_by", {}).values(), ACTIONS[settings.get("action_mode", "priority")]}
    shows_acts = "acts_by" in summary and (len(acts) > 1 or ACTIONS["priority"] in acts)
    by_policy = results.episodes.groupby("policy")
    rows = []
    for policy, row in summary.iterrows():
        cells = {"policy": policy} | ({"acts by": row["acts_by"]} if shows_acts else {})
        if "score" in row:
            cells["score"] = interval(row, "score", 0)
        cells["return"] = interval(row, "return", places)
        if "ratio" in row:
            cells["ratio"] = interval(row, "ratio", 3)
        if "ratio_min" in row:
            cells["over runs"] = spread(row)
        if "bound_share" in row:
            cells["of bound"] = interval(row, "bound_share", 3)
        if "unpaid_share" in row:
            cells["unpaid"] = share_interval(row, "unpaid_share")
            if has_tail(settings):
                cells["worst 5%"] = percent(row["unpaid_share_worst"])
        if settings.get("reward") == "timely":
            cells["mean wait"] = interval(row, "mean_wait", 2)
        cells |= {name.replace("_", " "): f"{row[name]:,.{places}f}" for name in losses}
        if "about_banks" in settings:
            cells["banks failing"] = f"{by_policy['failed'].mean()[policy]:,.1f}"
        else:
            cells["defaults a round"] = f"{row['defaults']:,.1f}"
        cells["budget used"] = f"{row['budget_used']:.0%}"
        rows.append(cells | {"decision": duration(row["decision_seconds"])})
    notes = []
    runs = "the runs of a policy with several" if summary["runs"].max() > 1 else ""
    if settings["deterministic"]:
        start = f"±: 95% interval over {runs}" if runs else "No intervals"
        notes.append(f"{start}: every episode is the same fixed trace.")
    elif settings["episodes"] > 1:
        notes.append(f"±: 95% interval over episodes{runs and f', and over {runs}'}.")
    rival = rival_name(settings) if "rival" in settings else ""
    notes += [
        f"{heading}: {_MEANINGS[heading].format(rival=rival)}."
        for heading in rows[0]
        if heading in _MEANINGS
    ]
    notes = [" ".join(notes[start : start + 2]) for start in range(0, len(notes), 2)]
    if shows_acts and acts >= {ACTIONS["priority"], ACTIONS["continuous"]}:
        notes.append(_TWO_GAMES)
    notes += [*ignored_rules(results), *how_played(results, summary)]
    if "random_priorities" in results.episodes:
        notes.append(_random_priorities(results, places))
    notes += [f"{name} is left out: {message}" for name, message in results.errors.items()]
    return Table(rows, title(settings), notes, f"{facts(settings)}.")


def has_tail(settings: Settings) -> bool:
    """Whether enough episodes stand behind a figure on the worst 5% of them."""
    return settings["episodes"] >= TAIL_EPISODES and not settings["deterministic"]


def of_tasks(results: Measurements) -> Iterator[Table]:
    """For each varied keyword with few values: the score, or else the return, at each of them."""
    for keyword, column in results.settings.get("vary", {}).items():
        if results.episodes[column].nunique() <= MAX_VALUES:
            summary = results.summary(by=keyword)
            name = "score" if "score" in summary else "return"
            places = 0 if name == "score" else decimals(summary[name].abs().max())
            rows = [
                {"policy": policy}
                | {
                    f"{key[0]} ({row['episodes']})": interval(row, name, places)
                    for key, row in some.iterrows()
                }
                for policy, some in summary.groupby("policy", sort=False)
            ]
            yield Table(rows, f"The {name} by {keyword}, with the number of episodes in brackets:")


def _random_priorities(results: Measurements, places: int) -> str:
    """What a policy that ranks the nodes has to beat, if its ranking is to be worth anything."""
    name, episodes = results.policies[0], results.episodes
    theirs = episodes.assign(**{"return": episodes["random_priorities"]})
    row = replace(results, episodes=theirs).summary().loc[name]
    shown = {"score": 0, "return": places, "ratio": 3}
    figures = (f"{key} {interval(row, key, shown[key])}" for key in shown if key in row)
    return f"To rank the nodes at random gives: {', '.join(figures)}."


def of_funds(results: Measurements) -> Table:
    """The unpaid share of each policy with each size of the fund."""
    shares = results.funds.pivot(index="policy", columns="fund", values="unpaid_share")
    funds = list(map(amount, shares.columns))
    if len(set(funds)) < len(funds):
        funds = [f"{fund:,.12g}" for fund in shares.columns]
    rows = [
        {"policy": policy} | dict(zip(funds, map(percent, row), strict=True))
        for policy, row in shares.loc[results.policies].iterrows()
    ]
    return Table(rows, "The share of all debt left unpaid, by the size of the fund:")


def title(settings: Settings) -> str:
    """The environment, the keywords that were set, and the episodes."""
    keywords = ", ".join(
        one_line(f"{key}={_brief(value)}", 100) for key, value in settings["env_kwargs"].items()
    )
    keywords = ", ".join(filter(None, [keywords, *settings.get("wrappers", [])]))
    count = f"{settings['episodes']:,} episode{'s' * (settings['episodes'] > 1)}"
    return (
        f"{settings['env_id']}{keywords and f' ({keywords})'}: {count} from seed {settings['seed']}"
    )


def _brief(value: object) -> str:
    """A keyword's value, with a list's last run of equal entries cut short."""
    if isinstance(value, list):
        last = len(value) - 1
        while last > 0 and value[last - 1] == value[last]:
            last -= 1
        if len(value) - last > 3:
            return f"{str(value[: last + 1])[:-1]}, ..., {value[last]}]"
    return str(value)


def facts(settings: Settings) -> str:
    """The nodes, the rounds and the money, in words."""
    count, rounds = settings["n_nodes"], settings["horizon"]
    nodes = f"{count:,} {'bank' if 'about_banks' in settings else 'node'}{'s' * (count > 1)}"
    some = "up to " * ("horizon" in settings.get("differs", ()))
    return f"{nodes}, {some}{rounds:,} round{'s' * (rounds > 1)}, {money(settings)}"


def money(settings: Settings) -> str:
    """How much a policy may hand out, when it arrives, and whether it can be kept."""
    if settings.get("differs") or "keep_budget" in settings.get("vary", ()):
        return "money that depends on each episode's settings"
    budgets = np.broadcast_to(settings["budget"], settings["horizon"])
    first, total = amount(budgets[0]), amount(budgets.sum())
    kept = "keep_budget" in settings.get("rules", ())
    if not budgets.any():
        return "no money to hand out"
    if len(budgets) == 1 or (kept and not budgets[1:].any()):
        return f"one fund of {first}" + " for the whole episode" * (len(budgets) > 1)
    rest = f"({total} in all); what is not spent is {'kept' if kept else 'lost'}"
    if (budgets == budgets[0]).all():
        return f"a new budget of {first} in every round {rest}"
    return f"a new budget of {amount(budgets.min())} to {amount(budgets.max())} a round {rest}"


def decimals(largest: float) -> int:
    """The decimal places that show five digits of `largest`."""
    return max(0, 4 - floor(log10(largest))) if largest else 0


def interval(row: Mapping[str, float], name: str, places: int) -> str:
    """A column of a summary with its interval, if it has one."""
    value, half = row[name], (row[f"{name}_high"] - row[f"{name}_low"]) / 2
    if not isfinite(value):
        return "n/a"
    return f"{value:z,.{places}f}" + ("" if isnan(half) else f" ± {half:,.{places}f}")


def percent(share: float) -> str:
    """A share, with a second decimal where it is small."""
    if 0 < share < 5e-5:
        return "under 0.01%"
    return "n/a" if isnan(share) else f"{share:.{2 if 0 < share < 0.01 else 1}%}"


def share_interval(row: Mapping[str, float], name: str) -> str:
    """A column of a summary in per cent, with its interval if it has one."""
    half = (row.get(f"{name}_high", np.nan) - row.get(f"{name}_low", np.nan)) / 2
    if isnan(half):
        return percent(row[name])
    places = 2 if 0 < row[name] < 0.01 or 0 < half < 0.001 else 1
    return f"{100 * row[name]:.{places}f} ± {half:.{places}%}"


def amount(money: float) -> str:
    """Money, with about four digits or all of its whole ones, and no zeros after the point."""
    text = f"{money:,.{max(0, decimals(abs(money)) - 1)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def spread(row: Mapping[str, float]) -> str:
    """The lowest and the highest ratio of a policy with several runs."""
    return f"{row['ratio_min']:.3f} to {row['ratio_max']:.3f}" if row["runs"] > 1 else ""


def duration(seconds: float) -> str:
    """Two or three digits and a unit."""
    value, unit = seconds / 60, "min"
    for limit, factor, name in ((100, 1, "s"), (1, 1e3, "ms"), (1e-3, 1e6, "µs")):
        if seconds < limit:
            value, unit = seconds * factor, name
    return f"{value:.{0 if value >= 10 else 1}f} {unit}"
