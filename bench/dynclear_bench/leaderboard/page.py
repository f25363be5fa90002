"""The suite's results as a Markdown page, and as JSON for programs."""

from __future__ import annotations

import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from dynclear_bench.leaderboard.suite import FIRST_SEED, Board
from dynclear_bench.show.hardware import describe_hardware
from dynclear_bench.show.tables import Table, decimals, duration, interval
from dynclear_bench.stats.aggregate import interquartile_mean
from dynclear_gym import __version__
from dynclear_gym.files import PathLike, atomic_path

FORMAT, VERSION = "dynclear-leaderboard", 1
_KEPT_RETURNS = 5


def write_leaderboard(boards: list[Board], path: PathLike) -> str:
    """Write the page to `path` and its figures beside it as .json; return the overview as text."""
    overview = Table([_overview_row(board) for board in boards])
    page = Template(files(__package__).joinpath("page.md").read_text("utf-8")).substitute(
        version=__version__,
        hardware=describe_hardware(),
        seed=f"{FIRST_SEED:,}",
        overview=overview.markdown(),
        sections="\n".join(map(_section, boards)),
    )
    rows = ",\n".join(json.dumps(row) for board in boards for row in _figures(board))
    head = json.dumps({"format": FORMAT, "version": VERSION, "package_version": __version__})
    with atomic_path(path) as markdown, atomic_path(Path(path).with_suffix(".json")) as figures:
        markdown.write_text(page.rstrip() + "\n", "utf-8")
        figures.write_text(f'{head[:-1]}, "rows": [\n{rows}\n]}}\n', "utf-8")
    return overview.text()


def _heading(board: Board) -> str:
    settings = board.results.settings
    name = settings["env_id"].removeprefix("DynClear/")
    return f"{name} at n = {settings['n_nodes']}" if settings["env_kwargs"] else name


def _overview_row(board: Board) -> dict[str, str]:
    results, summary = board.results, board.results.summary()
    is_agent = summary.index.isin(list(board.training))
    row = {"environment": _heading(board)}
    row |= dict.fromkeys(
        ["myopic LP", "best baseline", "best agent", "agent / baseline", "bound"], ""
    )
    if "ratio" not in summary or is_agent.all():
        return row
    reference, rival = results.episodes["reference"].mean(), summary["ratio"][~is_agent].idxmax()
    row["myopic LP"] = f"{reference:,.0f}"
    row["best baseline"] = f"{interval(summary.loc[rival], 'ratio', 3)} {rival}"
    for agent in summary.index[is_agent][:1]:
        algorithm = board.training[agent][0]["algorithm"]
        row["best agent"] = f"{interval(summary.loc[agent], 'ratio', 3)} {algorithm}"
        row["agent / baseline"] = interval(results.summary(rival).loc[agent], "ratio", 4)
    if "bound" in results.episodes:
        row["bound"] = f"{results.episodes['bound'].mean() / reference:.3f}"
    return row


def _section(board: Board) -> str:
    results, settings = board.results, board.results.settings
    summary = results.summary().sort_values("return", ascending=False, kind="stable")
    places, rows = decimals(summary["return"].abs().max() * 10), []
    for policy, row in summary.iterrows():
        cells = {"policy": policy, "return": interval(row, "return", places)}
        for heading, column in (("ratio", "ratio"), ("of bound", "bound_share")):
            if column in row:
                cells[heading] = interval(row, column, 3)
        cells["budget used"] = f"{row['budget_used']:.0%}"
        cells |= {"decision": duration(row["decision_seconds"]), "observes": row["observes"]}
        rows.append(cells | {"training": _cost(board.training.get(policy, []), settings["env_id"])})
    facts = (
        f"{settings['n_nodes']:,} nodes, {settings['horizon']} rounds, a budget of "
        f"{settings['budget']:,g}; {settings['episodes']} episodes."
    )
    if settings["env_kwargs"]:
        facts += " The agents were trained at the default size. Only a few baselines play here."
    failed = [f"{name} is left out: {message}" for name, message in results.errors.items()]
    text = f"## {_heading(board)}\n\n{Table(rows, facts, failed).markdown()}"
    if "ratio_min" in summary and not settings["env_kwargs"]:
        text += f"\n{_seeds(board).markdown()}"
    return text


def _cost(runs: list[dict[str, Any]], env_id: str) -> str:
    if not runs:
        return ""
    steps, seconds = np.mean([(run["steps"], run["cpu_seconds"]) for run in runs], axis=0)
    home = runs[0]["env_id"]
    elsewhere = "" if home == env_id else f", on {home.removeprefix('DynClear/')}"
    return f"{steps:,.0f} steps, {duration(seconds)}{elsewhere}"


def _seeds(board: Board) -> Table:
    results, robust = board.results, interquartile_mean(board.results)
    rows = []
    for policy, row in robust[robust["scores"] > 1].iterrows():
        ratios = results.returns(policy).mean(axis=1) / results.episodes["reference"].mean()
        rows.append(
            {
                "policy": policy,
                "ratio of each seed": ", ".join(f"{ratio:.3f}" for ratio in ratios),
                "interquartile mean": f"{row['iqm']:.3f}",
                "95% interval over seeds": f"{row['iqm_low']:.3f} to {row['iqm_high']:.3f}",
            }
        )
    return Table(rows, "The training seeds, which the table above averages:")


def _figures(board: Board) -> list[dict[str, Any]]:
    """The summary's rows, with each run's mean and first returns, by which it can be checked."""
    results = board.results
    rows = json.loads(results.summary().reset_index().to_json(orient="records"))
    for row in rows:
        returns, runs = results.returns(row["policy"]), board.training.get(row["policy"])
        row["algorithm"] = runs[0]["algorithm"] if runs else None
        row["run_returns"] = returns.mean(axis=1).round(6).tolist()
        row["first_returns"] = returns.to_numpy()[:, :_KEPT_RETURNS].round(6).tolist()
    where = {key: results.settings[key] for key in ("env_id", "env_kwargs", "seed")}
    return [where | row for row in rows]
