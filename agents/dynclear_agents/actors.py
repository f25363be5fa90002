"""What an agent asks of its network, and the two networks that act in one pass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor, nn

from dynclear_agents.differentiable.batch import Batch, money_scale
from dynclear_agents.facts import Facts
from dynclear_agents.network import GraphNetwork
from dynclear_agents.units import cap_shares, in_units, whole_units
from dynclear_gym.envs import action_for, observe, request_for
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import State, by_priority


class Actor(nn.Module, ABC):
    """A deterministic policy.

    Attributes:
        keywords: plain data from which `load_agent` makes the same network.
        needs: the facts of an environment that it depends on; see `Agent.check`.
        knows: the rules that it takes into account even if they were off in its training.
        observes: what it reads, in a few words.
        imitation_rate: a learning rate that suits `imitation_loss`.
        ranks: whether it ranks the nodes and leaves the amounts to `by_priority`.
    """

    keywords: dict[str, Any]
    needs: tuple[str, ...]
    knows: frozenset[str] = frozenset()
    observes: str
    imitation_rate: float
    ranks: bool

    @abstractmethod
    def requests(self, states: Sequence[State]) -> Floats:
        """(batch, n), the money that it asks for."""

    @abstractmethod
    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        """(batch, n) actions in the `target`, for (batch, size) observations or one graph."""

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        """How far it is from asking for these (batch, n) allocations, if it can imitate."""
        raise NotImplementedError


def helped(states: Sequence[State], allocations: Iterable[Floats]) -> Tensor:
    """(batch, n), the nodes that a ranking must put first to lead to allocations like these."""
    rows = [
        ~state.clear(money).defaulted | ((money > 0) & (not state.rules.has_default_costs))
        for state, money in zip(states, allocations, strict=True)
    ]
    return torch.from_numpy(np.array(rows))


def _as_priorities(scores: Tensor, target: Facts) -> Tensor:
    if target.action_mode != "priority":
        raise ValueError(
            "this agent predicts priorities, which this environment would read as amounts; use "
            "the Priority twin and call agent.set_env(env), or call allocate(env.unwrapped.state)"
        )
    return scores


def _ranking_loss(scores: Tensor, states: Sequence[State], allocations: Floats) -> Tensor:
    return nn.functional.mse_loss(scores, helped(states, allocations).float() - 0.5)


class GraphActor(Actor):
    """A `GraphNetwork`. It fits any number of nodes, with or without discrete units."""

    needs: tuple[str, ...] = ("n_signals", "recovery")
    observes = "all debts"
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
            return _as_priorities(advice.scores, target)
        if (units := target.observed_units()) is None:
            return (2 * cap_shares(state, advice.allocation) - 1).clamp(-1, 1)
        return whole_units(in_units(state, advice.allocation, units)).long()

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        state = Batch.from_states(states)
        if self.ranks:
            return _ranking_loss(self.network(state).scores, states, allocations)
        targets = torch.from_numpy(allocations / [[money_scale(one)] for one in states]).float()
        errors = (self.network(state).allocation - targets).abs().sum(1, keepdim=True)
        return (errors / (state.budget + 1e-9)).mean()


class MlpActor(Actor):
    """The deterministic part of Stable-Baselines3's `MlpPolicy`, for one fixed network size.

    Args:
        observation: "nodes" or "full".
        sizes: of the input, the hidden layers and the output.
        squashed: SAC's form, with ReLU and a final tanh. PPO's has tanh and is clipped.
        choices: each node's number of discrete actions, or None if they are continuous.
    """

    needs = ("n_nodes", "n_signals", "action_mode", "action_choices", "optional_rules")
    imitation_rate = 0.001

    def __init__(
        self,
        observation: str,
        sizes: list[int],
        squashed: bool,
        choices: list[int] | None,
        ranks: bool = False,
    ) -> None:
        super().__init__()
        self.observation, self.squashed, self.choices = observation, squashed, choices
        self.observes = "node totals" if observation == "nodes" else "all debts"
        self.linears = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        shape = {"sizes": sizes, "squashed": squashed, "choices": choices}
        self.keywords = {"kind": "mlp", "observation": observation, **shape, "ranks": ranks}
        self.ranks = ranks

    def forward(self, values: Tensor) -> Tensor:
        """The mean action, or the logits of all nodes' choices."""
        *hidden, last = self.linears
        for linear in hidden:
            values = linear(values).relu() if self.squashed else linear(values).tanh()
        return last(values).tanh() if self.squashed else last(values)

    def _observed(self, states: Sequence[State]) -> Tensor:
        return torch.from_numpy(np.array([observe(state, self.observation) for state in states]))

    def requests(self, states: Sequence[State]) -> Floats:
        actions = self._choose(self._observed(states)).numpy()
        return np.array(list(map(by_priority if self.ranks else request_for, states, actions)))

    def actions(self, observations: Tensor | GraphInstance, target: Facts) -> Tensor:
        size = self.keywords["sizes"][0]
        if isinstance(observations, GraphInstance) or observations.shape[1] != size:
            found = "a graph" if isinstance(observations, GraphInstance) else observations.shape[1]
            raise ValueError(
                f'the agent reads observation="{self.observation}" with {size} values, '
                f"but got {found}; it needs that observation, and no wrapper that changes it"
            )
        actions = self._choose(observations)
        return _as_priorities(actions, target) if self.ranks else actions

    def _choose(self, observations: Tensor) -> Tensor:
        if self.choices is None:
            return self(observations).clamp(-1, 1)
        return torch.stack(
            [part.argmax(1) for part in self(observations).split(self.choices, 1)], 1
        )

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        outputs = self(self._observed(states))
        if self.ranks:
            return _ranking_loss(outputs, states, allocations)
        pairs = zip(states, allocations, strict=True)
        targets = torch.from_numpy(np.array([action_for(*pair) for pair in pairs]))
        if self.choices is not None:
            parts = zip(outputs.split(self.choices, 1), targets.T, strict=True)
            return torch.stack([nn.functional.cross_entropy(*part) for part in parts]).mean()
        # The environment scales a request down to the budget. So where all of it is spent, the
        # target can be stretched over the whole Box, far above the noise of exploration.
        shares = (targets + 1) / 2
        budgets = np.array([state.budget for state in states])
        spent = torch.from_numpy(allocations.sum(1) >= 0.999 * budgets)[:, None]
        largest = shares.amax(1, keepdim=True).clamp(min=1e-9)
        return nn.functional.mse_loss(outputs, 2 * torch.where(spent, shares / largest, shares) - 1)
