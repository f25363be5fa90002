"""What a round's payments are worth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.types import Floats, Integers
from dynclear_gym.model import checks
from dynclear_gym.model.labels import Names

RewardFunction: TypeAlias = Callable[[Any, Floats, Floats], float]
"""A function of the `State`, the allocation and the payments."""
Reward: TypeAlias = str | ArrayLike | RewardFunction


@dataclass(frozen=True, eq=False)
class Objective:
    """The reward of a round.

    Attributes:
        kind: "payments" (their sum), "weighted", "log" (the sum of log(payment + epsilon)), or
            "custom".
        weights: (horizon, n), for "weighted", which is also the kind of the timely reward.
        epsilon: for "log".
        function: `function(state, allocation, payments) -> float`, for "custom".
    """

    kind: str = "payments"
    weights: Floats | None = None
    epsilon: float = 1.0
    function: RewardFunction | None = None

    @classmethod
    def create(
        cls, reward: Reward, horizon: int, n_nodes: int, epsilon: float = 1.0, names: Names = None
    ) -> Self:
        """Read an environment's `reward` and `log_epsilon` keywords."""
        epsilon = checks.amount("log_epsilon", epsilon, positive=True)
        if callable(reward):
            return cls("custom", function=reward)
        if isinstance(reward, str) and reward == "timely":
            return cls("weighted", np.broadcast_to(_time_left(horizon), (horizon, n_nodes)))
        if not (isinstance(reward, str) or reward is None):
            weights = checks.table("reward (the weights)", reward, horizon, n_nodes, names=names)
            return cls("weighted", weights)
        if reward not in ("payments", "log"):
            raise ValueError(
                "reward must be 'payments', 'timely', 'log', one weight for each node (or round "
                f"and node), or a function of (state, allocation, payments); got {reward!r}"
            )
        return cls(reward, epsilon=epsilon)

    @cached_property
    def is_timely(self) -> bool:
        """Whether a payment in round t, counted from 0, earns (horizon - t) / horizon."""
        return self.weights is not None and np.allclose(self.weights, _time_left(len(self.weights)))

    def value(self, round: int | Integers, payments: Floats) -> Floats:
        """The reward of payments (n,) in one round, or of (m, n) in m rounds; not for "custom"."""
        if self.kind == "custom":
            raise ValueError("a custom reward needs the state: call state.reward")
        if self.weights is not None:
            return (self.weights[round] * payments).sum(axis=-1)
        return (np.log(payments + self.epsilon) if self.kind == "log" else payments).sum(axis=-1)


def _time_left(horizon: int) -> Floats:
    return np.arange(horizon, 0, -1)[:, None] / horizon
