"""Models with the `predict` of Stable-Baselines3."""

import inspect
import pickle
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np

from dynclear_bench.play import training_wrappers
from dynclear_bench.play.environments import Env, bare
from dynclear_bench.play.training_wrappers import FIX, Filter


@dataclass(frozen=True)
class Model:
    """What decides, without the buffers, loggers and environments that an algorithm holds.

    Attributes:
        network: has `predict`.
        filters: innermost first; each normalises, or is the number of frames in a stack.
        last_seen: an observation from training, as the network saw it.
    """

    network: Any
    filters: tuple[Filter, ...] = ()
    last_seen: object = None

    @classmethod
    def create(cls, model: Any, env: Env, name: str) -> Self:
        """From an SB3 algorithm, or anything with `predict`. Raises if it does not fit `env`."""
        found = model if isinstance(model, Model) else cls(model)
        base = sys.modules.get("stable_baselines3.common.base_class")
        training = None
        if base and isinstance(model, base.BaseAlgorithm):
            from stable_baselines3 import DQN, PPO  # whose `predict` only asks the policy

            training = model.get_env()
            stock = getattr(model.predict, "__func__", None) in (PPO.predict, DQN.predict)
            filters = training_wrappers.filters_of(training, env, name)
            found = cls(model.policy if stock else model, filters, model._last_obs)
        found._check(env, name)
        if training is None:
            _check_meaning(found.network, env, name)
        return cls(found.network, found.filters)

    @classmethod
    def load(cls, path: str, normalise: str = "") -> Self:
        """From the files of `model.save` and `VecNormalize.save`. Both run code, as pickles do."""
        try:
            from stable_baselines3.common.save_util import load_from_zip_file
            from stable_baselines3.common.vec_env import VecNormalize
        except ImportError:
            raise ImportError('sb3: needs pip install "dynclear-gym[agents]"') from None
        if not (Path(path).is_file() or Path(f"{path}.zip").is_file()):
            raise FileNotFoundError(f"there is no saved model at {path!r}")
        data, weights, _ = load_from_zip_file(path, device="cpu")
        if not data or "policy_class" not in data or "policy" not in weights:
            raise ValueError(f"{path} was not written by the `save` of a Stable-Baselines3 model")
        keywords = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        spaces = data["observation_space"], data["action_space"]
        network = data["policy_class"](*spaces, np.zeros_like, **keywords)  # a learning rate of 0
        network.load_state_dict(weights["policy"])
        if not normalise:
            return cls(network, (), data.get("_last_obs"))
        try:
            saved = pickle.loads(Path(normalise).read_bytes())
        except (pickle.UnpicklingError, EOFError):
            saved = None
        if not isinstance(saved, VecNormalize):
            raise ValueError(f"{normalise} was not written by VecNormalize.save")
        if saved.observation_space.shape != network.observation_space.shape:
            raise ValueError(f"{normalise} normalises other observations than {path} reads")
        return cls(network, training_wrappers.normalisation(saved))

    def start(self) -> Callable[[Any], Any]:
        """A function from observation to action for one episode, with that episode's memory."""
        takes = inspect.signature(self.network.predict).parameters.values()
        remembers = any(one.name == "episode_start" or one.kind is one.VAR_KEYWORD for one in takes)
        memory = {"state": None, "episode_start": np.ones(1, bool)}
        stacks: dict[int, Any] = {}

        def act(seen: Any) -> Any:
            for place, step in enumerate(self.filters):
                if isinstance(step, int):
                    older = stacks.get(place, np.zeros_like(np.tile(seen, step)))
                    seen = stacks[place] = np.concatenate([older[..., seen.shape[-1] :], seen], -1)
                else:
                    seen = step(seen)
            given = memory if remembers else {}
            action, state = self.network.predict(seen, deterministic=True, **given)[:2]
            memory.update(state=state, episode_start=np.zeros(1, bool))
            return action

        return act

    def _check(self, env: Env, name: str) -> None:
        seen = env.observation_space
        if isinstance(seen, gym.spaces.Box):
            frames = int(np.prod([step for step in self.filters if isinstance(step, int)]))
            low, high = np.tile(seen.low, frames), np.tile(seen.high, frames)
            seen = gym.spaces.Box(low, high, dtype=low.dtype.type)
        for kind, here in (("observation", seen), ("action", env.action_space)):
            own = getattr(self.network, f"{kind}_space", here)
            if not _alike(own, here):
                raise ValueError(
                    f"{name} was trained with the {kind} space {_brief(own)}, but this environment "
                    f"has {_brief(here)}; use the id and the env_kwargs that it was trained with. "
                    f"If it was trained behind a wrapper, {FIX}"
                )
        last, scaled = self.last_seen, any(map(callable, self.filters))
        if scaled or not isinstance(seen, gym.spaces.Box) or not isinstance(last, np.ndarray):
            return
        if ((last < seen.low) | (last > seen.high)).any():
            raise ValueError(
                f"{name} was trained on observations that this environment never gives. If they "
                "came from VecNormalize, bring it along: load the model with env=, or name its "
                f"file as in sb3:model.zip,vecnormalize.pkl. If from another wrapper, {FIX}"
            )


def _check_meaning(network: Any, env: Env, name: str) -> None:
    """Judge by the mark on a model's spaces whether it ranks the nodes or names amounts."""
    actions, seen = (getattr(network, f"{kind}_space", None) for kind in ("action", "observation"))
    if not isinstance(actions, gym.spaces.Box):
        return
    if (ranks := getattr(actions, "priority", getattr(seen, "priority", None))) is not None:
        training_wrappers.require_same_actions(ranks, env, name, by_mark=True)
    else:
        taken = "priorities" if bare(env).rules.priority else "amounts"
        warnings.warn(
            f"{name} does not record whether it was trained to rank nodes or to name amounts, and "
            f"its actions are taken as {taken}; if that is wrong, use the twin of this id",
            stacklevel=2,
        )


def _alike(one: gym.Space[Any], other: gym.Space[Any]) -> bool:
    if type(one) is not type(other) or one.shape != other.shape:
        return False
    bounds = ("nvec", "low", "high")
    return all(np.allclose(getattr(one, name, 0), getattr(other, name, 0)) for name in bounds)


def _brief(space: gym.Space[Any]) -> str:
    text = f"{type(space).__name__}{space.shape or ''}"
    if isinstance(space, gym.spaces.Box):
        return f"{text} from {space.low.min():g} to {space.high.max():g}"
    return f"{text} of up to {space.nvec.max() - 1} units" if hasattr(space, "nvec") else text
