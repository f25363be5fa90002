"""The fast engine: all copies lie in a few arrays, which one compiled call steps."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial

import numpy as np
from gymnasium.spaces import GraphInstance

from dynclear_gym.envs.compiled_stages import choose_stages, drawing, rule_tables, stages_key
from dynclear_gym.envs.engine import Engine, Observations
from dynclear_gym.envs.recent import Recent, room_for
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.threads import available_cores, together
from dynclear_gym.kernels.observations import COLUMNS, EdgeLists
from dynclear_gym.kernels.records import Commands, Copies, Report, ShockArrays
from dynclear_gym.kernels.stages import Stage, Stored, compiled_for, type_of
from dynclear_gym.kernels.step import advance
from dynclear_gym.kernels.types import Floats, Singles
from dynclear_gym.model import Rules, State
from dynclear_gym.model.arrays import as_dense
from dynclear_gym.model.fire_sales import as_fire_sales
from dynclear_gym.scenarios import Scenario
from dynclear_gym.scenarios.base import Memory
from dynclear_gym.scenarios.generated import has_kernel

_PAIRS_PER_THREAD = 40_000  # less work than this does not pay for waking a thread
_PAIRS_PER_JOB = 10_000  # a thread takes copies with at most this many pairs of nodes at once


class CompiledEngine(Engine):
    """Serves dense networks. Scenarios written in Python draw their shocks before the call.

    A copy's task is a row of addresses: of its rules, of its scenario's kernel and parameters,
    and of the stages that it needs. Tasks share the parts that they have in common.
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
        super().__init__(setup, copies)
        n, n_signals = setup.rules.n_nodes, setup.scenario.n_signals
        useful = max(1, copies * n * n // _PAIRS_PER_THREAD)
        self.threads = min(threads or min(available_cores(), useful), copies)
        shapes = {"debts": (n * n,), "signals": (n, n_signals), "saved": ()}
        shapes |= dict.fromkeys(("external", "assets", "caps", "owed", "claims", "kept_cash"), (n,))
        self._arrays |= {name: np.zeros((self._rows, *shape)) for name, shape in shapes.items()}
        self._arrays["tasks"] = np.zeros((copies, 3 + self.threads), np.int64)
        self._arrays["jobs_taken"] = np.zeros(1, np.int64)
        self._in_python: set[int] = set()  # the copies whose scenario has no kernel
        self._memories: list[Memory] = [None] * copies
        shown = setup.observation_space.shape or (n * (COLUMNS + n_signals),)
        self._observations_shape = (copies, *shown)
        self._written = Recent[int, object](copies)  # what owns the addresses in each copy's task
        self._terms = Recent[Rules, tuple[int, Hashable]](room_for(n))
        self._draws = Recent[int, tuple[Stage, Scenario]](room_for(n))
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
    def _calls(self) -> list[Callable[[Commands, Floats, Singles, Report], None]]:
        """The compiled call for each thread, with all but its last arguments."""
        job = max(1, min(_PAIRS_PER_JOB // self._shape[1] ** 2, self.copies // (4 * self.threads)))
        play = next(iter(self._stages.values()))[0].address
        first = play, self._arrays["tasks"], job, self._arrays["jobs_taken"]
        last = np.zeros(1, np.int8), np.zeros((1, 1)), np.zeros((1, 1), np.float32)
        kinds = map(type_of, (*first, 0, *last, self._blank_report()))
        call = compiled_for(advance, *kinds).entry_point
        return [partial(call, *first, thread) for thread in range(self.threads)]

    def assign(self, copy: int, setup: Setup) -> None:
        super().assign(copy, setup)
        self._written.pop(copy, None)

    def _write_task(self, copy: int) -> None:
        setup = self.setups[copy]
        rules, scenario, in_kernel = setup.rules, setup.scenario, has_kernel(setup.scenario)
        if rules not in self._terms:
            self._terms.keep(rules, (Stored.of(rule_tables(rules)), stages_key(rules)))
        if id(scenario) not in self._draws:
            draw = drawing(scenario if in_kernel else self._drawn)
            self._draws.keep(id(scenario), (draw, scenario))
        (terms, key), (draw, _) = self._terms[rules], self._draws[id(scenario)]
        if key not in self._stages:
            each = (choose_stages(setup, self._copies, self._edges) for _ in range(self.threads))
            self._stages.keep(key, list(each))
        task = [terms, *draw, *[stage.own for stage in self._stages[key]]]
        self._arrays["tasks"][copy] = self._written[copy] = task
        (self._in_python.discard if in_kernel else self._in_python.add)(copy)

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        if len(self._written) < self.copies:
            for copy in range(self.copies) - self._written.keys():
                self._write_task(copy)
        if self._in_python:
            self._draw(commands)
        observations, report = np.empty(self._observations_shape, np.float32), self._blank_report()
        calls, self._arrays["jobs_taken"][0] = self._calls, 0
        try:
            if self.threads == 1:
                calls[0](commands, actions, observations, report)
            else:
                together(lambda k: calls[k](commands, actions, observations, report), self.threads)
        except Exception:  # from a user's kernel, with the copies and the scratch half written
            self.rounds[:] = -1
            self._stages.clear()
            self._written.clear()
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

    def _draw(self, commands: Commands) -> None:
        """Lay out the copies' next shocks for the kernel."""
        memories, drawn, listed = list(self._memories), self._drawn, commands.tolist()
        for copy in sorted(self._in_python):
            shock, memories[copy] = self._next_shock(copy, listed[copy])
            if shock is not None:
                drawn.debts[copy] = as_dense(shock.liabilities).ravel()
                drawn.external[copy], drawn.assets[copy] = shock.external_liabilities, shock.assets
                drawn.caps[copy] = np.inf if shock.caps is None else shock.caps
                if shock.signals is not None:
                    drawn.signals[copy] = shock.signals
        self._memories = memories

    def arrays(self, copy: int) -> Copies:
        return self._copies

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
