"""Reading amounts of money back from the nodes' rows of an observation."""

from typing import Any, TypeVar

from dynclear_gym.compiled import Singles
from dynclear_gym.envs import NODE_FEATURES
from dynclear_gym.model import State

Amounts = TypeVar("Amounts", bound=Any)


def shows_only_nodes(observations: Singles, columns: int) -> bool:
    """Whether these are (batch, size) "nodes" observations, in whose rows the time is the same."""
    times = observations[:, NODE_FEATURES.index("time_left") :: columns]
    return not observations.shape[1] % columns and bool((times == times[:, :1]).all())


def money_scale(state: State) -> float:
    """The mean of what the nodes owe plus the budget per node, as in observations."""
    return float(state.owed.sum() + state.budget) / state.n_nodes or 1.0


def money(nodes: Amounts, feature: str) -> Amounts:
    """An amount from (..., n, features) observed rows, as a multiple of the observation's scale."""
    squashed = nodes[..., NODE_FEATURES.index(feature)]
    return squashed / (1 - squashed).clip(min=3e-8)
