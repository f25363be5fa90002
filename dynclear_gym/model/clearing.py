"""The Eisenberg-Noe fixed point, with or without default costs, for dense and sparse networks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.dense_clearing import Network, clear, workspace
from dynclear_gym.kernels.sparse_costs import clear_sparse
from dynclear_gym.model import checks
from dynclear_gym.model.account import Cleared
from dynclear_gym.model.arrays import Floats, Matrix, as_dense, as_sparse, is_sparse

FULL_RECOVERY = (1.0, 1.0)
"""The rates with which a default destroys nothing."""


def recovery_rates(recovery: ArrayLike) -> tuple[float, float]:
    """The rates on assets and on claims, from one rate for both or a pair."""
    if recovery is FULL_RECOVERY:
        return FULL_RECOVERY
    rates = checks.numbers("recovery", recovery)
    if rates.shape not in ((), (2,)) or isinstance(recovery, bool):
        raise ValueError(
            f"recovery must be one rate, or two: (on assets, on claims); got {recovery!r:.60}"
        )
    on_assets, on_claims = checks.amounts("recovery", rates + np.zeros(2), (2,), ("rate",), 1)
    return FULL_RECOVERY if rates.min() == 1 else (float(on_assets), float(on_claims))


@dataclass(frozen=True)
class ProRata:
    """The paper's rule of clearing: all of a node's creditors get the same share of their claims.

    Another rule is a subclass, which `Rules.built_in` chooses.
    """

    recovery: tuple[float, float]

    @property
    def jumps(self) -> bool:
        """Whether payments can fall by much when a node has a trifle less."""
        return self.recovery != FULL_RECOVERY

    def __call__(self, debts: Matrix, external: Floats, cash: Floats, when: str = "") -> Cleared:
        """How the network clears with this cash. `when` is for a rule that can fail."""
        paid, (on_assets, on_claims) = self.paid_shares(debts, external, cash), self.recovery
        to_nodes, to_outside = self.split(paid, external, debts)
        if self.recovery == FULL_RECOVERY:
            return Cleared(to_nodes, to_outside, np.zeros(len(cash)))
        lost = (1 - on_assets) * cash + (1 - on_claims) * (to_nodes @ debts)
        return Cleared(to_nodes, to_outside, lost * (paid < 1))

    def paid_shares(self, debts: Matrix, external: Floats, cash: Floats) -> Floats:
        """The share of all its debts that each node pays in the greatest clearing vector."""
        external, cash = external.copy(), cash.copy()  # kernels are compiled for writable arrays
        if is_sparse(debts):
            return clear_sparse(as_sparse(debts), external, cash, self.recovery)
        debts, paid = as_dense(debts), np.empty(len(cash))
        network = Network(
            debts.flatten(), external, external + debts.sum(axis=1), cash, *self.recovery
        )
        clear(network, cash, workspace(len(cash)), paid)
        return paid

    def split(self, paid: Floats, external: Floats, debts: Matrix) -> tuple[Floats, Floats]:
        """The shares of their claims that other nodes and the outside get, given the `paid` one."""
        return paid, paid


def paid_shares(
    debts: Matrix, external_debts: ArrayLike, cash: ArrayLike, recovery: ArrayLike = FULL_RECOVERY
) -> Floats:
    """The share of its debts that each node pays in the greatest clearing vector.

    Accurate to a relative 1e-9. A node that owes nothing has share 1. The amounts must be finite
    and not negative, which is not checked here.

    Args:
        debts: (n, n), dense or sparse; [i, j] is what i owes j.
        external_debts: (n,), owed to the outside.
        cash: (n,), assets plus allocation.
        recovery: the share of its cash and of its receipts that a defaulter pays out.
    """
    external, own = np.array(external_debts, np.float64), np.array(cash, np.float64)
    n, rates = len(external), recovery_rates(recovery)
    if debts.shape != (n, n) or own.shape != (n,):
        raise ValueError(
            f"{n} external debts need debts of shape {(n, n)} and cash of shape {(n,)}, "
            f"got {debts.shape} and {own.shape}"
        )
    return ProRata(rates).paid_shares(debts, external, own)
