"""Measuring an episode beneath all wrappers, from the states and what `step` reports."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from dynclear_bench.play.environments import Env, bare, layers
from dynclear_gym.kernels.dense_clearing import DEFAULT_BELOW
from dynclear_gym.model import State, transition
from dynclear_gym.model.arrays import Floats


class Tally:
    """What has happened so far in one episode."""

    def __init__(self, n_nodes: int, seed: int | None) -> None:
        self.seed = seed
        self.rounds: dict[str, list[float]] = {"reward": [], "spent": [], "kept": []}
        self._sums = dict.fromkeys(["defaults", "gini", "correction"], 0.0)
        self._offered = self._paid = self._cost = self._waited = 0.0
        self._given, self._unpaid, self._destroyed = np.zeros((3, n_nodes))
        self._net_inflow, self._kept_cash = np.zeros((2, n_nodes))
        self._defaulted, self._directly = np.zeros((2, n_nodes), bool)

    def add(self, state: State, reward: float, info: dict[str, Any]) -> None:
        """Count the round that was played from `state`."""
        allocation, payments = info["allocation"], info["payments"]
        rules, spent = state.rules, float(allocation.sum())
        self._latest = state, allocation
        self.rounds["reward"].append(info.get("plain_reward", reward))
        self.rounds["spent"].append(spent)
        self.rounds["kept"].append(max(0.0, state.budget - spent) if rules.keep_budget else 0.0)
        for name in self._sums:
            self._sums[name] += info[name]
        self._offered += state.budget - state.saved
        self._paid += payments.sum()
        self._given += allocation
        self._unpaid = np.maximum(0, state.owed - payments)
        self._waited += self._unpaid.sum()

        # The assets hold the cash that was kept from the last round, which is no income.
        cash = state.assets + allocation + state.receipts(payments)
        self._net_inflow += cash - self._kept_cash - payments
        if rules.keep_cash:
            self._kept_cash = np.maximum(0, cash - state.owed)

        defaults = payments < DEFAULT_BELOW * state.owed
        # What a default by contagion destroys must not make the next round's default a direct one.
        lacks = state.shortfall - allocation - self._destroyed
        self._defaulted |= defaults
        self._directly |= defaults & (lacks > (1 - DEFAULT_BELOW) * state.owed)
        costs = state.default_costs(allocation, payments) if rules.in_force else np.zeros(1)
        self._cost += costs.sum()
        self._destroyed = np.where(defaults, self._destroyed + costs, 0)

    def of_episode(self) -> dict[str, float]:
        """The episode's row of `Results.episodes`."""
        unpaid, rewards = self._unpaid.sum(), self.rounds["reward"]
        all_debt = unpaid + self._paid or 1.0
        return {
            "return": float(np.sum(rewards)),
            "unpaid_share": float(unpaid / all_debt),
            "mean_wait": float(self._waited / all_debt),
            "failed": float(self._defaulted.sum()),
            "default_cost": float(self._cost),
            "budget_used": float(self._given.sum() / (self._offered or 1.0)),
            **{name: float(total / len(rewards)) for name, total in self._sums.items()},
        }

    def of_nodes(self) -> dict[str, Floats]:
        """The episode's part in the columns of `Results.nodes`."""
        _, left = transition(*self._latest, None)
        return {
            "given": self._given,
            "defaulted": self._defaulted.astype(float),
            "by_contagion": (self._defaulted & ~self._directly).astype(float),
            "unpaid": self._unpaid,
            "net_worth": self._net_inflow - self._unpaid,
            "unpaid_outside": left.external_debts,
            "not_received": left.claims,
        }


class Meter(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps the `tally` of the latest episode of the bare environment."""

    tally: Tally

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self.tally = Tally(bare(self.env).rules.n_nodes, seed)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        state = bare(self.env).state
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.tally.add(state, float(reward), info)
        return observation, reward, terminated, truncated, info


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
