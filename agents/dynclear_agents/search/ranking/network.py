"""A small graph network that gives one number for each node."""

import numpy as np
import torch
from torch import Tensor, nn

from dynclear_agents.search.ranking.features import N_FEATURES, Array, Graphs
from dynclear_gym.compiled import Singles


class MessageNetwork(nn.Module):
    """Weights shared between nodes, so it is indifferent to their order and their number.

    In each stage a node hears from its debtors, from its creditors and from the whole network.
    The same lines run in torch for learning and in NumPy for acting, where torch's overhead for
    each operation would be most of the time.
    """

    def __init__(self, n_signals: int, width: int, stages: int) -> None:
        super().__init__()
        inputs = N_FEATURES + n_signals
        self.embed = nn.Parameter(torch.randn(inputs, width) * (2 * inputs) ** -0.5)
        self.matrices = nn.Parameter(torch.randn(stages, 5, width, width) * (2 * width) ** -0.5)
        self.vectors = nn.Parameter(torch.zeros(stages + 2, width))

    def forward(self, graphs: Graphs[Tensor]) -> Tensor:
        """(batch, n), with a gradient."""
        return _run(graphs, self.embed, self.matrices, self.vectors)

    def infer(self, graphs: Graphs[Singles]) -> Singles:
        """`forward` in NumPy."""
        weights = self.embed, self.matrices, self.vectors
        return _run(graphs, *(tensor.numpy(force=True) for tensor in weights))


def _run(graphs: Graphs[Array], embed: Array, matrices: Array, vectors: Array) -> Array:
    first_bias, *biases, output = vectors
    (batch, n, inputs), width = graphs.nodes.shape, len(output)
    by_graph = batch, n, width  # the weights meet all graphs' nodes at once, as rows of one matrix
    hidden = _positive(graphs.nodes.reshape(-1, inputs) @ embed + first_bias)
    for stage, bias in zip(matrices, biases, strict=True):
        said = (hidden @ stage[:3]).reshape(3, *by_graph)  # to itself, its creditors, its debtors
        heard = graphs.debtors @ said[1]
        heard += graphs.creditors @ said[2]
        heard += graphs.sizes @ hidden.reshape(by_graph) @ stage[3] + bias
        heard += said[0]
        hidden = hidden + _positive(heard.reshape(-1, width)) @ stage[4]
    return (hidden @ output).reshape(batch, n)


def _positive(values: Array) -> Array:
    return np.maximum(values, 0, out=values) if isinstance(values, np.ndarray) else values.relu()
