"""Rescues in a random order."""

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy, thrifty
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State, by_priority


@dataclass(frozen=True)
class RandomPriorities(Policy):
    """Rescues the nodes in a random order, and passes over those that it cannot afford.

    It is a sample of the priority action space. In discrete mode each price is rounded up.
    """

    observes = "nothing"
    knows = BETWEEN_ROUNDS | {"recovery", "senior_external", "clearing"}

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        return thrifty(state, by_priority(state, rng.uniform(-1, 1, state.n_nodes)))
