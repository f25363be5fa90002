"""Running policies on the same episodes."""

from __future__ import annotations

import json
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dynclear_baselines import MyopicLP
from dynclear_bench.play.players import Player, make_players
from dynclear_bench.play.runner import run_jobs
from dynclear_bench.play.tasks import Outcome, Task, continuous_twin, make_env, split
from dynclear_bench.results import MEASURES, Results
from dynclear_gym import __version__
from dynclear_gym.files import PathLike
from dynclear_gym.model import checks

EPISODES = 100
_MAX_EPISODES = 1_000_000


def compare(
    env_id: str,
    policies: Any,
    episodes: int | None = None,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    *,
    reference: bool = True,
    bound: bool = False,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
) -> Results:
    """Play every policy on the episodes with seeds `seed`, `seed + 1`, and so on.

    A policy that raises is left out, with a warning and an entry in `Results.errors`. If all do,
    this raises.

    Args:
        policies: name -> policy, or a list of policies. A policy is a `Policy`, an SB3 model, a
            function from observation to action, or a name that `dynclear benchmark --policy`
            takes. As a value, a list stands for the training seeds of one method.
        episodes: 100 by default, or 1 if all episodes are the same, as they are on a Trace.
        reference: whether to play the fractional `MyopicLP` too, as the base of the ratios.
        bound: whether to compute each episode's `horizon_bound`.
        checkpoint: a folder in which work is saved as it finishes, and found again.
        n_jobs, backend, address: see `dynclear_baselines.parallel.run_tasks`.
    """
    with make_env(env_id, env_kwargs) as env:
        game: Any = env.unwrapped
        players, spec = make_players(policies, env), env.spec
    assert spec is not None
    fixed = bool(game.scenario.deterministic)
    episodes = (1 if fixed else EPISODES) if episodes is None else episodes
    episodes = checks.count("episodes", episodes, 1, _MAX_EPISODES)
    seed = checks.count("seed", seed, 0, 2**62)
    seeds = range(seed, seed + episodes)
    if bound and game.rules.objective.kind in ("log", "custom"):
        raise ValueError("bound needs a reward that is a sum or a weighted sum of payments")

    jobs: dict[Hashable, list[Task]] = {
        (name, run): split(spec, player, seeds)
        for name, runs in players.items()
        for run, player in enumerate(runs)
    }
    twin, distinct = continuous_twin(spec), seeds[:1] if fixed else seeds
    columns: dict[str, Hashable] = {}
    if reference:
        played = _myopic_run(players) if game.rules.unit is None else None
        columns["reference"] = played or "reference"
        if played is None:
            jobs["reference"] = split(twin, Player.create(MyopicLP(), env), distinct)
    if bound:
        columns["bound"], jobs["bound"] = "bound", split(twin, None, distinct)

    outcomes = run_jobs(jobs, checkpoint, progress, n_jobs=n_jobs, backend=backend, address=address)
    errors, tracebacks = _failures(outcomes)
    kept = {name: runs for name, runs in players.items() if name not in errors}
    if not kept:
        first = next(iter(players))
        failure = RuntimeError(f"policy {first!r} failed: {errors[first]}")
        failure.add_note(tracebacks[first])
        raise failure
    for name, message in errors.items():
        warnings.warn(f"{name!r} is left out: {message}", RuntimeWarning, stacklevel=2)

    shared = {
        column: np.resize(_joined(outcomes[key], "return"), episodes)
        for column, key in columns.items()
        if not any("error" in outcome for outcome in outcomes[key])
    }
    tables = [
        _tables(name, run, outcomes[name, run], seeds, shared, game.scenario.names)
        for name, runs in kept.items()
        for run in range(len(runs))
    ]
    settings = {
        "env_id": spec.id,
        "env_kwargs": json.loads(json.dumps(dict(env_kwargs or {}), default=_described)),
        "episodes": episodes,
        "seed": seed,
        "n_nodes": game.rules.n_nodes,
        "horizon": game.rules.horizon,
        "budget": game.rules.budget,
        "deterministic": fixed,
        "package_version": __version__,
    }
    by_episode, rounds, nodes = (
        pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)
    )
    observes = {name: runs[0].observes for name, runs in kept.items()}
    return Results(by_episode, rounds, nodes, settings, observes, errors)


def sweep(
    env_id: str,
    policies: Any,
    keyword: str,
    values: Iterable[Any],
    *,
    env_kwargs: Mapping[str, Any] | None = None,
    **settings: Any,
) -> dict[Any, Results]:
    """`compare` for each value of one keyword of the environment, such as "budget"."""
    keywords = {value: {**(env_kwargs or {}), keyword: value} for value in values}
    if not keywords:
        raise ValueError(f"values is empty; give the values of {keyword} to try")
    for one in keywords.values():
        make_env(env_id, one).close()  # a bad value shows before the others have cost time
    return {
        value: compare(env_id, policies, env_kwargs=one, **settings)
        for value, one in keywords.items()
    }


def _myopic_run(players: Mapping[str, list[Player]]) -> tuple[str, int] | None:
    """A run that is the reference itself, and so saves playing it twice."""
    for name, (player, *_) in players.items():
        if type(player.identity) is MyopicLP and player.identity == MyopicLP():
            return name, 0
    return None


def _failures(outcomes: Mapping[Any, list[Outcome]]) -> tuple[dict[str, str], dict[str, str]]:
    """The first error of each policy that had one, and its traceback."""
    errors: dict[str, str] = {}
    tracebacks: dict[str, str] = {}
    for key, job in outcomes.items():
        name = key[0] if isinstance(key, tuple) else f"the {key}"
        for outcome in job:
            if "error" in outcome and name not in errors:
                errors[name], tracebacks[name] = outcome["error"], outcome["traceback"]
    return errors, tracebacks


def _joined(job: list[Outcome], measure: str) -> Any:
    return np.concatenate([outcome[measure] for outcome in job])


def _tables(
    name: str, run: int, job: list[Outcome], seeds: range, shared: dict[str, Any], names: Any
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """One run's rows of `Results.episodes`, `Results.rounds` and `Results.nodes`."""
    who = {"policy": name, "run": run}
    measures = {measure: _joined(job, measure) for measure in MEASURES}
    episodes = who | {"episode": range(len(seeds)), "seed": seeds} | measures | shared
    rewards = _joined(job, "rewards")
    episode, round = np.indices(rewards.shape).reshape(2, -1)
    rounds = who | {"episode": episode, "round": round, "reward": rewards.ravel()}
    given = np.sum([outcome["given"] for outcome in job], axis=0) / len(seeds)
    labels = list(map(str, range(len(given)) if names is None else names))
    nodes = who | {"node": range(len(given)), "name": labels, "given": given}
    return pd.DataFrame(episodes), pd.DataFrame(rounds), pd.DataFrame(nodes)


def _described(value: Any) -> Any:
    """A keyword that JSON has no type for, as it goes into the settings."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 10_000 else f"<array of shape {value.shape}>"
    if hasattr(value, "__fspath__"):
        return str(value)
    if callable(value) or type(value).__repr__ is object.__repr__:
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return f"{value!r:.200}"
