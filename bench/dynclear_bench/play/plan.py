"""What a comparison has to play, and how the outcomes become `Results`."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Unpack

import gymnasium as gym
import numpy as np
import pandas as pd

from dynclear_baselines import RandomPriorities
from dynclear_baselines.statistics import mean_interval
from dynclear_bench.play.environments import EnvLike, Keywords, Venue, bare, layers
from dynclear_bench.play.players import Player, Policies, make_players
from dynclear_bench.play.runner import How, run_jobs
from dynclear_bench.play.tasks import Failure, Outcome, Task
from dynclear_bench.results import Results
from dynclear_bench.stats.measurements import MEASURES, Settings
from dynclear_gym import __version__
from dynclear_gym.model import Rules, checks
from dynclear_gym.model.account import without_residue
from dynclear_gym.model.arrays import Floats
from dynclear_gym.scenarios import Scenario, Trace
from dynclear_gym.scenarios.description import BankDescription, describe_banks
from dynclear_gym.scenarios.from_trace import FromTrace

EPISODES = 100
_MAX_EPISODES = 1_000_000
_FROM_GYM_MAKE = ("OrderEnforcing", "PassiveEnvChecker")
_YARDSTICKS = {
    "reference": "the reference",
    "bound": "the bound",
    "random": "the score",
    "rival": "the score",
    "random_priorities": "the return of random priorities",
    "without_help": "the course without help",
}
"""What is played beside the policies, and what is lost if it fails."""


def rival_of(rules: Rules) -> str:
    """The name of the policy that scores 100."""
    if not rules.has_default_costs:
        return "planner"
    waiting_pays = rules.keep_budget and rules.objective.is_timely
    return "scheduled-rescue" if waiting_pays else "greedy-rescue"


@dataclass
class Plan:
    """A checked comparison that has not been played yet."""

    venue: Venue
    rules: Rules
    names: Sequence[str] | None
    players: dict[str, list[Player]]
    seeds: range
    settings: Settings
    yardsticks: dict[str, Task] = field(default_factory=dict)

    @classmethod
    def create(
        cls,
        env: EnvLike,
        policies: Policies,
        episodes: int | None,
        seed: int,
        env_kwargs: Keywords | None,
    ) -> Plan:
        """From the first five arguments of `compare`."""
        venue = Venue.create(env, env_kwargs)
        with venue.open() as opened:
            game, wrappers = bare(opened), [type(one).__name__ for one in layers(opened)]
        fixed = bool(game.scenario.deterministic)
        episodes = (1 if fixed else EPISODES) if episodes is None else episodes
        episodes = checks.count("episodes", episodes, 1, _MAX_EPISODES)
        seed = checks.count("seed", seed, 0, 2**62)
        keywords = (env_kwargs or {}) if venue.own is None else _set_by_user(venue)
        players, seeds = make_players(policies, venue), range(seed, seed + episodes)
        rules, rounds = game.rules, venue.rounds(game.rules)
        budget = rules.budgets[:rounds] if np.ndim(rules.budget) else rules.budget
        settings: Settings = {
            "env_id": venue.spec.id,
            "env_kwargs": json.loads(json.dumps(dict(keywords), default=_described)),
            "wrappers": [name for name in wrappers if name not in _FROM_GYM_MAKE],
            "episodes": episodes,
            "seed": seed,
            "n_nodes": rules.n_nodes,
            "horizon": rounds,
            "budget": np.asarray(budget).tolist(),
            "rules": sorted(rules.in_force),
            "recovery": list(rules.recovery),
            "reward": "timely" if rules.objective.is_timely else rules.objective.kind,
            "action_mode": venue.spec.kwargs.get("action_mode", "continuous"),
            "deterministic": fixed,
            "package_version": __version__,
            "about_scenario": _about(game.scenario),
            "about_policies": {name: runs[0].about for name, runs in players.items()},
            "acts_by": {name: _acts_by(runs) for name, runs in players.items()},
            "ignores": _ignored(players, rules),
        }
        if about_banks := describe_banks(game.scenario):
            settings["about_banks"] = about_banks
        return cls(venue, rules, game.scenario.names, players, seeds, settings)

    def measured_by(
        self, *, reference: bool = True, bound: bool = False, score: bool = False
    ) -> Plan:
        """Add what the ratios, the shares of the bound and the scores need, and return the plan."""
        twin = self.venue.continuous()
        distinct = self.seeds[:1] if self.settings["deterministic"] else self.seeds
        if reference:
            self._add("reference", Player.create("myopic-lp", twin), distinct)
            runs = [run for players in self.players.values() for run in players]
            is_listed = any(isinstance(run.policy, RandomPriorities) for run in runs)
            if any(run.ranks for run in runs) and not is_listed:
                ranker = Player.create(RandomPriorities(), self.venue)
                self._add("random_priorities", ranker, self.seeds)
        if bound:
            if self.rules.objective.kind in ("log", "custom"):
                raise ValueError("bound needs a reward that is a sum or a weighted sum of payments")
            self.yardsticks["bound"] = Task(twin, None, distinct)
        if score:
            self.settings["rival"] = rival_of(self.rules)
            self._add("random", Player.create("random", twin), self.seeds)
            self._add("rival", Player.create(self.settings["rival"], self.venue), self.seeds)
        if "about_banks" in self.settings:
            self._add("without_help", Player.create("no-intervention", self.venue), distinct)
        return self

    @property
    def fund(self) -> float:
        """All the money of an episode."""
        return float(self.rules.budgets[: self.settings["horizon"]].sum())

    def first(self, episodes: int) -> Plan:
        """The same players on the first episodes, without yardsticks."""
        settings = self.settings | {"episodes": episodes}
        return replace(self, seeds=self.seeds[:episodes], settings=settings, yardsticks={})

    def _add(self, column: str, player: Player, seeds: range) -> None:
        self.yardsticks[column] = Task(player.venue, player, seeds)

    def jobs(self) -> list[Task]:
        """Each policy's runs, and then the yardsticks."""
        runs = (player for players in self.players.values() for player in players)
        return [*(Task(run.venue, run, self.seeds) for run in runs), *self.yardsticks.values()]

    def results(self, outcomes: list[list[Outcome] | Failure]) -> Results:
        """From the outcomes of `jobs`. Warns of each failure, and raises if no policy is left."""
        left = iter(outcomes)
        runs = {name: [next(left) for _ in players] for name, players in self.players.items()}
        failures: dict[str, Failure] = {}
        played: dict[str, list[list[Outcome]]] = {}
        for name, jobs in runs.items():
            if failed := [job for job in jobs if isinstance(job, Failure)]:
                failures[name] = failed[0]
            else:
                played[name] = [job for job in jobs if not isinstance(job, Failure)]
        if not played:
            name, failure = next(iter(failures.items()))
            error = RuntimeError(f"policy {name!r} failed: {failure.message}")
            error.add_note(failure.traceback)
            raise error
        shared, settings = {}, self.settings.copy()
        for column, job in zip(self.yardsticks, left, strict=True):
            if isinstance(job, Failure):
                failures[_YARDSTICKS[column]] = job
            elif column == "without_help":
                settings["without_help"] = _totals(job, settings["about_banks"])
            else:
                returns = [episode["return"] for task in job for episode in task.episodes]
                shared[column] = np.resize(returns, len(self.seeds))
        for name, failure in failures.items():
            warnings.warn(f"{name!r} is left out: {failure.message}", RuntimeWarning, stacklevel=5)

        tables = [
            self._tables(name, run, job)
            for name, jobs in played.items()
            for run, job in enumerate(jobs)
        ]
        episodes, rounds, nodes = (
            pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True)
        )
        episodes = episodes.assign(**{k: v[episodes["episode"]] for k, v in shared.items()})
        observes = {name: self.players[name][0].observes for name in played}
        errors = {name: failure.message for name, failure in failures.items()}
        return Results(episodes, rounds, nodes, settings, observes, errors)

    def _tables(self, name: str, run: int, job: list[Outcome]) -> tuple[pd.DataFrame, ...]:
        """One run's rows of `Results.episodes`, `Results.rounds` and `Results.nodes`."""
        who, count = {"policy": name, "run": run}, len(self.seeds)
        rows = [episode for task in job for episode in task.episodes]
        measures = {measure: [row[measure] for row in rows] for measure in MEASURES}
        episodes = {**who, "episode": range(count), "seed": self.seeds, **measures}
        episode, round = np.indices((count, self.settings["horizon"])).reshape(2, -1)
        figures = {k: np.concatenate([task.rounds[k] for task in job], None) for k in job[0].rounds}
        rounds = {**who, "episode": episode, "round": round, **figures}
        numbers = range(self.rules.n_nodes)
        labels = list(map(str, numbers if self.names is None else self.names))
        nodes = {**who, "node": numbers, "name": labels, **_node_means(job)}
        return pd.DataFrame(episodes), pd.DataFrame(rounds), pd.DataFrame(nodes)


def play(plans: Sequence[Plan], **how: Unpack[How]) -> list[Results]:
    """Play several comparisons at once. What they have in common is played only once."""
    jobs = [plan.jobs() for plan in plans]
    outcomes = iter(run_jobs([job for some in jobs for job in some], **how))
    return [
        plan.results([next(outcomes) for _ in some]) for plan, some in zip(plans, jobs, strict=True)
    ]


def _node_means(job: list[Outcome]) -> dict[str, Floats]:
    count = sum(len(task.episodes) for task in job)
    return {key: np.sum([task.nodes[key] for task in job], 0) / count for key in job[0].nodes}


def _totals(job: list[Outcome], banks: BankDescription) -> dict[str, float]:
    """A mean episode's figures for the whole network."""
    episodes = pd.DataFrame([episode for task in job for episode in task.episodes])
    totals = {key: float(means.sum()) for key, means in _node_means(job).items()}
    totals |= episodes[["default_cost", "unpaid_share"]].mean().to_dict()
    losses = {
        "direct_loss": banks["assets"] - episodes["income"].mean(),
        "shareholders_lose": banks["equity"] - totals["surplus"],
    }
    totals |= {name: float(without_residue(loss, banks["assets"])) for name, loss in losses.items()}
    if len(episodes) > 1:
        for name, column in (("unpaid_share", "unpaid_share"), ("defaulted", "failed")):
            _, totals[f"{name}_low"], totals[f"{name}_high"] = mean_interval(episodes[column])
    return totals


def _acts_by(runs: list[Player]) -> str:
    return " or ".join(dict.fromkeys(run.acts_by for run in runs))


def _ignored(players: dict[str, list[Player]], rules: Rules) -> dict[str, list[str]]:
    """For each policy that says so, the rules in force that any of its runs ignores."""
    ignored = {}
    for name, runs in players.items():
        if said := [names for run in runs if (names := run.ignores(rules)) is not None]:
            ignored[name] = sorted(frozenset().union(*said))
    return ignored


def _set_by_user(venue: Venue) -> Keywords:
    """The keywords of the user's environment that its id does not give."""
    registered = gym.registry[venue.spec.id].kwargs if venue.spec.id in gym.registry else {}
    return {
        key: value
        for key, value in venue.spec.kwargs.items()
        if key not in registered or repr(value) != repr(registered[key])
    }


def _about(scenario: Scenario) -> str:
    """What a scenario from users' data was made from, and what its reader assumed."""
    if not isinstance(scenario, Trace | FromTrace):
        return ""
    return "\n".join([repr(scenario), str(scenario.report or "")]).strip()


def _described(value: object) -> object:
    """A keyword that JSON has no type for, as it goes into the settings."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 10_000 else f"<array of shape {value.shape}>"
    if hasattr(value, "__fspath__"):
        return str(value)
    if callable(value) or type(value).__repr__ is object.__repr__:
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return f"{value!r:.200}"
