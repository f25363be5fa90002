"""Which kernels the compiled engine runs for an environment's settings."""

from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
from numba.core.types import CPointer, Type, float64

from dynclear_gym.envs.setup import Setup
from dynclear_gym.kernels import (
    account,
    actions,
    dense_clearing,
    fire_sales,
    hidden,
    observations,
    rescue,
    seniority,
    step,
)
from dynclear_gym.kernels.entropy import WORK_ROWS
from dynclear_gym.kernels.gini import make_pairs
from dynclear_gym.kernels.observations import EdgeLists
from dynclear_gym.kernels.records import TOTALS, Copies, Report, Round, ShockArrays, Terms
from dynclear_gym.kernels.simd import WIDTH
from dynclear_gym.kernels.stages import Stage, address_of, make_stage, type_of
from dynclear_gym.model import Rules
from dynclear_gym.model.arrays import Floats, as_dense
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.model.gini import pair_list


def rule_tables(rules: Rules) -> Terms:
    """The rules as kernels read them."""
    objective = rules.objective
    return Terms(
        horizon=rules.horizon,
        budgets=np.array(rules.budget, float, ndmin=1),
        caps=np.array(rules.cap[: None if rules.cap.strides[0] else 1], order="C"),
        gini_limits=np.array([np.inf] if rules.gini_limits is None else rules.gini_limits),
        unit=rules.unit or 0.0,
        recovery_on_assets=rules.recovery[0],
        recovery_on_claims=rules.recovery[1],
        keep_cash=rules.keep_cash,
        keep_budget=rules.keep_budget,
        takes_back_trifles=rules.takes_back_trifles,
        weights=np.ones((1, 1)) if objective.weights is None else _unrepeated(objective.weights),
        log_epsilon=objective.epsilon if objective.kind == "log" else 0.0,
    )


def _unrepeated(table: Floats) -> Floats:
    """A copy with one row or one column where the table only repeats it."""
    return np.array(table[tuple(slice(None if step else 1) for step in table.strides)], order="C")


@cache
def _kinds() -> tuple[Type, ...]:
    """The types of a round, a row, a report, a key, a number, a shock, an observation and pairs."""
    row, table = np.zeros(1), np.zeros((1, 1))
    now = Round(step.Network(row, row, row, row, 1.0, 1.0), row, row, table, 0.0, 0.0, 0.0, 0.0)
    report, shock = Report(row, row, np.zeros(1, TOTALS)[0]), ShockArrays(row, row, row, table, row)
    examples = now, row, report, np.uint64(0), 0, shock, np.zeros(1, np.float32), pair_list(None, 1)
    return tuple(map(type_of, examples))


def clearing_for(rules: Rules) -> account.Clearing:
    """How the rules clear a dense network, with scratch storage for one thread."""
    if rules.own_clearing is None:
        return _built_in(rules)
    market, (now, row, *_) = _market(rules), _kinds()
    sales = make_stage(fire_sales.clear_with_sales, market, now[0], row, row)
    return market.clearing._replace(rule=sales, cash=np.zeros(rules.n_nodes))


def rescues_for(rules: Rules) -> rescue.Rescues:
    """An empty set of rescues, which `rescue.price` prices under these rules."""
    rescues, (now, row, *_) = rescue.no_rescues(rules.n_nodes), _kinds()
    if rules.own_clearing is None and not rules.senior_external:
        return rescues
    kinds = now[0], type_of(rescues.held), row, row, row
    pricing = make_stage(fire_sales.price_with_sales, _market(rules), *kinds)
    return rescues._replace(pricing=pricing, senior=rules.senior_external)


def _built_in(rules: Rules) -> account.Clearing:
    n, (now, row, *_) = rules.n_nodes, _kinds()
    clear = address_of(dense_clearing.clear, now[0], row, float64[:, ::1], row)
    cash, paid, outside, surplus = np.zeros((4, n))
    rule, outside = Stage(), outside if rules.senior_external else paid
    if rules.senior_external:
        own = seniority.senior_storage(n), outside
        rule = make_stage(seniority.clear_outside_first, own, now[0], row, row)
    work, receipts = dense_clearing.workspace(n), np.empty(n + WIDTH)
    return account.Clearing(clear, work, rule, cash, paid, outside, surplus, receipts)


def _market(rules: Rules) -> fire_sales.Market:
    """Without fire sales, nobody holds anything."""
    holdings, least, cash, floor = np.zeros((4, rules.n_nodes))
    impact = 0.0
    if sales := as_fire_sales(rules.own_clearing):
        holdings[:], least[:] = sales.holdings, sales.min_capital
        impact = float(sales.price_impact * holdings.any())
    return fire_sales.Market(holdings, least, impact, _built_in(rules), cash, floor)


def drawing(source: Any) -> Stage:
    """The `draw` stage: of a scenario that has a kernel, or of `ShockArrays` that Python fills."""
    _, _, _, key, number, arriving, *_ = _kinds()
    if isinstance(source, ShockArrays):
        return make_stage(step.add_drawn, source, key, number, arriving, number)
    kinds = type_of(source.parameters), key, number, arriving
    own = address_of(type(source).add_shock, *kinds), source.parameters
    return make_stage(step.draw_own, own, key, number, arriving, number)


def stages_key(rules: Rules) -> Hashable:
    """All that `choose_stages` reads of the rules and that can differ between tasks."""
    fairness = rules.fairness
    weights = fairness.kind if fairness.kind in ("standard", "spatial") else fairness
    clearing = rules.clearing.jumps, rules.senior_external, rules.own_clearing
    return weights, rules.gini_limits is None, rules.hidden_network, *clearing


def _as_seen(rules: Rules, stage: Stage, *kinds: Type) -> Stage:
    """The stage, which reads the debts. It gets their estimate where they are hidden."""
    if not rules.hidden_network:
        return stage
    n = rules.n_nodes
    storage = np.empty(n), np.empty((WORK_ROWS, n)), np.empty(n * n)
    return make_stage(hidden.on_estimate, (stage, *storage), _kinds()[0], *kinds)


def asking(rules: Rules, clearing: account.Clearing) -> tuple[Stage, Stage]:
    """The `ask` and `fit` stages, which lead from an action to money within the budget and caps."""
    now, row, *_ = _kinds()
    if rules.priority:
        rescues = rescues_for(rules)
        walk = address_of(rescue.walk, now[0], row, row, float64, type_of(rescues), row)
        ask = make_stage(actions.ask_by_priority, (walk, rescues), now, row, row)
        ask = _as_seen(rules, ask, row, row)
    else:
        ask = make_stage(actions.ask_amounts, None, now, row, row)
    if rules.unit is not None:
        return ask, make_stage(actions.fit_in_units, clearing.receipts, now, row)
    if not rules.clearing.jumps:
        return ask, make_stage(actions.fit_plainly, None, now, row)
    find_surplus = make_stage(account.find_surplus, clearing, now, row, row)
    own = _as_seen(rules, find_surplus, row, row), clearing.surplus
    return ask, make_stage(actions.fit_sparing_rescues, own, now, row)


def choose_stages(setup: Setup, copies: Copies, edges: EdgeLists | None) -> Stage:
    """`step.play_copy` with the stages of a step, compiled, and scratch storage for one thread."""
    rules, n = setup.rules, setup.rules.n_nodes
    now, row, report, key, number, arriving, shown, _ = _kinds()
    terms, a_stage = CPointer(type_of(rule_tables(rules))), type_of(Stage())
    clearing = clearing_for(rules)
    ask, fit = asking(rules, clearing)
    ask_shortfalls = draw_for_both = Stage()
    if setup.reward_unit is not None:
        ask_shortfalls = make_stage(actions.ask_shortfalls, np.empty(n), now, row, row)
        own, kinds = (copies, np.zeros(n * n), np.zeros(n)), (key, number, arriving, number)
        draw_for_both = make_stage(step.draw_for_both, own, a_stage, *kinds)
    write = {
        "nodes": observations.write_nodes,
        "full": observations.write_full,
        "graph": observations.write_graph,
    }[setup.observation]
    observe, weigh = make_stage(write, edges, now, shown, number), _weighing(rules)
    if setup.observation != "nodes":
        observe = _as_seen(rules, observe, shown, number)
    if rules.hidden_network and rules.fairness.reads_debts:
        weigh = _weighing(rules, on_estimate=_as_seen(rules, weigh, row, report))
    found = copies, clearing.paid, clearing.paid_outside, clearing.surplus
    stages = step.Stages(
        ask=ask,
        ask_shortfalls=ask_shortfalls,
        fit=fit,
        weigh=weigh,
        settle=make_stage(account.settle, clearing, terms, now, number, report),
        carry_over=make_stage(step.carry_over, found, terms, now, number, row),
        draw_for_both=draw_for_both,
        take_stock=make_stage(step.take_stock, copies, terms, number),
        observe=observe,
        request=np.empty(n),
    )
    reports = type_of(Report(copies.owed, copies.owed, np.zeros(1, TOTALS)))
    given = terms, a_stage, number, number, row, shown, reports
    return make_stage(step.play_copy, (stages, copies), *given)


def _weighing(rules: Rules, on_estimate: Stage | None = None) -> Stage:
    now, row, report, *_, listed = _kinds()
    n, fairness = rules.n_nodes, rules.fairness
    if fairness.kind != "standard":
        table = np.array(as_dense(fairness.weights(np.ones((n, n)))))
        room = np.zeros(n + 1, np.int64), np.zeros(n * n, np.int64), np.zeros(n * n), np.zeros(n)
        pairs = make_pairs(*room)
    elif rules.gini_limits is not None:
        table, pairs = np.zeros((0, 0)), pair_list(None, n)
    else:
        return make_stage(actions.weigh_alike, None, now, row, report)
    repair = Stage()
    if rules.gini_limits is not None and on_estimate is None:
        kernel = actions.repair_amounts if rules.unit is None else actions.repair_units
        repair = make_stage(kernel, None, listed, now, row)
    by_share, needs_debt = fairness.kind == "spatial", fairness.fixed is None
    stages = repair, on_estimate or Stage()
    weighing = actions.Weighing(table, by_share, needs_debt, pairs, *stages, np.empty_like(table))
    return make_stage(actions.weigh, weighing, now, row, report)
