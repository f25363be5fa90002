"""Trying many rankings of one round, each priced as `by_priority` does and cleared exactly."""

from __future__ import annotations

from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from dynclear_agents.facts import require_written
from dynclear_gym.kernels.allocation import UNIT_SLACK, luck
from dynclear_gym.kernels.dense_clearing import Network, clear, has_costs
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.rescue import FIT_SLACK, Rescues, no_rescues, price, walk
from dynclear_gym.kernels.sorting import sort_falling
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Rules, State

SUPPORTS = frozenset({"budgets", "recovery", "keep_cash", "keep_budget"})

_CRUMB = 1e-3  # of the budget: too little to be worth another clearing
_SWEEPS = 3


class Outcomes(NamedTuple):
    """Several ways for one round to go. All are (ways, n).

    Attributes:
        scores: the priority actions.
        ranked: the money that they hand out.
        allocations: that, and what is left of the budget where it is topped up.
    """

    scores: Floats
    ranked: Floats
    allocations: Floats
    paid_shares: Floats

    def row(self, ways: int | slice | list[int]) -> Outcomes:
        """One of the ways, or some."""
        return Outcomes(*(part[ways] for part in self))


class Limits(NamedTuple):
    """What a round allows. `unit` is 0 for continuous amounts; `tops_up` if money is not kept."""

    caps: Floats
    budget: float
    unit: float
    tops_up: bool


def require_restated(rules: Rules, algorithm: str) -> Rules:
    """The rules, unless the searches' own version of the round lacks one of them."""
    require_written(rules, SUPPORTS, f"{algorithm}, which works out each round for itself,")
    if rules.objective.kind not in ("payments", "weighted") or rules.gini_limits is not None:
        raise ValueError(
            f"{algorithm} judges rescues by the debt that they leave unpaid, plain or weighted, "
            "before any gini_limit; leave reward and gini_limit out, or train with ppo"
        )
    return rules


def limits_of(state: State) -> Limits:
    """Those of the state's round."""
    is_kept = state.rules.keep_budget and state.round < state.horizon - 1
    tops_up = state.rules.has_default_costs and not is_kept
    return Limits(state.caps.copy(), float(state.budget), state.unit or 0.0, tops_up)


def scratch(n_nodes: int) -> Rescues:
    """Storage for the kernels, which no other thread uses."""
    return _scratch(n_nodes, get_ident())


@lru_cache(maxsize=4)
def _scratch(n_nodes: int, thread: int) -> Rescues:
    return no_rescues(n_nodes)


def unaided(network: Network) -> Outcomes:
    """The one outcome in which every node is passed over."""
    n = len(network.owed)
    outcome = Outcomes(np.full((1, n), -1.0), *np.zeros((3, 1, n)))
    clear(network, network.assets, scratch(n).work, outcome.paid_shares[0])
    return outcome


def try_rankings(
    state: State, network: Network, scores: Floats, earlier: Outcomes | None = None
) -> Outcomes:
    """The `earlier` outcomes, and then the other ones that (samples, n) priority actions lead to.

    Money that the rescues leave over and that cannot be kept goes to the defaulters that pass most
    of it on. `network` is `state.dense_network()`.
    """
    earlier, limits = earlier or Outcomes(*[scores[:0]] * 4), limits_of(state)
    outcomes = Outcomes(*(np.concatenate([part, scores]) for part in earlier))
    rescues = scratch(state.n_nodes)
    found = _try_each(network, limits, rescues, outcomes, len(earlier.scores))
    return Outcomes(*(part[:found] for part in outcomes))


@kernel()
def _try_each(
    network: Network, limits: Limits, rescues: Rescues, outcomes: Outcomes, start: int
) -> int:
    n, found = len(network.owed), start
    for sample in range(start, len(outcomes.scores)):
        scores, money = outcomes.scores[found], outcomes.ranked[found]
        for i in range(n):
            scores[i] = outcomes.scores[sample, i]
        if limits.unit and has_costs(network):
            _in_units(network, scores, limits, rescues, money)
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
def _top_up(network: Network, limits: Limits, rescues: Rescues, money: Floats) -> None:
    """Hand out what the rescues have left. That makes them cheaper, so some money comes back."""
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
def excess(network: Network, limits: Limits, rescues: Rescues, money: Floats) -> float:
    """Set `money` to the held nodes' prices, and return by how much they pass budget and caps."""
    price(network, rescues)
    unit, over = limits.unit, 0.0
    for i in range(len(money)):
        money[i] = rescues.lacking[i] * rescues.held[i]
        if unit:
            money[i] = np.ceil(max(0.0, money[i] - 1e-12 * network.owed[i]) / unit) * unit
        over += max(0.0, money[i] - limits.caps[i] * FIT_SLACK)
    return over + max(0.0, np.sum(money) - limits.budget * FIT_SLACK)


@kernel()
def _in_units(
    network: Network, scores: Floats, limits: Limits, rescues: Rescues, money: Floats
) -> None:
    """`by_priority` in whole units under default costs; rounding afterwards would undo rescues."""
    held = rescues.held
    for i in range(len(held)):
        held[i], rescues.given[i], rescues.order[i] = scores[i] > -1, 0.0, i
    if not excess(network, limits, rescues, money):
        return
    for i in range(len(held)):
        held[i], money[i], rescues.known[i] = False, min(scores[i], 1.0), luck(network.owed, i)
    sort_falling(rescues.order, money, rescues.known)
    for node in rescues.order:
        if scores[node] > -1:
            held[node] = True
            held[node] = not excess(network, limits, rescues, money)
    excess(network, limits, rescues, money)
