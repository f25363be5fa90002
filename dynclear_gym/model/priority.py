"""Priority actions: from an order of the nodes to the money that rescues them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.kernels.allocation import fill_luck
from dynclear_gym.kernels.dense_clearing import SOLVENCY_SLACK
from dynclear_gym.kernels.rescue import FIT_SLACK
from dynclear_gym.kernels.types import Floats, Integers, Mask
from dynclear_gym.model import checks
from dynclear_gym.model.allocation import whole_part
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.model.labels import by_name
from dynclear_gym.model.price_bounds import PriceBounds
from dynclear_gym.model.state import State


def by_priority(state: State, scores: ArrayLike) -> Floats:
    """(n,), the money that rescues the nodes whose priority, in `scores`, is above -1.

    Each rescued node gets just what it lacks when all the rescued pay in full, rounded up if there
    is a unit. If the budget and the caps do not cover all, the nodes are taken by falling priority,
    of which 1 is the highest. A node that is too dear is then passed over under default costs;
    without them it gets what its cap and the rest of the budget allow.
    """
    order, named = _order(state, scores), np.zeros(state.n_nodes, bool)
    named[order] = True
    if _fits(state, _prices(state, state.shortfall) * named):  # no rescue costs less than that
        money = _prices(state, state.rescue(named))
        if _fits(state, money):
            return money
    return _in_turn(state, order)


def _in_turn(state: State, order: Integers) -> Floats:
    caps, left, costly = whole_part(state, state.caps), state.budget, state.rules.has_default_costs
    held, given = np.zeros(state.n_nodes, bool), np.zeros(state.n_nodes)

    def take(lacking: Floats, held: Mask) -> tuple[Floats, float, PriceBounds, bool]:
        prices = _prices(state, lacking)
        return prices, prices[held].sum(), PriceBounds(state, held, lacking), True

    # A rescue only lowers what the others lack. So the last clearing's prices are upper bounds,
    # and while those fit, there is no need to clear again. Of a user's rule that is not known.
    bounded = state.rules.own_clearing is None or as_fire_sales(state.rules.own_clearing)
    prices, spent, bounds, exact = take(state.lacking(held), held)
    for place, node in enumerate(order.tolist()):
        if bounds.lacking[node] <= SOLVENCY_SLACK * state.owed[node]:
            continue
        if bounded and prices[node] <= caps[node] and spent + prices[node] <= left:
            held[node], spent, exact = True, spent + prices[node], False
            continue
        if bounds.rule_out(held, order[place:]):
            continue
        held[node] = True
        trial = state.lacking(held, given)
        asked = _prices(state, trial)
        if asked[held].sum() <= left * FIT_SLACK and asked[node] <= caps[node] * FIT_SLACK:
            prices, spent, bounds, exact = take(trial, held)
            continue
        held[node] = False
        if not exact:
            prices, spent, bounds, exact = take(state.lacking(held, given), held)
        if not costly:
            rest = whole_part(state, left - spent)
            given[node] = max(0.0, min(caps[node], rest))
            if caps[node] >= rest:
                break
            left -= given[node]
            prices, spent, bounds, exact = take(state.lacking(held, given), held)
    return (prices if exact else _prices(state, state.lacking(held, given))) * held + given


def _prices(state: State, lacking: Floats) -> Floats:
    if state.unit is None:
        return lacking
    return np.ceil(np.maximum(0, lacking - 1e-12 * state.owed) / state.unit) * state.unit


def _fits(state: State, money: Floats) -> bool:
    return money.sum() <= state.budget * FIT_SLACK and bool((money <= state.caps * FIT_SLACK).all())


def _order(state: State, scores: ArrayLike) -> Integers:
    values = checks.numbers("scores", by_name("scores", scores, state.rules.names))
    if values.shape != (state.n_nodes,) or np.isnan(values).any():
        raise ValueError(f"scores must be {state.n_nodes} numbers, got {scores!r:.60}")
    ties = np.empty(state.n_nodes)
    fill_luck(state.owed.copy(), ties)
    order = np.lexsort((-ties, -np.minimum(values, 1)))
    return order[values[order] > -1]
