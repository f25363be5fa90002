"""What every baseline is."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from dynclear_gym.model import State
from dynclear_gym.model.arrays import Floats


class Policy(ABC):
    """A rule from a `State` to money per node. Write `request`; callers use `allocate`.

    ```python
    class ByDebt(Policy):
        observes = "debt totals"

        def request(self, state, rng):
            return state.owed  # `allocate` brings it within budget, caps, unit and Gini limit
    ```

    Attributes:
        observes: what the policy reads, in a few words, for tables.
    """

    observes: str = "the state"

    def allocate(self, state: State, rng: np.random.Generator | int | None = None) -> Floats:
        """(n,), money that keeps the budget, the caps, the unit and the Gini limit of `state`.

        Args:
            rng: a generator or a seed. It is the only source of a policy's randomness.
        """
        if not isinstance(state, State):
            raise ValueError(
                f"allocate needs env.unwrapped.state, not an observation; got {state!r:.60}"
            )
        return state.feasible(self.request(state, np.random.default_rng(rng)))

    def reset(self) -> None:  # noqa: B027
        """An episode starts. A policy that remembers earlier rounds forgets them here."""

    @abstractmethod
    def request(self, state: State, rng: np.random.Generator) -> ArrayLike:
        """(n,), the money that the policy asks for. It need not be feasible."""
