"""Measuring an episode beneath all wrappers, from the accounts of its rounds."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from dynclear_baselines.user_code import is_users
from dynclear_bench.play.environments import Env, bare, layers
from dynclear_gym.compiled import Floats
from dynclear_gym.kernels.rounding import ACTION_ROUNDING
from dynclear_gym.model import State
from dynclear_gym.model.account import without_residue
from dynclear_gym.model.contagion import Contagion


class Tally:
    """What has happened so far in one episode."""

    def __init__(self, n_nodes: int) -> None:
        self.rounds: dict[str, list[float]] = {"reward": [], "spent": [], "kept": []}
        self._sums = dict.fromkeys(["defaults", "gini", "correction"], 0.0)
        self._offered = self._paid = self._waited = 0.0
        self._given, self._income, self._turnover = np.zeros((3, n_nodes))
        self._lost, self._kept_cash, self._left = np.zeros((3, n_nodes))
        self._lost_on_sales, self._by_sales = np.zeros(n_nodes), np.zeros(n_nodes, bool)
        self._contagion = Contagion(n_nodes)

    def add(self, state: State, reward: float, info: dict[str, Any]) -> None:
        """Count the round that was played from `state`."""
        self._latest = account = state.account(info["allocation"])
        rules, given = state.rules, without_residue(account.allocation, state.owed)
        kept = state.budget - account.allocation.sum() if rules.keep_budget else 0.0
        is_rounding = kept <= ACTION_ROUNDING * min(rules.largest_budget, state.owed.sum())
        self.rounds["reward"].append(info.get("plain_reward", reward))
        self.rounds["spent"].append(float(given.sum()))
        self.rounds["kept"].append(0.0 if is_rounding else float(kept))
        for name in self._sums:
            self._sums[name] += info.get(name, 0.0)
        self._contagion.add(state, account)
        self._offered += state.budget - state.saved
        self._paid += account.payments.sum()
        self._waited += account.unpaid.sum()
        self._given += given
        self._turnover += state.owed
        self._lost += account.default_costs
        self._lost_on_sales += account.sales.lost
        self._by_sales |= account.fails_though_paid & (self._lost_on_sales > 0)
        # The assets hold the cash that was kept from the last round, which is no income.
        self._income += state.assets - self._kept_cash
        self._left += account.surplus - self._kept_cash
        self._kept_cash = account.surplus * rules.keep_cash

    def of_episode(self) -> dict[str, float]:
        """The episode's row of `Results.episodes`."""
        unpaid, rewards = self._latest.unpaid.sum(), self.rounds["reward"]
        all_debt = unpaid + self._paid or 1.0
        return {
            **{name: float(total / len(rewards)) for name, total in self._sums.items()},
            "return": float(np.sum(rewards)),
            "unpaid_share": float(unpaid / all_debt),
            "mean_wait": float(self._waited / all_debt),
            "failed": float(self._contagion.defaulted.sum()),
            "default_cost": float(self._lost.sum()),
            "lost_on_sales": float(self._lost_on_sales.sum()),
            "budget_used": float(self._given.sum() / (self._offered or 1.0)),
            "income": float(self._income.sum()),
        }

    def of_nodes(self) -> dict[str, Floats]:
        """The episode's part in the columns of `Results.nodes`."""
        last = self._latest
        return {
            "given": self._given,
            "defaulted": self._contagion.defaulted.astype(float),
            "by_contagion": self._contagion.alone.astype(float),
            "unpaid": last.unpaid,
            "net_worth": without_residue(self._left + self._lost - last.unpaid, self._turnover),
            "unpaid_outside": last.unpaid_outside,
            "not_received": last.not_received,
            "surplus": without_residue(self._left, self._turnover),
            "lost_on_sales": self._lost_on_sales,
            "by_sales": (self._contagion.alone & self._by_sales).astype(float),
        }


class Meter(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps the tally of the latest episode of the bare environment."""

    _tally: Tally | None = None
    _asked: object = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chooses = bare(self.env).vary and (options or {}).get("task")
        self._tally, self._asked = Tally(bare(self.env).rules.n_nodes), None if chooses else seed
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        state = bare(self.env).true_state
        observation, reward, terminated, truncated, info = self.env.step(action)
        if self._tally is not None:
            self._tally.add(state, float(reward), info)
        return observation, reward, terminated, truncated, info

    def tally_of(self, seed: int) -> Tally:
        """Raises unless the wrappers have let the episode `seed` of this environment be played."""
        if self._tally is None or self._asked != seed:
            made = "with other settings" if self._asked is None else f"from seed {self._asked}"
            raise ValueError(
                f"a wrapper made this an episode {made}, so it is not the episode {seed} that "
                "baselines play; to draw settings for each episode, use the keyword vary, as in "
                'vary={"budget": [5, 10]}'
            )
        return self._tally


def warn_of_other_episodes(env: Env, seed: int) -> None:
    """Warn of a user's wrapper whose `reset` leaves the episode that baselines would play."""
    if any(is_users(type(one).__module__) for one in layers(env)):
        with suppress(Exception):  # a copy spares the user's counters, if one can be made
            env = copy.deepcopy(env)
        with metered(env) as (outer, meter):
            outer.reset(seed=seed)
        try:
            meter.tally_of(seed)
        except ValueError as error:
            warnings.warn(str(error), stacklevel=4)


@contextmanager
def metered(env: Env) -> Iterator[tuple[Env, Meter]]:
    """For a while, put a `Meter` beneath the wrappers and stop their running statistics."""
    wrappers, meter = layers(env), Meter(bare(env))
    with ExitStack() as undo:
        for wrapper in wrappers:
            if isinstance(wrapper, gym.wrappers.NormalizeObservation):
                if wrapper.obs_rms.count < 1:
                    warnings.warn(
                        "this NormalizeObservation has seen nothing yet, so it scales otherwise "
                        "than in training; give compare the environment that was trained on",
                        stacklevel=1,
                    )
                    continue
                undo.callback(setattr, wrapper, "update_running_mean", wrapper.update_running_mean)
                wrapper.update_running_mean = False
        if wrappers:
            undo.callback(setattr, wrappers[-1], "env", meter.env)
            wrappers[-1].env = meter
        yield env if wrappers else meter, meter
