"""Learning to rank: the rater copies the best of its own samples, as the critic judges them."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from dynclear_agents.actor import helped
from dynclear_agents.search.outcomes import require_restated
from dynclear_agents.search.ranking.actor import RankingActor, rating_loss
from dynclear_agents.search.ranking.features import Graphs, joined
from dynclear_agents.search.ranking.search import Decision, Sizes, stake, still_to_come
from dynclear_agents.training.job import Job
from dynclear_agents.training.trainer import Trainer
from dynclear_gym.compiled import Integers, Singles
from dynclear_gym.model import Rules, Shock, State, Trials, initial_state, transition
from dynclear_gym.scenarios import Scenario

_DETOURS = 0.15  # how often an episode goes on from the outcome that was not the best
_LEVEL_WEIGHT = 0.05  # of the critic's error in a value, beside that in a difference of two


@dataclass
class _Lessons:
    """What some episodes teach. The critic's come in pairs, with amounts as shares of all owed."""

    rounds: list[Graphs[Singles]] = field(default_factory=list)
    helped: list[Tensor] = field(default_factory=list)
    pairs: list[Graphs[Singles]] = field(default_factory=list)
    changes: list[list[float]] = field(default_factory=list)
    stakes: list[float] = field(default_factory=list)


class RankTrainer(Trainer):
    """Plays two outcomes of each round into the same next shock.

    What the shock does to both cancels in their difference, which is all that a choice needs.
    """

    actor: RankingActor

    def __init__(self, job: Job) -> None:
        envs, settings = job.make_envs(1), job.settings
        kinds = {require_restated(rules, "rank").objective.kind for rules in job.listed_rules}
        is_generated = envs.spec and envs.spec.kwargs.get("generator")
        own = list(inspect.signature(type(envs.scenario)).parameters) if is_generated else []
        self._job, self._reseeds = job, "network_seed" in set(own) - set(envs.vary)
        self._variants = min(settings["variants"], settings["n_envs"] - 1)
        sizes = Sizes._make(settings[key] for key in Sizes._fields)
        weighted = "weighted" in kinds
        self.networks = self.actor = RankingActor(envs.scenario.n_signals, sizes, weighted)
        self.optimizers = [torch.optim.Adam(self.actor.parameters(), betas=(0.9, 0.99), fused=True)]

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        rng, end, losses = np.random.default_rng(seed), done + steps, []
        while done < end:
            lessons, keys = _Lessons(), rng.integers(2**63, size=self._job.settings["n_envs"])
            for variant, some in enumerate(np.array_split(keys, self._variants + 1)):
                scenario, rules = self._task(rng, variant > 0)
                episodes = [list(scenario.shocks(key)) for key in some.tolist()]
                new_debts = np.array([[_new_debt(shock) for shock in one] for one in episodes])
                for shocks, surprises in zip(episodes, new_debts - new_debts.mean(0), strict=True):
                    self._play(rules, zip(shocks, surprises.tolist(), strict=True), lessons, rng)
            self.optimizers[0].param_groups[0]["lr"] = self._job.learning_rate(done)
            losses += self._fit(lessons, rng)
            done += len(lessons.rounds)
        rater, critic = np.mean(losses, axis=0).tolist()
        return done, {"train/rater_loss": rater, "train/critic_loss": critic}

    def _task(self, rng: np.random.Generator, is_variant: bool) -> tuple[Scenario, Rules]:
        """A draw from `vary`. A variant of it has another network, and half to twice the budget."""
        job, (scenario, rules) = self._job, self._job.draw(rng)
        require_restated(rules, "rank")
        if not is_variant:
            return scenario, rules
        if self._reseeds:
            other = {"vary": None, "network_seed": int(rng.integers(2**61, 2**62))}
            keywords = job.env_kwargs | job.drawing.tasks[0] | other
            scenario = replace(job, env_kwargs=keywords).make_envs(1).scenario
        return scenario, replace(rules, budget=rules.budget * 2 ** rng.uniform(-1, 1))

    def _play(
        self,
        rules: Rules,
        rounds: Iterator[tuple[Shock, float]],
        lessons: _Lessons,
        rng: np.random.Generator,
    ) -> None:
        """Add one episode's lessons. A round is its shock, and its new debt less the mean."""
        state = initial_state(next(rounds)[0], rules)
        (decision,) = self._decide([state], lessons, rng)
        search, has_critic = self.actor.search, self.actor.search.critic is not None
        for shock, surprise in rounds:
            allocations, ways = decision.outcomes.allocations, [decision.best]
            if has_critic and len(allocations) > 1:
                shift = int(rng.integers(1, len(allocations)))
                ways.append((decision.best + shift) % len(allocations))
            states = [transition(state, allocations[way], shock)[1] for way in ways]
            decisions = self._decide(states, lessons, rng)
            if has_critic and (owed := state.owed.sum()):
                costs = np.array([decisions[at].costs.min() - surprise for at in (0, -1)])
                pair = [ways[0], ways[-1]]
                outcomes = decision.outcomes.row(pair)
                costs += (1 - outcomes.paid_shares) @ (state.owed * search.prices(state)[1])
                lessons.pairs.append(search.graphs(Trials(state), outcomes))
                lessons.changes.append(((costs - decision.unpaid[pair]) / owed).tolist())
                lessons.stakes.append(stake(state) / owed)
            taken = -1 if rng.random() < _DETOURS else 0
            state, decision = states[taken], decisions[taken]

    def _decide(
        self, states: list[State], lessons: _Lessons, rng: np.random.Generator
    ) -> list[Decision]:
        """Search the states with the same noise, and for speed with one draw."""
        seed = int(rng.integers(2**63))
        decisions = [self.actor.search.decide(state, seed, draws=1) for state in states]
        lessons.rounds += [decision.before for decision in decisions]
        lessons.helped += helped(states, (one.outcomes.allocations[one.best] for one in decisions))
        return decisions

    def _fit(self, lessons: _Lessons, rng: np.random.Generator) -> list[tuple[float, float]]:
        search, settings, losses = self.actor.search, self._job.settings, []
        rounds, chosen = joined(lessons.rounds), torch.stack(lessons.helped)
        pairs = joined(lessons.pairs) if lessons.pairs else None
        changes, stakes = (torch.tensor(x).float() for x in (lessons.changes, lessons.stakes))
        parts = max(1, min(len(chosen), 2 * len(stakes) or len(chosen)) // settings["batch_size"])
        for _ in range(settings["n_epochs"]):
            orders = (np.array_split(rng.permutation(len(x)), parts) for x in (chosen, stakes))
            for some, others in zip(*orders, strict=True):
                rater = rating_loss(search.rater, _rows(rounds, some), chosen[some])
                critic = torch.zeros(())
                if pairs is not None and search.critic is not None and len(others):
                    graphs = _rows(pairs, (2 * others[:, None] + [0, 1]).ravel())
                    estimates = still_to_come(search.critic(graphs), graphs).view(-1, 2)
                    critic = _critic_loss(estimates * stakes[others, None] - changes[others])
                self.optimizers[0].zero_grad()
                (rater + critic).backward()
                for network in search.children():
                    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                self.optimizers[0].step()
                losses.append((rater.item(), critic.item()))
        return losses


def _new_debt(shock: Shock) -> float:
    return float(shock.liabilities.sum() + np.sum(shock.external_liabilities))


def _rows(graphs: Graphs[Tensor], rows: Integers) -> Graphs[Tensor]:
    return Graphs(*(part[rows] for part in graphs))


def _critic_loss(errors: Tensor) -> Tensor:
    differences = errors[:, 0] - errors[:, 1]
    return 100 * (differences.square().mean() + _LEVEL_WEIGHT * errors.square().mean())
