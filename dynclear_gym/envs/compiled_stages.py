"""Which kernels the compiled engine runs for an environment's settings."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynclear_gym.envs.engine import Engine
from dynclear_gym.kernels import actions, observations, step
from dynclear_gym.kernels.dense_clearing import workspace
from dynclear_gym.kernels.gini import make_pairs
from dynclear_gym.kernels.observations import EdgeLists
from dynclear_gym.kernels.records import TOTALS, Copies, Report, Round, ShockArrays, Terms
from dynclear_gym.kernels.rescue import no_rescues
from dynclear_gym.kernels.simd import WIDTH
from dynclear_gym.kernels.stages import Stage, make_stage
from dynclear_gym.model.arrays import as_dense
from dynclear_gym.model.gini import pair_list
from dynclear_gym.model.rules import Rules


def rule_tables(rules: Rules) -> Terms:
    """The rules as kernels read them."""
    return Terms(
        horizon=rules.horizon,
        budgets=np.array(rules.budget, float, ndmin=1),
        caps=rules.cap[: None if rules.cap.strides[0] else 1].copy(),
        gini_limits=np.array([np.inf] if rules.gini_limits is None else rules.gini_limits),
        unit=rules.unit or 0.0,
        recovery_on_assets=rules.recovery[0],
        recovery_on_claims=rules.recovery[1],
        keep_cash=rules.keep_cash,
        keep_budget=rules.keep_budget,
    )


def choose_stages(
    engine: Engine, terms: Terms, copies: Copies, drawn: ShockArrays | None, edges: EdgeLists | None
) -> step.Stages:
    """The stages of a step, compiled, with scratch storage for one thread."""
    rules, n = engine.setup.rules, engine.setup.rules.n_nodes
    scenario: Any = engine.setup.scenario
    # Arguments of the types with which `step.advance` calls the stages.
    row, shown, key = np.zeros(n), np.zeros(1, np.float32), np.uint64(0)
    network = step.Network(row, row, row, row, 1.0, 1.0)
    now = Round(network, row, row, copies.signals[0], 0.0, 0.0, 0.0, 0.0)
    report = Report(row, row, np.zeros(1, TOTALS)[0])
    arriving = ShockArrays(row, row, row, now.signals, row)

    if engine.plays_shortfall:
        ask = make_stage(actions.ask_shortfalls, np.empty(n), now, row, row)
    elif rules.priority:
        ask = make_stage(actions.ask_by_priority, no_rescues(n), now, row, row)
    else:
        ask = make_stage(actions.ask_amounts, None, now, row, row)
    clearing = actions.Clearing(np.empty(n), workspace(n))
    clear = make_stage(actions.clear_round, clearing, now, row, row)
    spare = np.empty(n + WIDTH)
    if rules.unit is not None:
        fit = make_stage(actions.fit_in_units, spare, now, row)
    elif rules.has_default_costs:
        sparing = actions.Sparing(clear, np.empty(n), spare)
        fit = make_stage(actions.fit_sparing_rescues, sparing, now, row)
    else:
        fit = make_stage(actions.fit_plainly, None, now, row)
    if drawn is None:
        own = make_stage(type(scenario).add_shock, scenario.parameters, key, 0, arriving)
        draw = make_stage(step.draw_own, own, key, 0, arriving, 0)
    else:
        draw = make_stage(step.add_drawn, drawn, key, 0, arriving, 0)
    write = {
        "nodes": observations.write_nodes,
        "full": observations.write_full,
        "graph": observations.write_graph,
    }[engine.setup.observation]
    return step.Stages(
        ask=ask,
        fit=fit,
        weigh=_weighing(rules, now, report),
        clear=clear,
        carry_over=make_stage(step.carry_over, spare, terms, copies, 0, row, report),
        draw=draw,
        take_stock=make_stage(step.take_stock, None, terms, copies, 0),
        observe=make_stage(write, edges, now, shown, 0),
        request=np.empty(n),
        paid=np.empty(n),
    )


def _weighing(rules: Rules, now: Round, report: Report) -> Stage:
    n, fairness = rules.n_nodes, rules.fairness
    if fairness.kind != "standard":
        table = np.array(as_dense(fairness.weights(np.ones((n, n)))))
        room = np.zeros(n + 1, np.int64), np.zeros(n * n, np.int64), np.zeros(n * n), np.zeros(n)
        pairs = make_pairs(*room)
    elif rules.gini_limits is not None:
        table, pairs = np.zeros((0, 0)), pair_list(None, n)
    else:
        return make_stage(actions.weigh_alike, None, now, now.caps, report)
    repair = Stage(0, None)  # never called without a limit
    if rules.gini_limits is not None:
        kernel = actions.repair_amounts if rules.unit is None else actions.repair_units
        repair = make_stage(kernel, None, pairs, now, report.allocation)
    by_share, needs_debt = fairness.kind == "spatial", fairness.fixed is None
    weighing = actions.Weighing(table, by_share, needs_debt, pairs, repair, np.empty_like(table))
    return make_stage(actions.weigh, weighing, now, now.caps, report)
