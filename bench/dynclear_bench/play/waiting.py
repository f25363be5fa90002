"""Models that were trained on `WaitOrSpend`."""

from typing import Any

import gymnasium as gym
import numpy as np

from dynclear_baselines import Policy, WaitOrSpend
from dynclear_baselines.timing.wait_or_spend import observe
from dynclear_bench.play.environments import Venue
from dynclear_bench.play.models import Model
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State


class WaitingModel(Policy):
    """A trained model says when to spend, and another policy says on whom.

    As a `Policy` it plays wherever those do, and its decision's time includes the other policy's.
    """

    observes = "the figures of WaitOrSpend"

    def __init__(self, model: Any, venue: Venue, name: str) -> None:
        # WaitOrSpend leaves its policy in its space. A model's own space is its first wrapper's.
        training = model.get_env() if hasattr(model, "get_env") else None
        space = _action_space(model) if training is None else training.action_space
        given, self.is_by_mark = vars(space).get("policy"), training is None
        with venue.for_policies().open() as env:
            try:
                wrapped = WaitOrSpend(env, given)
            except ValueError as error:
                raise ValueError(f"{name} was trained to wait or spend, and {error}") from None
            self.model, self.policy = Model.create(model, wrapped, name), wrapped.policy

    def reset(self) -> None:
        self.policy.reset()
        self._spends = self.model.start()

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        observation, offer = observe(state, self.policy, rng)
        return offer * int(self._spends(observation))


def waits_or_spends(model: Any) -> bool:
    """Whether a model chooses between two actions."""
    space = _action_space(model)
    return isinstance(space, gym.spaces.Discrete) and bool(space.n == 2)


def _action_space(model: Any) -> object:
    return getattr(model.network if isinstance(model, Model) else model, "action_space", None)
