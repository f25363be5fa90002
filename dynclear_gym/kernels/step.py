"""One compiled call that steps all copies: the fast path of `model.transition`."""

from typing import Any, NamedTuple

import numpy as np

from dynclear_gym.kernels.dense_clearing import Network
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import (
    KEEP,
    RESET,
    SKIP,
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
from dynclear_gym.kernels.types import Floats, Integers, Singles


class Stages(NamedTuple):
    """The parts of a step in their order, but for the copy's own `draw`, and (n,) storage."""

    ask: Stage
    ask_shortfalls: Stage
    fit: Stage
    weigh: Stage
    settle: Stage
    carry_over: Stage
    draw_for_both: Stage
    take_stock: Stage
    observe: Stage
    request: Floats


@kernel()
def advance(
    play: int,
    tasks: Integers,
    job: int,
    jobs_taken: Integers,
    thread: int,
    commands: Commands,
    actions: Floats,
    observations: Singles,
    reports: Report,
) -> None:
    """Carry out the commands that no other thread has taken, `job` copies at a time.

    Args:
        play: the address of `play_copy`.
        tasks: for each copy, addresses: its `Terms`, its `draw` stage, each thread's `Stages`.
        jobs_taken: (1,), which all threads count up from zero.
        reports: zeros, with the rows of `Copies`.
    """
    while True:
        first = next_job(jobs_taken) * job
        if first >= len(commands):
            return
        for copy in range(first, min(first + job, len(commands))):
            if commands[copy] != SKIP:
                terms, draw = tasks[copy, 0], Stage(tasks[copy, 1], tasks[copy, 2])
                given = terms, draw, copy, np.int64(commands[copy]), actions[copy]
                run(Stage(play, tasks[copy, 3 + thread]), (*given, observations[copy], reports))


@kernel()
def play_copy(
    own: Stored[tuple[Stages, Copies]],
    task: Stored[Terms],
    draw: Stage,
    copy: int,
    command: int,
    action: Floats,
    observation: Singles,
    reports: Report,
) -> None:
    """Carry out one copy's command, and observe it."""
    (stages, copies), terms = fetch(own), fetch(task)
    count = len(copies.next_keys)
    for row in range(copy, len(copies.rounds), count):
        if command == STEP:
            now = round_of(terms, copies, row)
            report = Report(reports.payments[row], reports.allocation[row], reports.totals[row])
            run(stages.ask if row == copy else stages.ask_shortfalls, (now, action, stages.request))
            for i in range(len(stages.request)):
                report.allocation[i] = stages.request[i]
            run(stages.fit, (now, report.allocation))
            run(stages.weigh, (now, stages.request, report))
            run(stages.settle, (task, now, copies.rounds[row], report))
            run(stages.carry_over, (task, now, row, report.allocation))
        elif command == RESET:
            _start_episode(copies, row, copies.next_keys[copy])
    if command != KEEP:
        copies.next_keys[copy] += command == RESET
        round, arriving = copies.rounds[copy], shock_arrays(copies, copy)
        for i in range(len(arriving.caps)):
            arriving.caps[i] = terms.caps[min(round, len(terms.caps) - 1), i]
        if round < terms.horizon:
            if copies.reward_units[copy]:
                run(stages.draw_for_both, (draw, copies.keys[copy], round, arriving, copy))
            else:
                run(draw, (copies.keys[copy], round, arriving, copy))
        for row in range(copy, len(copies.rounds), count):
            run(stages.take_stock, (task, row))
    if copies.reward_units[copy]:
        ours, rival = reports.totals[copy], reports.totals[copy + count]
        ours.plain_reward = ours.reward
        ours.reward = (ours.reward - rival.reward) / copies.reward_units[copy]
    run(stages.observe, (round_of(terms, copies, copy), observation, copy))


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
    own: Stored[tuple[Copies, Floats, Floats, Floats]],
    task: Stored[Terms],
    now: Round,
    copy: int,
    aid: Floats,
) -> None:
    """Leave what the next round inherits, by the paid shares and the surplus that were found."""
    (copies, paid, paid_outside, surplus), terms, n = fetch(own), fetch(task), len(aid)
    debts, external = now.network.debts, now.network.external
    if terms.keep_cash:
        for i in range(n):
            copies.kept_cash[copy, i] = surplus[i]
    if terms.keep_budget:
        copies.saved[copy] = max(0.0, now.budget - sum_row(aid, 0, n))

    whole = n & -WIDTH
    for i in range(n):
        external[i] *= 1 - paid_outside[i]
        unpaid = splat(1 - paid[i])
        for at in range(i * n, i * n + whole, WIDTH):
            store(debts, at, multiply(load(debts, at), unpaid))
        for at in range(i * n + whole, i * n + n):
            put(debts, at, item(debts, at) * (1 - paid[i]))
    copies.rounds[copy] += 1


@kernel()
def take_stock(own: Stored[Copies], task: Stored[Terms], copy: int) -> None:
    """Complete a copy once its shock has arrived, or the episode has ended with none."""
    copies, terms = fetch(own), fetch(task)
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


@kernel()
def draw_for_both(
    own: Stored[tuple[Copies, Floats, Floats]],
    draw: Stage,
    key: np.uint64,
    round: int,
    out: ShockArrays,
    copy: int,
) -> None:
    """Under the relative reward: `draw` into (n * n,) and (n,) zeros, for Shortfall's row too."""
    copies, debts, external = fetch(own)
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
