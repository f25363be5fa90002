"""What arrives from outside in one round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats, Matrix
from dynclear_gym.model.labels import MATRIX, Names, by_name


class Shock(NamedTuple):
    """One round's new debts and income.

    Attributes:
        liabilities: (n, n), dense or scipy.sparse; [i, j] is what i newly owes j.
        external_liabilities: (n,), newly owed to the outside.
        assets: (n,), this round's income. What a node does not pay out is lost, or kept.
        signals: (n, n_signals) in [0, 1], or None: what a policy sees of the scenario's state.
        caps: (n,), or None: the most that each node may be given. Infinity means no such cap.
    """

    liabilities: Matrix
    external_liabilities: Floats
    assets: Floats
    signals: Floats | None = None
    caps: Floats | None = None

    def checked(self, round: int, n_nodes: int, n_signals: int, names: Names = None) -> Shock:
        """A float64 copy, or a ValueError that names the field, the node and the round."""
        when, nodes = f"of round {round}", ((n_nodes,), ("node",))
        liabilities, external, assets, signals, caps = (
            by_name(f"{name} {when}", part, names, MATRIX if name == "liabilities" else (0,))
            for name, part in zip(self._fields, self, strict=True)
        )
        if n_signals or signals is not None:
            shape, axes = (n_nodes, n_signals), ("node", "signal")
            signals = checks.amounts(f"signals {when}", signals, shape, axes, high=1)
        if caps is not None:
            caps = checks.amounts(f"caps {when}", caps, *nodes, high=np.inf)
        return Shock(
            checks.matrix(f"liabilities {when}", liabilities, n_nodes),
            checks.amounts(f"external_liabilities {when}", external, *nodes),
            checks.amounts(f"assets {when}", assets, *nodes),
            signals,
            caps,
        )
