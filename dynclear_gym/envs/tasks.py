"""The `vary` keyword: lists of settings, from which each episode draws its task."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import sha256
from itertools import compress, product
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces

from dynclear_gym.envs.recent import Recent, room_for
from dynclear_gym.envs.setup import (
    RULE_KEYWORDS,
    Setup,
    generator_keywords,
    read_keywords,
    read_rules,
    read_scenario,
    unknown_keyword,
)
from dynclear_gym.envs.task_lists import checked_list, copied, length, number_type, shown
from dynclear_gym.model import Rules
from dynclear_gym.model.labels import by_name
from dynclear_gym.registry import refuse_given_and_varied
from dynclear_gym.scenarios import Scenario

Task: TypeAlias = dict[str, Any]
"""One entry for each varied keyword."""
Places: TypeAlias = tuple[int, ...]
"""A task, as the place of each entry in its list."""
Drawn: TypeAlias = tuple[Task, Task, Setup]
"""A task, the same as `info` shows it, and its settings."""

_ALL_CHECKED = 20  # a longer list is checked only at its extremes
_SIZE_UNITS = ("budget", "cap", "unit", "keep_budget", "horizon", "scenario", "losses")
_CHANGE_SPACES = ("n_nodes", "action_mode", "observation")
_DESTROY_MONEY = {"recovery", "clearing"}


class Tasks:
    """Checks the lists, draws from them, and makes each task's `Setup`.

    Args:
        keywords, others: as `read_keywords` takes them.
        given: the keywords that the user set.

    Attributes:
        first: the setup with the first entry of each list.
        action_space: of all tasks; a discrete one covers the largest budget.
        longest: the most rounds of any task that was checked.
        has_rules: whether a task may have an optional rule.
    """

    def __init__(
        self,
        vary: object,
        keywords: Mapping[str, Any],
        others: Mapping[str, Any],
        given: Collection[str],
    ) -> None:
        if not isinstance(vary, Mapping):
            raise ValueError(f'vary must be a dict such as {{"budget": [5, 10]}}, got {vary!r:.60}')
        self._keywords = {name: copied(value) for name, value in keywords.items()} | {"vary": None}
        self._others = {name: copied(value) for name, value in others.items()}
        generated = generator_keywords(keywords["generator"])
        self._check_names(vary, ["scenario", *generated])
        refuse_given_and_varied(given, vary)
        self.lists = {name: checked_list(name, values) for name, values in vary.items()}
        self._numbers = {name: number_type(values) for name, values in self.lists.items()}
        self._of_scenario = [name == "scenario" or name in generated for name in vary]
        start = (0,) * len(self.lists)
        with self._reading(self._task(start)) as arguments:
            self.first = first = read_keywords(*arguments)
        for name, table in vary.items():
            if type(getattr(table, "columns", None)).__name__ == "RangeIndex":
                by_name(f"vary[{name!r}]", table, first.rules.names)  # refuses nodes in its rows
        reads_attributes = "gini" in vary or first.rules.fairness.kind == "property"
        self._of_rules = [reads_attributes or k == "horizon" or k not in generated for k in vary]
        room = room_for(first.rules.n_nodes)
        self._scenarios, self._rules = Recent[Places, Scenario](room), Recent[Places, Rules](room)
        self._ready = Recent[Places, Drawn](4 * room)
        self._keep(first, *self._keys(start, {}))
        self.action_space, self.longest = first.action_space, first.rules.horizon
        self.has_rules = bool(first.rules.in_force or vary.keys() & _DESTROY_MONEY)
        for places in self._to_check():
            setup = self._read(places, {})
            self.longest = max(self.longest, setup.rules.horizon)
            self.has_rules |= bool(setup.rules.in_force)
            self.action_space = self._larger_space(setup) or self.action_space

    def _check_names(self, vary: Collection[str], of_scenario: list[str]) -> None:
        known = [name for name in (*RULE_KEYWORDS, *of_scenario) if name not in _CHANGE_SPACES]
        for name in (name for name in vary if name not in known):
            if name not in _CHANGE_SPACES and name not in self._keywords:
                raise unknown_keyword(str(name), known, "vary")
            why = "it changes the spaces" if name in _CHANGE_SPACES else "it is no part of a task"
            raise ValueError(f"vary cannot take {name}, since {why}; make an environment for each")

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

    def draw(self, keys: list[int], choices: list[Task | None]) -> list[Drawn]:
        """The tasks of the episodes with these keys. A choice replaces drawn values.

        One keyword's draw depends on no other's.
        """
        drawn = []
        for name, values in self.lists.items():
            text, count = name.encode() + b" %d", length(values)
            drawn.append([int.from_bytes(sha256(text % key).digest()) % count for key in keys])
        return [
            (None if chosen else self._ready.get(places)) or self._playable(places, chosen or {})
            for places, chosen in zip(zip(*drawn, strict=True), choices, strict=True)
        ]

    def _task(self, places: Places) -> Task:
        pairs = zip(self.lists.items(), places, strict=True)
        return {name: values[place] for (name, values), place in pairs}

    def checked_choice(self, chosen: object) -> Task:
        """The option "task" of a reset."""
        if not isinstance(chosen, Mapping) or not chosen.keys() <= self.lists.keys():
            raise ValueError(
                f'options["task"] must be a dict of varied keywords, which are '
                f"{', '.join(self.lists)}; got {chosen!r:.80}. To set another, add it to vary="
            )
        return {name: copied(value) for name, value in chosen.items()}

    def _playable(self, places: Places, chosen: Task) -> Drawn:
        setup = self._read(places, chosen)
        if self._larger_space(setup):
            warnings.warn(
                "this task lets a node have more units than the action space holds; list its "
                "budget and its cap in vary=",
                stacklevel=2,
            )
        task = self._task(places) | chosen
        ready = task, {name: shown(task[name], self._numbers[name]) for name in task}, setup
        return ready if chosen else self._ready.keep(places, ready)

    def _larger_space(self, setup: Setup) -> spaces.MultiDiscrete | None:
        if not isinstance(ours := self.action_space, spaces.MultiDiscrete):
            return None
        most = np.maximum(ours.nvec, setup.action_space.nvec)  # type: ignore[attr-defined]
        return spaces.MultiDiscrete(most) if (most > ours.nvec).any() else None

    def _keys(self, places: Places, chosen: Task) -> Iterator[Any]:
        """What the task's scenario depends on, and then its rules; None if that was chosen."""
        for depends in (self._of_scenario, self._of_rules):
            is_listed = not chosen or chosen.keys().isdisjoint(compress(self.lists, depends))
            yield tuple(compress(places, depends)) if is_listed else None

    def _read(self, places: Places, chosen: Task) -> Setup:
        """Tasks share a scenario or rules where they differ only in the other."""
        of_scenario, of_rules = self._keys(places, chosen)
        scenario, rules = self._scenarios.get(of_scenario), self._rules.get(of_rules)
        if scenario is not None and rules is not None:
            return self.first.having(scenario, rules)
        task = self._task(places) | chosen
        with self._reading(task) as (keywords, others):
            scenario = read_scenario(keywords, others) if scenario is None else scenario
            rules = rules or read_rules(keywords, scenario)
        ours, its = ((one.n_nodes, one.n_signals) for one in (self.first.scenario, scenario))
        if ours != its:
            raise ValueError(
                f"vary cannot change the spaces, but the task {task!r:.200} has {its[0]:,} nodes "
                f"and {its[1]} signals, and the first has {ours[0]:,} and {ours[1]}; give all "
                "scenarios the same nodes and signals"
            )
        return self._keep(self.first.having(scenario, rules), of_scenario, of_rules)

    def _keep(self, setup: Setup, of_scenario: Places | None, of_rules: Places | None) -> Setup:
        if self._rules.room in (len(self._scenarios), len(self._rules)):
            self._ready.clear()  # they would keep alive what is forgotten now
        if of_scenario is not None:
            self._scenarios.keep(of_scenario, setup.scenario)
        if of_rules is not None:
            self._rules.keep(of_rules, setup.rules)
        return setup

    @contextmanager
    def _reading(self, task: Task) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """The arguments of `read_keywords`. An error meanwhile is told which task it is in."""
        own = {name: value for name, value in task.items() if name in self._keywords}
        try:
            yield self._keywords | own, self._others | {k: task[k] for k in task.keys() - own}
        except (TypeError, ValueError, OSError) as error:
            error.args = (f"in the task {task!r:.200} of vary: {error}",)
            raise


def _places_to_check(values: Sequence[Any]) -> Sequence[int]:
    """All of a short list. Of a long one the ends, the extremes, and one entry of each type."""
    if length(values) <= _ALL_CHECKED:
        return range(len(values))
    kinds = {} if isinstance(values, range) else {type(v): k for k, v in enumerate(values)}
    return sorted({0, length(values) - 1, *kinds.values(), *_extremes(values)})


def _extremes(values: Sequence[Any]) -> list[int]:
    """The places of the least and the greatest entry, if all are numbers."""
    if isinstance(values, range):
        return [0, length(values) - 1]
    if not all(issubclass(kind, Real) for kind in set(map(type, values))):
        return []
    return [int(np.argmin(values)), int(np.argmax(values))]
