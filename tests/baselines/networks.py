"""Small and awkward networks for the baselines' tests."""

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

from dynclear_baselines import Shortfall
from dynclear_gym import Trace

seeds = st.integers(0, 2**32 - 1)

LATE_INCOME = Trace(
    [[[0, 1, 0], [0, 0, 0], [0, 0, 0]]] * 2, [[2, 1, 3]] * 2, [[0, 0, 0], [6, 0, 0]]
)


def random_trace(rng, n, horizon=1, scale=1.0):
    """Half have whole amounts, so ties. Many have closed cycles and nodes that owe nothing."""
    whole = rng.random() < 0.5

    def amounts(chances, *shape):
        values = rng.integers(1, 4, shape) if whole else rng.exponential(1.5, shape)
        return scale * values * (rng.random(shape) < rng.choice(chances))

    debts = amounts([0.2, 0.5, 1], horizon, n, n) * (1 - np.eye(n))
    return Trace(debts, amounts([0.3, 0.8, 1], horizon, n), amounts([0, 0.5], horizon, n))


def mutual_debts(rng, n):
    """One round in which nodes owe each other much and lack little, and their total shortfall."""
    debts = rng.exponential(10, (n, n)) * (rng.random((n, n)) < 0.6) * (1 - np.eye(n))
    debts, external = debts + debts.T, rng.uniform(10, 30, n)
    lacking = rng.normal(0.02, 0.03, n) * (external + debts.sum(axis=1))
    lacking[0] = 1
    return Trace([debts], [external], [(external - lacking).clip(0)]), lacking.clip(0).sum()


def random_rules(rng, n, scale=1.0):
    caps = [None, scale * rng.integers(1, 3), scale * rng.integers(0, 4, n)]
    return {"budget": scale * rng.choice([1, 2, 5, 0.7, 200]), "cap": caps[rng.integers(3)]}


def random_fairness(rng, n):
    kinds = [
        {"gini": "standard"},
        {"gini": "spatial"},
        {"gini": "property", "gini_attributes": rng.integers(0, 2, n)},
        {"gini": "property", "gini_attributes": rng.random((n, 2)), "gini_adjacent": False},
        {"gini": rng.random((n, n)) * (rng.random((n, n)) < 0.5)},
    ]
    return {"gini_limit": rng.choice([0, 0.1, 0.3, 0.6, 0.9]), **kinds[rng.integers(5)]}


def started(name="Trace", seed=0, **keywords):
    env = gym.make(f"DynClear/{name}-v0", **keywords).unwrapped
    env.reset(seed=seed)
    return env


def state_after(rounds, name, **keywords):
    env = started(name, **keywords)
    for _ in range(rounds):
        env.step(env.action_for(Shortfall().allocate(env.state)))
    return env.state


def play(env, policy, seed=0):
    env.reset(seed=seed)
    rng, total = np.random.default_rng([seed, 1]), 0.0
    for _ in range(env.rules.horizon):
        total += env.step(env.action_for(policy.allocate(env.state, rng), np.float64))[1]
    return total


def reward_of(state, money):
    return state.reward(money, state.payments(money))


def assert_allowed(state, money):
    assert money.shape == (state.n_nodes,)
    assert (money >= 0).all()
    assert (money <= state.caps).all()
    assert money.sum() <= state.budget * (1 + 1e-12)
    if state.unit:
        np.testing.assert_allclose(money / state.unit, np.rint(money / state.unit), atol=1e-8)
    if state.gini_limit is not None:
        assert state.gini(money) <= state.gini_limit + 1e-9
