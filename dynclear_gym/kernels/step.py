"""One compiled call that steps all copies: the fast path of `model.transition`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import Network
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
from dynclear_gym.kernels.stages import Stage, Stored, call, fetch, next_job, run
from dynclear_gym.kernels.sums import sum_columns, sum_row
from dynclear_gym.kernels.types import Floats, Singles

_JOB_PAIRS = 10_000  # a thread takes copies with about this many pairs of nodes at once


class Stages(NamedTuple):
    """The parts of a step, in their order. `request` is (n,) scratch storage."""

    ask: Stage
    ask_shortfalls: Stage
    fit: Stage
    weigh: Stage
    settle: Stage
    carry_over: Stage
    draw: Stage
    take_stock: Stage
    observe: Stage
    request: Floats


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
    """Carry out the commands that no other thread has taken.

    `reports` has the rows of `copies`, and must start at zero.
    """
    count, job = len(commands), max(1, _JOB_PAIRS // copies.debts.shape[1])
    while True:
        first = next_job(copies.jobs_taken) * job
        if first >= count:
            return
        for copy in range(first, min(first + job, count)):
            for row in range(copy, len(copies.rounds), count):
                if commands[copy] == STEP:
                    now = round_of(terms, copies, row)
                    report = Report(
                        reports.payments[row], reports.allocation[row], reports.totals[row]
                    )
                    ask = stages.ask if row == copy else stages.ask_shortfalls
                    run(ask, (now, actions[copy], stages.request))
                    for i in range(len(stages.request)):
                        report.allocation[i] = stages.request[i]
                    run(stages.fit, (now, report.allocation))
                    run(stages.weigh, (now, stages.request, report))
                    run(stages.settle, (now, copies.rounds[row], report))
                    run(stages.carry_over, (now, row, report.allocation))
                elif commands[copy] == RESET:
                    _start_episode(copies, row, copies.next_keys[copy])
            if commands[copy] != KEEP:
                copies.next_keys[copy] += commands[copy] == RESET
                round, arriving = copies.rounds[copy], shock_arrays(copies, copy)
                for i in range(len(arriving.caps)):
                    arriving.caps[i] = terms.caps[min(round, len(terms.caps) - 1), i]
                if round < terms.horizon:
                    run(stages.draw, (copies.keys[copy], round, arriving, copy))
                for row in range(copy, len(copies.rounds), count):
                    run(stages.take_stock, (row,))
            if terms.reward_unit:
                own, rival = reports.totals[copy], reports.totals[copy + count]
                own.plain_reward = own.reward
                own.reward = (own.reward - rival.reward) / terms.reward_unit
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
def _start_episode(copies: Copies, copy: int, key: np.uint64) -> None:
    copies.rounds[copy], copies.keys[copy], copies.saved[copy] = 0, key, 0.0
    debts = copies.debts[copy]
    for pair in range(len(debts)):
        debts[pair] = 0.0
    for i in range(copies.external.shape[1]):
        copies.external[copy, i] = copies.kept_cash[copy, i] = 0.0


@kernel()
def carry_over(
    own: Stored[tuple[Terms, Copies, Floats, Floats]], now: Round, copy: int, aid: Floats
) -> None:
    """Leave what the next round inherits, by the paid shares and the surplus that were found."""
    (terms, copies, paid, surplus), n = fetch(own), len(aid)
    debts, external = now.network.debts, now.network.external
    if terms.keep_cash:
        for i in range(n):
            copies.kept_cash[copy, i] = surplus[i]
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
def take_stock(own: Stored[tuple[Terms, Copies]], copy: int) -> None:
    """Complete a copy once its shock has arrived, or the episode has ended with none."""
    terms, copies = fetch(own)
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
def add_drawn(
    own: Stored[ShockArrays], key: np.uint64, round: int, out: ShockArrays, copy: int
) -> None:
    """The `draw` stage for shocks that were drawn in Python, with a row for each copy."""
    drawn = fetch(own)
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
def draw_own(
    own: Stored[tuple[int, Any]], key: np.uint64, round: int, out: ShockArrays, copy: int
) -> None:
    """The `draw` stage for a scenario that has a kernel, given its address and its parameters."""
    add_shock, parameters = fetch(own)
    call(add_shock, (parameters, key, round, out))


class Sharing(NamedTuple):
    """The stage that `draw_for_both` draws with, and (n * n,) and (n,) zeros to draw into."""

    draw: Stage
    copies: Copies
    debts: Floats
    external: Floats


@kernel()
def draw_for_both(
    own: Stored[Sharing], key: np.uint64, round: int, out: ShockArrays, copy: int
) -> None:
    """The `draw` stage under the relative reward: Shortfall's row gets the same shock."""
    draw, copies, debts, external = fetch(own)
    run(draw, (key, round, ShockArrays(debts, external, out.assets, out.signals, out.caps), copy))
    rival = shock_arrays(copies, copy + len(copies.rounds) // 2)
    for pair in range(len(debts)):
        new, debts[pair] = debts[pair], 0.0
        out.debts[pair] += new
        rival.debts[pair] += new
    for i in range(len(external)):
        new, external[i] = external[i], 0.0
        out.external[i] += new
        rival.external[i] += new
        rival.assets[i], rival.caps[i] = out.assets[i], out.caps[i]
