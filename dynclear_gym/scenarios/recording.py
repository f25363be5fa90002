"""A scenario that replays stored rounds, and the part of it that a policy may hold."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from dynclear_gym.model import Shock
from dynclear_gym.model.arrays import read_only
from dynclear_gym.model.hidden import estimate
from dynclear_gym.model.state import Future
from dynclear_gym.scenarios.base import Memory, Scenario, overrides
from dynclear_gym.scenarios.seen import RoundStore, Seen


class Recording(Scenario):
    """Every episode is the same stored rounds."""

    deterministic = True
    _copies: RoundStore[Shock] | None = None

    @abstractmethod
    def shock(self, round: int) -> Shock:
        """The shock of one round."""

    def draw(self, round: int, memory: Memory, rng: np.random.Generator) -> tuple[Shock, None]:
        return self.shock(round), None

    def shock_at(self, key: int, round: int, memory: Memory) -> tuple[Shock, None]:
        return self.shock(round), None

    def future(self, round: int, memory: Memory, rng: np.random.Generator) -> Iterator[Shock]:
        """Rounds drawn with replacement from those seen so far: the true ones stay hidden."""
        return map(self.shock, rng.integers(round + 1, size=max(0, self.horizon - round - 1)))

    def outlook(self, round: int, memory: Memory) -> Future:
        if overrides(self, "future"):
            return super().outlook(round, memory)
        return Scenario.outlook(self._until(round), round, memory)

    def estimated(self) -> Scenario:
        return self if overrides(self, "future", "outlook") else _Estimated(self)

    def _until(self, round: int) -> Recording:
        """This recording, with copies of the rounds up to `round` and nothing of later ones."""
        if self._copies is None:
            self._copies = RoundStore()
        return _Past(self._copies.first(min(round + 1, self.horizon), self._copy), self)

    def _copy(self, round: int) -> Shock:
        parts = self.shock(round)
        return Shock._make(None if part is None else read_only(part.copy()) for part in parts)

    def __getstate__(self) -> dict[str, object]:
        """A pickle, and so a fingerprint, is the same before and after an episode."""
        return {name: value for name, value in vars(self).items() if name != "_copies"}


class _Estimated(Recording):
    def __init__(self, true: Recording) -> None:
        self._true = true
        self.n_nodes, self.horizon, self.n_signals = true.n_nodes, true.horizon, true.n_signals

    def shock(self, round: int) -> Shock:
        shock = self._true.shock(round)
        return shock._replace(liabilities=estimate(shock.liabilities))


class _Past(Recording):
    def __init__(self, seen: Seen[Shock], whole: Recording) -> None:
        self._seen = seen
        self.n_nodes, self.horizon, self.n_signals = whole.n_nodes, whole.horizon, whole.n_signals

    def shock(self, round: int) -> Shock:
        return self._seen[round]
