"""No solver's result depends on the currency in which the amounts are given."""

import numpy as np
import pytest

from baselines.networks import assert_allowed, mutual_debts, reward_of, started
from dynclear_baselines import (
    BestRescue,
    GreedyRescue,
    MyopicIP,
    MyopicLP,
    Planner,
    ReferenceLP,
    RoundedLP,
    episode_bound,
    horizon_lp,
    prefix_lp,
)
from dynclear_gym import Trace

FAIR, COSTS = {"gini_limit": 0.5}, {"recovery": 0.7}


def in_currency(factor, seed=3, budget=None, **keywords):
    """An environment of two like rounds, with all amounts times `factor`."""
    one, shortfall = mutual_debts(np.random.default_rng(seed), 5)
    amounts = (one.liabilities, one.external_liabilities, one.assets)
    trace = Trace(*(np.concatenate([factor * array] * 2) for array in amounts))
    money = {name: keywords[name] * factor for name in {"unit", "log_epsilon"} & set(keywords)}
    return started(scenario=trace, budget=(budget or 0.7 * shortfall) * factor, **keywords | money)


@pytest.mark.parametrize(
    ("policy", "keywords"),
    [
        (MyopicLP(), {}),
        (MyopicLP(), FAIR),
        (MyopicLP(), {"reward": "log", "log_epsilon": 1}),
        (ReferenceLP(), FAIR),
        (Planner(futures=2, steps=5), {}),
        (RoundedLP("dependent"), {"action_mode": "discrete", "unit": 0.25}),
        (MyopicIP(), {"action_mode": "discrete", "unit": 0.25}),
        (GreedyRescue(), COSTS),
        (BestRescue(), COSTS | FAIR),
        (BestRescue(), COSTS | {"action_mode": "discrete", "unit": 0.25, "senior_external": True}),
    ],
)
def test_a_policy_pays_the_same_in_any_currency(policy, keywords):
    def paid(factor):
        state = in_currency(factor, **keywords).state
        return state.payments(policy.allocate(state, 0)).sum() / factor

    assert [paid(1e-5), paid(1e12)] == pytest.approx([paid(1)] * 2, rel=1e-5)


def test_the_bounds_are_the_same_in_any_currency():
    def bounds(factor):
        env = in_currency(factor, **COSTS)
        given = env.hindsight(), env.state.budget
        return np.array([episode_bound(env), horizon_lp(*given).value, prefix_lp(*given).sum()])

    for factor in (1e-5, 1e12):
        np.testing.assert_allclose(bounds(factor) / factor, bounds(1), rtol=1e-7)


@pytest.mark.parametrize(("policy", "rules"), [(MyopicIP(), {}), (BestRescue(), COSTS)])
@pytest.mark.parametrize("fairness", [{}, FAIR])
def test_with_millions_of_units_an_integer_program_has_the_continuous_optimum(
    policy, rules, fairness
):
    for seed, factor in ((0, 1e5), (1, 1e7), (2, 1e8)):
        best = BestRescue().solve(in_currency(1, seed, 5, **rules, **fairness).state).value
        state = in_currency(factor, seed, 5, action_mode="discrete", **rules, **fairness).state
        found = policy.solve(state)
        assert_allowed(state, found.allocation)
        assert found.value == pytest.approx(reward_of(state, found.allocation))
        assert [found.value, found.bound] == pytest.approx([best * factor] * 2, rel=2e-5)


def test_rescues_that_fit_only_before_rounding_give_way_to_the_next_best():
    # Nodes 0 and 1 fit only with half units. Nodes 2 and 3 pay nearly as much, and fit.
    owed, lacking = np.array([10, 10, 12, 7.9]) * 1e6, np.array([1e6 + 0.5, 1e6 - 0.5, 14e5, 6e5])
    trace = Trace(np.zeros((1, 4, 4)), [owed], [owed - lacking])
    state = started(scenario=trace, budget=2e6, recovery=0, action_mode="discrete").state
    found = BestRescue().solve(state)
    assert found.allocation.tolist() == [0, 0, 14e5, 6e5]
    assert found.value <= found.bound <= 20e6 * (1 + 1e-6)
