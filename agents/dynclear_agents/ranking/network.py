"""A small graph network that gives one number for each node."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from dynclear_agents.ranking.features import N_FEATURES, Array, Graphs
from dynclear_gym.kernels.types import Singles


class NodeNetwork(nn.Module):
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
        return _run(graphs, *(tensor.detach().numpy() for tensor in weights))


def _run(graphs: Graphs[Array], embed: Array, matrices: Array, vectors: Array) -> Array:
    first_bias, *biases, output = vectors
    hidden = (graphs.nodes @ embed + first_bias).clip(min=0)
    for stage, bias in zip(matrices, biases, strict=True):
        own, of_debtors, of_creditors, of_all, change = stage
        heard = hidden @ own
        heard += graphs.debtors @ hidden @ of_debtors
        heard += graphs.creditors @ hidden @ of_creditors
        heard += graphs.sizes @ hidden @ of_all + bias
        hidden = hidden + heard.clip(min=0) @ change
    return hidden @ output
