"""The compiled search of `GreedyRescue`, over the nodes that default without help.

While the set of solvent nodes stays the same, payments are linear in the money given. A plan keeps
that linear map as a matrix, so trying a rescue costs a few passes over the nodes and no clearing.
All amounts are rises above those of the round without help.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_baselines.rescue.plan import (
    Plan,
    Terms,
    Trial,
    adopt,
    copy_plan,
    empty_plan,
    switch_passing,
    try_aid,
    try_rescue,
    value_and_cost,
)
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats, Integers, Mask

_BETTER = 1 + 1e-9  # a smaller advantage may be rounding
_MAX_PASSES = 5
_CRUMB = 1e-4  # of the budget: too little to be worth handing out
# For a plain 0 or -1, numba would compile every kernel that is passed it once more.
_FIRST, _NOBODY = np.int64(0), np.int64(-1)


class _Storage(NamedTuple):
    """The plan without help, the best one so far, and the one that is being built."""

    unaided: Plan
    best: Plan
    rival: Plan
    trial: Trial


def search(shares: Floats, terms: Terms, swaps: bool, top_up: bool) -> tuple[Mask, Floats]:
    """Who ends up solvent, and the money for those who do not.

    Args:
        swaps: improve the greedy choice by local search.
        top_up: give what the rescues leave over to nodes that default all the same.
    """
    k = len(shares)
    storage = _Storage(empty_plan(k), empty_plan(k), empty_plan(k * swaps), Trial.empty(k))
    storage.unaided.passing[:] = shares
    _search(terms, storage, swaps, top_up)
    return storage.best.solvent, storage.best.given * ~storage.best.solvent


@kernel()
def _search(terms: Terms, storage: _Storage, swaps: bool, top_up: bool) -> None:
    unaided, best, rival, trial = storage
    k = len(terms.unpaid)
    for node in range(k):
        switch_passing(unaided, node, terms.on_receipts)
    copy_plan(unaided, best)
    value = _fill(terms, best, trial, _NOBODY)
    node, failures = int(_FIRST), 0
    for _ in range(_MAX_PASSES * k * swaps):
        # Swap one node in or out, keep what still fits of the best plan, and fill up again.
        copy_plan(unaided, rival)
        banned = node if best.solvent[node] else _NOBODY
        if _is_chosen(best.chosen, node) or (banned < 0 and _add(terms, rival, trial, node)):
            for kept in best.chosen:
                if kept >= 0 and kept != banned:
                    _add(terms, rival, trial, kept)
            reached = _fill(terms, rival, trial, banned)
            if reached > value * _BETTER:
                value, failures = reached, 0
                copy_plan(rival, best)
        node, failures = (node + 1) % k, failures + 1
        if failures >= k:
            break
    if top_up:
        # Where a default costs little, aid to a large debtor can beat all the rescues that fit.
        reached = _top_up(terms, unaided, trial)
        if reached > _top_up(terms, best, trial) * _BETTER:
            copy_plan(unaided, best)


@kernel(inline=True)
def _is_chosen(chosen: Integers, node: int) -> bool:
    found = False
    for other in chosen:
        found |= other == node
    return found


@kernel()
def _add(terms: Terms, plan: Plan, trial: Trial, node: int) -> bool:
    """Rescue the node, if it needs that and the rescue fits the budget and the caps."""
    if plan.solvent[node]:
        return False
    count = try_rescue(terms, plan, trial, node)
    if not value_and_cost(terms, plan.given, trial.receipts, trial.solvent)[1] <= terms.budget:
        return False
    adopt(terms, plan, trial, count)
    place = 0
    while plan.chosen[place] >= 0:
        place += 1
    plan.chosen[place] = node
    return True


@kernel()
def _fill(terms: Terms, plan: Plan, trial: Trial, banned: int) -> float:
    """Add the rescue with the most gain for its money while any fits. Returns the plan's value."""
    while True:
        value, cost = value_and_cost(terms, plan.given, plan.receipts, plan.solvent)
        choice, highest = _NOBODY, 0.0
        for node in range(len(terms.unpaid)):
            if plan.solvent[node] or node == banned:
                continue
            try_rescue(terms, plan, trial, node)
            reached, spent = value_and_cost(terms, plan.given, trial.receipts, trial.solvent)
            ratio = (reached - value) / max(spent - cost, 1e-9 * terms.budget)
            if spent <= terms.budget and reached > value * _BETTER and ratio > highest * _BETTER:
                choice, highest = np.int64(node), ratio
        if choice < 0 or not _add(terms, plan, trial, choice):
            return value


@kernel()
def _top_up(terms: Terms, plan: Plan, trial: Trial) -> float:
    """Give what is left to the defaulters where it raises the reward fastest. Returns the value."""
    k, slopes = len(terms.unpaid), trial.certain
    for _ in range(k + 30):  # aid makes rescues cheaper, so some money comes back each time
        left = terms.budget - value_and_cost(terms, plan.given, plan.receipts, plan.solvent)[1]
        for i in range(k):
            slopes[i] = 0.0 if plan.solvent[i] else terms.weights[i]
            if terms.logarithmic:
                rise = terms.on_aid * plan.given[i] + terms.on_receipts * plan.receipts[i]
                slopes[i] /= terms.log_offsets[i] + rise
        choice, highest, amount = _NOBODY, 0.0, 0.0
        for i in range(k):
            room = min(left, terms.caps[i] - plan.given[i])
            lacking = terms.lacking[i] - plan.receipts[i] - plan.given[i]
            if terms.unit:
                room = np.floor(room / terms.unit + 1e-9) * terms.unit
                lacking = np.ceil(lacking / terms.unit) * terms.unit
            if plan.solvent[i] or room <= (0.0 if terms.unit else _CRUMB * terms.budget):
                continue
            passed = 0.0
            for j in range(k):
                passed += plan.passing[i, j] * slopes[j]
            effect = terms.on_aid * (slopes[i] + terms.on_receipts * passed)
            if effect > highest * _BETTER:
                choice, highest, amount = np.int64(i), effect, min(room, lacking)
        if choice < 0:
            break
        adopt(terms, plan, trial, try_aid(terms, plan, trial, choice, amount))
    return value_and_cost(terms, plan.given, plan.receipts, plan.solvent)[0]
