"""The generated scenarios have the laws that their docstrings state."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from core.small import Storms, make
from dynclear_baselines import MyopicLP, NoIntervention, Shortfall
from dynclear_baselines.horizon.lps import has_constant_shares, horizon_lp
from dynclear_gym import GENERATED_IDS
from dynclear_gym.kernels.randomness import minus_log
from dynclear_gym.model.arrays import as_dense
from dynclear_gym.scenarios import CorePeriphery, Crisis, Payday, Rideshare, Sparse, check_scenario
from dynclear_gym.scenarios.catalogue import GENERATORS

CONTINUOUS = [name for name in GENERATED_IDS if "Discrete" not in name and "Priority" not in name]


def history(scenario, field, episodes=40):
    """(episodes, rounds, ...) of one field of the shocks."""
    shocks = (scenario.shocks(key) for key in range(episodes))
    return np.array([[as_dense(getattr(shock, field)) for shock in one] for one in shocks])


def outcome(env, seed, allocate):
    """An episode's return, and the share of the budget that it used."""
    env.reset(seed=seed)
    rounds = range(env.rules.horizon)
    steps = [env.step(env.action_for(allocate(env.state), np.float64)) for _ in rounds]
    used = sum(step[-1]["allocation"].sum() for step in steps) / env.rules.budgets.sum()
    return sum(step[1] for step in steps), used


@given(st.floats(1e-300, 1))
def test_the_vector_logarithm(value):
    assert minus_log(value) == pytest.approx(-np.log(value), rel=2e-15, abs=1e-300)


def test_the_papers_setting():
    env = make()
    assert (env.rules.n_nodes, env.rules.horizon, env.rules.budget) == (50, 10, 50)
    assert not history(CorePeriphery(), "assets").any()
    assert (
        stats.kstest(history(CorePeriphery(), "external_liabilities").ravel(), "expon").pvalue
        > 1e-3
    )


@pytest.mark.parametrize(
    ("scenario", "scale"), [(CorePeriphery(), 1), (Sparse(50, mean_degree=49 / 10), 0.5)]
)
def test_block_chances_and_exponential_debts(scenario, scale):
    debts = history(scenario, "liabilities").reshape(-1, 50, 50)
    chances = np.full((50, 50), 0.1)
    chances[:10], chances[:, :10], chances[:10, :10] = 0.35, 0.35, 0.6
    np.fill_diagonal(chances, 0)
    chances *= scale
    seen, pairs = (debts > 0).mean(axis=0), chances > 0
    assert not seen[~pairs].any()
    errors = (seen - chances)[pairs] / np.sqrt(chances * (1 - chances) / len(debts))[pairs]
    assert abs(errors.mean()) < 0.08
    assert errors.std() == pytest.approx(1, abs=0.06)
    assert stats.kstest(debts[debts > 0], "expon").pvalue > 1e-3


def test_crises_follow_their_chain_and_cut_all_incomes():
    scenario = Crisis(n_nodes=5, horizon=50, p_crisis=0.1, p_recovery=0.4, severity=0.8)
    crisis, assets = (
        history(scenario, "signals", 200)[..., 0, 0] > 0,
        history(scenario, "assets", 200),
    )
    assert crisis[:, 1:][~crisis[:, :-1]].mean() == pytest.approx(0.1, abs=0.015)
    assert crisis[:, 1:][crisis[:, :-1]].mean() == pytest.approx(0.6, abs=0.04)
    assert_allclose(assets[crisis].mean(axis=0) / assets[~crisis].mean(axis=0), 0.2, rtol=0.05)


def test_the_signal_announces_each_payday():
    signals, paid = history(Payday(), "signals", 5), history(Payday(), "assets", 5) > 0
    assert_array_equal(paid[:, 1:], signals[:, :-1, :, 1] == 1)
    assert_array_equal(paid.sum(axis=1), 3 * signals[:, 0, :, 0])


def test_rides_are_poisson_with_a_weekly_rhythm():
    scenario = Rideshare(n_nodes=10)
    rides, days = (
        history(scenario, "liabilities", 200),
        history(scenario, "signals", 200)[..., 0, 0],
    )
    days = np.rint(6 * days)
    assert (np.diff(days) % 7 == 1).all()
    fridays = rides[days == 4]
    assert fridays.mean() / rides[days == 6].mean() == pytest.approx(1.4 / 0.6, rel=0.03)
    assert fridays.var(axis=0).sum() == pytest.approx(fridays.mean(axis=0).sum(), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_proportionals_hindsight_optimum_is_the_horizon_lp(seed):
    env = make("DynClear/Proportional-v0", n_nodes=20, network_seed=seed)
    env.reset(seed=seed)
    assert has_constant_shares(env.hindsight())
    best = horizon_lp(env.hindsight(), env.rules.budget, env.state.caps)
    replayed, _ = outcome(env, seed, lambda state: best.allocations[state.round])
    assert replayed == pytest.approx(best.value, rel=1e-7)


@pytest.mark.parametrize("env_id", [name for name in CONTINUOUS if "Banks" not in name])
def test_help_matters_and_the_budget_binds(env_id):
    env = make(env_id, **({"n_nodes": 300} if "Sparse" in env_id else {}))
    seeds = range(1 if "Sparse" in env_id else 4)
    helped, used = np.mean([outcome(env, seed, MyopicLP().allocate) for seed in seeds], axis=0)
    alone, _ = np.mean([outcome(env, seed, NoIntervention().allocate) for seed in seeds], axis=0)
    assert helped > 1.1 * alone
    assert used > 0.95


@pytest.mark.parametrize("generator", GENERATORS.values())
def test_a_generated_scenario_keeps_the_contract(generator):
    check_scenario(generator(n_nodes=12, horizon=5))


def test_a_sampled_future_has_the_rounds_that_are_left_and_not_the_true_ones():
    env = make("DynClear/Trace-v0", scenario=Storms())
    env.reset(seed=0)
    env.step(env.action_space.sample())
    future = env.state.sample_future(np.random.default_rng(0))  # the episode's own seed
    assert len(future) == 2
    assert not np.array_equal(future[0].liabilities, env.hindsight().liabilities[2])


def test_a_sampled_future_goes_on_from_the_present():
    env = make("DynClear/Payday-v0")
    env.reset(seed=0)
    future = env.state.sample_future(np.random.default_rng(1))
    assert_array_equal([shock.assets for shock in future], env.hindsight().assets[1:])


@pytest.mark.parametrize(
    "keywords", [{"observation": "graph"}, {"gini": "spatial", "gini_limit": 0.3}]
)
def test_a_sparse_network_takes_memory_by_its_edges(keywords):
    def peak(n_nodes):
        env = make("DynClear/Sparse-v0", n_nodes=n_nodes, horizon=2, **keywords)
        tracemalloc.start()
        outcome(env, 0, Shortfall().allocate)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    make("DynClear/Sparse-v0").reset()
    assert peak(10_000) < 10_000**2 / 2  # an n-by-n array has at least a byte a pair
