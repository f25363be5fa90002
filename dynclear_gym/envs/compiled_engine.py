"""The fast engine: all copies lie in a few arrays, which one compiled call steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from gymnasium.spaces import GraphInstance

from dynclear_gym.envs.compiled_stages import choose_stages, rule_tables
from dynclear_gym.envs.engine import FixedEngine, Observations
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.threads import together
from dynclear_gym.kernels.observations import COLUMNS, EdgeLists
from dynclear_gym.kernels.records import Commands, Copies, Report, ShockArrays
from dynclear_gym.kernels.stages import compiled_for, type_of
from dynclear_gym.kernels.step import advance
from dynclear_gym.kernels.types import Singles
from dynclear_gym.model.arrays import Floats, as_dense
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.base import Memory
from dynclear_gym.scenarios.generated import has_kernel

_PAIRS_PER_THREAD = 40_000  # less work than this does not pay for waking a thread


class CompiledEngine(FixedEngine):
    """Serves dense networks. Scenarios written in Python draw their shocks before the call."""

    supports = frozenset({"budgets", "recovery", "keep_cash", "keep_budget", "hidden_network"})

    @classmethod
    def serves(cls, setup: Setup) -> bool:
        """Whether this engine knows all the rules and settings."""
        known = setup.rules.in_force <= cls.supports
        return known and not setup.sparse and setup.rules.objective.kind != "custom"

    def __init__(self, setup: Setup, copies: int, threads: int) -> None:
        n, n_signals = setup.rules.n_nodes, setup.scenario.n_signals
        useful = max(1, copies * n * n // _PAIRS_PER_THREAD)
        super().__init__(setup, copies, min(threads, copies, useful))
        shapes = {"debts": (n * n,), "signals": (n, n_signals), "saved": ()}
        shapes |= dict.fromkeys(("external", "assets", "caps", "owed", "claims", "kept_cash"), (n,))
        self._arrays |= {name: np.zeros((self._rows, *shape)) for name, shape in shapes.items()}
        self._memories: list[Memory] = [None] * copies
        shown = setup.observation_space.shape or (n * (COLUMNS + n_signals),)
        self._observations_shape = (copies, *shown)

    def __getstate__(self) -> dict[str, object]:
        """Without the cached properties, which hold addresses, views and scratch storage."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    @cached_property
    def _copies(self) -> Copies:
        return Copies(**self._arrays, jobs_taken=np.zeros(1, np.int64))

    @cached_property
    def _drawn(self) -> ShockArrays | None:
        """Where shocks that are drawn in Python wait for the kernel."""
        if has_kernel(self.setup.scenario):
            return None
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
    def _calls(self) -> Sequence[Callable[[Commands, Floats, Singles, Report], None]]:
        """The compiled call for each thread, with all but its last arguments."""
        terms, calls = rule_tables(self.setup), []
        last = np.zeros(1, np.int8), np.zeros((1, 1)), np.zeros((1, 1), np.float32)
        for _ in range(self.threads):
            stages = choose_stages(self.setup, terms, self._copies, self._drawn, self._edges)
            first = stages, terms, self._copies
            kinds = map(type_of, (*first, *last, self._blank_report()))
            calls.append(partial(compiled_for(advance, *kinds).entry_point, *first))
        return calls

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        if self._drawn is not None:
            self._draw(commands, self._drawn)
        observations, report = np.empty(self._observations_shape, np.float32), self._blank_report()
        calls, self._copies.jobs_taken[0] = self._calls, 0
        try:
            if self.threads == 1:
                calls[0](commands, actions, observations, report)
            else:
                together(lambda k: calls[k](commands, actions, observations, report), self.threads)
        except Exception:  # from a user's kernel, with the copies and the scratch half written
            self.rounds[:] = -1
            del self._calls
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

    def _draw(self, commands: Commands, drawn: ShockArrays) -> None:
        """Lay out the copies' next shocks for the kernel."""
        memories = []
        for copy, command in enumerate(commands.tolist()):
            shock, memory = self._next_shock(copy, command)
            memories.append(memory)
            if shock is not None:
                drawn.debts[copy] = as_dense(shock.liabilities).ravel()
                drawn.external[copy], drawn.assets[copy] = shock.external_liabilities, shock.assets
                drawn.caps[copy] = np.inf if shock.caps is None else shock.caps
                if shock.signals is not None:
                    drawn.signals[copy] = shock.signals
        self._memories = memories

    def _bare_state(self, copy: int) -> State:
        rules, copies = self.setup.rules, self._copies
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
        return self._copies.signals[copy].copy() if self._drawn is None else self._memories[copy]
