"""From priorities to an allocation that keeps the budget."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from dynclear_gym.compiled import Floats, kernel


def as_floats(tensor: Tensor) -> Floats:
    """A tensor's values as the kernels read them."""
    return np.ascontiguousarray(tensor.detach().numpy(), np.float64)


@kernel(reorder=True)
def fill_each(odds: Floats, room: Floats, budget: Floats) -> None:
    """Turn each row of `odds` into the shares t * odds / (1 + t * odds) of `room` that add up to
    the budget, or into ones if the budget covers all.

    The total is concave in t, so Newton's method rises to the root from 0.
    """
    for copy in range(len(odds)):
        row, space, t = odds[copy], room[copy], 0.0
        if np.sum(space) <= budget[copy]:
            for i in range(len(row)):
                row[i] = 1.0
            continue
        for _ in range(1000):
            spent = slope = 0.0
            for i in range(len(row)):
                empty = 1 / (1 + t * row[i])
                spent += space[i] * t * row[i] * empty
                slope += space[i] * row[i] * empty * empty
            if spent >= budget[copy] * (1 - 1e-12):
                break
            t += (budget[copy] - spent) / slope
        for i in range(len(row)):
            row[i] = t * row[i] / (1 + t * row[i])


def _at_the_margin(scores: Floats, room: Floats, budget: Floats) -> Floats:
    """The priority of the node at which the budget runs out if nodes are filled in order.

    The price lies near it, so only priorities far from it can be clipped without effect.
    """
    rows, order = np.arange(len(scores))[:, None], np.argsort(-scores, axis=1)
    full = (room[rows, order].cumsum(axis=1)[:, :-1] < budget).sum(axis=1, keepdims=True)
    return scores[rows, order[rows, full]]


class _Fill(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, priorities: Tensor, room: Tensor, budget: Tensor) -> Tensor:
        scores, space, money = as_floats(priorities), as_floats(room), as_floats(budget)
        odds = np.exp(np.clip(scores - _at_the_margin(scores, space, money), -40, 40))
        fill_each(odds, space, money.ravel())
        filled = torch.from_numpy(odds).to(room.dtype)
        ctx.save_for_backward(filled, room)
        return filled * room

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        filled, room = ctx.saved_tensors
        slopes = room * filled * (1 - filled)
        price = (gradient * slopes).sum(1, keepdim=True) / (slopes.sum(1, keepdim=True) + 1e-30)
        return slopes * (gradient - price), filled * (gradient - price), price


def fill(priorities: Tensor, room: Tensor, budget: Tensor) -> Tensor:
    """Give each node room * sigmoid(priority - price), at the price that spends the budget.

    This is a knapsack made smooth: equal priorities share the budget in proportion to the room,
    and widely spread ones fill the nodes in order. Shapes: (batch, n), (batch, n) and (batch, 1).
    """
    return _Fill.apply(priorities, room, budget)


def fill_or_save(priorities: Tensor, saving: Tensor, room: Tensor, budget: Tensor) -> Tensor:
    """`fill`, where keeping the money competes too, at the (batch, 1) priority `saving`."""
    return fill(torch.cat([priorities, saving], 1), torch.cat([room, budget], 1), budget)[:, :-1]
