"""A set of rescues inside a kernel, and what one rescue more or less, or some aid, would change.

Everything runs over the nodes that default without help. Amounts are rises above that round's.
While no node changes its stage, receipts are linear in what is paid. A plan keeps that linear map
as a matrix, so trying a change costs a few passes over the nodes and no clearing.
"""

from typing import NamedTuple, Self

import numpy as np

from dynclear_gym.compiled import Floats, Integers, kernel

BLOCKED, PASSING, SOLVENT = range(3)
"""A node's stage. A defaulter passes a rise on to other nodes, unless senior debt takes it all."""

NOBODY = -1
_LEAK = 1e-8  # a ring of defaulters loses at least this share, so no money goes round for ever


class RescueTerms(NamedTuple):
    """The numbers of a round that no plan changes. `Defaulters` explains the arrays.

    Attributes:
        unit: 0 if money is continuous.
        on_aid, on_receipts: the shares of its aid and its receipts that a defaulter pays out.
        logarithmic: whether a rise is worth log(1 + rise / log_offsets) and not the rise itself.
    """

    unpaid: Floats
    senior: Floats
    lacking: Floats
    weights: Floats
    caps: Floats
    budget: float
    unit: float
    on_aid: float
    on_receipts: float
    logarithmic: bool
    log_offsets: Floats


class RescuePlan(NamedTuple):
    """Each node's stage, and what follows from it.

    Attributes:
        passing: [i, j] is what j receives when i pays other nodes one more, directly and through
            the defaulters.
        given: aid to nodes that default all the same.
    """

    passing: Floats
    receipts: Floats
    stages: Integers
    given: Floats

    @classmethod
    def empty(cls, k: int) -> Self:
        return cls(np.empty((k, k)), np.zeros(k), np.empty(k, np.int64), np.zeros(k))

    @classmethod
    def rescuing_all(cls, shares: Floats, terms: RescueTerms) -> Self:
        k, receipts = len(shares), (terms.unpaid - terms.senior) @ shares
        return cls(np.array(shares, order="C"), receipts, np.full(k, SOLVENT), np.zeros(k))


class Trial(NamedTuple):
    """A change to a plan that has been worked out, but not yet adopted.

    Attributes:
        certain: how far the receipts are sure to move, whoever else changes its stage.
        nodes, rows, factors: for each change of stage, the node, its row of `passing` at that
            moment, and the multiple of that row which a unit of its receipts adds from then on.
    """

    receipts: Floats
    stages: Integers
    certain: Floats
    nodes: Integers
    rows: Floats
    factors: Floats

    @classmethod
    def empty(cls, k: int) -> Self:
        changes = np.empty(2 * k, np.int64), np.empty((2 * k, k)), np.empty(2 * k)
        return cls(np.empty(k), np.empty(k, np.int64), np.empty(k), *changes)


@kernel()
def copy_plan(source: RescuePlan, target: RescuePlan) -> None:
    for i in range(len(source.given)):
        target.receipts[i], target.stages[i] = source.receipts[i], source.stages[i]
        target.given[i] = source.given[i]
        for j in range(len(source.given)):
            target.passing[i, j] = source.passing[i, j]


@kernel(inline=True)
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel()
def set_stage(terms: RescueTerms, plan: RescuePlan, node: int, stage: int) -> None:
    """Change the node's stage, and `passing` with it. The receipts are left to the caller."""
    share = terms.on_receipts * ((stage == PASSING) - (plan.stages[node] == PASSING))
    passing, plan.stages[node] = plan.passing, stage
    if share == 0:
        return
    factor = share / max(1 - share * passing[node, node], _LEAK)
    for i in range(len(passing)):
        if i != node and passing[i, node] != 0:
            _add_multiple(passing[i], factor * passing[i, node], passing[node])
    own = 1 + factor * passing[node, node]
    for j in range(len(passing)):
        passing[node, j] *= own


@kernel(inline=True)
def price(terms: RescueTerms, receipts: Floats, node: int) -> float:
    """The money that keeps the node solvent at these receipts."""
    money = max(terms.lacking[node] - receipts[node], 0.0)
    return np.ceil(money / terms.unit) * terms.unit if terms.unit else money


@kernel(reorder=True)
def value_and_cost(
    terms: RescueTerms, given: Floats, receipts: Floats, stages: Integers
) -> tuple[float, float]:
    """The rise of the reward, and the money that it takes. A broken cap adds a whole budget."""
    value = cost = 0.0
    for i in range(len(given)):
        aid, needed, cap = given[i], price(terms, receipts, i), terms.caps[i]
        money = needed if stages[i] == SOLVENT else aid
        value += terms.weights[i] * _rise(terms, given, receipts, stages, i)
        cost += money + terms.budget * (money > cap)
    if terms.logarithmic:  # apart, so that the loop above compiles to vector instructions
        value = 0.0
        for i in range(len(given)):
            rise = _rise(terms, given, receipts, stages, i)
            value += terms.weights[i] * np.log1p(rise / terms.log_offsets[i])
    return value, cost


@kernel(inline=True)
def _rise(
    terms: RescueTerms, given: Floats, receipts: Floats, stages: Integers, node: int
) -> float:
    full, part = terms.unpaid[node], terms.on_aid * given[node] + terms.on_receipts * receipts[node]
    return full if stages[node] == SOLVENT else part


@kernel(inline=True)
def _begin(plan: RescuePlan, trial: Trial) -> None:
    for i in range(len(plan.given)):
        trial.receipts[i] = trial.certain[i] = plan.receipts[i]
        trial.stages[i] = plan.stages[i]


@kernel()
def try_switch(terms: RescueTerms, plan: RescuePlan, trial: Trial, node: int) -> int:
    """Work out the rescue of a defaulter, or the default of a rescued node.

    The other solvent nodes stay so, at whatever price. Returns how many stages change.
    """
    _begin(plan, trial)
    rising, stage = plan.stages[node] != SOLVENT, SOLVENT
    if not rising:
        left = terms.senior[node] - terms.on_receipts * max(plan.receipts[node], 0.0)
        stage = BLOCKED if left > 0 else PASSING
    return _spread(terms, plan, trial, node, stage, rising)


@kernel()
def try_aid(terms: RescueTerms, plan: RescuePlan, trial: Trial, node: int, money: float) -> int:
    """Give money to a defaulter, and work out what follows. The trial must then be adopted."""
    _begin(plan, trial)
    plan.given[node] += money
    if plan.stages[node] == PASSING:
        _add_multiple(trial.receipts, terms.on_aid * money, plan.passing[node])
    rising = money >= 0
    node, stage = _next_change(terms, plan, trial, rising)
    return _spread(terms, plan, trial, node, stage, rising)


@kernel(inline=True)
def _next_change(
    terms: RescueTerms, plan: RescuePlan, trial: Trial, rising: bool
) -> tuple[int, int]:
    """The first node to change its stage as the receipts move from the certain ones, and its next.

    Only the first is sure: past that point the linear map is another one.
    """
    receipts, certain = trial.receipts, trial.certain
    first, following, soonest = NOBODY, SOLVENT, 2.0
    may_change = False
    for i in range(len(receipts)):  # mostly none does, and this loop is much quicker
        is_saved = (receipts[i] >= terms.lacking[i] - plan.given[i]) & (trial.stages[i] != SOLVENT)
        may_change |= is_saved | (terms.senior[i] > 0)
    for i in range(len(receipts) * may_change):
        needed, stage = terms.lacking[i] - plan.given[i], trial.stages[i]
        if (receipts[i] >= needed) & (stage != SOLVENT) & rising:
            way = (needed - certain[i]) / (receipts[i] - certain[i]) if certain[i] < needed else 0.0
            if way < soonest:
                first, following, soonest = i, SOLVENT, way
        if terms.senior[i] > 0 and stage == (BLOCKED if rising else PASSING):
            left, sign = terms.senior[i] - terms.on_aid * plan.given[i], 1.0 if rising else -1.0
            start = sign * (terms.on_receipts * certain[i] - left)
            end = sign * (terms.on_receipts * receipts[i] - left)
            if end > 0 and (way := start / (start - end) if start < 0 else 0.0) < soonest:
                first, following, soonest = i, PASSING if rising else BLOCKED, way
    if first >= 0:
        for i in range(len(receipts)):
            certain[i] += soonest * (receipts[i] - certain[i])
    return first, following


@kernel(inline=True)
def _passed(terms: RescueTerms, node: int, stage: int, rise: float) -> float:
    """How much more the node pays other nodes in this stage, if a default lets it pay `rise`."""
    if stage == BLOCKED:
        return 0.0
    return (terms.unpaid[node] if stage == SOLVENT else rise) - terms.senior[node]


@kernel()
def _spread(
    terms: RescueTerms, plan: RescuePlan, trial: Trial, node: int, stage: int, rising: bool
) -> int:
    """Put the node in this stage, and then each node that this moves to another."""
    count = 0
    while node >= 0:
        row, before = trial.rows[count], trial.stages[node]
        for j in range(len(row)):
            row[j] = plan.passing[node, j]
        for earlier in range(count):
            multiple = trial.factors[earlier] * row[trial.nodes[earlier]]
            if multiple != 0:
                _add_multiple(row, multiple, trial.rows[earlier])
        share = terms.on_receipts * ((stage == PASSING) - (before == PASSING))
        rise = terms.on_aid * plan.given[node] + terms.on_receipts * trial.receipts[node]
        change = _passed(terms, node, stage, rise) - _passed(terms, node, before, rise)
        echo = 1 / max(1 - share * row[node], _LEAK)
        _add_multiple(trial.receipts, change * echo, row)
        trial.stages[node], trial.nodes[count], trial.factors[count] = stage, node, share * echo
        (node, stage), count = _next_change(terms, plan, trial, rising), count + 1
    return count


@kernel()
def adopt(terms: RescueTerms, plan: RescuePlan, trial: Trial, count: int) -> None:
    """Make the trial, in which `count` stages changed, part of the plan."""
    for passing in range(2):  # those that stop passing go first, so that no ring closes on the way
        for node in trial.nodes[:count]:
            if (trial.stages[node] == PASSING) == passing:
                set_stage(terms, plan, node, trial.stages[node])
    for i in range(len(plan.given)):
        plan.receipts[i] = trial.receipts[i]
