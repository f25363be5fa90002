"""The suite's results as a Markdown page, and as JSON for programs."""

from __future__ import annotations

import json
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynclear_baselines.statistics import mean_interval
from dynclear_bench.leaderboard.suite import FIRST_SEED, Board
from dynclear_bench.play.naming import PRETRAINED, RANDOM_PRIORITIES
from dynclear_bench.results import Results
from dynclear_bench.show.hardware import describe_hardware
from dynclear_bench.show.notes import ignored_rules
from dynclear_bench.show.tables import Table, decimals, duration, facts, interval, percent
from dynclear_bench.stats.aggregate import interquartile_mean
from dynclear_gym import __version__
from dynclear_gym.files import PathLike, atomic_path

FORMAT, VERSION = "dynclear-leaderboard", 2
_KEPT_RETURNS = 5
FEW_EPISODES = 20
"""A figure that rests on fewer episodes than this says so."""
_UNPAID = """## Unpaid debt where there is one fund

Here most debt is paid even without help, so returns differ little, and the share of all debt that
is left **unpaid** at the end tells policies apart better. **worst 5%** is its mean in a policy's
worst episodes. **less the rival's** is the paired difference in percentage points; lower is better.

"""
_TRACK = """## Generalisation

Here each environment's best agent plays, without more training, settings that differ from the id's
in one respect. The figures are scores, and the rival is [fitted](benchmarking.md#the-score) to each
setting. The default budget grows with the number of nodes, except on Netting. A cell is empty where
a family has no such change: CorePeriphery and Rescue, for instance, draw new debts in every round.
[Agents](agents.md) says on which budgets and networks each agent was trained. Netting's agent
follows the rival's schedule away from its defaults, so its 100 is no achievement of learning.

"""
_SEEING = "greedy-rescue on the true network"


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
    """Write the page to `path` and its figures beside it as .json; return its first tables."""
    main = [board for board in boards if not board.change]
    track = _track_rows([board for board in boards if board.change])
    overall, overview = _overall(main), Table(list(map(_overview_row, main)))
    unpaid = "\n".join(_unpaid(board).markdown() for board in main if _has_one_fund(board))
    leading = [_overall_table(overall, len(main))] if len(overall) else []
    page = Template(files(__package__).joinpath("page.md").read_text("utf-8")).substitute(
        version=__version__,
        hardware=describe_hardware(),
        timing="" if timing is None else f"\nIt took {timing}.",
        seed=f"{FIRST_SEED:,}",
        overall="".join(table.markdown() for table in leading),
        overview=overview.markdown(),
        unpaid=unpaid and _UNPAID + unpaid,
        track=_TRACK + Table(track).markdown() if track else "",
        sections="\n".join(map(_section, main)),
    )
    rows = ",\n".join(json.dumps(row) for board in boards for row in _figures(board))
    head = {"format": FORMAT, "version": VERSION, "package_version": __version__}
    made = {"hardware": describe_hardware(), "timing": timing and timing._asdict()}
    opening = json.dumps(head | made | {"overall": _records(overall)})[:-1]
    with atomic_path(path) as markdown, atomic_path(Path(path).with_suffix(".json")) as figures:
        markdown.write_text(page.rstrip() + "\n", "utf-8")
        figures.write_text(f'{opening}, "rows": [\n{rows}\n]}}\n', "utf-8")
    return "\n\n".join(table.text() for table in (*leading, overview))


def _overall(boards: list[Board]) -> pd.DataFrame:
    """The interquartile mean of the scores of each policy that has one on every board."""
    try:
        overall = interquartile_mean(map(_with_best_agent, boards), score=True)
    except ValueError:  # a rival has failed, which its board says, or no policy is on all boards
        return pd.DataFrame()
    return overall.sort_values("iqm", ascending=False)


def _with_best_agent(board: Board) -> Results:
    """The results, with the best method under one name for all boards."""
    results, names = board.scored, dict(zip(board.training, [PRETRAINED], strict=False))
    observes = {names.get(name, name): what for name, what in results.observes.items()}
    return replace(results, episodes=results.episodes.replace({"policy": names}), observes=observes)


def _overall_table(overall: pd.DataFrame, count: int) -> Table:
    rows = [
        {
            "policy": policy,
            "score": f"{row['iqm']:z,.1f}",
            "95% interval": f"{row['iqm_low']:z,.1f} to {row['iqm_high']:z,.1f}",
        }
        for policy, row in overall.iterrows()
    ]
    title = (
        f"One figure for all {count} environments below: the interquartile mean of the scores, "
        f"with its 95% interval. {PRETRAINED} is each environment's best shipped agent."
    )
    return Table(rows, title)


def _name(board: Board) -> str:
    return board.results.settings["env_id"].removeprefix("DynClear/")


def _agents(board: Board) -> list[str]:
    return [name for name in board.training if name in board.results.policies]


def _counted(figure: str, episodes: int, stated: int) -> str:
    """A figure, with its episodes if they are few or are not those that its row states."""
    if episodes == stated >= FEW_EPISODES:
        return figure
    return f"{figure} ({episodes} {'episodes' if episodes > 1 else 'episode'})"


def _score(summary: pd.DataFrame, policy: str, stated: int) -> str:
    """From a table that `_summary` made."""
    if "score" not in summary or policy not in summary.index:
        return ""
    row = summary.loc[policy]
    return _counted(interval(row, "score", 1), row["score_episodes"], stated)


def _overview_row(board: Board) -> dict[str, str]:
    summary, count = _summary(board), board.scored.settings["episodes"]
    row = {"environment": _name(board), "episodes": str(count)}
    row |= {"best agent": "", "best baseline": "", "agent / baseline": ""}
    baselines = summary["score" if "score" in summary else "return"].drop(_agents(board))
    if len(baselines):
        best = baselines.idxmax()
        row["best baseline"], both = f"{_score(summary, best, count)} {best}", board.longest(best)
        for agent in _agents(board)[:1]:
            algorithm = board.training[agent][0]["algorithm"]
            row["best agent"] = f"{_score(summary, agent, count)} {algorithm}"
            ratio = interval(both.summary(best).loc[agent], "ratio", 4)
            row["agent / baseline"] = _counted(ratio, both.settings["episodes"], count)
    named = ("myopic-lp", "shortfall", RANDOM_PRIORITIES)
    return row | {name: _score(summary, name, count) for name in named}


def _has_one_fund(board: Board) -> bool:
    settings = board.results.settings
    is_twin = "Discrete" in settings["env_id"]
    return {"keep_budget", "budgets"} <= set(settings["rules"]) and not is_twin


def _unpaid(board: Board) -> Table:
    results, rival = board.scored, board.results.settings["rival"]
    shares = results.episodes.pivot_table("unpaid_share", "episode", "policy") * 100
    rows = []
    for policy, row in results.summary().sort_values("unpaid_share").iterrows():
        cells = {"policy": policy, "unpaid": f"{mean_interval(shares[policy]):.2f}%"}
        cells["worst 5%"] = percent(row["unpaid_share_worst"])
        if rival in shares:
            cells["less the rival's"] = f"{mean_interval(shares[policy] - shares[rival]):z.3f}"
        rows.append(cells)
    return Table(rows, f"{_name(board)}, {len(shares)} episodes; the rival is {rival}.")


def _track_rows(boards: list[Board]) -> list[dict[str, str]]:
    """A row for each environment, and a column for each change."""
    rows: dict[str, dict[str, str]] = {}
    for board in boards:
        count = board.results.settings["episodes"]
        for agent in _agents(board):
            start = {"environment": _name(board), "agent": board.training[agent][0]["algorithm"]}
            blank = {"episodes": str(count)} | {one.change: "" for one in boards}
            row = rows.setdefault(_name(board), start | blank)
            row[board.change] = _score(_summary(board), agent, count)
    return list(rows.values())


def _seeing_row(results: Results, seeing: Results) -> pd.DataFrame:
    """The summary of what sees a hidden network, on the scale of those who do not."""
    yardsticks = results.episodes.drop_duplicates("episode").filter(
        ["reference", "random", "rival"]
    )
    episodes = seeing.episodes.join(yardsticks).assign(policy=_SEEING)
    summary = replace(seeing, episodes=episodes, observes={_SEEING: "what no policy may"}).summary()
    return summary.assign(score_episodes=len(episodes))


def _summary(board: Board) -> pd.DataFrame:
    """The summary, with each figure from all the episodes that have it."""
    summary = board.results.summary().assign(score_episodes=board.results.settings["episodes"])
    if board.longer:
        scored = board.scored.settings["episodes"]
        summary.update(board.longer.summary().assign(score_episodes=scored))
    if board.bounded is None or "bound" not in board.bounded.episodes:
        return summary
    shares = board.bounded.summary().filter(like="bound_share")
    return summary.join(shares).assign(bound_episodes=board.bounded.settings["episodes"])


def _section(board: Board) -> str:
    settings = board.results.settings
    summary = _summary(board)
    if board.seeing:
        summary = pd.concat([summary, _seeing_row(board.results, board.seeing)])
    by = "score" if "score" in summary else "return"
    summary = summary.sort_values(by, ascending=False, kind="stable")
    places, rows = decimals(summary["return"].abs().max() * 10), []
    columns = {"score": ("score", 1), "return": ("return", places)}
    columns |= {"ratio": ("ratio", 3), "of bound": ("bound_share", 3)}
    if settings["reward"] == "timely":
        columns["mean wait"] = ("mean_wait", 2)
    for policy, row in summary.iterrows():
        cells = {"policy": policy} | ({"episodes": str(row["episodes"])} if board.longer else {})
        cells |= {head: interval(row, *shown) for head, shown in columns.items() if shown[0] in row}
        if "score" in row:
            cells["score"] = _score(summary, policy, row["score_episodes"])
        cells |= {
            "unpaid": percent(row["unpaid_share"]),
            "budget used": f"{row['budget_used']:.0%}",
        }
        cells |= {"decision": duration(row["decision_seconds"]), "observes": row["observes"]}
        rows.append(cells | {"training": _cost(board.training.get(policy, []), settings["env_id"])})
    title = f"{facts(settings)}. {summary['episodes'].max()} episodes"
    if board.longer and board.scored is board.results:
        title += f", the score on the first {settings['episodes']}"
    if "bound_episodes" in summary:
        title += f", and the bound on the first {summary['bound_episodes'].max():.0f}"
    notes = ignored_rules(board.results)
    notes += [f"{name} is left out: {message}" for name, message in board.errors.items()]
    text = f"### {_name(board)}\n\n{Table(rows, f'{title}.', notes).markdown()}"
    return f"{text}\n{_seeds(board).markdown()}" if "ratio_min" in summary else text


def _cost(runs: list[dict[str, Any]], env_id: str) -> str:
    if not runs:
        return ""
    steps, seconds = np.mean([(run["steps"], run["cpu_seconds"]) for run in runs], axis=0)
    home = runs[0]["env_id"]
    elsewhere = "" if home == env_id else f", on {home.removeprefix('DynClear/')}"
    return f"{steps:,.0f} steps, {duration(seconds)}{elsewhere}"


def _seeds(board: Board) -> Table:
    results = board.longer or board.results
    robust, rows = interquartile_mean(results), []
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


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(table.reset_index().to_json(orient="records", double_precision=8))


def _figures(board: Board) -> list[dict[str, Any]]:
    """The summary's rows, with each run's mean and first returns, by which it can be checked."""
    results, rows = board.results, _records(_summary(board))
    for row in rows:
        policy = row["policy"]
        returns, runs = board.longest(policy).returns(policy), board.training.get(policy)
        row["algorithm"] = runs[0]["algorithm"] if runs else None
        row["run_returns"] = returns.mean(axis=1).round(6).tolist()
        row["first_returns"] = returns.to_numpy()[:, :_KEPT_RETURNS].round(6).tolist()
    where = {key: results.settings[key] for key in ("env_id", "env_kwargs", "seed")}
    return [where | row for row in rows]
