"""Telling the author of a scenario what is wrong with it."""

import copy
import hashlib
import pickle
import warnings
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from dynclear_gym.model import Rules, Shock, checks
from dynclear_gym.model.arrays import Floats, Matrix, edges, is_sparse
from dynclear_gym.scenarios.base import MAX_NODES, MAX_ROUNDS, Memory, Scenario, overrides

_EPISODES, _FEWEST_EPISODES = 20, 3
_NODE_ROUNDS = 200_000
"""A large scenario gets fewer episodes, so that about this many nodes are drawn in all."""

_AMOUNTS = Shock._fields[:3]
_Digest = dict[str, bytes]
"""A hash of each field of a shock. The shocks themselves might not fit in memory."""


class _Episode(NamedTuple):
    """The true rounds, and the rounds that a policy samples in round 0.

    Attributes:
        stored: the fields with a later amount that the memory of round 0 holds, and its shock not.
    """

    rounds: list[_Digest]
    sampled: list[_Digest]
    stored: set[str]


def check_scenario(scenario: Scenario) -> None:
    """Raise a ValueError with the cause and the fix if a scenario breaks its contract.

    It draws up to 20 episodes, so it cannot find a fault that only a rare draw has. It checks:

    - the sizes, `names`, `attributes`, `max_caps`, `default_budget` and `deterministic`;
    - that each shock has the right shapes, no negative or infinite amount, and signals in [0, 1];
    - that a seed fixes the episode, even when other episodes are drawn in between;
    - that `future` gives the rounds that are left, and does not give away the true ones.
    """
    if not isinstance(scenario, Scenario):
        raise ValueError(
            "scenario must be an instance of a subclass of Scenario, as in "
            f"check_scenario(MyScenario()); got {scenario!r:.60}"
        )
    try:
        _check_attributes(scenario)
        affordable = _NODE_ROUNDS // (scenario.n_nodes * scenario.horizon)
        seeds = range(min(_EPISODES, max(_FEWEST_EPISODES, affordable)))
        episodes = [_episode(scenario, seed) for seed in seeds]
        _check_variety(scenario, episodes)
        _check_secrecy(scenario, episodes)
    except ValueError as error:
        raise ValueError(f"{type(scenario).__name__}: {error}") from error


def _check_attributes(scenario: Scenario) -> None:
    for size, most in (("n_nodes", MAX_NODES), ("horizon", MAX_ROUNDS)):
        if not hasattr(scenario, size):
            raise ValueError(f"{size} is missing; set it in the class, or in __init__")
        checks.count(size, getattr(scenario, size), 1, most)
    n, names = scenario.n_nodes, scenario.names
    checks.count("n_signals", scenario.n_signals, 0)
    checks.flag("deterministic", scenario.deterministic)
    if names is not None and (isinstance(names, str) or not len(names) == len(set(names)) == n):
        raise ValueError(f"names must be a list of {n:,} different names, got {names!r:.60}")
    if not isinstance(scenario.attributes, Mapping):
        raise ValueError("attributes must map each name to one value a node")
    for name, values in scenario.attributes.items():
        checks.amounts(f"attributes[{name!r}]", values, (n,), ("node",), high=1)
    if scenario.max_caps is not None:
        checks.amounts("max_caps", scenario.max_caps, (n,), ("node",), high=np.inf)
    if scenario.default_budget is not None:
        try:
            Rules.create(n, scenario.horizon, budget=scenario.default_budget)
        except ValueError as error:
            raise ValueError(f"default_{error}") from None
    try:
        copy.deepcopy(scenario)
    except TypeError as error:
        raise ValueError(
            f"gym.make copies a scenario, but this one cannot be copied ({error}); keep arrays "
            "and numbers in it, and no open file, lock or generator"
        ) from None


def _episode(scenario: Scenario, seed: int) -> _Episode:
    """Draw an episode, and then each of its rounds again, from the last to the first."""
    key = int(np.random.default_rng(seed).integers(2**63))  # as an environment takes it
    rounds, memories = [], [None]
    for round in range(scenario.horizon):
        shock, memory = _draw(scenario, key, round, memories[round])
        rounds.append(_digest(shock))
        memories.append(memory)
        if round == 0:
            first = shock
    stored = _stored(first, shock, memories[1])
    sampled = _sampled(scenario, 0, memories[1], seed)
    if seed == 0:
        for round in {scenario.horizon // 2, scenario.horizon - 1}:
            _sampled(scenario, round, memories[round + 1], seed)
    for round in reversed(range(scenario.horizon)):
        again = _digest(_draw(scenario, key, round, memories[round])[0])
        if changed := [field for field in again if again[field] != rounds[round][field]]:
            raise ValueError(
                f"the same seed gave other {changed[0]} in round {round}; take all randomness from "
                "the rng that draw is given, never from np.random, random or a generator of your "
                "own, and return what the next round needs as memory instead of keeping it in self"
            )
    if sampled != _sampled(scenario, 0, memories[1], seed):
        raise ValueError(
            "the same rng gave two different futures; take all randomness from the rng that "
            "future is given"
        )
    return _Episode(rounds, sampled, stored)


def _draw(scenario: Scenario, key: int, round: int, memory: Memory) -> tuple[Shock, Memory]:
    before = _pickled(memory)
    shock, following = scenario.shock_at(key, round, memory)
    if _pickled(memory) != before:
        raise ValueError(
            f"draw changed its memory in round {round}, which sampled futures share with the "
            "episode; change a copy, and return that"
        )
    return _checked(scenario, shock, round), following


def _checked(scenario: Scenario, shock: Shock, round: int) -> Shock:
    shock = shock.checked(round, scenario.n_nodes, scenario.n_signals, scenario.names)
    if scenario.max_caps is not None:
        caps = np.full(scenario.n_nodes, np.inf) if shock.caps is None else shock.caps
        if len(over := np.flatnonzero(caps > scenario.max_caps)):
            raise ValueError(
                f"caps of round {round} allow {caps[over[0]]:g} at node {over[0]}, which is above "
                "max_caps; lower the caps, or raise max_caps"
            )
    return shock


def _sampled(scenario: Scenario, round: int, memory: Memory, seed: int) -> list[_Digest]:
    """A future as a policy gets it. The policy's generator may well have the episode's seed."""
    left = scenario.horizon - round - 1
    future = scenario.outlook(round, memory)(np.random.default_rng(seed))
    shocks = islice(future, left + 1) if isinstance(future, Iterable) else [future]
    digests = []
    for later, shock in enumerate(shocks, round + 1):
        if not isinstance(shock, Shock):
            raise ValueError(f"future must give one Shock a round, got {shock!r:.60}")
        try:
            digests.append(_digest(shock.checked(later, scenario.n_nodes, scenario.n_signals)))
        except ValueError as error:
            raise ValueError(f"in a sampled future, {error}") from None
    if len(digests) != left:
        got = "more" if len(digests) > left else f"{len(digests):,}"
        raise ValueError(
            f"future must give the {left:,} rounds after round {round}, but gave {got}; "
            "it starts with the next round, and ends with the last"
        )
    return digests


def _check_variety(scenario: Scenario, episodes: list[_Episode]) -> None:
    alike = all(episode.rounds == episodes[0].rounds for episode in episodes)
    if scenario.deterministic and not alike:
        raise ValueError(
            "deterministic is True, but two seeds gave other episodes; set it to False"
        )
    if alike and not scenario.deterministic:
        rng, memory = np.random.default_rng(0), None
        for round in range(scenario.horizon):
            _, memory = scenario.draw(round, memory, rng)
        if rng.random() == np.random.default_rng(0).random():  # else its events are just rare
            raise ValueError(
                "every seed gives the same episode, because draw takes nothing from its rng; "
                "draw from that rng, or set deterministic = True if this is meant"
            )


def _check_secrecy(scenario: Scenario, episodes: list[_Episode]) -> None:
    """Later rounds that merely repeat the first, or that no seed changes, are no secret."""

    def foreseen(field: str) -> bool:
        pairs = (zip(one.rounds[1:], one.sampled, strict=True) for one in episodes)
        return all(true[field] == sampled[field] for rounds in pairs for true, sampled in rounds)

    whole = all(map(foreseen, Shock._fields))
    if whole and all(later == one.rounds[0] for one in episodes for later in one.rounds):
        return
    varies = any(one.rounds[1:] != episodes[0].rounds[1:] for one in episodes)
    stored = set.intersection(*(one.stored for one in episodes))
    leaked = [field for field in _AMOUNTS if field in stored and foreseen(field)]
    leaked = [f for f in leaked if len({one.rounds[-1][f] for one in episodes}) > 1]
    what = "rounds" if whole else " and ".join(leaked)
    text = (
        f"a sampled future has the episode's true later {what}, so a policy that plans ahead sees "
        "what is to come; draw each round when it comes and not in advance, or override future so "
        "that it uses only the rounds up to the present"
    )
    if leaked or (whole and (varies or overrides(scenario, "future", "outlook"))):
        raise ValueError(text)
    if whole and scenario.deterministic:
        meant = "this is no fault if the whole schedule is known beforehand"
        warnings.warn(f"{type(scenario).__name__}: {text}; {meant}", stacklevel=3)


def _stored(first: Shock, last: Shock, memory: Memory) -> set[str]:
    held, fields = _pickled(memory), set()
    for field in _AMOUNTS:
        known, later = (_values(getattr(shock, field)) for shock in (first, last))
        if len(new := np.setdiff1d(later, np.append(known, 0))):
            # A pickle has a float's bytes in one order within an array, and in the other alone.
            digits = new[-1].tobytes()
            fields |= {field} if digits in held or digits[::-1] in held else set()
    return fields


def _values(amounts: Matrix) -> Floats:
    return amounts.data if is_sparse(amounts) else amounts


def _digest(shock: Shock) -> _Digest:
    def of(part: Matrix | None) -> bytes:
        arrays = () if part is None else edges(part) if is_sparse(part) else (part,)
        return hashlib.sha256(b"".join(np.asarray(a, float).tobytes() for a in arrays)).digest()

    return {field: of(part) for field, part in shock._asdict().items()}


def _pickled(memory: Memory) -> bytes:
    try:
        return pickle.dumps(memory)
    except (pickle.PicklingError, AttributeError, TypeError):  # as of a class inside a function
        return repr(memory).encode()
