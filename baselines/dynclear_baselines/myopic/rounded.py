"""The myopic LP, rounded at random to whole units."""

from dataclasses import dataclass, replace

import numpy as np

from dynclear_baselines.myopic.lp import MyopicLP
from dynclear_baselines.myopic.rounding import binomial_rounding, dependent_rounding
from dynclear_baselines.policy import (
    BETWEEN_ROUNDS,
    Policy,
    in_whole_units,
    is_allowed,
    is_gini_limited,
    spendable,
    steps,
    thrifty,
)
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State, checks

_LEAST_FAIR_SHARE = 0.75


@dataclass(frozen=True)
class RoundedLP(Policy):
    """Solves the myopic LP at the current state, and rounds it to the unit (1 in continuous mode).

    A draw that breaks the budget or the Gini limit is drawn again, and the last one is repaired.
    Under a Gini limit, so is one that hands out less than three quarters of the budget or, where
    the budget is kept, of the LP's money. It ignores the rules that the LP ignores.

    Args:
        method: "binomial" is the paper's: one independent trial for each unit of a node's cap.
            "dependent" rounds each node up or down, and never breaks the budget with whole units.
        all_or_nothing: give each node its whole cap or nothing. If no draw keeps the Gini limit
            and the caps differ, nothing is given.
        max_draws: the paper's tau.
    """

    method: str = "binomial"
    all_or_nothing: bool = False
    max_draws: int = 100
    observes = "the network"
    knows = BETWEEN_ROUNDS

    def __post_init__(self) -> None:
        checks.choice("method", self.method, ("binomial", "dependent"))
        checks.count("max_draws", self.max_draws)

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        state = in_whole_units(state)
        return thrifty(state, self._rounded(state, rng), self.all_or_nothing)

    def _rounded(self, state: State, rng: np.random.Generator) -> Floats:
        sizes, most = steps(state, self.all_or_nothing)
        amounts = np.minimum(MyopicLP().fractional(state) / sizes, most)
        if is_gini_limited(state) and amounts.any() and not state.rules.keep_budget:
            # A few units may have no fair allocation where more have one, so ask for all.
            room = most - amounts
            amounts += room * np.clip(
                (spendable(state)[0] - sizes @ amounts) / (sizes @ room or 1), 0, 1
            )
        least = _LEAST_FAIR_SHARE * (sizes @ amounts) * is_gini_limited(state)
        allowed = np.zeros(state.n_nodes)
        for _ in range(self.max_draws):
            if self.method == "binomial":
                money = sizes * binomial_rounding(amounts, most, rng)
            else:
                money = sizes * dependent_rounding(amounts, rng, sizes)
            if is_allowed(state, money):
                if money.sum() >= least:
                    return money
                allowed = max(allowed, money, key=np.sum)
        if least and len(size := np.unique(sizes[most > 0])) == 1:
            # A repair never raises the total, so it starts from a draw that has the LP's.
            in_steps = replace(state, rules=replace(state.rules, unit=float(size[0])))
            money = in_steps.feasible(sizes * dependent_rounding(amounts, rng, sizes))
        elif not self.all_or_nothing:
            return state.feasible(money)
        order = np.argsort(-amounts, kind="stable")  # those that the LP wanted least drop out
        money[order[np.cumsum(money[order]) > state.budget * (1 + 1e-12)]] = 0
        return max(money * is_allowed(state, money), allowed, key=np.sum)
