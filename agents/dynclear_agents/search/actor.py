"""What the searching agents share as the actor of an `Agent`."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor

from dynclear_agents.actor import Actor
from dynclear_agents.facts import Facts
from dynclear_agents.search.outcomes import SUPPORTS, Outcomes
from dynclear_agents.through_model.differentiable import Batch
from dynclear_gym.compiled import Floats
from dynclear_gym.envs import action_for
from dynclear_gym.model import Rules, State

_MAX_NODES = 1_000
_MARGIN = 1e-5  # far above what float32 observations and actions blur
_UNSEEN = frozenset({"recovery", "horizon", "scenario", "keep_cash", "keep_budget"})


class SearchingActor(Actor):
    """Tries rescues on a dense network. It fits any number of nodes and all three action modes."""

    knows = SUPPORTS
    observes = "all debts"
    ranks = uses_model = searches = True
    reads_weights = False

    @abstractmethod
    def choose(self, state: State, is_observed: bool) -> Outcomes:
        """One outcome, whose parts are (n,). `is_observed` if the state is from an observation."""

    def requests(self, states: Sequence[State]) -> Floats:
        require_searchable(states[0].n_nodes)
        chosen = [(state.rules.priority, self.choose(state, False)) for state in states]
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


def _states(batch: Batch, target: Facts, reward: str | list[list[float]]) -> Iterator[State]:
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


def require_searchable(n_nodes: int) -> None:
    """Refuse a network on which one decision would take minutes."""
    if n_nodes > _MAX_NODES:
        raise ValueError(
            f"a ranking agent clears a dense network for each node and sample, and is limited to "
            f"{_MAX_NODES:,} nodes, but this network has {n_nodes:,}; use GreedyRescue"
        )
