"""Stable-Baselines3's `MlpPolicy` as the actor of an `Agent`."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor, nn

from dynclear_agents.actor import Actor, as_priorities, ranking_loss
from dynclear_agents.facts import Facts
from dynclear_gym.compiled import Floats
from dynclear_gym.envs import action_for, observe, request_for
from dynclear_gym.model import State, by_priority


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
        return as_priorities(actions, target) if self.ranks else actions

    def _choose(self, observations: Tensor) -> Tensor:
        if self.choices is None:
            return self(observations).clamp(-1, 1)
        by_node = self(observations).split(self.choices, 1)
        return torch.stack([logits.argmax(1) for logits in by_node], 1)

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        outputs = self(self._observed(states))
        if self.ranks:
            return ranking_loss(outputs, states, allocations)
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
