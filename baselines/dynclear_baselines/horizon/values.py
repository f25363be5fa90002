"""The value of a state, by sampling: the paper's Algorithm 1, and the price of fairness."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from dynclear_baselines.horizon.paths import follow, later_shocks
from dynclear_baselines.myopic.lp import MyopicLP
from dynclear_baselines.parallel import map_tasks
from dynclear_baselines.policy import Policy
from dynclear_baselines.statistics import Estimate, mean_interval, paired_ratio
from dynclear_gym.envs import DynClearEnv
from dynclear_gym.model import Rules, Shock, State, checks
from dynclear_gym.model.arrays import Matrix
from dynclear_gym.model.hidden import as_seen
from dynclear_gym.scenarios import Trace


def path_value(
    state: State,
    future: Trace | Iterable[Shock],
    policy: Policy | None = None,
    rng: np.random.Generator | int | None = None,
) -> float:
    """The return from `state` to the end, along one sample path.

    Args:
        state: taken as true, so on a hidden network give `env.unwrapped.true_state`.
        future: the shocks of the later rounds, or the whole episode's Trace.
        policy: `MyopicLP` by default. Not `Planner`: a path has no scenario to draw from.
    """
    shocks = later_shocks(state, future)
    policy = policy or _default_policy(state.rules)
    policy.reset()
    allocate = partial(policy.allocate, rng=np.random.default_rng(rng))
    return float(follow(state, shocks, lambda now: allocate(as_seen(now))).rewards.sum())


def estimate_value(
    state: State,
    policy: Policy | None = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
) -> Estimate:
    """The mean `path_value` over paths from `state.sample_future`, with a 95% interval."""
    task = partial(_sampled_value, state, policy or _default_policy(state.rules))
    seeds = episode_seeds(episodes, seed)
    return mean_interval(map_tasks(task, seeds, n_jobs=n_jobs, backend=backend, address=address))


def episodes_needed(epsilon: float, delta: float, max_new_debt: float, rounds: int) -> int:
    """How many paths put `estimate_value` within `epsilon`, with chance 1 - `delta` (Hoeffding).

    Args:
        max_new_debt: the paper's Delta, the most that all nodes newly owe in one round.
        rounds: that are left, the present one included.
    """
    epsilon = checks.amount("epsilon", epsilon, positive=True)
    delta = checks.amount("delta", delta, 1, positive=True)
    spread = checks.amount("max_new_debt", max_new_debt) * checks.count("rounds", rounds)
    return max(1, math.ceil(math.log(2 / delta) * (spread / epsilon) ** 2 / 2))


def price_of_fairness(
    env_id: str,
    gini_limit: ArrayLike,
    gini: str | Matrix = "standard",
    policy: Policy | None = None,
    *,
    episodes: int = 50,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
) -> Estimate:
    """The mean return without the limit over that with it, on the same episodes.

    It can fall below 1, since `MyopicLP`, the default policy, is not optimal over an episode.
    A fixed Trace is played once, and has no interval.
    """
    fair = {**(env_kwargs or {}), "gini": gini, "gini_limit": gini_limit}
    envs = [_by_amounts(env_id, keywords) for keywords in (fair | {"gini_limit": None}, fair)]
    is_fixed = envs[0].scenario.deterministic and not envs[0].vary
    seeds = episode_seeds(episodes, seed)[: 1 if is_fixed else None]
    task = partial(_returns, envs, policy or _default_policy(envs[0].rules))
    returns = map_tasks(task, seeds, n_jobs=n_jobs, backend=backend, address=address)
    return paired_ratio(*np.transpose(returns))


def episode_seeds(episodes: int, seed: int) -> range:
    """One seed for each episode, so that no result depends on who computes it."""
    return range(checks.count("seed", seed, 0), seed + checks.count("episodes", episodes))


def _default_policy(rules: Rules) -> Policy:
    policy = MyopicLP()
    if ignored := sorted(policy.ignores(rules)):
        warnings.warn(
            f"this is the value of MyopicLP, which ignores {' and '.join(ignored)}, so it may lie "
            "far below the best; name a policy, such as policy=GreedyRescue()",
            stacklevel=3,
        )
    return policy


def _sampled_value(state: State, policy: Policy, seed: int) -> float:
    rng = np.random.default_rng([seed, 1])  # apart from the stream of `env.reset(seed=seed)`
    return path_value(state, state.sample_future(rng), policy, rng)


def _by_amounts(env_id: str, keywords: dict[str, Any]) -> DynClearEnv:
    """The environment or, since a policy names amounts, a priority one's continuous twin."""
    env = cast(DynClearEnv, gym.make(env_id, **keywords).unwrapped)
    if env.rules.priority:
        return _by_amounts(env_id, keywords | {"action_mode": "continuous"})
    return env


def _returns(envs: list[DynClearEnv], policy: Policy, seed: int) -> list[float]:
    def play(env: DynClearEnv) -> float:
        env.reset(seed=seed)
        policy.reset()
        rng, rounds = np.random.default_rng([seed, 1]), range(env.rules.horizon)
        actions = (env.action_for(policy.allocate(env.state, rng), np.float64) for _ in rounds)
        steps = map(env.step, actions)
        return sum(info.get("plain_reward", reward) for _, reward, _, _, info in steps)

    return [play(env) for env in envs]
