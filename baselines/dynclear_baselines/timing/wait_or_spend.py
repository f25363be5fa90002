"""An environment in which the learner says when to spend, and a policy says on whom."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from dynclear_baselines.policy import Policy
from dynclear_baselines.rescue.greedy import GreedyRescue
from dynclear_baselines.timing.scheduled import require_policy
from dynclear_gym.compiled import Floats, Singles
from dynclear_gym.envs import DynClearEnv
from dynclear_gym.model import State

_LARGEST = 10.0  # of any figure in the observation


class _Recorded:
    """A policy in an `EnvSpec`, whose JSON would silently keep only the fields of a dataclass."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy


class WaitOrSpend(gym.Wrapper[Singles, int, Any, Any], gym.utils.RecordConstructorArgs):
    """Action 0 hands out nothing, and action 1 what `policy` asks for.

    The observation is the float32 figures that `FEATURES` names. They are ratios, so they depend
    neither on the number of nodes nor on the currency. The reward is minus the debt that the round
    leaves unpaid, over `debt_unit`, and has the same best policy as the timely reward. `info` is
    the environment's.

    Args:
        env: with `keep_budget=True` and `reward="timely"`, as Netting-v0 and its Discrete twin are.
        policy: `GreedyRescue()` by default.

    Attributes:
        debt_unit: all the debts of one fixed episode, so that a return is about minus `mean_wait`.
    """

    FEATURES = (
        "log(1 + the budget / a round's mean new money)",
        "log(1 + all that is owed / a round's mean new money)",
        "the total shortfall / all that is owed",
        "the share of the debt that is paid after spending",
        "the share of the debt that is paid after waiting",
        "log(1 + the payments that spending adds / the money spent)",
        "the share of the budget that would be spent",
        "the share of the rounds that is left",
        "1 / the rounds that are left",
    )

    def __init__(self, env: gym.Env[Any, Any], policy: Policy | None = None) -> None:
        policy = policy.policy if isinstance(policy, _Recorded) else policy
        gym.utils.RecordConstructorArgs.__init__(self, policy=policy and _Recorded(policy))
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(2)
        self.policy = GreedyRescue() if policy is None else policy
        shocks = _checked(env).scenario.shocks(2**63)
        debts = sum(one.liabilities.sum() + one.external_liabilities.sum() for one in shocks)
        self.debt_unit = float(debts) or 1.0
        self.observation_space = gym.spaces.Box(0, _LARGEST, (len(self.FEATURES),), np.float32)
        self._offer: Floats | float = 0.0

    @property
    def policy(self) -> Policy:
        """It lives in the action space, which a vector environment and a saved model keep."""
        return vars(self.action_space)["policy"]

    @policy.setter
    def policy(self, policy: Policy) -> None:
        require_policy(policy)
        vars(self.action_space)["policy"] = policy

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        info = self.env.reset(seed=seed, options=options)[1]
        if self.get_wrapper_attr("vary"):
            _checked(self.env)  # this task's rules
        self.policy.reset()
        return self._observe(), info

    def step(self, action: int) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        if np.shape(action) != () or action not in (0, 1):
            raise ValueError(f"action must be 0 to wait or 1 to spend, got {action!r:.60}")
        game: Any = self.unwrapped
        owed = game.state.owed.sum()
        amounts = game.action_for(self._offer * int(action), np.float64)
        _, _, terminated, truncated, info = self.env.step(amounts)
        reward = float(info["payments"].sum() - owed) / self.debt_unit
        return self._observe(), reward, terminated, truncated, info

    def _observe(self) -> Singles:
        state = self.get_wrapper_attr("state")
        observation, self._offer = observe(state, self.policy, self.np_random)
        return observation


def observe(state: State, policy: Policy, rng: np.random.Generator) -> tuple[Singles, Floats]:
    """The observation of `WaitOrSpend`, and what the policy would hand out now."""
    left, nothing = state.horizon - state.round, np.zeros(state.n_nodes)
    offer = policy.allocate(state, rng) if left else nothing
    owed, spent, income = state.owed.sum(), offer.sum(), state.rules.budgets.mean()
    spending, waiting = state.payments(offer).sum(), state.payments(nothing).sum()
    figures = [
        np.log1p(_ratio(state.budget, income)),
        np.log1p(_ratio(owed, income)),
        _ratio(state.shortfall.sum(), owed),
        _ratio(spending, owed),
        _ratio(waiting, owed),
        np.log1p(_ratio(spending - waiting, spent)),
        _ratio(spent, state.budget),
        _ratio(left, state.horizon),
        _ratio(1, left),
    ]
    return np.clip(figures, 0, _LARGEST).astype(np.float32), offer


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


def _checked(env: gym.Env[Any, Any]) -> DynClearEnv:
    """The environment inside the wrappers, if it poses the choice between waiting and spending."""
    game = env.unwrapped
    if not isinstance(game, DynClearEnv):
        raise ValueError(f"WaitOrSpend needs one DynClear environment, got {env!s:.60}")
    if not game.rules.keep_budget:
        raise ValueError("WaitOrSpend needs keep_budget=True, or money that waits is lost")
    if not game.rules.objective.is_timely:
        raise ValueError('WaitOrSpend needs reward="timely", for which its own reward stands')
    if game.rules.priority:
        raise ValueError("WaitOrSpend hands out amounts; use the id without Priority in its name")
    if env.action_space != game.action_space:
        raise ValueError("WaitOrSpend must lie inside any wrapper that changes the actions")
    if game.reward_unit is not None:
        warnings.warn("relative_reward has no effect: WaitOrSpend has its own reward", stacklevel=3)
    return game
