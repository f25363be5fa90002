"""Clearing a dense network whose nodes pay the outside first, as `model.seniority` explains."""

from typing import Any

import numpy as np

from dynclear_gym.kernels.dense_clearing import (
    LEAST_RECOVERY,
    SOLVENCY_SLACK,
    SOLVENT,
    Network,
    has_costs,
    pass_on_from_below,
    workspace,
)
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH
from dynclear_gym.kernels.stages import Stored, fetch
from dynclear_gym.kernels.sums import sum_receipts, sum_row
from dynclear_gym.kernels.types import Floats

ROUNDING = 4e-15  # of a sum of a few amounts
SUMMED, SOLVED = 1e-13, 5e-10  # the accuracy of receipts, before and after a linear solve
_NEVER = -1e250  # is left to a node that is not to pass anything on


def senior_storage(n_nodes: int) -> tuple[Floats, Floats]:
    """Scratch storage for `senior_shares`."""
    return np.zeros((5, n_nodes + WIDTH)), workspace(n_nodes)


@kernel(inline=True)
def _share(part: float, whole: float) -> float:
    return min(max(part, 0.0), whole) / whole if whole > 0 else 1.0


@kernel()
def senior_shares(network: Network, cash: Floats, own: tuple[Floats, Floats], paid: Floats) -> None:
    """Set `paid` to the share of all its debts that each node pays."""
    (debts, external, owed, _, on_assets, on_claims), (rows, work) = network, own
    n, costly, scale = len(cash), has_costs(network), 1 / max(on_claims, LEAST_RECOVERY)
    defaulted, inside, receipts, lost, shares = rows[0], rows[1], rows[2], rows[3][:n], rows[4][:n]
    for i in range(n):
        defaulted[i], inside[i], shares[i] = 0.0, sum_row(debts, i * n, n), 1.0
        lost[i] = inside[i] * (scale - 1)
    # Passes are cheap beside a solve. Without default costs they sink slowly, so more of them pay.
    slack, patience = (SOLVENCY_SLACK, 0) if costly else (ROUNDING, n // 12)
    accuracy, quiet = SUMMED, -1
    while True:
        sum_receipts(debts, shares, receipts)
        new = 0
        for i in range(n):  # the shares lie above the greatest vector, so whoever is short defaults
            lacks = (external[i] - cash[i]) + (inside[i] - receipts[i])
            is_short = 1.0 * (lacks > max(slack * owed[i], accuracy * receipts[i]))
            new += is_short > defaulted[i]
            defaulted[i] = max(defaulted[i], is_short)
        if quiet < 0 and not new:
            break
        quiet = 0 if new else quiet + 1
        if quiet <= patience:
            for i in range(n):
                rest = on_assets * cash[i] - external[i] + on_claims * receipts[i]
                shares[i] = _share(rest, inside[i]) if defaulted[i] else 1.0
            continue
        for i in range(n):
            shares[i] = 1 - defaulted[i]
        sum_receipts(debts, shares, receipts)
        for i in range(n):
            left = receipts[i] + (on_assets * cash[i] - external[i]) * scale
            receipts[i] = left if defaulted[i] and inside[i] > 0 else _NEVER
        pass_on_from_below(debts, lost, receipts, work, paid)
        for i in range(n):
            shares[i] += paid[i]
        accuracy, quiet, patience = SOLVED, -1, 0
    for i in range(n):
        share = _share(on_assets * cash[i] + on_claims * receipts[i], owed[i])
        paid[i] = share if defaulted[i] and share < SOLVENT else 1.0


@kernel()
def clear_outside_first(
    stored: Stored[tuple[Any, Floats]], network: Network, cash: Floats, paid: Floats
) -> None:
    """A `Clearing.rule`. It has the array for the shares that the outside gets."""
    own, paid_outside = fetch(stored)
    senior_shares(network, cash, own, paid)
    for i in range(len(cash)):
        owed, external = network.owed[i], network.external[i]
        paid_outside[i], rest = _share(paid[i] * owed, external), paid[i] * owed - external
        if paid[i] < 1:
            paid[i] = _share(rest * (rest > ROUNDING * external), owed - external)
