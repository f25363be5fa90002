"""The Eisenberg-Noe fixed point, for dense and sparse networks alike."""

from __future__ import annotations

import numpy as np

from dynclear_gym.kernels.dense_clearing import clear_dense, workspace
from dynclear_gym.kernels.sparse_clearing import clear_by_iteration
from dynclear_gym.model.arrays import Floats, Matrix, as_dense, as_sparse, is_sparse


def paid_shares(debts: Matrix, external_debts: Floats, cash: Floats) -> Floats:
    """The share of its debts that each node pays in the greatest clearing vector.

    Accurate to a relative 1e-9. A node that owes nothing has share 1. The amounts must be finite
    and not negative, which is not checked here.

    Args:
        debts: (n, n), dense or sparse; [i, j] is what i owes j.
        external_debts: (n,), owed to the outside.
        cash: (n,), assets plus allocation.
    """
    external, cash = np.array(external_debts, np.float64), np.array(cash, np.float64)
    n = len(external)
    if debts.shape != (n, n) or cash.shape != (n,):
        raise ValueError(
            f"{n} external debts need debts of shape {(n, n)} and cash of shape {(n,)}, "
            f"got {debts.shape} and {cash.shape}"
        )
    if not is_sparse(debts):
        paid = np.empty(n)
        clear_dense(as_dense(debts).flatten(), external, cash, workspace(n), paid)
        return paid

    debts = as_sparse(debts)
    iterated = clear_by_iteration(debts, external, external + debts @ np.ones(n), cash)
    if iterated is not None:
        return iterated

    from dynclear_gym.kernels.component_clearing import clear_by_components

    return clear_by_components(debts, external, cash)
