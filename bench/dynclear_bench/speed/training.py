"""What a newcomer waits for: stock PPO, and the environment's share of its time."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym

from dynclear_bench.show.tables import duration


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
