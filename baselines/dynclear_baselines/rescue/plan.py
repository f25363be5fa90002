"""A set of rescues inside a kernel, and what one more rescue or some aid would change.

Everything runs over the nodes that default without help. Amounts are rises above that round's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.types import Floats, Integers, Mask


class Terms(NamedTuple):
    """The numbers of a round that no plan changes. `Defaulters` explains the arrays.

    Attributes:
        unit: 0 if money is continuous.
        on_aid, on_receipts: the shares of its aid and its receipts that a defaulter pays out.
        logarithmic: whether a rise is worth log(1 + rise / log_offsets) and not the rise itself.
    """

    unpaid: Floats
    lacking: Floats
    weights: Floats
    caps: Floats
    budget: float
    unit: float
    on_aid: float
    on_receipts: float
    logarithmic: bool
    log_offsets: Floats


class Plan(NamedTuple):
    """Who is solvent, and what follows from it.

    Attributes:
        passing: [i, j] is what j receives when i pays out one more, directly and through the
            defaulters. The rows of solvent nodes are out of date.
        given: aid to nodes that default all the same.
        chosen: the rescued in their order, then -1. The other solvent nodes followed from them.
    """

    passing: Floats
    receipts: Floats
    solvent: Mask
    given: Floats
    chosen: Integers


class Trial(NamedTuple):
    """A change to a plan that has been worked out, but not yet adopted.

    Attributes:
        certain: receipts that hold whoever else turns out to be solvent.
        nodes, rows: the nodes that became solvent, and their rows of `passing` at that moment.
    """

    receipts: Floats
    solvent: Mask
    certain: Floats
    nodes: Integers
    rows: Floats

    @classmethod
    def empty(cls, k: int) -> Trial:
        nodes = np.empty(k, np.int64)
        return cls(np.empty(k), np.empty(k, bool), np.empty(k), nodes, np.empty((k, k)))


def empty_plan(k: int) -> Plan:
    return Plan(np.empty((k, k)), np.zeros(k), np.zeros(k, bool), np.zeros(k), np.full(k, -1))


@kernel()
def copy_plan(source: Plan, target: Plan) -> None:
    for i in range(len(source.given)):
        target.receipts[i], target.solvent[i] = source.receipts[i], source.solvent[i]
        target.given[i], target.chosen[i] = source.given[i], source.chosen[i]
        for j in range(len(source.given)):
            target.passing[i, j] = source.passing[i, j]


@kernel(inline=True)
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel()
def switch_passing(plan: Plan, node: int, share: float) -> None:
    """Let the node pass on `share` more of its receipts. A negative share makes it stop."""
    passing = plan.passing
    factor = share / (1 - share * passing[node, node])
    for i in range(len(passing)):
        if i != node and not plan.solvent[i] and passing[i, node] != 0:
            _add_multiple(passing[i], factor * passing[i, node], passing[node])
    own = 1 + factor * passing[node, node]
    for j in range(len(passing)):
        passing[node, j] *= own


@kernel()
def value_and_cost(
    terms: Terms, given: Floats, receipts: Floats, solvent: Mask
) -> tuple[float, float]:
    """The rise of the reward, and the money that it takes: infinite if a cap is broken."""
    value = cost = 0.0
    for i in range(len(given)):
        rise, money = terms.on_aid * given[i] + terms.on_receipts * receipts[i], given[i]
        if solvent[i]:
            rise, money = terms.unpaid[i], max(terms.lacking[i] - receipts[i], 0.0)
            if terms.unit:
                money = np.ceil(money / terms.unit) * terms.unit
        if terms.logarithmic:
            rise = np.log1p(rise / terms.log_offsets[i])
        value += terms.weights[i] * rise
        cost += money if money <= terms.caps[i] else np.inf
    return value, cost


@kernel(inline=True)
def _begin(plan: Plan, trial: Trial) -> None:
    for i in range(len(plan.given)):
        trial.receipts[i] = trial.certain[i] = plan.receipts[i]
        trial.solvent[i] = plan.solvent[i]


@kernel()
def try_rescue(terms: Terms, plan: Plan, trial: Trial, node: int) -> int:
    """Work out a rescue. Returns how many nodes it makes solvent, the rescued one included."""
    _begin(plan, trial)
    return _spread(terms, plan, trial, node)


@kernel()
def try_aid(terms: Terms, plan: Plan, trial: Trial, node: int, money: float) -> int:
    """Give money to a defaulter, and work out what follows. The trial must then be adopted."""
    _begin(plan, trial)
    plan.given[node] += money
    _add_multiple(trial.receipts, terms.on_aid * money, plan.passing[node])
    return _spread(terms, plan, trial, _next_solvent(terms, plan, trial))


@kernel(inline=True)
def _next_solvent(terms: Terms, plan: Plan, trial: Trial) -> int:
    """The first node to become solvent as the receipts rise from the certain ones, or -1.

    Only the first is sure: past that point the linear map has it pay more than it owes.
    """
    receipts, certain = trial.receipts, trial.certain
    first, soonest = -1, 2.0
    for i in range(len(receipts)):
        needed = terms.lacking[i] - plan.given[i]
        if (receipts[i] >= needed) & (not trial.solvent[i]):
            way = (needed - certain[i]) / (receipts[i] - certain[i]) if certain[i] < needed else 0.0
            if way < soonest:
                first, soonest = i, way
    if first >= 0:
        for i in range(len(receipts)):
            certain[i] += soonest * (receipts[i] - certain[i])
    return first


@kernel()
def _spread(terms: Terms, plan: Plan, trial: Trial, node: int) -> int:
    """Let the node pay in full, and then each node that this makes solvent."""
    share, count = terms.on_receipts, 0
    while node >= 0:
        row = trial.rows[count]
        for j in range(len(row)):
            row[j] = plan.passing[node, j]
        for earlier in range(count):
            other, its_row = trial.nodes[earlier], trial.rows[earlier]
            _add_multiple(row, -share * row[other] / (1 + share * its_row[other]), its_row)
        rise = terms.on_aid * plan.given[node] + share * trial.receipts[node]
        _add_multiple(trial.receipts, (terms.unpaid[node] - rise) / (1 + share * row[node]), row)
        trial.solvent[node], trial.nodes[count] = True, node
        node, count = _next_solvent(terms, plan, trial), count + 1
    return count


@kernel()
def adopt(terms: Terms, plan: Plan, trial: Trial, count: int) -> None:
    """Make the trial, in which `count` nodes became solvent, part of the plan."""
    for node in trial.nodes[:count]:
        plan.solvent[node] = True
        switch_passing(plan, node, -terms.on_receipts)
    for i in range(len(plan.given)):
        plan.receipts[i] = trial.receipts[i]
