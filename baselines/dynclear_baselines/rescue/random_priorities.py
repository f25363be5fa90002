"""Rescues in a random order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy, thrifty
from dynclear_gym.kernels.allocation import UNIT_SLACK
from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.priority import by_priority


@dataclass(frozen=True)
class RandomPriorities(Policy):
    """Rescues the nodes in a random order, as a sample of the priority action space does.

    In discrete mode each amount is rounded up, and the last rescues go if they then do not fit.
    """

    observes = "nothing"
    knows = BETWEEN_ROUNDS | {"recovery", "senior_external"}

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        scores = rng.uniform(-1, 1, state.n_nodes)
        money = by_priority(state, scores)
        if state.unit is not None:
            money = np.ceil(money / state.unit - UNIT_SLACK).clip(0) * state.unit
            order = np.argsort(-scores)
            money[order] *= np.cumsum(money[order]) <= state.budget * (1 + 1e-12)
        return thrifty(state, money)
