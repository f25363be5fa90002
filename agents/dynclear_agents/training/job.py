"""What one training run is asked to do."""

from __future__ import annotations

import hashlib
import json
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynclear_agents.native import make_native
from dynclear_agents.storage import Record
from dynclear_agents.training.settings import settings_for
from dynclear_gym.envs import DynClearVectorEnv

TRAINING, IMITATION, WEIGHTS, VALIDATION = range(4)
"""Independent streams of randomness."""


@dataclass(frozen=True)
class Job:
    """The arguments of `train` that decide which agent comes out."""

    env_id: str
    algorithm: str
    seed: int
    env_kwargs: dict[str, object]
    changes: Mapping[str, object]

    @cached_property
    def settings(self) -> Record:
        """All settings, checked."""
        return settings_for(self.env_id, self.algorithm, self.changes)

    def seed_for(self, stream: int, steps: int = 0) -> int:
        """A seed above 2**61, so that no seed that a person picks replays a training episode."""
        entropy = [stream] if stream == VALIDATION else [stream, self.seed, steps]
        return int(np.random.default_rng(entropy).integers(2**61, 2**62))

    def learning_rate(self, steps: int) -> float:
        """Constant for the first third of the run, then falling linearly to nothing."""
        left = max(1 - steps / self.settings["steps"], 0.01)
        return self.settings["learning_rate"] * min(1.0, 1.5 * left)

    def make_envs(self, num_envs: int, amounts: bool = True) -> DynClearVectorEnv:
        """Copies of the environment, for callers that act on states.

        Args:
            amounts: in place of a Priority id make its continuous twin, where money can be named.
        """
        keywords = self.env_kwargs | {"observation": "nodes"}
        keywords.pop("relative_reward", None)  # these callers want the plain return
        envs = make_native(self.env_id, num_envs, keywords)
        if keywords.get("max_episode_steps") in range(envs.rules.horizon):
            raise ValueError(
                "training plays whole episodes; shorten them with horizon, not max_episode_steps"
            )
        if amounts and envs.rules.priority:
            return make_native(self.env_id, num_envs, keywords | {"action_mode": "continuous"})
        return envs

    def record(self) -> Record:
        """The job as plain data, with the command that repeats it."""
        env_kwargs = {key: _plain(value) for key, value in self.env_kwargs.items()}
        words = ["dynclear", "train", self.env_id, "--algo", self.algorithm]
        words += ["--steps", str(self.settings["steps"]), "--seed", str(self.seed)]
        changed = {key: self.settings[key] for key in self.changes if key != "steps"}
        for flag, keywords in (("--set", env_kwargs), ("--setting", changed)):
            for key, value in keywords.items():
                words += [flag, f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
        return {
            "env_id": self.env_id,
            "env_kwargs": env_kwargs,
            "algorithm": self.algorithm,
            "seed": self.seed,
            "settings": self.settings,
            "command": shlex.join(words),
        }


def _plain(value: object) -> object:
    """A keyword as JSON holds it. What it cannot hold is described, the same way each time."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic | list | tuple | int | float):
        array = np.asarray(value)
        if array.size <= 1000 and array.dtype != object:
            return array.tolist()
        return f"<array {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:12]}>"
    name = getattr(value, "__qualname__", type(value).__qualname__)
    return f"<{name}>" if " at 0x" in repr(value) else f"<{value!r:.200}>"
