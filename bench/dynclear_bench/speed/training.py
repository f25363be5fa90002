"""What a newcomer waits for: stock PPO, and the environment's share of its time."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any, SupportsFloat

import gymnasium as gym

from dynclear_bench.show.tables import duration
from dynclear_bench.speed.settings import cost_row
from dynclear_bench.speed.timing import Work, race

_VARIED: dict[str, dict[str, Any]] = {
    "16 tasks": {"budget": [25, 50, 100, 200], "network_seed": range(4)},
    "200 networks": {"network_seed": range(200)},
}


class _Timed(gym.Wrapper[Any, Any, Any, Any]):
    seconds = 0.0

    def _timed(self, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = call(*arguments, **keywords)
        self.seconds += time.perf_counter() - start
        return result

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        return self._timed(self.env.reset, **keywords)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        return self._timed(self.env.step, action)


def training_row(steps: int) -> dict[str, str]:
    """Train Stable-Baselines3's PPO with its default settings, and say how long it took."""
    try:
        from stable_baselines3 import PPO
    except ImportError:
        return {"work": "stock PPO was not timed: it needs the extra `agents`"}
    env = gym.make("DynClear/RescuePriority-v0", relative_reward=True)
    env.reset()  # compiles
    model = PPO("MlpPolicy", timed := _Timed(env), seed=0)
    start = time.perf_counter()
    model.learn(steps)
    total = time.perf_counter() - start
    return {
        "work": f"{model.num_timesteps:,} steps of stock PPO on RescuePriority-v0",
        "time": duration(total),
        "in the environment": f"{timed.seconds / total:.1%}",
    }


def varied_rows(repeats: int) -> list[dict[str, str]]:
    """What `vary` costs stock PPO, for each step of a rollout and its update; [] without SB3."""
    try:
        from stable_baselines3 import PPO
    except ImportError:
        return []

    def rollout(vary: dict[str, Any] | None) -> Work:
        env = gym.make("DynClear/Crisis-v0", vary=vary)
        env.reset()  # compiles
        model = PPO("MlpPolicy", env, seed=0)
        return Work(partial(model.learn, model.n_steps, reset_num_timesteps=False), model.n_steps)

    return [
        cost_row(f"PPO on {name}", "Crisis-v0", *race(rollout(vary), rollout(None), repeats))
        for name, vary in _VARIED.items()
    ]
