"""A policy that spends only in some rounds."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from dynclear_baselines.policy import Policy
from dynclear_gym.compiled import Floats
from dynclear_gym.model import Rules, State, checks


@dataclass(frozen=True)
class Scheduled(Policy):
    """Saves the money up, and lets another policy spend it in some rounds only.

    It is made for a kept budget; otherwise the money of the other rounds is lost.

    Args:
        policy: decides who gets the money.
        rounds: the rounds in which it may, counted from 0. By default each pause is a share of
            the rounds that are left: a quarter at a horizon of 20, and less at longer ones.
    """

    policy: Policy
    rounds: Collection[int] | None = None

    def __post_init__(self) -> None:
        require_policy(self.policy)
        for name in ("observes", "supports"):
            if hasattr(self.policy, name):
                object.__setattr__(self, name, getattr(self.policy, name))
        if self.rounds is None:
            return
        if not isinstance(self.rounds, Iterable):
            raise ValueError(f"rounds must be a list, such as [4, 9], got {self.rounds!r:.60}")
        rounds = {checks.count("each of rounds", round, 0) for round in self.rounds}
        object.__setattr__(self, "rounds", tuple(sorted(rounds)))

    def spending_rounds(self, horizon: int) -> tuple[int, ...]:
        """The rounds in which money is spent, in an episode of this length."""
        if self.rounds is None:
            return _default_rounds(horizon)
        if max(self.rounds, default=0) >= horizon:
            raise ValueError(
                f"rounds holds {max(self.rounds)}, but the episode has the rounds 0 to "
                f"{horizon - 1}; rounds are counted from 0"
            )
        return tuple(self.rounds)

    def ignores(self, rules: Rules) -> frozenset[str]:
        return self.policy.ignores(rules)

    def reset(self) -> None:
        self.policy.reset()

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        if state.round in self.spending_rounds(state.horizon):
            return self.policy.allocate(state, rng)
        return np.zeros(state.n_nodes)


def require_policy(policy: object) -> None:
    """Refuse whatever is no `Policy`, such as a name or a class."""
    if not isinstance(policy, Policy):
        raise ValueError(f"policy must be a Policy, such as GreedyRescue(); got {policy!r:.60}")


def schedules(horizon: int, rounds: int) -> list[tuple[int, ...]]:
    """The family from which a rival's schedule is chosen, if only the first `rounds` are played."""
    shrinking = [_default_rounds(rounds, scale) for scale in (0, 0.35, 0.5, 0.7, 1, 1.4, 2)]
    even = [tuple(range((rounds - 1) % pause, rounds, pause)) for pause in (2, 3)]
    late = [tuple(range(min(start, rounds - 1), rounds)) for start in (1, 2)]
    default = tuple(round for round in _default_rounds(horizon) if round < rounds)
    return list(dict.fromkeys([*shrinking, *even, *late, default]))


@cache
def _default_rounds(horizon: int, scale: float = 1) -> tuple[int, ...]:
    """Tuned on Netting-v0 at horizons of 10, 20 and 40; see docs/timing.md."""
    rounds, share = [-1], min(1, scale * 0.25 * (20 / horizon) ** (1 / 3))
    while left := horizon - 1 - rounds[-1]:
        rounds.append(rounds[-1] + max(1, int(share * left + 0.5)))
    return tuple(rounds[1:])
