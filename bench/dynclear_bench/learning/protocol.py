"""What makes the benchmark: its ids, the steps of training, and the test."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from dynclear_gym import GENERATED_IDS
from dynclear_gym.model import checks

LEARNING_IDS = (
    "DynClear/CorePeriphery-v0",
    "DynClear/CorePeripheryDiscrete-v0",
    "DynClear/Crisis-v0",
    "DynClear/Payday-v0",
    "DynClear/RescuePriority-v0",
    "DynClear/NettingPriority-v0",
    "DynClear/Opaque-v0",
)
"""The environments of the learning benchmark, in the order of its tables."""

STEPS, SEEDS, EPISODES, TEST_SEED = 1_000_000, 5, 100, 1_000_000
_MOST = 100_000  # seeds or episodes


@dataclass(frozen=True)
class LearningProtocol:
    """How each run trains and is tested. The defaults are the benchmark's."""

    steps: int = STEPS
    episodes: int = EPISODES
    observation: str = "nodes"

    @classmethod
    def checked(cls, steps: int, episodes: int, observation: str) -> LearningProtocol:
        return cls(
            checks.count("steps", steps, 0),
            checks.count("episodes", episodes, 1, _MOST),
            checks.choice("observation", observation, ("nodes", "full", "graph")),
        )

    def changes(self, env_ids: Iterable[str]) -> str:
        """A sentence on what differs from the benchmark, or nothing."""
        ids = list(env_ids)
        differences = {
            f"only {', '.join(map(short_name, ids))}": set(ids) < set(LEARNING_IDS),
            f"the ids {', '.join(map(short_name, ids))}": not set(ids) <= set(LEARNING_IDS),
            f"{self.steps:,} steps": self.steps != STEPS,
            f"{self.episodes:,} test episode{'s' * (self.episodes > 1)}": self.episodes != EPISODES,
            f"the {self.observation} observation": self.observation != "nodes",
        }
        changed = "; ".join(text for text, differs in differences.items() if differs)
        return changed and f"Not the standard protocol: {changed}."

    def seeds(self, seeds: int | Iterable[int]) -> list[int]:
        """The training seeds, from a count or a list."""
        if isinstance(seeds, Integral) or not isinstance(seeds, Iterable):
            return list(range(checks.count("seeds", seeds, 1, _MOST)))
        listed = [checks.count("a seed in seeds", seed, 0) for seed in seeds]
        if not listed or len(set(listed)) < len(listed):
            raise ValueError("seeds must be a count, or different numbers as in seeds=[0, 1, 2]")
        if tested := [seed for seed in listed if 0 <= seed - TEST_SEED < self.episodes]:
            raise ValueError(f"seed {tested[0]} is that of a test episode; train on another")
        return listed


def short_name(env_id: str) -> str:
    """Crisis, for DynClear/Crisis-v0."""
    return env_id.rpartition("/")[2].removesuffix("-v0")


def checked_ids(env_ids: str | Iterable[str]) -> list[str]:
    """Full ids, from ids or their short names."""
    by_name = {short_name(env_id): env_id for env_id in GENERATED_IDS}
    given = [env_ids] if isinstance(env_ids, str) else env_ids
    names = [checks.choice("an id in env_ids", short_name(str(x)), list(by_name)) for x in given]
    if not names or len(set(names)) < len(names):
        raise ValueError("env_ids must be one or more different ids, such as LEARNING_IDS[:2]")
    return [by_name[name] for name in names]
