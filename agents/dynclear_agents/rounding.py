"""Whole units of money, for batches in torch."""

from torch import Tensor


def whole_units(units: Tensor) -> Tensor:
    """Round by largest remainders, as the environment does. Gradients pass straight through."""
    exact = units.detach()
    whole = exact.floor()
    ranks = (whole - exact).argsort(dim=1).argsort(dim=1)
    left = (exact - whole).sum(1, keepdim=True).round()
    return whole + (ranks < left) + (units - exact)
