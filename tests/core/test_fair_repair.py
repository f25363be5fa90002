"""The repair of requests that break the Gini limit, against LPs and integer programs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from core.small import make, one_round, random_trace
from dynclear_baselines import RoundedLP, Shortfall, Uniform

KINDS = st.sampled_from(["standard", "spatial", "property"])
SEEDS = st.integers(0, 10**6)


def best_fair_allocation(state, gains):
    """The fair allocation that maximises `gains @ money`, by HiGHS; in whole units if discrete."""
    n = state.n_nodes
    weights = np.ones((n, n)) if state.gini_weights is None else state.gini_weights
    first, second, weights = sparse.find(np.triu(weights + weights.T, 1))
    signed, gaps = np.eye(n)[first] - np.eye(n)[second], -np.eye(len(first))
    fair = np.r_[-state.gini_limit * weights @ np.abs(signed), weights]
    rows = np.vstack(
        [np.c_[signed, gaps], np.c_[-signed, gaps], fair, np.r_[np.ones(n), 0 * first]]
    )
    found = optimize.milp(
        -np.r_[gains, 0 * first],
        constraints=(rows, -np.inf, np.r_[np.zeros(len(rows) - 1), state.budget]),
        bounds=(0, np.r_[state.caps, np.inf + first]),
        integrality=np.r_[np.full(n, state.unit is not None), 0 * first],
    )
    return found.x[:n].clip(0)


def limited(seed, kind, limit, n, caps, **keywords):
    attributes = {"size": np.random.default_rng(seed).random(n)}
    trace = random_trace(seed, n, horizon=1, attributes=attributes)
    thin = trace.liabilities * (np.random.default_rng(seed).random((n, n)) < 0.5)
    rules = {"gini": kind, "gini_limit": limit, "cap": caps, **keywords}
    env = make("DynClear/Trace-v0", scenario=trace.replace(liabilities=thin), **rules)
    env.reset()
    return env


def test_an_allocation_on_the_limit_survives_its_float32_action():
    debts = [[0, 5, 4, 1, 0], [0, 0, 5, 8, 0], [0, 0, 0, 0, 5], [0, 4, 1, 0, 0], [5, 0, 6, 0, 0]]
    case = {"liabilities": debts, "external_liabilities": [3, 5, 5, 4, 1]}
    env = one_round(case, budget=10, cap=[0, 6, 1, 5, 3], gini="spatial", gini_limit=0.3)
    asked = best_fair_allocation(env.state, np.array([1, 3, 1, 2, 1]))
    assert asked.sum() == pytest.approx(10)
    assert_allclose(env.step(env.action_for(asked))[-1]["allocation"], asked, atol=1e-4)


@settings(max_examples=80)
@given(SEEDS, KINDS, st.sampled_from([0, 0.1, 0.3, 0.6]))
def test_a_request_within_rounding_of_the_limit_is_applied_nearly_unchanged(seed, kind, limit):
    rng, n = np.random.default_rng(seed), 7
    state = limited(seed, kind, limit, n, rng.choice([0, 1, 3, 6, 6], n), budget=10).state
    fair = best_fair_allocation(state, rng.normal(0.5, 1, n))
    asked = np.abs(fair + rng.normal(0, 1e-7, n))
    assert_allclose(state.feasible(asked), fair, atol=1e-4)


@settings(max_examples=80)
@given(SEEDS, KINDS, st.sampled_from([0.1, 0.3, 0.5]), st.sampled_from([3, 6, 11, 25, 140]))
def test_most_units_are_handed_out_where_all_can_be(seed, kind, limit, budget):
    rng, n = np.random.default_rng(seed), 9
    caps = rng.choice([0, 1, 2, budget, budget], n) if seed % 2 else None
    state = limited(seed, kind, limit, n, caps, budget=budget, action_mode="discrete").state
    asked = state.within_budget(state.caps * rng.choice([1, 1, 0.1], n))
    money = state.feasible(asked)
    assert state.gini(money) <= limit + 1e-9
    if asked.sum() == budget and money.sum() < 0.75 * budget:
        assert best_fair_allocation(state, np.ones(n)).sum() < budget - 0.5


@pytest.mark.parametrize("policy", [Uniform(), RoundedLP(), Shortfall()])
def test_the_baselines_spend_whole_units_under_a_spatial_limit(policy):
    env = make("DynClear/CorePeripheryDiscrete-v0", budget=20, gini="spatial", gini_limit=0.5)
    env.reset(seed=0)
    assert env.step(env.action_for(policy.allocate(env.state, 0)))[-1]["allocation"].sum() >= 15
