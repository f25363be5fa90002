"""The units of work of a comparison: a few episodes, played or bounded."""

from __future__ import annotations

import copy
import os
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from dynclear_bench.play.players import Player
from dynclear_gym.envs import DynClearEnv

EPISODES_PER_TASK = 5
"""Fixed, so that neither sums nor checkpoints depend on the number of workers."""

Outcome = dict[str, Any]
"""Plain data: a list with one entry an episode for each measure, or else "error"."""


def make_env(env_id: str, env_kwargs: Mapping[str, Any] | None) -> gym.Env[Any, Any]:
    """The environment, with a `spec` that holds all that another machine needs to make it."""
    if not isinstance(env_id, str):
        raise ValueError(
            f'env_id must be an id such as "DynClear/CorePeriphery-v0", got {env_id!r:.60}; '
            "an environment's keywords go in env_kwargs"
        )
    if not isinstance(env_kwargs, Mapping | None):
        raise ValueError(f"env_kwargs must be a dict of keywords, got {env_kwargs!r:.60}")
    keywords = dict(env_kwargs or {})
    if isinstance(keywords.get("scenario"), str | os.PathLike):
        from dynclear_gym.scenarios.trace_file import load_scenario

        keywords["scenario"] = load_scenario(keywords["scenario"])
    env = gym.make(env_id, **{"disable_env_checker": True, **keywords})
    if not isinstance(env.unwrapped, DynClearEnv):
        raise ValueError(f"{env_id} is not a DynClear environment")
    return env


def continuous_twin(spec: EnvSpec) -> EnvSpec:
    """The same episodes with fractional allocations, and no observation that goes unread."""
    kept = {key: value for key, value in spec.kwargs.items() if key not in ("observation", "unit")}
    return replace(spec, kwargs=kept | {"action_mode": "continuous"}, additional_wrappers=())


@dataclass(frozen=True)
class Task:
    """Some episodes for a player or, without one, for `episode_bound`."""

    spec: EnvSpec
    player: Player | None
    seeds: range

    def run(self) -> Outcome:
        """Do the work. An error is returned, so that it ends no other task."""
        seed = self.seeds[0]
        try:
            with gym.make(copy.copy(self.spec)) as env:
                rows = []
                for seed in self.seeds:
                    rows.append(self._episode(env, seed))
        except Exception as error:
            return {
                "error": f"{type(error).__name__} in the episode with seed {seed}: {error}",
                "traceback": traceback.format_exc(),
            }
        outcome = {measure: [row[measure] for row in rows] for measure in rows[0]}
        if self.player is not None:
            outcome["given"] = np.sum(outcome["given"], axis=0).tolist()
        return outcome

    def _episode(self, env: gym.Env[Any, Any], seed: int) -> dict[str, Any]:
        if self.player is None:
            from dynclear_baselines import episode_bound

            env.reset(seed=seed)
            return {"return": float(episode_bound(env))}
        rules = env.get_wrapper_attr("rules")
        given, rounds = np.zeros(rules.n_nodes), []
        for reward, info, seconds in self.player.play(env, seed):
            given += info["allocation"]
            rounds.append((reward, info["defaults"], info["gini"], info["correction"], seconds))
        rewards, defaults, gini, correction, times = np.transpose(rounds)
        # A process's first decision pays for imports and compilation.
        warm = times[1:] if seed == self.seeds[0] and len(times) > 1 else times
        return {
            "return": float(rewards.sum()),
            "defaults": float(defaults.mean()),
            "budget_used": float(given.sum() / (rules.budget * len(rounds) or 1.0)),
            "gini": float(gini.mean()),
            "correction": float(correction.mean()),
            "decision_seconds": float(warm.mean()),
            "rewards": rewards.tolist(),
            "given": given,
        }


def split(spec: EnvSpec, player: Player | None, seeds: range) -> list[Task]:
    """The tasks that cover `seeds`."""
    starts = range(0, len(seeds), EPISODES_PER_TASK)
    return [Task(spec, player, seeds[start : start + EPISODES_PER_TASK]) for start in starts]
