"""The protocol of a shock process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Shock
from dynclear_gym.model.state import Future

MAX_NODES = 5_000_000
MAX_ROUNDS = 1_000_000

Memory: TypeAlias = Any
"""What one round tells the next. Each scenario chooses its own type."""


class Scenario(ABC):
    """A Markov process of shocks. Set `n_nodes` and `horizon`, and write `draw`.

    ```python
    class Storms(Scenario):
        n_nodes, horizon, n_signals = 5, 8, 1

        def draw(self, round, memory, rng):
            stormy = rng.random() < (0.7 if memory else 0.2)
            debts = rng.exponential(size=(5, 5)) * (1 - np.eye(5))
            income = np.full(5, 0.0 if stormy else 3.0)
            return Shock(debts, np.ones(5), income, signals=np.full((5, 1), stormy)), stormy
    ```

    `check_scenario(Storms())` says what is wrong with such a class.

    Attributes:
        n_nodes, horizon: the size of the network, and the rounds of an episode.
        n_signals: the columns of `Shock.signals`, which join the observation.
        names: one a node, or None.
        attributes: name -> (n,) in [0, 1], for the property Gini.
        max_caps: (n,), or None: the most that `Shock.caps` can be. It sizes discrete actions.
        deterministic: whether every episode is the same.
        default_budget: the budget of an environment that is given none; one number, or
            (horizon,).
    """

    n_nodes: int
    horizon: int
    n_signals: int = 0
    names: Sequence[str] | None = None
    attributes: Mapping[str, Floats] = MappingProxyType({})
    max_caps: Floats | None = None
    deterministic: bool = False
    default_budget: float | Floats | None = None

    @abstractmethod
    def draw(self, round: int, memory: Memory, rng: np.random.Generator) -> tuple[Shock, Memory]:
        """The shock of `round`, and what the next round needs to know of this one.

        `memory` is what the previous round returned, and None in round 0. Take all randomness
        from `rng`, and change neither `self` nor `memory`: episodes share them.
        """

    def shock_at(self, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
        """`draw`, checked, with the randomness that the episode's 64-bit `key` fixes."""
        drawn = self.draw(round, memory, np.random.default_rng([key, round]))
        if not (isinstance(drawn, tuple) and len(drawn) == 2 and isinstance(drawn[0], Shock)):
            raise ValueError(f"{type(self).__name__}.draw must return a pair: (Shock, memory)")
        if not self.n_signals and drawn[0].signals is not None and np.size(drawn[0].signals):
            raise ValueError(f"round {round} has signals; set n_signals to their number a node")
        return drawn[0].checked(round, self.n_nodes, self.n_signals, self.names), drawn[1]

    def shocks(self, key: int, start: int = 0, memory: Memory = None) -> Iterator[Shock]:
        """The shocks of the episode `key`, from round `start` to the end."""
        for round in range(start, self.horizon):
            shock, memory = self.shock_at(key, round, memory)
            yield shock

    def future(self, round: int, memory: Memory, rng: np.random.Generator) -> Iterator[Shock]:
        """Possible shocks of the rounds after `round`, drawn without seeing the true ones.

        Override this where `memory` fixes what comes next, as it does in a replay.
        """
        # Episodes have keys below 2**63. Otherwise an `rng` with the episode's seed would see it.
        return self.shocks(2**63 + int(rng.integers(2**63)), round + 1, memory)

    def outlook(self, round: int, memory: Memory) -> Future:
        """`future` as a picklable function of `rng`. A State keeps it for `sample_future`.

        A policy can reach whatever this function holds, which by default is the whole scenario.
        Override it where the scenario stores the true later rounds.
        """
        return partial(self.future, round, memory)

    def estimated(self) -> Scenario:
        """What draws a policy's futures where the network is hidden. Their debts are estimated too.

        Override this where the scenario stores true debts, which `outlook` lets a policy reach.
        """
        return self


def overrides(scenario: Scenario, *methods: str) -> bool:
    """Whether a user's subclass has its own version of any of these methods."""
    return _overrides(type(scenario), methods)


@lru_cache(maxsize=256)
def _overrides(kind: type, methods: tuple[str, ...]) -> bool:
    users = [base for base in kind.__mro__ if not base.__module__.startswith("dynclear_gym.")]
    return any(name in vars(base) for base in users for name in methods)
