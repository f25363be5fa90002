"""Small environments and helpers that several test modules share."""

import gymnasium as gym
import numpy as np

from dynclear_gym import GENERATED_IDS, Cleared, Scenario, Shock, Trace

ALL_IDS = (*GENERATED_IDS, *(f"DynClear/Trace{twin}-v0" for twin in ("", "Discrete", "Priority")))


class Storms(Scenario):
    n_nodes, horizon, n_signals = 5, 4, 1

    def draw(self, round, memory, rng):
        stormy = rng.random() < (0.7 if memory else 0.2)
        debts = rng.exponential(size=(5, 5)) * (1 - np.eye(5))
        income = np.full(5, 0.0 if stormy else 3.0)
        return Shock(debts, np.ones(5), income, signals=np.full((5, 1), stormy)), stormy


def levy(debts, external_debts, cash, clear):
    after = clear(debts, external_debts, 0.99 * cash)
    return Cleared(after.to_nodes, after.to_outside, after.lost + 0.01 * cash)


def random_trace(seed=0, n=6, horizon=4, scale=1.0, **keywords):
    rng = np.random.default_rng(seed)
    debts = rng.exponential(size=(horizon, n, n)) * (rng.random((horizon, n, n)) < 0.5)
    external, assets = rng.exponential(size=(2, horizon, n)) * (rng.random((2, horizon, n)) < 0.7)
    return Trace(scale * debts * (1 - np.eye(n)), scale * external, scale * assets, **keywords)


def keywords_for(env_id):
    """What an id needs beyond its defaults."""
    return {"scenario": random_trace(), "budget": 4} if "Trace" in env_id else {}


def make(env_id="DynClear/CorePeriphery-v0", **keywords):
    return gym.make(env_id, **{**keywords_for(env_id), **keywords}).unwrapped


def one_round(case, **keywords):
    """An environment, already reset, whose only round has the case's debts and assets."""
    external = case["external_liabilities"]
    trace = Trace([case["liabilities"]], [external], [case.get("assets", np.zeros(len(external)))])
    env = make("DynClear/Trace-v0", scenario=trace, **keywords)
    env.reset(seed=0)
    return env


def play(env, seed=0, action_seed=0):
    """The results of `reset` and of every `step` of one episode under random actions."""
    env.action_space.seed(action_seed)
    start = env.reset(seed=seed)
    horizon = env.unwrapped.rules.horizon
    return [start, *(env.step(env.action_space.sample()) for _ in range(horizon))]


def total_reward(episode):
    return sum(step[1] for step in episode[1:])
