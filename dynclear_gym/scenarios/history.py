"""Many episodes from one recorded history."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from dynclear_gym.kernels.types import Integers
from dynclear_gym.model import Shock, checks
from dynclear_gym.model.state import Future
from dynclear_gym.scenarios.archive import Settings
from dynclear_gym.scenarios.base import Memory, Scenario, overrides
from dynclear_gym.scenarios.from_trace import FromTrace
from dynclear_gym.scenarios.resampling import Noise, resample
from dynclear_gym.scenarios.seeding import generator_for
from dynclear_gym.scenarios.trace import Trace


class Derived(FromTrace):
    """A scenario whose episodes are made from the rounds of its history."""

    history: Trace | Derived

    def split(self, at: float | str = 0.7) -> tuple[Self, Self]:
        """This scenario on each part of `history.split(at)`: the two share no round."""
        earlier, later = self.history.split(at)
        return type(self)(earlier, **self.settings), type(self)(later, **self.settings)

    def shock_at(self, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
        if _has_users_draws(self):
            return super().shock_at(key, round, memory)
        return self.draw(round, memory, generator_for(key, round))  # the history has been checked

    def outlook(self, round: int, memory: Memory) -> Future:
        if overrides(self, "future") or _has_users_draws(self):
            return super().outlook(round, memory)  # their code may read any part of the history
        return Scenario.outlook(self._until(self._position(round, memory)), round, memory)

    def estimated(self) -> Scenario:
        if overrides(self, "future", "outlook") or _has_users_draws(self):
            return self
        vars(twin := copy.copy(self)).update(history=self.history.estimated())
        return twin

    def _position(self, round: int, memory: Memory) -> int:
        """The round of the history that an episode has reached."""
        return round

    def _until(self, position: int) -> Self:
        """This scenario, with nothing of the history's rounds after `position`."""
        twin, past = object.__new__(type(self)), self.history._until(position)
        vars(twin).update(vars(self), history=past, max_caps=None, report=None)
        return twin


def _has_users_draws(scenario: Scenario) -> bool:
    inner = isinstance(scenario, Derived) and _has_users_draws(scenario.history)
    return inner or overrides(scenario, "draw", "shock_at", "shock")


class Resampled(Derived):
    """The rounds of a Trace, with each amount drawn anew. Its mean is the observed amount.

    Args:
        history: the observed Trace. What is zero in it stays zero.
        distribution: "poisson" draws whole multiples of `unit`, "gamma" any amount.
        unit: the size of one event. An amount x has variance `x * unit`.
        floor: the part of each external liability that is not redrawn, so that it stays above
            zero. By default the smallest one in the history, but at most `unit`.
    """

    saved_as = "Resampled"
    history: Trace

    def __init__(
        self,
        history: Trace,
        distribution: str = "poisson",
        unit: float = 1.0,
        floor: float | None = None,
    ) -> None:
        if not isinstance(history, Trace):
            raise ValueError(
                f"history must be a Trace, got {history!r:.60}; "
                "for windows as well, write Windows(Resampled(trace), horizon)"
            )
        super().__init__(history)
        self.distribution = checks.choice("distribution", distribution, ("poisson", "gamma"))
        self.unit = checks.amount("unit", unit, positive=True)
        if floor is None:
            floor = min(self.unit, history.external_liabilities.min())
        self.floor = checks.amount("floor", floor)

    @property
    def settings(self) -> Settings:
        return {"distribution": self.distribution, "unit": self.unit, "floor": self.floor}

    def draw(self, round: int, memory: Memory, rng: np.random.Generator) -> tuple[Shock, None]:
        return resample(self.history.shock(round), self._noise(), rng), None

    def _noise(self) -> Noise:
        return Noise(self.distribution == "poisson", self.unit, fixed=self.floor, least=0.0)

    def future(self, round: int, memory: Memory, rng: np.random.Generator) -> Iterator[Shock]:
        """Draws around the rounds seen so far: the coming counts stay hidden."""
        seen = rng.integers(round + 1, size=max(0, self.horizon - round - 1))
        return _redrawn(self, seen, rng)


class GammaAmounts(Resampled):
    """Counts of transactions, each of an exponential amount: the paper's Venmo network.

    k transactions come to Gamma(k, 1), and an external liability is then raised to `floor`.
    """

    saved_as = "GammaAmounts"

    def __init__(self, history: Trace, floor: float = 1.0) -> None:
        super().__init__(history, "gamma", 1.0, floor)

    @property
    def settings(self) -> Settings:
        return {"floor": self.floor}

    def _noise(self) -> Noise:
        return super()._noise()._replace(fixed=0.0, least=self.floor)


class Windows(Derived):
    """Each episode is `horizon` consecutive rounds of a history, from a random start.

    Args:
        history: a Trace, or a Resampled one.
        horizon: the rounds of an episode.
        stride: starts are multiples of this; 7 keeps the weekday of daily rounds.
    """

    saved_as = "Windows"

    def __init__(self, history: Trace | Resampled, horizon: int, stride: int = 1) -> None:
        if not isinstance(history, Trace | Resampled):
            raise ValueError(f"history must be a Trace or a Resampled one, got {history!r:.60}")
        super().__init__(history)
        self.horizon = checks.count("the horizon of a window", horizon, high=history.horizon)
        self.stride = checks.count("stride", stride)
        self.starts = range(0, history.horizon - self.horizon + 1, self.stride)
        self.deterministic = history.deterministic and len(self.starts) == 1

    @property
    def settings(self) -> Settings:
        return {"horizon": self.horizon, "stride": self.stride}

    def draw(self, round: int, memory: Memory, rng: np.random.Generator) -> tuple[Shock, int]:
        start = self.starts[rng.integers(len(self.starts))] if memory is None else memory
        return self.history.draw(start + round, None, rng)[0], start

    def future(self, round: int, memory: Memory, rng: np.random.Generator) -> Iterator[Shock]:
        """Rounds drawn from the last `horizon` up to the present: later ones stay hidden."""
        now = self._position(round, memory)
        first, left = max(0, now - self.horizon + 1), max(0, self.horizon - round - 1)
        return _redrawn(self.history, rng.integers(first, now + 1, size=left), rng)

    def _position(self, round: int, memory: Memory) -> int:
        return memory + min(round, self.horizon - 1)


def _redrawn(history: Scenario, rounds: Integers, rng: np.random.Generator) -> Iterator[Shock]:
    keys = rng.integers(2**63, size=len(rounds))
    pairs = zip(keys.tolist(), rounds.tolist(), strict=True)
    return (history.shock_at(key, round, None)[0] for key, round in pairs)
