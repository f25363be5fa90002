"""The graph network as the actor of an `Agent`."""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor

from dynclear_agents.actor import Actor, as_priorities, ranking_loss
from dynclear_agents.facts import Facts
from dynclear_agents.observed import money_scale
from dynclear_agents.rounding import whole_units
from dynclear_agents.through_model.differentiable.batch import Batch, cap_shares, in_units
from dynclear_agents.through_model.network import GraphNetwork
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State, by_priority


class GraphActor(Actor):
    """A `GraphNetwork`. It fits any number of nodes, with or without discrete units."""

    needs: tuple[str, ...] = ("n_signals", "recovery")
    observes = "all debts"
    uses_model, starts_from = True, "shortfall"
    imitation_rate = 0.003

    def __init__(self, network: GraphNetwork, ranks: bool = False) -> None:
        super().__init__()
        self.network, self.ranks = network, ranks
        sizes = {"n_signals": network.n_signals, "width": network.width}
        self.keywords = {"kind": "graph", **sizes, "stages": len(network.stages)}
        self.keywords |= {"ranks": ranks, "saves": network.saving is not None}
        if network.saving is not None:
            self.needs += ("keep_budget",)

    def requests(self, states: Sequence[State]) -> Floats:
        advice = self.network(Batch.from_states(states))
        if self.ranks:
            return np.array(list(map(by_priority, states, advice.scores.numpy())))
        return advice.allocation.double().numpy() * [[money_scale(state)] for state in states]

    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        state = Batch.read(observations, self.network.n_signals)
        advice = self.network(state)
        if self.ranks:
            return as_priorities(advice.scores, target)
        if (units := target.observed_units()) is None:
            return (2 * cap_shares(state, advice.allocation) - 1).clamp(-1, 1)
        return whole_units(in_units(state, advice.allocation, units)).long()

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        state = Batch.from_states(states)
        if self.ranks:
            return ranking_loss(self.network(state).scores, states, allocations)
        targets = torch.from_numpy(allocations / [[money_scale(one)] for one in states]).float()
        errors = (self.network(state).allocation - targets).abs().sum(1, keepdim=True)
        return (errors / (state.budget + 1e-9)).mean()
