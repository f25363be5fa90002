"""Learning when to spend: policy iteration, with a critic that is fitted by least squares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from dynclear_agents.ranking.actor import TimingActor
from dynclear_agents.ranking.outcomes import require_restated
from dynclear_agents.ranking.timing import (
    KEPT,
    N_CLUES,
    N_CURVES,
    N_TOTALS,
    UNPAID,
    WAITING,
    Candidates,
    clues,
    income_of,
    search,
    terms,
)
from dynclear_agents.training.job import Job
from dynclear_agents.training.trainer import Trainer
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Shock, State, initial_state, transition

_FORKS = 0.4  # how often the second course starts again from the first
_DETOURS = 0.15  # how often it otherwise takes a candidate that is not the best
_FORGETTING = 1.5  # a lesson counts in proportion to this power of the steps before it
_RIDGE = 0.02
_SEARCH_SEEDS = 16
_ROWS, _COLUMNS = np.triu_indices(N_TOTALS)


class _Lesson(NamedTuple):
    """One round of two courses: the totals that each left, and the best of the round after."""

    rounds_left: int
    totals: Floats
    next_totals: Floats
    clues: Floats
    log_income_share: float


class _Equations(nn.Module):
    """The normal equations of a least-squares fit, which older lessons slowly leave."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("sums", torch.zeros(size, size + 1, dtype=torch.float64))

    def solve(self, new: Floats, kept: float) -> Floats:
        sums = self.get_buffer("sums").numpy()
        sums[:] = kept * sums + new
        return np.linalg.solve(sums[:, :-1] + _RIDGE * np.eye(len(sums)), sums[:, -1])


class TimingTrainer(Trainer):
    """Plays two courses through the same shocks, and fits the difference between their values.

    The luck of the shocks mostly cancels in it. The courses stay apart for some rounds, because
    what waste costs shows only slowly. The fit is least-squares temporal differences, which carries
    a change through all rounds at once; gradient steps stall at spending in every round.
    """

    actor: TimingActor

    def __init__(self, job: Job) -> None:
        envs = job.make_envs(1)
        self._job, self._scenario, self._rules = job, envs.scenario, envs.rules
        require_restated(rules := envs.rules, "timing")
        if not (rules.keep_budget and rules.has_default_costs and rules.objective.is_timely):
            raise ValueError(
                'timing needs keep_budget=True, a recovery below 1 and reward="timely", as '
                "Netting-v0 has them; otherwise train rank or apg"
            )
        if job.settings["imitate"] != "none":
            raise ValueError("timing starts each search from GreedyRescue; leave imitate out")
        self.actor, self.optimizers = TimingActor(job.settings["tries"]), []
        self._critic, self._income = _Equations(N_CURVES * len(_ROWS)), _Equations(N_CLUES)
        self.networks = nn.ModuleList([self.actor, self._critic, self._income])

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        rng, end, settings = np.random.default_rng(seed), done + steps, self._job.settings
        per_update = 2 * settings["n_envs"] * self._rules.horizon
        while done < end:
            waits = max(0.1, 0.9 * 0.7 ** (done / per_update))
            lessons = [
                lesson
                for key in rng.integers(2**63, size=settings["n_envs"]).tolist()
                for lesson in self._play(self._scenario.shocks(key), waits * rng.random(), rng)
            ]
            if lessons:
                self._fit(lessons, kept=(done / (done + per_update)) ** _FORGETTING)
            done += per_update
        return done, {}

    def _play(
        self, shocks: Iterator[Shock], waits: float, rng: np.random.Generator
    ) -> Iterator[_Lesson]:
        """One episode, in which each course is made to wait in a share `waits` of the rounds."""
        states = [initial_state(next(shocks), self._rules)] * 2
        found = self._search(states[:1], rng) * 2
        for shock in shocks:
            first = states[0]
            forks = first.round == 0 or rng.random() < _FORKS
            if forks:
                states[1], found[1] = first, found[0]
            ways = [WAITING if rng.random() < waits else one.best for one in found]
            if forks or rng.random() < _DETOURS:
                ways[1] = _another(found[1], ways[0], rng)
            totals = np.array([found[k].totals[ways[k]] for k in (0, 1)])
            states = [transition(states[k], found[k].money[ways[k]], shock)[1] for k in (0, 1)]
            found = self._search(states, rng)
            following = np.array([one.totals[one.best] for one in found])
            share = np.log(income_of(first) / (first.budget or income_of(first)))
            yield _Lesson(first.horizon - 1 - first.round, totals, following, clues(first), share)

    def _search(self, states: list[State], rng: np.random.Generator) -> list[Candidates]:
        """Search the states with the same noise, and for speed with fewer tries than in play."""
        critic, seed = self.actor.critic.numpy(), int(rng.integers(_SEARCH_SEEDS))
        tries = self._job.settings["training_tries"]
        return [search(state, critic, income_of(state), tries, seed) for state in states]

    def _fit(self, lessons: list[_Lesson], kept: float) -> None:
        left, totals, following, shown, shares = map(np.array, zip(*lessons, strict=True))

        def differences(pairs: Floats, rounds_left: Floats) -> Floats:
            first, second = (terms(pairs[:, k], rounds_left)[..., _ROWS, _COLUMNS] for k in (0, 1))
            return (first - second).reshape(len(pairs), -1)

        now, then = differences(totals, left), differences(following, left - 1)
        unpaid = following[:, 0, UNPAID] - following[:, 1, UNPAID]
        # A difference is noisier where the courses are further apart, larger, or have longer to go.
        money = totals[..., [UNPAID, KEPT]]
        apart, size = np.abs(money[:, 0] - money[:, 1]).sum(1), 2 + money.mean(1) @ [0.25, 1]
        weights = 20 / ((0.3 + apart / 2) * size * (1 + left / 3) ** 2)
        critic = self._critic.solve((now.T * weights) @ np.c_[now - then, unpaid], kept)
        self.actor.critic.numpy()[:, _ROWS, _COLUMNS] = critic.reshape(N_CURVES, -1)
        self.actor.income.numpy()[:] = self._income.solve(shown.T @ np.c_[shown, shares], kept)


def _another(found: Candidates, taken: int, rng: np.random.Generator) -> int:
    """A candidate to set against the one taken: often the other of waiting and spending."""
    spends = found.totals[:, UNPAID] < 0.7 * found.totals[WAITING, UNPAID]
    if rng.random() < 0.4:
        return WAITING if spends[taken] else int(np.where(spends, found.costs, np.inf).argmin())
    costs, order = np.unique(found.costs, return_index=True)
    others = order[costs < np.inf][1:]
    return int(others[int(len(others) * rng.random() ** 2)]) if len(others) else WAITING
