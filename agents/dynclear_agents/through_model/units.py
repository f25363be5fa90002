"""Between money and actions, for batches in torch."""

from __future__ import annotations

from torch import Tensor

from dynclear_agents.through_model.differentiable import Batch


def cap_shares(state: Batch, allocation: Tensor) -> Tensor:
    """An allocation as shares of the caps."""
    return allocation / state.caps.clamp(min=1e-30)


def in_units(state: Batch, allocation: Tensor, budget_units: float | Tensor) -> Tensor:
    """An allocation in discrete units, not yet rounded."""
    return allocation / state.budget.clamp(min=1e-30) * budget_units
