"""The native vector environment, in the form that Stable-Baselines3 wants."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from dynclear_agents.native import make_native
from dynclear_gym.compiled import Mask
from dynclear_gym.model import checks


class DynClearVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` whose copies are stepped by one compiled call.

    When an episode ends, `info["episode"]["r"]` is its return in the plain reward, whatever the
    arguments are. So `evaluate_policy` and `ep_rew_mean` report the plain return here. On
    `make_vec_env` they add up what `step` returns, which under `relative_reward=True` is the
    relative reward.

    Args:
        env_kwargs: the environment's keywords, and `max_episode_steps`. Under `vary`,
            `get_attr("task")` gives the tasks, and `set_options` chooses those of a `reset`.
            `n_threads` is 1 unless it is set here, so that the other cores are torch's.
        relative_reward: the environment's keyword of that name, with the reward in money: the
            plain reward less Shortfall's. Given in `env_kwargs` alone, it keeps the environment's
            own unit. It is off by default, but on in the settings of `dynclear train`.
        reward_scale: multiplies the reward.

    Attributes:
        native: the `DynClearVectorEnv` underneath.
        seconds: the wall time spent in `reset` and `step` so far.
    """

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        env_kwargs: Mapping[str, object] | None = None,
        *,
        relative_reward: bool = False,
        reward_scale: float = 1.0,
    ) -> None:
        if checks.flag("relative_reward", relative_reward):
            env_kwargs = {**(env_kwargs or {}), "relative_reward": True}
        self.native = native = make_native(env_id, num_envs, env_kwargs)
        if native.observation == "graph":
            raise ValueError('Stable-Baselines3 has no Graph spaces; use observation="full"')
        self._in_money, self._units = relative_reward, np.ones(num_envs)
        self.reward_scale = checks.amount("reward_scale", reward_scale, positive=True)
        self.seconds, self._returns = 0.0, np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)
        self.seed()  # so that np.random.seed fixes the episodes if the user gives no seed

    def reset(self) -> NDArray[np.float32]:
        start = time.perf_counter()
        options = {name: value for own in self._options for name, value in (own or {}).items()}
        if "task" in options:
            options["task"] = [(own or {}).get("task", {}) for own in self._options]
        observations = self._restart(np.ones(self.num_envs, bool), self._seeds, options)
        self._reset_seeds()
        self._reset_options()
        self.seconds += time.perf_counter() - start
        return observations

    def _restart(
        self, chosen: Mask, seeds: Sequence[int | None] | None, options: dict[str, Any]
    ) -> NDArray[np.float32]:
        observations, info = self.native.reset(seed=seeds, options=options | {"reset_mask": chosen})
        for copy, own in zip(np.flatnonzero(chosen), _by_copy(info, chosen), strict=True):
            self.reset_infos[copy] = own
        self._returns, self._lengths = self._returns * ~chosen, self._lengths * ~chosen
        if self._in_money:
            self._units = np.array(self.get_attr("reward_unit"))
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        start = time.perf_counter()
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        over = terminated | truncated
        self._returns = self._returns + info.get("plain_reward", rewards)  # a copy may be read-only
        self._lengths = self._lengths + 1
        scaled = (rewards * self._units * self.reward_scale).astype(np.float32)
        infos = _by_copy(info, slice(None))
        for copy in np.flatnonzero(over).tolist():
            infos[copy] |= {
                "terminal_observation": observations[copy],
                "TimeLimit.truncated": not terminated[copy],
                "episode": {"r": float(self._returns[copy]), "l": int(self._lengths[copy])},
            }
        if over.any():
            observations = self._restart(over, None, {})
        self.seconds += time.perf_counter() - start
        return observations, scaled, over, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Sequence[Any]:
        return self.native.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        each = self.native.get_attr(attr_name)
        return [each[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the copies are rows of arrays; set keywords in env_kwargs")

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        raise NotImplementedError("the copies are rows of arrays; call the methods of .native")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """It reports episodes as `Monitor` does, so it answers for that wrapper alone."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _by_copy(info: dict[str, Any], chosen: Mask | slice) -> list[dict[str, Any]]:
    """A vector environment's `info`, as single environments give it."""
    columns = {}
    for key, value in info.items():
        if isinstance(value, dict):
            columns[key] = _by_copy(value, chosen)
        elif not key.startswith("_"):
            columns[key] = value[chosen].tolist() if value.ndim == 1 else value[chosen]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
