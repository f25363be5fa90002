"""Running the paper's experiments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from dynclear_baselines import MyopicLP, round_path
from dynclear_baselines.parallel import run_tasks
from dynclear_baselines.paths import Path, follow, later_shocks
from dynclear_baselines.values import episode_seeds
from dynclear_bench.show.progress import progress_bar
from dynclear_gym.model.arrays import Floats

PAPER_LIMIT = 0.5
_BUDGET_FACTORS = (0, 0.2, 0.5, 1, 2, 5)


@dataclass(frozen=True)
class Experiments:
    """All paths. Each array of a `Path` has gained a first axis, of episodes.

    Attributes:
        free, fair: by kind of Gini coefficient, the myopic LP without and with the limit.
        discrete: the rounding of whole paths, with its `guarantees` and whether it was `accepted`.
    """

    names: Sequence[str]
    budget: float
    gini_limit: Any
    free: dict[str, Path]
    fair: dict[str, Path]
    by_budget: dict[float, Path]
    discrete: Path
    guarantees: Floats
    accepted: Floats

    @property
    def fractional(self) -> Path:
        return self.free["standard"]


def run_experiments(
    env_id: str,
    env_kwargs: Mapping[str, Any],
    episodes: int,
    seed: int,
    budgets: Sequence[float] | None,
    progress: bool,
    where: Mapping[str, Any],
) -> Experiments:
    """Play every setting on the same episodes. A fixed Trace is played once, but for roundings."""
    given: Any = gym.make(env_id, **env_kwargs).unwrapped
    shared = {key: value for key, value in env_kwargs.items() if not key.startswith("gini")}
    shared["action_mode"] = "continuous"
    if shared.get("scenario") is not None:
        shared["scenario"] = given.scenario  # read a file only once
    limit = PAPER_LIMIT if env_kwargs.get("gini_limit") is None else env_kwargs["gini_limit"]
    kinds: dict[str, dict[str, Any]] = {kind: {"gini": kind} for kind in ("spatial", "standard")}
    own = {key: value for key, value in env_kwargs.items() if key.startswith("gini")}
    kinds[given.rules.fairness.kind] = own | {"gini_limit": None}
    if budgets is None:
        budgets = [given.rules.budget * factor for factor in _BUDGET_FACTORS]

    changes: dict[tuple[str, Any], dict[str, Any]] = {
        **{("fair", kind): keys | {"gini_limit": limit} for kind, keys in kinds.items()},
        **{("free", kind): keys for kind, keys in kinds.items()},
        **{("budget", budget): {"budget": budget} for budget in sorted(budgets)},
        ("discrete", None): {"action_mode": "discrete"},
    }
    envs = {
        setting: gym.make(env_id, **shared | change).unwrapped
        for setting, change in changes.items()
    }
    seeds = episode_seeds(episodes, seed)
    repeats = seeds[:1] if given.scenario.deterministic else seeds
    tasks = [(key, one) for key in envs for one in (seeds if key[0] == "discrete" else repeats)]
    finished = {}
    with progress_bar("reproducing", len(tasks), progress) as advance:
        for index, result in run_tasks(partial(_play, envs), tasks, **where):
            finished[index] = result
            advance()

    def results(setting: tuple[str, Any]) -> list[Any]:
        return [finished[index] for index, task in enumerate(tasks) if task[0] == setting]

    def group(name: str) -> dict[Any, Path]:
        return {key[1]: _stack(results(key)) for key in envs if key[0] == name}

    paths, guarantees, accepted = zip(*results(("discrete", None)), strict=True)
    return Experiments(
        given.scenario.names or [f"node {node}" for node in range(given.rules.n_nodes)],
        given.rules.budget,
        limit,
        group("free"),
        group("fair"),
        group("budget"),
        _stack(paths),
        np.array(guarantees),
        np.array(accepted, float),
    )


def _play(envs: Mapping[Any, Any], task: tuple[Any, int]) -> Any:
    setting, seed = task
    env = envs[setting]
    env.reset(seed=seed)
    if setting[0] == "discrete":
        path = round_path(env.state, env.hindsight(), rng=np.random.default_rng([seed, 1]))
        return path.rounded, path.guarantee, path.accepted
    return follow(env.state, later_shocks(env.state, env.hindsight()), MyopicLP().allocate)


def _stack(paths: Sequence[Path]) -> Path:
    return Path(*map(np.array, zip(*paths, strict=True)))
