"""Trying many rankings of one round, and handing out the money that each leaves over."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynclear_agents.facts import require_written
from dynclear_gym.compiled import CompiledRound, Floats, Mask, kernel, try_rescues
from dynclear_gym.model import Rules, State, Trials

SUPPORTS = Trials.supports - {"hidden_network"}

_CRUMB = 1e-3  # of the budget: too little to be worth another clearing
_UNIT_SLACK = 1e-9  # of a unit, which rounding may have taken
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


def require_restated(rules: Rules, algorithm: str) -> Rules:
    """The rules, unless the searches cannot learn under one of them."""
    user = f"{algorithm}, which tries rescues on the true, compiled round,"
    require_written(rules, SUPPORTS, user)
    if rules.objective.kind not in ("payments", "weighted") or rules.gini_limits is not None:
        raise ValueError(
            f"{algorithm} judges rescues by the debt that they leave unpaid, plain or weighted, "
            "before any gini_limit; leave reward and gini_limit out, or train with ppo"
        )
    return rules


def trials_of(state: State) -> Trials:
    """The round without the rules that a search ignores, and without units where no default costs
    make them matter to a rescue.
    """
    state = state.without(state.rules.in_force - Trials.supports)
    if state.unit is not None and not state.rules.has_default_costs:
        state = replace(state, rules=replace(state.rules, unit=None))
    return Trials(state)


def unaided(trials: Trials) -> Outcomes:
    """The one outcome in which every node is passed over."""
    nothing = np.zeros((1, trials.state.n_nodes))
    return Outcomes(nothing - 1, nothing, nothing, trials.paid_shares(nothing))


def try_rankings(trials: Trials, scores: Floats, earlier: Outcomes | None = None) -> Outcomes:
    """The `earlier` outcomes, and then the other ones that (samples, n) priority actions lead to.

    Money that the rescues leave over and that cannot be kept goes to the defaulters that pass most
    of it on.
    """
    state, ranked = trials.state, trials.by_priority(scores)
    known = ranked if earlier is None else np.concatenate([earlier.ranked, ranked])
    _mark_new(known, 1e-9 * state.budget, new := np.empty(len(ranked), bool))
    allocations = ranked[new]
    is_kept = state.rules.keep_budget and state.round < state.horizon - 1
    if state.rules.has_default_costs and not is_kept:
        _top_up_each(trials.compiled, allocations, np.empty(state.n_nodes))
    found = Outcomes(scores[new], ranked[new], allocations, trials.paid_shares(allocations))
    if earlier is None:
        return found
    return Outcomes(*map(np.concatenate, zip(earlier, found, strict=True)))


@kernel(reorder=True)
def _mark_new(allocations: Floats, tolerance: float, new: Mask) -> None:
    """Mark those of the last `len(new)` allocations that differ from all before them."""
    start = len(allocations) - len(new)
    for row in range(start, len(allocations)):
        nearest = np.inf
        for earlier in range(row):
            distance = 0.0
            for i in range(allocations.shape[1]):
                distance += abs(allocations[earlier, i] - allocations[row, i])
            nearest = min(nearest, distance)
        new[row - start] = nearest > tolerance


@kernel()
def _top_up_each(round: CompiledRound, allocations: Floats, prices: Floats) -> None:
    for money in allocations:
        _top_up(round, money, prices)


@kernel()
def _top_up(round: CompiledRound, money: Floats, prices: Floats) -> None:
    """Hand out what the rescues have left. That makes them cheaper, so some money comes back."""
    n, unit, rescues, held = len(money), round.unit, round.rescues, round.rescues.held
    for i in range(n):
        held[i], rescues.given[i] = money[i] > 0, 0.0
    for _ in range(n + 3):
        try_rescues(round, prices)
        for i in range(n):
            if held[i] and not unit:
                money[i] = prices[i]
        left = round.budget - np.sum(money)
        if left <= _CRUMB * round.budget:
            return
        effects, choice, amount = rescues.known, -1, 0.0
        _fill_effects(round, effects)
        for i in range(n):
            room = min(left, round.caps[i] - money[i], rescues.lacking[i])
            room = np.floor(room / unit + _UNIT_SLACK) * unit if unit else room
            wanted = rescues.paid[i] < 1 and room > _CRUMB * round.budget
            if wanted and (choice < 0 or effects[i] > effects[choice]):
                choice, amount = i, room
        if choice < 0:
            return
        money[choice] += amount
        rescues.given[choice] += amount


@kernel(reorder=True)
def _fill_effects(round: CompiledRound, effects: Floats) -> None:
    """The payments that follow from one more coin that each node receives.

    They are rough, and depend a little on the nodes' order, since the sweeps stop early.
    """
    network, rescues, n, highest = round.network, round.rescues, len(effects), 0.0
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
