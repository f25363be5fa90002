"""What an agent sees. Every value lies in [0, 1] and is independent of the currency unit."""

from typing import Any

import numpy as np
from gymnasium import spaces

from dynclear_gym.kernels.dense_clearing import Network
from dynclear_gym.kernels.observations import write_nodes
from dynclear_gym.kernels.records import Round
from dynclear_gym.model import State, checks
from dynclear_gym.model.arrays import as_dense, edges, require_pairwise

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


def observation_space(kind: str, n_nodes: int, n_signals: int) -> spaces.Space[Any]:
    """The space of "nodes", "full" or "graph" observations."""
    checks.choice("observation", kind, ("nodes", "full", "graph"))
    columns = len(NODE_FEATURES) + n_signals
    if kind == "graph":
        return DebtGraph(_unit_box(columns), _unit_box(1))
    if kind == "nodes":
        return _unit_box(n_nodes * columns)
    require_pairwise(n_nodes, 'observation="full"', 'use observation="graph" or "nodes"')
    return _unit_box(n_nodes * (columns + n_nodes))


def _unit_box(size: int) -> spaces.Box:
    return spaces.Box(0.0, 1.0, (size,), np.float32)


class DebtGraph(spaces.Graph):
    """A `Graph` of unit boxes that checks all rows at once, and flattens without any edge too."""

    def contains(self, x: spaces.GraphInstance) -> bool:
        parts = x if isinstance(x, spaces.GraphInstance) else [None]
        if not all(isinstance(part, np.ndarray) and part.ndim == 2 for part in parts):
            return super().contains(x)
        nodes, shares, links = map(np.asarray, x)
        return (
            super().contains(spaces.GraphInstance(nodes[:1], shares[:1], 0 * links[:1]))
            and len(links) == len(shares)
            and bool(((links >= 0) & (links < len(nodes))).all())
            and all(((part >= 0) & (part <= 1)).all() for part in (nodes, shares))
        )


spaces.flatten.register(DebtGraph, lambda space, graph: graph)
spaces.flatten_space.register(DebtGraph, lambda space: space)


def observe(state: State, kind: str = "nodes") -> Any:
    """The observation of a state, as an environment with `observation=kind` returns it."""
    nodes = np.empty((state.n_nodes, len(NODE_FEATURES) + state.signals.shape[1]), np.float32)
    totals = state.external_debts.copy(), state.owed.copy(), state.assets.copy()
    now = Round(
        network=Network(np.zeros(0), *totals, *state.rules.recovery),
        claims=state.claims.copy(),
        caps=state.caps.copy(),
        signals=state.signals.astype(float, "C"),
        budget=float(state.budget),
        unit=0.0,
        gini_limit=1.0 if state.gini_limit is None else state.gini_limit,
        time_left=1 - state.round / state.horizon,
    )
    write_nodes(None, now, nodes.ravel(), 0)
    if checks.choice("observation", kind, ("nodes", "full", "graph")) == "nodes":
        return nodes.ravel()
    if kind == "full":
        require_pairwise(state.n_nodes, 'observation="full"', 'use observation="graph"')
        return np.concatenate([nodes.ravel(), as_dense(state.shares).ravel()], dtype=np.float32)
    debtors, creditors, shares = edges(state.shares)
    links = np.column_stack([debtors, creditors]).astype(np.int32)
    return spaces.GraphInstance(nodes, shares.astype(np.float32)[:, None], links)
