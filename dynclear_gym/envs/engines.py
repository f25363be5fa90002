"""Choosing the engine: once for an environment, or under `vary` for each episode's task."""

from typing import Any

import numpy as np

from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.envs.engine import Engine, Observations
from dynclear_gym.envs.reference_engine import ReferenceEngine
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.tasks import Tasks
from dynclear_gym.kernels.records import RESET, SKIP, Commands, Copies, Report
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import State
from dynclear_gym.scenarios.base import Memory


def make_engine(setup: Setup, tasks: Tasks | None, copies: int, threads: int | None) -> Engine:
    """With `threads` None, the engine takes as many cores as pay."""
    if tasks is not None:
        return VariedEngine(tasks, copies, threads)
    return _engine_class(setup)(setup, copies, threads)


def _engine_class(setup: Setup) -> type[CompiledEngine | ReferenceEngine]:
    return CompiledEngine if CompiledEngine.serves(setup) else ReferenceEngine


class VariedEngine(Engine):
    """An episode's key draws its task, and then fixes its shocks as it does without `vary`.

    It makes at most one engine of each class. Both have all copies, and skip the other's.
    """

    def __init__(self, tasks: Tasks, copies: int, threads: int | None) -> None:
        super().__init__(tasks.first, copies)
        self._tasks, self._asked_threads = tasks, threads
        self._engines: dict[type, Engine] = {}
        self._playing = [self._engine_for(tasks.first)] * copies
        self.threads = self._playing[0].threads

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for engine in self._engines.values():
            engine.share_episodes(self)

    def _engine_for(self, setup: Setup) -> Engine:
        if (kind := _engine_class(setup)) not in self._engines:
            self._engines[kind] = kind(setup, self.copies, self._asked_threads)
            self._engines[kind].share_episodes(self)
        return self._engines[kind]

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        chosen, self.chosen = self.chosen, {}
        starting = (commands == RESET).nonzero()[0].tolist() if RESET in commands.tobytes() else []
        if starting:  # a bad task is refused here, before any episode has ended
            keys, choices = self.next_keys[starting].tolist(), list(map(chosen.get, starting))
            for copy, drawn in zip(starting, self._tasks.draw(keys, choices), strict=True):
                self.tasks[copy], self.shown_tasks[copy], setup = drawn
                if setup is not self.setups[copy]:
                    self.setups[copy], self._playing[copy] = setup, self._engine_for(setup)
                    self._playing[copy].assign(copy, setup)
        try:
            if len(self._engines) == 1:
                return self._playing[0].advance(commands, actions)
            return self._advance_both(commands, actions)
        except Exception:
            self.rounds[:] = -1
            raise

    def _advance_both(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        first, second = self._engines.values()
        of_second = np.array([engine is second for engine in self._playing])
        shown, report = first.advance(np.where(of_second, np.int8(SKIP), commands), actions)
        seen, other = second.advance(np.where(of_second, commands, np.int8(SKIP)), actions)
        for ours, theirs in zip(report, other, strict=True):
            ours[of_second] = theirs[of_second]
        if isinstance(shown, tuple):
            return tuple((seen if its else shown)[k] for k, its in enumerate(of_second)), report
        return np.where(of_second[:, None], seen, shown), report

    def arrays(self, copy: int) -> Copies | None:
        return self._playing[copy].arrays(copy)

    def _bare_state(self, copy: int) -> State:
        return self._playing[copy]._bare_state(copy)

    def _memory(self, copy: int) -> Memory:
        return self._playing[copy]._memory(copy)
