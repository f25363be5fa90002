"""Evolution strategies: the environment is a black box, so a rescue's jump does no harm."""

from functools import partial

import numpy as np
import torch

from dynclear_agents.facts import Facts
from dynclear_agents.from_observations.totals import TotalsActor, actions_of
from dynclear_agents.native import play_out
from dynclear_agents.training.job import Job
from dynclear_agents.training.trainer import Trainer


class EvolutionTrainer(Trainer):
    """Plays each episode twice, with opposite changes to the weights, and moves towards the better.

    It sees only observations and rewards, so it trains under every rule, a hidden network included.
    """

    actor: TotalsActor

    def __init__(self, job: Job) -> None:
        self._job, self._envs = job, job.make_envs(2 * job.settings["n_envs"], amounts=False)
        self._facts = Facts.of(self._envs)
        if self._envs.rules.priority:
            raise ValueError("es learns amounts; train it on the continuous twin, or train ppo")
        if job.settings["imitate"] != "none":
            raise ValueError("es has no gradient with which to copy a policy; leave imitate out")
        self._facts.observed_units()
        self.networks = self.actor = TotalsActor(self._facts.n_signals, job.settings["width"])
        self.optimizers = [torch.optim.Adam([self.actor.weights], betas=(0.9, 0.99), maximize=True)]

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        rng, end, settings = np.random.default_rng(seed), done + steps, self._job.settings
        weights, pairs, (optimizer,) = self.actor.weights, settings["n_envs"], self.optimizers
        seeds: list[int] | None = np.tile(rng.integers(2**61, 2**62, pairs), 2).tolist()
        while done < end:
            noise = rng.standard_normal((pairs, *weights.shape), np.float32)
            spread = settings["noise"] * 0.5 ** (done / settings["steps"])
            tried = weights.detach().numpy() + spread * np.concatenate([noise, -noise])
            act = partial(actions_of, weights=tried, target=self._facts)
            rewards, seeds = play_out(self._envs, seeds, act), None
            gains = np.subtract(*rewards.sum(0).reshape(2, pairs))
            gains = (gains / (gains.std() or 1.0)).astype(np.float32)
            weights.grad = torch.from_numpy(np.tensordot(gains, noise, 1))
            optimizer.param_groups[0]["lr"] = self._job.learning_rate(done)
            optimizer.step()
            done += rewards.size
        return done, {"rollout/ep_rew_mean": float(rewards.sum(0).mean())}
