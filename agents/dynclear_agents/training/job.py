"""What one training run is asked to do."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dynclear_agents.native import make_native
from dynclear_agents.storage import Record
from dynclear_agents.training.settings import settings_for
from dynclear_gym.envs import DynClearVectorEnv
from dynclear_gym.model import Rules
from dynclear_gym.scenarios import Scenario
from dynclear_gym.shell import command_line

TRAINING, IMITATION, WEIGHTS, VALIDATION = range(4)
"""Independent streams of randomness."""

_ENTRIES_CHECKED = 20


@dataclass(frozen=True)
class Job:
    """The arguments of `train` that decide which agent comes out."""

    env_id: str
    algorithm: str
    seed: int
    env_kwargs: dict[str, Any]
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
        if amounts and envs.rules.priority:
            return make_native(self.env_id, num_envs, keywords | {"action_mode": "continuous"})
        return envs

    @cached_property
    def drawing(self) -> DynClearVectorEnv:
        """One copy, which draws the tasks of the trainers that work out the rounds themselves."""
        return self.make_envs(1)

    def draw(self, rng: np.random.Generator, **chosen: object) -> tuple[Scenario, Rules]:
        """The scenario and the rules of a new task. It takes no numbers from `rng`'s own stream."""
        seed = int(rng.spawn(1)[0].integers(2**61, 2**62))
        self.drawing.reset(seed=seed, options={"task": chosen} if chosen else None)
        return self.drawing.get_attr("scenario")[0], self.drawing.get_attr("rules")[0]

    @cached_property
    def listed_rules(self) -> list[Rules]:
        """The rules under each of the first entries in `vary`, for checks before training."""
        lists, rng = self.drawing.vary.items(), np.random.default_rng(0)
        tasks = [{name: value} for name, values in lists for value in values[:_ENTRIES_CHECKED]]
        return [self.draw(rng, **task)[1] for task in tasks or [{}]]

    def record(self) -> Record:
        """The job as plain data, with the command that repeats it."""
        env_kwargs = {key: _plain(value) for key, value in self.env_kwargs.items() if key != "vary"}
        env_kwargs |= {"vary": _plain_lists(self.drawing.vary)} if self.drawing.vary else {}
        words = ["dynclear", "train", self.env_id, "--algo", self.algorithm]
        words += ["--steps", str(self.settings["steps"]), "--seed", str(self.seed)]
        changed = {key: self.settings[key] for key in self.changes if key != "steps"}
        words += [*flags("--set", env_kwargs), *flags("--setting", changed)]
        return {
            "env_id": self.env_id,
            "env_kwargs": env_kwargs,
            "algorithm": self.algorithm,
            "seed": self.seed,
            "settings": self.settings,
            "command": command_line(words),
        }


def flags(flag: str, keywords: Mapping[str, Any]) -> Iterator[str]:
    """The words with which a command takes these keywords. Those of `vary` have their own flag."""
    for key, value in keywords.items():
        if key == "vary":
            yield from flags("--vary", _plain_lists(value or {}))
        else:
            yield from (flag, f"{key}={value if isinstance(value, str) else json.dumps(value)}")


def _plain_lists(vary: Mapping[str, Any]) -> Record:
    """The lists of `vary`, as its flag takes them."""
    plain: Record = {}
    for key, values in vary.items():
        if isinstance(values, range) and values.step == 1 and values.start >= 0:
            values = f"{values.start}:{values.stop}"
        plain[key] = values if isinstance(values, str) else list(map(_plain, values))
    return plain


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
