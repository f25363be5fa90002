"""Between money and actions, for batches in torch."""

from __future__ import annotations

from torch import Tensor

from dynclear_agents.differentiable import Batch


def cap_shares(state: Batch, allocation: Tensor) -> Tensor:
    """An allocation as shares of the caps."""
    return allocation / state.caps.clamp(min=1e-30)


def in_units(state: Batch, allocation: Tensor, budget_units: float | Tensor) -> Tensor:
    """An allocation in discrete units, not yet rounded."""
    return allocation / state.budget.clamp(min=1e-30) * budget_units


def whole_units(units: Tensor) -> Tensor:
    """Round by largest remainders, as the environment does. Gradients pass straight through."""
    exact = units.detach()
    whole = exact.floor()
    ranks = (whole - exact).argsort(dim=1).argsort(dim=1)
    left = (exact - whole).sum(1, keepdim=True).round()
    return whole + (ranks < left) + (units - exact)
