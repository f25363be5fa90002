"""Following one sample path of shocks."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dynclear_gym.compiled import Floats
from dynclear_gym.model import Shock, State, transition
from dynclear_gym.scenarios import Trace


class Path(NamedTuple):
    """What happened in each of T rounds.

    Attributes:
        rewards, ginis: (T,).
        allocations, payments, caps: (T, n).
        connectivity: (T, n), the share of a node's debts that it owes to other nodes.
    """

    rewards: Floats
    ginis: Floats
    allocations: Floats
    payments: Floats
    caps: Floats
    connectivity: Floats


def follow(state: State, shocks: Iterable[Shock], allocate: Callable[[State], Floats]) -> Path:
    """Play the round of `state`, and one more for each shock. `allocate` must be feasible."""
    rounds = []
    for shock in [*shocks, None]:
        money = allocate(state)
        payments, following = transition(state, money, shock)
        reward, connectivity = state.reward(money, payments), state.shares.sum(axis=1)
        rounds.append((reward, state.gini(money), money, payments, state.caps, connectivity))
        state = following
    return Path(*map(np.array, zip(*rounds, strict=True)))


def later_shocks(state: State, future: Trace | Iterable[Shock]) -> list[Shock]:
    """The shocks after the round of `state`, from a whole episode's Trace or from themselves."""
    if not isinstance(state, State) or state.round == state.horizon:
        raise ValueError("state must be env.unwrapped.state of an episode that has not ended")
    rounds = range(state.round + 1, state.horizon)
    if isinstance(future, Trace):
        if (future.horizon, future.n_nodes) != (state.horizon, state.n_nodes):
            raise ValueError(
                f"future must have the episode's {state.horizon} rounds and {state.n_nodes} "
                f"nodes, got {future!r}"
            )
        return [future.shock(round) for round in rounds]
    shocks = list(future)
    if len(shocks) != len(rounds) or not all(isinstance(shock, Shock) for shock in shocks):
        raise ValueError(f"future must be a Trace, or one Shock for each of {len(rounds)} rounds")
    nodes = state.n_nodes, state.signals.shape[1], state.rules.names
    return [s.checked(t, *nodes) for t, s in zip(rounds, shocks, strict=True)]
