"""Stable-Baselines3 on DynClear: a vector environment, and a policy for networks."""

from dynclear_agents.sb3.vec_env import DynClearVecEnv
from dynclear_agents.through_model.policy import GraphPolicy

__all__ = ["DynClearVecEnv", "GraphPolicy"]
