"""Rescues that are priced from the nodes' totals alone, and packed into the budget."""

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy, spendable
from dynclear_baselines.rescue.defaulters import rounded_up
from dynclear_gym.compiled import Floats, Integers, kernel
from dynclear_gym.kernels.rescue import FIT_SLACK
from dynclear_gym.model import State, checks

_STARTS = 16


@dataclass(frozen=True)
class PackedRescue(Policy):
    """Prices each rescue from the node's own totals, and fills the budget as one fills a knapsack.

    It is made for a hidden network in which money is scarce. A coin is worth more in a large
    rescue, and at a node that owes other nodes rather than the outside. What is left goes to those
    who owe the outside least, unless the budget is kept.

    Args:
        trust: a node counts on its claims times this, times the share of all debts that the
            budget and the assets could pay.
    """

    trust: float = 0.7
    observes = "node totals"
    knows = BETWEEN_ROUNDS | {"recovery", "hidden_network"}

    def __post_init__(self) -> None:
        checks.amount("trust", self.trust)

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        (budget, caps), owed, n = spendable(state), state.owed, state.n_nodes
        lack, outside = (owed - state.assets).clip(0), state.external_debts / owed.clip(1e-300)
        paid = (budget + state.assets.sum()) / max(budget + owed.sum(), 1e-300)
        prices = rounded_up(state, (lack - min(1, self.trust * paid) * state.claims).clip(0))
        size = lack / (lack + 3 * budget / n + 1e-300)
        worth = (0.4 + 2.4 * (size - outside)) * ((prices > 0) & (prices <= caps))
        money, funds = np.zeros((1, n)), np.array([budget * FIT_SLACK])
        pack(np.argsort(-worth)[None], worth[None], prices[None], funds, np.empty(n), money)
        money = money[0]
        if not state.rules.keep_budget or state.round >= state.horizon - 1:
            order = np.lexsort((outside, money >= prices))
            room = (np.minimum(caps, lack) - money).clip(0)[order]
            money[order] += (budget - money.sum() - (room.cumsum() - room)).clip(0, room)
        return money


@kernel()
def pack(
    orders: Integers, worth: Floats, prices: Floats, funds: Floats, trial: Floats, best: Floats
) -> None:
    """For each row, set `best` to the prices of the best of several greedy sets of rescues.

    Each set starts with another of the first nodes, and then takes in order all that still fit.
    """
    for copy in range(len(orders)):
        most = 0.0
        for start in range(min(len(trial), _STARTS)):
            total, left = 0.0, funds[copy]
            for turn in range(len(trial)):
                node = orders[copy, start if turn == 0 else turn - (turn <= start)]
                price = prices[copy, node]
                trial[node] = price * ((worth[copy, node] > 0) & (price <= left))
                total, left = total + worth[copy, node] * trial[node], left - trial[node]
            if total > most:
                most = total
                for node in range(len(trial)):
                    best[copy, node] = trial[node]
