"""The stages that write a copy's observation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import Round
from dynclear_gym.kernels.stages import Stored, fetch
from dynclear_gym.kernels.types import Integers, Singles

COLUMNS = 9
"""The length of `envs.NODE_FEATURES`, which names and explains the columns."""


@kernel(reorder=True)
def write_nodes(nothing: None, now: Round, out: Singles, copy: int) -> None:
    """Write the nodes' rows, one after the other, to the start of the flat `out`."""
    _, external, owed, assets, _, _ = now.network
    claims, caps, signals, budget = now.claims, now.caps, now.signals, now.budget
    n, columns = len(owed), COLUMNS + signals.shape[1]
    scale = budget
    for i in range(n):
        scale += owed[i]
    scale = max(scale / n, 1e-300)
    budget_share = budget / (budget + n * scale)
    for i in range(n):
        row = out[i * columns : (i + 1) * columns]
        shortfall = max(0.0, owed[i] - claims[i] - assets[i])
        row[0] = owed[i] / (owed[i] + scale)
        row[1] = claims[i] / (claims[i] + scale)
        row[2] = assets[i] / (assets[i] + scale)
        row[3] = shortfall / (shortfall + scale)
        row[4] = caps[i] / (caps[i] + scale)
        row[5] = budget_share
        row[6] = max(0.0, owed[i] - external[i]) / max(owed[i], 1e-300)
        row[7] = now.time_left
        row[8] = min(now.gini_limit, 1.0)
        for signal in range(signals.shape[1]):
            row[COLUMNS + signal] = signals[i, signal]


@kernel()
def write_full(nothing: None, now: Round, out: Singles, copy: int) -> None:
    """Write the nodes' rows, and then the (n, n) shares."""
    write_nodes(None, now, out, copy)
    debts, owed = now.network.debts, now.network.owed
    n, start = len(owed), len(out) - len(debts)
    for i in range(n):
        inverse = 1 / max(owed[i], 1e-300)
        owes, shares = debts[i * n : (i + 1) * n], out[start + i * n : start + (i + 1) * n]
        for j in range(n):
            shares[j] = owes[j] * inverse


class EdgeLists(NamedTuple):
    """For each copy: how many debts there are, their shares, and their debtors and creditors."""

    counts: Integers
    shares: Singles
    links: NDArray[np.int32]


@kernel()
def write_graph(stored: Stored[EdgeLists], now: Round, out: Singles, copy: int) -> None:
    """Write the nodes' rows, and list the debts."""
    write_nodes(None, now, out, copy)
    edges, debts, owed = fetch(stored), now.network.debts, now.network.owed
    n, shares, links, count = len(owed), edges.shares[copy], edges.links[copy], np.uint64(0)
    for i in range(n):
        inverse, owes = 1 / max(owed[i], 1e-300), debts[i * n : (i + 1) * n]
        for j in range(n):
            share = owes[j] * inverse
            shares[count, 0], links[count, 0], links[count, 1] = share, i, j
            count += np.uint64(share > 0)
    edges.counts[copy] = count
