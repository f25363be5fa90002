"""The shared network as an agent, which acts on observations and on states alike."""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor

from dynclear_agents.actor import Actor, as_priorities
from dynclear_agents.facts import Facts
from dynclear_agents.from_observations.network import (
    NodeNetwork,
    NodeTotals,
    Outputs,
    as_ranks,
    features,
    in_order,
    in_shares,
    topped_up,
)
from dynclear_agents.from_observations.rows import node_rows
from dynclear_agents.observed import money_scale
from dynclear_agents.rounding import whole_units
from dynclear_gym.compiled import Floats
from dynclear_gym.envs import observe
from dynclear_gym.model import State, by_priority


class NodeActor(Actor):
    """A `NodeNetwork`. It fits any number of nodes.

    Args:
        acts_by: "ranks", "order" or "shares", after the functions of `network`.
        waits: whether money can be kept, so that it may hand out less than all, or nothing.
    """

    needs = ("n_signals", "recovery", "keep_budget")
    observes = "node totals"

    def __init__(self, n_signals: int, width: int, layers: int, acts_by: str, waits: bool) -> None:
        super().__init__()
        self.network = NodeNetwork(n_signals, width, layers)
        self.acts_by, self.waits, self.ranks = acts_by, waits, acts_by == "ranks"
        sizes = {"n_signals": n_signals, "width": width, "layers": layers}
        self.keywords = {"kind": "nodes", **sizes, "acts_by": acts_by, "waits": waits}

    def forward(self, rows: Tensor) -> tuple[NodeTotals, Outputs]:
        """What it reads in (batch, n, columns) rows, and its outputs for them."""
        totals = NodeTotals.read(rows)
        return totals, self.network(features(rows, totals))[0]

    def actions_for(self, totals: NodeTotals, outputs: Outputs, target: Facts) -> Tensor:
        """The (batch, n) actions that these outputs stand for."""
        decided = self._decide(totals, outputs)
        if self.ranks:
            return as_priorities(decided, target)
        if (units := target.observed_units()) is None:
            return (2 * decided / totals.caps.clamp(min=1e-30) - 1).clamp(max=1)
        return whole_units(decided / totals.budget.clamp(min=1e-30) * units).long()

    def _decide(self, totals: NodeTotals, outputs: Outputs) -> Tensor:
        """Priorities, or money in the observation's scale."""
        if self.ranks:
            decided, nothing = as_ranks(outputs), -1.0
        else:
            spend = in_order if self.acts_by == "order" else in_shares
            decided, nothing = spend(totals, outputs), 0.0
        if self.waits:
            return decided.masked_fill(outputs.wait > 0.5, nothing)
        return decided if self.ranks else topped_up(totals, decided)

    def requests(self, states: Sequence[State]) -> Floats:
        rows = np.array([observe(state).reshape(state.n_nodes, -1) for state in states])
        decided = self._decide(*self(torch.from_numpy(rows))).double().numpy()
        if self.ranks:
            return np.array(list(map(by_priority, states, decided)))
        return decided * [[money_scale(state)] for state in states]

    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        totals, outputs = self(node_rows(observations, target.n_signals))
        return self.actions_for(totals, outputs, target)
