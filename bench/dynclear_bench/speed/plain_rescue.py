"""`GreedyRescue`'s search in plain NumPy, for small rounds without caps, units or weights.

All candidates for the next step are cleared at once, one in each row of a matrix. A plan is the
payments that follow from it: whoever pays in full is held solvent, with money if need be.
"""

import numpy as np

from dynclear_gym import State
from dynclear_gym.compiled import Floats, Integers, Mask

_BETTER = 1 + 1e-9


class PlainRescue:
    """One round's decision."""

    def __init__(self, state: State) -> None:
        self.owed, self.assets, self.shares = state.owed, state.assets, state.shares
        self.budget, (self.on_aid, self.on_receipts) = state.budget, state.rules.recovery
        self.nodes = np.arange(state.n_nodes)
        self.unaided = self.clear(self.owed, np.zeros(state.n_nodes, bool))

    def clear(self, paid: Floats, held: Mask, aid: Floats | float = 0.0) -> Floats:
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
        lacking = np.maximum(self.owed * (1 - 1e-12) - self.assets - paid @ self.shares, 0)
        return np.where(paid == self.owed, lacking, aid)

    def cost(self, paid: Floats) -> Floats:
        """The money of each plan. A node that alone needs more than the budget adds another."""
        money = self.money(paid)
        return (money + self.budget * (money > self.budget)).sum(axis=-1)

    def gain(self, paid: Floats) -> float:
        return (paid - self.unaided).sum()

    def switched(self, paid: Floats, nodes: Integers) -> Floats:
        """One plan for each of the nodes, with its rescue added or dropped."""
        return self.clear(paid, (paid == self.owed) ^ (self.nodes == nodes[..., None]))

    def fill(self, paid: Floats, banned: int = -1) -> Floats:
        """Add the rescue with the most gain for its money, while any fits or lowers the cost."""
        while len(candidates := self.nodes[(paid < self.owed) & (self.nodes != banned)]):
            tried, cost = self.switched(paid, candidates), self.cost(paid)
            costs = self.cost(tried)
            ratios = (tried - paid).sum(axis=1) / np.maximum(costs - cost, 1e-9 * self.budget)
            ratios *= costs <= np.maximum(self.budget, cost / _BETTER)
            if ratios.max() <= 0:
                break
            paid = tried[np.argmax(ratios * _BETTER >= ratios.max())]
        return paid

    def shed(self, paid: Floats, kept: int = -1) -> Floats | None:
        """Drop the rescue that saves the most for its gain until the rest fit, if they ever do."""
        while self.cost(paid) > self.budget:
            money = self.money(paid)
            too_dear = self.nodes[money > self.budget]
            candidates = self.nodes[(money > 0) & (self.nodes != kept)]
            if kept in too_dear or not len(candidates):
                return None
            tried = self.switched(paid, too_dear[-1:] if len(too_dear) else candidates)
            paid = tried[np.argmax((self.cost(paid) - self.cost(tried)) / (paid - tried).sum(1))]
        return paid

    def swap(self, paid: Floats) -> Floats:
        """Try each defaulter in or out of the rescued, until no such change raises the payments."""
        defaulters, failures = np.flatnonzero(self.unaided < self.owed), 0
        for node in np.tile(defaulters, 5):
            is_in = paid[node] == self.owed[node]
            if not is_in or self.money(paid)[node] > 0:
                changed = self.switched(paid, node)
                rival = self.shed(changed if is_in else self.fill(changed), node)
                rival = paid if rival is None else self.fill(rival, node)
                if self.gain(rival) > self.gain(paid) * _BETTER:
                    paid, failures = rival, 0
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
    """(n,), what `GreedyRescue().allocate(state)` gives with under 24 defaulters."""
    search = PlainRescue(state)
    starts = (search.unaided, search.shed(search.owed))
    plans = [search.fill(paid) for paid in starts if paid is not None]
    plans += [search.swap(max(plans, key=np.sum)), search.unaided]
    return max(map(search.top_up, plans), key=lambda plan: plan[1])[0]
