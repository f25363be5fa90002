"""What each setting costs: its step beside the step without it, in the same run."""

from typing import Any, NamedTuple

import gymnasium as gym

from dynclear_bench.show.tables import duration
from dynclear_bench.speed.timing import episodes, race
from dynclear_gym import FireSales, Resampled, State, Trace
from dynclear_gym.compiled import Floats
from dynclear_gym.scenarios import Rideshare

_COPIES, _LARGE = 256, 10_000
_LIMIT = 0.2  # random requests have a Gini coefficient near 1/3, so this binds
_ALL_RULES = {"recovery": 0.7, "keep_cash": True, "keep_budget": True}
_RELATIVE = {"relative_reward": True}
_RULES = {"budget": [5, 10, 20, 40], "cap": [5, 10], "recovery": [0.5, 0.7, 0.9]}
_TASKS = {"vary": _RULES | {"p_core": [0.4, 0.6, 0.8]}}
_NETWORKS = {"vary": {"budget": [25, 50, 100, 200], "network_seed": range(200)}}
_NEW_NETWORKS = {"vary": {"network_seed": range(10**9)}}
_SALES = {"clearing": FireSales(5, 0.1)}
_SENIOR = {"senior_external": True}


class Setting(NamedTuple):
    """A row of the table: an id with keywords, and the id and keywords that it is set against."""

    name: str
    keywords: dict[str, Any]
    family: str = "CorePeriphery"
    against: str = "CorePeriphery"
    shared: dict[str, Any] | None = None
    episodes: int = 100


def _all_payments(state: State, allocation: Floats, payments: Floats) -> float:
    return float(payments.sum())


def settings(trace: Trace | None) -> dict[str, list[Setting]]:
    """The rows of each part. Without a `trace` of real data, a generated month is resampled."""
    trace = trace or Trace.from_shocks(Rideshare(69, 31).shocks(0))
    replay = {"scenario": trace, "budget": 100}
    single = [
        Setting("standard Gini limit", {"gini_limit": _LIMIT}),
        Setting("spatial Gini limit", {"gini_limit": _LIMIT, "gini": "spatial"}),
        Setting("Gini limit, discrete actions", {"gini_limit": _LIMIT}, "CorePeripheryDiscrete"),
        Setting("graph observation", {"observation": "graph"}),
        Setting("relative reward", _RELATIVE),
        Setting("relative reward on RescuePriority", _RELATIVE, "RescuePriority", "RescuePriority"),
        Setting("default costs, kept cash and kept budget", _ALL_RULES),
        Setting("priority actions", {}, "CorePeripheryPriority"),
        Setting("priority actions on Rescue", {}, "RescuePriority", "Rescue"),
        Setting("hidden network", {}, "Opaque", "Rescue", episodes=300),
        Setting("Stressed: Banks with 50 banks", {"n_nodes": 50}, "Banks"),
        Setting("Resampled", {"scenario": Resampled(trace)}, "Trace", "Trace", replay, 30),
        Setting("the reference round", {"reward": _all_payments}, episodes=30),
    ]
    varied = [
        Setting("vary: budget, cap, recovery, p_core", _TASKS, "Rescue", "Rescue"),
        Setting("vary: 4 budgets and 200 networks", _NETWORKS, "Crisis", "Crisis"),
        Setting("vary: ever new networks", _NEW_NETWORKS, "Crisis", "Crisis"),
    ]
    rules = [
        Setting("senior outside debt", _SENIOR, "Banks", "Banks"),
        Setting("senior outside debt, no default costs", _SENIOR),
        Setting("fire sales", {"clearing": FireSales(100, 0.1)}, "Banks", "Banks"),
        Setting("fire sales, priorities", _SALES, "RescuePriority", "RescuePriority"),
    ]
    threads = [
        Setting("two threads", {"n_threads": 2}, "Rescue", "Rescue"),
        Setting("two threads, both under vary", {"n_threads": 2}, "Rescue", "Rescue", _TASKS),
    ]
    return {
        "settings": single,
        "varied": [varied[1], *map(_in_copies, varied)],
        "rules": [*rules, *map(_in_copies, rules)],
        "threads": list(map(_in_copies, threads)),
        "costs": [_large("default costs", {"recovery": 0.7})],
        "senior": [_large("senior outside debt", _SENIOR)],
        "priority": [_large("priority actions", {"action_mode": "priority"}, recovery=0.7)],
    }


def _in_copies(row: Setting) -> Setting:
    """For each of many copies, on one thread unless the row gives more."""
    shared = {"num_envs": _COPIES, "n_threads": 1} | (row.shared or {})
    return row._replace(name=f"{_COPIES} copies, {row.name}", shared=shared, episodes=3)


def _large(name: str, keywords: dict[str, Any], **shared: float) -> Setting:
    shared["n_nodes"] = _LARGE
    return Setting(f"{_LARGE:,} nodes, {name}", keywords, "Sparse", "Sparse", shared, episodes=1)


def setting_row(setting: Setting, repeats: int) -> dict[str, str]:
    """Time one setting, and give its row of the table."""
    shared = setting.shared or {}
    make: Any = gym.make_vec if "num_envs" in shared else gym.make
    changed = make(f"DynClear/{setting.family}-v0", **shared | setting.keywords)
    plain = make(f"DynClear/{setting.against}-v0", **shared)
    works = episodes(changed, setting.episodes), episodes(plain, setting.episodes)
    return cost_row(setting.name, f"{setting.against}-v0", *race(*works, repeats))


def cost_row(name: str, against: str, ours: float, theirs: float) -> dict[str, str]:
    """A row that sets the seconds with a setting beside those without."""
    times = {"time": duration(ours), "against": against, "its time": duration(theirs)}
    return {"setting": name, **times, "times as long": f"{ours / theirs:.2f}"}
