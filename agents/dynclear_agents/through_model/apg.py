"""Analytic policy gradients: ascent on the return, through the clearing of every round."""

import numpy as np
import torch
from torch import Tensor

from dynclear_agents.rounding import whole_units
from dynclear_agents.through_model.actor import GraphActor
from dynclear_agents.through_model.differentiable import Batch, DifferentiableEpisodes
from dynclear_agents.through_model.differentiable.episodes import require_gradient
from dynclear_agents.through_model.network import GraphNetwork
from dynclear_agents.training.job import Job
from dynclear_agents.training.trainer import Trainer


class ApgTrainer(Trainer):
    """The network sees each round's state alone; only its gradient knows what came after."""

    def __init__(self, job: Job) -> None:
        envs, settings = job.make_envs(1, amounts=False), job.settings
        for rules in job.listed_rules:
            require_gradient(rules)
        if envs.rules.priority:
            raise ValueError(
                "apg learns amounts, and the order of a priority action has no gradient; "
                "train it on the continuous twin, or train rank or ppo"
            )
        self._job, saves = job, any(rules.keep_budget for rules in job.listed_rules)
        sizes = settings["width"], settings["stages"]
        network = GraphNetwork(envs.scenario.n_signals, *sizes, saves=saves)
        self.networks, self.actor = network, GraphActor(network)
        self.optimizers = [torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)]

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        rng, (optimizer,), end = np.random.default_rng(seed), self.optimizers, done + steps
        returns = []
        while done < end:
            scenario, rules = self._job.draw(rng)  # a batch of episodes has one set of rules
            copies = 1 if scenario.deterministic else self._job.settings["n_envs"]
            per_update = copies * rules.horizon
            keys = rng.integers(2**63, size=copies).tolist()
            mean = self._play(DifferentiableEpisodes([scenario.shocks(key) for key in keys], rules))
            optimizer.zero_grad()
            (-1000 * mean / (mean.detach().abs() + 1e-300)).backward()
            torch.nn.utils.clip_grad_norm_(self.networks.parameters(), 1.0)
            warmed = min(1.0, (done / per_update + 1) / 10)
            optimizer.param_groups[0]["lr"] = warmed * self._job.learning_rate(done)
            optimizer.step()
            done += per_update
            returns.append(mean.item())
        return done, {"rollout/ep_rew_mean": float(np.mean(returns))}

    def _play(self, episodes: DifferentiableEpisodes) -> Tensor:
        def allocate(round: int, state: Batch) -> Tensor:
            allocation = self.networks(state).allocation
            if episodes.rules.unit is None:
                return allocation
            unit = episodes.rules.unit / episodes.scale
            return whole_units(allocation / unit) * unit

        return episodes.play(allocate).mean()
