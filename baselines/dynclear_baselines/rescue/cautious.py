"""Rescues with a margin, for a network that is only an estimate."""

from dataclasses import dataclass, replace

import numpy as np

from dynclear_baselines.policy import Policy
from dynclear_baselines.rescue.greedy import GreedyRescue
from dynclear_gym.compiled import Floats
from dynclear_gym.model import Rules, State, checks

_GREEDY = GreedyRescue()


@dataclass(frozen=True)
class CautiousRescue(Policy):
    """Chooses rescues greedily, but counts on only a part of what other nodes owe.

    It is `GreedyRescue` on a network in which the share `haircut` of each debt to a node goes to
    the outside instead. A rescue then still holds if the node receives less than was estimated.
    """

    haircut: float = 0.3
    observes = "the network"
    knows = GreedyRescue.knows | {"hidden_network"}
    supports = GreedyRescue.supports

    def __post_init__(self) -> None:
        checks.amount("haircut", self.haircut, 1)

    def ignores(self, rules: Rules) -> frozenset[str]:
        return _GREEDY.ignores(rules) - {"hidden_network"}

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        state.rules.require(self.supports, "CautiousRescue")
        external = state.external_debts + self.haircut * state.debts.sum(axis=1)
        debts = state.debts * (1 - self.haircut)
        return _GREEDY.request(replace(state, debts=debts, external_debts=external), rng)
