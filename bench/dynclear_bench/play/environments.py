"""The environments of a comparison: the user's, and its bare twins."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvCreator, EnvSpec, load_env_creator
from gymnasium.wrappers import TimeLimit

from dynclear_gym.envs import DynClearEnv
from dynclear_gym.model import Rules
from dynclear_gym.scenarios.trace_file import load_scenario

Env: TypeAlias = gym.Env[Any, Any]
Keywords: TypeAlias = Mapping[str, Any]
EnvLike: TypeAlias = str | Env | Callable[..., Env]
"""An id, an environment with any wrappers, or a function that makes one."""

HARMLESS = frozenset(
    {"Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"}
    | {"TimeLimit", "VecCheckNan", "VecMonitor", "VecVideoRecorder"}
)
"""The wrappers that change neither observations nor actions nor rewards."""

_FOR_LEARNERS = ("observation", "relative_reward", "render_mode")


def make_env(env_id: str, env_kwargs: Keywords | None) -> Env:
    """The environment, with a `spec` that holds all that another machine needs to make it."""
    if not isinstance(env_id, str):
        raise ValueError(
            f'env_id must be an id such as "DynClear/CorePeriphery-v0", got {env_id!r:.60}; '
            "an environment's keywords go in env_kwargs"
        )
    env = gym.make(env_id, **{"disable_env_checker": True, **_loaded(_checked(env_kwargs))})
    bare(env)
    return env


def bare(env: Env) -> DynClearEnv:
    """The DynClear environment beneath all wrappers."""
    game = getattr(env, "unwrapped", None)
    if not isinstance(game, DynClearEnv):
        many = "; give one copy, such as envs.envs[0]" * hasattr(env, "num_envs")
        raise ValueError(f"{env!s:.80} is not a DynClear environment for single episodes{many}")
    return game


def layers(env: Env) -> list[gym.Wrapper[Any, Any, Any, Any]]:
    """The wrappers, outermost first."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else []


@dataclass(frozen=True)
class Venue:
    """Where episodes are played: the environment of `spec`, or the user's `own` around it.

    Attributes:
        own: the user's environment, or a function without arguments that makes it.
    """

    spec: EnvSpec
    own: Env | Callable[[], Env] | None = None

    @classmethod
    def create(cls, given: EnvLike, env_kwargs: Keywords | None) -> Venue:
        """From the first argument of `compare`, and its `env_kwargs`."""
        keywords = _checked(env_kwargs)
        own: Env | Callable[[], Env] | None = None
        if hasattr(given, "unwrapped"):
            if keywords:
                raise ValueError(
                    f"an environment that exists cannot take {', '.join(keywords)}; give its id, "
                    "or a function that takes these keywords and makes it"
                )
            own = given  # type: ignore[assignment]
        elif callable(given):
            own = partial(given, **keywords)
        with _opened(own or partial(make_env, given, keywords)) as env:  # type: ignore[arg-type]
            spec = bare(env).spec
            limits = [one._max_episode_steps for one in layers(env) if isinstance(one, TimeLimit)]
            if own is None and env.spec is not None:
                spec = env.spec  # with the wrappers that a user's own id was registered with
        if spec is None:
            raise ValueError("make the environment with gym.make, so that its twins can be made")
        entry = spec.entry_point
        if isinstance(entry, str) and not entry.startswith("dynclear_gym."):
            # Checkpoints and workers must see users' code.
            entry = cast(EnvCreator, load_env_creator(entry))
        changes: Keywords = {"kwargs": _loaded(spec.kwargs), "disable_env_checker": True}
        limit = min(limits, default=None)
        return cls(replace(spec, entry_point=entry, max_episode_steps=limit, **changes), own)

    def open(self) -> AbstractContextManager[Env]:
        """The environment. One that the user handed over stays open afterwards."""
        return _opened(self.own or partial(gym.make, replace(self.spec)))

    def rounds(self, rules: Rules) -> int:
        """How many rounds an episode lasts, which a time limit can make fewer than the horizon."""
        return min(rules.horizon, self.spec.max_episode_steps or rules.horizon)

    def for_policies(self) -> Venue:
        """The same episodes without wrappers, and with amounts as actions."""
        mode = self.spec.kwargs.get("action_mode")
        return self._twin("discrete") if mode == "discrete" else self.continuous()

    def continuous(self) -> Venue:
        """The same episodes without wrappers, and with fractional amounts as actions."""
        return self._twin("continuous", "unit")

    def _twin(self, action_mode: str, *dropped: str) -> Venue:
        kept = {k: v for k, v in self.spec.kwargs.items() if k not in (*_FOR_LEARNERS, *dropped)}
        keywords = kept | {"action_mode": action_mode}
        if kept.get("vary"):
            keywords["vary"] = {k: v for k, v in kept["vary"].items() if k not in dropped}
        return Venue(replace(self.spec, kwargs=keywords, additional_wrappers=()))

    def set_by_user(self) -> Keywords:
        """The keywords of the user's environment that its id does not give."""
        registered = gym.registry[self.spec.id].kwargs if self.spec.id in gym.registry else {}
        return {
            key: value
            for key, value in self.spec.kwargs.items()
            if key not in registered or repr(value) != repr(registered[key])
        }

    @property
    def identity(self) -> list[object]:
        """What a checkpoint knows the environment by."""
        spec = self.spec
        made = spec.entry_point, spec.version, spec.max_episode_steps, spec.additional_wrappers
        return [*made, spec.kwargs, self.own]


def _opened(source: Env | Callable[[], Env]) -> AbstractContextManager[Env]:
    if not callable(source):
        return nullcontext(source)
    env = source()
    bare(env)
    return env


def _checked(env_kwargs: Keywords | None) -> Keywords:
    if not isinstance(env_kwargs, Mapping | None):
        raise ValueError(f"env_kwargs must be a dict of keywords, got {env_kwargs!r:.60}")
    return env_kwargs or {}


def _loaded(keywords: Keywords) -> dict[str, Any]:
    """The keywords with the contents of saved scenarios in place of their paths."""
    loaded = {k: _contents(v) if k == "scenario" else v for k, v in keywords.items()}
    vary = keywords.get("vary")
    if isinstance(vary, Mapping) and isinstance(vary.get("scenario"), list | tuple):
        loaded["vary"] = {**vary, "scenario": list(map(_contents, vary["scenario"]))}
    return loaded


def _contents(scenario: object) -> object:
    return load_scenario(scenario) if isinstance(scenario, str | os.PathLike) else scenario
