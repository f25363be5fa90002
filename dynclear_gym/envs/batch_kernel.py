"""One compiled call that steps all copies: action, clearing, shock and observation."""

from __future__ import annotations

from typing import Any

from dynclear_gym.envs.actions import decode
from dynclear_gym.envs.engine import CORRECTION, DEFAULTS, GINI, KEEP, RESET, REWARD, STEP
from dynclear_gym.envs.observations import NODE_FEATURES, write_features
from dynclear_gym.envs.threads import next_job
from dynclear_gym.kernels.allocation import fit_budget
from dynclear_gym.kernels.dense_clearing import clear_dense
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import WIDTH, add, excess, load_first, splat, total
from dynclear_gym.kernels.sums import sum_columns, sum_row
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.transition import DEFAULT_BELOW
from dynclear_gym.scenarios.catalogue import add_compiled
from dynclear_gym.scenarios.generated import Books, Tables

EXTERNAL, ASSETS, CAPS, OWED, CLAIMS, _CASH, _PAID = range(7)
"""The rows of a copy's vectors."""
VECTORS = 7

SUPPLIED = -1
"""In place of a compiled scenario's number: the shocks were drawn beforehand."""

_COLUMNS = len(NODE_FEATURES)
_JOB_PAIRS = 10_000  # a thread takes copies with about this many pairs of nodes at once


@kernel(reorder=True)
def _report(money: Floats, request: Floats, report: Floats) -> None:
    n = len(money)
    spent = moved = differences = 0.0
    for i in range(n):
        spent += money[i]
        moved += abs(money[i] - request[i])
    for i in range(0, n, WIDTH):
        some, gaps = load_first(money, i, n - i), splat(0.0)
        for j in range(n):
            gaps = add(gaps, excess(some, splat(money[j])))
        differences += total(gaps)
    report[GINI] = min(1.0, differences / (spent * (n - 1))) if differences > 0 else 0.0
    report[CORRECTION] = moved


@kernel()
def _play(
    action: Floats,
    budget: float,
    unit: float,
    debts: Floats,
    vectors: Floats,
    work: Floats,
    report: Floats,
) -> None:
    n = len(action)
    owed, cash, paid = vectors[OWED], vectors[_CASH], vectors[_PAID]
    money, request = report[n : 2 * n], cash
    decode(action, vectors[CAPS], unit, request)
    for i in range(n):
        money[i] = request[i]
    fit_budget(money, vectors[CAPS], budget, unit, owed, paid)
    _report(money, request, report)
    for i in range(n):
        cash[i] = vectors[ASSETS, i] + money[i]
    clear_dense(debts, vectors[EXTERNAL], cash, work, paid)
    for i in range(n):
        vectors[EXTERNAL, i] *= 1 - paid[i]
        for j in range(n):
            debts[i * n + j] *= 1 - paid[i]
    reward, defaults = 0.0, 0
    for i in range(n):
        report[i] = owed[i] * paid[i]
        reward += report[i]
        defaults += paid[i] < DEFAULT_BELOW
    report[REWARD], report[DEFAULTS] = reward, defaults


@kernel()
def _add_supplied(shock: Floats, books: Books, caps: Floats) -> None:
    n, n_signals = books.signals.shape
    for pair in range(n * n):
        books.debts[pair] += shock[pair]
    for i in range(n):
        books.external[i] += shock[n * n + i]
        books.assets[i] = shock[n * (n + 1) + i]
        caps[i] = shock[n * (n + 2) + i]
        for signal in range(n_signals):
            books.signals[i, signal] = shock[n * (n + 3) + i * n_signals + signal]


@kernel()
def _add_up(debts: Floats, vectors: Floats) -> None:
    n = vectors.shape[1]
    for i in range(n):
        vectors[OWED, i] = vectors[EXTERNAL, i] + sum_row(debts, i * n, n)
    sum_columns(debts, n, n, vectors[CLAIMS])


@kernel()
def _write_shares(debts: Floats, owed: Floats, out: Any) -> None:
    n = len(owed)
    for i in range(n):
        inverse = 1 / max(owed[i], 1e-300)
        owes, shares = debts[i * n : (i + 1) * n], out[i * n : (i + 1) * n]
        for j in range(n):
            shares[j] = owes[j] * inverse


@kernel()
def _zero(array: Floats) -> None:
    for i in range(len(array)):
        array[i] = 0.0


@kernel()
def advance_copies(
    work: Floats,
    queue: Any,
    commands: Any,
    actions: Floats,
    observations: Any,
    reports: Floats,
    rounds: Any,
    keys: Any,
    next_keys: Any,
    debts: Floats,
    vectors: Floats,
    signals: Floats,
    supplied: Floats,
    scenario: int,
    pairs: Floats,
    nodes: Floats,
    constants: Floats,
    caps: Floats,
    budget: float,
    unit: float,
    horizon: int,
) -> None:
    """`Engine.advance` for the copies that no other thread has taken from `queue`."""
    n, n_signals = signals.shape[1:]
    copy, last, job = 0, 0, max(1, _JOB_PAIRS // (n * n))
    while True:
        copy += 1
        if copy >= last:
            copy = next_job(queue) * job
            last = min(copy + job, len(commands))
        if copy >= last:
            return
        own = vectors[copy]
        _zero(reports[copy])
        books = Books(debts[copy], own[EXTERNAL], own[ASSETS], signals[copy])
        if commands[copy] == STEP:
            _play(actions[copy], budget, unit, books.debts, own, work, reports[copy])
            rounds[copy] += 1
        elif commands[copy] == RESET:
            _zero(books.debts)
            _zero(books.external)
            rounds[copy], keys[copy] = 0, next_keys[copy]
            next_keys[copy] += True
        round = rounds[copy]
        if commands[copy] != KEEP:
            if scenario != SUPPLIED or round == horizon:
                for i in range(n):
                    own[CAPS, i] = caps[min(round, len(caps) - 1), i]
            if round == horizon:
                _zero(books.assets)
                for signal in range(n_signals):
                    for i in range(n):
                        books.signals[i, signal] = 0.0
            elif scenario == SUPPLIED:
                _add_supplied(supplied[copy], books, own[CAPS])
            else:
                add_compiled(scenario, Tables(pairs, nodes, constants), keys[copy], round, books)
            _add_up(books.debts, own)
        out, time_left = observations[copy], 1 - round / horizon
        money = own[OWED], own[CLAIMS], own[EXTERNAL], own[ASSETS], own[CAPS]
        write_features(*money, books.signals, budget, time_left, 1.0, out)
        if len(out) > n * (_COLUMNS + n_signals):
            _write_shares(books.debts, own[OWED], out[n * (_COLUMNS + n_signals) :])
