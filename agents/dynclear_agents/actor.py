"""What an agent asks of its network."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor, nn

from dynclear_agents.facts import Facts
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State


class Actor(nn.Module, ABC):
    """A deterministic policy.

    Attributes:
        keywords: plain data from which `load_agent` makes the same network.
        needs: the facts of an environment that it depends on; see `Agent.check`.
        knows: the rules that it takes into account even if they were off in its training.
        observes: what it reads, in a few words.
        imitation_rate: a learning rate that suits `imitation_loss`.
        ranks: whether it ranks the nodes and leaves the amounts to `by_priority`.
        uses_model, searches, starts_from: what does part of its work; see `Agent`.
    """

    keywords: dict[str, Any]
    needs: tuple[str, ...]
    knows: frozenset[str] = frozenset()
    observes: str
    imitation_rate: float
    ranks: bool
    uses_model = False
    searches = False
    starts_from: str | None = None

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


def as_priorities(scores: Tensor, target: Facts) -> Tensor:
    """The scores, unless the `target` would read them as amounts."""
    if target.action_mode != "priority":
        raise ValueError(
            "this agent predicts priorities, which this environment would read as amounts; use "
            "the Priority twin and call agent.set_env(env), or call allocate(env.unwrapped.state)"
        )
    return scores


def ranking_loss(scores: Tensor, states: Sequence[State], allocations: Floats) -> Tensor:
    """How far (batch, n) priority actions are from leading to these allocations."""
    return nn.functional.mse_loss(scores, helped(states, allocations).float() - 0.5)
