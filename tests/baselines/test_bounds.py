import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

from baselines.networks import LATE_INCOME, play, random_rules, random_trace, seeds, started
from dynclear_baselines import (
    POLICIES,
    GreedyRescue,
    NoIntervention,
    episode_bound,
    has_constant_shares,
    horizon_bound,
    horizon_lp,
    prefix_lp,
)
from dynclear_baselines.horizon import vintage_program
from dynclear_gym import Trace
from dynclear_gym.model import Shock, transition
from dynclear_gym.model.rules import UnsupportedRule


def vintage_model(trace, budget, caps, weights, keep_cash=False, keep_budget=False):
    import cvxpy as cp

    horizon, n = trace.assets.shape
    sizes = trace.liabilities.sum(axis=2) + trace.external_liabilities
    shares = trace.liabilities / np.maximum(sizes, 1e-300)[:, :, None]
    paid = [cp.Variable((t + 1, n), nonneg=True) for t in range(horizon)]
    money = cp.Variable((horizon, n), nonneg=True)
    kept = cp.Variable((horizon + 1, n), nonneg=True)
    since = np.tri(horizon) if keep_budget else np.eye(horizon)
    rules = [money <= caps, since @ cp.sum(money, axis=1) <= since @ (budget * np.ones(horizon))]
    rules.append((kept[0] if keep_cash else kept) == 0)
    for t in range(horizon):
        received = sum(paid[t][s] @ shares[s] for s in range(t + 1))
        cash = received + trace.assets[t] + money[t] + kept[t]
        rules.append(cp.sum(paid[t], axis=0) + kept[t + 1] <= cash)
        rules.append(sum(later[t] for later in paid[t:]) <= sizes[t])
    reward = sum(cp.sum(paid[t] @ weights[t]) for t in range(horizon))
    return cp.Problem(cp.Maximize(reward), rules).solve("HIGHS")


def proportional_trace(rng, n=5, horizon=4):
    one, sizes = random_trace(rng, n), rng.integers(0, 3, (horizon, n))
    assets = random_trace(rng, n, horizon).assets * 3
    return Trace(one.liabilities * sizes[:, :, None], one.external_liabilities * sizes, assets)


def random_keeping(rng):
    return {"keep_cash": bool(rng.integers(2)), "keep_budget": bool(rng.integers(2))}


def random_recovery(rng):
    return tuple(rng.choice([0, 0.5, 0.9, 1], 2))


def best_return(state, shocks):
    """By brute force over all allocations in whole units, with the shocks known."""
    if state.round == state.horizon:
        return 0.0
    best = 0.0
    for money in itertools.product(*(range(int(cap) + 1) for cap in state.caps)):
        if sum(money) <= state.budget:
            payments, following = transition(state, money, shocks[state.round])
            best = max(best, payments.sum() + best_return(following, shocks))
    return best


def test_late_income_is_bounded_by_14():
    assert horizon_bound(LATE_INCOME, budget=3) == pytest.approx(14, rel=1e-9)
    assert horizon_bound(LATE_INCOME, 3, tight=True) == pytest.approx(14, rel=1e-9)
    solution, env = horizon_lp(LATE_INCOME, 3), started(scenario=LATE_INCOME, budget=3)
    assert solution.value == pytest.approx(14)
    assert sum(env.step(env.action_for(z))[1] for z in solution.allocations) == pytest.approx(14)


@settings(max_examples=15)
@given(seeds)
def test_the_bound_is_the_vintage_lp_in_any_currency(seed):
    rng = np.random.default_rng(seed)
    n, horizon, scale = rng.integers(1, 6), rng.integers(1, 5), rng.choice([1e-6, 1, 1e12])
    trace = random_trace(rng, n, horizon)
    caps, weights = rng.integers(0, 4, (2, horizon, n))
    scaled = Trace(
        [sparse.csr_array(scale * debts) for debts in trace.liabilities],
        scale * trace.external_liabilities,
        scale * trace.assets,
        caps=scale * caps,
    )
    budgets, kept = rng.integers(0, 4, horizon), random_keeping(rng)
    expected = vintage_model(trace, budgets, np.minimum(caps, 2), weights, **kept)
    bound = horizon_bound(scaled, budgets * scale, 2 * scale, reward=weights, **kept)
    assert bound / scale <= expected * (1 + 1e-7) + 1e-7
    if not kept["keep_cash"]:  # the bound also knows that only a solvent node keeps cash
        assert bound / scale == pytest.approx(expected, rel=1e-7, abs=1e-7)


@settings(max_examples=5)
@given(seeds)
def test_no_policy_exceeds_the_bound(seed):
    rng = np.random.default_rng(seed)
    trace, rules = random_trace(rng, 5, 4), random_rules(rng, 5) | {"budget": seed % 5}
    env, tight = started(scenario=trace, **rules), horizon_bound(trace, **rules, tight=True)
    assert tight <= episode_bound(env) * (1 + 1e-8) + 1e-8
    for name in POLICIES.keys() - {"myopic-ip"}:
        assert play(env, POLICIES[name]()) <= tight * (1 + 1e-8) + 1e-8


@pytest.mark.parametrize("name", ["CorePeriphery", "Crisis", "Rideshare"])
@pytest.mark.parametrize("tight", [False, True])
def test_the_quick_bound_lies_just_above_the_exact_one(name, tight):
    env = started(name, n_nodes=25, horizon=7)
    exact = episode_bound(env, tolerance=0, tight=tight)
    assert exact < episode_bound(env, tight=tight) < exact * 1.001
    assert exact < episode_bound(env, tolerance=0.5, tight=tight)


@settings(max_examples=12)
@given(seeds)
def test_under_constant_shares_the_bound_is_the_horizon_lp(seed):
    rng = np.random.default_rng(seed)
    trace, rules = proportional_trace(rng), random_rules(rng, 5)
    assert has_constant_shares(trace)
    solution = horizon_lp(trace, **rules)
    assert solution.value == pytest.approx(horizon_bound(trace, **rules), abs=1e-7)
    assert prefix_lp(trace, **rules)[-1].sum() >= solution.value - 1e-7

    # The prices are feasible in the paper's dual, and have the primal's value there.
    sizes = trace.liabilities.sum(axis=2) + trace.external_liabilities
    shares = trace.liabilities.sum(axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)[:, None]
    cash, later_debts = solution.cash_prices, solution.debt_prices[::-1].cumsum(axis=0)[::-1]
    assert (cash >= cash @ shares.T + 1 - later_debts - 1e-7).all()
    assert (solution.cap_prices + solution.budget_prices[:, None] >= cash - 1e-7).all()
    caps = rules["budget"] if rules["cap"] is None else rules["cap"]
    terms = later_debts * sizes + cash * trace.assets + solution.cap_prices * caps
    dual = terms.sum() + rules["budget"] * solution.budget_prices.sum()
    assert dual == pytest.approx(solution.value, abs=1e-6) == solution.dual_value


@settings(max_examples=20)
@given(seeds)
def test_the_bound_holds_against_brute_force_under_every_rule(seed):
    rng = np.random.default_rng(seed)
    n, horizon = [(2, 3), (3, 2), (4, 1)][seed % 3]
    trace, recovery = random_trace(rng, n, horizon), random_recovery(rng)
    rules = {"budget": rng.integers(0, 3, horizon), **random_keeping(rng)}
    env = started(scenario=trace, recovery=recovery, **rules)
    arrays = (trace.liabilities[1:], trace.external_liabilities[1:], trace.assets[1:])
    best, bound = best_return(env.state, [*map(Shock, *arrays), None]), episode_bound(env)
    assert max(best, play(env, GreedyRescue())) <= bound * (1 + 1e-9) + 1e-9
    assert bound == pytest.approx(horizon_bound(trace, recovery=recovery, **rules))
    assert bound <= horizon_bound(trace, **rules)


@pytest.mark.parametrize(("budget", "expected"), [(0, 4.5 + 2.25), (1, 20)])
def test_the_bound_knows_what_a_default_destroys(budget, expected):
    trace = Trace([[[0, 10], [0, 0]]], [[0, 10]], [[9, 0]])
    bound = horizon_bound(trace, budget, recovery=0.5)
    assert expected * (1 - 1e-9) <= bound <= max(expected * (1 + 1e-7), 9 + 1e-6)
    assert horizon_bound(trace, budget) == pytest.approx(2 * (9 + budget))


def test_the_bound_keeps_cash_and_the_budget_only_if_told_to():
    trace = Trace(np.zeros((2, 1, 1)), [[1], [9]], [[3], [0]])
    for keep_cash, keep_budget in itertools.product([False, True], repeat=2):
        bound = horizon_bound(trace, [4, 1], keep_cash=keep_cash, keep_budget=keep_budget)
        assert bound == pytest.approx(8 if keep_cash else 6 if keep_budget else 2)


def test_the_bound_follows_a_time_limit():
    trace = Trace(np.zeros((4, 1, 1)), np.full((4, 1), 5), np.zeros((4, 1)))
    rules = {"scenario": trace, "budget": [1, 2, 3, 4], "reward": "timely"}
    env = gym.make("DynClear/Trace-v0", max_episode_steps=3, **rules)
    env.reset(seed=0)
    assert episode_bound(env) == pytest.approx(1 + 2 * 0.75 + 3 * 0.5)
    assert episode_bound(gym.wrappers.TimeLimit(env, 1)) == pytest.approx(1)
    assert episode_bound(env.unwrapped) == pytest.approx(5)


def test_default_costs_lower_the_quick_bound_on_rescue():
    env = started("Rescue", horizon=8)
    exact, quick = episode_bound(env, tolerance=0), episode_bound(env)
    assert exact < quick < 1.001 * exact < 0.96 * horizon_bound(env.hindsight(), 20, tolerance=1e-3)


@settings(max_examples=12)
@given(seeds)
def test_amounts_and_weights_of_any_size(seed):
    rng = np.random.default_rng(seed)
    plain, sizes = proportional_trace(rng), 10 ** rng.uniform(-3, 3, 5)
    amounts = (plain.external_liabilities * sizes, plain.assets * rng.permutation(sizes))
    trace = Trace(plain.liabilities * sizes[:, None], *amounts)
    weights, factor = 10 ** rng.uniform(-3, 3, (4, 5)), rng.choice([1e-11, 1, 1e20])
    rules = {"budget": rng.choice(sizes, 4), **(kept := random_keeping(rng))}
    value = vintage_model(trace, rules["budget"], rules["budget"].sum(), weights, **kept)
    close = pytest.approx(value, rel=1e-6, abs=1e-6 * weights.max() * sizes.min())
    solution = horizon_lp(trace, **rules, reward=weights * factor)
    assert solution.value / factor == close == solution.dual_value / factor
    assert prefix_lp(trace, **rules)[-1].sum() >= horizon_lp(trace, **rules).value * (1 - 1e-6)
    env = started(scenario=trace, recovery=random_recovery(rng), reward=weights * factor, **rules)
    earned, bound = play(env, GreedyRescue()) / factor, episode_bound(env) / factor
    assert earned * (1 - 1e-8) <= bound <= value + 2 * close.tolerance


@pytest.mark.parametrize("solve", [horizon_lp, prefix_lp])
def test_the_papers_programs_refuse_default_costs(solve):
    with pytest.raises(UnsupportedRule, match="does not support recovery"):
        solve(LATE_INCOME, 3, recovery=0.7)


def test_the_prefix_lp_is_only_a_relaxation():
    trace = Trace(np.zeros((2, 1, 1)), [[1], [1]], [[2], [0]])
    assert horizon_lp(trace, 0).value == pytest.approx(1)
    np.testing.assert_allclose(prefix_lp(trace, 0), [[1], [2]])


def test_the_horizon_lp_may_hold_a_payment_back_which_clearing_does_not():
    trace = Trace([[[0, 1], [0, 0]], np.zeros((2, 2))], [[0, 0], [0, 1]], [[1, 0], [1, 0]])
    assert horizon_lp(trace, 0).value == pytest.approx(2)
    assert play(started(scenario=trace, budget=0), NoIntervention()) == pytest.approx(1)


def test_only_the_proportional_scenario_has_constant_shares():
    assert has_constant_shares(started("Proportional").hindsight())
    trace = started("Crisis").hindsight()
    assert not has_constant_shares(trace)
    for solve in (horizon_lp, prefix_lp):
        with pytest.raises(ValueError, match="needs constant shares"):
            solve(trace, 10)


def test_bad_arguments_are_named(monkeypatch):
    with pytest.raises(ValueError, match="must be a Trace"):
        horizon_bound("trace.npz", 1)
    with pytest.raises(ValueError, match="budget"):
        horizon_bound(LATE_INCOME, -1)
    with pytest.raises(ValueError, match="sum of payments"):
        episode_bound(started("Crisis", reward="log"))
    monkeypatch.setattr(vintage_program, "MAX_ENTRIES", 10)
    with pytest.raises(ValueError, match="longer rounds or a slice"):
        horizon_bound(LATE_INCOME, 1)
