"""A round's payments in whole units."""

from __future__ import annotations

from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from dynclear_baselines.policy import BETWEEN_ROUNDS
from dynclear_gym.model import State, checks
from dynclear_gym.model.arrays import Floats, Matrix, edges, is_sparse

SUPPORTS = BETWEEN_ROUNDS
_PATIENCE = 500


def whole_payments(state: State, allocation: ArrayLike, unit: float = 1.0) -> tuple[Matrix, Floats]:
    """What each node pays each other node, (n, n), and the outside, (n,), in multiples of `unit`.

    As in the paper, each creditor gets its share of the clearing payment, rounded down. A node then
    receives less than clearing assumed, so payments are lowered until none exceeds what its payer
    holds. The matrix is sparse if the state's is.
    """
    from scipy import sparse

    state.rules.require(SUPPORTS, "whole_payments")
    unit, n = checks.amount("unit", unit, positive=True), state.n_nodes
    debtors, creditors, debts = edges(state.debts)
    debtors = np.concatenate([debtors, np.arange(n)])
    creditors = np.concatenate([creditors, np.full(n, n)])  # n is the outside
    debts = np.concatenate([debts, state.external_debts]) / unit
    owed = np.maximum(state.owed / unit, 1e-300)
    cash, paying = (
        (state.assets + state.checked(allocation)) / unit,
        state.payments(allocation) / unit,
    )
    for attempt in count():
        amounts = debts * np.minimum(paying / owed, 1)[debtors]
        amounts = np.floor(amounts + np.minimum(1e-9 * amounts, 1e-6))  # 0.999999999 is 1
        held = cash + np.bincount(creditors, amounts, n + 1)[:n]
        short = np.bincount(debtors, amounts, n) > held + 1e-9
        if not short.any():
            break
        # On a nearly closed cycle the loss can go round a unit at a time: hurry it in the end.
        haste = 1.1 ** (attempt - _PATIENCE) if attempt > _PATIENCE else 0
        paying[short] = np.maximum(np.minimum(paying, held)[short] - haste, 0)
    matrix = sparse.csc_array((amounts[:-n] * unit, (debtors[:-n], creditors[:-n])), shape=(n, n))
    matrix.eliminate_zeros()
    return matrix if is_sparse(state.debts) else matrix.toarray(), amounts[-n:] * unit
