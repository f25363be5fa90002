"""Model-predictive control over futures drawn from the scenario."""

from dataclasses import dataclass, replace

import numpy as np

from dynclear_baselines.myopic.lp import MyopicLP
from dynclear_baselines.policy import (
    BETWEEN_ROUNDS,
    Policy,
    as_in_paper,
    is_gini_limited,
    spendable,
    thrifty,
    useful_part,
)
from dynclear_gym.model import Objective, State, checks
from dynclear_gym.model.arrays import Floats, is_sparse

_LP_NODES = 1_000
_AMPLE_BELOW = 1.2  # money is ample if a unit of aid buys no more payments than this
_IDLE_GAIN = 1.5  # the credit for a unit of later aid that lies idle


@dataclass(frozen=True)
class Planner(Policy):
    """Looks ahead, without training and without the true future.

    Each round it draws futures with `state.sample_future`, and climbs the gradient of their mean
    return. This round's allocation is the same in all of them. It is then tried on those futures
    against the myopic LP's and, on a dense network or under a Gini limit, against the LP's with
    each payment weighted by what the plans say that it is worth. The best of them is applied. The
    last round is the myopic LP's. Past 1,000 nodes no LP is solved. Default costs are refused,
    and senior outside debt and a user's rule of clearing are ignored.

    Args:
        futures: how many to draw. None means 16, or 6 on a network that is held sparsely.
        lookahead: rounds after this one. None means 12, or 3 on a network that is held sparsely.
        steps: of gradient ascent. The time is in proportion to each of the three.
    """

    futures: int | None = None
    lookahead: int | None = None
    steps: int = 30
    observes = "the network, sampled futures"
    knows = BETWEEN_ROUNDS
    supports = knows | {"senior_external", "clearing", "hidden_network"}

    def __post_init__(self) -> None:
        checks.count("steps", self.steps)
        for name in ("futures", "lookahead"):
            if getattr(self, name) is not None:
                checks.count(name, getattr(self, name))

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        from dynclear_baselines.planning.ascent import Search
        from dynclear_baselines.planning.futures import PlannedRules, lay_out

        state.rules.require(self.supports, "Planner")
        state = as_in_paper(state)
        count, lookahead = (6, 3) if is_sparse(state.debts) else (16, 12)
        lookahead = min(self.lookahead or lookahead, state.horizon - 1 - state.round)
        if lookahead < 0 or spendable(state)[0] == 0:
            return np.zeros(state.n_nodes)
        has_lp = state.n_nodes <= _LP_NODES
        if lookahead == 0 and has_lp:
            return MyopicLP().request(state, rng)

        draws = (state.sample_future(rng)[:lookahead] for _ in range(self.futures or count))
        terms = PlannedRules.of(state, lookahead + 1)
        search = Search([lay_out(state, shocks, terms.scale) for shocks in draws], terms)
        plan = search.ascend(self.steps)
        requests = [MyopicLP().fractional(state)] if has_lp else []
        requests.append(_without_surplus(state, plan))
        if has_lp and (is_gini_limited(state) or not is_sparse(state.debts)):
            requests.append(_weighted_lp(state, search.gains, plan.sum()))
        if state.rules.keep_cash:  # a surplus pays later debts
            requests.append(plan)
        candidates = [state.feasible(thrifty(state, request)) for request in requests]

        def best(among: list[Floats], idle_gain: float) -> Floats:
            return max(among, key=lambda z: search.mean_return(z, state.paid_shares(z), idle_gain))

        # The later plans were fitted to `plan`. Where money is ample, much of theirs lies idle
        # after a rival, though it would in fact go to others. So `plan` would win too often.
        if len(candidates) == 3 and not state.rules.keep_cash and search.price() < _AMPLE_BELOW:
            candidates[1:] = [best(candidates[1:], _IDLE_GAIN)]
        return best(candidates, 0.0)


def _without_surplus(state: State, plan: Floats) -> Floats:
    """The blurred model overfills a little. Hand that surplus to the others in the plan."""
    money, caps = plan, spendable(state)[1]
    for _ in range(2):
        money = useful_part(state, np.minimum(money, caps))
        money *= plan.sum() / (money.sum() or 1)
    return money


def _weighted_lp(state: State, gains: Floats, planned: float) -> Floats:
    """The LP's money at these gains for a payment. Of a kept budget, it gets the planned part."""
    gains = np.maximum(gains / (np.abs(gains).max() or 1), 1e-3)
    rules = replace(state.rules, objective=Objective.create(gains, state.horizon, state.n_nodes))
    if rules.keep_budget:
        rules = replace(rules, budget=min(float(planned), state.budget))
    return MyopicLP().fractional(replace(state, rules=rules, saved=0.0))
