"""The `vary` keyword: lists of settings, from which each episode draws its task."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces

from dynclear_gym.envs.setup import (
    RULE_KEYWORDS,
    Setup,
    generator_keywords,
    read_keywords,
    unknown_keyword,
)
from dynclear_gym.scenarios.base import Scenario

Task: TypeAlias = dict[str, Any]
"""One entry for each varied keyword."""
Places: TypeAlias = tuple[int, ...]
"""A task, as the place of each entry in its list."""

_ALL_CHECKED = 20  # a longer list is checked only at its extremes
_SIZE_UNITS = ("budget", "cap", "unit", "keep_budget", "horizon", "scenario", "losses")
_CHANGE_SPACES = ("n_nodes", "action_mode", "observation")


class Tasks:
    """Checks the lists, draws from them, and makes each task's `Setup`.

    Args:
        keywords, others: as `read_keywords` takes them.
        given: the keywords that the user set.

    Attributes:
        first: the setup with the first entry of each list.
        action_space: of all tasks; a discrete one covers the largest budget.
        longest: the most rounds of any task that was checked.
    """

    def __init__(
        self, vary: object, keywords: Mapping[str, Any], others: Mapping[str, Any], given: set[str]
    ) -> None:
        self._keywords, self._others = keywords, others
        self._of_scenario = ["scenario", *generator_keywords(keywords["generator"])]
        if not isinstance(vary, Mapping):
            raise ValueError(f'vary must be a dict such as {{"budget": [5, 10]}}, got {vary!r:.60}')
        self.lists = {name: self._checked(name, values, given) for name, values in vary.items()}
        self._scenarios: dict[Places, Scenario] = {}
        start = (0,) * len(self.lists)
        self.first = self._read(self.task(start), start)
        self.action_space, self.longest = self.first.action_space, self.first.rules.horizon
        for places in self._to_check():
            setup = self._fitting(self.task(places), places)
            self.longest = max(self.longest, setup.rules.horizon)
            if larger := self._larger_space(setup):
                self.action_space = larger

    def _checked(self, name: str, values: Any, given: set[str]) -> Sequence[Any]:
        known = [k for k in (*RULE_KEYWORDS, *self._of_scenario) if k not in _CHANGE_SPACES]
        if name in _CHANGE_SPACES or (name not in known and name in self._keywords):
            why = "it changes the spaces" if name in _CHANGE_SPACES else "it is no part of a task"
            raise ValueError(f"vary cannot take {name}, since {why}; make an environment for each")
        if name not in known:
            raise unknown_keyword(str(name), known, "vary")
        if name in given:
            raise ValueError(f"{name} is both given and varied; leave out {name}= or its list")
        values = values.to_numpy() if hasattr(values, "to_numpy") else values
        if isinstance(values, str | bytes) or not isinstance(values, Sequence | np.ndarray):
            raise ValueError(f"vary[{name!r}] must be a list or a range, got {values!r:.60}")
        if getattr(values, "ndim", 1) == 0 or len(values) == 0:
            raise ValueError(f"vary[{name!r}] is empty; list at least one value, or leave it out")
        return values.tolist() if isinstance(values, np.ndarray) else values

    def _to_check(self) -> Iterator[Places]:
        """Each list's entries in turn, and in whole units the combinations that size the space."""
        tried = [_places_to_check(values) for values in self.lists.values()]
        for axis, places in enumerate(tried):
            for place in filter(None, places):
                yield tuple(place * (other == axis) for other in range(len(tried)))
        if self.first.rules.unit is not None:
            sizing = (
                (_extremes(values) or places) if name in _SIZE_UNITS else [0]
                for (name, values), places in zip(self.lists.items(), tried, strict=True)
            )
            yield from product(*sizing)

    def draw(self, key: int) -> Places:
        """The task of the episode with this key. One keyword's draw depends on no other's."""
        hashes = (hashlib.sha256(f"{name} {key}".encode()).digest() for name in self.lists)
        pairs = zip(hashes, self.lists.values(), strict=True)
        return tuple(int.from_bytes(digest) % len(values) for digest, values in pairs)

    def task(self, places: Places) -> Task:
        pairs = zip(self.lists.items(), places, strict=True)
        return {name: values[place] for (name, values), place in pairs}

    def checked_choice(self, chosen: object) -> Task:
        """The option "task" of a reset."""
        if not isinstance(chosen, Mapping) or not chosen.keys() <= self.lists.keys():
            raise ValueError(
                f'options["task"] must be a dict of varied keywords, which are '
                f"{', '.join(self.lists)}; got {chosen!r:.80}. To set another, add it to vary="
            )
        return dict(chosen)

    def setup(self, places: Places, chosen: Task) -> Setup:
        """Of the task at these places, with the `chosen` values in place of those that it has."""
        is_listed = chosen.keys().isdisjoint(self._of_scenario)
        setup = self._fitting(self.task(places) | chosen, places if is_listed else None)
        if self._larger_space(setup):
            warnings.warn(
                "this task lets a node have more units than the action space holds; list its "
                "budget and its cap in vary=",
                stacklevel=2,
            )
        return setup

    def _larger_space(self, setup: Setup) -> spaces.MultiDiscrete | None:
        ours, its = self.action_space, setup.action_space
        if not (isinstance(ours, spaces.MultiDiscrete) and isinstance(its, spaces.MultiDiscrete)):
            return None
        most = np.maximum(ours.nvec, its.nvec)
        return spaces.MultiDiscrete(most) if (most > ours.nvec).any() else None

    def _fitting(self, task: Task, places: Places | None) -> Setup:
        setup = self._read(task, places)
        ours, its = ((one.rules.n_nodes, one.scenario.n_signals) for one in (self.first, setup))
        if ours != its:
            raise ValueError(
                f"vary cannot change the spaces, but the task {task!r:.200} has {its[0]:,} nodes "
                f"and {its[1]} signals, and the first has {ours[0]:,} and {ours[1]}; give all "
                "scenarios the same nodes and signals"
            )
        return setup

    def _read(self, task: Task, places: Places | None) -> Setup:
        """With `places`, tasks that differ only in their rules share one scenario."""
        keywords = {**self._keywords, **{k: v for k, v in task.items() if k in self._keywords}}
        others = {**self._others, **{k: v for k, v in task.items() if k not in keywords}}
        pairs = zip(self.lists, places or (), strict=False)
        key = tuple(place for name, place in pairs if name in self._of_scenario)
        try:
            setup = read_keywords(keywords, others, self._scenarios.get(key) if places else None)
        except (TypeError, ValueError, OSError) as error:
            error.args = (f"in the task {task!r:.200} of vary: {error}",)
            raise
        if places is not None:
            if len(self._scenarios) >= room_for(setup):
                del self._scenarios[next(iter(self._scenarios))]
            self._scenarios[key] = setup.scenario
        return setup


def room_for(setup: Setup) -> int:
    """How many scenarios or engines of this size are kept for later episodes."""
    return min(512, 1 + 2**21 // setup.rules.n_nodes**2)


def _places_to_check(values: Sequence[Any]) -> Sequence[int]:
    """All of a short list. Of a long one the ends, the extremes, and one entry of each type."""
    if len(values) <= _ALL_CHECKED:
        return range(len(values))
    kinds = {} if isinstance(values, range) else {type(v): k for k, v in enumerate(values)}
    return sorted({0, len(values) - 1, *kinds.values(), *_extremes(values)})


def _extremes(values: Sequence[Any]) -> list[int]:
    """The places of the least and the greatest entry, if all are numbers."""
    if isinstance(values, range):
        return [0, len(values) - 1]
    if not all(issubclass(kind, Real) for kind in set(map(type, values))):
        return []
    return [int(np.argmin(values)), int(np.argmax(values))]
