import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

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
from dynclear_baselines import (
    POLICIES,
    BestRescue,
    GreedyRescue,
    MarginalEffect,
    MyopicLP,
    RandomPriorities,
    default_policies,
    leaderboard_policies,
)
from dynclear_baselines.rescue import greedy
from dynclear_bench.speed.plain_rescue import plain_rescue
from dynclear_gym import Trace
from dynclear_gym.model.priority import by_priority

CASES = json.loads((Path(__file__).parents[1] / "cases/default_costs.json").read_text())
RATES = [0, 0.5, 0.9, 1, (1, 0.5), (0.3, 1), (0, 0.8), (0.8, 0)]


def random_round(rng, n, sizes=1.0, **keywords):
    """One round with random rates, caps, weights and storage. `sizes` scales each node's row."""
    trace, sizes = random_trace(rng, n), sizes * np.ones(n)
    amounts = (trace.external_liabilities * sizes, trace.assets * sizes)
    return started(
        scenario=Trace(trace.liabilities * sizes[:, None], *amounts),
        recovery=RATES[rng.integers(len(RATES))],
        budget=rng.choice([1, 2, 3, 0.7, 6]) * rng.choice(sizes),
        cap=[None, rng.integers(0, 4, n) * sizes][rng.integers(2)],
        reward=["payments", rng.integers(0, 3, n)][rng.integers(2)],
        storage=rng.choice(["dense", "sparse"]),
        **keywords,
    )


def best_over_all_solvent_sets(state):
    """For each set of solvent nodes, the rest is an LP in the payments and the money."""
    n, (on_aid, on_receipts), weights = state.n_nodes, state.rules.recovery, state.rules.objective
    weights = np.ones(n) if weights.weights is None else weights.weights[0]
    received, best = state.shares.T @ np.eye(n), 0
    for solvent in map(np.array, itertools.product([False, True], repeat=n)):
        aid, passed = np.where(solvent, 1, on_aid), np.where(solvent, 1, on_receipts)
        cash = np.hstack([np.eye(n) - passed[:, None] * received, -np.diag(aid)])
        rows, limits = [*cash, np.repeat([0, 1], n)], [*(aid * state.assets), state.budget]
        ranges = [*zip(solvent * state.owed, state.owed, strict=True)]
        ranges += [(0, cap) for cap in state.caps]
        result = linprog(np.pad(-weights, (0, n)), rows, limits, bounds=ranges)
        best = max(best, -result.fun) if result.success else best
    return best


def assert_survives_float32(env, money):
    state = env.state
    expected = state.payments(money)
    applied = env.step(env.action_for(money))[4]["allocation"]
    np.testing.assert_allclose(state.payments(applied), expected, atol=1e-5 * state.caps.max())


def assert_nothing_is_idle(state, money, of=reward_of):
    for node in np.flatnonzero(money > 1e-7 * state.budget):
        less = money.copy()
        less[node] -= state.unit or min(money[node], 1e-3)
        assert of(state, less.clip(0)) < of(state, money) - 1e-12


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("case", CASES)
def test_best_rescue_reaches_the_known_optimum(case, storage):
    trace = Trace([case["liabilities"]], [case["external_liabilities"]], [case["assets"]])
    env = started(scenario=trace, budget=case["budget"], recovery=case["recovery"], storage=storage)
    solution = BestRescue().solve(env.state)
    assert solution.value == pytest.approx(case["best_payments"], rel=1e-6)
    assert solution.gap < 2e-6
    assert env.step(env.action_for(solution.allocation))[1] == pytest.approx(solution.value)


@settings(max_examples=12)
@given(seeds)
def test_best_rescue_is_the_best_of_all_solvent_sets(seed):
    rng = np.random.default_rng(seed)
    env = random_round(rng, rng.integers(1, 5))
    solution, best = BestRescue().solve(env.state), best_over_all_solvent_sets(env.state)
    assert solution.value == pytest.approx(best, rel=1e-6, abs=1e-8)
    assert solution.bound == pytest.approx(best, rel=2e-6, abs=1e-8)
    assert_nothing_is_idle(env.state, solution.allocation)
    assert_survives_float32(env, solution.allocation)


@settings(max_examples=12)
@given(seeds)
def test_best_rescue_is_the_best_of_all_allocations_in_whole_units(seed):
    rng = np.random.default_rng(seed)
    fairness = random_fairness(rng, 4) if seed % 2 else {}
    rules = {"action_mode": "discrete", "senior_external": seed % 4 > 1}
    state = random_round(rng, 4, **rules, **fairness).state
    options = np.array([*itertools.product(*(range(int(cap) + 1) for cap in state.caps))], float)
    fair = (z for z in options if z.sum() <= state.budget)
    best = max(
        reward_of(state, z) for z in fair if state.gini(z) <= fairness.get("gini_limit", 1) + 1e-9
    )
    solution = BestRescue().solve(state)
    assert_allowed(state, solution.allocation)
    assert (solution.value, solution.bound) == pytest.approx((best, best), rel=2e-6, abs=1e-8)
    if not fairness:
        assert_nothing_is_idle(state, solution.allocation)


@settings(max_examples=12)
@given(seeds)
def test_rescues_survive_a_gini_limit_and_a_float32_action(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.5, 1, 6)  # no ties: a rescue that takes the whole cap has no margin
    env = random_round(rng, 6, sizes, **random_fairness(rng, 6))
    solution = BestRescue().solve(env.state)
    assert_allowed(env.state, solution.allocation)
    assert solution.gap < 1e-4 or solution.bound < 1e-8
    assert env.step(env.action_for(solution.allocation))[1] >= solution.value * (1 - 1e-5) - 1e-6


@pytest.mark.filterwarnings("ignore:the caps are so far above")
@settings(max_examples=12)
@given(seeds)
def test_amounts_over_six_orders_of_magnitude(seed):
    rng = np.random.default_rng(seed)
    state = random_round(rng, 8, 10 ** rng.uniform(-3, 3, 8) * rng.choice([1e-6, 1, 1e9])).state
    solution, greedy = BestRescue().solve(state), GreedyRescue().allocate(state)
    assert_allowed(state, solution.allocation)
    assert_allowed(state, greedy)
    assert solution.gap < 1e-5
    for _ in range(5):
        other = reward_of(state, state.feasible(by_priority(state, rng.uniform(-1, 1, 8))))
        assert other <= solution.value * (1 + 1e-5)


def test_a_gini_limit_takes_no_more_money_than_it_must():
    trace = Trace(np.zeros((1, 3, 3)), [[4, 0, 0]], [[0, 0, 0]])
    state = started(scenario=trace, budget=100, recovery=0.5, gini_limit=0.5).state
    np.testing.assert_allclose(BestRescue().allocate(state), [4, 1, 1], rtol=1e-4)
    np.testing.assert_allclose(GreedyRescue().allocate(state), [4, 1, 1], rtol=1e-4)


def test_without_default_costs_best_rescue_is_the_myopic_lp():
    state = state_after(3, "Crisis", n_nodes=20)
    best = reward_of(state, MyopicLP().allocate(state))
    assert BestRescue().solve(state).value == pytest.approx(best, rel=1e-6)
    assert reward_of(state, GreedyRescue().allocate(state)) > 0.85 * best


def test_at_its_time_limit_best_rescue_reports_its_gap():
    state = state_after(3, "Rescue")
    hurried, exact = BestRescue(time_limit=1e-9).solve(state), BestRescue().solve(state)
    assert hurried.value >= reward_of(state, GreedyRescue().allocate(state)) * (1 - 1e-9)
    assert hurried.value * (1 - 1e-6) <= exact.value < hurried.bound < np.inf
    assert hurried.gap > 0.01 > 1e-5 > exact.gap


def test_a_swap_gives_up_a_cheap_rescue_for_a_large_one():
    trace = Trace(np.zeros((1, 2, 2)), [[4, 12]], [[3, 8]])  # 4 for 1 of money, or 12 for 4
    state = started(scenario=trace, budget=4, recovery=0).state
    np.testing.assert_allclose(GreedyRescue(swaps=False).allocate(state), [1, 0])
    np.testing.assert_allclose(GreedyRescue().allocate(state), [0, 4])


@pytest.mark.parametrize(("reward", "expected"), [("payments", [0, 4]), ("log", [4, 0])])
def test_greedy_rescue_goes_by_the_reward(reward, expected):
    trace = Trace(np.zeros((1, 2, 2)), [[4, 20]], [[0, 16]])
    state = started(scenario=trace, budget=4, recovery=0.3, reward=reward, log_epsilon=0.1).state
    np.testing.assert_allclose(GreedyRescue().allocate(state), expected)


def test_greedy_rescue_saves_a_kept_budget_until_the_last_round():
    trace = Trace(np.zeros((2, 1, 1)), [[10], [0]], [[0], [0]])
    env = started(scenario=trace, budget=[4, 0], recovery=0.5, keep_budget=True)
    assert not GreedyRescue().allocate(env.state).any()
    assert play(env, GreedyRescue()) == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "keywords"), [("Rescue", {}), ("Crisis", {"n_nodes": 15, "recovery": (0.9, 0.5)})]
)
def test_greedy_rescue_is_the_plain_numpy_search(name, keywords):
    env = started(name, horizon=5, **keywords)
    for _ in range(env.rules.horizon):
        money = GreedyRescue().allocate(env.state)
        np.testing.assert_allclose(money, plain_rescue(env.state), atol=1e-6)
        env.step(env.action_for(money))


@settings(max_examples=20)
@given(seeds)
def test_greedy_rescue_asks_only_for_what_is_allowed_and_needed(seed):
    rng = np.random.default_rng(seed)
    mode = rng.choice(["continuous", "discrete"])
    env = random_round(rng, 7, action_mode=mode, senior_external=seed % 3 == 0)
    state, policy = env.state, GreedyRescue()
    money = policy.allocate(state)
    np.testing.assert_allclose(policy.request(state, rng), money, atol=1e-8)
    assert reward_of(state, money) >= reward_of(state, 0 * money)
    assert_nothing_is_idle(state, money, lambda state, money: state.payments(money).sum())
    assert_survives_float32(env, money)


def test_the_rescues_earn_far_more_than_the_lp_that_ignores_the_costs():
    env = started("Rescue")
    policies = (MyopicLP(), RandomPriorities(), GreedyRescue(swaps=False), GreedyRescue())
    lp, random, greedy, swapped = (sum(play(env, p, seed) for seed in range(8)) for p in policies)
    assert 1.25 * lp < random < 1.5 * lp < greedy < swapped


@pytest.mark.parametrize(
    "name", ["uniform", "shortfall", "centrality", "marginal-effect", "random-priorities"]
)
@settings(max_examples=12)
@given(seed=seeds)
def test_no_heuristic_wastes_a_kept_budget(name, seed):
    rng = np.random.default_rng(seed)
    mode = rng.choice(["continuous", "discrete"])
    state = random_round(
        rng, 5, action_mode=mode, keep_budget=True, senior_external=seed % 3 == 0
    ).state
    money = POLICIES[name]().allocate(state, seed)
    assert_nothing_is_idle(state, money, lambda state, money: state.payments(money).sum())


def test_random_priorities_are_a_sample_of_the_priority_actions():
    amounts, ranks = started("Rescue"), started("RescuePriority")
    scores = np.random.default_rng(5).uniform(-1, 1, 20)
    applied = ranks.step(scores)[4]["allocation"]
    np.testing.assert_allclose(RandomPriorities().allocate(amounts.state, 5), applied, atol=1e-8)


def test_marginal_effects_count_only_what_is_recovered():
    state, money = state_after(1, "Crisis", n_nodes=12, recovery=(0.8, 0.4)), np.ones(12)
    steps, base = 1e-6 * np.eye(12), reward_of(state, money)
    slopes = [(reward_of(state, money + step) - base) / 1e-6 for step in steps]
    np.testing.assert_allclose(MarginalEffect().scores(state, money), slopes, atol=1e-4)


def test_the_lists_fit_the_rules():
    plain, costly = started("Crisis").rules, started("Rescue").rules
    assert leaderboard_policies(False, 50, plain) == leaderboard_policies(False, 50)
    added = set(default_policies(False, costly)) - set(default_policies(False))
    assert added == {"random-priorities", "greedy-rescue"}
    assert "best-rescue" in leaderboard_policies(False, 20, costly)
    assert "random-priorities" in default_policies(False, started("CrisisPriority").rules)
    added = set(leaderboard_policies(False, 20, started("Netting").rules))
    added -= set(leaderboard_policies(False, 20, costly))
    assert added == {"scheduled-rescue", "scheduled-best-rescue"}


def test_what_cannot_be_done_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="linear reward"):
        BestRescue().allocate(started("Rescue", reward="log").state)
    with pytest.raises(ValueError, match="time_limit"):
        BestRescue(time_limit=0)
    with pytest.raises(ValueError, match="swaps"):
        GreedyRescue(swaps="no")


@pytest.mark.parametrize("keywords", [{"storage": "sparse"}, {"action_mode": "discrete"}])
def test_many_defaulters_are_searched_in_parts(keywords, monkeypatch):
    state = started("Sparse", n_nodes=150, recovery=0.7, **keywords).state
    whole, unaided = GreedyRescue().allocate(state), reward_of(state, np.zeros(150))
    monkeypatch.setattr(greedy, "MAX_SEARCHED", 20)
    money = GreedyRescue().request(state, None)
    assert_allowed(state, money)
    assert (state.paid_shares(money) == 1).sum() > 20
    assert reward_of(state, money) - unaided > 0.85 * (reward_of(state, whole) - unaided)
