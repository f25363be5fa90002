"""The leaderboard's three files: the page, all rows as CSV, and all figures as JSON."""

import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynclear_bench.leaderboard.figures import SEEING, Row, best_baseline, overall, rows_of
from dynclear_bench.leaderboard.suite import FIRST_SEED, Board
from dynclear_bench.play.naming import PRETRAINED
from dynclear_bench.show.hardware import describe_hardware
from dynclear_bench.show.tables import Table, decimals, duration, interval, percent
from dynclear_bench.show.text import as_csv, write_text
from dynclear_gym import __version__
from dynclear_gym.files import PathLike

FORMAT, VERSION = "dynclear-leaderboard", 2


class Timing(NamedTuple):
    """How long the suite took, and whether it found some of its work in a checkpoint."""

    wall_seconds: float
    n_jobs: int | None
    resumed: bool

    def __str__(self) -> str:
        jobs = "" if self.n_jobs is None else f" with --n-jobs {self.n_jobs}"
        rest = ", for what an earlier run had left" * self.resumed
        return f"{duration(self.wall_seconds)} of wall time{jobs}{rest}"


def write_leaderboard(boards: list[Board], path: PathLike, timing: Timing | None = None) -> str:
    """Write the page to `path`, and a .csv and a .json file beside it; return its first tables."""
    head = {"format": FORMAT, "version": VERSION, "package_version": __version__}
    made = {"hardware": describe_hardware(), "timing": timing and timing._asdict()}
    left_out = [
        f"{name} is left out on {board.results.settings['env_id']}: {message}"
        for board in boards
        for name, message in board.errors.items()
    ]
    rows = [row for board in boards for row in rows_of(board)]
    figures = {"overall": overall(boards), "left_out": left_out, "rows": rows}
    return write_figures(head | made | figures, Path(path))


def write_figures(figures: dict[str, Any], path: Path) -> str:
    """`write_leaderboard` from what its .json file holds."""
    rows, timing = figures["rows"], figures["timing"]
    by_id: dict[str, list[Row]] = {}
    for row in rows:
        if not row["env_kwargs"]:
            by_id.setdefault(_name(row), []).append(row)
    amounts = [row for name in by_id for row in by_id[name] if "Discrete" not in name]
    notes = [
        f"On {_name(row)}, {SEEING}, which no policy may see, scores {_figure(row, 'score')}."
        for row in rows
        if row["policy"] == SEEING
    ]
    tables = {
        "overall": _overall(figures["overall"], len(by_id)),
        "overview": Table(list(map(_overview, by_id.values())), notes=notes + figures["left_out"]),
        "policies": _policies(*by_id.values()) if len(by_id) == 1 else Table([]),
        "agents": Table([_agent(row) for row in amounts if row["algorithm"]]),
        "unpaid": _unpaid([row for row in amounts if "unpaid_less_rival" in row]),
        "track": _track([row for row in rows if row["change"]]),
    }
    sections = files(__package__).joinpath("page.md").read_text("utf-8").split("\n## ")
    empty = [f"${name}\n" for name, table in tables.items() if not table.rows]
    kept = [sections[0], *(one for one in sections[1:] if not any(map(one.__contains__, empty)))]
    page = Template("\n## ".join(kept)).substitute(
        {name: table.markdown().rstrip() if table.rows else "" for name, table in tables.items()},
        name=path.stem,
        version=figures["package_version"],
        hardware=figures["hardware"],
        timing=f" It took {Timing(**timing)}." if timing else "",
        seed=f"{FIRST_SEED:,}",
    )
    opening = json.dumps({key: value for key, value in figures.items() if key != "rows"})[:-1]
    lines = ",\n".join(map(json.dumps, rows))
    write_text(path.with_suffix(".json"), f'{opening}, "rows": [\n{lines}\n]}}\n')
    table = pd.DataFrame([row | {"env_kwargs": json.dumps(row["env_kwargs"])} for row in rows])
    write_text(path.with_suffix(".csv"), as_csv(table.drop(columns="first_returns")))
    write_text(path, page)
    first = tables["overall"], tables["overview"]
    return "\n\n".join(table.text() for table in first if table.rows)


def _name(row: Row) -> str:
    return row["env_id"].removeprefix("DynClear/")


def _figure(row: Row, name: str, places: int = 1, scale: float = 1) -> str:
    """A figure with its interval, or nothing if the row lacks it."""
    if name not in row:
        return ""
    keys = name, f"{name}_low", f"{name}_high"
    values = scale * np.array([row[key] for key in keys], float)  # None becomes NaN
    return interval(dict(zip(keys, values, strict=True)), name, places)


def _counted(figure: str, row: Row, stated: int) -> str:
    """A figure, with the episodes of this row's score if they are not those that are stated."""
    return figure if row["score_episodes"] == stated else f"{figure} ({row['score_episodes']})"


def _overall(rows: list[Row], count: int) -> Table:
    cells = [
        {"policy": row["policy"], "score": f"{row['iqm']:z,.1f}"}
        | {"95% interval": " to ".join(_end(row[key]) for key in ("iqm_low", "iqm_high"))}
        for row in rows
    ]
    title = (
        f"One figure for all {count} environments below: the interquartile mean of the scores, "
        f"with its 95% interval. {PRETRAINED} is each environment's best shipped agent."
    )
    return Table(cells, title)


def _end(value: float | None) -> str:
    return "n/a" if value is None else f"{value:z,.1f}"


def _overview(rows: list[Row]) -> dict[str, str]:
    count = max(row["score_episodes"] for row in rows)
    cells = {"environment": _name(rows[0]), "episodes": str(count)}
    cells |= dict.fromkeys(("best agent", "best baseline", "agent / baseline"), "")
    if best := best_baseline([row for row in rows if not row["algorithm"]]):
        score = _counted(_figure(best, "score"), best, count)
        cells["best baseline"] = f"{score} {best['policy']}"
        if agent := next((row for row in rows if row["algorithm"]), None):
            cells["best agent"] = f"{_figure(agent, 'score')} {agent['algorithm']}"
            ratio = _figure(agent, "over_best_baseline", 4)
            cells["agent / baseline"] = _counted(ratio, best, count)
    named = {row["policy"]: _figure(row, "score") for row in rows}
    return cells | {name: named.get(name, "") for name in ("myopic-lp", "shortfall")}


def _policies(rows: list[Row]) -> Table:
    places = decimals(max(abs(row["return"]) for row in rows) * 10)
    return Table(
        [
            {"policy": row["policy"], "episodes": str(row["episodes"])}
            | {"score": _counted(_figure(row, "score"), row, row["episodes"])}
            | {"return": _figure(row, "return", places)}
            for row in rows
        ]
    )


def _agent(row: Row) -> dict[str, str]:
    helps = {"uses the model": row["uses_model"], "searches": row["searches"]}
    helps |= {f"starts from {row['starts_from']}": row["starts_from"]}
    helps |= {f"imitated {row['imitated']}": row["imitated"]}
    return {
        "environment": _name(row),
        "agent": row["algorithm"],
        "what it does": ", ".join(words for words, does in helps.items() if does) or "only learns",
        "untrained": _figure(row, "untrained_score"),
        "trained": _figure(row, "score"),
        "training": f"{row['training_steps']:,.0f} steps, {duration(row['training_seconds'])}",
    }


def _unpaid(rows: list[Row]) -> Table:
    cells = [
        {
            "policy": row["policy"],
            "unpaid": f"{_figure(row, 'unpaid_share', 2, 100)}%",
            "worst 5%": percent(row["unpaid_share_worst"]),
            "less the rival's": _figure(row, "unpaid_less_rival", 3, 100),
        }
        for row in sorted(rows, key=lambda row: row["unpaid_share"])
    ]
    titles = {f"{_name(r)}, {r['episodes']} episodes; the rival is {r['rival']}." for r in rows}
    return Table(cells, " ".join(sorted(titles)))


def _track(rows: list[Row]) -> Table:
    """A row for each environment, and a column for each change."""
    cells: dict[str, dict[str, str]] = {}
    for row in rows:
        start = {"environment": _name(row), "agent": row["algorithm"]}
        blank = {"episodes": str(row["episodes"])} | {one["change"]: "" for one in rows}
        cells.setdefault(_name(row), start | blank)[row["change"]] = _figure(row, "score")
    return Table(list(cells.values()))
