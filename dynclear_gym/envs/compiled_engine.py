"""The fast engine: all copies lie in a few arrays, which one kernel steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynclear_gym.envs.batch_kernel import ASSETS, CAPS, EXTERNAL, SUPPLIED, VECTORS, advance_copies
from dynclear_gym.envs.engine import REWARD, STEP, Commands, Engine
from dynclear_gym.envs.general_engine import GeneralEngine
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.threads import together
from dynclear_gym.kernels.dense_clearing import workspace
from dynclear_gym.model.arrays import Floats, as_dense
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.catalogue import COMPILED
from dynclear_gym.scenarios.generated import Tables

_PAIRS_PER_THREAD = 40_000  # less work than this does not pay for waking a thread


def make_engine(setup: Setup, copies: int, threads: int) -> Engine:
    """The compiled engine if it covers the setup, or else the general one."""
    rules = setup.rules
    covered = (
        not setup.sparse
        and not rules.in_force
        and not rules.priority
        and setup.observation != "graph"
        and rules.gini_limits is None
        and rules.fairness.kind == "standard"
        and rules.objective.kind != "custom"
    )
    return (CompiledEngine if covered else GeneralEngine)(setup, copies, threads)


class CompiledEngine(Engine):
    """Serves dense networks. Scenarios written in Python draw their shocks before the call."""

    def __init__(self, setup: Setup, copies: int, threads: int) -> None:
        scenario: Any = setup.scenario
        rules, n = setup.rules, setup.rules.n_nodes
        useful = max(1, copies * n * n // _PAIRS_PER_THREAD)
        super().__init__(setup, copies, min(threads, copies, useful))
        self._debts = np.zeros((copies, n * n))
        self._vectors = np.zeros((copies, VECTORS, n))
        self._signals = np.zeros((copies, n, scenario.n_signals))
        self._work = [workspace(n) for _ in range(self.threads)]
        self._memories: list[Any] | None = None
        if type(scenario) in COMPILED:
            number, tables = COMPILED.index(type(scenario)), scenario.tables
            self._supplied = np.zeros((0, 0))
        else:
            number, tables = SUPPLIED, Tables(np.zeros(0), np.zeros((0, n)), np.zeros(0))
            self._supplied = np.zeros((copies, n * (n + 3 + scenario.n_signals)))
            self._memories = [None] * copies
        caps = rules.cap[: None if rules.cap.strides[0] else 1]
        self._storage = (
            *(self.rounds, self.keys, self.next_keys),
            *(self._debts, self._vectors, self._signals, self._supplied),
            *(number, *tables, np.where(np.isinf(caps), rules.budget, caps).copy()),
            *(rules.budget, rules.unit or 0.0, rules.horizon),
        )
        self._observations_shape = (copies, *(setup.observation_space.shape or ()))
        self._reports_shape = (copies, 2 * n + 4)
        self._objective = None if rules.objective.kind == "payments" else rules.objective

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self.__dict__.update(saved)
        self._work = [workspace(self.setup.rules.n_nodes) for _ in self._work]  # aligned anew

    def advance(self, commands: Commands, actions: Floats) -> tuple[Any, Floats]:
        if self._memories is not None:
            self._memories = [self._supply(*order) for order in enumerate(commands.tolist())]
        observations = np.empty(self._observations_shape, np.float32)
        reports = np.empty(self._reports_shape)
        arguments = np.zeros(1, np.int64), commands, actions, observations, reports, *self._storage
        if self.threads == 1:
            advance_copies(self._work[0], *arguments)
        else:
            together(lambda thread: advance_copies(self._work[thread], *arguments), self.threads)
        if self._objective is not None:
            stepped = commands == STEP
            payments = reports[stepped, : self.setup.rules.n_nodes]
            reports[stepped, REWARD] = self._objective.value(self.rounds[stepped] - 1, payments)
        return observations, reports

    def _supply(self, copy: int, command: int) -> Any:
        """Lay out the copy's next shock for the kernel, and return the scenario's memory."""
        shock, memory = self._next_shock(copy, command)
        if shock is not None:
            round = self.rounds[copy] + 1 if command == STEP else 0
            parts = [as_dense(shock.liabilities).ravel(), shock.external_liabilities, shock.assets]
            parts.append(self.setup.rules.caps(round, shock.caps))
            if shock.signals is not None:
                parts.append(shock.signals.ravel())
            np.concatenate(parts, out=self._supplied[copy])
        return memory

    def _bare_state(self, copy: int) -> State:
        rules, vectors = self.setup.rules, self._vectors[copy]
        return State(
            int(self.rounds[copy]),
            self._debts[copy].reshape(rules.n_nodes, -1).copy(),
            vectors[EXTERNAL].copy(),
            vectors[ASSETS].copy(),
            vectors[CAPS].copy(),
            self._signals[copy].copy(),
            rules,
        )

    def _memory(self, copy: int) -> Any:
        return self._signals[copy].copy() if self._memories is None else self._memories[copy]
