"""Rescues with a margin, for a network that is only an estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynclear_baselines.policy import Policy
from dynclear_baselines.rescue.greedy import GreedyRescue
from dynclear_gym.model import State, checks
from dynclear_gym.model.arrays import Floats, as_sparse, is_sparse

_GREEDY = GreedyRescue()


@dataclass(frozen=True)
class CautiousRescue(Policy):
    """Chooses rescues greedily, but counts on only a part of what other nodes owe.

    It is `GreedyRescue` on a network in which the share `haircut` of each debt to a node goes to
    the outside instead. A rescue then still holds if the node receives less than was estimated.

    Args:
        size_effect: a creditor's haircut is multiplied by (the mean claims / its own) to this
            power, since small claims come from few debtors and are less certain.
    """

    haircut: float = 0.3
    size_effect: float = 0.0
    observes = "the network"
    knows = GreedyRescue.knows | {"hidden_network"}
    supports = GreedyRescue.supports

    def __post_init__(self) -> None:
        checks.amount("haircut", self.haircut, 1)
        checks.amount("size_effect", self.size_effect, 1)

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        state.rules.require(self.supports, "CautiousRescue")
        smallness = state.claims.mean() / np.maximum(state.claims, 1e-100)
        cuts = np.minimum(self.haircut * smallness**self.size_effect, 1)
        external, debts = state.external_debts + state.debts @ cuts, state.debts * (1 - cuts)
        debts = as_sparse(debts) if is_sparse(debts) else debts
        return _GREEDY.request(replace(state, debts=debts, external_debts=external), rng)
