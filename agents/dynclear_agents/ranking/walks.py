"""Trying many rankings of one round, each with the walk of `by_priority` and an exact clearing."""

from __future__ import annotations

from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.allocation import UNIT_SLACK
from dynclear_gym.kernels.dense_clearing import Network, clear, has_costs
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.rescue import Rescues, no_rescues, price, walk
from dynclear_gym.kernels.sorting import sort_falling
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import State

SUPPORTS = frozenset({"budgets", "recovery", "keep_cash", "keep_budget"})

_CRUMB = 1e-3  # of the budget: too little to be worth another clearing
_SWEEPS = 3


class Outcomes(NamedTuple):
    """Several ways for one round to go. All are (ways, n).

    Attributes:
        scores: the priority actions.
        ranked: the money that their walks hand out.
        allocations: that, and what is left of the budget where it is topped up.
    """

    scores: Floats
    ranked: Floats
    allocations: Floats
    paid_shares: Floats


class _Limits(NamedTuple):
    caps: Floats
    budget: float
    unit: float
    tops_up: bool


@lru_cache(maxsize=4)
def _scratch(n_nodes: int, thread: int) -> Rescues:
    return no_rescues(n_nodes)


def unaided(network: Network) -> Outcomes:
    """The one outcome in which every node is passed over."""
    n = len(network.owed)
    outcome = Outcomes(np.full((1, n), -1.0), *np.zeros((3, 1, n)))
    clear(network, network.assets, _scratch(n, get_ident()).work, outcome.paid_shares[0])
    return outcome


def try_rankings(
    state: State, network: Network, scores: Floats, earlier: Outcomes | None = None
) -> Outcomes:
    """The `earlier` outcomes, and then the other ones that (samples, n) priority actions lead to.

    Money that the rescues leave over and that cannot be kept goes to the defaulters that pass most
    of it on. `network` is `state.dense_network()`.
    """
    rules, earlier = state.rules, earlier or Outcomes(*[scores[:0]] * 4)
    is_kept = rules.keep_budget and state.round < state.horizon - 1
    tops_up = rules.has_default_costs and not is_kept
    limits = _Limits(state.caps.copy(), float(state.budget), state.unit or 0.0, tops_up)
    outcomes = Outcomes(*(np.concatenate([part, scores]) for part in earlier))
    rescues = _scratch(state.n_nodes, get_ident())
    found = _try_each(network, limits, rescues, outcomes, len(earlier.scores))
    return Outcomes(*(part[:found] for part in outcomes))


@kernel()
def _try_each(
    network: Network, limits: _Limits, rescues: Rescues, outcomes: Outcomes, start: int
) -> int:
    n, found = len(network.owed), start
    for sample in range(start, len(outcomes.scores)):
        scores, money = outcomes.scores[found], outcomes.ranked[found]
        for i in range(n):
            scores[i] = outcomes.scores[sample, i]
        if limits.unit and has_costs(network):
            _walk_in_units(network, scores, limits, rescues, money)
        else:
            walk(network, scores, limits.caps, limits.budget, rescues, money)
        if _is_known(outcomes.ranked, found, 1e-9 * limits.budget):
            continue
        allocation = outcomes.allocations[found]
        for i in range(n):
            allocation[i] = money[i]
        if limits.tops_up:
            _top_up(network, limits, rescues, allocation)
        for i in range(n):
            rescues.cash[i] = network.assets[i] + allocation[i]
        clear(network, rescues.cash, rescues.work, outcomes.paid_shares[found])
        found += 1
    return found


@kernel()
def _top_up(network: Network, limits: _Limits, rescues: Rescues, money: Floats) -> None:
    """Hand out what a walk has left. That makes its rescues cheaper, so some money comes back."""
    n, unit, held = len(money), limits.unit, rescues.held
    for i in range(n):
        held[i], rescues.given[i] = money[i] > 0, 0.0
    for _ in range(n + 3):
        price(network, rescues)
        for i in range(n):
            if held[i] and not unit:
                money[i] = rescues.lacking[i]
        left = limits.budget - np.sum(money)
        effects, choice, amount = rescues.known, -1, 0.0
        _fill_effects(network, rescues, effects)
        for i in range(n):
            room = min(left, limits.caps[i] - money[i], rescues.lacking[i])
            room = np.floor(room / unit + UNIT_SLACK) * unit if unit else room
            wanted = rescues.paid[i] < 1 and room > _CRUMB * limits.budget
            if wanted and (choice < 0 or effects[i] > effects[choice]):
                choice, amount = i, room
        if choice < 0:
            return
        money[choice] += amount
        rescues.given[choice] += amount


@kernel(reorder=True)
def _fill_effects(network: Network, rescues: Rescues, effects: Floats) -> None:
    """The payments that follow from one more coin that each node receives.

    They are rough, and depend a little on the nodes' order, since the sweeps stop early.
    """
    n, highest = len(effects), 0.0
    for i in range(n):
        effects[i] = 0.0
    for _ in range(_SWEEPS):
        for i in range(n):
            if rescues.paid[i] < 1:
                passed = 0.0
                for j in range(n):
                    passed += network.debts[i * n + j] * effects[j]
                effects[i] = max(network.recovery_on_claims, 1e-9) * (1 + passed / network.owed[i])
                highest = max(highest, effects[i])
        for i in range(n):
            if rescues.held[i]:  # the coin frees one of the budget
                effects[i] = highest


@kernel(inline=True)
def _is_known(allocations: Floats, row: int, tolerance: float) -> bool:
    for earlier in range(row):
        distance = 0.0
        for i in range(allocations.shape[1]):
            distance += abs(allocations[earlier, i] - allocations[row, i])
        if distance <= tolerance:
            return True
    return False


@kernel()
def _walk_in_units(
    network: Network, scores: Floats, limits: _Limits, rescues: Rescues, money: Floats
) -> None:
    """`walk` with each rescue rounded up to whole units: rounding afterwards would undo half."""
    n, unit = len(scores), limits.unit
    for i in range(n):
        money[i], rescues.held[i], rescues.given[i], rescues.order[i] = 0.0, False, 0.0, i
    sort_falling(rescues.order, scores, network.owed)
    for node in rescues.order:
        if scores[node] <= -1:
            break
        rescues.held[node] = True
        price(network, rescues)
        units = rescues.known
        for i in range(n):
            lacking = max(0.0, rescues.lacking[i] - 1e-10 * network.owed[i])
            units[i] = np.ceil(lacking / unit) * rescues.held[i]
        within_cap = units[node] <= limits.caps[node] / unit + UNIT_SLACK
        if within_cap and np.sum(units) <= limits.budget / unit + UNIT_SLACK:
            for i in range(n):
                money[i] = units[i] * unit
        else:
            rescues.held[node] = False
