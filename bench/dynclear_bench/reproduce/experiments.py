"""Running the paper's experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynclear_baselines import MyopicLP, round_path, run_tasks
from dynclear_baselines.horizon.paths import Path, follow, later_shocks
from dynclear_baselines.horizon.values import episode_seeds
from dynclear_baselines.parallel import Where
from dynclear_bench.play.environments import bare, make_env
from dynclear_bench.show.progress import tracked
from dynclear_gym.compiled import Floats
from dynclear_gym.envs import DynClearEnv

PAPER_LIMIT = 0.5
_BUDGET_FACTORS = (0, 0.2, 0.5, 1, 2, 5)

Setting = tuple[str, str | float]
"""An experiment, and its kind of Gini coefficient or its budget."""
_DISCRETE: Setting = ("discrete", "")


class _Played(NamedTuple):
    path: Path
    guarantee: float = 1.0
    accepted: bool = True


@dataclass(frozen=True)
class Experiments:
    """All paths. Each array of a `Path` has gained a first axis, of episodes.

    Attributes:
        free, fair: by kind of Gini coefficient, the myopic LP without and with the limit.
        discrete: the rounding of whole paths, with its `guarantees` and whether it was `accepted`.
    """

    names: Sequence[str]
    budget: float
    gini_limit: ArrayLike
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
    where: Where,
) -> Experiments:
    """Play every setting on the same episodes. A fixed Trace is played once, but for roundings."""
    given = bare(make_env(env_id, env_kwargs))
    given.rules.require(frozenset(), "reproduce")  # the paper knows none of the optional rules
    shared = {key: value for key, value in env_kwargs.items() if not key.startswith("gini")}
    shared["action_mode"] = "continuous"
    if shared.get("scenario") is not None:
        shared["scenario"] = given.scenario  # read a file only once
    limit = PAPER_LIMIT if env_kwargs.get("gini_limit") is None else env_kwargs["gini_limit"]
    kinds: dict[str, dict[str, object]] = {kind: {"gini": kind} for kind in ("spatial", "standard")}
    own = {key: value for key, value in env_kwargs.items() if key.startswith("gini")}
    kinds[given.rules.fairness.kind] = own | {"gini_limit": None}
    budget = given.rules.new_budget(0)
    budgets = sorted([budget * part for part in _BUDGET_FACTORS] if budgets is None else budgets)

    changes: dict[Setting, dict[str, object]] = {
        **{("fair", kind): keys | {"gini_limit": limit} for kind, keys in kinds.items()},
        **{("free", kind): keys for kind, keys in kinds.items()},
        **{("budget", budget): {"budget": budget} for budget in budgets},
        _DISCRETE: {"action_mode": "discrete"},
    }
    envs = {key: bare(make_env(env_id, shared | change)) for key, change in changes.items()}
    seeds = episode_seeds(episodes, seed)
    repeats = seeds[:1] if given.scenario.deterministic else seeds
    tasks = [(key, one) for key in envs for one in (seeds if key == _DISCRETE else repeats)]
    playing = run_tasks(partial(_play, envs), tasks, **where)
    finished = {tasks[at]: one for at, one in tracked(playing, "reproducing", len(tasks), progress)}

    def stacked(setting: Setting) -> Path:
        paths = (finished[task].path for task in tasks if task[0] == setting)
        return Path(*map(np.array, zip(*paths, strict=True)))

    roundings = [finished[_DISCRETE, one] for one in seeds]
    return Experiments(
        given.scenario.names or [f"node {node}" for node in range(given.rules.n_nodes)],
        budget,
        limit,
        {kind: stacked(("free", kind)) for kind in kinds},
        {kind: stacked(("fair", kind)) for kind in kinds},
        {budget: stacked(("budget", budget)) for budget in budgets},
        stacked(_DISCRETE),
        np.array([rounding.guarantee for rounding in roundings]),
        np.array([rounding.accepted for rounding in roundings], float),
    )


def _play(envs: Mapping[Setting, DynClearEnv], task: tuple[Setting, int]) -> _Played:
    setting, seed = task
    env = envs[setting]
    env.reset(seed=seed)
    if setting == _DISCRETE:
        path = round_path(env.state, env.hindsight(), rng=np.random.default_rng([seed, 1]))
        return _Played(path.rounded, path.guarantee, path.accepted)
    return _Played(follow(env.state, later_shocks(env.state, env.hindsight()), MyopicLP().allocate))
