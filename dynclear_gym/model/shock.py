"""What arrives from outside in one round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Floats, Matrix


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

    def checked(self, round: int, n_nodes: int, n_signals: int) -> Shock:
        """A float64 copy, or a ValueError that names the field, the node and the round."""
        when, nodes = f"of round {round}", ((n_nodes,), ("node",))
        signals = caps = None
        if n_signals or self.signals is not None:
            shape, axes = (n_nodes, n_signals), ("node", "signal")
            signals = checks.amounts(f"signals {when}", self.signals, shape, axes, high=1)
        if self.caps is not None:
            caps = checks.amounts(f"caps {when}", self.caps, *nodes, high=np.inf)
        return Shock(
            checks.matrix(f"liabilities {when}", self.liabilities, n_nodes),
            checks.amounts(f"external_liabilities {when}", self.external_liabilities, *nodes),
            checks.amounts(f"assets {when}", self.assets, *nodes),
            signals,
            caps,
        )
