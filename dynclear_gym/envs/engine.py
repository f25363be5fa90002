"""What the single and the vector environment ask of the copies that they hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynclear_gym.envs.setup import Setup
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.shock import Shock
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.trace import Trace

KEEP, STEP, RESET = 0, 1, 2
"""What to do with a copy."""

REWARD, DEFAULTS, GINI, CORRECTION = -4, -3, -2, -1
"""A copy's report is n payments, n allocations and these four numbers; zeros unless it stepped."""

Commands = NDArray[np.int8]


class Engine(ABC):
    """Copies of one environment, each in its own round of its own episode.

    An episode is fixed by its 64-bit key. The next episode has the next key.
    """

    def __init__(self, setup: Setup, copies: int, threads: int) -> None:
        self.setup, self.copies, self.threads = setup, copies, threads
        self.rounds = np.full(copies, -1, np.int64)
        self.keys = np.zeros(copies, np.uint64)
        self.next_keys = np.zeros(copies, np.uint64)

    def seed(self, copy: int, rng: np.random.Generator) -> None:
        """Let `rng` fix the copy's episodes from its next reset on."""
        self.next_keys[copy] = rng.integers(2**63)

    @abstractmethod
    def advance(self, commands: Commands, actions: Floats) -> tuple[Any, Floats]:
        """Carry out one command a copy; return new observations and reports, one a copy.

        If this raises, no copy has changed.
        """

    @abstractmethod
    def _bare_state(self, copy: int) -> State:
        """The copy's state, without the means to draw futures."""

    @abstractmethod
    def _memory(self, copy: int) -> Any:
        """What the scenario returned with the copy's latest shock."""

    def state(self, copy: int) -> State:
        """The copy's state."""
        state = self._bare_state(copy)
        future = self.setup.scenario.outlook(state.round, self._memory(copy))
        return replace(state, _future=future)

    def hindsight(self, copy: int) -> Trace:
        """All shocks of the copy's episode."""
        scenario = self.setup.scenario
        if isinstance(scenario, Trace):
            return scenario
        shocks = scenario.shocks(int(self.keys[copy]))
        return Trace.from_shocks(shocks, scenario.names, scenario.attributes)

    def _next_shock(self, copy: int, command: int) -> tuple[Shock | None, Any]:
        """The shock that follows the command, if any, and the scenario's memory."""
        scenario, round = self.setup.scenario, int(self.rounds[copy]) + 1
        if command == RESET:
            return scenario.shock_at(int(self.next_keys[copy]), 0, None)
        if command == STEP and round < scenario.horizon:
            return scenario.shock_at(int(self.keys[copy]), round, self._memory(copy))
        return None, self._memory(copy)
