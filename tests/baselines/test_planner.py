import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from baselines.networks import LATE_INCOME, play, seeds, started
from core.test_conformance import under
from dynclear_baselines import MyopicLP, Planner, Shortfall
from dynclear_baselines.horizon.paths import follow
from dynclear_baselines.planning.ascent import Search
from dynclear_baselines.planning.futures import PlannedRules, lay_out
from dynclear_baselines.planning.projection import project
from dynclear_baselines.planning.rollout import backward, forward
from dynclear_gym import Trace
from dynclear_gym.data import read_tlc, read_venmo


class Foretold(Trace):
    def future(self, round, memory, rng):
        return map(self.shock, range(round + 1, self.horizon))


@settings(max_examples=20)
@given(
    under(Planner.knows),
    st.sampled_from(["dense", "sparse"]),
    st.sampled_from(["payments", "log", 1 + np.arange(11) % 3]),
    seeds,
)
def test_the_rollout_and_its_gradient_conform_to_the_reference_round(rules, storage, reward, seed):
    sizes = {"n_nodes": 11, "horizon": 4, "storage": storage, "reward": reward}
    state, rng = started("Payday", seed, **sizes, **rules).state, np.random.default_rng(seed)
    shocks, terms = state.sample_future(rng), PlannedRules.of(state, 4)
    search = Search([lay_out(state, shocks, terms.scale)], terms)
    (future,), (course,), scratch = search.futures, search.courses, search.scratch
    course.plan[:], direction = 0.1 + rng.random((2, 4, 11))
    forward(future, course, scratch, terms, np.full(4, 1e-9), 500)
    backward(future, course, scratch, terms, 500)

    def exact(step):
        money = (course.plan + step * direction) * terms.scale
        return follow(state, shocks, lambda now: money[now.round])

    payments = course.paid * scratch.owed[:, :11] * terms.scale
    np.testing.assert_allclose(payments, exact(0).payments, rtol=1e-6, atol=1e-9)
    slope = (exact(1e-6).rewards.sum() - exact(-1e-6).rewards.sum()) / 2e-6
    adjoint = (course.prices[:4, :11] * direction).sum() * (1 if terms.log_shift else terms.scale)
    assert adjoint == pytest.approx(slope, rel=1e-4, abs=1e-6)


@settings(max_examples=15)
@given(seeds, st.booleans())
def test_plans_are_projected_as_a_general_solver_would(seed, keep_budget):
    rng, rounds, n = np.random.default_rng(seed), 4, 3
    wanted, strides, caps = rng.uniform([[-1], [0.5], [0.1]], 3, (3, rounds * n))
    budgets = rng.choice([0, 0.5, 2, 9], rounds)
    spans = np.tri(rounds) if keep_budget else np.eye(rounds)
    nearest = optimize.minimize(
        lambda plan: ((plan - wanted) ** 2 / strides).sum(),
        0 * wanted,
        method="SLSQP",
        bounds=optimize.Bounds(0, caps),
        constraints=optimize.LinearConstraint(np.repeat(spans, n, axis=1), ub=spans @ budgets),
        tol=1e-12,
    ).x
    terms = PlannedRules(np.ones((rounds, n)), 0.0, budgets, False, keep_budget, 1.0)
    arrays = (array.reshape(1, rounds, n) for array in (wanted, strides, caps))
    project(*arrays, terms, 1.0, np.empty(rounds))
    np.testing.assert_allclose(wanted, nearest, atol=1e-4)


def test_nearly_finds_the_optimum_of_late_income_if_the_scenario_foretells_it():
    known = Foretold(LATE_INCOME.liabilities, LATE_INCOME.external_liabilities, LATE_INCOME.assets)
    assert play(started(scenario=known, budget=3), Planner()) > 13.7


def test_saves_a_fund_for_the_debts_that_only_it_can_pay():
    # Node 0's income pays its debt a round late. Node 1 has none, and owes from the second round.
    trace = Foretold(np.zeros((2, 2, 2)), [[4, 0], [0, 4]], [[0, 0], [4, 0]])
    env = started(scenario=trace, budget=[4, 0], keep_budget=True)
    assert play(env, MyopicLP()) == pytest.approx(4)
    assert play(env, Planner()) > 7.9


def test_gives_money_ahead_where_cash_is_kept_and_the_budget_is_not():
    trace = Foretold(np.zeros((2, 2, 2)), [[1, 0], [0, 3]], np.zeros((2, 2)))
    env = started(scenario=trace, budget=[4, 0], keep_cash=True)
    assert play(env, MyopicLP()) == pytest.approx(1)
    assert play(env, Planner()) > 3.9


def test_keeps_up_with_the_lp_where_money_is_scarce():
    env = started("CorePeriphery", budget=10)
    planner, lp = (sum(play(env, p, seed) for seed in range(2)) for p in (Planner(), MyopicLP()))
    assert planner >= 0.998 * lp


def test_keeps_up_with_the_lp_on_the_real_february(shared_data):
    trace = read_tlc(shared_data / "green_tripdata_2021-02.parquet")
    env = started(scenario=trace[:10], budget=100)
    assert play(env, Planner()) >= 0.998 * play(env, MyopicLP())


def test_an_error_in_the_last_digit_does_not_grow_in_the_ascent():
    state = started("Payday").state
    terms, rng = PlannedRules.of(state, 12), np.random.default_rng(0)
    futures = [lay_out(state, state.sample_future(rng), terms.scale) for _ in range(4)]
    others = [one._replace(assets=one.assets * (1 + 1e-15)) for one in futures]
    first, second = (Search(some, terms).ascend(30) for some in (futures, others))
    assert np.abs(first - second).max() < 1e-10


def test_does_not_see_the_true_future():
    trace = started("Crisis", n_nodes=12).hindsight()
    other = trace.replace(assets=np.concatenate([trace.assets[:1], 9 * trace.assets[1:]]))
    first, second = (
        Planner().allocate(started(scenario=t, budget=5).state, 0) for t in (trace, other)
    )
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("name", "keywords", "margin"),
    [
        ("CorePeriphery", {"n_nodes": 25}, 1.01),
        ("PaydayDiscrete", {"n_nodes": 20}, 1.02),
        ("Crisis", {"n_nodes": 20, "gini_limit": 0.4}, 1.01),
        ("Sparse", {"n_nodes": 260, "horizon": 4}, 1.005),
    ],
)
def test_beats_the_lp_and_the_best_heuristic(name, keywords, margin):
    env = started(name, **keywords)
    planner, *others = (
        sum(play(env, policy, seed) for seed in range(2))
        for policy in (Planner(), MyopicLP(), Shortfall())
    )
    assert planner > margin * max(others)


def test_keeps_up_with_the_lp_on_venmo_where_money_is_ample(shared_data):
    trace = read_venmo(shared_data / "venmo_weekly_counts_2018.csv")
    env = started(scenario=trace, budget=200)
    planner, lp = (sum(play(env, p, seed) for seed in range(3)) for p in (Planner(), MyopicLP()))
    assert planner >= 0.998 * lp
