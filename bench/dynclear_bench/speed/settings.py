"""What each setting costs: its step beside the step without it, in the same run."""

from __future__ import annotations

from typing import Any, NamedTuple

import gymnasium as gym

from dynclear_bench.show.tables import duration
from dynclear_bench.speed.timing import episodes, race
from dynclear_gym import Resampled, Trace
from dynclear_gym.scenarios import Rideshare

_EPISODES = 200
_LIMIT = 0.2  # random requests have a Gini coefficient near 1/3, so this binds
_ALL_RULES = {"recovery": 0.7, "keep_cash": True, "keep_budget": True}


class Setting(NamedTuple):
    """A row of the table: an id with keywords, and the id and keywords that it is set against."""

    name: str
    keywords: dict[str, Any]
    family: str = "CorePeriphery"
    against: str = "CorePeriphery"
    shared: dict[str, Any] | None = None


def settings(trace: Trace | None) -> list[Setting]:
    """The rows. Without a `trace` of real data, a generated month of rides is resampled."""
    trace = trace or Trace.from_shocks(Rideshare(69, 31).shocks(0))
    replay = {"scenario": trace, "budget": 100}
    return [
        Setting("standard Gini limit", {"gini_limit": _LIMIT}),
        Setting("spatial Gini limit", {"gini_limit": _LIMIT, "gini": "spatial"}),
        Setting("Gini limit, discrete actions", {"gini_limit": _LIMIT}, "CorePeripheryDiscrete"),
        Setting('observation="graph"', {"observation": "graph"}),
        Setting("relative reward", {"relative_reward": True}),
        Setting("default costs", {"recovery": 0.7}),
        Setting("default costs, kept cash and kept budget", _ALL_RULES),
        Setting("the same three rules on Crisis", _ALL_RULES, "Crisis", "Crisis"),
        Setting("priority actions", {}, "CorePeripheryPriority"),
        Setting("priority actions on Rescue", {}, "RescuePriority", "Rescue"),
        Setting("Stressed: Banks with 50 banks", {"n_nodes": 50}, "Banks"),
        Setting("Resampled", {"scenario": Resampled(trace)}, "Trace", "Trace", replay),
    ]


def setting_row(setting: Setting, repeats: int) -> dict[str, str]:
    """Time one setting, and give its row of the table."""
    shared = setting.shared or {}
    changed: gym.Env[Any, Any] = gym.make(
        f"DynClear/{setting.family}-v0", **shared | setting.keywords
    )
    plain = gym.make(f"DynClear/{setting.against}-v0", **shared)
    ours, theirs = race(episodes(changed, _EPISODES), episodes(plain, _EPISODES), repeats)
    return {
        "setting": setting.name,
        "step": duration(ours),
        "against": f"{setting.against}-v0",
        "its step": duration(theirs),
        "times as long": f"{ours / theirs:.2f}",
    }
