"""A search over rescues as the actor of an `Agent`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from importlib import import_module

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from dynclear_agents.actors import Actor, helped
from dynclear_agents.differentiable import Batch
from dynclear_agents.facts import Facts
from dynclear_agents.ranking.features import DEFAULTS, Graphs, joined
from dynclear_agents.ranking.network import NodeNetwork
from dynclear_agents.ranking.outcomes import SUPPORTS, Outcomes, unaided
from dynclear_agents.ranking.search import Search, Sizes, require_searchable
from dynclear_gym.envs import action_for
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Rules, State
from dynclear_gym.model.objective import Reward

_MARGIN = 1e-5  # far above what float32 observations and actions blur
_UNSEEN = frozenset({"recovery", "horizon", "scenario", "keep_cash", "keep_budget"})


class SearchingActor(Actor):
    """Tries rescues on a dense network. It fits any number of nodes and all three action modes."""

    knows = SUPPORTS
    observes = "all debts"
    ranks = True
    reads_weights = False

    @abstractmethod
    def choose(self, state: State, is_observed: bool) -> Outcomes:
        """One outcome, whose parts are (n,). `is_observed` if the state is from an observation."""

    def requests(self, states: Sequence[State]) -> Floats:
        require_searchable(states[0].n_nodes)
        known = (state.without({"clearing"}) for state in states)
        chosen = [(state.rules.priority, self.choose(state, False)) for state in known]
        return np.array([one.ranked if ranks else one.allocations for ranks, one in chosen])

    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        if unseen := _UNSEEN.union(["reward"] * self.reads_weights).intersection(target.varied):
            raise ValueError(
                f"the agent needs each episode's {min(unseen)}, which varies here and which no "
                "observation shows; call allocate(env.unwrapped.state), or agent.set_env(env) if "
                "it is fixed in your environment"
            )
        actions, batch = [], Batch.read(observations, target.n_signals)
        for state in _states(batch, target, target.reward if self.reads_weights else "payments"):
            scores, _, allocation, _ = self.choose(state, True)
            ranked = target.action_mode == "priority"
            actions.append(scores.astype(np.float32) if ranked else action_for(state, allocation))
        return torch.from_numpy(np.array(actions))


class RankingActor(SearchingActor):
    """A `Search`. It fits any recovery."""

    needs = ("n_signals",)
    imitation_rate = 0.003

    def __init__(self, n_signals: int, sizes: Sizes, weighted: bool = False) -> None:
        super().__init__()
        self.search, self.reads_weights = Search(n_signals, sizes, weighted), weighted
        self.keywords = {"kind": "rank", "n_signals": n_signals, **sizes._asdict()}
        self.keywords |= {"weighted": True} if weighted else {}

    def choose(self, state: State, is_observed: bool) -> Outcomes:
        decision = self.search.decide(state)
        return decision.outcomes.row(decision.best)

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        networks = [(state, state.dense_network()) for state in states]
        graphs = joined([self.search.graphs(state, one, unaided(one)) for state, one in networks])
        return rating_loss(self.search.rater, graphs, helped(states, allocations))


def rating_loss(rater: NodeNetwork, graphs: Graphs[Tensor], chosen: Tensor) -> Tensor:
    """How badly the rater foretells which of the nodes that default without aid are `chosen`."""
    in_need = (graphs.nodes[..., DEFAULTS] > 0).float()
    return binary_cross_entropy_with_logits(rater(graphs), chosen.float(), in_need)


def _states(batch: Batch, target: Facts, reward: Reward) -> Iterator[State]:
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
            reward=reward,
            keep_cash="keep_cash" in target.optional_rules,
            keep_budget="keep_budget" in target.optional_rules,
            action_mode=target.action_mode,
            unit=budget / units if units and budget else 1.0,
        )
        now = round((1 - batch.time_left[copy].item()) * target.horizon)
        yield State(now, debts, external, assets, caps, signals, rules)


def __getattr__(name: str) -> object:
    """`TimingActor` was here in earlier releases."""
    if name != "TimingActor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("dynclear_agents.timing.search").TimingActor
