"""Money in whole units, and the Shortfall heuristic, which is the zero of the relative reward."""

from typing import TypeVar

import numpy as np

from dynclear_gym.kernels.allocation import UNIT_SLACK, share_out
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model.state import State

Money = TypeVar("Money", float, Floats)


def whole_part(state: State, money: Money) -> Money:
    """Money rounded down to whole units in discrete mode."""
    return money if state.unit is None else np.floor(money / state.unit + UNIT_SLACK) * state.unit


def by_shortfall(state: State) -> Floats:
    """(n,), each node's shortfall, scaled down to the budget. What a cap holds back goes on."""
    money, budget = np.empty(state.n_nodes), float(state.budget)
    share_out(state.shortfall.copy(), state.caps.copy(), budget, state.unit or 0.0, money)
    return money
