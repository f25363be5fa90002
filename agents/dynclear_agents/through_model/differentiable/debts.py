"""A batch of debt matrices, held densely or as a list of edges, behind one interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import bicgstab, spsolve
from torch import Tensor

from dynclear_gym.compiled import Floats, Mask, Singles, adjoint_batch, clear_batch
from dynclear_gym.model import paid_shares


class Debts(ABC):
    """What node i owes node j, in each network of a batch. Per-node tensors are (batch, n).

    Attributes:
        amounts: the one tensor that gradients flow to.
    """

    amounts: Tensor

    @abstractmethod
    def received(self, paid: Tensor) -> Tensor:
        """What each node receives if each pays the share `paid` of its debts."""

    @abstractmethod
    def weighted(self, values: Tensor) -> Tensor:
        """Each node's debts, summed with its creditors' `values` as weights."""

    @abstractmethod
    def messages(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """`received` and `weighted` for (batch, n, width), with no gradient to the amounts."""

    @abstractmethod
    def at_ends(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The debtor's and the creditor's value for each of `amounts`."""

    @abstractmethod
    def carried(self, unpaid: Tensor, new: Self) -> Debts:
        """The share `unpaid` of each node's debts, plus the `new` ones."""

    @abstractmethod
    def clear(self, external: Floats, cash: Floats) -> Floats:
        """The share of its debts that each node pays."""

    @abstractmethod
    def adjoint(self, external: Floats, defaults: Mask, values: Floats) -> Floats:
        """The solution of (diag(owed) - debts) u = values among the defaulters; 0 elsewhere."""


def stack_debts(matrices: Sequence[Any], sparsely: bool, dtype: torch.dtype) -> Debts:
    """One batch from NumPy or SciPy matrices."""
    if not sparsely:
        arrays = [one.toarray() if sparse.issparse(one) else one for one in matrices]
        return DenseDebts(torch.from_numpy(np.array(arrays, float, order="C")).to(dtype))
    n, parts = matrices[0].shape[0], list(map(sparse.coo_array, matrices))
    links = np.hstack([np.array(part.coords, np.int64) + at * n for at, part in enumerate(parts)])
    amounts = np.concatenate([part.data for part in parts])
    kept = amounts != 0
    return SparseDebts(torch.from_numpy(amounts[kept]).to(dtype), torch.from_numpy(links[:, kept]))


class DenseDebts(Debts):
    """`amounts` is (batch, n, n)."""

    def __init__(self, amounts: Tensor) -> None:
        self.amounts = amounts

    @cached_property
    def _array(self) -> Floats | Singles:
        return self.amounts.detach().contiguous().numpy()

    def received(self, paid: Tensor) -> Tensor:
        return (paid[..., None] * self.amounts).sum(1)

    def weighted(self, values: Tensor) -> Tensor:
        return (self.amounts * values[:, None]).sum(2)

    def messages(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        amounts = self.amounts.detach()
        return torch.bmm(amounts.mT, hidden), torch.bmm(amounts, hidden)

    def at_ends(self, values: Tensor) -> tuple[Tensor, Tensor]:
        return values[:, :, None], values[:, None, :]

    def carried(self, unpaid: Tensor, new: Self) -> DenseDebts:
        return DenseDebts(torch.addcmul(new.amounts, self.amounts, unpaid[..., None]))

    def clear(self, external: Floats, cash: Floats) -> Floats:
        return clear_batch(self._array, external, cash)

    def adjoint(self, external: Floats, defaults: Mask, values: Floats) -> Floats:
        return adjoint_batch(self._array, external, defaults, values)


class SparseDebts(Debts):
    """`amounts` is (edges,), and `links` (2, edges) holds debtors and creditors.

    Nodes are numbered through the whole batch, and a pair may appear more than once.
    """

    def __init__(self, amounts: Tensor, links: Tensor) -> None:
        self.amounts, self.links = amounts, links
        self._built: sparse.csr_array | None = None

    def _matrix(self, size: int) -> sparse.csr_array:
        if self._built is None:
            entries = self.amounts.detach().double().numpy(), tuple(self.links.numpy())
            self._built = sparse.csr_array(entries, shape=(size, size))
        return self._built

    def received(self, paid: Tensor) -> Tensor:
        return _Product.apply(self, True, self.amounts, paid)

    def weighted(self, values: Tensor) -> Tensor:
        return _Product.apply(self, False, self.amounts, values)

    def messages(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        return _Product.apply(self, True, None, hidden), _Product.apply(self, False, None, hidden)

    def product(self, transposed: bool, values: Tensor) -> Tensor:
        """The matrix, or its transpose, times per-node `values`, with no gradient."""
        flat = values.detach().flatten(0, 1).numpy()
        matrix = self._matrix(len(flat))
        result = (matrix.T if transposed else matrix) @ flat
        return torch.from_numpy(result).to(values.dtype).view(values.shape)

    def at_ends(self, values: Tensor) -> tuple[Tensor, Tensor]:
        flat = values.flatten()
        return flat.index_select(0, self.links[0]), flat.index_select(0, self.links[1])

    def carried(self, unpaid: Tensor, new: Self) -> SparseDebts:
        kept = self.amounts * unpaid.flatten().index_select(0, self.links[0])
        return SparseDebts(torch.cat([kept, new.amounts]), torch.cat([self.links, new.links], 1))

    def clear(self, external: Floats, cash: Floats) -> Floats:
        paid = paid_shares(self._matrix(cash.size), external.ravel(), cash.ravel())
        return paid.reshape(cash.shape)

    def adjoint(self, external: Floats, defaults: Mask, values: Floats) -> Floats:
        matrix, among = self._matrix(values.size), defaults.ravel()
        owed = external.ravel() + matrix @ np.ones(values.size)
        inverse = np.divide(1, owed, out=np.zeros_like(owed), where=among)
        shares = sparse.diags_array(inverse) @ matrix
        system, target = sparse.eye_array(values.size) - shares, inverse * values.ravel()
        solution, failed = bicgstab(system, target, rtol=1e-10, maxiter=200)
        if failed:  # long chains and almost closed cycles
            solution = spsolve(system.tocsc(), target)
        return solution.reshape(values.shape)


class _Product(torch.autograd.Function):
    """A product with sparse debts. SciPy's is several times as fast as torch's."""

    @staticmethod
    def forward(
        ctx: Any, debts: SparseDebts, transposed: bool, amounts: Tensor | None, values: Tensor
    ) -> Tensor:
        ctx.debts, ctx.transposed = debts, transposed
        ctx.save_for_backward(values)
        return debts.product(transposed, values)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        debts, to_amounts = ctx.debts, None
        if ctx.needs_input_grad[2]:
            (values,) = ctx.saved_tensors
            first, second = (values, gradient) if ctx.transposed else (gradient, values)
            to_amounts = debts.at_ends(first)[0] * debts.at_ends(second)[1]
        return None, None, to_amounts, debts.product(not ctx.transposed, gradient)
