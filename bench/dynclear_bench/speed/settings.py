"""What each setting costs: its step beside the step without it, in the same run."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dynclear_bench.show.tables import duration
from dynclear_bench.speed.timing import Work, episodes, race
from dynclear_gym import FireSales, Resampled, State, Trace
from dynclear_gym.model.arrays import Floats
from dynclear_gym.scenarios import Rideshare

_LIMIT = 0.2  # random requests have a Gini coefficient near 1/3, so this binds
_ALL_RULES = {"recovery": 0.7, "keep_cash": True, "keep_budget": True}
_RELATIVE = {"relative_reward": True}
_BUDGETS = {"budget": [25, 50, 100, 200]}
_TASKS = _BUDGETS | {"network_seed": range(200)}
_RULES = {"budget": [5, 10, 20, 40], "cap": [5, 10], "recovery": [0.5, 0.7, 0.9]}
_NEW_NETWORKS = {"network_seed": range(10**9)}
_SENIOR = {"senior_external": True}


class Setting(NamedTuple):
    """A row of the table: an id with keywords, and the id and keywords that it is set against."""

    name: str
    keywords: dict[str, Any]
    family: str = "CorePeriphery"
    against: str = "CorePeriphery"
    shared: dict[str, Any] | None = None
    episodes: int = 100
    copies: int | None = None


_RULES_OF_CLEARING = [
    Setting("senior outside debt", _SENIOR, "Banks", "Banks"),
    Setting("senior outside debt, no default costs", _SENIOR),
    Setting("fire sales", {"clearing": FireSales(100, 0.1)}, "Banks", "Banks"),
    Setting("fire sales, priorities", {"clearing": FireSales(5, 0.1)}, *["RescuePriority"] * 2),
]


def _all_payments(state: State, allocation: Floats, payments: Floats) -> float:
    return float(payments.sum())


def settings(trace: Trace | None) -> list[Setting]:
    """The rows. Without a `trace` of real data, a generated month of rides is resampled."""
    trace = trace or Trace.from_shocks(Rideshare(69, 31).shocks(0))
    replay = {"scenario": trace, "budget": 100}
    return [
        Setting("standard Gini limit", {"gini_limit": _LIMIT}),
        Setting("spatial Gini limit", {"gini_limit": _LIMIT, "gini": "spatial"}),
        Setting("Gini limit, discrete actions", {"gini_limit": _LIMIT}, "CorePeripheryDiscrete"),
        Setting("graph observation", {"observation": "graph"}),
        Setting("timely reward", {"reward": "timely"}),
        Setting("relative reward", _RELATIVE),
        Setting("relative reward on RescuePriority", _RELATIVE, "RescuePriority", "RescuePriority"),
        Setting("default costs", {"recovery": 0.7}),
        Setting("default costs, kept cash and kept budget", _ALL_RULES),
        Setting("the same on Crisis", _ALL_RULES, "Crisis", "Crisis"),
        Setting("priority actions", {}, "CorePeripheryPriority"),
        Setting("priority actions on Rescue", {}, "RescuePriority", "Rescue"),
        Setting("hidden network", {}, "Opaque", "Rescue", episodes=300),
        Setting("vary: 4 budgets", {"vary": _BUDGETS}, "Crisis", "Crisis"),
        Setting("vary: those and 200 networks", {"vary": _TASKS}, "Crisis", "Crisis"),
        Setting("Stressed: Banks with 50 banks", {"n_nodes": 50}, "Banks"),
        Setting("Resampled", {"scenario": Resampled(trace)}, "Trace", "Trace", replay, 30),
        Setting("the reference round", {"reward": _all_payments}, episodes=30),
        *_RULES_OF_CLEARING,
    ]


def vector_settings(copies: int = 256) -> list[Setting]:
    """The rows of a vector environment, which has one thread unless the row gives it two."""
    two, rules = {"n_threads": 2}, {"vary": _RULES | {"p_core": [0.4, 0.6, 0.8]}}
    rows = [
        Setting("vary: budget, cap, recovery, p_core", rules, "Rescue", "Rescue"),
        Setting("vary: 4 budgets and 200 networks", {"vary": _TASKS}, "Crisis", "Crisis"),
        Setting("vary: ever new networks", {"vary": _NEW_NETWORKS}, "Crisis", "Crisis"),
        *_RULES_OF_CLEARING,
        Setting("two threads", two, "Rescue", "Rescue"),
        Setting("two threads, both under vary", two, "Rescue", "Rescue", rules),
    ]
    return [
        row._replace(shared={"n_threads": 1} | (row.shared or {}), episodes=3, copies=copies)
        for row in rows
    ]


def sparse_priorities(n_nodes: int) -> Setting:
    """Priority actions on a large network under default costs."""
    shared = {"n_nodes": n_nodes, "recovery": 0.7}
    return Setting(f"{n_nodes:,} nodes", {}, "SparsePriority", "Sparse", shared, episodes=1)


def setting_row(setting: Setting, repeats: int) -> dict[str, str]:
    """Time one setting, and give its row of the table."""
    shared = setting.shared or {}
    make: Any = partial(gym.make_vec, num_envs=setting.copies) if setting.copies else gym.make
    changed = make(f"DynClear/{setting.family}-v0", **shared | setting.keywords)
    plain = make(f"DynClear/{setting.against}-v0", **shared)
    works = episodes(changed, setting.episodes), episodes(plain, setting.episodes)
    return cost_row(setting.name, f"{setting.against}-v0", *race(*works, repeats))


def senior_rows(repeats: int, n_banks: int = 4_500) -> list[dict[str, str]]:
    """A clearing without aid after a loss of 5%, with the outside paid first and pro rata."""
    env: Any = gym.make("DynClear/Banks-v0", n_nodes=n_banks, horizon=1, losses=0.05).unwrapped
    env.reset(seed=0)

    def clearing(recovery: float, senior: bool) -> Work:
        rules = replace(env.rules, recovery=(recovery, recovery), senior_external=senior)
        clear = partial(replace(env.state, rules=rules).payments, np.zeros(n_banks))
        clear()  # compiles
        return Work(clear, 1)

    return [
        cost_row(
            f"{n_banks:,} banks, recovery {rate:g}",
            "pro rata",
            *race(clearing(rate, senior=True), clearing(rate, senior=False), repeats),
        )
        for rate in (1.0, 0.9)
    ]


def cost_row(name: str, against: str, ours: float, theirs: float) -> dict[str, str]:
    """A row that sets the seconds with a setting beside those without."""
    times = {"time": duration(ours), "against": against, "its time": duration(theirs)}
    return {"setting": name, **times, "times as long": f"{ours / theirs:.2f}"}
