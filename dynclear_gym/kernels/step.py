"""One compiled call that steps all copies: the fast path of `model.transition`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.allocation import ACTION_ROUNDING, TRIFLE
from dynclear_gym.kernels.dense_clearing import DEFAULT_BELOW, Network, has_costs
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import (
    KEEP,
    RESET,
    STEP,
    Commands,
    Copies,
    Report,
    Round,
    ShockArrays,
    Terms,
)
from dynclear_gym.kernels.simd import WIDTH, item, load, multiply, put, splat, store
from dynclear_gym.kernels.stages import Stage, next_job, run
from dynclear_gym.kernels.sums import sum_columns, sum_receipts, sum_row
from dynclear_gym.kernels.types import Floats, Singles

_JOB_PAIRS = 10_000  # a thread takes copies with about this many pairs of nodes at once


class Stages(NamedTuple):
    """The parts of a step, in their order. `request` and `paid` are (n,) scratch storage."""

    ask: Stage
    fit: Stage
    weigh: Stage
    clear: Stage
    carry_over: Stage
    draw: Stage
    take_stock: Stage
    observe: Stage
    request: Floats
    paid: Floats


@kernel()
def advance(
    stages: Stages,
    terms: Terms,
    copies: Copies,
    commands: Commands,
    actions: Floats,
    observations: Singles,
    reports: Report,
) -> None:
    """Carry out the commands that no other thread has taken. `reports` must start at zero."""
    job = max(1, _JOB_PAIRS // copies.debts.shape[1])
    while True:
        first = next_job(copies.jobs_taken) * job
        if first >= len(commands):
            return
        for copy in range(first, min(first + job, len(commands))):
            if commands[copy] == STEP:
                now = round_of(terms, copies, copy)
                report = Report(
                    reports.payments[copy], reports.allocation[copy], reports.totals[copy]
                )
                run(stages.ask, (now, actions[copy], stages.request))
                for i in range(len(stages.request)):
                    report.allocation[i] = stages.request[i]
                run(stages.fit, (now, report.allocation))
                run(stages.weigh, (now, stages.request, report))
                run(stages.clear, (now, report.allocation, stages.paid))
                run(stages.carry_over, (terms, copies, copy, stages.paid, report))
            elif commands[copy] == RESET:
                _start_episode(copies, copy)
            if commands[copy] != KEEP:
                round, arriving = copies.rounds[copy], shock_arrays(copies, copy)
                for i in range(len(arriving.caps)):
                    arriving.caps[i] = terms.caps[min(round, len(terms.caps) - 1), i]
                if round < terms.horizon:
                    run(stages.draw, (copies.keys[copy], round, arriving, copy))
                run(stages.take_stock, (terms, copies, copy))
            run(stages.observe, (round_of(terms, copies, copy), observations[copy], copy))


@kernel(inline=True)
def _budget(terms: Terms, copies: Copies, copy: int) -> float:
    return terms.budgets[min(copies.rounds[copy], len(terms.budgets) - 1)] + copies.saved[copy]


@kernel(inline=True)
def round_of(terms: Terms, copies: Copies, copy: int) -> Round:
    """A view of one copy."""
    round = copies.rounds[copy]
    network = Network(
        copies.debts[copy],
        copies.external[copy],
        copies.owed[copy],
        copies.assets[copy],
        terms.recovery_on_assets,
        terms.recovery_on_claims,
    )
    return Round(
        network,
        copies.claims[copy],
        copies.caps[copy],
        copies.signals[copy],
        _budget(terms, copies, copy),
        terms.unit,
        terms.gini_limits[min(round, len(terms.gini_limits) - 1)],
        1 - round / terms.horizon,
    )


@kernel(inline=True)
def shock_arrays(copies: Copies, copy: int) -> ShockArrays:
    """Where one copy's next shock goes."""
    return ShockArrays(
        copies.debts[copy],
        copies.external[copy],
        copies.assets[copy],
        copies.signals[copy],
        copies.caps[copy],
    )


@kernel(inline=True)
def _start_episode(copies: Copies, copy: int) -> None:
    copies.rounds[copy], copies.keys[copy], copies.saved[copy] = 0, copies.next_keys[copy], 0.0
    copies.next_keys[copy] += True
    debts = copies.debts[copy]
    for pair in range(len(debts)):
        debts[pair] = 0.0
    for i in range(copies.external.shape[1]):
        copies.external[copy, i] = copies.kept_cash[copy, i] = 0.0


@kernel()
def carry_over(
    receipts: Floats, terms: Terms, copies: Copies, copy: int, paid: Floats, report: Report
) -> None:
    """Report the payments, and leave what the next round inherits: debts, cash and budget."""
    now, aid, n = round_of(terms, copies, copy), report.allocation, len(paid)
    debts, external, owed, assets, on_assets, on_claims = now.network
    reward, defaults = 0.0, 0
    for i in range(n):
        report.payments[i] = owed[i] * paid[i]
        reward += report.payments[i]
        defaults += paid[i] < DEFAULT_BELOW
    report.totals.reward, report.totals.defaults = reward, defaults

    if terms.keep_cash or has_costs(now.network):
        sum_receipts(debts, paid, receipts)
        refunds = terms.keep_budget and has_costs(now.network) and now.unit == 0
        refunds, lost = refunds and now.gini_limit == np.inf, 0.0
        for i in range(n):
            surplus = max(0.0, assets[i] + aid[i] + receipts[i] - owed[i])
            if refunds and surplus <= min(ACTION_ROUNDING * now.caps[i], TRIFLE * aid[i]):
                aid[i] -= surplus  # see State.feasible
                report.totals.correction += surplus
                surplus = 0.0
            copies.kept_cash[copy, i] = surplus * terms.keep_cash
            destroyed = (1 - on_assets) * (assets[i] + aid[i]) + (1 - on_claims) * receipts[i]
            lost += destroyed * (paid[i] < 1)
        report.totals.default_cost = lost
    if terms.keep_budget:
        copies.saved[copy] = max(0.0, now.budget - sum_row(aid, 0, n))

    whole = n & -WIDTH
    for i in range(n):
        external[i] *= 1 - paid[i]
        unpaid = splat(1 - paid[i])
        for at in range(i * n, i * n + whole, WIDTH):
            store(debts, at, multiply(load(debts, at), unpaid))
        for at in range(i * n + whole, i * n + n):
            put(debts, at, item(debts, at) * (1 - paid[i]))
    copies.rounds[copy] += 1


@kernel()
def take_stock(nothing: None, terms: Terms, copies: Copies, copy: int) -> None:
    """Complete a copy once its shock has arrived, or the episode has ended with none."""
    debts, external, assets, signals, caps = shock_arrays(copies, copy)
    n, budget = len(caps), _budget(terms, copies, copy)
    if copies.rounds[copy] == terms.horizon:
        for i in range(n):
            assets[i] = 0.0
            for signal in range(signals.shape[1]):
                signals[i, signal] = 0.0
    for i in range(n):
        assets[i] += copies.kept_cash[copy, i]
        caps[i] = budget if caps[i] == np.inf else caps[i]
        copies.owed[copy, i] = external[i] + sum_row(debts, i * n, n)
    sum_columns(debts, n, n, copies.claims[copy])


@kernel()
def add_drawn(drawn: ShockArrays, key: np.uint64, round: int, out: ShockArrays, copy: int) -> None:
    """The `draw` stage for shocks that were drawn in Python; `drawn` has a row for each copy."""
    debts = drawn.debts[copy]
    for pair in range(len(debts)):
        out.debts[pair] += debts[pair]
    for i in range(len(out.assets)):
        out.external[i] += drawn.external[copy, i]
        out.assets[i] = drawn.assets[copy, i]
        out.caps[i] = min(out.caps[i], drawn.caps[copy, i])
        for signal in range(out.signals.shape[1]):
            out.signals[i, signal] = drawn.signals[copy, i, signal]


@kernel()
def draw_own(draw: Stage, key: np.uint64, round: int, out: ShockArrays, copy: int) -> None:
    """The `draw` stage for a scenario that has a kernel."""
    run(draw, (key, round, out))
