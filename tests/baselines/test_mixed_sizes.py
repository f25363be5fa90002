"""Every solver answers on amounts that lie six orders of magnitude apart, and answers well."""

import numpy as np
import pytest
from hypothesis import given, settings

from baselines.networks import assert_allowed, random_fairness, reward_of, seeds, started
from dynclear_baselines import MyopicIP, MyopicLP, Planner, ReferenceLP, RoundedLP, SolverError
from dynclear_baselines.myopic import log_round
from dynclear_gym import Trace


def mixed_state(seed, reward="payments", horizon=1, whole=False):
    rng = np.random.default_rng(seed)
    n, least = rng.integers(2, 9), 10.0 ** rng.integers(-3, 4)

    def amounts(chance, *shape):
        return least * 10 ** rng.uniform(0, 6, shape) * (rng.random(shape) < chance)

    debts = amounts(rng.choice([0.3, 0.7]), horizon, n, n) * (1 - np.eye(n))
    trace = Trace(debts, amounts(0.7, horizon, n), amounts(0.4, horizon, n))
    keywords = {"budget": float(amounts(1)), "storage": rng.choice(["dense", "sparse"])}
    if rng.random() < 0.5:
        keywords["cap"] = amounts(0.8, n)
    if rng.random() < 0.5:
        keywords |= random_fairness(rng, n)
    if whole:
        keywords |= {"action_mode": "discrete", "unit": keywords["budget"] / rng.integers(1, 30)}
    reward = amounts(0.9, n) if reward == "weights" else reward
    return started(scenario=trace, reward=reward, **keywords).state


def assert_unbeaten(state, money, loss=1e-5):
    """Neither equal parts nor all to one node, made feasible, earn more."""
    assert_allowed(state, money)
    requests = state.budget * np.vstack([np.ones(state.n_nodes), np.eye(state.n_nodes)])
    best = max(reward_of(state, state.feasible(request)) for request in requests)
    assert reward_of(state, money) >= best - loss * max(abs(best), 1e-9)


@pytest.mark.parametrize("reward", ["payments", "weights", "log"])
@settings(max_examples=12)
@given(seeds)
def test_the_myopic_lp(reward, seed):
    state = mixed_state(seed, reward)
    assert_unbeaten(state, MyopicLP().allocate(state))


@settings(max_examples=10)
@given(seeds)
def test_the_integer_program_and_the_rounding(seed):
    state = mixed_state(seed, ["payments", "weights"][seed % 2], whole=True)
    assert_unbeaten(state, MyopicIP().allocate(state))
    assert_allowed(state, RoundedLP().allocate(state, 0))


@settings(max_examples=10)
@given(seeds)
def test_the_planner_and_the_cvxpy_model(seed):
    state = mixed_state(seed, ["payments", "weights", "log"][seed % 3], horizon=3)
    assert_allowed(state, Planner(futures=2, steps=5).allocate(state, 0))
    assert_allowed(state, ReferenceLP().allocate(state))


@pytest.mark.parametrize("gini_limit", [None, 0.3])
def test_tangents_take_over_from_the_conic_solver(gini_limit, monkeypatch):
    def fail(*_):
        raise SolverError

    state = started("Crisis", n_nodes=8, reward="log", gini_limit=gini_limit).state
    best = reward_of(state, ReferenceLP().allocate(state))
    monkeypatch.setattr(log_round, "solve_model", fail)
    assert reward_of(state, MyopicLP().allocate(state)) == pytest.approx(best, abs=1e-5)


def test_the_log_reward_where_only_nothing_is_fair():
    trace = Trace([[[0, 0, 0], [91632, 0, 0], [0, 3341, 0]]], [[127, 14, 11805]], np.zeros((1, 3)))
    limits = {"budget": 1e7, "cap": [0, 9538249.5, 7865214.6], "gini_limit": 0.3}
    state = started(scenario=trace, reward="log", **limits).state
    assert MyopicLP().allocate(state).sum() == pytest.approx(0, abs=1e-3)
