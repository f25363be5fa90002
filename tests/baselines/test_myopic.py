import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.networks import (
    LATE_INCOME,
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
from core.small import one_round
from dynclear_baselines import MyopicLP, ReferenceLP, Shortfall, SolverError, Uniform
from dynclear_baselines.myopic import fair_round, interior_point, lp, plain_round, working_set
from dynclear_baselines.myopic.reference import round_model
from dynclear_baselines.solvers import program
from dynclear_baselines.statistics import paired_ratio
from dynclear_gym import Trace


def optimum(state, scale=1.0, solver="HIGHS"):
    return round_model(state, scale)[0].solve(solver) * scale


def least_money(state, value):
    import cvxpy as cp

    problem, allocation, _ = round_model(state)
    keeps = problem.objective.expr >= value
    return cp.Problem(cp.Minimize(cp.sum(allocation)), [*problem.constraints, keeps]).solve("HIGHS")


def random_state(seed, fair=False, scale=1.0):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 12)
    keywords = random_rules(rng, n, scale) | (random_fairness(rng, n) if fair else {})
    if rng.random() < 0.3:
        keywords["reward"] = rng.integers(0, 4, n)
    storage = rng.choice(["dense", "sparse"])
    return started(scenario=random_trace(rng, n, 1, scale), storage=storage, **keywords).state


@settings(max_examples=50)
@given(seeds, st.booleans(), st.sampled_from([1e-6, 1.0, 1e12]))
def test_reaches_the_cvxpy_optimum(seed, fair, scale):
    state = random_state(seed, fair, scale)
    money = MyopicLP().allocate(state)
    assert_allowed(state, money)
    assert reward_of(state, money) == pytest.approx(
        optimum(state, scale), rel=1e-6 if fair else 1e-9, abs=1e-9 * scale
    )


@settings(max_examples=20)
@given(seeds, st.booleans())
def test_spends_the_least_money_that_reaches_the_optimum(seed, fair):
    state = random_state(seed, fair)
    needed = least_money(state, optimum(state) - 1e-9)
    assert MyopicLP().allocate(state).sum() == pytest.approx(needed, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["CorePeriphery", "Crisis", "Rideshare"])
@pytest.mark.parametrize("gini", [None, "standard", "spatial", "property"])
def test_needs_no_second_solver_on_the_scenarios(name, gini, monkeypatch):
    state = state_after(3, name, **({"gini": gini, "gini_limit": 0.3} if gini else {}))
    for module in (plain_round, fair_round):
        monkeypatch.delattr(module, "solve_exactly")
    monkeypatch.delattr(lp, "solve_plain")
    money = MyopicLP().allocate(state)
    assert np.array_equal(money, MyopicLP().allocate(state, 5))
    assert reward_of(state, money) == pytest.approx(optimum(state, solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(
    "keywords", [{}, {"budget": 1}, {"cap": 2}, {"reward": 1 + np.arange(300) % 3}]
)
def test_the_working_set_is_exact(keywords, monkeypatch):
    state = state_after(1, "Sparse", n_nodes=300, mean_degree=4, **keywords)
    monkeypatch.delattr(plain_round, "solve_parametric")
    assert reward_of(state, MyopicLP().allocate(state)) == pytest.approx(optimum(state), rel=1e-9)


def test_the_first_order_method_keeps_its_tolerance(monkeypatch):
    state = state_after(2, "Sparse", n_nodes=400, cap=5)
    best = reward_of(state, MyopicLP().allocate(state))
    monkeypatch.setattr(plain_round, "EXACT_DEFAULTERS", 0)
    for tolerance in (1e-2, 1e-5):
        money = MyopicLP(tolerance).allocate(state)
        assert best * (1 - tolerance) <= reward_of(state, money) <= best * (1 + 1e-9)
    monkeypatch.setattr(plain_round, "_MAX_CHECKS", 1)
    with pytest.raises(SolverError, match="raise tolerance"):
        MyopicLP(1e-9).allocate(state)


@pytest.mark.parametrize("n_nodes", [40, 300])
def test_dense_and_sparse_storage_agree(n_nodes):
    dense, sparse = (
        MyopicLP().allocate(state_after(2, "Sparse", n_nodes=n_nodes, storage=storage))
        for storage in ("dense", "sparse")
    )
    np.testing.assert_allclose(dense, sparse, atol=1e-6)


def test_a_gini_limit_on_a_larger_network_is_solved_with_lapack(monkeypatch):
    state = state_after(1, "Crisis", n_nodes=20, gini_limit=0.3)
    monkeypatch.setattr(interior_point, "SMALL", 0)
    monkeypatch.delattr(fair_round, "solve_exactly")
    assert reward_of(state, MyopicLP().allocate(state)) == pytest.approx(optimum(state))


def test_another_solver_takes_over_when_one_fails(monkeypatch):
    plain, fair = (state_after(2, "Crisis", n_nodes=20, gini_limit=g) for g in (None, 0.3))
    large = state_after(0, "Sparse", n_nodes=300, mean_degree=3)
    monkeypatch.setattr(lp, "solve_small", lambda _: None)
    monkeypatch.setattr(plain_round, "solve_parametric", lambda _: None)
    monkeypatch.setattr(fair_round, "solve_interior", lambda _: None)
    monkeypatch.setattr(working_set, "polish", lambda *_: None)
    for state in (plain, fair, large):
        assert reward_of(state, MyopicLP().allocate(state)) == pytest.approx(optimum(state))

    monkeypatch.setitem(program._OPTIONS, "time_limit", 1e-9)
    for state in (plain, fair):
        with pytest.raises(SolverError, match="HiGHS found no solution"):
            MyopicLP().allocate(state)


def test_a_failure_of_cvxpy_is_a_solver_error():
    with pytest.raises(SolverError, match="round 0"):
        ReferenceLP("NO SUCH SOLVER").allocate(started("Crisis").state)


@pytest.mark.parametrize("leak", [1e-3, 1e-6, 1e-9])
def test_a_nearly_closed_cycle_multiplies_money(leak):
    debts = np.zeros((1, 3, 3))
    debts[0, 0, 1] = debts[0, 1, 0] = 1
    state = started(scenario=Trace(debts, [[leak, 0, 5]], np.zeros((1, 3))), budget=1).state
    assert reward_of(state, MyopicLP().allocate(state)) == pytest.approx(3, rel=1e-6)


def test_debts_far_apart():
    trace = Trace(np.zeros((1, 3, 3)), [[1e12, 1e-6, 1]], np.zeros((1, 3)))
    state = started(scenario=trace, budget=2, reward=[1, 3, 2]).state
    np.testing.assert_allclose(MyopicLP().allocate(state), [1 - 1e-6, 1e-6, 1], rtol=1e-8)


def test_a_budget_far_above_what_the_caps_allow():
    trace = Trace(np.zeros((1, 2, 2)), [[1e7, 1e-6]], np.zeros((1, 2)))
    state = started(scenario=trace, budget=1e8, cap=[0, 1e8]).state
    np.testing.assert_allclose(MyopicLP().allocate(state), [0, 1e-6])


def test_the_log_objective_levels_payments_among_debts_far_apart():
    trace = Trace(np.zeros((1, 4, 4)), [[1e12, 1e9, 1e-3, 50]], [[2e5, 0, 0, 0]])
    state = started(scenario=trace, budget=1e6, reward="log").state
    best = [4e5 - 25, 6e5 - 25, 1e-3, 50]
    assert reward_of(state, MyopicLP().allocate(state)) == pytest.approx(reward_of(state, best))


@pytest.mark.parametrize("gini_limit", [None, 0.3])
def test_the_log_objective_reaches_the_reference(gini_limit):
    state = state_after(2, "Crisis", n_nodes=10, reward="log", gini_limit=gini_limit)
    ours, theirs = (reward_of(state, p.allocate(state)) for p in (MyopicLP(), ReferenceLP()))
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_the_log_objective_beats_a_grid():
    state = started(scenario=LATE_INCOME, budget=3, reward="log", log_epsilon=0.1).state
    grid = [z for z in itertools.product(np.arange(13) / 4, repeat=2) if sum(z) <= 3]
    best = max(reward_of(state, [*z, 3 - sum(z)]) for z in grid)
    assert best - 1e-7 <= reward_of(state, MyopicLP().allocate(state)) < best + 0.05


@pytest.mark.parametrize("policy", [MyopicLP(), ReferenceLP()])
def test_earns_11_on_late_income(policy):
    assert play(started(scenario=LATE_INCOME, budget=3), policy) == pytest.approx(11)


def test_the_heuristics_stand_to_it_as_in_an_independent_implementation():
    env = started("CorePeriphery")
    lp, shortfall, uniform = (
        [play(env, policy, seed) for seed in range(50)]
        for policy in (MyopicLP(), Shortfall(), Uniform())
    )
    assert np.mean(lp) == pytest.approx(4431, abs=50)
    assert paired_ratio(shortfall, lp).value == pytest.approx(1.023, abs=0.005)
    assert paired_ratio(uniform, lp).value == pytest.approx(0.961, abs=0.005)


def test_a_gini_limit_on_a_huge_network_is_refused_with_advice():
    state = started("Sparse", n_nodes=2_001, gini_limit=0.5).state
    with pytest.raises(ValueError, match=r"limited to 2,000 nodes.*Planner"):
        MyopicLP().allocate(state)


@pytest.mark.parametrize("debts", [[6, 9, 7], [9, 6, 7], [6, 7, 9]])
def test_of_equally_good_nodes_the_one_that_lacks_most_is_helped(debts):
    case = {"liabilities": np.zeros((3, 3)), "external_liabilities": debts}
    allocation = MyopicLP().allocate(one_round(case, budget=5).state)
    assert allocation == pytest.approx(5 * (np.array(debts) == 9))
