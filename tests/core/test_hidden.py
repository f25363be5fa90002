"""A hidden network: two with equal totals must look alike to whatever acts for a policy."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from core.small import make, play
from dynclear_baselines import (
    POLICIES,
    CautiousRescue,
    GreedyRescue,
    PackedRescue,
    WaitOrSpend,
    episode_bound,
)
from dynclear_gym import Resampled, Stressed, Trace, Windows
from dynclear_gym.model.arrays import as_dense
from dynclear_gym.model.hidden import estimate

TRACE = "DynClear/Trace-v0"


def twins(derived=lambda trace: trace, **keywords):
    """Two started environments. Going round a rectangle of debts changes no node's totals."""
    rng = np.random.default_rng(0)
    debts = rng.integers(4, 9, (6, 6)) * (1 - np.eye(6))
    moved = np.zeros((6, 6))
    moved[[0, 1, 0, 1], [2, 3, 3, 2]] = 4, 4, -4, -4
    external, assets = rng.integers(1, 9, (2, 2, 6)) * [[[3]], [[1]]]
    traces = (Trace([one, one], external, assets) for one in (debts, debts + moved))
    keywords = {"budget": 6, "recovery": 0.7, "hidden_network": True} | keywords
    envs = [gym.make(TRACE, scenario=derived(trace), **keywords) for trace in traces]
    return envs, [env.reset(seed=0)[0] for env in envs]


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize(
    "keywords",
    [
        {"observation": "full", "action_mode": "priority"},
        {"observation": "graph", "gini": "spatial", "gini_limit": 0.3},
        {"action_mode": "discrete", "gini": "spatial", "gini_limit": 0.3},
        {"keep_budget": True},
    ],
)
def test_equal_totals_look_alike_and_clear_differently(keywords, storage):
    envs, seen = twins(storage=storage, **keywords)
    states = [env.unwrapped.state for env in envs]
    for ours, theirs in zip(*seen, strict=True):
        assert_allclose(ours, theirs, atol=1e-7)
    assert_allclose(*(as_dense(state.debts) for state in states))
    futures = (state.sample_future(np.random.default_rng(0))[0] for state in states)
    assert_allclose(*(as_dense(shock.liabilities) for shock in futures))
    action = np.array([3, 0, 1, 0, 0, 2]) if states[0].unit else np.linspace(1, -1, 6)
    if "keep_budget" in keywords:  # a trifle over the budget, which the repair takes back
        action = envs[0].unwrapped.action_for(GreedyRescue().allocate(states[0]) * (1 + 1e-8))
    ours, theirs = (env.step(action)[4] for env in envs)
    assert_allclose(ours["allocation"], theirs["allocation"], 1e-12, 1e-12)
    assert not np.allclose(ours["payments"], theirs["payments"])


@pytest.mark.parametrize(
    "derived",
    [lambda one: one, lambda one: Windows(Resampled(one), 2), lambda one: Stressed(one[:1], 2)],
)
def test_no_stored_debt_can_be_reached_from_a_state(derived):
    for hidden in (False, True):
        env = twins(derived, hidden_network=hidden)[0][1].unwrapped
        stored = env.scenario
        while not isinstance(stored, Trace):
            stored = stored.history
        assert (stored.liabilities[0].tobytes() in pickle.dumps(env.state)) != hidden
        assert len(env.state.sample_future(np.random.default_rng(0))) == 1


@pytest.mark.parametrize(
    ("name", "field"),
    [("Crisis", "exposures"), ("Proportional", "pattern"), ("Rideshare", "rides")],
)
def test_a_fixed_network_shows_neither_in_a_state_nor_in_its_futures(name, field):
    """Another network with the same totals must give the same futures."""
    env = make(f"DynClear/{name}-v0", n_nodes=12, hidden_network=True, network_seed=123_456_789)
    other, true = copy.copy(env.scenario), getattr(env.scenario.parameters, field)
    other.parameters = other.parameters._replace(**{field: estimate(true.reshape(12, 12)).ravel()})
    twin = make(TRACE, scenario=other, hidden_network=True)
    for one in (env, twin):
        one.reset(seed=0)
    ours, theirs = (one.state.sample_future(np.random.default_rng(0)) for one in (env, twin))
    assert_allclose(*([shock.liabilities for shock in one] for one in (ours, theirs)), atol=1e-7)
    for secret in (true.tobytes(), (123_456_789).to_bytes(4, "little")):
        assert secret in pickle.dumps(env.scenario)
        assert secret not in pickle.dumps(env.state)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("limit", [None, 0.3])
def test_info_has_the_gini_coefficient_of_the_true_network(storage, limit):
    env = twins(storage=storage, gini="spatial", gini_limit=limit)[0][1].unwrapped
    seen, shares = env.state, as_dense(env.true_state.shares)
    info = env.step(np.linspace(1, -1, 6))[4]
    aid = info["allocation"]
    true = (shares * abs(aid[:, None] - aid)).sum() / (shares * (aid[:, None] + aid)).sum()
    assert info["gini"] == pytest.approx(true)
    assert seen.gini(aid) != pytest.approx(true)
    assert seen.gini(aid) <= (limit or 1) + 1e-9


@pytest.mark.parametrize("name", POLICIES)
def test_no_baseline_can_tell_them_apart(name):
    recovery = 1 if name in ("planner", "myopic-ip") else 0.7
    states = (env.unwrapped.state for env in twins(recovery=recovery)[0])
    assert_allclose(*(POLICIES[name]().allocate(state, 0) for state in states), atol=1e-9)


def test_wait_or_spend_and_the_vector_environment_cannot_either():
    envs, _ = twins(keep_budget=True, reward="timely")
    assert_allclose(*(WaitOrSpend(env).reset(seed=0)[0] for env in envs))
    many = [gym.make_vec(TRACE, 2, **env.spec.kwargs) for env in envs]
    assert_allclose(*((one.reset(), one.states[1].debts)[1] for one in many))


def test_hindsight_and_the_bound_are_of_the_true_network():
    hidden, shown = (twins(hidden_network=is_on)[0][1] for is_on in (True, False))
    assert hidden.unwrapped.hindsight() == shown.unwrapped.hindsight()
    assert episode_bound(hidden) == episode_bound(shown)


def test_opaque_has_the_episodes_of_rescue():
    ours, theirs = (play(make(f"DynClear/{name}-v0"), 5) for name in ("Opaque", "Rescue"))
    assert [step[1] for step in ours[1:]] == [step[1] for step in theirs[1:]]


def scaled_in_turn(debts):
    """Iterative proportional fitting, whose limit is the network of maximum entropy."""
    found = 1 - np.eye(len(debts))
    for _ in range(3000):
        found *= (debts.sum(1) / np.maximum(found.sum(1), 1e-300))[:, None]
        found *= debts.sum(0) / np.maximum(found.sum(0), 1e-300)
    return found


@settings(max_examples=200)
@given(
    st.integers(1, 7),
    st.sampled_from([0, 0.15, 0.5, 1]),
    st.sampled_from([0, 6]),
    st.integers(0, 10**6),
)
def test_the_estimate_keeps_the_totals(n, density, spread, seed):
    rng = np.random.default_rng(seed)
    debts = 10 ** rng.uniform(-spread, 1 + spread, (n, n)) * (rng.random((n, n)) < density)
    np.fill_diagonal(debts, 0)
    found = estimate(debts)
    assert (found >= 0).all()
    assert not found.diagonal().any()
    for axis in (0, 1):
        assert_allclose(found.sum(axis), debts.sum(axis), 1e-9, 1e-14 * debts.sum())
    if density == 1 and not spread and seed % 8 == 0:
        assert_allclose(found, scaled_in_turn(debts), 1e-6)


def test_totals_that_only_one_network_fits_give_that_one():
    star = np.zeros((5, 5))
    star[0, 1:4], star[1:4, 0] = [0.1, 0.2, 0.7], [0.3, 0, 1.1]
    assert_allclose(estimate(star), star, rtol=1e-12)


def test_a_haircut_adds_what_the_debtors_might_not_pay():
    trace = Trace([[[0, 10], [0, 0]]], [[0, 12]], [[10, 0]])
    env = make(TRACE, scenario=trace, budget=[5], keep_budget=True, recovery=0.5)
    env.reset()
    assert_allclose(CautiousRescue(0.3).allocate(env.state), [0, 5])
    assert_allclose(CautiousRescue(0).allocate(env.state), [0, 2])


def test_packing_prefers_two_rescues_that_fill_the_budget_to_the_most_deserving_one():
    owes = np.zeros((4, 4))
    owes[:3, 3] = 6, 5, 5
    env = make(TRACE, scenario=Trace([owes], [np.zeros(4)], [np.zeros(4)]), budget=10, recovery=0.5)
    env.reset()
    assert_allclose(PackedRescue().allocate(env.state), [0, 5, 5, 0])


def test_it_is_refused_where_n_by_n_memory_is():
    with pytest.raises(ValueError, match=r"hidden_network=True .* 5,000 nodes"):
        make("DynClear/Sparse-v0", n_nodes=5001, hidden_network=True)
