"""Time and memory as a sparse network grows."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from dynclear_bench.show.tables import duration
from dynclear_bench.speed.timing import Work, episodes, peak_megabytes, seconds
from dynclear_gym import State


def scale_row(n_nodes: int, with_lp: bool) -> dict[str, str]:
    """Sparse-v0's mean step under random actions, then decisions in its last round.

    Memory is the peak of the process so far, so call this in a new one.
    """
    from dynclear_baselines import MyopicLP, Policy, Shortfall

    env: Any = gym.make("DynClear/Sparse-v0", n_nodes=n_nodes).unwrapped
    horizon = env.rules.horizon
    step = seconds(episodes(env, max(1, 10_000 // n_nodes), horizon))
    first = _state_in_round(gym.make("DynClear/Sparse-v0", n_nodes=min(n_nodes, 500)).unwrapped, 1)
    state = _state_in_round(env, horizon - 1)

    def decision(policy: Policy) -> str:
        policy.allocate(first)  # compiles
        return duration(seconds(Work(partial(policy.allocate, state), 1)))

    return {
        "nodes": f"{n_nodes:,}",
        "last edges": f"{int((state.debts != 0).sum()):,}",
        "step": duration(step),
        "memory": _memory(),
        "Shortfall": decision(Shortfall()),
        "MyopicLP": decision(MyopicLP()) if with_lp else "-",
        "memory with it": _memory() if with_lp else "-",
    }


def _memory() -> str:
    megabytes = peak_megabytes()
    return "-" if np.isnan(megabytes) else f"{megabytes:,.0f} MB"


def _state_in_round(env: Any, round: int) -> State:
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(round):
        env.step(env.action_space.sample())
    return env.state
