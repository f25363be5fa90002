"""The fast engine: all copies lie in a few arrays, which one compiled call steps."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import GraphInstance

from dynclear_gym.envs.compiled_stages import choose_stages, drawing, rule_tables, stages_key
from dynclear_gym.envs.engine import Observations, PlayingEngine
from dynclear_gym.envs.recent import Recent, room_for
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.threads import available_cores, together
from dynclear_gym.kernels.observations import COLUMNS, EdgeLists
from dynclear_gym.kernels.records import Commands, Copies, Report, ShockArrays
from dynclear_gym.kernels.stages import Stage, Stored, compiled_for, type_of
from dynclear_gym.kernels.step import advance
from dynclear_gym.kernels.types import Integers, Singles
from dynclear_gym.model.arrays import Floats, as_dense
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.model.rules import Rules
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.base import Memory, Scenario
from dynclear_gym.scenarios.generated import has_kernel

_PAIRS_PER_THREAD = 40_000  # less work than this does not pay for waking a thread
_PAIRS_PER_JOB = 10_000  # a thread takes copies with at most this many pairs of nodes at once


class _Tasks(NamedTuple):
    """The copies' tasks as this process has them.

    Attributes:
        table: (threads, copies, 4), the `tasks` of `kernels.step.advance`.
        alive: for each copy, what owns the storage at those addresses.
        in_python: the copies whose scenario has no kernel.
        calls: the compiled call for each thread, with all but its last arguments.
    """

    table: Integers
    alive: list[object]
    in_python: set[int]
    jobs_taken: Integers
    calls: list[Callable[[Commands, Floats, Singles, Report], None]]


class CompiledEngine(PlayingEngine):
    """Serves dense networks. Scenarios written in Python draw their shocks before the call.

    A copy's task is a row of addresses: of the stages that it needs, of its rules, and of its
    scenario's kernel and parameters. Tasks share the parts that they have in common.
    """

    supports = frozenset(
        {"budgets", "recovery", "keep_cash", "keep_budget", "senior_external", "hidden_network"}
    )

    @classmethod
    def serves(cls, setup: Setup) -> bool:
        """Whether it knows all the rules and settings. Of `clearing` it knows `FireSales`."""
        rules = setup.rules
        known = rules.in_force <= cls.supports or (
            rules.in_force - cls.supports == {"clearing"} and as_fire_sales(rules.own_clearing)
        )
        return bool(known) and not setup.sparse and rules.objective.kind != "custom"

    def __init__(self, setup: Setup, copies: int, threads: int | None) -> None:
        super().__init__(setup, copies, threads)
        n, n_signals = setup.rules.n_nodes, setup.scenario.n_signals
        useful = max(1, copies * n * n // _PAIRS_PER_THREAD)
        self.threads = min(threads or min(available_cores(), useful), copies)
        shapes = {"debts": (n * n,), "signals": (n, n_signals), "saved": ()}
        shapes |= dict.fromkeys(("external", "assets", "caps", "owed", "claims", "kept_cash"), (n,))
        self._arrays |= {name: np.zeros((self._rows, *shape)) for name, shape in shapes.items()}
        self._memories: list[Memory] = [None] * copies
        shown = setup.observation_space.shape or (n * (COLUMNS + n_signals),)
        self._observations_shape = (copies, *shown)
        self._terms = Recent[Rules, tuple[int, Hashable]](room_for(n))
        self._draws = Recent[int, tuple[Stage, Scenario, bool]](room_for(n))
        self._stages = Recent[Hashable, list[Stage]](8 + room_for(n) // (8 * self.threads))

    def __getstate__(self) -> dict[str, object]:
        """Without the cached properties, which hold addresses, views and scratch storage."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    @cached_property
    def _copies(self) -> Copies:
        return Copies._make(self._arrays[name] for name in Copies._fields)

    @cached_property
    def _drawn(self) -> ShockArrays:
        """Where shocks that are drawn in Python wait for the kernel."""
        return ShockArrays._make(
            np.zeros_like(self._arrays[name][: self.copies]) for name in ShockArrays._fields
        )

    @cached_property
    def _edges(self) -> EdgeLists | None:
        if self.setup.observation != "graph":
            return None
        pairs = self.copies, self.setup.rules.n_nodes**2
        shares, links = np.empty((*pairs, 1), np.float32), np.empty((*pairs, 2), np.int32)
        return EdgeLists(np.zeros(self.copies, np.int64), shares, links)

    @cached_property
    def _tasks(self) -> _Tasks:
        table, play = (
            np.empty((self.threads, self.copies, 4), np.int64),
            self._stages_for(self.setup),
        )
        tasks = _Tasks(table, [None] * self.copies, set(), np.zeros(1, np.int64), [])
        self._write(tasks, dict(enumerate(self.setups)))
        job = max(1, min(_PAIRS_PER_JOB // self._shape[1] ** 2, self.copies // (4 * self.threads)))
        last = np.zeros(1, np.int8), np.zeros((1, 1)), np.zeros((1, 1), np.float32)
        for rows in table:
            first = play[0].address, rows, job, tasks.jobs_taken
            kinds = map(type_of, (*first, *last, self._blank_report()))
            tasks.calls.append(partial(compiled_for(advance, *kinds).entry_point, *first))
        return tasks

    def assign(self, setups: dict[int, Setup]) -> None:
        super().assign(setups)
        if setups:
            self._write(self._tasks, setups)

    def _write(self, tasks: _Tasks, setups: dict[int, Setup]) -> None:
        rows: list[int] = []
        for copy, setup in setups.items():
            terms, key = self._terms.get(setup.rules) or self._terms_for(setup.rules)
            draw, _, in_python = self._draws.get(id(setup.scenario)) or self._draw_for(setup)
            stages = self._stages.get(key) or self._stages_for(setup)
            (tasks.in_python.add if in_python else tasks.in_python.discard)(copy)
            tasks.alive[copy] = terms, draw, stages
            rows += terms, *draw, *[stage.own for stage in stages]
        columns, copies = np.array(rows).reshape(len(setups), -1), list(setups)
        tasks.table[:, copies, 0], tasks.table[:, copies, 1:] = columns[:, 3:].T, columns[:, :3]

    def _terms_for(self, rules: Rules) -> tuple[int, Hashable]:
        return self._terms.keep(rules, (Stored.of(rule_tables(rules)), stages_key(rules)))

    def _draw_for(self, setup: Setup) -> tuple[Stage, Scenario, bool]:
        in_python = not has_kernel(scenario := setup.scenario)
        stage = drawing(self._drawn if in_python else scenario)
        return self._draws.keep(id(scenario), (stage, scenario, in_python))

    def _stages_for(self, setup: Setup) -> list[Stage]:
        key, shared = stages_key(setup.rules), (setup, self._copies, self._edges)
        stages = self._stages.get(key) or [choose_stages(*shared) for _ in range(self.threads)]
        return self._stages.keep(key, stages)

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        _, _, in_python, jobs_taken, calls = self._tasks
        if in_python:
            self._draw(commands, in_python)
        observations, report = np.empty(self._observations_shape, np.float32), self._blank_report()
        jobs_taken[0] = 0
        try:
            if self.threads == 1:
                calls[0](commands, actions, observations, report)
            else:
                together(lambda k: calls[k](commands, actions, observations, report), self.threads)
        except Exception:  # from a user's kernel, with the copies and the scratch half written
            self.rounds[:] = -1
            self._stages.clear()
            del self._tasks
            raise
        if self._edges is None:
            return observations, self._without_rivals(report)
        counts, shares, links = self._edges
        nodes = observations.reshape(self.copies, self.setup.rules.n_nodes, -1)
        graphs = (
            GraphInstance(nodes[copy], shares[copy, :count].copy(), links[copy, :count].copy())
            for copy, count in enumerate(counts.tolist())
        )
        return tuple(graphs), self._without_rivals(report)

    def _draw(self, commands: Commands, copies: set[int]) -> None:
        """Lay out these copies' next shocks for the kernel."""
        memories, drawn, listed = list(self._memories), self._drawn, commands.tolist()
        for copy in sorted(copies):
            shock, memories[copy] = self._next_shock(copy, listed[copy])
            if shock is not None:
                drawn.debts[copy] = as_dense(shock.liabilities).ravel()
                drawn.external[copy], drawn.assets[copy] = shock.external_liabilities, shock.assets
                drawn.caps[copy] = np.inf if shock.caps is None else shock.caps
                if shock.signals is not None:
                    drawn.signals[copy] = shock.signals
        self._memories = memories

    def _bare_state(self, copy: int) -> State:
        rules, copies = self.setups[copy].rules, self._copies
        return State(
            round=int(self.rounds[copy]),
            debts=copies.debts[copy].reshape(rules.n_nodes, -1).copy(),
            external_debts=copies.external[copy].copy(),
            assets=copies.assets[copy].copy(),
            caps=copies.caps[copy].copy(),
            signals=copies.signals[copy].copy(),
            rules=rules,
            saved=float(copies.saved[copy]),
        )

    def _memory(self, copy: int) -> Memory:
        in_kernel = has_kernel(self.setups[copy].scenario)
        return self._copies.signals[copy].copy() if in_kernel else self._memories[copy]
