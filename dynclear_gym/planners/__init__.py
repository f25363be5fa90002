"""Several planners on one network, each with a fund and nodes of its own."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from dynclear_gym.planners.env import DynClearParallelEnv
    from dynclear_gym.planners.groups import Helps, Labels, Shares


def parallel_env(
    env_id: str,
    groups: Labels,
    *,
    shares: Shares = None,
    helps: Helps = "own",
    rewards: Literal["own", "team"] = "own",
    **keywords: Any,
) -> DynClearParallelEnv:
    """A PettingZoo `ParallelEnv` in which several planners play the id, with its `keywords`.

    Args:
        groups: each node's label, whose text names its planner; or a number k, by which node i
            belongs to `f"planner_{i % k}"`.
        shares: planner -> its share of the budget. None means its share of the nodes.
        helps: whether a planner may help only its "own" nodes, or "all".
        rewards: whether it earns its "own" nodes' part of the reward, or the whole "team"'s.
    """
    if find_spec("pettingzoo") is None:
        raise ImportError('parallel_env needs PettingZoo: pip install "dynclear-gym[pettingzoo]"')
    from dynclear_gym.planners.env import DynClearParallelEnv

    return DynClearParallelEnv(env_id, groups, shares, helps, rewards, keywords)
