"""The shared network as an actor-critic policy of Stable-Baselines3."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from dynclear_agents.from_observations.network import (
    NodeNetwork,
    NodeTotals,
    Outputs,
    features,
    in_shares,
    topped_up,
)
from dynclear_agents.heads import SURPLUS, GaussianHead, Head, HeadPolicy, MultiDiscreteHead
from dynclear_gym.envs import NODE_FEATURES
from dynclear_gym.model import checks

_COLUMNS, _TIME_LEFT = len(NODE_FEATURES), NODE_FEATURES.index("time_left")
_NOT_ROWS = (
    "NodePolicy reads one row of equal length for each node, as in the default observation, and "
    'this is not one. Leave out observation="full" and wrappers that add values or reorder them; '
    'with VecFrameStack, give policy_kwargs={"n_frames": ...}'
)


class NodePolicy(HeadPolicy):
    """A policy for PPO and A2C, on the default observation, in any of the three action modes.

    It never clears a round. No parameter depends on the number of nodes, so
    `model.set_parameters` carries them to a model of another size.

    It reads amounts of money back from the observation. Where a wrapper has normalised that, it
    takes the values as they come, and starts from even shares of the budget: it still learns, but
    more slowly.

    Args:
        width, layers: of the network.
        log_std_init: the logarithm of the noise at first. For amounts, the noise is relative to the
            budget per node.
        n_frames: how many observations `VecFrameStack` has joined. A stack that has an axis of its
            own, as that of `FrameStackObservation`, needs no keyword.
        budget_units, priority: as for `GraphPolicy`.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        layers: int = 1,
        log_std_init: float = -1.0,
        n_frames: int | None = None,
        budget_units: float | None = None,
        priority: bool | None = None,
        **keywords: Any,
    ) -> None:
        (n,), (*stacked, size) = action_space.shape or (1,), observation_space.shape or (0,)
        frames = checks.count("n_frames", math.prod(stacked) if n_frames is None else n_frames)
        columns, rest = divmod(size * math.prod(stacked), frames * n)
        if columns < _COLUMNS or rest:
            raise ValueError(_NOT_ROWS)
        for name in ("use_sde", "net_arch", "features_extractor_kwargs"):
            if keywords.get(name):
                raise ValueError(f"NodePolicy has its own network and noise; leave {name} out")
        self.priority = self._ranks(priority, action_space, observation_space)
        if self.priority is None and isinstance(action_space, spaces.Box):
            raise ValueError(
                "NodePolicy cannot tell whether these actions are priorities or amounts, since "
                'wrappers have replaced the spaces; give policy_kwargs={"priority": True} for a '
                "Priority id, and False for any other"
            )
        sizes = {"width": checks.count("width", width), "layers": checks.count("layers", layers)}
        self._own: dict[str, Any] = sizes | {"n_frames": frames, "budget_units": budget_units}
        self._shape = frames, n, columns
        super().__init__(
            observation_space, action_space, lr_schedule, log_std_init=log_std_init, **keywords
        )

    def _build(self, lr_schedule: Schedule) -> None:
        (frames, _, columns), width = self._shape, self._own["width"]
        self.network = NodeNetwork(frames * columns - _COLUMNS, width, self._own["layers"])
        self.log_std = nn.Parameter(torch.tensor(float(self.log_std_init)))
        seen = width + self.network.first.in_features
        self.critic = nn.Sequential(nn.Linear(seen, 64), nn.ReLU(), nn.Linear(64, 1))
        keywords = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **keywords)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        theirs = super()._get_constructor_parameters() | {"net_arch": None}
        return theirs | self._own | {"priority": self.priority}

    def _evaluate(self, observations: PyTorchObs) -> tuple[Head, Tensor]:
        assert isinstance(observations, Tensor)
        frames = observations.float().reshape(-1, *self._shape)
        totals, inputs = _read(torch.cat(frames.unbind(1)[::-1], 2))  # the latest frame first
        outputs, summary = self.network(inputs)
        values = self.critic(torch.cat([summary.detach(), inputs.mean(1)], 1))
        return self._head(totals, outputs), values

    def _head(self, totals: NodeTotals, outputs: Outputs) -> Head:
        space, noise = self.action_space, self.log_std.exp()
        if self.priority:
            action = centre = (outputs.priority - outputs.wait) / 2
            spread = noise / 2
        else:
            allocation = topped_up(totals, in_shares(totals, outputs))
            allocation = allocation * (1 - outputs.wait).clamp(0.01, 1.2)
            if isinstance(space, spaces.MultiDiscrete):
                most = allocation.new_tensor(space.nvec - 1.0)
                budget, largest = totals.budget.clamp(min=1e-30), totals.caps.amax(1, keepdim=True)
                observed = most.max() * (budget / largest.clamp(min=1e-30)).clamp(1, 1e9)
                units = allocation / budget * (self._own["budget_units"] or observed)
                return MultiDiscreteHead(units, most, self.log_std)
            caps = totals.caps.maximum(1e-6 * totals.budget).clamp(min=1e-9)
            action, centre = 2 * allocation / caps - 1, 2 * SURPLUS * allocation / caps - 1
            spread = 2 * noise * (totals.even / caps).clamp(1e-5, 1)
        assert isinstance(space, spaces.Box)
        low, half = action.new_tensor(space.low), action.new_tensor(space.high - space.low) / 2
        return GaussianHead(low + (action + 1) * half, low + (centre + 1) * half, spread * half)


def _read(rows: Tensor) -> tuple[NodeTotals, Tensor]:
    """The totals and the network's inputs. A value outside [0, 1] shows normalised rows."""
    plain = (rows.amin((1, 2)) >= 0) & (rows.amax((1, 2)) <= 1)
    times = rows[plain, :, _TIME_LEFT]
    if ((times - times[:, :1]).abs() > 1e-3).any():
        raise ValueError(_NOT_ROWS)
    totals = NodeTotals.read(rows)
    inputs = features(rows, totals)
    if plain.all():
        return totals, inputs
    one = torch.ones_like(totals.owed)
    alike = NodeTotals(one, 0 * one, one, one, one / one.shape[1], one[:, :1])
    pairs = zip(totals, alike, strict=True)
    raw = nn.functional.pad(rows, (inputs.shape[2] - rows.shape[2], 0))
    known = NodeTotals(*(torch.where(plain[:, None], *pair) for pair in pairs))
    return known, torch.where(plain[:, None, None], inputs, raw)
