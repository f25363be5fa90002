"""The stages that lead from an action to the money that is handed out.

An `ask` stage sets the request. A `fit` stage brings it within the budget and the caps, and a
`weigh` stage within the Gini limit. Together those two are `State.feasible`.
"""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.allocation import decode, fit_amounts, fit_units, share_out
from dynclear_gym.kernels.gini import Pairs, keep_limit, terms
from dynclear_gym.kernels.gini_units import keep_limit_in_units
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import Report, Round
from dynclear_gym.kernels.rescue import Rescues
from dynclear_gym.kernels.rounding import overspend, take_from_surplus
from dynclear_gym.kernels.simd import WIDTH, add, excess, load_first, splat, total
from dynclear_gym.kernels.stages import Stage, Stored, call, fetch, run
from dynclear_gym.kernels.types import Floats


@kernel()
def ask_amounts(nothing: None, now: Round, action: Floats, request: Floats) -> None:
    decode(action, now.caps, now.unit, request)


@kernel()
def ask_by_priority(
    own: Stored[tuple[int, Rescues]], now: Round, action: Floats, request: Floats
) -> None:
    """It has the address of `rescue.walk`, which is too large to compile into it again."""
    walk, rescues = fetch(own)
    call(walk, (now.network, action, now.caps, now.budget, rescues, request))


@kernel()
def ask_shortfalls(scratch: Stored[Floats], now: Round, action: Floats, request: Floats) -> None:
    lacking = fetch(scratch)
    for i in range(len(request)):
        lacking[i] = max(0.0, now.network.owed[i] - now.claims[i] - now.network.assets[i])
    share_out(lacking, now.caps, now.budget, now.unit, request)


@kernel()
def fit_plainly(nothing: None, now: Round, money: Floats) -> None:
    fit_amounts(money, now.caps, now.budget)


@kernel()
def fit_in_units(scratch: Stored[Floats], now: Round, money: Floats) -> None:
    fit_units(money, now.caps, now.budget, now.unit, now.network.owed, fetch(scratch))


@kernel()
def fit_sparing_rescues(own: Stored[tuple[Stage, Floats]], now: Round, money: Floats) -> None:
    """The `fit` stage where payments jump. It has the stage `find_surplus`, and (n,) storage."""
    find_surplus, surplus = fetch(own)
    over = overspend(money, now.caps, now.budget)
    if over > 0:
        run(find_surplus, (now, money, surplus))
        take_from_surplus(money, surplus, over)
    fit_amounts(money, now.caps, now.budget)


@kernel(reorder=True)
def weigh_alike(nothing: None, now: Round, request: Floats, report: Report) -> None:
    """The `weigh` stage without a limit: it only reports the standard Gini and the correction."""
    money = report.allocation
    n, spent, moved, differences = len(money), 0.0, 0.0, 0.0
    for i in range(n):
        spent += money[i]
        moved += abs(money[i] - request[i])
    for i in range(0, n, WIDTH):
        some, gaps = load_first(money, i, n - i), splat(0.0)
        for j in range(n):
            gaps = add(gaps, excess(some, splat(money[j])))
        differences += total(gaps)
    report.totals.gini = min(1.0, differences / (spent * (n - 1))) if differences > 0 else 0.0
    report.totals.correction = moved


class Weighing(NamedTuple):
    """How the weight of a pair follows from the round's debts, and the stage that repairs.

    The weight is `table[i, j]`: times the share if `by_share`, and 0 if it `needs_debt` but has
    none. With an empty table all pairs weigh alike. Where a hidden network sets the weights, the
    stage `on_estimate` repairs first, and this one only reports.
    """

    table: Floats
    by_share: bool
    needs_debt: bool
    pairs: Pairs
    repair: Stage
    on_estimate: Stage
    directed: Floats


@kernel()
def weigh(stored: Stored[Weighing], now: Round, request: Floats, report: Report) -> None:
    """The `weigh` stage for any Gini coefficient: it keeps the limit, and reports."""
    own = fetch(stored)
    if own.on_estimate.address and now.gini_limit < 1:
        run(own.on_estimate, (now, request, report))
    if len(own.table):
        _list_pairs(own, now)
    if own.repair.address and now.gini_limit < 1:
        run(own.repair, (own.pairs, now, report.allocation))
    differences, sums = terms(own.pairs, report.allocation)
    report.totals.gini = min(1.0, differences / sums) if sums > 0 else 0.0
    report.totals.correction = 0.0
    for i in range(len(request)):
        report.totals.correction += abs(report.allocation[i] - request[i])


@kernel()
def _list_pairs(own: Weighing, now: Round) -> None:
    n, pairs, count = len(now.caps), own.pairs, np.uint64(0)
    for i in range(n):
        owes, row = now.network.debts[i * n : (i + 1) * n], own.directed[i]
        inverse = 1 / max(now.network.owed[i], 1e-300)
        for j in range(n):
            factor = (
                owes[j] * inverse if own.by_share else 1.0 * (owes[j] > 0 or not own.needs_debt)
            )
            row[j] = own.table[i, j] * factor
        row[i] = 0.0
    for i in range(n):
        degree = 0.0
        for j in range(n):
            weight = own.directed[i, j] + own.directed[j, i]
            pairs.others[count], pairs.weights[count] = j, weight
            count += np.uint64(weight > 0)
            degree += weight
        pairs.starts[i + 1], pairs.degrees[i] = count, degree


@kernel()
def repair_amounts(nothing: None, pairs: Pairs, now: Round, money: Floats) -> None:
    keep_limit(pairs, money, now.caps, now.budget, now.gini_limit)


@kernel()
def repair_units(nothing: None, pairs: Pairs, now: Round, money: Floats) -> None:
    keep_limit_in_units(pairs, money, now.caps, now.unit, now.gini_limit, now.network.owed)
