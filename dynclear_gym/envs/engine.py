"""What the single and the vector environment ask of the copies that they hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynclear_gym.envs.setup import Setup
from dynclear_gym.kernels.records import RESET, STEP, TOTALS, Commands, Report
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.shock import Shock
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.base import Memory
from dynclear_gym.scenarios.trace import Trace

Observations: TypeAlias = Any
"""An array with a row for each copy, or a tuple with a graph for each."""


class Engine(ABC):
    """Copies of one environment, each in its own round of its own episode.

    An episode is fixed by its 64-bit key. The next episode has the next key.

    Attributes:
        horizons: the length of the episodes: one number, or one a copy.
        chosen: under `vary`, values that replace the drawn ones in the next call of `advance`.
    """

    def __init__(self, setup: Setup, copies: int, threads: int) -> None:
        self.setup, self.copies, self.threads = setup, copies, threads
        self.horizons: Any = setup.rules.horizon
        self.chosen: dict[str, Any] = {}
        self._rows = copies if setup.reward_unit is None else 2 * copies
        self._shape = self._rows, setup.rules.n_nodes
        self._arrays: dict[str, NDArray[Any]] = {
            "rounds": np.full(self._rows, -1, np.int64),
            "keys": np.zeros(self._rows, np.uint64),
            "next_keys": np.zeros(copies, np.uint64),
        }
        self._name_arrays()

    def _name_arrays(self) -> None:
        named = (self._arrays[name][: self.copies] for name in ("rounds", "keys", "next_keys"))
        self.rounds, self.keys, self.next_keys = named

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take own copies of the arrays that change: joblib and Ray hand over read-only ones."""
        vars(self).update(state)
        self._arrays = {name: np.array(array) for name, array in self._arrays.items()}
        self._name_arrays()

    def seed(self, copy: int, rng: np.random.Generator) -> None:
        """Let `rng` fix the copy's episodes from its next reset on."""
        self.next_keys[copy] = rng.integers(2**63)

    @abstractmethod
    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        """Carry out one command a copy. If this raises, none has changed, or all need a reset."""

    @abstractmethod
    def state(self, copy: int) -> State:
        """The copy's true state, even if the network is hidden."""

    @abstractmethod
    def hindsight(self, copy: int) -> Trace:
        """All shocks of the copy's episode."""

    def setup_of(self, copy: int) -> Setup:
        """The settings of the copy's episode."""
        return self.setup

    def task(self, copy: int) -> dict[str, Any]:
        """The values that the copy's episode has for the varied keywords."""
        return {}


class FixedEngine(Engine):
    """An engine whose copies all have the same settings.

    Under the relative reward each copy has a rival, in which Shortfall plays the same shocks. The
    rival of copy k is row `copies + k` of whatever has a row for both.
    """

    @abstractmethod
    def _bare_state(self, copy: int) -> State:
        """The copy's state, without the means to draw futures."""

    @abstractmethod
    def _memory(self, copy: int) -> Memory:
        """What the scenario returned with the copy's latest shock."""

    def state(self, copy: int) -> State:
        state = self._bare_state(copy)
        future = self.setup.seen_scenario.outlook(state.round, self._memory(copy))
        return replace(state, _future=future)

    def hindsight(self, copy: int) -> Trace:
        scenario = self.setup.scenario
        if isinstance(scenario, Trace):
            return scenario
        shocks = scenario.shocks(int(self.keys[copy]))
        return Trace.from_shocks(shocks, scenario.names, scenario.attributes)

    def _blank_report(self) -> Report:
        parts = np.zeros(self._shape), np.zeros(self._shape), np.zeros(self._rows, TOTALS)
        return tuple.__new__(Report, parts)  # skips a constructor that is written in Python

    def _without_rivals(self, report: Report) -> Report:
        if (count := self.copies) == self._rows:
            return report
        return Report(report.payments[:count], report.allocation[:count], report.totals[:count])

    def _next_shock(self, copy: int, command: int) -> tuple[Shock | None, Memory]:
        """The shock that follows the command, if any, and the scenario's memory."""
        scenario, round = self.setup.scenario, int(self.rounds[copy]) + 1
        if command == RESET:
            return scenario.shock_at(int(self.next_keys[copy]), 0, None)
        if command == STEP and round < scenario.horizon:
            return scenario.shock_at(int(self.keys[copy]), round, self._memory(copy))
        return None, self._memory(copy)
