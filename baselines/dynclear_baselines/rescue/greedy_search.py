"""The compiled search of `GreedyRescue`, over the nodes that default without help.

Nodes that owe each other are cheap to save together and dear one at a time. So one plan starts from
no rescue and adds the best, and another starts from rescuing everybody and drops the worst.
"""

from typing import NamedTuple

import numpy as np

from dynclear_baselines.rescue.plan import (
    BLOCKED,
    NOBODY,
    PASSING,
    SOLVENT,
    RescuePlan,
    RescueTerms,
    Trial,
    adopt,
    copy_plan,
    price,
    set_stage,
    try_aid,
    try_switch,
    value_and_cost,
)
from dynclear_gym.compiled import Floats, Mask, kernel

_BETTER = 1 + 1e-9  # a smaller advantage may be rounding
_MAX_PASSES = 5
_CRUMB = 1e-4  # of the budget: too little to be worth handing out
_BATCH = 24  # for each so many rescues, one more is dropped before all are ranked again
_FREE = 1e200  # above this ratio, dropping a rescue saves money and loses nothing


class _Storage(NamedTuple):
    """The plans that compete, one to try changes on, and a number for each node."""

    adding: RescuePlan
    dropping: RescuePlan
    swapped: RescuePlan
    unaided: RescuePlan
    rival: RescuePlan
    trial: Trial
    ratios: Floats


def search(shares: Floats, terms: RescueTerms, swaps: bool, top_up: bool) -> tuple[Mask, Floats]:
    """Who ends up solvent, and the money for those who do not.

    Args:
        swaps: improve the better plan by local search.
        top_up: give what the rescues leave over to nodes that default all the same.
    """
    k = len(shares)
    plans = [RescuePlan.empty(size) for size in (k, k * swaps, k, k * swaps)]
    plans.insert(1, RescuePlan.rescuing_all(shares, terms))
    storage = _Storage._make([*plans, Trial.empty(k), np.empty(k)])
    best = plans[_search(terms, storage, swaps, top_up)]
    solvent = best.stages == SOLVENT
    return solvent, best.given * ~solvent


@kernel()
def _search(terms: RescueTerms, storage: _Storage, swaps: bool, top_up: bool) -> int:
    """The place in `storage` of the best plan. At the start, `dropping` rescues everybody."""
    adding, dropping, swapped, unaided, rival, trial, ratios = storage
    _shed(terms, dropping, trial, ratios, NOBODY)
    _without_help(terms, dropping, unaided)
    copy_plan(unaided, adding)
    added, dropped = _fill(terms, adding, trial, NOBODY), _fill(terms, dropping, trial, NOBODY)
    if swaps:
        copy_plan(dropping if dropped > added * _BETTER else adding, swapped)
        _swap(terms, swapped, rival, trial, ratios)
    # Money that is left counts too. Where a default costs little, it can beat all the rescues.
    best, highest = 0, -np.inf
    for place, plan in enumerate((adding, dropping, swapped, unaided)):
        if len(plan.given):
            if top_up:
                _top_up(terms, plan, trial, ratios)
            value = value_and_cost(terms, plan.given, plan.receipts, plan.stages)[0]
            if value > highest * _BETTER:
                best, highest = place, value
    return best


@kernel()
def _without_help(terms: RescueTerms, plan: RescuePlan, unaided: RescuePlan) -> None:
    """Make `unaided` the plan without any rescue, from one that has done part of the work."""
    copy_plan(plan, unaided)
    for node in range(len(terms.unpaid)):
        unaided.receipts[node] = 0
        if terms.senior[node] > 0:
            set_stage(terms, unaided, node, BLOCKED)
    for node in range(len(terms.unpaid)):
        if terms.senior[node] == 0:
            set_stage(terms, unaided, node, PASSING)


@kernel()
def _fill(terms: RescueTerms, plan: RescuePlan, trial: Trial, banned: int) -> float:
    """Add the rescue with the most gain for its money, while any fits or lowers the plan's cost.

    Returns the plan's value.
    """
    while True:
        value, cost = value_and_cost(terms, plan.given, plan.receipts, plan.stages)
        choice, highest, most = NOBODY, 0.0, max(terms.budget, cost / _BETTER)
        for node in range(len(terms.unpaid)):
            if plan.stages[node] == SOLVENT or node == banned:
                continue
            try_switch(terms, plan, trial, node)
            reached, spent = value_and_cost(terms, plan.given, trial.receipts, trial.stages)
            ratio = (reached - value) / max(spent - cost, 1e-9 * terms.budget)
            if spent <= most and reached > value * _BETTER and ratio > highest * _BETTER:
                choice, highest = node, ratio
        if choice < 0:
            return value
        adopt(terms, plan, trial, try_switch(terms, plan, trial, choice))


@kernel()
def _shed(terms: RescueTerms, plan: RescuePlan, trial: Trial, ratios: Floats, kept: int) -> bool:
    """Drop the rescue that saves the most money for its gain, until the rest fit.

    Rescues that gain nothing go too. Returns whether the plan fits with `kept` still in it.
    """
    k, batch, all_count = len(ratios), 0, True
    for weight in terms.weights:
        all_count &= weight > 0
    while True:
        choice = NOBODY
        for node in range(k):  # dropping others only makes a node dearer, so a cap decides at once
            is_in = plan.stages[node] == SOLVENT
            if is_in and price(terms, plan.receipts, node) > terms.caps[node]:
                if node == kept:
                    return False
                choice = node
        if choice < 0:
            value, cost = value_and_cost(terms, plan.given, plan.receipts, plan.stages)
            fits = cost <= terms.budget
            if fits and all_count:
                return True
            if fits or batch == 0:
                batch = 1 + _rank(terms, plan, trial, ratios, kept, value, cost) // _BATCH
            highest = _FREE if fits else -np.inf
            for node in range(k):
                if plan.stages[node] == SOLVENT and ratios[node] > highest:
                    choice, highest = node, ratios[node] + (_BETTER - 1) * abs(ratios[node])
            if choice < 0:
                return fits
            batch -= 1
        else:
            batch = 0
        adopt(terms, plan, trial, try_switch(terms, plan, trial, choice))


@kernel()
def _rank(
    terms: RescueTerms,
    plan: RescuePlan,
    trial: Trial,
    ratios: Floats,
    kept: int,
    value: float,
    cost: float,
) -> int:
    """Set `ratios` to the money that dropping each rescue saves, for the gain that it loses."""
    count = 0
    for node in range(len(ratios)):
        ratios[node] = -np.inf
        if plan.stages[node] == SOLVENT and node != kept and price(terms, plan.receipts, node) > 0:
            try_switch(terms, plan, trial, node)
            reached, spent = value_and_cost(terms, plan.given, trial.receipts, trial.stages)
            if value - reached > 1e-12 * value:
                ratios[node] = (cost - spent) / (value - reached)
            else:
                ratios[node] = 2 * _FREE if spent < cost else 0.0
            count += 1
    return count


@kernel()
def _swap(
    terms: RescueTerms, best: RescuePlan, rival: RescuePlan, trial: Trial, ratios: Floats
) -> None:
    """Try each node in or out of the rescued, and keep every change that raises the value."""
    k, failures = len(ratios), 0
    value = value_and_cost(terms, best.given, best.receipts, best.stages)[0]
    for turn in range(_MAX_PASSES * k):
        node, is_in = turn % k, best.stages[turn % k] == SOLVENT
        if not is_in or price(terms, best.receipts, node) > 0:
            copy_plan(best, rival)
            adopt(terms, rival, trial, try_switch(terms, rival, trial, node))
            if not is_in:
                _fill(terms, rival, trial, node)  # those with whom it is cheaper
            if _shed(terms, rival, trial, ratios, node):
                reached = _fill(terms, rival, trial, node)
                if reached > value * _BETTER:
                    value, failures = reached, 0
                    copy_plan(rival, best)
        failures += 1
        if failures >= k:
            break


@kernel()
def _top_up(terms: RescueTerms, plan: RescuePlan, trial: Trial, slopes: Floats) -> None:
    """Give what is left to the defaulters where it raises the reward fastest."""
    k, has_senior = len(slopes), False
    for senior in terms.senior:
        has_senior |= senior > 0
    for _ in range(k + 30):  # aid makes rescues cheaper, so some money comes back each time
        value, cost = value_and_cost(terms, plan.given, plan.receipts, plan.stages)
        for i in range(k):
            slopes[i] = 0.0 if plan.stages[i] == SOLVENT else terms.weights[i]
            if terms.logarithmic:
                rise = terms.on_aid * plan.given[i] + terms.on_receipts * plan.receipts[i]
                slopes[i] /= terms.log_offsets[i] + rise
        choice, highest, amount = NOBODY, 0.0, 0.0
        for i in range(k):
            room = min(terms.budget - cost, terms.caps[i] - plan.given[i])
            lacking = terms.lacking[i] - plan.receipts[i] - plan.given[i]
            if terms.unit:
                room = np.floor(room / terms.unit + 1e-9) * terms.unit
                lacking = np.ceil(lacking / terms.unit) * terms.unit
            if plan.stages[i] == SOLVENT or room <= (0.0 if terms.unit else _CRUMB * terms.budget):
                continue
            money, before, passed = min(room, lacking), plan.given[i], 0.0
            if has_senior:  # the first money may reach only the outside, so a slope says little
                try_aid(terms, plan, trial, i, money)
                reached, spent = value_and_cost(terms, plan.given, trial.receipts, trial.stages)
                effect = (reached - value) / max(spent - cost, 1e-9 * terms.budget)
                plan.given[i] = before
            else:
                for j in range(k):
                    passed += plan.passing[i, j] * slopes[j]
                effect = terms.on_aid * (slopes[i] + terms.on_receipts * passed)
            if effect > highest * _BETTER:
                choice, highest, amount = i, effect, money
        if choice < 0:
            break
        adopt(terms, plan, trial, try_aid(terms, plan, trial, choice, amount))
