"""Clearing of a sparse network, with or without default costs.

Under default costs, sweeps down from full payment find defaulters: they never pass below the
greatest clearing vector, so whoever falls short on the way truly defaults. With the defaulters
fixed, the rest is a network without costs (see `dense_clearing`), which is cleared exactly. The
two steps alternate until the exact payments show no new defaulter.
"""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import LEAST_RECOVERY, SOLVENCY_SLACK
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.sparse_clearing import Columns, add_receipts, clear_by_iteration, columns
from dynclear_gym.kernels.types import Floats, Integers, Mask, SparseMatrix

_SWEEPS = 30  # if these still find defaulters, a default is running along a chain
_BOUNDING_SWEEPS = 8


class _Nodes(NamedTuple):
    owed: Floats
    cash: Floats
    paid: Floats
    defaulted: Mask
    recovery_on_assets: float
    recovery_on_claims: float


def clear_sparse(
    debts: SparseMatrix, external: Floats, cash: Floats, recovery: tuple[float, float]
) -> Floats:
    """The share of its debts that each node pays in the greatest clearing vector."""
    n = len(external)
    owed = external + debts @ np.ones(n)
    if min(recovery) == 1:
        return _clear_without_costs(debts, external, owed, cash, None)
    nodes = _Nodes(owed, cash, np.ones(n), np.zeros(n, bool), *recovery)
    paid, solved = nodes.paid, None
    while _find_defaulters(debts, nodes) and recovery[1] >= LEAST_RECOVERY:
        lost = nodes.defaulted * owed * (1 / recovery[1] - 1)
        own = np.where(nodes.defaulted, cash * (recovery[0] / recovery[1]), 2 * owed)
        paid = solved = _clear_without_costs(debts, external + lost, owed + lost, own, solved)
        nodes.paid[:] = solved
    return paid


def shares_from_above(
    debts: SparseMatrix, owed: Floats, cash: Floats, recovery: tuple[float, float]
) -> Floats:
    """Upper bounds on the paid shares, from a few sweeps down from full payment."""
    nodes = _Nodes(owed.copy(), cash, np.ones(len(owed)), np.zeros(len(owed), bool), *recovery)
    for _ in range(_BOUNDING_SWEEPS):
        _sweep_down(columns(debts), nodes)
    return nodes.paid


def _clear_without_costs(
    debts: SparseMatrix, external: Floats, owed: Floats, cash: Floats, start: Floats | None
) -> Floats:
    iterated = clear_by_iteration(debts, external, owed, cash, start)
    if iterated is not None:
        return iterated

    from dynclear_gym.kernels.component_clearing import clear_by_components

    return clear_by_components(debts, external, cash)


def _find_defaulters(debts: SparseMatrix, nodes: _Nodes) -> bool:
    """Lower the payments while that shows new defaulters, and say whether it showed any."""
    if not _sweep_down(columns(debts), nodes):
        return False
    quiet = sweeps = 0
    while quiet < 3:  # a few more sweeps are cheaper than clearing again for a late defaulter
        quiet = 0 if _sweep_down(columns(debts), nodes) else quiet + 1
        sweeps += 1
        if sweeps % _SWEEPS == 0:
            stack = np.empty(len(nodes.owed), np.int64)
            _follow_chains(columns(debts.T.tocsc()), nodes.paid @ debts, stack, nodes)
    return True


@kernel(inline=True)
def _is_short(nodes: _Nodes, node: int, receipts: float) -> bool:
    return nodes.owed[node] - nodes.cash[node] - receipts > SOLVENCY_SLACK * nodes.owed[node]


@kernel(inline=True)
def _recovered_share(nodes: _Nodes, node: int, receipts: float) -> float:
    recovered = nodes.recovery_on_assets * nodes.cash[node] + nodes.recovery_on_claims * receipts
    return recovered / nodes.owed[node]


@kernel()
def _sweep_down(debts: Columns, nodes: _Nodes) -> int:
    """Let each node in turn pay what it must, and count the new defaulters."""
    found = 0
    for j in range(len(nodes.owed)):
        receipts = add_receipts(debts, j, 0.0, nodes.paid)
        if nodes.defaulted[j] or _is_short(nodes, j, receipts):
            found += not nodes.defaulted[j]
            nodes.defaulted[j], nodes.paid[j] = True, _recovered_share(nodes, j, receipts)
    return found


@kernel()
def _follow_chains(rows: Columns, receipts: Floats, stack: Integers, nodes: _Nodes) -> None:
    """Pass each new default straight on to the creditors. `rows` is the transposed matrix."""
    starts, creditors, values = rows
    count = 0
    for i in range(len(receipts)):
        if not nodes.defaulted[i] and _is_short(nodes, i, receipts[i]):
            nodes.defaulted[i], stack[count] = True, i
            count += 1
    while count:
        count -= 1
        i = stack[count]
        nodes.paid[i] = _recovered_share(nodes, i, max(0.0, receipts[i]))
        for edge in range(starts[i], starts[i + 1]):
            j = np.int64(creditors[edge])
            # The factor keeps rounding from taking the receipts below their true value.
            receipts[j] = receipts[j] * (1 + 1e-15) - values[edge] * (1 - nodes.paid[i])
            if not nodes.defaulted[j] and _is_short(nodes, j, receipts[j]):
                nodes.defaulted[j], stack[count] = True, j
                count += 1
