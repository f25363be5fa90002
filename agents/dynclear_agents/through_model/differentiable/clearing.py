"""Exact clearing as a torch function, with the implicit gradient.

A defaulter i pays the share x[i] for which owed[i] x[i] = cash[i] + sum_j debts[j, i] x[j], and
the others pay in full. While the defaulters stay the same that is a linear system, so the backward
pass is one solve with its transpose. No iteration is unrolled.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from dynclear_agents.knapsack import as_floats
from dynclear_agents.through_model.differentiable.debts import Debts, DenseDebts
from dynclear_gym.model import checks


class _PaidShares(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, debts: Debts, amounts: Tensor, external: Tensor, cash: Tensor) -> Tensor:
        ctx.debts, ctx.external = debts, as_floats(external)
        exact = debts.clear(ctx.external, as_floats(cash))
        paid = torch.from_numpy(exact).to(cash.dtype)
        ctx.defaults = exact < 1
        ctx.save_for_backward(paid)
        return paid

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        debts, (paid,) = ctx.debts, ctx.saved_tensors
        solution = debts.adjoint(ctx.external, ctx.defaults, as_floats(gradient))
        to_cash, to_amounts = torch.from_numpy(solution).to(paid.dtype), None
        if ctx.needs_input_grad[1]:
            of_debtor, of_creditor = debts.at_ends(to_cash)
            to_amounts = (of_creditor - of_debtor).mul_(debts.at_ends(paid)[0])
        return None, to_amounts, -paid * to_cash, to_cash


def paid_shares(debts: Debts, external_debts: Tensor, cash: Tensor) -> Tensor:
    """(batch, n), the share of its debts that each node pays. Nothing is checked."""
    return _PaidShares.apply(debts, debts.amounts, external_debts, cash)


def clear(debts: Tensor, external_debts: Tensor, cash: Tensor) -> Tensor:
    """The greatest clearing vector of each network, differentiable in all three arguments.

    Where a node can only just pay, payments have a kink, and the gradient is that of one side.

    Args:
        debts: (..., n, n); [i, j] is what i owes j.
        external_debts: (..., n), owed to the outside.
        cash: (..., n), assets plus allocation.

    Returns:
        (..., n), what each node pays: float32 if all arguments are, and float64 otherwise.
    """
    given = {"debts": debts, "external_debts": external_debts, "cash": cash}
    tensors = {name: torch.as_tensor(value) for name, value in given.items()}
    single = all(tensor.dtype == torch.float32 for tensor in tensors.values())
    shape = tuple(tensors["cash"].shape)
    if not shape or not shape[-1]:
        raise ValueError(f"cash must have shape (..., n) with n at least 1, got {shape}")
    n, flat = shape[-1], []
    for name, tensor in tensors.items():
        own = ("node", "creditor") if name == "debts" else ("node",)
        axes = ("network",) * (len(shape) - 1) + own
        values = tensor.to("cpu", torch.float32 if single else torch.float64)
        checks.amounts(name, values.detach().numpy(), shape[:-1] + (n,) * len(own), axes)
        flat.append(values.reshape(-1, *(n,) * len(own)))
    amounts, external, money = flat
    payments = (external + amounts.sum(2)) * paid_shares(DenseDebts(amounts), external, money)
    return payments.view(shape).to(tensors["cash"].device)
