import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from core.small import make, random_trace
from dynclear_gym import gini
from dynclear_gym.model.arrays import as_dense

IDS = st.sampled_from(["DynClear/Trace-v0", "DynClear/TraceDiscrete-v0"])
SEEDS = st.integers(0, 10**6)


def paper_gini(money, weights):
    """The definition, pair by pair."""
    weights = weights * (1 - np.eye(len(money)))
    below = money @ (weights.sum(axis=0) + weights.sum(axis=1))
    return (weights * np.abs(money[:, None] - money)).sum() / below if below else 0.0


def weights_of(kind, state, attribute):
    shares, distance = as_dense(state.shares), np.abs(attribute[:, None] - attribute)
    by_kind = {"standard": 1 + 0 * shares, "spatial": shares, "property": distance * (shares > 0)}
    return by_kind[kind]


@pytest.mark.filterwarnings("ignore:unit=", "ignore:a budget of")
@settings(max_examples=150)
@given(
    IDS,
    SEEDS,
    st.sampled_from([None, 0, 0.1, 0.5, 0.9, 1, [1, 0.6, 0.3, 0]]),
    st.sampled_from(["standard", "spatial", "property"]),
    st.sampled_from(["dense", "sparse"]),
)
def test_no_action_breaks_a_constraint(env_id, seed, limit, kind, storage):
    rng = np.random.default_rng(seed)
    n, budget, unit = rng.integers(1, 9), rng.choice([0, 0.3, 2.5, 11]), rng.choice([0.1, 1])
    caps, attribute = rng.choice([0, 0.5, 2, 7, 7, 7], (4, n)), rng.random(n)
    trace = random_trace(seed, n, caps=caps, attributes={"size": attribute})
    rules = {"budget": budget, "unit": unit, "gini_limit": limit, "gini": kind, "storage": storage}
    env = make(env_id, scenario=trace, **rules)
    env.reset()
    for round in range(4):
        state = env.state
        action = rng.integers(-2, 40, n) if state.unit else rng.normal(0, 2, n)
        observation, _, _, _, info = env.step(action)
        money = info["allocation"]
        assert observation in env.observation_space
        assert money.sum() <= budget * (1 + 1e-15 * bool(state.unit))
        assert ((money >= 0) & (money <= caps[round])).all()
        if state.unit:
            assert_allclose(money / unit, np.rint(money / unit), atol=1e-9)
        coefficient = paper_gini(money, weights_of(kind, state, attribute))
        assert info["gini"] == pytest.approx(coefficient, abs=1e-12)
        if limit is not None:
            assert coefficient <= np.broadcast_to(limit, 4)[round] + 1e-9
        asked = (
            np.maximum(action, 0) * unit
            if state.unit
            else (action.clip(-1, 1) + 1) / 2 * caps[round]
        )
        assert info["correction"] == pytest.approx(np.abs(asked - money).sum())


@settings(max_examples=40)
@given(IDS, SEEDS, st.sampled_from([None, 0.4]))
def test_a_feasible_allocation_is_applied_unchanged(env_id, seed, limit):
    rng = np.random.default_rng(seed)
    env = make(env_id, budget=12, cap=rng.uniform(1, 6, 6), gini_limit=limit)
    env.reset()
    money = env.state.feasible(rng.exponential(3, 6))
    assert env.action_for(money) in env.action_space
    info = env.step(env.action_for(money, np.float64))[-1]
    assert_allclose(info["allocation"], money, rtol=1e-12, atol=1e-14)
    assert info["correction"] < 1e-12


@pytest.mark.filterwarnings("error")
def test_an_action_too_coarse_for_the_debts_is_not_made_in_silence():
    env = make(budget=1e9)
    env.reset(seed=0)
    owed = env.state.owed
    with pytest.warns(RuntimeWarning, match=r"float32.*np\.float64"):
        env.action_for(owed)
    env.action_for(owed + 1e7)  # as coarse, but no payment depends on it
    assert env.step(env.action_for(owed, np.float64))[1] == pytest.approx(owed.sum())


def test_an_overspending_request_is_scaled_down():
    env = make("DynClear/Trace-v0", budget=3, cap=2)
    env.reset()
    assert_allclose(env.step([1, 1, 0, 0, -1, -9])[-1]["allocation"], [1, 1, 0.5, 0.5, 0, 0])


def test_an_unfair_request_moves_just_to_the_limit_and_keeps_its_total():
    env = make("DynClear/Trace-v0", budget=6, gini_limit=0.5)
    env.reset()
    info = env.step(env.action_for([6, 0, 0, 0, 0, 0]))[-1]
    assert_allclose(info["allocation"], [3.5, 0.5, 0.5, 0.5, 0.5, 0.5], rtol=1e-6)
    assert info["correction"] == pytest.approx(5, rel=1e-6)


def test_discrete_repair_favours_no_node_number():
    env, wins = make("DynClear/CorePeripheryDiscrete-v0", n_nodes=10, budget=3), np.zeros(10)
    for seed in range(1000):
        env.reset(seed=seed)
        wins += env.step(np.ones(10, int))[-1]["allocation"]
    assert wins.sum() == 3000
    assert np.abs(wins - 300).max() < 4 * np.sqrt(1000 * 0.3 * 0.7)


@pytest.mark.parametrize("store", [None, np.asarray, sparse.csr_array])
@settings(max_examples=30)
@given(SEEDS, st.integers(2, 12))
def test_gini_is_the_papers(store, seed, n):
    rng = np.random.default_rng(seed)
    table = np.ones((n, n)) if store is None else rng.random((n, n))
    weights, money = store and store(table), rng.exponential(size=n)
    assert gini(money, weights) == pytest.approx(paper_gini(money, table))
    assert gini(1e9 * money, weights) == pytest.approx(gini(money, weights))
    assert gini(np.full(n, 0.7), weights) == gini(np.zeros(n), weights) == 0
    assert gini(np.eye(n)[seed % n], weights) == pytest.approx(1)


@pytest.mark.parametrize("adjacent", [True, False])
@pytest.mark.parametrize("combine", ["mean", "max"])
def test_property_gini_over_several_attributes(adjacent, combine):
    table = np.random.default_rng(0).random((6, 2))
    options = {"gini_attributes": table, "gini_adjacent": adjacent, "gini_combine": combine}
    env = make("DynClear/Trace-v0", gini="property", **options)
    env.reset()
    expected = getattr(np, combine)(np.abs(table[:, None] - table), axis=2)
    assert_allclose(env.state.gini_weights, expected * ((env.state.shares > 0) | (not adjacent)))


def test_own_gini_weights():
    weights = np.zeros((6, 6))
    weights[0, 1] = 1
    env = make("DynClear/Trace-v0", gini=weights, gini_limit=0.5)
    env.reset()
    assert_array_equal(env.state.feasible([1, 1, 2, 0, 0, 0]), [1, 1, 2, 0, 0, 0])
    first, second = env.state.feasible([4, 0, 0, 0, 0, 0])[:2]
    assert (first - second) / (first + second) == pytest.approx(0.5)
