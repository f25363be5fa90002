"""Clearing a dense network whose nodes pay the outside first, as `model.seniority` explains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import (
    LEAST_RECOVERY,
    SOLVENCY_SLACK,
    SOLVENT,
    Network,
    clear,
    has_costs,
    workspace,
)
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH, item, put
from dynclear_gym.kernels.stages import Stored, fetch
from dynclear_gym.kernels.sums import add_payment, sum_receipts, sum_row
from dynclear_gym.kernels.types import Floats, Integers, Mask

ROUNDING = 4e-15  # of a sum of a few amounts
SUMMED, SOLVED = 1e-13, 5e-10  # the accuracy of receipts, before and after a linear solve


class SeniorStorage(NamedTuple):
    """Scratch storage. The `payers` are the defaulters who pay other nodes anything."""

    defaulted: Mask
    inside: Floats
    shares: Floats
    receipts: Floats
    pays_nothing: Floats
    payers: Integers
    among_payers: Floats
    of_payers: Floats
    work: Floats


def senior_storage(n: int) -> SeniorStorage:
    inside, shares, receipts, pays_nothing = np.zeros((4, n + WIDTH))
    of_nodes = np.zeros(n, bool), inside, shares[:n], receipts, pays_nothing
    of_payers = np.zeros(n, np.int64), np.empty(n * n), np.zeros((3, n)), workspace(n)
    return SeniorStorage(*of_nodes, *of_payers)


@kernel(inline=True)
def _share(part: float, whole: float) -> float:
    return min(max(part, 0.0), whole) / whole if whole > 0 else 1.0


@kernel()
def senior_shares(network: Network, cash: Floats, own: SeniorStorage, paid: Floats) -> None:
    """Set `paid` to the share of all its debts that each node pays."""
    debts, external, owed, _, on_assets, on_claims = network
    defaulted, inside, shares, receipts = own[:4]
    n, slack = len(cash), SOLVENCY_SLACK if has_costs(network) else ROUNDING
    for i in range(n):
        defaulted[i], inside[i], shares[i] = False, sum_row(debts, i * n, n), 1.0
    accuracy, solved = SUMMED, True
    while True:
        sum_receipts(debts, shares, receipts)
        new = 0
        for i in range(n):  # the shares lie above the greatest vector, so whoever is short defaults
            lacks = (external[i] - cash[i]) + (inside[i] - receipts[i])
            is_short = lacks > max(slack * owed[i], accuracy * receipts[i])
            new += is_short > defaulted[i]
            defaulted[i] |= is_short
        if new:
            for i in range(n):
                rest = on_assets * cash[i] - external[i] + on_claims * receipts[i]
                shares[i] = _share(rest, inside[i]) if defaulted[i] else 1.0
        elif solved:
            break
        else:
            _from_below(network, cash, own)
            accuracy = SOLVED
        solved = not new
    for i in range(n):
        share = _share(on_assets * cash[i] + on_claims * receipts[i], owed[i])
        paid[i] = share if defaulted[i] and share < SOLVENT else 1.0


@kernel()
def _from_below(network: Network, cash: Floats, own: SeniorStorage) -> None:
    """Set the shares for these defaulters. Money that is left after the outside clears pro rata."""
    defaulted, inside, shares, left, pays_nothing, payers = own[:6]
    debts, n, scale = network.debts, len(cash), 1 / max(network.recovery_on_claims, LEAST_RECOVERY)
    for i in range(n):
        shares[i], pays_nothing[i] = not defaulted[i], 1.0
    sum_receipts(debts, shares, left)
    for i in range(n):
        left[i] += (network.recovery_on_assets * cash[i] - network.external[i]) * scale
    count = cleared = 0
    while True:
        before = count
        for i in range(n):  # a pass is cheaper than a clearing
            if left[i] > 0 and defaulted[i] and inside[i] > 0:
                if pays_nothing[i]:
                    payers[count], pays_nothing[i], count = i, 0.0, count + 1
                added, left[i] = left[i] / (inside[i] * scale), 0.0
                shares[i] += added
                add_payment(debts, n, i, added, left)
        if count == cleared:
            break
        if count == before:
            _clear_payers(debts, own, count, scale)
            cleared = count
    for i in range(n):
        shares[i] = min(shares[i], 1.0)


@kernel(reorder=True)
def _clear_payers(debts: Floats, own: SeniorStorage, count: int, scale: float) -> None:
    """Pass on all that the first `count` payers have left."""
    _, inside, shares, left, pays_nothing, payers, among, parts, work = own
    n, leaving, cash, added = len(shares), parts[0][:count], parts[1][:count], parts[2][:count]
    for k in range(count):
        node, to_others = payers[k], 0.0
        for j in range(n):
            to_others += item(debts, node * n + j) * item(pays_nothing, j)
        leaving[k], cash[k] = to_others + inside[node] * (scale - 1), left[node]
        for other in range(count):
            put(among, k * count + other, item(debts, node * n + payers[other]))
    clear(Network(among, leaving, leaving, cash, 1.0, 1.0), cash, work, added)
    for k in range(count):
        shares[payers[k]] += added[k]
        add_payment(debts, n, payers[k], added[k], left)
    for k in range(count):
        left[payers[k]] = 0.0


@kernel()
def clear_outside_first(
    stored: Stored[tuple[SeniorStorage, Floats]], network: Network, cash: Floats, paid: Floats
) -> None:
    """A `Clearing.rule`. It has the array for the shares that the outside gets."""
    own, paid_outside = fetch(stored)
    senior_shares(network, cash, own, paid)
    for i in range(len(cash)):
        owed, external = network.owed[i], network.external[i]
        paid_outside[i], rest = _share(paid[i] * owed, external), paid[i] * owed - external
        if paid[i] < 1:
            paid[i] = _share(rest * (rest > ROUNDING * external), owed - external)
