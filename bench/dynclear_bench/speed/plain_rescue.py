"""`GreedyRescue`'s rule in plain NumPy, for money without caps, units or weights.

All candidates for the next rescue are cleared at once, one in each row of a matrix.
"""

from __future__ import annotations

import numpy as np

from dynclear_gym import State
from dynclear_gym.kernels.types import Floats, Mask

_BETTER = 1 + 1e-9


class PlainRescue:
    """One round's decision. A plan is the list of the rescued, and the payments that follow."""

    def __init__(self, state: State) -> None:
        self.owed, self.assets, self.shares = state.owed, state.assets, state.shares
        self.budget, (self.on_aid, self.on_receipts) = state.budget, state.rules.recovery
        self.unaided = self.clear(self.owed, np.zeros(state.n_nodes, bool), 0.0)

    def clear(self, paid: Floats, held: Mask, aid: Floats | float) -> Floats:
        """Iterate the payments from `paid` until they settle, with the `held` paying in full."""
        cash = self.assets + aid
        recovered, needed = self.on_aid * cash, np.where(held, 0, self.owed * (1 - 1e-12) - cash)
        while True:
            for _ in range(4):
                before, receipts = paid, paid @ self.shares
                in_default = recovered + self.on_receipts * receipts
                paid = np.where(receipts >= needed, self.owed, in_default)
            if np.abs(paid - before).max() <= 1e-11 * self.budget:
                return paid

    def money(self, paid: Floats, aid: Floats | float = 0.0) -> Floats:
        """What each solvent node lacks, and the aid to the others."""
        lacking = np.maximum(self.owed - self.assets - paid @ self.shares, 0)
        return np.where(paid == self.owed, lacking, aid)

    def add(self, rescued: list[int], paid: Floats, node: int) -> tuple[list[int], Floats]:
        """The plan with one more rescue, if the node needs it and it fits the budget."""
        held = paid == self.owed
        if held[node]:
            return rescued, paid
        held[node] = True
        tried = self.clear(paid, held, 0.0)
        fits = self.money(tried).sum() <= self.budget
        return ([*rescued, node], tried) if fits else (rescued, paid)

    def fill(self, rescued: list[int], paid: Floats, banned: int) -> tuple[list[int], Floats]:
        """Add the rescue with the most gain for its money while any fits."""
        nodes = np.arange(len(paid))
        while len(candidates := nodes[(paid < self.owed) & (nodes != banned)]):
            tried = self.clear(paid, (paid == self.owed) | (nodes == candidates[:, None]), 0.0)
            costs = self.money(tried).sum(axis=1)
            prices = np.maximum(costs - self.money(paid).sum(), 1e-9 * self.budget)
            ratios = (tried.sum(axis=1) - paid.sum()) / prices * (costs <= self.budget)
            if ratios.max() <= 0:
                break
            best = np.argmax(ratios * _BETTER >= ratios.max())
            rescued, paid = [*rescued, candidates[best]], tried[best]
        return rescued, paid

    def swap(self, rescued: list[int], paid: Floats) -> Floats:
        """Try each defaulter in or out of the rescued, until no such change raises the payments."""
        defaulters, failures = np.flatnonzero(self.unaided < self.owed), 0
        for node in np.tile(defaulters, 5):
            plan: tuple[list[int], Floats] = [], self.unaided
            if paid[node] < self.owed[node]:
                plan = self.add(*plan, node)
            if plan[0] or node in rescued:
                for kept in rescued:
                    plan = plan if kept == node else self.add(*plan, kept)
                plan = self.fill(*plan, node)
                if (plan[1] - self.unaided).sum() > (paid - self.unaided).sum() * _BETTER:
                    (rescued, paid), failures = plan, 0
            if (failures := failures + 1) >= len(defaulters):
                break
        return paid

    def top_up(self, paid: Floats) -> tuple[Floats, float]:
        """The allocation and its payments, with the rest given where it raises them fastest."""
        aid = np.zeros(len(paid))
        while (left := self.budget - self.money(paid, aid).sum()) > 1e-4 * self.budget:
            defaults = paid < self.owed
            passed = self.on_receipts * defaults[:, None] * self.shares
            effects = self.on_aid * np.linalg.solve(np.eye(len(paid)) - passed, defaults * 1.0)
            if effects.max() <= 0:
                break
            node = np.argmax(effects * _BETTER >= effects.max())
            aid[node] = min(aid[node] + left, (self.owed - self.assets - paid @ self.shares)[node])
            paid = self.clear(paid, ~defaults, aid)
        return self.money(paid, aid), paid.sum()


def plain_rescue(state: State) -> Floats:
    """(n,), what `GreedyRescue().allocate(state)` gives on a dense network."""
    rule = PlainRescue(state)
    rescues = rule.swap(*rule.fill([], rule.unaided, -1))
    return max(rule.top_up(rescues), rule.top_up(rule.unaided), key=lambda plan: plan[1])[0]
