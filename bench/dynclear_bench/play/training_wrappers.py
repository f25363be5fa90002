"""What stood between a Stable-Baselines3 model and the environment while it was trained."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from dynclear_bench.play.environments import HARMLESS, Env, bare, layers

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize

Filter: TypeAlias = Callable[[Any], Any] | int
"""A step from an observation to what a model reads: a function, or the frames in a stack."""

FIX = "give compare the wrapped environment, or a function that makes it, in place of the id"
OVERRULE = (
    "That is what a mark in its spaces says, which dates from when it was made. If it has moved "
    "since, attach its environment with model.set_env(env) or load(path, env=env)"
)


def filters_of(training: VecEnv | None, env: Env, name: str) -> tuple[Filter, ...]:
    """The vector wrappers of `training`, innermost first. Raises for a wrapper that `env` lacks."""
    from stable_baselines3.common import vec_env

    filters: tuple[Filter, ...] = ()
    while isinstance(training, vec_env.VecEnvWrapper):
        kind = type(training).__name__
        if isinstance(training, vec_env.VecNormalize):
            filters = (*normalisation(training), *filters)
        elif isinstance(training, vec_env.VecFrameStack):
            filters = (training.stacked_obs.n_stack, *filters)
        elif kind not in HARMLESS:
            raise ValueError(
                f"{name} was trained behind {kind}, which compare cannot apply. If that changed "
                "neither observations nor actions, give model.policy in place of the model"
            )
        training = training.venv
    if training is not None:
        _require_same(training, env, name)
    return filters


def normalisation(wrapper: VecNormalize) -> tuple[Filter, ...]:
    """What a VecNormalize does to observations, with its statistics as they are now."""
    if not wrapper.norm_obs:
        return ()
    statistics = copy.deepcopy(wrapper.obs_rms)
    return (partial(_normalised, statistics, wrapper.epsilon, wrapper.clip_obs),)


def _normalised(statistics: Any, epsilon: float, clip: float, seen: Any) -> Any:
    if isinstance(statistics, dict):
        return seen | {k: _normalised(one, epsilon, clip, seen[k]) for k, one in statistics.items()}
    scaled = (seen - statistics.mean) / np.sqrt(statistics.var + epsilon)
    return np.clip(scaled, -clip, clip).astype(np.float32)


def _require_same(training: VecEnv, env: Env, name: str) -> None:
    from stable_baselines3.common import vec_env

    present = HARMLESS | {"NormalizeReward"} | {type(one).__name__ for one in layers(env)}
    rules, missing = getattr(training, "rules", None), []
    ranks = rules and rules.priority
    if isinstance(training, vec_env.DummyVecEnv):
        rules = getattr(training.envs[0].unwrapped, "rules", None)
        absent = [one for one in layers(training.envs[0]) if type(one).__name__ not in present]
        missing = [type(one).__name__ for one in absent if not _passes_through(one)]
        ranks = rules and rules.priority
    elif isinstance(training, vec_env.SubprocVecEnv) and not training.closed:
        missing = _missing_in_worker(training, present)
        if training.has_attr("action_mode"):
            ranks = training.get_attr("action_mode", 0)[0] == "priority"
    if missing:
        raise ValueError(f"{name} was trained behind {' and '.join(missing)}; {FIX}")
    if ranks is not None:
        require_same_actions(ranks, env, name)


@dataclass(frozen=True)
class _AnyBut:
    """Stands for a class in `env_is_wrapped`: all wrappers but these and those of the reward."""

    names: frozenset[str]

    def __instancecheck__(self, wrapper: object) -> bool:
        return not (type(wrapper).__name__ in self.names or isinstance(wrapper, gym.RewardWrapper))


def _missing_in_worker(training: Any, present: frozenset[str]) -> list[str]:
    """Wrappers in another process can be neither fetched nor tried, but can be asked about."""

    def has_others(names: frozenset[str]) -> bool:
        return training.env_is_wrapped(_AnyBut(names), 0)[0]

    if not has_others(present):
        return []
    known = present | set(gym.wrappers.__all__)
    if has_others(known):
        return ["a wrapper that this environment lacks"]
    return [one for one in sorted(known - present) if has_others(known - {one})]


def require_same_actions(ranks: bool, env: Env, name: str, by_mark: bool = False) -> None:
    """Raise if a model's actions would mean something else here. The two spaces look alike."""
    if ranks != bare(env).rules.priority:
        was, fix = ("rank nodes", "with") if ranks else ("name amounts", "without")
        refusal = f"{name} was trained to {was}; use the id {fix} Priority in its name"
        raise ValueError(f"{refusal}. {OVERRULE}" if by_mark else refusal)


def _passes_through(wrapper: gym.Wrapper[Any, Any, Any, Any]) -> bool:
    """Whether a copy of the wrapper leaves an episode as it is, but for rewards and `info`."""
    if isinstance(wrapper, gym.RewardWrapper):
        return True
    try:
        outer, inner = (cloudpickle.loads(cloudpickle.dumps(one)) for one in (wrapper, wrapper.env))
        outer.action_space.seed(0)
        same, over = data_equivalence(outer.reset(seed=0)[0], inner.reset(seed=0)[0]), False
        while same and not over:
            action = outer.action_space.sample()
            outside, inside = outer.step(copy.copy(action)), inner.step(action)
            same, over = data_equivalence(outside[0], inside[0]), any(inside[2:4])
    except Exception:  # what cannot be tried cannot be trusted
        return False
    return same
