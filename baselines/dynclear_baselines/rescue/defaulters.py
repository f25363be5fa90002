"""The nodes that default without help, and the exact money for a choice of rescues."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_baselines.policy import spendable
from dynclear_gym.kernels.types import Mask
from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats, Integers, Matrix

_ROUNDING = 1e-12  # of what a node owes. Clearing forgives a thousand times as much.
_STEPS = 10  # from debtor to creditor, in an estimate of what a payment is worth


class Defaulters(NamedTuple):
    """One round, reduced to the nodes that help can change. The arrays run over `nodes`.

    Attributes:
        paid, unpaid: what each pays without further help, and what it leaves unpaid.
        lacking: the aid and further receipts that would make it solvent.
        weights: the worth of its payments.
        caps, budget: what may still be given, in whole units if there are units.
    """

    nodes: Integers
    shares: Matrix
    paid: Floats
    unpaid: Floats
    lacking: Floats
    weights: Floats
    caps: Floats
    budget: float

    @classmethod
    def of(cls, state: State, given: Floats) -> Defaulters | None:
        """Those who default when `given` has been handed out; None if more money buys nothing."""
        (budget, caps), paid = spendable(state), state.payments(given)
        nodes, weights = np.flatnonzero(paid < state.owed), state.rules.objective.weights
        budget, caps = float(budget - given.sum()), (caps - given)[nodes]
        if budget <= 0 or state.round >= state.horizon or not caps.any():
            return None
        weights = np.ones(len(nodes)) if weights is None else weights[state.round, nodes]
        if not weights.any():
            return None
        lacking = state.owed * (1 - _ROUNDING) - state.assets - given - paid @ state.shares
        shares = state.shares if len(nodes) == state.n_nodes else state.shares[nodes][:, nodes]
        unpaid, lacking = (state.owed - paid)[nodes], np.maximum(lacking[nodes], 0)
        return cls(nodes, shares, paid[nodes], unpaid, lacking, weights, caps, budget)

    def most_promising(self, count: int, on_receipts: float) -> Defaulters:
        """The `count` with the most gain for their money. The others count as outside.

        What those others would pass on is added to the weights of the nodes that pay them.
        """
        if len(self.nodes) <= count:
            return self
        effects = self.weights
        for _ in range(_STEPS):
            effects = self.weights + on_receipts * (self.shares @ effects)
        ratios = effects * self.unpaid / (self.lacking + _ROUNDING * self.unpaid)
        affordable = (self.lacking <= np.minimum(self.caps, self.budget)) & (ratios > 0)
        own = np.sort(np.lexsort((-ratios, self.caps == 0, ~affordable))[:count])
        outside = effects.copy()
        outside[own] = 0
        weights = self.weights + on_receipts * (self.shares @ outside)
        arrays = (self.paid, self.unpaid, self.lacking, weights, self.caps)
        paid, unpaid, lacking, weights, caps = (array[own] for array in arrays)
        shares = self.shares[own][:, own]
        return Defaulters(
            self.nodes[own], shares, paid, unpaid, lacking, weights, caps, self.budget
        )


def priced(state: State, rescued: Mask, given: Floats) -> Floats:
    """`given`, and on top of it just what keeps each of the rescued solvent, in whole units."""
    lacking = state.rescue(rescued, given)
    if state.unit is None:
        return given + lacking
    noise = np.minimum(100 * _ROUNDING * state.owed, 1e-3 * state.unit)
    return given + np.ceil((lacking - noise).clip(0) / state.unit) * state.unit
