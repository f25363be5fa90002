"""Playing a learner's policy on all test episodes at once."""

import inspect
import sys
from collections.abc import Callable
from contextlib import closing
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from dynclear_bench.learning.protocol import TEST_SEED
from dynclear_gym.compiled import Floats

Act = Callable[[Any], Any]


def returns_of(policy: Any, env_id: str, episodes: int, observation: str = "nodes") -> Floats:
    """The return of each test episode, to six decimals."""
    with closing(gym.make_vec(env_id, episodes, observation=observation, n_threads=1)) as envs:
        act, returns, over = _acting(policy, envs), np.zeros(episodes), False
        observations = envs.reset(seed=TEST_SEED)[0]
        while not over:
            actions = act(observations)
            actions = actions.detach().cpu() if hasattr(actions, "detach") else actions
            observations, rewards, terminated, *_ = envs.step(actions)
            returns, over = returns + rewards, terminated.all()
    return returns.round(6)


def _acting(policy: Any, envs: VectorEnv[Any, Any, Any]) -> Act:
    torch = sys.modules.get("torch")  # whoever has a module has imported it
    if hasattr(policy, "predict"):
        return _predicting(policy, envs)
    if torch and isinstance(policy, torch.nn.Module):
        return lambda observations: _forward(policy, observations)
    if callable(policy) and not isinstance(policy, type):
        return policy
    raise ValueError(
        "a policy must have Stable-Baselines3's predict, be a torch module, or be a function of "
        f"the observations; got {policy!r:.60}"
    )


def _predicting(model: Any, envs: VectorEnv[Any, Any, Any]) -> Act:
    agents = sys.modules.get("dynclear_agents.agent")
    if agents and isinstance(model, agents.Agent):
        model.set_env(envs)
    own, here = getattr(model, "action_space", None), envs.single_action_space
    ranks = getattr(here, "priority", None)
    if own is not None and (own != here or getattr(own, "priority", ranks) != ranks):
        raise ValueError(
            "the model was trained with other actions than this id's; return a function that turns "
            "its actions into those of the plain id"
        )
    scaling = getattr(model, "get_vec_normalize_env", lambda: None)()
    given = {"state": None, "episode_start": np.ones(envs.num_envs, bool), "deterministic": True}
    takes = inspect.signature(model.predict).parameters
    takes_all = any(one.kind is one.VAR_KEYWORD for one in takes.values())

    def act(observations: Any) -> Any:
        seen = observations if scaling is None else scaling.normalize_obs(observations)
        answer = model.predict(seen, **{k: v for k, v in given.items() if takes_all or k in takes})
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise ValueError("predict must return (actions, state), as in Stable-Baselines3")
        given.update(state=answer[1], episode_start=np.zeros(envs.num_envs, bool))
        return answer[0]

    return act


def _forward(module: Any, observations: Any) -> Any:
    """Without dropout or gradients. The module is left in the modes that it had."""
    import torch

    modes = {part: part.training for part in module.modules()}
    if isinstance(observations, np.ndarray):
        observations = torch.from_numpy(observations).to(next(module.parameters(), torch.zeros(0)))
    try:
        with torch.no_grad():
            return module.eval()(observations)
    finally:
        for part, mode in modes.items():
            part.training = mode
