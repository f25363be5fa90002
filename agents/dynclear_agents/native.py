"""Making and playing the native vector environment for training."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from dynclear_gym.compiled import Floats, Singles
from dynclear_gym.envs import DynClearVectorEnv


def make_native(
    env_id: str, num_envs: int, env_kwargs: Mapping[str, object] | None
) -> DynClearVectorEnv:
    """Copies that leave resets to their caller, and the other cores to torch or to other runs."""
    spec = gym.registry.get(env_id)
    if spec is not None and "dynclear" not in str(spec.vector_entry_point).lower():
        raise ValueError(f"{env_id} is not a DynClear environment with a vector_entry_point")
    keywords: dict[str, Any] = {
        "n_threads": 1,
        **(env_kwargs or {}),
        "autoreset_mode": AutoresetMode.DISABLED,
    }
    try:
        envs = gym.make_vec(env_id, num_envs, "vector_entry_point", **keywords).unwrapped
    except gym.error.Error as error:
        raise ValueError(f"cannot make {env_id!r:.60}: {error}") from None
    return cast(DynClearVectorEnv, envs)


def play_out(
    envs: DynClearVectorEnv, seed: int | list[int] | None, act: Callable[[Singles], ArrayLike]
) -> Floats:
    """(rounds, copies), the rewards of one episode a copy. One that is shorter ends in zeros."""
    observations, going, rows = envs.reset(seed=seed)[0], np.ones(envs.num_envs, bool), []
    while going.any():
        observations, rewards, ended, *_ = envs.step(act(observations))
        rows.append(rewards * going)
        going &= ~ended
        if ended.any() and going.any():
            observations = envs.reset(options={"reset_mask": ended})[0]
    return np.array(rows)
