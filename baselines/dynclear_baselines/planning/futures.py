"""Sampled futures, laid out for the planner's kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_baselines.limits import spendable
from dynclear_gym.kernels.simd import WIDTH, aligned_zeros
from dynclear_gym.model import Shock, State
from dynclear_gym.model.arrays import Floats, Integers, as_dense, edges, is_sparse


class Future(NamedTuple):
    """The present round and the T - 1 after it. Money is in multiples of `scale_of(state)`.

    Debts lie debtor by debtor, in one pattern for all rounds. A dense network has every pair, in
    rows padded to whole vectors, and no `creditors`.

    Attributes:
        starts: (n + 1,), where each debtor's row begins.
        new_debts: (T, pairs). Round 0 has all present debts.
        new_owed, assets, caps: (T, n).
    """

    starts: Integers
    creditors: Integers
    new_debts: Floats
    new_owed: Floats
    assets: Floats
    caps: Floats


def padded(n_nodes: int) -> int:
    """The length of a row that holds whole vectors."""
    return -(-n_nodes // WIDTH) * WIDTH


def scale_of(state: State) -> float:
    """The money that 1 stands for: an equal share of the budget."""
    return spendable(state)[0] / state.n_nodes


def lay_out(state: State, shocks: list[Shock]) -> Future:
    """The state, followed by these shocks."""
    n, scale = state.n_nodes, scale_of(state)
    matrices = [state.debts, *(shock.liabilities for shock in shocks)]
    owed = np.array([state.external_debts, *(shock.external_liabilities for shock in shocks)])
    if is_sparse(state.debts):
        entries = list(map(edges, matrices))
        keys = np.concatenate([rows * n + columns for rows, columns, _ in entries])
        pairs, places = np.unique(keys, return_inverse=True)
        debts = np.zeros((len(matrices), len(pairs)))
        for t, (rows, _, values) in enumerate(entries):
            debts[t, places[: len(values)]], places = values / scale, places[len(values) :]
            owed[t] += np.bincount(rows, values, n)
        starts, creditors = np.searchsorted(pairs, n * np.arange(n + 1)), pairs % n
    else:
        stride = padded(n)
        debts = aligned_zeros(len(matrices), n, stride)
        debts[:, :, :n] = [as_dense(matrix) for matrix in matrices]
        owed += debts.sum(axis=2)
        debts /= scale
        debts = debts.reshape(len(matrices), -1)
        starts, creditors = stride * np.arange(n + 1), np.empty(0, np.int64)
    assets = np.array([state.assets, *(shock.assets for shock in shocks)])
    later = (state.rules.caps(state.round + t, shock.caps) for t, shock in enumerate(shocks, 1))
    caps = np.array([spendable(state)[1], *later])
    return Future(starts, creditors, debts, owed / scale, assets / scale, caps / scale)
