"""What the single and the vector environment ask of the copies that they hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dynclear_gym.envs.setup import Setup
from dynclear_gym.kernels.records import RESET, STEP, TOTALS, Commands, Copies, Report
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Shock, State
from dynclear_gym.scenarios import Trace
from dynclear_gym.scenarios.base import Memory

Observations: TypeAlias = Any
"""An array with a row for each copy, or a tuple with a graph for each."""

_OF_EPISODES = "rounds", "keys", "next_keys", "horizons", "reward_units"


class Engine(ABC):
    """Copies of one environment, each in its own round of its own episode.

    An episode is fixed by its 64-bit key. The next episode has the next key. Under the relative
    reward each copy has a rival, in which Shortfall plays the same shocks. The rival of copy k is
    row `copies + k` of whatever has a row for both.

    Attributes:
        setups: the settings of each copy's episode. `setup` has what all of them share.
        horizons: (copies,), the lengths of the episodes.
        tasks, shown_tasks: each copy's values under `vary`, and those for `info`; to be read only.
        chosen: under `vary`, values by copy that replace the drawn ones in the next `advance`.
    """

    threads: int

    def __init__(self, setup: Setup, copies: int) -> None:
        self.setup, self.copies, self.setups = setup, copies, [setup] * copies
        self.tasks: list[dict[str, Any]] = [{}] * copies
        self.shown_tasks = list(self.tasks)
        self.chosen: dict[int, dict[str, Any]] = {}
        self._rows = copies if setup.reward_unit is None else 2 * copies
        self._shape = self._rows, setup.rules.n_nodes
        self._arrays: dict[str, NDArray[Any]] = {
            "rounds": np.full(self._rows, -1, np.int64),
            "keys": np.zeros(self._rows, np.uint64),
            "next_keys": np.zeros(copies, np.uint64),
            "horizons": np.full(copies, setup.rules.horizon),
            "reward_units": np.full(copies, setup.reward_unit or 0.0),
        }
        self._name_arrays()

    def _name_arrays(self) -> None:
        named = (self._arrays[name][: self.copies] for name in _OF_EPISODES)
        self.rounds, self.keys, self.next_keys, self.horizons, self.reward_units = named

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

    def arrays(self, copy: int) -> Copies | None:
        """The arrays in which a compiled engine holds this copy, to be read only; else None."""
        return None

    def share_episodes(self, owner: Engine) -> None:
        """Count rounds and episodes in the arrays of `owner`. Call it before `advance`."""
        self._arrays |= {name: owner._arrays[name] for name in _OF_EPISODES}
        self._name_arrays()

    def assign(self, copy: int, setup: Setup) -> None:
        """Give a copy other settings. Its next command must be `RESET`."""
        self.setups[copy], self.horizons[copy] = setup, setup.rules.horizon
        self.reward_units[copy] = setup.reward_unit or 0.0

    @abstractmethod
    def _bare_state(self, copy: int) -> State:
        """The copy's state, without the means to draw futures."""

    @abstractmethod
    def _memory(self, copy: int) -> Memory:
        """What the scenario returned with the copy's latest shock."""

    def state(self, copy: int) -> State:
        """The copy's true state, even if the network is hidden."""
        state = self._bare_state(copy)
        future = self.setups[copy].seen_scenario.outlook(state.round, self._memory(copy))
        return replace(state, _future=future)

    def hindsight(self, copy: int) -> Trace:
        """All shocks of the copy's episode."""
        scenario = self.setups[copy].scenario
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
        scenario, round = self.setups[copy].scenario, int(self.rounds[copy]) + 1
        if command == RESET:
            return scenario.shock_at(int(self.next_keys[copy]), 0, None)
        if command == STEP and round < scenario.horizon:
            return scenario.shock_at(int(self.keys[copy]), round, self._memory(copy))
        return None, self._memory(copy)
