import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.networks import (
    assert_allowed,
    play,
    random_fairness,
    random_trace,
    reward_of,
    seeds,
    started,
    state_after,
)
from core.test_fair_repair import best_fair_allocation
from dynclear_baselines import MyopicIP, MyopicLP, RoundedLP, whole_payments
from dynclear_baselines.myopic.rounding import binomial_rounding, dependent_rounding
from dynclear_gym import Trace
from dynclear_gym.model.arrays import as_dense

AMOUNTS = np.array([0.0, 0.3, 1.0, 2.45, 0.9, 4.15])


def assert_mean(draws, expected):
    error = 4 * np.std(draws, axis=0) / np.sqrt(len(draws))
    assert (np.abs(np.mean(draws, axis=0) - expected) <= error + 1e-12).all()


def test_binomial_rounding_has_the_binomial_mean_and_variance():
    rng, trials = np.random.default_rng(0), np.array([0, 1, 5, 3, 9, 20])
    draws = np.array([binomial_rounding(AMOUNTS, trials, rng) for _ in range(4000)])
    assert_mean(draws, AMOUNTS)
    assert_mean((draws - AMOUNTS) ** 2, AMOUNTS * (1 - AMOUNTS / np.maximum(trials, 1)))


@pytest.mark.parametrize("sizes", [None, np.array([1.0, 7, 2, 3, 1, 4])])
def test_dependent_rounding_keeps_each_mean_and_the_total(sizes):
    rng, costs = np.random.default_rng(0), np.ones(6) if sizes is None else sizes
    draws = np.array([dependent_rounding(AMOUNTS, rng, sizes) for _ in range(4000)])
    assert_mean(draws, AMOUNTS)
    assert (np.abs(draws - AMOUNTS) < 1).all()
    assert (np.abs((draws - AMOUNTS) @ costs) < costs.max()).all()


def test_one_dependent_draw_keeps_the_lps_means_with_unequal_caps():
    state = state_after(1, "CorePeripheryDiscrete", n_nodes=12, cap=np.arange(12) % 4, budget=9)
    policy, rng = RoundedLP("dependent", max_draws=1), np.random.default_rng(0)
    draws = np.array([policy.request(state, rng) for _ in range(500)])
    assert (draws.sum(axis=1) == 9).all()
    assert_mean(draws, MyopicLP().fractional(state))


@pytest.mark.parametrize("method", ["binomial", "dependent"])
@pytest.mark.parametrize(
    "keywords", [{"cap": 1 + np.arange(50) % 3}, {"cap": 2, "gini_limit": 0.52}]
)
def test_all_or_nothing_gives_the_cap_or_nothing(method, keywords):
    state = state_after(1, "CorePeripheryDiscrete", **keywords)
    for seed, max_draws in itertools.product(range(5), (1, 100)):
        money = RoundedLP(method, True, max_draws).allocate(state, seed)
        assert_allowed(state, money)
        assert ((money == 0) | (money == state.caps)).all()
        assert money.any() or (max_draws == 1 and "gini_limit" in keywords)


@settings(max_examples=30)
@given(seeds, st.sampled_from(["binomial", "dependent"]), st.sampled_from([3, 6, 11, 25]))
def test_most_units_are_handed_out_wherever_all_of_them_can_be_fair(seed, method, budget):
    rng, n = np.random.default_rng(seed), 8
    caps = rng.choice([0, 1, 2, budget, budget], n) if seed % 2 else None
    keywords = {"budget": budget, "cap": caps, **random_fairness(rng, n)}
    state = started("TraceDiscrete", scenario=random_trace(rng, n), **keywords).state
    money = RoundedLP(method).allocate(state, seed)
    assert_allowed(state, money)
    if money.sum() < 0.75 * budget and MyopicLP().fractional(state).any():
        assert best_fair_allocation(state, np.ones(n)).sum() < budget - 0.5


def test_dependent_rounding_keeps_more_of_the_lp_than_binomial():
    envs = started("CorePeriphery"), *[started("CorePeripheryDiscrete")] * 2
    lp, binomial, dependent = (
        sum(play(env, policy, seed) for seed in range(20))
        for env, policy in zip(envs, (MyopicLP(), RoundedLP(), RoundedLP("dependent")), strict=True)
    )
    assert binomial / lp == pytest.approx(0.956, abs=0.012)
    assert dependent / lp >= 0.99


@settings(max_examples=30)
@given(seeds, st.booleans(), st.booleans())
def test_the_integer_program_equals_brute_force(seed, fair, all_or_nothing):
    rng = np.random.default_rng(seed)
    n, unit = rng.integers(2, 5), rng.choice([0.5, 1, 2])
    budget = rng.integers(1, 6)
    most = np.minimum(rng.integers(0, 4, n), budget)
    state = started(
        "TraceDiscrete",
        scenario=random_trace(rng, n),
        unit=unit,
        budget=budget * unit,
        cap=most * unit,
        reward=rng.integers(0, 4, n) if seed % 2 else "payments",
        **(random_fairness(rng, n) if fair else {}),
    ).state
    options = [(0, top) if all_or_nothing else range(top + 1) for top in most]
    allowed = [
        money
        for money in unit * np.array(list(itertools.product(*options)))
        if money.sum() <= state.budget
        and (not fair or state.gini(money) <= state.gini_limit + 1e-9)
    ]
    solution = MyopicIP(all_or_nothing=all_or_nothing).solve(state)
    assert any(np.array_equal(solution.allocation, money) for money in allowed)
    assert solution.value == pytest.approx(max(reward_of(state, money) for money in allowed))
    assert solution.value == pytest.approx(reward_of(state, solution.allocation))
    assert solution.gap < 1e-5


def test_the_integer_program_reports_its_gap_at_the_time_limit():
    state = started("CorePeripheryDiscrete").state
    solution = MyopicIP(time_limit=1e-6).solve(state)
    assert_allowed(state, solution.allocation)
    assert 0 < solution.gap < 1
    assert solution.bound >= reward_of(state, MyopicLP().allocate(state)) > 0.95 * solution.value
    with pytest.raises(ValueError, match="linear reward"):
        MyopicIP().solve(started("CorePeripheryDiscrete", reward="log").state)


def test_whole_payments_by_hand():
    # Node 0 pays 7 of 9: 4.67 to node 1 and 2.33 outside. Node 1 then holds 4.5, not 5.17.
    state = started(scenario=Trace([[[0, 6], [0, 0]]], [[3, 5]], [[5, 0.5]]), budget=2).state
    between, outside = whole_payments(state, [2, 0])
    assert between.tolist() == [[0, 4], [0, 0]]
    assert outside.tolist() == [2, 4]


@settings(max_examples=30)
@given(seeds, st.sampled_from([0.01, 1, 5]), st.sampled_from([1, 30, 1e7]))
def test_whole_payments_are_never_more_than_is_owed_or_held(seed, unit, scale):
    rng, storage = np.random.default_rng(seed), ["dense", "sparse"][seed % 2]
    state = started(scenario=random_trace(rng, 6, 1, scale), budget=scale, storage=storage).state
    money = state.feasible(scale * rng.random(6))
    between, outside = whole_payments(state, money, unit)
    between, slack = as_dense(between), 1e-5 * unit
    paid = np.column_stack([between, outside])
    np.testing.assert_allclose(paid / unit, np.rint(paid / unit), rtol=1e-14)
    assert (paid <= np.column_stack([as_dense(state.debts), state.external_debts]) + slack).all()
    assert (paid.sum(axis=1) <= between.sum(axis=0) + state.assets + money + slack).all()
    if scale == 1e7 and state.external_debts.all():
        np.testing.assert_allclose(paid.sum(axis=1), state.payments(money), rtol=1e-3, atol=1e3)
