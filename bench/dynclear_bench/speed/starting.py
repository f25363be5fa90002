"""The wait for the first step, with and without compiled kernels in the cache."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from statistics import median

import numpy as np

from dynclear_bench.show.tables import duration
from dynclear_gym import GENERATED_IDS

Made = tuple[str, dict[str, object]]

_PLAIN: Made = "DynClear/CorePeriphery-v0", {}
_FOR_LEARNERS: Made = "DynClear/RescuePriority-v0", {"relative_reward": True}
_FIRST_STEPS = """
import json, os, sys, time
import gymnasium as gym
for env_id, keywords in json.loads(sys.argv[1]):
    env = gym.make(f"dynclear_gym:{env_id}", **keywords)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    print(time.time(), flush=True)
os._exit(0)  # shutting Python down comes after the step
"""


def _first_steps(environments: Sequence[Made], **variables: str) -> list[float]:
    """The seconds from starting Python to the first one's first step, and on to each next one's."""
    program, start = [sys.executable, "-c", _FIRST_STEPS, json.dumps(environments)], time.time()
    printed = subprocess.check_output(program, env=os.environ | variables)
    return np.diff([start, *map(float, printed.split())]).tolist()


def _compiling(environments: Sequence[Made]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return _first_steps(environments, NUMBA_CACHE_DIR=folder)


def start_rows(repeats: int, with_compiling: bool) -> list[dict[str, str]]:
    """The warm start, and then the waits with an empty cache as multiples of it."""
    _first_steps([_PLAIN])  # fills the cache
    warm = median(_first_steps([_PLAIN])[0] for _ in range(repeats))
    waits = {"CorePeriphery-v0, warm start": warm}
    if with_compiling:
        (waits["CorePeriphery-v0, empty cache"],) = _compiling([_PLAIN])
        first, *further = _compiling([_FOR_LEARNERS, *((name, {}) for name in GENERATED_IDS)])
        waits["RescuePriority-v0 with the relative reward, empty cache"] = first
        slowest = GENERATED_IDS[int(np.argmax(further))].removeprefix("DynClear/")
        waits[f"the most that a further id adds: {slowest}"] = max(further)
    return [
        {"work": name, "time": duration(wait), "warm starts": f"{wait / warm:.1f}"}
        for name, wait in waits.items()
    ]
