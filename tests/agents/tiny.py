"""Small environments and training budgets."""

import gymnasium as gym
import numpy as np
import torch

import dynclear_gym  # noqa: F401
from dynclear_agents import train
from dynclear_agents.through_model.network import GraphNetwork

BOX, DISCRETE = "DynClear/CorePeriphery-v0", "DynClear/CorePeripheryDiscrete-v0"
RESCUE, BANKS = "DynClear/Rescue-v0", "DynClear/Banks-v0"
PRIORITY, NETTING = "DynClear/RescuePriority-v0", "DynClear/Netting-v0"
SMALL = {"n_nodes": 8, "horizon": 3}
TINY = {"n_envs": 4, "width": 8, "validation_episodes": 2, "checkpoint_steps": 24}
TINY |= {"imitation_steps": 16}
_OWN = {"sac": {"learning_starts": 8, "batch_size": 8}, "ppo-mlp": {"n_epochs": 1}}
_OWN["rank"] = {"samples": 4, "critic_width": 8, "stages": 1, "imitation_epochs": 2}


def train_tiny(env_id=BOX, algorithm="apg", function=train, *, settings=(), **keywords):
    own = _OWN.get(algorithm, {})
    keywords = {"steps": 48, "env_kwargs": SMALL, **keywords}
    tiny = {key: one for key, one in TINY.items() if (algorithm, key) != ("timing", "width")}
    return function(env_id, algorithm, settings=tiny | own | dict(settings), **keywords)


def started(env_id=BOX, seed=0, rounds=1, **keywords):
    """An environment some rounds into an episode, and its observation."""
    env = gym.make(env_id, **keywords).unwrapped
    observation = env.reset(seed=seed)[0]
    for _ in range(rounds):
        owed, money = env.state.owed, env.state.within_budget(env.state.owed)
        action = owed / owed.max() if env.rules.priority else env.action_for(money, np.float64)
        observation = env.step(action)[0]
    return env, observation


def play(env, allocate, seed=0):
    env.reset(seed=seed)
    return sum(env.step(env.action_for(allocate(env.state)))[1] for _ in range(env.rules.horizon))


def random_network(n_signals=0):
    """A network whose output depends on all of its layers, as a trained one's does."""
    torch.manual_seed(0)
    network = GraphNetwork(n_signals, 8, 2)
    for stage in network.stages:
        torch.nn.init.normal_(stage.priority.weight, std=0.2)
    return network


def weights(agent):
    return np.concatenate([value.numpy().ravel() for value in agent.actor.state_dict().values()])
