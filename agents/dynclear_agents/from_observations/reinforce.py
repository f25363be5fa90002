"""REINFORCE, with mirrored noise on paired episodes.

Most of a return is the luck of the shocks. So the copies of the environment come in pairs that have
one seed, and meet the same shocks. In each round, one copy adds normal noise to the network's
outputs, and the other subtracts the same noise. The pair's mean return is the baseline, and the
weights move towards the outputs of the copy that earned more. There is no critic.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dynclear_agents.facts import Facts
from dynclear_agents.from_observations.network import Outputs
from dynclear_agents.from_observations.node_actor import NodeActor
from dynclear_agents.native import play_out
from dynclear_agents.training.job import Job
from dynclear_agents.training.trainer import Trainer
from dynclear_gym.compiled import Floats, Singles


class ReinforceTrainer(Trainer):
    """It sees only observations and rewards, so it trains under every rule."""

    actor: NodeActor

    def __init__(self, job: Job) -> None:
        self._job, settings = job, job.settings
        if settings["imitate"] != "none":
            raise ValueError("reinforce learns from rewards alone; leave imitate out")
        if settings["n_envs"] % 2:
            raise ValueError("reinforce plays its episodes in pairs, so n_envs must be even")
        self._envs = job.make_envs(settings["n_envs"], amounts=False)
        self._facts = Facts.of(self._envs)
        self._facts.observed_units()  # refuses discrete actions that no observation explains

        costly = any(rules.has_default_costs for rules in job.listed_rules)
        acts_by = "ranks" if self._envs.rules.priority else "order" if costly else "shares"
        waits = any(rules.keep_budget for rules in job.listed_rules)
        sizes = self._facts.n_signals, settings["width"], settings["layers"]
        self.networks = self.actor = NodeActor(*sizes, acts_by, waits)

        # Muon moves a matrix as far along its weak directions as along its strong ones.
        network = self.actor.network
        matrices = [layer.weight for layer in (network.first, *network.own, *network.pooled)]
        others = [one for one in network.parameters() if all(one is not m for m in matrices)]
        self.optimizers = [
            torch.optim.Adam(others, betas=(0.9, 0.99)),
            torch.optim.Muon(matrices, weight_decay=0),
        ]

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        settings, end = self._job.settings, done + steps
        generator = torch.Generator().manual_seed(seed)
        pairs = np.random.default_rng(seed).integers(2**61, 2**62, settings["n_envs"] // 2)
        seeds: list[int] | None = np.tile(pairs, 2).tolist()  # later episodes follow from these
        while done < end:
            spread = settings["noise"] * (1 - 0.6 * done / settings["steps"])
            rewards, log_chances = self._play(seeds, spread, generator)
            advantages = _advantages(rewards, settings["gamma"])
            self.actor.zero_grad()
            (-log_chances * advantages).mean().backward()
            for optimizer, factor in zip(
                self.optimizers, (1, settings["muon_factor"]), strict=True
            ):
                optimizer.param_groups[0]["lr"] = factor * self._job.learning_rate(done)
                optimizer.step()
            done, seeds = done + rewards.size, None
        return done, {"rollout/ep_rew_mean": float(rewards.sum(0).mean())}

    def _play(
        self, seeds: list[int] | None, spread: float, generator: torch.Generator
    ) -> tuple[Floats, Tensor]:
        """One episode a copy: the (rounds, copies) rewards, and terms whose gradient is that of the
        logarithm of each action's chance, up to a constant factor.
        """
        log_chances: list[Any] = []
        copies = self._envs.num_envs
        used = 3 if self.actor.waits else 2  # an output without effect would only add variance

        def act(observations: Singles) -> ArrayLike:
            rows = torch.from_numpy(observations).view(copies, self._facts.n_nodes, -1)
            totals, outputs = self.actor(rows)
            halves = [torch.randn(copies // 2, x.shape[1], generator=generator) for x in outputs]
            noise = [torch.cat([half, -half]) for half in halves]
            pairs = list(zip(outputs, noise, strict=True))
            log_chances.append(sum((output * own).sum(1) for output, own in pairs[:used]))
            tried = Outputs(*(output.detach() + spread * own for output, own in pairs))
            return self.actor.actions_for(totals, tried, self._facts).numpy()

        return play_out(self._envs, seeds, act), torch.stack(log_chances)


def _advantages(rewards: Floats, gamma: float) -> Tensor:
    """How much more than its twin each copy earned from each round on, in units of the spread."""
    leads = rewards - np.roll(rewards, rewards.shape[1] // 2, axis=1)
    for round in reversed(range(len(leads) - 1)):
        leads[round] += gamma * leads[round + 1]
    return torch.from_numpy(leads / (leads.std(axis=1, keepdims=True) + 1e-30)).float()
