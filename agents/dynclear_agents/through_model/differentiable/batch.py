"""The states of several networks, as tensors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from scipy.sparse import issparse
from torch import Tensor

from dynclear_agents.observed import money, money_scale, shows_only_nodes
from dynclear_agents.through_model.differentiable.clearing import paid_shares
from dynclear_agents.through_model.differentiable.debts import (
    Debts,
    DenseDebts,
    SparseDebts,
    stack_debts,
)
from dynclear_gym.envs import NODE_FEATURES
from dynclear_gym.model import State, holds_sparsely

_PLENTY = 1e15  # times the mean debt; keeps float32 finite


@dataclass(frozen=True, eq=False)
class Batch:
    """`State` for a batch. Per-node tensors are (batch, n); `budget` and `time_left` (batch, 1).

    Attributes:
        signals: (batch, n, n_signals).
        time_left: the share of the rounds that is still to be played.
    """

    debts: Debts
    external_debts: Tensor
    assets: Tensor
    caps: Tensor
    signals: Tensor
    budget: Tensor
    time_left: Tensor

    @cached_property
    def owed(self) -> Tensor:
        """All that each node owes."""
        return self.external_debts + self.debts.weighted(torch.ones_like(self.assets))

    @cached_property
    def shortfall(self) -> Tensor:
        """`State.shortfall`, with a gradient."""
        return (self.owed - self.claims - self.assets).clip(min=0)

    @cached_property
    def claims(self) -> Tensor:
        """What the other nodes owe each node."""
        return self.debts.received(torch.ones_like(self.assets))

    def paid_shares(self, allocation: Tensor) -> Tensor:
        """The share of its debts that each node would pay."""
        return paid_shares(self.debts, self.external_debts, self.assets + allocation)

    @classmethod
    def from_states(cls, states: Sequence[State]) -> Batch:
        """From states of one environment. Each one's money is in multiples of `money_scale`."""
        scales = np.array([[money_scale(state)] for state in states])

        def tensor(name: str) -> Tensor:
            values = np.array([getattr(state, name) for state in states]).reshape(len(states), -1)
            return torch.from_numpy(np.minimum(values / scales, _PLENTY)).float()

        debts = [state.debts / scale for state, scale in zip(states, scales[:, 0], strict=True)]
        return cls(
            stack_debts(debts, issparse(debts[0]), torch.float32),
            tensor("external_debts"),
            tensor("assets"),
            tensor("caps"),
            torch.from_numpy(np.array([state.signals for state in states], np.float32)),
            tensor("budget"),
            torch.tensor([[1 - state.round / state.horizon] for state in states]),
        )

    @classmethod
    def read(cls, observations: Tensor | GraphInstance, n_signals: int) -> Batch:
        """From one "graph" observation or a batch of "full" ones, of any number of nodes."""
        columns = len(NODE_FEATURES) + n_signals
        if isinstance(observations, GraphInstance):
            if observations.nodes.shape[1] != columns:
                found = observations.nodes.shape[1]
                raise ValueError(f"the agent reads {columns} values a node, but got {found}")
            return cls.from_graph(observations)
        size = observations.shape[1]
        n = (isqrt(columns * columns + 4 * size) - columns) // 2
        if n and n * (n + columns) == size:
            state = cls.from_full(observations, n)
            owed = money(observations[:, : n * columns].unflatten(1, (n, columns)), "owed")
            if torch.allclose(state.owed, owed, rtol=1e-3, atol=1e-6):
                return state
            if not shows_only_nodes(observations.numpy(), columns):  # sizes can agree by chance
                raise ValueError(
                    'the debts in this "full" observation do not add up to its totals, so noise or '
                    "a wrapper has changed it. The agent clears the network that it reads, and "
                    "needs it unchanged; for noisy observations, train MlpPolicy on them"
                )
        raise ValueError(
            f"the agent reads all debts and {columns} values a node, which this observation of "
            f'{size} values does not hold; it needs observation="full" or "graph" with no wrapper '
            "that changes it, or call allocate(env.unwrapped.state)"
        )

    @classmethod
    def from_full(cls, observations: Tensor, n_nodes: int) -> Batch:
        """From (batch, size) "full" observations. Money is in the observation's own scale."""
        copies, split = len(observations), observations.shape[1] - n_nodes * n_nodes
        nodes = observations[:, :split].reshape(copies, n_nodes, -1)
        shares = observations[:, split:].reshape(copies, n_nodes, n_nodes)
        debts = shares * money(nodes, "owed")[..., None]
        if holds_sparsely("auto", n_nodes):
            return cls._observed(nodes, stack_debts(list(debts.numpy()), True, debts.dtype))
        return cls._observed(nodes, DenseDebts(debts))

    @classmethod
    def from_graph(cls, graph: GraphInstance) -> Batch:
        """From one "graph" observation, with no n-by-n array."""
        nodes = torch.tensor(graph.nodes)[None]
        links = torch.tensor(np.asarray(graph.edge_links).T, dtype=torch.int64)
        amounts = torch.tensor(graph.edges)[:, 0] * money(nodes, "owed")[0, links[0]]
        return cls._observed(nodes, SparseDebts(amounts, links))

    @classmethod
    def _observed(cls, nodes: Tensor, debts: Debts) -> Batch:
        return cls(
            debts,
            money(nodes, "owed") * (1 - nodes[..., NODE_FEATURES.index("connectivity")]),
            money(nodes, "assets"),
            money(nodes, "cap"),
            nodes[..., len(NODE_FEATURES) :],
            money(nodes[:, :1], "budget") * nodes.shape[1],
            nodes[:, :1, NODE_FEATURES.index("time_left")],
        )


def cap_shares(state: Batch, allocation: Tensor) -> Tensor:
    """An allocation as shares of the caps."""
    return allocation / state.caps.clamp(min=1e-30)


def in_units(state: Batch, allocation: Tensor, budget_units: float | Tensor) -> Tensor:
    """An allocation in discrete units, not yet rounded."""
    return allocation / state.budget.clamp(min=1e-30) * budget_units
