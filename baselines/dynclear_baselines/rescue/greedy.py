"""A quick choice of the nodes to keep solvent, where a default is costly."""

from dataclasses import dataclass

import numpy as np

from dynclear_baselines.policy import (
    BETWEEN_ROUNDS,
    Policy,
    is_gini_limited,
    spendable,
    useful_steps,
)
from dynclear_baselines.rescue.defaulters import Defaulters, priced, reward_of, thinned_out
from dynclear_baselines.rescue.greedy_search import search
from dynclear_baselines.rescue.plan import RescueTerms
from dynclear_baselines.rescue.under_sales import under_sales
from dynclear_gym.model import Rules, State, checks
from dynclear_gym.model.arrays import Floats, as_dense
from dynclear_gym.model.fire_sales import as_fire_sales

MAX_SEARCHED = 500
"""`GreedyRescue` keeps a number for each pair of defaulters, and takes this many at a time."""

MAX_SWAPPED = 100
"""With more defaulters than this, `GreedyRescue` leaves out its local search."""

_FLOORS = 8  # equal amounts for everybody that are tried under a Gini limit


@dataclass(frozen=True)
class GreedyRescue(Policy):
    """Chooses rescues by their gain for their money, also those that are cheap only together.

    One search adds the best rescue while any fits. Another starts from rescuing everybody, and
    drops the worst until the rest fit. A rescue's gain includes the payments of all whom it saves
    in turn, and its price is net of what it takes off the other rescues. Money that is left goes to
    the defaulters at which it raises the reward fastest, or, under default costs and a kept budget,
    is saved until the last round.

    Under a Gini limit it first gives every node an equal amount, and tries several such amounts.
    Under a reward function of the user's own, it goes by the sum of payments. Of more than 500
    defaulters it searches the 500 most promising, again and again, while that saves anybody. Under
    `FireSales` it searches at several prices, each with the aid that holds the price there. It
    ignores any other rule of the user's own, and takes a hidden network's estimate as true.

    Args:
        swaps: then try each node in or out of the rescued, and keep every change that raises the
            reward. Rounds with over 100 defaulters go without.
    """

    swaps: bool = True
    observes = "the network"
    knows = BETWEEN_ROUNDS | {"recovery", "senior_external"}
    supports = knows | {"clearing", "hidden_network"}

    def __post_init__(self) -> None:
        checks.flag("swaps", self.swaps)

    def ignores(self, rules: Rules) -> frozenset[str]:
        ignored = super().ignores(rules)
        return ignored - {"clearing"} if as_fire_sales(rules.own_clearing) else ignored

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        state.rules.require(self.supports, "GreedyRescue")
        state = state if as_fire_sales(state.rules.own_clearing) else state.without({"clearing"})
        money = self._on_top_of(state, np.zeros(state.n_nodes))
        if not is_gini_limited(state) or not money.any():
            return money
        (budget, caps), unit = spendable(state), state.unit
        levels = np.linspace(0, min(budget / np.count_nonzero(caps), money.max()), _FLOORS + 1)
        levels = levels if unit is None else np.unique(np.floor(levels / unit + 1e-9)) * unit
        others = (self._on_top_of(state, np.minimum(caps, level)) for level in levels[1:])
        return first_best(state, [money, *others])

    def _on_top_of(self, state: State, floor: Floats) -> Floats:
        """The floor, and the rescues that the rest of the budget pays for."""
        if sales := as_fire_sales(state.rules.own_clearing):
            return under_sales(state, sales, floor, self._on_top_of)
        everyone = Defaulters.of(state, floor)
        money = self._completed(state, floor, floor, everyone)
        if everyone is None or len(everyone.nodes) <= MAX_SEARCHED:
            return money
        # A search in parts cannot see rescues that work only with those of another part.
        joint = priced(state, thinned_out(state, floor, everyone), floor)
        unaided = reward_of(state, floor)
        gain, rival = (reward_of(state, one) - unaided for one in (money, joint))
        if rival * (money - floor).sum() <= gain * (joint - floor).sum() and rival <= gain:
            return money
        joint = self._completed(state, floor, joint, Defaulters.of(state, joint))
        return joint if reward_of(state, joint) - unaided > gain else money

    def _completed(
        self, state: State, floor: Floats, given: Floats, everyone: Defaulters | None
    ) -> Floats:
        """`given`, and what the rest of the budget buys for `everyone` who then defaults."""
        rules, before = state.rules, state.n_nodes + 1
        saves = rules.keep_budget and rules.has_default_costs and state.round < state.horizon - 1
        while everyone is not None:
            own = everyone.most_promising(MAX_SEARCHED, rules.recovery[1])
            last = own is everyone or len(everyone.nodes) >= before
            swaps, top_up = self.swaps and len(own.nodes) <= MAX_SWAPPED, last and not saves
            solvent, aid = search(as_dense(own.shares), terms_of(state, own), swaps, top_up)
            rescued, given = np.zeros(state.n_nodes, bool), given.copy()
            rescued[own.nodes] = solvent
            given[own.nodes] += aid
            # The search may miss nodes that become solvent at no cost; the rescued then need less.
            given = np.maximum(floor, useful_steps(state, priced(state, rescued, given)))
            before, everyone = len(everyone.nodes), None if last else Defaulters.of(state, given)
        return given


def terms_of(state: State, own: Defaulters) -> RescueTerms:
    """The round of these defaulters, as the compiled search reads it."""
    rules = state.rules
    return RescueTerms(
        unpaid=own.unpaid,
        senior=own.senior,
        lacking=own.lacking,
        weights=own.weights / (own.weights.max() or 1.0),
        caps=own.caps * (1 + 1e-14),
        budget=own.budget * (1 + 1e-14),
        unit=float(state.unit or 0),
        on_aid=rules.recovery[0],
        on_receipts=rules.recovery[1],
        logarithmic=rules.objective.kind == "log",
        log_offsets=own.paid + rules.objective.epsilon,
    )


def first_best(state: State, requests: list[Floats]) -> Floats:
    """The first request that gains as much as any, but for the margins, made feasible."""
    allocations, unaided = list(map(state.feasible, requests)), reward_of(state, 0 * requests[0])
    gains = np.array([reward_of(state, money) for money in allocations]) - unaided
    return allocations[np.argmax(gains >= gains.max() * (1 - 1e-5))]
