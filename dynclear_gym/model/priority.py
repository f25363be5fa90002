"""Priority actions: from a ranking of the nodes to the money that rescues them in that order."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.allocation import fill_luck
from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.rescue import FIT_SLACK
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.state import State


def by_priority(state: State, scores: ArrayLike) -> Floats:
    """(n,), the money that rescues the nodes by falling score, as far as budget and caps allow.

    Scores are clipped to [-1, 1], and a node with -1 gets nothing. Each rescued node gets just what
    it lacks when all the rescued pay in full. A node that is too dear is passed over under default
    costs; without them it gets what its cap and the rest of the budget allow.
    """
    n, caps, left = state.n_nodes, state.caps, state.budget
    held, given = np.zeros(n, bool), np.zeros(n)
    # A rescue only lowers what the others lack. So the last clearing's figures are upper bounds,
    # and while those fit, there is no need to clear again.
    lacking, spent = state.lacking(held), 0.0
    for node in _ranking(state, scores):
        if lacking[node] <= SOLVENCY_SLACK * state.owed[node]:
            continue
        held[node] = True
        if lacking[node] <= caps[node] and spent + lacking[node] <= left:
            spent += lacking[node]
            continue
        trial = state.lacking(held, given)
        if trial[held].sum() <= left * FIT_SLACK and trial[node] <= caps[node] * FIT_SLACK:
            lacking, spent = trial, trial[held].sum()
            continue
        held[node] = False
        if not state.rules.has_default_costs:
            rescues = state.rescue(held, given)
            given[node] = max(0.0, min(caps[node], left - rescues.sum()))
            if caps[node] >= left - rescues.sum():
                return rescues + given
            left -= given[node]
            lacking = state.lacking(held, given)
            spent = lacking[held].sum()
    return state.rescue(held, given) + given


def _ranking(state: State, scores: ArrayLike) -> list[int]:
    values = checks.numbers("scores", scores)
    if values.shape != (state.n_nodes,) or np.isnan(values).any():
        raise ValueError(f"scores must be {state.n_nodes} numbers, got {scores!r:.60}")
    ties = np.empty(state.n_nodes)
    fill_luck(state.owed.copy(), ties)
    order = np.lexsort((-ties, -np.minimum(values, 1)))
    return order[values[order] > -1].tolist()
