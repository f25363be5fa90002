"""Which kernels the compiled engine runs for an environment's settings."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numba.core.types import Type, float64

from dynclear_gym.envs.setup import Setup
from dynclear_gym.kernels import (
    account,
    actions,
    dense_clearing,
    hidden,
    observations,
    rescue,
    step,
)
from dynclear_gym.kernels.entropy import WORK_ROWS
from dynclear_gym.kernels.gini import make_pairs
from dynclear_gym.kernels.observations import EdgeLists
from dynclear_gym.kernels.records import TOTALS, Copies, Report, Round, ShockArrays, Terms
from dynclear_gym.kernels.simd import WIDTH
from dynclear_gym.kernels.stages import Stage, address_of, make_stage, type_of
from dynclear_gym.model.arrays import Floats, as_dense
from dynclear_gym.model.gini import pair_list
from dynclear_gym.model.rules import Rules


def rule_tables(setup: Setup) -> Terms:
    """The rules as kernels read them."""
    rules, objective = setup.rules, setup.rules.objective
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
        reward_unit=setup.reward_unit or 0.0,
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


def choose_stages(
    setup: Setup, terms: Terms, copies: Copies, drawn: ShockArrays | None, edges: EdgeLists | None
) -> step.Stages:
    """The stages of a step, compiled, with scratch storage for one thread."""
    rules, n = setup.rules, setup.rules.n_nodes
    scenario: Any = setup.scenario
    now, row, report, key, number, arriving, shown, _ = _kinds()
    network = now[0]

    def as_seen(stage: Stage, *kinds: Type) -> Stage:
        """The stage, which reads the debts. It gets their estimate where they are hidden."""
        if not rules.hidden_network:
            return stage
        storage = np.empty(n), np.empty((WORK_ROWS, n)), np.empty(n * n)
        return make_stage(hidden.on_estimate, (stage, *storage), now, *kinds)

    if rules.priority:
        rescues = rescue.no_rescues(n)
        walk = address_of(rescue.walk, network, row, row, float64, type_of(rescues), row)
        ask = make_stage(actions.ask_by_priority, (walk, rescues), now, row, row)
        ask = as_seen(ask, row, row)
    else:
        ask = make_stage(actions.ask_amounts, None, now, row, row)
    solve = address_of(dense_clearing.clear, network, row, float64[:, ::1], row)
    cash, paid, surplus = np.zeros((3, n))
    spare = np.empty(n + WIDTH)
    clearing = account.Clearing(solve, dense_clearing.workspace(n), cash, paid, surplus, spare)
    if rules.unit is not None:
        fit = make_stage(actions.fit_in_units, spare, now, row)
    elif rules.has_default_costs:
        find_surplus = as_seen(make_stage(account.find_surplus, clearing, now, row, row), row, row)
        fit = make_stage(actions.fit_sparing_rescues, (find_surplus, surplus), now, row)
    else:
        fit = make_stage(actions.fit_plainly, None, now, row)
    if drawn is None:
        kinds = type_of(scenario.parameters), key, number, arriving
        own = address_of(type(scenario).add_shock, *kinds), scenario.parameters
        draw = make_stage(step.draw_own, own, key, number, arriving, number)
    else:
        draw = make_stage(step.add_drawn, drawn, key, number, arriving, number)
    ask_shortfalls = Stage()
    if setup.reward_unit is not None:
        ask_shortfalls = make_stage(actions.ask_shortfalls, np.empty(n), now, row, row)
        sharing = step.Sharing(draw, copies, np.zeros(n * n), np.zeros(n))
        draw = make_stage(step.draw_for_both, sharing, key, number, arriving, number)
    write = {
        "nodes": observations.write_nodes,
        "full": observations.write_full,
        "graph": observations.write_graph,
    }[setup.observation]
    observe, weigh = make_stage(write, edges, now, shown, number), _weighing(rules)
    return step.Stages(
        ask=ask,
        ask_shortfalls=ask_shortfalls,
        fit=fit,
        weigh=as_seen(weigh, row, report) if rules.fairness.reads_debts else weigh,
        settle=make_stage(account.settle, (clearing, terms), now, number, report),
        carry_over=make_stage(step.carry_over, (terms, copies, paid, surplus), now, number, row),
        draw=draw,
        take_stock=make_stage(step.take_stock, (terms, copies), number),
        observe=observe if setup.observation == "nodes" else as_seen(observe, shown, number),
        request=np.empty(n),
    )


def _weighing(rules: Rules) -> Stage:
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
    repair = Stage()  # never called without a limit
    if rules.gini_limits is not None:
        kernel = actions.repair_amounts if rules.unit is None else actions.repair_units
        repair = make_stage(kernel, None, listed, now, row)
    by_share, needs_debt = fairness.kind == "spatial", fairness.fixed is None
    weighing = actions.Weighing(table, by_share, needs_debt, pairs, repair, np.empty_like(table))
    return make_stage(actions.weigh, weighing, now, row, report)
