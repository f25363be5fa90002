"""The nodes' rows in an observation."""

import torch
from gymnasium.spaces import GraphInstance
from torch import Tensor

from dynclear_agents.observed import shows_only_nodes
from dynclear_gym.envs import NODE_FEATURES


def node_rows(observations: Tensor | GraphInstance, n_signals: int) -> Tensor:
    """(batch, n, columns), from (batch, size) "nodes" observations or from one graph."""
    if isinstance(observations, GraphInstance):
        observations = torch.tensor(observations.nodes).reshape(1, -1)
    columns = len(NODE_FEATURES) + n_signals
    if not shows_only_nodes(observations.numpy(), columns):
        raise ValueError(
            f'the agent reads observation="nodes" or "graph", with {columns} values a node, '
            "and this one is of another kind or has been changed by a wrapper"
        )
    return observations.unflatten(1, (-1, columns))
