"""The rule under which a node pays the outside before it pays other nodes.

The unknowns are the shares of their debts to other nodes that the nodes pay. A node's own part in
them, its cash less its outside debt, may be negative. Then the payments around a ring can sink by
the same small amount in every pass, so plain iteration will not do. The method is that of Elsinger,
"Financial Networks, Cross Holdings, and Limited Liability", 2009: the defaulters are found from
above, and those among them who pay other nodes anything are found from below.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynclear_gym.kernels.dense_clearing import LEAST_RECOVERY, SOLVENCY_SLACK
from dynclear_gym.kernels.sparse_clearing import clear_by_iteration
from dynclear_gym.kernels.types import Mask
from dynclear_gym.model.arrays import Floats, Matrix, is_sparse
from dynclear_gym.model.clearing import ProRata, paid_shares

_ROUNDING = 4e-15  # of a sum of a few amounts
_SUMMED, _SOLVED = 1e-13, 1e-10  # the accuracy of receipts, before and after a linear solve


@dataclass(frozen=True)
class OutsideFirst(ProRata):
    """A node pays its debt to the outside first, and other nodes share the rest pro rata."""

    @property
    def jumps(self) -> bool:
        return True  # a ring of debts pays all or nothing

    def split(self, paid: Floats, external: Floats, owed: Floats) -> tuple[Floats, Floats]:
        rest = paid * owed - external
        to_nodes = _share(rest * (rest > _ROUNDING * external), owed - external)
        return np.where(paid == 1, 1.0, to_nodes), _share(paid * owed, external)

    def paid_shares(self, debts: Matrix, external: Floats, cash: Floats) -> Floats:
        (on_assets, on_claims), ones = self.recovery, np.ones(len(cash))
        inside = debts @ ones
        owed, recovered = inside + external, on_assets * cash - external
        slack = owed * (SOLVENCY_SLACK if min(self.recovery) < 1 else _ROUNDING)
        # A defaulter pays like a node that loses nothing, but owes more (see `dense_clearing`).
        scale = 1 / max(on_claims, LEAST_RECOVERY)
        defaulted, receipts = np.zeros(len(cash), bool), ones @ debts
        accuracy, solved = _SUMMED, True
        while True:
            lacking = (external - cash) + (inside - receipts)
            found = (lacking > np.maximum(slack, accuracy * receipts)) & ~defaulted
            defaulted |= found
            if found.any():  # these shares lie above the greatest clearing vector
                shares = np.where(defaulted, _share(recovered + on_claims * receipts, inside), 1)
                solved = False
            elif solved:
                return np.where(defaulted, _share(on_assets * cash + on_claims * receipts, owed), 1)
            else:
                own = np.where(defaulted, recovered * scale, 2 * inside)
                due = np.where(defaulted, inside * scale, inside)
                shares = _iterated(debts, due, own, shares)
                if shares is None:
                    shares = _from_below(debts, due, own, defaulted, inside * (scale - 1))
                accuracy, solved = _SOLVED, True
            receipts = shares @ debts


def _share(part: Floats, whole: Floats) -> Floats:
    """part / whole within [0, 1]; 1 where the whole is nothing."""
    return np.divide(np.clip(part, 0, whole), whole, out=np.ones(len(part)), where=whole > 0)


def _iterated(debts: Matrix, due: Floats, own: Floats, start: Floats) -> Floats | None:
    """The shares that solve `shares = _share(own + shares @ debts, due)`, if iteration proves them.

    It is for large networks only. The proof fails to show that there is no greater solution if a
    node has exactly nothing to pass on.
    """
    shares = clear_by_iteration(debts, due + 1, due, own, start) if is_sparse(debts) else None
    if shares is None:
        return None
    undecided = (shares == 0) & (due > 0) & (own + shares @ debts >= _SOLVED * own)
    return None if undecided.any() else shares


def _from_below(debts: Matrix, due: Floats, own: Floats, defaulted: Mask, lost: Floats) -> Floats:
    """The same shares, exactly. Money that is left once the outside is paid clears pro rata."""
    shares = 1.0 * ~defaulted
    left, paying = (own + shares @ debts) * defaulted, np.zeros(len(own), bool)
    able, inverse = defaulted & (due > 0), 1 / np.maximum(due, 1e-300)
    while (new := able & ~paying & (left > 0)).any():
        while new.any():  # to pass the money on once is cheaper than to clear
            paying |= new
            added = left * paying * inverse
            shares, left = shares + added, left * ~paying + added @ debts
            new = able & ~paying & (left > 0)
        among, leaving = debts[paying][:, paying], (debts @ ~paying + lost)[paying]
        added = np.zeros(len(own))
        added[paying] = paid_shares(among, leaving, left[paying])
        shares, left = shares + added, (left + added @ debts) * ~paying
    return np.minimum(shares, 1)
