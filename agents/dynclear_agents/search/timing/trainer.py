"""Learning when to spend: policy iteration, with a critic that is fitted by least squares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from dynclear_agents.search.outcomes import require_restated
from dynclear_agents.search.timing import search
from dynclear_agents.search.timing.search import KEPT, N_TOTALS, UNPAID, WAITING, Candidates
from dynclear_agents.training.job import Job
from dynclear_agents.training.trainer import Trainer
from dynclear_gym.compiled import Floats, Mask
from dynclear_gym.model import Rules, State, Trials, initial_state, transition

_FORKS = 0.4  # how often the second course starts again from the first
_DETOURS = 0.15  # how often it otherwise takes a candidate that is not the best
_FORGETTING = 1.5  # a lesson counts in proportion to this power of the steps before it
_RIDGE = 0.1
_MOST_ROUNDS = 64
_SEARCH_SEEDS = 16
_ROWS, _COLUMNS = np.triu_indices(N_TOTALS)


class _Lesson(NamedTuple):
    """One round of two courses: the totals that each left, and its best choices in the next."""

    totals: Floats
    choices: Floats
    waiting: Floats
    clues: Floats
    log_income_share: float


class TimingTrainer(Trainer):
    """Plays two courses through the same shocks, and fits the difference between their values.

    The luck of the shocks mostly cancels in it. The courses stay apart for some rounds, because
    what waste costs shows only slowly. The fit is least-squares temporal differences, which carries
    a change through all rounds at once; gradient steps stall at spending in every round.

    Rounds are taken to be alike, so each lesson serves for every number of rounds left, up to twice
    the horizon.
    """

    actor: search.TimingActor

    def __init__(self, job: Job) -> None:
        self._job, self._horizon = job, max(_checked(rules).horizon for rules in job.listed_rules)
        if job.settings["imitate"] != "none":
            raise ValueError("timing starts each search from GreedyRescue; leave imitate out")
        rounds, size = min(2 * self._horizon, _MOST_ROUNDS), len(_ROWS)
        self.actor, self.optimizers = search.TimingActor(job.settings["tries"], rounds), []
        shapes = {
            "now": (size, size),
            "seen": (N_TOTALS, N_TOTALS),
            "then": (rounds, size, size + 1),
            "clues": (search.N_CLUES, search.N_CLUES + 1),
        }
        self._sums = nn.Module()  # over lessons, for the fits; as buffers, they go into checkpoints
        for name, shape in shapes.items():
            self._sums.register_buffer(name, torch.zeros(shape, dtype=torch.float64))
        self.networks = nn.ModuleList([self.actor, self._sums])

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        rng, end, settings = np.random.default_rng(seed), done + steps, self._job.settings
        per_update = 2 * settings["n_envs"] * self._horizon
        while done < end:
            waits = max(0.1, 0.9 * 0.7 ** (done / per_update))
            lessons = [
                lesson
                for key in rng.integers(2**63, size=int(settings["n_envs"])).tolist()
                for lesson in self._play(key, waits * rng.random(), rng)
            ]
            if lessons:
                self._fit(lessons, kept=(done / (done + per_update)) ** _FORGETTING)
            done += per_update
        return done, {}

    def _play(self, key: int, waits: float, rng: np.random.Generator) -> Iterator[_Lesson]:
        """One episode, in which each course is made to wait in a share `waits` of the rounds.

        Some episodes are played as the start of a longer one, in which longer waits pay.
        """
        scenario, rules = self._job.draw(rng)
        shocks, horizon = scenario.shocks(key), rules.horizon
        states = [initial_state(next(shocks), _checked(rules))] * 2
        end = horizon if rng.random() < 0.6 else int(rng.integers(horizon, 2 * horizon + 1))
        found = self._search(states[:1], end, rng) * 2
        for shock in shocks:
            first = states[0]
            forks = first.round == 0 or rng.random() < _FORKS
            if forks:
                states[1], found[1] = first, found[0]
            ways = [WAITING if rng.random() < waits else one.best for one in found]
            if forks or rng.random() < _DETOURS:
                ways[1] = _another(found[1], ways[0], rng)
            waiting = found[0].totals[WAITING].copy()
            totals = np.array([found[k].totals[ways[k]] for k in (0, 1)])
            states = [transition(states[k], found[k].money[ways[k]], shock)[1] for k in (0, 1)]
            found = self._search(states, end, rng)
            share = np.log(search.income_of(first) / (first.budget or search.income_of(first)))
            choices = np.array(list(map(_choices, found)))
            yield _Lesson(totals, choices, waiting, search.clues(first), share)

    def _search(self, states: list[State], end: int, rng: np.random.Generator) -> list[Candidates]:
        """Search the states with the same noise, and for speed with fewer tries than in play."""
        critic, seed = self.actor.critic.numpy(), int(rng.integers(_SEARCH_SEEDS))
        left, tries = end - 1 - states[0].round, self._job.settings["training_tries"]
        return [
            search.search(Trials(state), critic, left, search.income_of(state), tries, seed)
            for state in states
        ]

    def _fit(self, lessons: list[_Lesson], kept: float) -> None:
        """Add the lessons to the share `kept` of the earlier sums, and fit again."""
        totals, choices, waiting, shown, shares = map(np.array, zip(*lessons, strict=True))
        now, seen, then, sums = (one.mul_(kept).numpy() for one in self._sums.buffers())
        self._fit_critic(totals, choices, now, then)
        sums += shown.T @ np.c_[shown, shares]
        normal = sums[:, :-1] + _RIDGE * np.eye(search.N_CLUES)
        self.actor.income.numpy()[:] = np.linalg.solve(normal, sums[:, -1])
        shapes = waiting / search.sizes(waiting)[:, None]
        seen += shapes.T @ shapes
        count = sums[0, 0]  # the first clue is always 1
        self.actor.novelty.numpy()[:] = np.linalg.inv(seen / count + 1e-6 * np.eye(N_TOTALS))

    def _fit_critic(self, totals: Floats, choices: Floats, now: Floats, then: Floats) -> None:
        """Fit it for one round left, then for two on top of that, and so on."""
        # A difference is noisier where the courses are further apart, or owe more.
        apart = np.abs(totals[:, 0] - totals[:, 1])[:, [UNPAID, KEPT]].sum(1)
        terms = _difference_of_terms(totals)
        weighted = terms.T / ((0.3 + apart / 2) * search.sizes(totals).mean(1))
        now += weighted @ terms
        inverse = np.linalg.inv(now + _RIDGE * np.eye(len(now)))
        critic, weights = self.actor.critic.numpy(), np.zeros(len(now))
        for left in range(1, len(critic)):
            later = (choices @ critic[left - 1] * choices).sum(-1) / search.sizes(choices)
            best = (choices[..., UNPAID] + later).argmin(-1)
            taken = np.take_along_axis(choices, best[..., None, None], 2)[:, :, 0]
            unpaid = taken[:, 0, UNPAID] - taken[:, 1, UNPAID]
            then[left] += weighted @ np.c_[_difference_of_terms(taken), unpaid]
            weights = inverse @ (then[left] @ np.append(weights, 1) + _RIDGE * weights)
            critic[left, _ROWS, _COLUMNS] = weights


def _checked(rules: Rules) -> Rules:
    if not require_restated(rules, "timing").waiting_pays:
        raise ValueError(
            'timing needs keep_budget=True, a recovery below 1 and reward="timely", as '
            "Netting-v0 has them; otherwise train rank or apg"
        )
    return rules


def _difference_of_terms(pairs: Floats) -> Floats:
    """(batch, weights), from (batch, 2, N_TOTALS): what each weight adds to a difference."""
    terms = pairs[..., _ROWS] * (pairs / search.sizes(pairs)[..., None])[..., _COLUMNS]
    return terms[:, 0] - terms[:, 1]


def _spends(found: Candidates) -> Mask:
    return found.totals[:, UNPAID] < 0.7 * found.totals[WAITING, UNPAID]


def _choices(found: Candidates) -> Floats:
    """The totals of waiting, and of the candidates that are best for long or for short episodes."""
    unpaid = np.where(found.costs < np.inf, found.totals[:, UNPAID], np.inf)
    spending = np.where(_spends(found), found.costs, np.inf).argmin()
    return found.totals[[WAITING, found.best, int(spending), int(unpaid.argmin())]]


def _another(found: Candidates, taken: int, rng: np.random.Generator) -> int:
    """A candidate to set against the one taken: often the other of waiting and spending."""
    spends = _spends(found)
    if rng.random() < 0.4:
        return WAITING if spends[taken] else int(np.where(spends, found.costs, np.inf).argmin())
    costs, order = np.unique(found.costs, return_index=True)
    others = order[costs < np.inf][1:]
    return int(others[int(len(others) * rng.random() ** 2)]) if len(others) else WAITING
