"""Choosing the engine, and making its reward relative."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.envs.engine import Engine, Observations
from dynclear_gym.envs.reference_engine import ReferenceEngine
from dynclear_gym.envs.setup import Setup
from dynclear_gym.kernels.records import Commands, Report
from dynclear_gym.model.arrays import Floats
from dynclear_gym.model.state import State
from dynclear_gym.scenarios.base import Memory


def make_engine(setup: Setup, copies: int, threads: int) -> Engine:
    """The compiled engine where it serves, and else the one that plays the reference round."""
    kind = CompiledEngine if CompiledEngine.serves(setup) else ReferenceEngine
    played = kind(setup, copies, threads, plays_shortfall=False)
    if setup.reward_unit is None:
        return played
    unseen = replace(setup, observation="nodes")
    return RelativeEngine(played, kind(unseen, copies, threads, plays_shortfall=True))


class RelativeEngine(Engine):
    """Plays each episode a second time with the Shortfall rule, and subtracts what that earns."""

    def __init__(self, played: Engine, shortfall: Engine) -> None:
        super().__init__(played.setup, played.copies, played.threads, plays_shortfall=False)
        self.rounds, self.keys, self.next_keys = played.rounds, played.keys, played.next_keys
        self._played, self._shortfall = played, shortfall

    def seed(self, copy: int, rng: np.random.Generator) -> None:
        super().seed(copy, rng)
        self._shortfall.next_keys[copy] = self.next_keys[copy]

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        observations, report = self._played.advance(commands, actions)
        rival = self._shortfall.advance(commands, actions)[1].totals["reward"]
        report.totals["plain_reward"] = rewards = report.totals["reward"]
        rewards[:] = (rewards - rival) / self.setup.reward_unit
        return observations, report

    def _bare_state(self, copy: int) -> State:
        return self._played._bare_state(copy)

    def _memory(self, copy: int) -> Memory:
        return self._played._memory(copy)
