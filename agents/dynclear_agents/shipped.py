"""The agents that come with the package. Listing them does not import torch."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym

from dynclear_agents import storage
from dynclear_agents.training.settings import ALGORITHMS
from dynclear_gym import GENERATED_IDS
from dynclear_gym.model import checks

if TYPE_CHECKING:
    from dynclear_agents.agent import Agent

WEIGHTS = Path(__file__).parent / "weights"
"""Holds NAME-vN.ALGORITHM.SEED.safetensors."""


@dataclass(frozen=True)
class Shipped:
    """One shipped agent."""

    algorithm: str
    seed: int
    path: Path

    @property
    def training(self) -> storage.Record:
        """How it was made; see `Agent.training`."""
        return storage.read(self.path, "agent")[0]["training"]


def available(env_id: str) -> list[Shipped]:
    """The agents for an environment, the best method first.

    Twins share a "timing" or "rank" agent. A discrete twin shares an "es" or "apg" agent too, which
    names amounts and so does not fit a Priority twin. Sparse has CorePeriphery's.
    """
    env_id = str(env_id).rpartition(":")[2]
    if env_id not in GENERATED_IDS:
        return []
    name, found = env_id.removeprefix("DynClear/"), []
    for algorithm in ALGORITHMS:
        paths = sorted(WEIGHTS.glob(f"{name}.{algorithm}.*.safetensors"))
        if not paths and algorithm in ("timing", "rank", "es", "apg"):
            lender = name.replace("Discrete", "").replace("Sparse", "CorePeriphery")
            lender = lender.replace("Priority", "") if algorithm in ("timing", "rank") else lender
            paths = sorted(WEIGHTS.glob(f"{lender}.{algorithm}.0.safetensors"))
        found += [Shipped(algorithm, int(path.name.split(".")[2]), path) for path in paths]
    return found


def pretrained(env_id: str, algorithm: str = "best", seed: int = 0) -> Agent:
    """A shipped agent for a generated environment.

    Args:
        algorithm: "best", or one that `available(env_id)` lists.
        seed: the seed of its training.
    """
    from dynclear_agents.agent import load_agent

    shipped = available(env_id)
    if not shipped:
        raise ValueError(
            f"no agent ships for {env_id!r:.60}; train one with `dynclear train`, "
            f"or choose from {', '.join(filter(available, GENERATED_IDS))}"
        )
    names = list(dict.fromkeys(one.algorithm for one in shipped))
    checks.choice(f"algorithm, for {env_id},", algorithm, ["best", *names])
    algorithm = names[0] if algorithm == "best" else algorithm
    paths = {one.seed: one.path for one in shipped if one.algorithm == algorithm}
    if checks.count("seed", seed, 0) not in paths:
        raise ValueError(f"the {algorithm} agents of {env_id} have seeds {list(paths)}, not {seed}")
    agent = load_agent(paths[seed])
    agent.set_env(gym.make(env_id))
    return agent
