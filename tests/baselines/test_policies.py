import pickle
import subprocess
import sys
from importlib import import_module

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from baselines.networks import (
    assert_allowed,
    play,
    random_fairness,
    random_rules,
    random_trace,
    reward_of,
    seeds,
    started,
    state_after,
)
from dynclear_baselines import (
    POLICIES,
    Centrality,
    MarginalEffect,
    MyopicIP,
    MyopicLP,
    Planner,
    RoundedLP,
    Shortfall,
    Uniform,
    default_policies,
    leaderboard_policies,
)
from dynclear_gym import FireSales, Trace
from dynclear_gym.data import read_tlc


@pytest.mark.filterwarnings("error", "ignore:a budget of .* is less than one unit")
@pytest.mark.parametrize("name", POLICIES)
@settings(max_examples=6)
@given(seed=seeds)
def test_every_allocation_is_allowed_and_applied_unchanged(name, seed):
    rng = np.random.default_rng(seed)
    n, scale = rng.integers(1, 8), rng.choice([1e-6, 1, 1e9])
    keywords = random_rules(rng, n, scale) | (random_fairness(rng, n) if seed % 2 else {})
    keywords["budget"] *= rng.random() > 0.1
    if rng.random() < 0.5 or name == "myopic-ip":
        keywords |= {"action_mode": "discrete", "unit": scale * rng.choice([0.5, 1])}
    storage = rng.choice(["dense", "sparse"])
    env = started(scenario=random_trace(rng, n, 2, scale), storage=storage, **keywords)
    policy = POLICIES[name]()
    twin = pickle.loads(pickle.dumps(policy))
    assert twin == policy
    for _ in range(2):
        money = policy.allocate(env.state, seed)
        assert_allowed(env.state, money)
        assert np.array_equal(money, twin.allocate(env.state, np.random.default_rng(seed)))
        info = env.step(env.action_for(money, np.float64))[4]
        np.testing.assert_allclose(info["allocation"], money, atol=1e-9 * scale)
    assert_allowed(env.state, policy.allocate(env.state))


def test_the_simple_heuristics_by_hand():
    trace = Trace([[[0, 4, 0], [0, 0, 1], [0, 0, 0]]], [[3, 1, 4]], [[1, 0, 0]])
    state = started(scenario=trace, budget=6, cap=[6, 1, 6]).state
    np.testing.assert_allclose(Uniform().allocate(state), [2, 1, 2])
    np.testing.assert_allclose(Shortfall().allocate(state), [4, 0, 2])
    for budget, cap, expected in (
        (3, None, [2, 0, 1]),
        (5, 2.6, [2.6, 0, 2.4]),
        (20, 4, [4, 0, 3]),
    ):
        state = started(scenario=trace, budget=budget, cap=cap).state
        np.testing.assert_allclose(Shortfall().allocate(state), expected)


def test_the_real_january(shared_data):
    trace = read_tlc(shared_data / "green_tripdata_2021-01.parquet")
    env = started(scenario=trace, budget=100)
    assert play(env, Uniform()) == pytest.approx(8041.968, abs=0.001)
    assert play(env, Shortfall()) == pytest.approx(12404.05, abs=0.01)
    assert play(env, MyopicLP()) == pytest.approx(13159, rel=0.002)
    assert play(started(scenario=trace, budget=500), MyopicLP()) == pytest.approx(28284)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_centralities_agree_with_networkx(storage):
    debts = state_after(2, "CorePeriphery").debts
    state = state_after(2, "CorePeriphery", storage=storage)
    graph = nx.from_numpy_array(debts.T, create_using=nx.DiGraph)
    expected = {
        "pagerank": nx.pagerank(graph, tol=1e-12),
        "eigenvector": nx.eigenvector_centrality_numpy(graph, weight="weight"),
        "degree": dict(graph.in_degree(weight="weight")),
    }
    for measure, by_node in expected.items():
        scores = np.array([by_node[node] for node in range(50)])
        policy = Centrality(measure)
        np.testing.assert_allclose(policy.scores(state), scores / scores.sum(), rtol=1e-6)
        assert policy.allocate(state)[scores.argmax()] > 0


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("reward", ["payments", "log", np.arange(50) % 3])
def test_marginal_effects_are_finite_differences(storage, reward):
    state, money = state_after(1, "Crisis", storage=storage, reward=reward), np.ones(50)
    slopes = [
        (reward_of(state, money + 1e-4 * step) - reward_of(state, money - 1e-4 * step)) / 2e-4
        for step in np.eye(50)
    ]
    np.testing.assert_allclose(MarginalEffect().scores(state, money), slopes, atol=1e-4)


def test_greedy_ascent_comes_near_the_lp():
    state = state_after(3, "CorePeriphery")
    greedy, best = (reward_of(state, p.allocate(state)) for p in (MarginalEffect(), MyopicLP()))
    assert 0.95 * best < greedy < best


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RoundedLP("nearest"), "method must be one of"),
        (lambda: RoundedLP(max_draws=0), "max_draws"),
        (lambda: MyopicLP(0), "tolerance"),
        (lambda: MyopicIP(time_limit=-1), "time_limit"),
        (lambda: Planner(futures=0), "futures"),
        (lambda: Centrality("fame"), "measure"),
        (lambda: MarginalEffect(tranches=0), "tranches"),
        (lambda: Uniform().allocate(np.zeros(3)), "env.unwrapped.state"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_lists_name_known_policies():
    for discrete in (False, True):
        quick, full = set(default_policies(discrete)), set(leaderboard_policies(discrete, 50))
        assert quick < full <= set(POLICIES)
        assert ("rounded-lp" in full) == discrete


def test_the_modules_of_the_first_release_still_import():
    released = {
        "bounds": "episode_bound horizon_bound",
        "heuristics": "NoIntervention RandomPolicy RandomPriorities Shortfall Uniform",
        "horizon": "HorizonSolution has_constant_shares horizon_lp prefix_lp",
        "integer": "IntegerSolution MyopicIP",
        "myopic": "MyopicLP",
        "path_rounding": "estimate_rounded_value round_path",
        "payment_rounding": "whole_payments",
        "planner": "Planner",
        "ranking": "Centrality MarginalEffect",
        "reference": "ReferenceLP round_model",
        "rescue": "BestRescue GreedyRescue",
        "rounded": "RoundedLP",
        "values": "episodes_needed estimate_value path_value price_of_fairness",
    }
    for name, members in released.items():
        module = import_module(f"dynclear_baselines.{name}")
        assert module is getattr(import_module("dynclear_baselines"), name)
        assert set(members.split()) <= set(dir(module))


def test_a_myopic_decision_imports_neither_cvxpy_nor_torch():
    code = (
        "import sys, gymnasium, dynclear_baselines as b;"
        "env = gymnasium.make('DynClear/CorePeriphery-v0').unwrapped; env.reset(seed=0);"
        "b.MyopicLP().allocate(env.state); sys.exit(bool({'cvxpy', 'torch'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_kept_budget_is_not_spared_where_a_surplus_prevents_a_fire_sale():
    # With 1 of its 3, node 0 pays in full. But it then sells, and the price fells node 1.
    trace = Trace(np.zeros((1, 2, 2)), [[10, 10]], [[9, 10.5]])
    sales = FireSales([1.0, 9.0], price_impact=0.9, min_capital=[0.1, 0])
    state = started(scenario=trace, budget=6, keep_budget=True, clearing=sales).state
    assert state.payments(Uniform().allocate(state)) == pytest.approx([10, 10])
    assert "greedy-rescue" in default_policies(False, state.rules)
