"""One training run, from its start or its checkpoint to its agent."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike

import dynclear_gym
from dynclear_agents import storage
from dynclear_agents.agent import Agent
from dynclear_agents.facts import Facts
from dynclear_agents.native import play_out
from dynclear_agents.threads import one_thread
from dynclear_agents.training.imitation import imitate
from dynclear_agents.training.job import TRAINING, VALIDATION, WEIGHTS, Job
from dynclear_agents.training.trainer import Trainer

Report = Callable[[str, int, int], object]
"""Is told a short status, and how many of how many steps are done."""

_TRAINERS = {
    "apg": ("through_model.apg", "ApgTrainer"),
    "es": ("from_observations.evolution", "EvolutionTrainer"),
    "rank": ("search.ranking.trainer", "RankTrainer"),
    "reinforce": ("from_observations.reinforce", "ReinforceTrainer"),
    "timing": ("search.timing.trainer", "TimingTrainer"),
}
"""They load on first use, since Stable-Baselines3, which has all the others, is slow to import."""


def make_trainer(job: Job) -> Trainer:
    """The job's algorithm, with the weights that its seed fixes."""
    torch.manual_seed(job.seed_for(WEIGHTS))
    longest = max(rules.horizon for rules in job.listed_rules)
    if job.env_kwargs.get("max_episode_steps") in range(longest):
        raise ValueError(
            "training plays whole episodes; shorten them with horizon, not max_episode_steps"
        )
    module, name = _TRAINERS.get(job.algorithm, ("training.sb3_trainers", "Sb3Trainer"))
    return getattr(import_module(f"dynclear_agents.{module}"), name)(job)


def untrained(agent: Agent) -> Agent:
    """The agent before any imitation or learning: the control for what it has learnt."""
    made = agent.training
    job = Job(*(made[key] for key in ("env_id", "algorithm", "seed", "env_kwargs", "settings")))
    with torch.random.fork_rng([]):
        actor = make_trainer(job).actor
    record = made | {"steps": 0, "settings": job.settings | {"imitate": "none"}}
    return Agent(actor, agent._facts, record)


def read_checkpoint(job: Job, folder: Path) -> tuple[storage.Record, storage.Arrays]:
    """The folder's checkpoint, which must be of this job. Only `steps` may have changed."""
    record, arrays = storage.read(folder / storage.CHECKPOINT_FILE, "checkpoint")
    then, now = (
        {key: one[key] for key in ("env_id", "algorithm", "seed")}
        | one["env_kwargs"]
        | one["settings"]
        for one in (record["training"], job.record())
    )
    differences = [
        f"{key} was {then.get(key)!r:.60} and is now {now.get(key)!r:.60}"
        for key in then | now
        if key != "steps" and then.get(key) != now.get(key)
    ]
    if differences:
        raise ValueError(f"cannot resume the run in {folder}: {'; '.join(differences[:3])}")
    return record, arrays


class Run:
    """Trains in stretches of `checkpoint_steps`, each followed by a validation and a checkpoint.

    Each stretch has a seed of its own, so a resumed run repeats an unbroken one exactly. Only SAC
    differs, because its replay buffer is not stored.
    """

    def __init__(self, job: Job, folder: Path | None) -> None:
        self.job, self.folder = job, folder

    def stages(self, report: Report) -> Iterator[tuple[int, Agent]]:
        """Train up to the job's steps, from the folder's checkpoint if there is one.

        It yields the steps so far and the agent, at the start and after each stretch.
        """
        with one_thread(), torch.random.fork_rng([]), ExitStack() as cleanup:
            self._start(report, cleanup)
            training, settings = self.agent.training, self.job.settings
            whole_episodes = settings["n_envs"] * self._envs.rules.horizon
            stretch = max(settings["checkpoint_steps"], whole_episodes)
            while True:
                done, total = training["steps"], settings["steps"]
                report(f"return {training['curve']['return'][-1]:,.6g}", min(done, total), total)
                yield done, self.agent
                if done >= total:
                    return
                self._learn(done, min(stretch, total - done))

    def _start(self, report: Report, cleanup: ExitStack) -> None:
        job, settings = self.job, self.job.settings
        self._trainer = make_trainer(job)
        facts = Facts.of(one := job.make_envs(1, amounts=False))
        fixed = one.scenario.deterministic and not facts.varied
        self._envs = job.make_envs(1 if fixed else settings["validation_episodes"])
        training = job.record() | {"version": dynclear_gym.__version__}
        met = sorted({name for rules in job.listed_rules for name in rules.in_force})
        self.agent = Agent(self._trainer.actor, facts._replace(optional_rules=met), training)
        if self.folder is not None:
            from torch.utils.tensorboard import SummaryWriter

            self._log = cleanup.enter_context(SummaryWriter(str(self.folder / "tensorboard")))
        self._clock = time.process_time()
        if self.folder is not None and (self.folder / storage.CHECKPOINT_FILE).exists():
            record, arrays = read_checkpoint(job, self.folder)
            self._trainer.restore(arrays)
            self._seconds = record["seconds"]
            training |= record["training"] | training
            return
        self._seconds = {"environment": 0.0, "learning": 0.0}
        training |= {"steps": 0, "cpu_seconds": 0.0, "environment_share": None}
        training["curve"] = {"steps": [], "return": []}
        if settings["imitate"] != "none":
            status, total = f"imitating {settings['imitate']}", settings["imitation_steps"]
            imitate(self.agent.actor, job, lambda done: report(status, done, total))
        self._conclude({})

    def _learn(self, done: int, steps: int) -> None:
        trainer, training, seconds = self._trainer, self.agent.training, self._seconds
        start, before = time.perf_counter(), trainer.environment_seconds
        training["steps"], logged = trainer.learn(done, steps, self.job.seed_for(TRAINING, done))
        seconds["learning"] += time.perf_counter() - start
        seconds["environment"] += trainer.environment_seconds - before
        if seconds["environment"]:
            share = round(seconds["environment"] / seconds["learning"], 4)
            training["environment_share"] = logged["time/environment_share"] = share
        if not all(weights.isfinite().all() for weights in trainer.networks.state_dict().values()):
            raise ValueError(f"training diverged after {done:,} steps; lower learning_rate")
        self._conclude(logged)

    def _conclude(self, logged: dict[str, float]) -> None:
        """Validate, and bring the folder up to date."""
        training = self.agent.training
        logged["validation/return"] = self._validate()
        training["curve"]["steps"].append(training["steps"])
        training["curve"]["return"].append(logged["validation/return"])
        before, self._clock = self._clock, time.process_time()
        training["cpu_seconds"] = round(training["cpu_seconds"] + self._clock - before, 2)
        if self.folder is None:
            return
        record, tensors = {"training": training, "seconds": self._seconds}, self._trainer.tensors()
        storage.write(self.folder / storage.CHECKPOINT_FILE, "checkpoint", record, tensors)
        self.agent.save(self.folder / storage.AGENT_FILE)
        for name, value in logged.items():
            self._log.add_scalar(name, value, training["steps"])
        self._log.flush()

    @torch.no_grad()
    def _validate(self) -> float:
        """The mean of the environment's own return, on episodes that training never sees."""
        envs, requests = self._envs, self.agent.actor.requests

        def act(_: object) -> ArrayLike:
            return envs.actions_for(requests(envs.states), np.float64)

        return float(play_out(envs, self.job.seed_for(VALIDATION), act).sum(0).mean())
