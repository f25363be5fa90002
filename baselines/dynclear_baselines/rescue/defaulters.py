"""The nodes that default without help, and the exact money for a choice of rescues."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_baselines.policy import spendable
from dynclear_gym.compiled import Floats, Integers, Mask
from dynclear_gym.model import Account, State
from dynclear_gym.model.arrays import Matrix, scale_rows

_ROUNDING = 1e-12  # of what a node owes. Clearing forgives a thousand times as much.
_STEPS = 10  # from debtor to creditor, in an estimate of what a payment is worth


class Defaulters(NamedTuple):
    """One round, reduced to the nodes that help can change. The arrays run over `nodes`.

    Attributes:
        shares: [i, j] is j's share of what i pays beyond its senior debt.
        paid, unpaid: what each pays without further help, and what it leaves unpaid.
        senior: the part of `unpaid` that must be paid before other nodes get any more.
        lacking: the aid and further receipts that would make it solvent.
        weights: the worth of its payments.
        caps, budget: what may still be given, in whole units if there are units.
    """

    nodes: Integers
    shares: Matrix
    paid: Floats
    unpaid: Floats
    senior: Floats
    lacking: Floats
    weights: Floats
    caps: Floats
    budget: float

    @classmethod
    def of(cls, state: State, given: Floats) -> Defaulters | None:
        """Those who default when `given` has been handed out; None if more money buys nothing."""
        (budget, caps), cleared = spendable(state), state.clear(given)
        nodes, weights = np.flatnonzero(cleared.defaulted), state.rules.objective.weights
        budget, caps = float(budget - given.sum()), (caps - given)[nodes]
        if budget <= 0 or state.round >= state.horizon or not caps.any():
            return None
        weights = np.ones(len(nodes)) if weights is None else weights[state.round, nodes]
        if not weights.any():
            return None
        paid = cleared.payments(state.owed, state.external_debts)
        receipts = cleared.to_nodes @ state.debts
        lacking = state.owed * (1 - _ROUNDING) - state.assets - given - receipts
        senior = np.maximum(state.external_debts * state.rules.senior_external - paid, 0)[nodes]
        if state.rules.senior_external:
            shares = scale_rows(state.debts, 1 / np.maximum(state.debts.sum(axis=1), 1e-300))
        else:
            shares = state.shares
        shares = shares if len(nodes) == state.n_nodes else shares[nodes][:, nodes]
        unpaid, lacking = (state.owed - paid)[nodes], np.maximum(lacking[nodes], 0)
        return cls(nodes, shares, paid[nodes], unpaid, senior, lacking, weights, caps, budget)

    def most_promising(self, count: int, on_receipts: float) -> Defaulters:
        """The `count` with the most gain for their money. The others count as outside.

        What those others would pass on is added to the weights of the nodes that pay them.
        """
        if len(self.nodes) <= count:
            return self
        effects, passed = self.weights, on_receipts * (1 - self.senior / self.unpaid)
        for _ in range(_STEPS):
            onward = self.shares @ effects
            effects = self.weights + on_receipts * (self.senior == 0) * onward
        gains = (self.weights + passed * onward) * self.unpaid
        ratios = gains / (self.lacking + _ROUNDING * self.unpaid)
        affordable = (self.lacking <= np.minimum(self.caps, self.budget)) & (ratios > 0)
        own = np.sort(np.lexsort((-ratios, self.caps == 0, ~affordable))[:count])
        outside = effects.copy()
        outside[own] = 0
        weights = self.weights + passed * (self.shares @ outside)
        arrays = (self.paid, self.unpaid, self.senior, self.lacking, weights, self.caps)
        paid, unpaid, senior, lacking, weights, caps = (array[own] for array in arrays)
        nodes, shares = self.nodes[own], self.shares[own][:, own]
        return Defaulters(nodes, shares, paid, unpaid, senior, lacking, weights, caps, self.budget)


def priced(state: State, rescued: Mask, given: Floats) -> Floats:
    """`given`, and on top of it just what keeps each of the rescued solvent, in whole units."""
    return given + rounded_up(state, state.rescue(rescued, given))


def reward_of(state: State, money: Floats | Account) -> float:
    """The reward of this money; under a reward function of the user's own, the payments' sum."""
    objective = state.rules.objective
    payments = money.payments if isinstance(money, Account) else state.payments(money)
    if objective.kind == "custom":
        return float(payments.sum())
    return float(objective.value(min(state.round, state.horizon - 1), payments))


def rounded_up(state: State, lacking: Floats) -> Floats:
    """(n,) amounts in whole units, if there are units. A clearing's rounding error adds none."""
    if state.unit is None:
        return lacking
    noise = np.minimum(100 * _ROUNDING * state.owed, 1e-3 * state.unit)
    return np.ceil((lacking - noise).clip(0) / state.unit) * state.unit


def thinned_out(state: State, given: Floats, own: Defaulters) -> Mask:
    """(n,), who is left when all of `own` are rescued, and the worst dropped until the rest fit.

    It is for networks of any size, so it drops many after each clearing, by a rough estimate.
    """
    held, nodes = np.zeros(state.n_nodes, bool), own.nodes
    on_aid, on_receipts = state.rules.recovery
    owed, cash = state.owed[nodes], (state.assets + given)[nodes]
    held[nodes] = True
    while True:
        lacking = state.rescue(held, given)
        prices = rounded_up(state, lacking)[nodes]
        dropped, excess = prices > own.caps * (1 + _ROUNDING), prices.sum() - own.budget
        if excess <= _ROUNDING * own.budget and not dropped.any():
            return held
        if not dropped.any():
            lost = owed - on_aid * cash - on_receipts * (owed - cash - lacking[nodes])
            withheld, needy = np.minimum(lost, own.unpaid - own.senior), prices > 0
            saved = prices - withheld * (own.shares @ (1.0 * needy))
            ratios = saved / (own.weights * lost + _ROUNDING * owed)
            order = np.argsort(np.where(needy, -ratios, np.inf), kind="stable")
            count = np.searchsorted(np.cumsum(prices[order]), excess / 2)
            dropped[order[: max(count, 1 + needy.sum() // 8)]] = True
        held[nodes[dropped]] = False
