"""The graph network that the agents share: from a state to an allocation, or to priorities."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from dynclear_agents.knapsack import as_floats, fill, fill_or_save
from dynclear_agents.through_model.differentiable import Batch

_TINY = 1e-9
_STATE_FEATURES, _TRIAL_FEATURES = 12, 10


class Advice(NamedTuple):
    """What the network makes of a batch of states.

    Attributes:
        allocation: (batch, n), money.
        priorities: (batch, n), from which the knapsack made that allocation.
        hidden: (batch, n, width), the nodes' last hidden values.
    """

    allocation: Tensor
    priorities: Tensor
    hidden: Tensor

    @property
    def scores(self) -> Tensor:
        """The priorities as a priority action that passes over no node."""
        return self.priorities / (self.priorities.abs() + 4)


class GraphNetwork(nn.Module):
    """Weights shared between nodes, so it is indifferent to their order and their number.

    It starts from the shortfall heuristic and revises that in stages. A stage clears the network
    under the allocation so far, passes messages along the debts in both directions, and gives each
    node a priority. A smooth knapsack then shares the budget among what the nodes lack.
    """

    def __init__(
        self, n_signals: int = 0, width: int = 32, stages: int = 3, saves: bool = False
    ) -> None:
        super().__init__()
        self.n_signals, self.width = n_signals, width
        self.embed = nn.Linear(_STATE_FEATURES + n_signals, width)
        self.stages = nn.ModuleList(_Stage(width) for _ in range(stages))
        self.saving = nn.Linear(width, 1) if saves else None

    def forward(self, state: Batch) -> Advice:
        share = state.budget / state.owed.shape[1] + _TINY
        scale = state.owed.detach().mean(1, keepdim=True) + share
        caps = state.caps.minimum(state.budget)
        hidden = self.embed(_state_features(state, share, scale))
        priorities = torch.zeros_like(caps)
        allocation = fill(priorities, state.shortfall.minimum(caps), state.budget)
        norms = [(1 / (x.detach() + _TINY))[..., None] for x in (state.claims + share, state.owed)]
        for stage in self.stages:
            paid = state.paid_shares(allocation)
            lacking = state.owed - state.assets - state.debts.received(paid)
            room = lacking.relu().minimum(caps)
            trial = _trial_features(state, allocation, paid, lacking, share, scale)
            hidden, change = stage(state, hidden, trial, norms)
            priorities = priorities + change
            allocation = fill(priorities, room, state.budget)
        if self.saving is not None:
            saving = 4 * self.saving(hidden.mean(1))
            allocation = fill_or_save(priorities, saving, room, state.budget)
        return Advice(allocation, priorities, hidden)


class _Stage(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.trial = nn.Linear(_TRIAL_FEATURES, width, bias=False)
        self.mix = nn.Linear(3 * width, width, bias=False)
        self.overall = nn.Linear(width, width)
        self.update = nn.Linear(width, width, bias=False)
        self.priority = nn.Linear(width, 1, bias=False)
        nn.init.zeros_(self.priority.weight)

    def forward(
        self, state: Batch, hidden: Tensor, trial: Tensor, norms: list[Tensor]
    ) -> tuple[Tensor, Tensor]:
        hidden = nn.functional.silu(hidden + self.trial(trial))
        of_debtors, of_creditors = state.debts.messages(hidden)
        mixed = self.mix(torch.cat([hidden, of_debtors * norms[0], of_creditors * norms[1]], 2))
        mixed = mixed + self.overall(hidden.mean(1, keepdim=True))
        hidden = hidden + self.update(nn.functional.silu(mixed))
        return hidden, 4 * (hidden * self.priority.weight).sum(2)


@torch.no_grad()
def _state_features(state: Batch, share: Tensor, scale: Tensor) -> Tensor:
    owed, claims, shortfall = state.owed + _TINY, state.claims, state.shortfall
    amounts = torch.stack([owed, claims, state.assets, shortfall, shortfall, state.assets, claims])
    units = torch.stack(torch.broadcast_tensors(scale, scale, scale, scale, share, owed, owed))
    others = torch.broadcast_tensors(
        (state.caps.minimum(state.budget) / owed).clamp(max=1),
        state.external_debts / owed,
        share / scale,
        state.time_left,
        torch.exp(-5 * state.time_left),
    )
    columns = torch.cat([amounts / (amounts + units), torch.stack(others)]).permute(1, 2, 0)
    return 4 * torch.cat([columns, state.signals], 2) - 2


@torch.no_grad()
def _trial_features(
    state: Batch, allocation: Tensor, paid: Tensor, lacking: Tensor, share: Tensor, scale: Tensor
) -> Tensor:
    """How the network clears under a trial allocation, and what one more coin would bring."""
    defaults = (paid < 1).numpy()
    solution = state.debts.adjoint(as_floats(state.external_debts), defaults, as_floats(state.owed))
    passed_on = state.debts.weighted(torch.from_numpy(solution).to(paid.dtype))
    multiplier = torch.log1p(passed_on / (state.owed + _TINY))
    relative = multiplier - multiplier.mean(1, keepdim=True)
    gap, room = lacking - allocation, lacking.relu() + _TINY
    columns = [
        4 * paid - 2,
        2 * gap / (gap.abs() + share),
        2 * gap / (gap.abs() + scale),
        2 * lacking / (lacking.abs() + share),
        4 * allocation / (allocation + share) - 1,
        2 * (allocation / room).clamp(max=1.5) - 1,
        2 * (state.shortfall / room).clamp(max=1) - 1,
        multiplier.clamp(max=3) - 1,
        3 * relative,
        relative / (relative.square().mean(1, keepdim=True).sqrt() + 1e-3),
    ]
    return torch.stack(columns, 2)
