"""Timing two pieces of work against each other, and running one in a process of its own."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

import numpy as np

Result = TypeVar("Result")

_LONGEST_RACE = 30


class Work(NamedTuple):
    """Something to time, how many steps or decisions it holds, and whose work it is."""

    run: Callable[[], object]
    size: int
    name: str = ""


def seconds(work: Work) -> float:
    """Wall time for each step or decision."""
    start = time.perf_counter()
    work.run()
    return (time.perf_counter() - start) / work.size


def race(product: Work, baseline: Work, repeats: int) -> tuple[float, float]:
    """The median `seconds` of both. They take turns, so that a change in load hits both alike.

    Slow work gets fewer turns: none starts after `_LONGEST_RACE` seconds.
    """
    turns: list[tuple[float, float]] = []
    end = time.perf_counter() + _LONGEST_RACE
    while len(turns) < repeats and time.perf_counter() < end:
        turns.append((seconds(product), seconds(baseline)))
    return median(turn[0] for turn in turns), median(turn[1] for turn in turns)


def episodes(env: Any, count: int, horizon: int | None = None) -> Work:
    """Whole episodes under random actions, resets included, of a single or vector environment."""
    horizon = horizon or env.unwrapped.rules.horizon
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(horizon)]
    env.reset(seed=0)
    env.step(actions[0])  # compiles

    def run() -> None:
        for _ in range(count):
            env.reset()
            for action in actions:
                env.step(action)

    return Work(run, count * horizon * getattr(env, "num_envs", 1))


def isolated(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function in a new process, whose `peak_megabytes` are then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """The most memory that this process has held, libraries included. NaN except on Linux."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
