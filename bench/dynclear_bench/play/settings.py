"""What results record of a comparison: its settings, each episode's task, and how rows played."""

import json
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dynclear_baselines import GreedyRescue, Policy, Scheduled
from dynclear_bench.play.environments import HARMLESS, Keywords, Venue, bare, layers
from dynclear_bench.play.players import Player
from dynclear_bench.show.text import listing
from dynclear_bench.stats.measurements import MEASURES, Settings
from dynclear_gym import __version__
from dynclear_gym.model import Rules
from dynclear_gym.scenarios import Scenario, Trace
from dynclear_gym.scenarios.description import describe_banks
from dynclear_gym.scenarios.from_trace import FromTrace

_FROM_GYM_MAKE = ("OrderEnforcing", "PassiveEnvChecker")


class Game(NamedTuple):
    """The settings of an episode, and its label for each varied keyword."""

    scenario: Scenario
    rules: Rules
    rounds: int
    task: dict[str, Any]


def games_of(venue: Venue, seeds: range, keywords: Keywords) -> list[Game]:
    """The game of each seed, where equal ones are one object. Without `vary` there is only one.

    Args:
        keywords: as the user gave them, with paths where the venue has their contents.
    """
    with venue.for_policies().open() as env, venue.open() as own:
        game, games = bare(env), []
        distinct: dict[object, Game] = {}
        if not game.vary:
            rules = bare(own).rules
            return [Game(game.scenario, rules, venue.rounds(rules), {})]
        labels = {name: _labels(values) for name, values in game.vary.items()}
        if "scenario" in labels:  # by the paths, where the user gave any
            labels["scenario"] = _labels(list(keywords.get("vary", game.vary)["scenario"]))
        for seed in seeds:
            env.reset(seed=seed)
            task = {k: _label(value, game.vary[k], labels[k]) for k, value in game.task.items()}
            found = Game(game.scenario, game.rules, venue.rounds(game.rules), task)
            games.append(distinct.setdefault(tuple(task.values()), found))
        return games


def _labels(values: Sequence[Any]) -> list[str] | None:
    """A text for each entry, by which different entries differ; None if all are numbers."""
    if isinstance(values, range) or all(isinstance(value, Real | np.bool_) for value in values):
        return None
    texts = [f"{json.loads(json.dumps(value, default=_described))!s:.200}" for value in values]
    is_clear = len(set(texts)) == len(texts)
    return texts if is_clear else [f"{place}: {text}" for place, text in enumerate(texts)]


def _label(value: Any, values: Sequence[Any], labels: list[str] | None) -> Any:
    if labels is None:
        return np.asarray(value).item()
    return next(label for label, one in zip(labels, values, strict=True) if one is value)


def describe(
    venue: Venue,
    games: Sequence[Game],
    players: Mapping[str, list[Player]],
    seeds: range,
    keywords: Keywords,
) -> Settings:
    """The settings of the results. Under `vary` they state only what holds in every episode."""
    games = list({id(game): game for game in games}.values())
    with venue.open() as env:
        wrappers = [type(one).__name__ for one in layers(env)]
    scenario, rules, _, task = games[0]
    settings: Settings = {
        "env_id": venue.spec.id,
        "env_kwargs": json.loads(json.dumps(dict(keywords), default=_described)),
        "wrappers": [name for name in wrappers if name not in _FROM_GYM_MAKE],
        "episodes": len(seeds),
        "seed": seeds[0],
        "n_nodes": rules.n_nodes,
        "horizon": max(game.rounds for game in games),
        "budget": _budget(max(games, key=lambda game: game.rounds)),
        "rules": sorted(frozenset.intersection(*(game.rules.in_force for game in games))),
        "action_mode": venue.spec.kwargs.get("action_mode", "continuous"),
        "deterministic": bool(scenario.deterministic and not task),
        "package_version": __version__,
        "about_scenario": "" if "scenario" in task else _about(scenario),
        "about_policies": {name: runs[0].about for name, runs in players.items()},
        "acts_by": {name: _either(run.acts_by for run in runs) for name, runs in players.items()},
        "baselines": [name for name, runs in players.items() if runs[0].is_baseline],
        "ignores": {},
        "how_played": {},
    }
    if len({game.rules.recovery for game in games}) == 1:
        settings["recovery"] = list(rules.recovery)
    if "reward" not in task:
        settings["reward"] = "timely" if rules.objective.is_timely else rules.objective.kind
    if task:
        settings["vary"] = {name: f"varied_{name}" if name in MEASURES else name for name in task}
        facts: dict[str, set[object]] = {
            "horizon": {g.rounds for g in games},
            "budget": {str(_budget(g)) for g in games},
        }
        settings["differs"] = [name for name, values in facts.items() if len(values) > 1]
    elif about_banks := describe_banks(scenario):
        settings["about_banks"] = about_banks
    for name, runs in players.items():
        add_player(settings, name, runs, games)
    return settings


def add_player(settings: Settings, name: str, runs: list[Player], games: Sequence[Game]) -> None:
    """Record what a policy ignores, and where it plays otherwise than the heading suggests."""
    said = [run.ignores(game.rules) for run in runs for game in games]
    if known := [names for names in said if names is not None]:
        settings["ignores"][name] = sorted(frozenset().union(*known))
    clauses = []
    bypassed = [wrapper for wrapper in settings["wrappers"] if wrapper not in HARMLESS]
    if bypassed and any(run.names_amounts for run in runs):
        clauses.append(f"read the state, and so played without {listing(bypassed)}")
    if spenders := [repr(run.spends_as) for run in runs if run.spends_as is not None]:
        clauses.append(f"chose only when to spend, and {_either(spenders):.200} chose on whom")
    if any(getattr(run.policy, "is_by_mark", False) for run in runs):
        clauses.append(
            "had no environment, and took that policy from a mark in its spaces; to choose "
            "another, give compare WaitOrSpend(env, policy)"
        )
    if clauses:
        settings["how_played"][name] = clauses


def rival_in_words(rival: Policy, rounds: int) -> str:
    """What `fit_rival` chose."""
    spending = ""
    if isinstance(rival, Scheduled):
        chosen, rival = [str(round) for round in rival.rounds or ()], rival.policy
        some = f"the round{'s' * (len(chosen) > 1)} {listing(chosen)}"
        spending = f"spending in {'every round' if len(chosen) == rounds else some}"
    return ", ".join(filter(None, [repr(rival) * (type(rival) is not GreedyRescue), spending]))


def _budget(game: Game) -> Any:
    budget = game.rules.budget
    return budget[: game.rounds].tolist() if isinstance(budget, np.ndarray) else budget


def _either(texts: Any) -> str:
    return " or ".join(dict.fromkeys(texts))


def _about(scenario: Scenario) -> str:
    """What a scenario from users' data was made from, and what its reader assumed."""
    if not isinstance(scenario, Trace | FromTrace):
        return ""
    return "\n".join([repr(scenario), str(scenario.report or "")]).strip()


def _described(value: Any) -> object:
    """A keyword that JSON has no type for, as it goes into the settings."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 10_000 else f"<array of shape {value.shape}>"
    if hasattr(value, "iloc") and value.ndim == 1 and len(value) <= 10_000:
        return dict(zip(map(str, value.index), value.tolist(), strict=True))
    if hasattr(value, "__fspath__"):
        return str(value)
    if hasattr(value, "__name__") or type(value).__repr__ is object.__repr__:
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return f"{value!r:.200}"
