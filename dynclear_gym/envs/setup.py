"""From an environment's keywords to its scenario, rules and spaces."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from dynclear_gym.envs.actions import action_space
from dynclear_gym.envs.observations import observation_space
from dynclear_gym.kernels.allocation import UNIT_SLACK
from dynclear_gym.model import Rules, checks, holds_sparsely, initial_state
from dynclear_gym.model.arrays import require_pairwise
from dynclear_gym.model.labels import by_name
from dynclear_gym.scenarios import Scenario
from dynclear_gym.scenarios.base import MAX_NODES, MAX_ROUNDS
from dynclear_gym.scenarios.catalogue import GENERATORS

RENDER_MODES = ["human", "rgb_array", "ansi"]


class UnknownKeyword(TypeError, ValueError):
    """Python's usual error for an unknown keyword, which callers may also catch as a bad value."""


@dataclass(frozen=True, eq=False)
class Setup:
    """All that stays fixed in an environment.

    Attributes:
        reward_unit: what a relative reward of 1 stands for; None if the reward is plain.
    """

    scenario: Scenario
    rules: Rules
    observation: str
    storage: str
    render_mode: str | None
    reward_unit: float | None

    def having(self, scenario: Scenario, rules: Rules) -> Setup:
        """The same for another task."""
        unit = None if self.reward_unit is None else _reward_unit(scenario, rules)
        return Setup(scenario, rules, self.observation, self.storage, self.render_mode, unit)

    @property
    def sparse(self) -> bool:
        return holds_sparsely(self.storage, self.rules.n_nodes)

    @cached_property
    def seen_scenario(self) -> Scenario:
        """The one from which a state samples futures."""
        return self.scenario.estimated() if self.rules.hidden_network else self.scenario

    @cached_property
    def observation_space(self) -> spaces.Space[Any]:
        space = observation_space(self.observation, self.rules.n_nodes, self.scenario.n_signals)
        vars(space)["priority"] = self.rules.priority  # a wrapper may replace the action space
        return space

    @cached_property
    def action_space(self) -> spaces.Space[Any]:
        return action_space(self.rules, self.scenario.max_caps)


def read_keywords(keywords: Mapping[str, Any], others: Mapping[str, object]) -> Setup:
    """Check all of `DynClearEnv`'s own keywords, and the `others`, which are the generator's."""
    render_mode = checks.choice("render_mode", keywords["render_mode"], [None, *RENDER_MODES])
    scenario, storage = read_scenario(keywords, others), keywords["storage"]
    rules = read_rules(keywords, scenario)
    if not holds_sparsely(storage, rules.n_nodes):
        require_pairwise(rules.n_nodes, 'storage="dense"', 'use storage="auto"')
    relative = checks.flag("relative_reward", keywords["relative_reward"])
    unit = _reward_unit(scenario, rules) if relative else None
    return Setup(scenario, rules, keywords["observation"], storage, render_mode, unit)


def read_rules(keywords: Mapping[str, Any], scenario: Scenario) -> Rules:
    """The rules that the keywords describe, for this scenario."""
    name = type(scenario).__name__
    n = checks.count(f"{name}.n_nodes", getattr(scenario, "n_nodes", None), 1, MAX_NODES)
    horizon = checks.count(f"{name}.horizon", getattr(scenario, "horizon", None), 1, MAX_ROUNDS)
    chosen = {key: keywords[key] for key in RULE_KEYWORDS}
    if chosen["budget"] is None:
        if scenario.default_budget is None:
            raise ValueError("budget is missing: give the money for each round, as budget=100")
        chosen["budget"] = scenario.default_budget
    names = None if scenario.names is None else tuple(scenario.names)
    attributes = {k: by_name(k, v, names) for k, v in scenario.attributes.items()}
    rules = Rules.create(n, horizon, attributes, names=names, **chosen)
    for message in _without_effect(chosen, rules):
        warnings.warn(message, stacklevel=5)
    return rules


def _without_effect(chosen: Mapping[str, Any], rules: Rules) -> Iterator[str]:
    """A message for each keyword that was set, but that the others leave nothing to do."""
    by_property, attributes = rules.fairness.kind == "property", rules.fairness.attributes
    by_several = by_property and (attributes is None or attributes.shape[1] > 1)
    needs = {
        "unit": (rules.unit is not None, 'a Discrete id or action_mode="discrete"'),
        "log_epsilon": (rules.objective.kind == "log", 'reward="log"'),
        "gini_adjacent": (by_property, 'gini="property"'),
        "gini_combine": (by_several, 'gini="property" over several attributes'),
    }
    for name, (met, need) in needs.items():
        if not met and chosen[name] != _parameters(Rules.create)[name].default:
            yield f"{name}={chosen[name]!r} has no effect without {need}; add that, or drop {name}"
    if rules.unit is not None and 0 < rules.largest_budget / rules.unit < 1 - UNIT_SLACK:
        yield (
            f"a budget of {rules.largest_budget:g} is less than one unit of {rules.unit:g}, so "
            "nothing can be handed out; lower unit= or raise budget="
        )


@cache
def _parameters(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


RULE_KEYWORDS = [
    name
    for name, one in _parameters(Rules.create).items()
    if one.kind == one.KEYWORD_ONLY and name != "names"
]


def unknown_keyword(name: str, known: Sequence[str], user: str) -> UnknownKeyword:
    """The error for a keyword that `user` does not take."""
    near = "".join(f" (did you mean {k!r}?)" for k in get_close_matches(name, known, 1))
    return UnknownKeyword(
        f"{user} got an unexpected keyword argument {name!r}: "
        f"unknown keyword {name!r}{near}; it takes {', '.join(known)}"
    )


def generator_keywords(generator: str | None) -> list[str]:
    """The keywords of a generated scenario."""
    checks.choice("generator", generator, [None, *GENERATORS])
    return list(_parameters(GENERATORS[generator])) if generator else []


def read_scenario(keywords: Mapping[str, Any], others: Mapping[str, object]) -> Scenario:
    """The scenario that the keywords give, name or describe."""
    scenario, generator = keywords["scenario"], keywords["generator"]
    own, make = generator_keywords(generator), GENERATORS.get(generator)
    if unknown := [name for name in others if name not in own]:
        known = [*own, *(key for key in keywords if key not in ("generator", "preset"))]
        raise unknown_keyword(unknown[0], known, "DynClearEnv.__init__()")
    if make:
        if scenario is not None:
            raise ValueError(
                f"{generator} draws its own shocks; scenario= is for DynClear/Trace-v0"
            )
        return make(**others)
    if isinstance(scenario, str | os.PathLike):
        from dynclear_gym.scenarios.trace_file import load_scenario

        return load_scenario(scenario)
    if not isinstance(scenario, Scenario):
        raise ValueError(
            "scenario must be a Trace, another Scenario or the path of a saved one; "
            f"got {scenario!r:.60}"
        )
    return scenario


def _reward_unit(scenario: Scenario, rules: Rules) -> float:
    """What a round's mean budget adds to the reward if it is paid on once.

    It is judged on one fixed episode, so it is the same in all: on the first round's debts whose
    payment earns anything, and with the weights of the round that values them most.
    """
    weights, budget = rules.objective.weights, rules.budgets.mean()
    for round, shock in enumerate(scenario.shocks(2**63) if budget else ()):
        state = initial_state(shock, rules)
        if owed := float(state.owed.sum()):
            if weights is not None:
                round = int(np.einsum("tn,n", weights, state.owed).argmax())
            state, nothing = replace(state, round=round), np.zeros(rules.n_nodes)
            parts = 1, 1 - min(1.0, budget / owed)
            most, less = (state.reward(nothing, state.owed * part) for part in parts)
            if most != less:
                return abs(most - less)
    return 1.0
