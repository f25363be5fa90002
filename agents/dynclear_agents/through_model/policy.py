"""The graph network as an actor-critic policy of Stable-Baselines3."""

from typing import Any, cast

import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from dynclear_agents.heads import SURPLUS, GaussianHead, Head, HeadPolicy, MultiDiscreteHead
from dynclear_agents.through_model.differentiable.batch import Batch, cap_shares, in_units
from dynclear_agents.through_model.network import Advice, GraphNetwork
from dynclear_gym.envs import NODE_FEATURES


class GraphPolicy(HeadPolicy):
    """A policy for PPO and A2C, on `observation="full"`, in any of the three action modes.

    No parameter depends on the number of nodes, so `model.set_parameters` carries them to a model
    of another size.

    Args:
        width, stages: those of `GraphNetwork`.
        log_std_init: the logarithm of the noise at first, relative to what a node is given.
        budget_units: for discrete actions, budget / unit. Without it, the largest action is taken
            to stand for the round's largest cap, which is exact if that is constant and whole.
        priority: whether the actions rank the nodes. None reads the mark that the environment left
            in its two spaces. The attribute of this name overrules both, as in a model that has
            moved to another environment.
    """

    _version = 2  # torch stores it with the weights; see `_load_from_state_dict`

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        stages: int = 2,
        log_std_init: float = -1.2,
        budget_units: float | None = None,
        priority: bool | None = None,
        **keywords: Any,
    ) -> None:
        (n,), (size,) = action_space.shape or (1,), observation_space.shape or (0,)
        n_signals = size // n - n - len(NODE_FEATURES)
        if n_signals < 0 or size % n:
            raise ValueError(
                'GraphPolicy reads the debts, so it needs observation="full", and no wrapper that '
                "changes the size of the observations or of the actions"
            )
        if keywords.get("use_sde"):
            raise ValueError("GraphPolicy has its own noise; leave use_sde out")
        self._n_nodes, self._n_signals = n, n_signals
        self._width, self._stages, self._budget_units = width, stages, budget_units
        self.priority = self._ranks(priority, action_space, observation_space)
        super().__init__(
            observation_space, action_space, lr_schedule, log_std_init=log_std_init, **keywords
        )

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = GraphNetwork(self._n_signals, self._width, self._stages)
        self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        seen = self._width + len(NODE_FEATURES) + self._n_signals
        self.critic = nn.Sequential(nn.Linear(seen, 64), nn.SiLU(), nn.Linear(64, 1))
        keywords = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **keywords)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"width": self._width, "stages": self._stages, "budget_units": self._budget_units}
        return super()._get_constructor_parameters() | own | {"priority": self.priority}

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *others: Any) -> None:
        """Weights of version 1 fit their spaces as they are, and name amounts if none is marked."""
        if metadata.get("version", 1) == 1:
            self._version, self.priority = 1, bool(self.priority)
        super()._load_from_state_dict(state, prefix, metadata, *others)

    def _require_known_actions(self, space: spaces.Box) -> None:
        """It is asked at each use, since `__init__` cannot know whether old weights will follow."""
        if self._version > 1 and ((space.low != -1).any() or (space.high != 1).any()):
            raise ValueError(
                "GraphPolicy's actions lie in [-1, 1], and a wrapper has changed that range; "
                "leave the wrapper out"
            )
        if self.priority is None:
            raise ValueError(
                "GraphPolicy cannot tell whether these actions are priorities or amounts, since "
                'wrappers have replaced the spaces; give policy_kwargs={"priority": True} or set '
                "model.policy.priority = True for a Priority id, and False for any other"
            )

    def _evaluate(self, observations: PyTorchObs) -> tuple[Head, Tensor]:
        assert isinstance(observations, Tensor)
        if observations.device.type != "cpu":
            raise ValueError('GraphPolicy clears networks on the CPU; give the model device="cpu"')
        n, observations = self._n_nodes, observations.float()
        nodes = observations[:, : -n * n].unflatten(1, (n, -1))
        _require_unchanged(nodes, observations[:, -n * n :].unflatten(1, (n, n)))
        state = Batch.from_full(observations, n)
        advice = self.network(state)
        overall = [advice.hidden.detach().mean(1).tanh(), 4 * nodes.mean(1) - 2]
        return self._head(state, advice), self.critic(torch.cat(overall, 1))

    def _head(self, state: Batch, advice: Advice) -> Head:
        if not isinstance(self.action_space, spaces.MultiDiscrete):
            self._require_known_actions(cast(spaces.Box, self.action_space))
            if self.priority:
                return priority_head(advice.scores, self.log_std)
            return amounts_head(state, advice.allocation, self.log_std)
        most = torch.tensor(self.action_space.nvec - 1.0).float()
        budget_units: float | Tensor | None = self._budget_units
        if budget_units is None:
            largest = state.caps.amax(1, keepdim=True).clamp(min=1e-30)
            budget_units = most.max() * (state.budget / largest).clamp(min=1)
        units = in_units(state, advice.allocation, budget_units)
        return MultiDiscreteHead(units, most, self.log_std)


def priority_head(scores: Tensor, log_std: Tensor) -> Head:
    """Noise that changes the order, and is seldom large enough to pass a node over."""
    return GaussianHead(scores, scores, log_std.exp() / 2)


def amounts_head(state: Batch, allocation: Tensor, log_std: Tensor) -> Head:
    """Noise in proportion to the budget per node.

    Noise of the Box's own size would drown the allocation, which is often a fiftieth of a cap.
    """
    shares, even = (cap_shares(state, x) for x in (allocation, state.budget / allocation.shape[1]))
    spread = log_std.exp() * even.clamp(1e-5, 1)  # far above float32's spacing near -1
    return GaussianHead(2 * shares - 1, 2 * SURPLUS * shares - 1, 2 * spread)


def _require_unchanged(nodes: Tensor, shares: Tensor) -> None:
    """Refuse observations that a wrapper has changed: a true one's shares add up as it says."""
    inside = nodes[..., NODE_FEATURES.index("connectivity")]
    if nodes.min() < 0 or nodes.max() > 1 or not torch.allclose(shares.sum(2), inside, atol=1e-3):
        raise ValueError(
            'GraphPolicy reads the debts from the "full" observation, and something has changed '
            "it. Use VecNormalize(envs, norm_obs=False), and no wrapper that scales or stacks "
            "observations; they lie in [0, 1] already"
        )
