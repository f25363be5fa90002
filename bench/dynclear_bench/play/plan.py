"""What a comparison has to play, and how the outcomes become `Results`."""

from __future__ import annotations

import copy
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dynclear_baselines import Policy, RandomPriorities, fit_rival, needs_fit
from dynclear_baselines.parallel import Where, map_tasks
from dynclear_baselines.rival import name_of
from dynclear_baselines.statistics import mean_interval
from dynclear_bench.play.environments import EnvLike, Keywords, Venue, bare
from dynclear_bench.play.measuring import warn_of_other_episodes
from dynclear_bench.play.players import Player, Policies, make_players
from dynclear_bench.play.runner import Finished, How, run_jobs
from dynclear_bench.play.settings import Game, add_player, describe, games_of, rival_in_words
from dynclear_bench.play.tasks import EPISODES_PER_BATCH, Failure, Outcome, SeedBatch, places
from dynclear_bench.results import Results
from dynclear_bench.stats.measurements import MEASURES, RIVAL, Settings
from dynclear_gym.compiled import Floats
from dynclear_gym.model import Rules, checks
from dynclear_gym.model.account import without_residue
from dynclear_gym.scenarios.description import BankDescription

EPISODES = 100
_MAX_EPISODES = 1_000_000
_RESUMED = (
    "took episodes from a checkpoint, of which one was played again to check them; with memory "
    "between episodes, the figures could differ from an unbroken run's"
)
_YARDSTICKS = {
    "reference": "the reference",
    "bound": "the bound",
    "random": "the score",
    "rival": "the score",
    "random_priorities": "the return of random priorities",
    "without_help": "the course without help",
}
"""What is played beside the policies, and what is lost if it fails."""


class NoPolicyLeft(RuntimeError):
    """Every policy of a comparison has failed; `errors` says why."""

    errors: dict[str, str]


@dataclass
class Plan:
    """A checked comparison that has not been played yet. `games` is what `games_of` returns."""

    venue: Venue
    games: list[Game]
    players: dict[str, list[Player]]
    seeds: range
    settings: Settings
    yardsticks: dict[str, SeedBatch] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)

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
        seed = checks.count("seed", seed, 0, 2**62)
        with venue.open() as opened:
            warn_of_other_episodes(opened, seed)
            fixed = bare(opened).scenario.deterministic and not bare(opened).vary
        episodes = (1 if fixed else EPISODES) if episodes is None else episodes
        seeds = range(seed, seed + checks.count("episodes", episodes, 1, _MAX_EPISODES))
        keywords = (env_kwargs or {}) if venue.own is None else venue.set_by_user()
        players, games = make_players(policies, venue), games_of(venue, seeds, keywords)
        return cls(venue, games, players, seeds, describe(venue, games, players, seeds, keywords))

    @property
    def rules(self) -> Rules:
        """Those of the first episode."""
        return self.games[0].rules

    @property
    def runs(self) -> list[Player]:
        """Those of all policies."""
        return [run for runs in self.players.values() for run in runs]

    def measured_by(
        self,
        *,
        reference: bool = True,
        bound: bool = False,
        score: bool = False,
        **where: Unpack[Where],
    ) -> Plan:
        """Add what the ratios, the shares of the bound and the scores need, and return the plan."""
        twin = self.venue.continuous()
        distinct = self.seeds[:1] if self.settings["deterministic"] else self.seeds
        if reference:
            self._add("reference", Player.create("myopic-lp", twin), distinct)
            is_listed = any(isinstance(run.policy, RandomPriorities) for run in self.runs)
            if any(run.ranks for run in self.runs) and not is_listed:
                ranker = Player.create(RandomPriorities(), self.venue)
                self._add("random_priorities", ranker, self.seeds)
        if bound:
            if any(game.rules.objective.kind in ("log", "custom") for game in self.games):
                raise ValueError("bound needs a reward that is a sum or a weighted sum of payments")
            self.yardsticks["bound"] = SeedBatch(twin, None, distinct)
        if score:
            self._add("random", Player.create("random", twin), self.seeds)
            try:
                self._add("rival", self._rival(where), self.seeds)
            except Exception as error:  # in a user's scenario or reward, while the rival is fitted
                message = f"{type(error).__name__} while the rival was chosen: {error}"
                self.failures["the score"] = Failure(message, traceback.format_exc())
        if "about_banks" in self.settings:
            self._add("without_help", Player.create("no-intervention", self.venue), distinct)
        return self

    def _rival(self, where: Where) -> Player:
        """The score's 100, fitted to each task. The settings say what was chosen."""
        games, settings = list({id(game): game for game in self.games}.values()), self.settings
        to_fit = [game for game in games if needs_fit(*game[:3])]
        how: Where = where if len(to_fit) > 1 else {}
        fitted = dict(zip(map(id, to_fit), map_tasks(_fitted, to_fit, **how), strict=True))
        rivals = {id(game): fitted.get(id(game)) or _fitted(game) for game in games}
        settings["rival"] = " or ".join(sorted(set(map(name_of, rivals.values()))))
        if to_fit:
            settings["rival_chosen"] = [
                {"task": game.task, "choice": rival_in_words(rivals[id(game)], game.rounds)}
                for game in to_fit
            ]
        players = [Player.create(rival, self.venue) for rival in dict.fromkeys(rivals.values())]
        add_player(settings, RIVAL, players, games)
        if len(players) == 1:
            return players[0]
        pairs = zip(self.seeds, self.games, strict=True)
        return replace(players[0], by_seed={seed: rivals[id(game)] for seed, game in pairs})

    @property
    def fund(self) -> float:
        """All the money of an episode."""
        return float(self.rules.budgets[: self.settings["horizon"]].sum())

    def first(self, episodes: int) -> Plan:
        """The same players on the first episodes, without yardsticks."""
        settings = copy.deepcopy(self.settings) | {"episodes": episodes}
        seeds, games = self.seeds[:episodes], self.games[:episodes]
        return Plan(self.venue, games, self.players, seeds, settings)

    def _add(self, column: str, player: Player, seeds: range) -> None:
        self.yardsticks[column] = SeedBatch(player.venue, player, seeds)

    def jobs(self) -> list[SeedBatch]:
        """Each policy's runs, and then the yardsticks."""
        own = [SeedBatch(run.venue, run, self.seeds) for run in self.runs]
        return [*own, *self.yardsticks.values()]

    def results(self, outcomes: list[Finished | Failure]) -> Results:
        """From the outcomes of `jobs`. Warns of each failure, and raises if no policy is left."""
        left = iter(outcomes)
        failures: dict[str, Failure] = {}
        played: dict[str, list[Finished]] = {}
        for name, runs in self.players.items():
            jobs = [next(left) for _ in runs]
            if failed := [job for job in jobs if isinstance(job, Failure)]:
                failures[name] = failed[0]
            else:
                played[name] = [job for job in jobs if not isinstance(job, Failure)]
        if not played:
            name, failure = next(iter(failures.items()))
            error = NoPolicyLeft(f"policy {name!r} failed: {failure.message}")
            error.errors = {name: failure.message for name, failure in failures.items()}
            error.add_note(failure.traceback)
            raise error
        shared, settings = {}, copy.deepcopy(self.settings)
        for name, finished in played.items():
            if any(job.is_resumed for job in finished):
                settings["how_played"].setdefault(name, []).append(_RESUMED)
        failures |= self.failures
        for column, job in zip(self.yardsticks, left, strict=True):
            if isinstance(job, Failure):
                failures[_YARDSTICKS[column]] = job
            elif column == "without_help":
                settings["without_help"] = _totals(job.outcomes, settings["about_banks"])
            else:
                shared[column] = np.resize(_episodes(job.outcomes)["return"], len(self.seeds))
        for name, failure in failures.items():
            warnings.warn(f"{name!r} is left out: {failure.message}", RuntimeWarning, stacklevel=5)

        tables = [
            self._tables(name, run, job.outcomes)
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
        measures = _episodes(job)[list(MEASURES)].to_dict("list")
        episodes = {**who, "episode": range(count), "seed": self.seeds, **measures}
        for keyword, column in self.settings.get("vary", {}).items():
            episodes[column] = [game.task[keyword] for game in self.games]
        lengths = np.resize([game.rounds for game in self.games], count)
        episode, round = np.nonzero(np.arange(lengths.max()) < lengths[:, None])
        figures = {
            column: np.concatenate([some for batch in job for some in batch.rounds[column]])
            for column in job[0].rounds
        }
        rounds = {**who, "episode": episode, "round": round, **figures}
        numbers, names = range(self.rules.n_nodes), self.rules.names
        is_named = names is not None and all(
            {*(game.rules.names or ())} == {*names} for game in self.games
        )
        labels = list(map(str, names if names is not None and is_named else numbers))
        orders = (places(names, game.rules.names) for game in self.games[::EPISODES_PER_BATCH])
        nodes = {**who, "node": numbers, "name": labels, **_node_means(job, list(orders))}
        return pd.DataFrame(episodes), pd.DataFrame(rounds), pd.DataFrame(nodes)


def outcomes_of(plans: Sequence[Plan], **how: Unpack[How]) -> list[list[Finished | Failure]]:
    """For each plan, what `Plan.results` takes. What they have in common is played only once."""
    jobs = [plan.jobs() for plan in plans]
    outcomes = iter(run_jobs([job for some in jobs for job in some], **how))
    return [[next(outcomes) for _ in some] for some in jobs]


def _fitted(game: Game) -> Policy:
    return fit_rival(game.scenario, game.rules, game.rounds)


def _episodes(job: list[Outcome]) -> pd.DataFrame:
    return pd.DataFrame([episode for batch in job for episode in batch.episodes])


def _node_means(job: list[Outcome], orders: Sequence[Any] = (slice(None),)) -> dict[str, Floats]:
    """The means over all episodes. `orders` has one index of the nodes for each batch, or all."""
    count, pairs = sum(len(batch.episodes) for batch in job), list(zip(job, cycle(orders)))
    return {
        key: np.sum([np.array(batch.nodes[key])[order] for batch, order in pairs], 0) / count
        for key in job[0].nodes
    }


def _totals(job: list[Outcome], banks: BankDescription) -> dict[str, float]:
    """A mean episode's figures for the whole network."""
    episodes = _episodes(job)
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
