"""Distributions of actions around a network's advice, for Stable-Baselines3's policies."""

from typing import Any

import torch
from stable_baselines3.common import distributions
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

from dynclear_agents.rounding import whole_units

SURPLUS = 1.1  # a noisy request then stays over the budget, and the environment scales it down
_CELLS = 16  # on each side of the centre, when the entropy of units is summed

Head = distributions.Distribution


class HeadPolicy(ActorCriticPolicy):
    """An actor-critic policy that gets its distribution and its values from one pass."""

    def _evaluate(self, observations: PyTorchObs) -> tuple[Head, Tensor]:
        raise NotImplementedError

    @staticmethod
    def _ranks(given: bool | None, *spaces: object) -> bool | None:
        """Whether the actions are priorities: as given, or else by the mark on a space."""
        marks = (getattr(space, "priority", None) for space in spaces)
        return next((mark for mark in (given, *marks) if mark is not None), None)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        head, values = self._evaluate(obs)
        actions = head.get_actions(deterministic)
        return actions, values, head.log_prob(actions)

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Any]:
        head, values = self._evaluate(obs)
        return values, head.log_prob(actions), head.entropy()

    def get_distribution(self, obs: PyTorchObs) -> Head:
        return self._evaluate(obs)[0]

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        return self._evaluate(obs)[1]


class GaussianHead(distributions.DiagGaussianDistribution):
    """Independent normal noise around `centre`. `action` is what to do without noise."""

    def __init__(self, action: Tensor, centre: Tensor, spread: Tensor) -> None:
        self._action = action
        self.distribution = torch.distributions.Normal(centre, spread, validate_args=False)

    def mode(self) -> Tensor:
        return self._action


class MultiDiscreteHead(distributions.MultiCategoricalDistribution):
    """Each node's units are a rounded logistic, so the cost does not grow with their number.

    Args:
        units: (batch, n), the allocation in units.
        most: (n,), each node's largest action. It and 0 take in the tails.
    """

    def __init__(self, units: Tensor, most: Tensor, log_std: Tensor) -> None:
        self._units, self._most, self._centre = units, most, SURPLUS * units
        mean = units.detach().mean(1, keepdim=True)
        self._spread = log_std.exp() * (units.detach() + mean + 0.5) / 3

    def sample(self) -> Tensor:
        noise = torch.logit(torch.rand_like(self._centre), 1e-7)
        return (self._centre + self._spread * noise).round().clamp(min=0).minimum(self._most).long()

    def mode(self) -> Tensor:
        return whole_units(self._units).minimum(self._most).long()

    def log_prob(self, actions: Tensor) -> Tensor:
        # sigmoid(high) - sigmoid(low) = sigmoid(high) sigmoid(-low) (1 - exp(low - high))
        low, high = ((actions + half - self._centre) / self._spread for half in (-0.5, 0.5))
        has_below, has_above = actions > 0, actions < self._most
        between = torch.log(-torch.expm1(-1 / self._spread)) * (has_below & has_above)
        return (logsigmoid(high) * has_above + logsigmoid(-low) * has_below + between).sum(1)

    def entropy(self) -> Tensor:
        """Summed over single units, or over runs of them where the spread is wide."""
        centre, spread = self._centre[..., None], self._spread[..., None]
        offsets = torch.arange(-_CELLS, _CELLS + 1) * (spread.detach() / 2).ceil()
        edges = (centre.detach().round() + offsets).clamp(min=1).minimum(self._most[:, None]) - 0.5
        below = torch.sigmoid((edges - centre) / spread)
        chances = torch.cat([below[..., :1], below.diff(), 1 - below[..., -1:]], -1)
        counts = pad(edges.diff(), (1, 1)).clamp(min=1)
        terms = chances * (counts / chances.clamp(min=1e-12)).log()
        return (terms.sum(-1) * (self._most > 0)).sum(1)
