"""Learned policies: shipped agents, training, SB3 adapters and differentiable clearing.

The names below load on first use, so that acting never imports Stable-Baselines3.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dynclear_agents.moved import keep_old_names

for _needed in ("torch", "safetensors", "stable_baselines3"):
    if find_spec(_needed) is None:
        raise ImportError(
            f'agents need {_needed}, from the extra "agents": pip install "dynclear-gym[agents]", '
            'or pip install ".[agents]" in a checkout'
        )

if TYPE_CHECKING:
    from dynclear_agents.agent import Agent, load_agent
    from dynclear_agents.from_observations.policy import NodePolicy
    from dynclear_agents.sb3 import DynClearVecEnv, GraphPolicy
    from dynclear_agents.shipped import pretrained
    from dynclear_agents.through_model.differentiable import clear
    from dynclear_agents.through_model.hindsight import hindsight_allocations
    from dynclear_agents.training.run import train, train_in_stages, train_seeds

_HOMES = {
    "Agent": "agent",
    "DynClearVecEnv": "sb3",
    "GraphPolicy": "through_model.policy",
    "NodePolicy": "from_observations.policy",
    "clear": "through_model.differentiable",
    "hindsight_allocations": "through_model.hindsight",
    "load_agent": "agent",
    "pretrained": "shipped",
    "train": "training.run",
    "train_in_stages": "training.run",
    "train_seeds": "training.run",
}
__all__ = [
    "Agent",
    "DynClearVecEnv",
    "GraphPolicy",
    "NodePolicy",
    "clear",
    "hindsight_allocations",
    "load_agent",
    "pretrained",
    "train",
    "train_in_stages",
    "train_seeds",
]

keep_old_names()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
