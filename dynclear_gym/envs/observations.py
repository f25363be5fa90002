"""What an agent sees. Every value lies in [0, 1] and is independent of the currency unit."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats, as_dense, edges, require_pairwise
from dynclear_gym.model.state import State

NODE_FEATURES = (
    "owed",
    "claims",
    "assets",
    "shortfall",
    "cap",
    "budget",
    "connectivity",
    "time_left",
    "gini_limit",
)
"""The columns of a node's row, before the scenario's signals.

The first six are money. An amount x appears as x / (x + scale), where scale is the mean of what
the nodes owe plus the budget per node; "budget" is the budget per node.
"""
_COLUMNS = len(NODE_FEATURES)


def observation_space(kind: str, n_nodes: int, n_signals: int) -> spaces.Space[Any]:
    """The space of "nodes", "full" or "graph" observations."""
    checks.choice("observation", kind, ("nodes", "full", "graph"))
    columns = _COLUMNS + n_signals
    if kind == "graph":
        return spaces.Graph(_unit_box(columns), _unit_box(1))
    if kind == "nodes":
        return _unit_box(n_nodes * columns)
    require_pairwise(n_nodes, 'observation="full"', 'use observation="graph" or "nodes"')
    return _unit_box(n_nodes * (columns + n_nodes))


def _unit_box(size: int) -> spaces.Box:
    return spaces.Box(0.0, 1.0, (size,), np.float32)


@kernel(reorder=True)
def write_features(
    owed: Floats,
    claims: Floats,
    external: Floats,
    assets: Floats,
    caps: Floats,
    signals: Floats,
    budget: float,
    time_left: float,
    gini_limit: float,
    out: Any,
) -> None:
    """Write the nodes' rows, one after the other, to the start of the flat float32 `out`."""
    n, columns = len(owed), _COLUMNS + signals.shape[1]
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
        row[7] = time_left
        row[8] = gini_limit
        for signal in range(signals.shape[1]):
            row[_COLUMNS + signal] = signals[i, signal]


def observe(state: State, kind: str = "nodes") -> Any:
    """The observation of a state, as an environment with `observation=kind` returns it."""
    nodes = np.empty((state.n_nodes, _COLUMNS + state.signals.shape[1]), np.float32)
    parts = state.owed, state.claims, state.external_debts, state.assets, state.caps, state.signals
    limit = 1.0 if state.gini_limit is None else state.gini_limit
    time_left = 1 - state.round / state.horizon
    write_features(*(part.copy() for part in parts), state.budget, time_left, limit, nodes.ravel())
    if checks.choice("observation", kind, ("nodes", "full", "graph")) == "nodes":
        return nodes.ravel()
    if kind == "full":
        require_pairwise(state.n_nodes, 'observation="full"', 'use observation="graph"')
        return np.concatenate([nodes.ravel(), as_dense(state.shares).ravel()], dtype=np.float32)
    debtors, creditors, shares = edges(state.shares)
    links = np.column_stack([debtors, creditors]).astype(np.int32)
    return spaces.GraphInstance(nodes, shares.astype(np.float32)[:, None], links)
