"""The search over rankings as the actor of an `Agent`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from dynclear_agents.actors import Actor, helped
from dynclear_agents.differentiable import Batch
from dynclear_agents.facts import Facts
from dynclear_agents.ranking.features import DEFAULTS, Graphs, graphs_of, joined
from dynclear_agents.ranking.network import NodeNetwork
from dynclear_agents.ranking.search import Search, Sizes, require_searchable
from dynclear_agents.ranking.walks import unaided
from dynclear_gym.envs import action_for
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Rules, State

_MARGIN = 1e-5  # far above what float32 observations and actions blur


class RankingActor(Actor):
    """A `Search`. It fits any number of nodes, any recovery and all three action modes."""

    needs = ("n_signals",)
    observes = "all debts"
    imitation_rate = 0.003
    ranks = True

    def __init__(self, n_signals: int, sizes: Sizes) -> None:
        super().__init__()
        self.search = Search(n_signals, sizes)
        self.keywords = {"kind": "rank", "n_signals": n_signals, **sizes._asdict()}

    def requests(self, states: Sequence[State]) -> Floats:
        return np.array(list(map(self._request, states)))

    def _request(self, state: State) -> Floats:
        decision = self.search.decide(state)
        _, ranked, topped_up, _ = decision.outcomes
        return (ranked if state.rules.priority else topped_up)[decision.best]

    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        actions = []
        for state in _states(Batch.read(observations, target.n_signals), target):
            decision = self.search.decide(state)
            scores, _, allocation, _ = (part[decision.best] for part in decision.outcomes)
            ranked = target.action_mode == "priority"
            actions.append(scores.astype(np.float32) if ranked else action_for(state, allocation))
        return torch.from_numpy(np.array(actions))

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        networks = [(state, state.dense_network()) for state in states]
        graphs = joined([graphs_of(state, one, unaided(one)) for state, one in networks])
        return rating_loss(self.search.rater, graphs, helped(states, allocations))


def rating_loss(rater: NodeNetwork, graphs: Graphs[Tensor], chosen: Tensor) -> Tensor:
    """How badly the rater foretells which of the nodes that default without aid are `chosen`."""
    in_need = (graphs.nodes[..., DEFAULTS] > 0).float()
    return binary_cross_entropy_with_logits(rater(graphs), chosen.float(), in_need)


def _states(batch: Batch, target: Facts) -> Iterator[State]:
    """States a little worse than the observed ones, so that their rescues hold in the true ones."""
    copies, n = batch.assets.shape
    require_searchable(n)
    matrices = batch.debts.messages(torch.eye(n).expand(copies, n, n))[1]
    margins = _MARGIN * (batch.owed + batch.claims + batch.caps / 50) * (batch.owed > 0)
    parts = matrices, batch.external_debts + margins, batch.assets, batch.caps, batch.signals
    units = target.observed_units()
    for copy in range(copies):
        debts, external, assets, caps, signals = (part[copy].double().numpy() for part in parts)
        budget = batch.budget[copy].item() * (1 - _MARGIN)
        rules = Rules.create(
            n,
            target.horizon,
            budget=budget,
            recovery=target.recovery,
            keep_budget="keep_budget" in target.optional_rules,
            action_mode=target.action_mode,
            unit=budget / units if units and budget else 1.0,
        )
        now = round((1 - batch.time_left[copy].item()) * target.horizon)
        yield State(now, debts, external, assets, caps, signals, rules)
