"""The engine under `vary`: each copy plays its episode on an engine that is made for its task."""

from __future__ import annotations

import numpy as np

from dynclear_gym.envs.engine import Engine, Observations
from dynclear_gym.envs.engines import make_engine
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.tasks import Places, Task, Tasks, room_for
from dynclear_gym.kernels.records import RESET, Commands, Report
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.trace import Trace


class VariedEngine(Engine):
    """An episode's key draws its task, and then fixes its shocks as it does without `vary`."""

    def __init__(self, tasks: Tasks, copies: int) -> None:
        super().__init__(tasks.first, copies, threads=1)
        self.horizons = np.full(copies, tasks.first.rules.horizon)
        self._tasks = tasks
        self._playing: dict[int, tuple[Engine, Places, Task]] = {}
        self._idle: list[tuple[Places, Engine]] = []

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        self.horizons = np.array(self.horizons)

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        chosen, self.chosen = self.chosen, {}
        restarting = np.flatnonzero(commands == RESET).tolist()
        drawn = {copy: self._tasks.draw(int(self.next_keys[copy])) for copy in restarting}
        # A bad choice is refused before any episode has ended.
        setups = {copy: self._tasks.setup(drawn[copy], chosen) for copy in drawn if chosen}
        try:
            self._retire(restarting)
            for copy, places in drawn.items():
                engine = make_engine(setups[copy], 1, 1) if chosen else self._engine_for(places)
                engine.next_keys[0] = self.next_keys[copy]
                self.next_keys[copy] += 1
                self._playing[copy] = engine, places, chosen
                self.horizons[copy] = engine.horizons
            results = [
                self._playing[copy][0].advance(commands[copy : copy + 1], actions[copy : copy + 1])
                for copy in range(self.copies)
            ]
        except Exception:
            self.rounds[:] = -1
            raise
        self.rounds[:] = [self._playing[copy][0].rounds[0] for copy in range(self.copies)]
        if self.copies == 1:
            return results[0]
        seen, reports = zip(*results, strict=True)
        shown = sum(seen, ()) if self.setup.observation == "graph" else np.concatenate(seen)
        totals = np.frombuffer(bytearray().join(one.totals for one in reports), reports[0][2].dtype)
        payments, allocation = (np.concatenate([one[k] for one in reports]) for k in (0, 1))
        return shown, Report(payments, allocation, totals)

    def _retire(self, copies: list[int]) -> None:
        """Keep the engines of these copies for later episodes that draw the same tasks."""
        del self._idle[: -room_for(self.setup)]
        ended = (self._playing.pop(copy) for copy in copies if copy in self._playing)
        self._idle += [(places, engine) for engine, places, chosen in ended if not chosen]

    def _engine_for(self, places: Places) -> Engine:
        for index, (its_places, _) in enumerate(self._idle):
            if its_places == places:
                return self._idle.pop(index)[1]
        return make_engine(self._tasks.setup(places, {}), 1, 1)

    def setup_of(self, copy: int) -> Setup:
        return self._playing[copy][0].setup

    def task(self, copy: int) -> Task:
        _, places, chosen = self._playing[copy]
        return self._tasks.task(places) | chosen

    def state(self, copy: int) -> State:
        return self._playing[copy][0].state(0)

    def hindsight(self, copy: int) -> Trace:
        return self._playing[copy][0].hindsight(0)
