"""The rule under which a node pays the outside before it pays other nodes.

The unknowns are the shares of their debts to other nodes that the nodes pay. A node's own part in
them, its cash less its outside debt, may be negative. Then the payments around a ring can sink by
the same small amount in every pass, so plain iteration will not do. Instead the defaulters are
found from above, and those among them who pay other nodes anything are found from below.
`kernels/seniority.py` does that for dense networks, and this module for sparse ones.
"""

from dataclasses import dataclass

import numpy as np

from dynclear_gym.kernels.dense_clearing import LEAST_RECOVERY, SOLVENCY_SLACK, SOLVENT, Network
from dynclear_gym.kernels.seniority import ROUNDING, SOLVED, SUMMED, senior_shares, senior_storage
from dynclear_gym.kernels.sparse_clearing import clear_by_iteration
from dynclear_gym.kernels.types import Floats, Mask
from dynclear_gym.model.arrays import Matrix, as_dense, is_sparse
from dynclear_gym.model.clearing import FULL_RECOVERY, ProRata

_PASSES = 4  # in search of defaulters, before a large network is left to iteration


@dataclass(frozen=True)
class OutsideFirst(ProRata):
    """A node pays its debt to the outside first, and other nodes share the rest pro rata."""

    @property
    def jumps(self) -> bool:
        return True  # a ring of debts pays all or nothing

    def split(self, paid: Floats, external: Floats, debts: Matrix) -> tuple[Floats, Floats]:
        owed = external + debts.sum(axis=1)
        rest = paid * owed - external
        to_nodes = _share(rest * (rest > ROUNDING * external), owed - external)
        return np.where(paid == 1, 1.0, to_nodes), _share(paid * owed, external)

    def paid_shares(self, debts: Matrix, external: Floats, cash: Floats) -> Floats:
        (on_assets, on_claims), ones = self.recovery, np.ones(len(cash))
        inside = debts @ ones
        owed, recovered = inside + external, on_assets * cash - external
        if not is_sparse(debts):
            cash, paid, rates = cash.copy(), np.empty(len(cash)), map(float, self.recovery)
            network = Network(as_dense(debts).flatten(), external.copy(), owed, cash, *rates)
            senior_shares(network, cash, senior_storage(len(cash)), paid)
            return paid
        costly = min(self.recovery) < 1
        slack = owed * (SOLVENCY_SLACK if costly else ROUNDING)
        # A defaulter pays like a node that loses nothing, but owes more (see `dense_clearing`).
        scale = 1 / max(on_claims, LEAST_RECOVERY)

        def defaults(receipts: Floats, accuracy: float) -> Mask:
            return (external - cash) + (inside - receipts) > np.maximum(slack, accuracy * receipts)

        receipts, accuracy, iterates = ones @ debts, SUMMED, True
        new = defaulted = defaults(receipts, accuracy)
        while new.any():
            for _ in range(_PASSES if iterates else len(cash)):
                # These shares lie above the greatest clearing vector, so whoever is short defaults.
                shares = np.where(defaulted, _share(recovered + on_claims * receipts, inside), 1)
                receipts = shares @ debts
                new = defaults(receipts, accuracy) & ~defaulted
                defaulted = defaulted | new
                if not new.any():
                    break
            due = np.where(defaulted, inside * scale, inside)
            own = np.where(defaulted, recovered * scale, cash - external + slack)
            if not iterates:
                shares = _from_below(debts, due, own, defaulted, inside * (scale - 1))
            elif (iterated := _iterated(debts, due, own, shares)) is not None:
                shares = iterated
            else:  # go on with the exact method
                new, iterates = defaulted, False
                continue
            receipts, accuracy = shares @ debts, SOLVED
            new = defaults(receipts, accuracy) & ~defaulted
            defaulted = defaulted | new
            # Iteration has let the new ones default too, but with their slack as cash.
            if iterates and not costly and (abs(own + receipts) > 1e10 * slack)[new].all():
                break
        paid = _share(on_assets * cash + on_claims * receipts, owed)
        return np.where(defaulted & (paid < SOLVENT), paid, 1)


def _share(part: Floats, whole: Floats) -> Floats:
    """part / whole within [0, 1]; 1 where the whole is nothing."""
    return np.divide(
        np.minimum(np.maximum(part, 0), whole), whole, out=np.ones(len(part)), where=whole > 0
    )


def _iterated(debts: Matrix, due: Floats, own: Floats, start: Floats) -> Floats | None:
    """The shares that solve `shares = _share(own + shares @ debts, due)`, if iteration proves them.

    The proof fails to show that there is no greater solution if a
    node has exactly nothing to pass on.
    """
    shares = clear_by_iteration(debts, due + 1, due, own, start)
    if shares is None:
        return None
    undecided = (shares == 0) & (due > 0) & (own + shares @ debts >= SOLVED * own)
    return None if undecided.any() else shares


def _from_below(debts: Matrix, due: Floats, own: Floats, defaulted: Mask, lost: Floats) -> Floats:
    """The same shares, exactly. Money that is left once the outside is paid clears pro rata."""
    shares = 1.0 * ~defaulted
    left, paying = (own + shares @ debts) * defaulted, np.zeros(len(own), bool)
    able, inverse = defaulted & (due > 0), 1 / np.maximum(due, 1e-300)
    while (able & ~paying & (left > 0)).any():
        while (new := able & ~paying & (left > 0)).any():  # a pass is cheaper than a clearing
            paying |= new
            added = left * paying * inverse
            shares, left = shares + added, left * ~paying + added @ debts
        among, leaving = debts[paying][:, paying], (debts @ ~paying + lost)[paying]
        added = np.zeros(len(own))
        added[paying] = ProRata(FULL_RECOVERY).paid_shares(among, leaving, left[paying])
        shares, left = shares + added, (left + added @ debts) * ~paying
    return np.minimum(shares, 1)
