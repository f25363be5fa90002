"""Gini coefficients of an allocation, and the weights that define them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.gini import GINI_SLACK, Pairs, make_pairs
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import (
    Floats,
    Integers,
    Matrix,
    as_dense,
    edges,
    is_sparse,
    read_only,
    require_pairwise,
)
from dynclear_gym.model.labels import MATRIX, Names, by_name, names_of

__all__ = ["GINI_SLACK", "Fairness", "coefficient", "gini", "pair_list"]


def gini(allocation: ArrayLike, weights: Matrix | None = None) -> float:
    """The sum of w[i, j] |z[i] - z[j]| over the sum of w[i, j] (z[i] + z[j]), for allocation z.

    It is 0 for equal shares and for giving nothing, 1 for a single recipient, and does not change
    with scale. `weights` is a dense or sparse (n, n) matrix; None weighs all pairs alike.
    """
    money = checks.amounts("allocation", allocation, (np.size(allocation),), ("node",))
    if weights is not None:
        weights = by_name("weights", weights, names_of(allocation), MATRIX)
        weights = checks.matrix("weights", weights, len(money), diagonal=True)
    return coefficient(money, pair_list(weights, len(money)))


def coefficient(money: Floats, pairs: Pairs) -> float:
    """`gini` of checked money."""
    if len(pairs.starts):
        gaps = np.repeat(money, np.diff(pairs.starts)) - money[pairs.others]
        differences, sums = (pairs.weights * np.abs(gaps)).sum() / 2, (pairs.degrees * money).sum()
    else:
        below = np.arange(1, len(money))
        differences = (np.diff(np.sort(money)) * (below * below[::-1])).sum()
        sums = (len(money) - 1) * money.sum()
    return min(1.0, float(differences / sums)) if sums > 0 else 0.0


def pair_list(weights: Matrix | None, n_nodes: int) -> Pairs:
    """The pairs of different nodes that have a weight, in either direction."""
    if weights is None:
        none = np.zeros(0, np.int64)
        return make_pairs(none, none, np.zeros(0), np.full(n_nodes, n_nodes - 1.0))
    both = weights + weights.T
    nodes, others, values = edges(both.tocsr() if is_sparse(both) else both)
    apart = nodes != others
    nodes, others, values = nodes[apart], others[apart], values[apart]
    degrees = np.bincount(nodes, values, n_nodes).astype(float)
    return make_pairs(np.searchsorted(nodes, np.arange(n_nodes + 1)), others, values, degrees)


@dataclass(frozen=True, eq=False)
class Fairness:
    """Which Gini coefficient is in force.

    Attributes:
        kind: "standard", "spatial", "property", or "custom" for the user's own weights.
        fixed: the weights, where they do not depend on the debts.
        attributes: (n, k) in [0, 1], for the property Gini between neighbours.
        combine: "mean" or "max", over the k attributes' differences.
    """

    kind: str = "standard"
    fixed: Matrix | None = None
    attributes: Floats | None = None
    combine: str = "mean"

    @classmethod
    def create(
        cls,
        gini: str | Matrix,
        n_nodes: int,
        available: Mapping[str, Floats],
        attributes: str | Sequence[str] | ArrayLike | None = None,
        adjacent: bool = True,
        combine: str = "mean",
        names: Names = None,
    ) -> Fairness:
        """Read an environment's `gini...` keywords. `available` holds the scenario's attributes."""
        checks.choice("gini_combine", combine, ("mean", "max"))
        checks.flag("gini_adjacent", adjacent)
        named = isinstance(gini, str) or gini is None
        if attributes is not None and not (named and gini == "property"):
            raise ValueError('gini_attributes has no effect without gini="property"')
        if not named:
            gini = by_name("gini", gini, names, MATRIX)
            return cls("custom", read_only(checks.matrix("gini", gini, n_nodes, diagonal=True)))
        if checks.choice("gini", gini, ("standard", "spatial", "property")) != "property":
            return cls(gini)
        attributes = by_name("gini_attributes", attributes, names, (0,))
        table = _attribute_table(attributes, available, n_nodes)
        if adjacent:
            return cls(gini, None, table, combine)
        require_pairwise(n_nodes, "the property Gini over all pairs", "use gini_adjacent=True")
        nodes = np.arange(n_nodes)
        return cls(gini, read_only(_distance(table, nodes[:, None], nodes[None, :], combine)))

    @property
    def reads_debts(self) -> bool:
        """Whether the weights depend on who owes whom."""
        return self.kind != "standard" and self.fixed is None

    def weights(self, shares: Matrix) -> Matrix | None:
        """The weight of each pair in a round with these shares; None if all pairs weigh alike."""
        if self.kind == "spatial":
            return shares
        if self.attributes is None:
            return self.fixed
        from scipy import sparse

        rows, columns, _ = edges(shares)
        distances = _distance(self.attributes, rows, columns, self.combine)
        weights = sparse.csc_array((distances, (rows, columns)), shape=shares.shape)
        return weights if is_sparse(shares) else as_dense(weights)


def _distance(table: Floats, first: Integers, second: Integers, combine: str) -> Floats:
    result = np.zeros(np.broadcast_shapes(first.shape, second.shape))
    for column in table.T:
        gap = np.abs(column[first] - column[second])
        result = np.maximum(result, gap) if combine == "max" else result + gap / table.shape[1]
    return result


def _attribute_table(chosen: Any, available: Mapping[str, Floats], n_nodes: int) -> Floats:
    if chosen is None:
        chosen = list(available)
    elif isinstance(chosen, str):
        chosen = [chosen]
    if isinstance(chosen, list | tuple) and all(isinstance(name, str) for name in chosen):
        if not chosen or not available:
            raise ValueError(
                'gini="property" needs node attributes, and this scenario has none; pass '
                "gini_attributes= with one number from 0 to 1 for each node"
            )
        names = [checks.choice("gini_attributes", name, available) for name in chosen]
        chosen = np.column_stack([available[name] for name in names])
    table = checks.numbers("gini_attributes", chosen)
    if table.ndim < 2:
        table = table.reshape(-1, 1)
    shape = (n_nodes, max(1, table.shape[1]))
    return checks.amounts("gini_attributes", table, shape, ("node", "attribute"), high=1)
