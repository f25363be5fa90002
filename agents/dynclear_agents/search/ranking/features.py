"""What the ranking networks see of a round that has cleared, with aid or without."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from dynclear_agents.search.outcomes import Outcomes
from dynclear_gym.compiled import CompiledRound, Floats, Singles, kernel
from dynclear_gym.model import Trials

N_FEATURES = 26
DEFAULTS = 4
"""The feature that is positive where a node defaults."""

_TINY = 1e-300

Array = TypeVar("Array", Singles, Tensor)


class Graphs(NamedTuple, Generic[Array]):
    """A batch of inputs to a `MessageNetwork`. None of them depends on the currency.

    Attributes:
        nodes: (batch, n, features).
        debtors, creditors: (batch, n, n); row i weighs the nodes that left debts to i unpaid, and
            those to which i did. A row adds up to less than 1.
        sizes: (batch, 1, n), the nodes' weights in an average. They add up to 1.
    """

    nodes: Array
    debtors: Array
    creditors: Array
    sizes: Array


def graphs_of(trials: Trials, outcomes: Outcomes, signals: Floats) -> Graphs[Singles]:
    """One graph for each outcome of a round."""
    ways, n = outcomes.allocations.shape
    shapes = (n, N_FEATURES + signals.shape[1]), (n, n), (n, n), (1, n)
    graphs = Graphs(*(np.empty((ways, *shape), np.float32) for shape in shapes))
    state = trials.state
    rounds_left = max(state.horizon - state.round, 1)
    _describe(trials.compiled, rounds_left, state.horizon, outcomes, *graphs)
    graphs.nodes[..., N_FEATURES:] = 2 * signals - 1
    return graphs


def joined(parts: Sequence[Graphs[Singles]]) -> Graphs[Tensor]:
    """Batches of one size of network as one batch, in torch."""
    return Graphs(*(torch.from_numpy(np.concatenate(part)) for part in zip(*parts, strict=True)))


@kernel(inline=True)
def _beside(amount: float, unit: float) -> float:
    """An amount squashed to (-2, 2). It is 1 where the amount equals the unit."""
    return 2 * amount / (abs(amount) + unit + _TINY)


@kernel(reorder=True)
def _describe(
    round: CompiledRound,
    rounds_left: int,
    horizon: int,
    outcomes: Outcomes,
    nodes: Singles,
    debtors: Singles,
    creditors: Singles,
    sizes: Singles,
) -> None:
    network, budget, n = round.network, round.budget, len(round.caps)
    mean, even = np.sum(network.owed) / n + _TINY, budget / n
    for way in range(len(nodes)):
        aid, paid = outcomes.allocations[way], outcomes.paid_shares[way]
        unspent = max(0.0, budget - np.sum(aid))
        for i in range(n):
            owed, claims, assets = network.owed[i], round.claims[i], network.assets[i]
            lost = 0.0
            for j in range(n):
                lost += network.debts[j * n + i] * (1 - paid[j])
            unpaid, unpaid_inside = (
                owed * (1 - paid[i]),
                (owed - network.external[i]) * (1 - paid[i]),
            )
            slight = 0.01 * (owed + claims) + 1e-9 * mean
            to_debtors, to_creditors = 1 / (lost + slight), (1 - paid[i]) / (unpaid_inside + slight)
            for j in range(n):
                debtors[way, i, j] = network.debts[j * n + i] * (1 - paid[j]) * to_debtors
                creditors[way, i, j] = network.debts[i * n + j] * to_creditors
            sizes[way, 0, i] = (owed + mean) / (2 * n * mean)
            deficit = owed - claims - assets  # even if all its debtors paid
            lack = deficit + lost - aid[i]
            lack *= abs(lack) > 1e-9 * owed  # a rescued node lacks nothing, but for rounding
            features = (
                2 * _beside(owed, mean) - 2,
                2 * _beside(claims, owed) - 2,
                _beside(network.external[i], owed) * 2 - 1,
                2 * (1 - paid[i]),
                1.0 if paid[i] < 1 else -1.0,
                _beside(lack, 0.05 * owed),
                _beside(lack, mean),
                _beside(lack, 0.05 * mean),
                _beside(lack, 0.3 * budget),
                _beside(lack, round.caps[i]),
                _beside(deficit, owed),
                _beside(deficit, 0.05 * owed),
                _beside(deficit, 3 * even),
                _beside(unpaid, mean),
                _beside(unpaid, 0.5 * budget),
                _beside(unpaid - unpaid_inside, 3 * even),
                _beside(lost, mean),
                _beside(lost, 0.5 * budget),
                _beside(unpaid - lost, 3 * even),
                _beside(unpaid - lost, 0.3 * mean),
                _beside(unpaid, 4 * max(lack, 0.0)),
                _beside(unpaid, 4 * max(deficit, 0.0) + 0.1 * unpaid),
                2 * _beside(unspent / n, 0.1 * mean) - 1,
                2 * _beside(even, 0.1 * mean) - 2,
                2 * rounds_left / horizon - 1,
                2 / rounds_left - 1,
            )
            for column in range(N_FEATURES):
                nodes[way, i, column] = features[column]
