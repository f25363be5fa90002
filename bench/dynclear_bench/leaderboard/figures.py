"""The suite's results as plain rows, from which the page, the CSV and the JSON are all written."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dynclear_bench.leaderboard.suite import Board
from dynclear_bench.play.naming import PRETRAINED
from dynclear_bench.results import Results
from dynclear_bench.stats.aggregate import interquartile_mean
from dynclear_bench.stats.runs import mean_over_runs

SEEING = "greedy-rescue on the true network"
_KEPT_RETURNS = 5
_ENDS = "", "_low", "_high"

Row = dict[str, Any]


def overall(boards: list[Board]) -> list[Row]:
    """The interquartile mean of the scores of each policy that has one on every id's board."""
    main = [_with_best_agent(board) for board in boards if not board.change]
    try:
        return _records(interquartile_mean(main, score=True).sort_values("iqm", ascending=False))
    except ValueError:  # a rival has failed, which the page says, or no policy is on all boards
        return []


def _with_best_agent(board: Board) -> Results:
    """The results, with the best method under one name for all boards."""
    results, names = board.scored, dict(zip(board.agents, [PRETRAINED], strict=False))
    observes = {names.get(name, name): what for name, what in results.observes.items()}
    return replace(results, episodes=results.episodes.replace({"policy": names}), observes=observes)


def rows_of(board: Board) -> list[Row]:
    """A row for each policy, with each run's mean and first returns, by which it can be checked."""
    settings, rows = board.results.settings, _records(_summary(board))
    best = best_baseline([row for row in rows if row["policy"] not in board.agents])
    for row in rows:
        policy = row["policy"]
        returns = board.longest(policy).returns(policy)
        row["algorithm"] = None
        row["run_returns"] = returns.mean(axis=1).round(6).tolist()
        row["first_returns"] = returns.to_numpy()[:, :_KEPT_RETURNS].round(6).tolist()
        row |= _unpaid(board, policy)
        row |= _agent(board, policy, best) if policy in board.agents else {}
    if board.seeing:
        rows.append(_seeing_row(board.results, board.seeing))
    where = {key: settings[key] for key in ("env_id", "env_kwargs", "seed")}
    return [where | {"change": board.change, "rival": settings.get("rival")} | row for row in rows]


def best_baseline(baselines: list[Row]) -> Row | None:
    """The row with the highest score, or else with the highest return."""
    return max(baselines, key=lambda row: (row.get("score") or 0, row["return"]), default=None)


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


def _agent(board: Board, policy: str, best: Row | None) -> Row:
    """What an agent declares, what its training took, and what that has gained."""
    agent, made = board.agents[policy][0], [run.training for run in board.agents[policy]]
    row = {"algorithm": made[0]["algorithm"], "trained_on": made[0]["env_id"]}
    row["training_steps"] = np.mean([run["steps"] for run in made])
    row["training_seconds"] = np.mean([run["cpu_seconds"] for run in made]).round(2)
    for name in ("uses_model", "searches", "starts_from", "imitated"):
        row[name] = getattr(agent, name)
    if board.untrained and policy in board.untrained.policies:
        row |= _renamed(board.untrained.summary(), policy, "score", "untrained_score")
    if best:
        both = board.longest(best["policy"])
        row |= _renamed(both.summary(best["policy"]), policy, "ratio", "over_best_baseline")
    return row


def _unpaid(board: Board, policy: str) -> Row:
    """Where there is one fund, the paired difference from the rival's unpaid share."""
    settings, results = board.results.settings, board.scored
    has_one_fund = {"keep_budget", "budgets"} <= set(settings["rules"])
    if not (has_one_fund and {policy, settings.get("rival")} <= set(results.policies)):
        return {}
    shares = results.episodes.pivot_table("unpaid_share", ["policy", "run"], "episode")
    lead = mean_over_runs(*(shares.loc[name].to_numpy() for name in (policy, settings["rival"])))
    return _renamed(pd.DataFrame([lead], columns=_ENDS), 0, "", "unpaid_less_rival")


def _seeing_row(results: Results, seeing: Results) -> Row:
    """The summary of what sees a hidden network, on the scale of those who do not."""
    once = results.episodes.drop_duplicates("episode")
    yardsticks = once.filter(["reference", "random", "rival"])
    episodes = seeing.episodes.join(yardsticks).assign(policy=SEEING)
    summary = replace(seeing, episodes=episodes, observes={SEEING: "what no policy may"}).summary()
    (row,) = _records(summary.assign(score_episodes=len(episodes), algorithm=None))
    return row | {"env_kwargs": seeing.settings["env_kwargs"]}


def _renamed(table: pd.DataFrame, index: object, old: str, new: str) -> Row:
    """One figure of a table with the ends of its interval, under a new name."""
    (row,) = _records(table.loc[[index]])
    return {new + end: row.get(old + end) for end in _ENDS}


def _records(table: pd.DataFrame) -> list[Row]:
    return json.loads(table.reset_index().to_json(orient="records", double_precision=8))
