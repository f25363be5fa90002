"""The Shortfall rule, which is both a baseline and the zero of the relative reward."""

from __future__ import annotations

import numpy as np

from dynclear_gym.kernels.allocation import share_out
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.state import State


def by_shortfall(state: State) -> Floats:
    """(n,), each node's shortfall, scaled down to the budget. What a cap holds back goes on."""
    money, budget = np.empty(state.n_nodes), float(state.budget)
    share_out(state.shortfall.copy(), state.caps.copy(), budget, state.unit or 0.0, money)
    return money
