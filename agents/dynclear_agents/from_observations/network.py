"""One network that all nodes share, and the three ways in which its outputs become an action.

It reads the nodes' rows of the default observation, and nothing else. Money is in the
observation's scale throughout, so neither the currency nor the number of nodes matters.
"""

from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from dynclear_agents.knapsack import fill
from dynclear_agents.observed import money
from dynclear_gym.envs import NODE_FEATURES

_FEATURES = 15
_TINY = 1e-9


class NodeTotals(NamedTuple):
    """(batch, n) amounts. `lack` is what a node owes beyond its assets, and `even` is the budget
    per node. `paid`, (batch, 1), is about the share of all debts that the money at hand could pay.
    """

    owed: Tensor
    claims: Tensor
    lack: Tensor
    caps: Tensor
    even: Tensor
    paid: Tensor

    @classmethod
    def read(cls, rows: Tensor) -> Self:
        """From (batch, n, columns) rows."""
        names = "owed", "claims", "assets", "cap", "budget"
        owed, claims, assets, caps, even = (money(rows, name) for name in names)
        return cls(owed, claims, owed - assets, caps, even, (even + assets).mean(1, keepdim=True))

    @property
    def budget(self) -> Tensor:
        """(batch, 1)."""
        return self.even.sum(1, keepdim=True)


def features(rows: Tensor, totals: NodeTotals) -> Tensor:
    """(batch, n, features), each between about -3 and 3, with the scenario's signals last."""
    owed, claims, lack, caps, even, paid = totals
    inside, left, gini_limit = rows[..., 6 : len(NODE_FEATURES)].unbind(2)
    outside, one = 1 - inside, torch.ones_like(owed)
    amounts, units = zip(
        (owed, one),
        (claims, one),
        (claims, owed),
        (lack, 5 * even),
        (outside, one / 5),
        (outside * owed, 2 * even),
        (even, one / 10),
        (paid * one, one / 3),
        (left, one / 2),
        (left, one / 10),
        (caps, owed),
        strict=True,
    )
    tops = torch.stack(amounts)
    shares = 6 * tops / (tops.abs() + torch.stack(units) + _TINY) - 3
    net, assets = lack - claims, owed - lack
    signed = [3 * net / (net.abs() + unit + _TINY) for unit in (0.5, 2 * even)]
    others = torch.stack([*signed, 4 * assets / (assets + 1), 2 - 2 * gini_limit])
    signals = 2 * rows[..., len(NODE_FEATURES) :].permute(2, 0, 1) - 1
    return torch.cat([shares, others, signals]).permute(1, 2, 0)


class Outputs(NamedTuple):
    """For each node, (batch, n): its `priority`, and a `trust` that says how much of its claims to
    count on, or whether to rank it at all. Where `wait`, (batch, 1), is high, nobody is helped.
    """

    priority: Tensor
    trust: Tensor
    wait: Tensor


class NodeNetwork(nn.Module):
    """Each layer sees one node's values, and their mean over all nodes."""

    def __init__(self, n_signals: int, width: int, layers: int) -> None:
        super().__init__()
        self.first = nn.Linear(_FEATURES + n_signals, width)
        self.own = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(layers))
        self.pooled = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.per_node, self.wait = nn.Linear(width, 2), nn.Linear(width, 1)
        for weights in (*self.per_node.parameters(), *self.wait.parameters()):
            weights.data /= 100

    def forward(self, inputs: Tensor) -> tuple[Outputs, Tensor]:
        """The outputs for (batch, n, features) inputs, and a (batch, width) summary of them."""
        batch, n, _ = inputs.shape
        hidden = self.first(inputs.flatten(0, 1)).relu_()
        for own, pooled in zip(self.own, self.pooled, strict=True):
            summary = pooled(hidden.view(batch, n, -1).sum(1) / n)
            hidden = (own(hidden).view(batch, n, -1) + summary[:, None]).relu_().flatten(0, 1)
        # With the two outputs as rows, this product takes a sixth of the time.
        both = self.per_node.weight @ hidden.T + self.per_node.bias[:, None]
        priority, trust = both.view(2, batch, n)
        return Outputs(priority, trust, self.wait(summary.relu())), summary


def in_shares(totals: NodeTotals, outputs: Outputs) -> Tensor:
    """Give each node a share of what it lacks, which rises smoothly with its priority."""
    room = _room(totals, 1 + 0.3 * outputs.trust)
    return fill(2 * outputs.priority, room, totals.budget)


def in_order(totals: NodeTotals, outputs: Outputs) -> Tensor:
    """Give nodes all that they lack, by falling priority, and pass over those that are too dear.

    What is then left goes to the first that were passed over. This suits default costs, under which
    half a rescue is worth little, and where a claim is seldom paid in full.
    """
    order = outputs.priority.argsort(1, descending=True)
    room = _room(totals, totals.paid * (1.3 + 0.2 * outputs.trust)).gather(1, order)
    prices, left = room.T.numpy(), totals.budget[:, 0].numpy()
    given = np.empty_like(prices)
    for place, price in enumerate(prices):
        given[place] = price * (price <= left)
        left -= given[place]
    open_ = prices - given
    given += (left - (open_.cumsum(0) - open_)).clip(0, open_)
    return torch.empty_like(room).scatter_(1, order, torch.from_numpy(given.T))


def as_ranks(outputs: Outputs) -> Tensor:
    """A priority action in the order of the priorities, without the nodes of too low a trust."""
    ranks = outputs.priority.argsort(1).argsort(1) + 1
    return torch.where(outputs.trust > -2, 2 * ranks / ranks.shape[1] - 1, -1.0)


def topped_up(totals: NodeTotals, allocation: Tensor) -> Tensor:
    """The allocation scaled up to the budget, for money that cannot be kept."""
    return allocation * totals.budget / allocation.sum(1, keepdim=True).clamp(min=_TINY)


def _room(totals: NodeTotals, counted: Tensor) -> Tensor:
    return (totals.lack - counted.clamp(0, 1.5) * totals.claims).relu().minimum(totals.caps)
