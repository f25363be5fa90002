"""Default costs, kept cash and a kept budget, against worked examples and brute force."""

import json
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from core.exact import networks, solve
from core.small import make, one_round, random_trace
from dynclear_gym import Trace
from dynclear_gym.model import UnsupportedRule, paid_shares

CASES = Path(__file__).parents[1] / "cases"
STORAGES = pytest.mark.parametrize("storage", ["dense", "sparse"])
RATES = st.sampled_from([(0.7, 0.7), (0.5, 0.5), (0, 0), (1, 0), (0, 1), (0.25, 1), (1, 0.999)])


def greatest_by_brute_force(debts, external, cash, recovery):
    """Solve every set of defaulters in fractions, and take the best that bears itself out."""
    exact = np.vectorize(lambda value: Fraction(float(value)), [object])
    debts, cash, (on_assets, on_claims) = exact(debts), exact(cash), exact(recovery)
    owed, best = debts.sum(axis=1) + exact(external), np.zeros(len(cash))
    for defaults in map(np.array, product([False, True], repeat=len(cash))):
        paid, chosen = exact(np.ones(len(cash))), np.flatnonzero(defaults)
        rows = [
            [owed[j] * int(i == j) - on_claims * debts[i, j] for i in chosen]
            + [on_assets * cash[j] + on_claims * debts[~defaults, j].sum()]
            for j in chosen
        ]
        try:
            paid[chosen] = solve(rows)
        except StopIteration:  # singular: somebody in a closed ring pays in full
            continue
        if ((cash + paid @ debts < owed * (1 - Fraction(1, 10**9))) == defaults).all():
            best = np.maximum(best, paid.astype(float))
    return best


@given(networks(max_nodes=5), RATES)
def test_clearing_with_costs_is_the_greatest_vector(network, recovery):
    debts, external, cash = network
    expected = greatest_by_brute_force(debts, external, cash, recovery)
    for stored in (debts, sparse.csc_array(debts)):
        assert_allclose(paid_shares(stored, external, cash, recovery), expected, 1e-9, 1e-200)


@given(networks(max_nodes=40), RATES)
def test_both_storages_clear_larger_networks_alike(network, recovery):
    debts, external, cash = network
    thin = paid_shares(sparse.csc_array(debts), external, cash, recovery)
    assert_allclose(paid_shares(debts, external, cash, recovery), thin, 1e-9, 1e-200)


@pytest.mark.parametrize("recovery", [(0.5, 0), (1, 0.9999)])
def test_a_default_runs_along_a_long_shuffled_chain(recovery):
    n = 20_000
    nodes = np.random.default_rng(0).permutation(n)
    debts = sparse.csc_array((np.ones(n - 1), (nodes[:-1], nodes[1:])), shape=(n, n))
    external, cash = 1.0 * (np.arange(n) == nodes[-1]), 0.5 * (np.arange(n) == nodes[0])
    expected = 0.5 * recovery[0] * float(recovery[1]) ** np.arange(n)
    assert_allclose(paid_shares(debts, external, cash, recovery)[nodes], expected, 1e-9)


@STORAGES
def test_payments_under_default_costs(storage):
    for case in json.loads((CASES / "default_costs.json").read_text()):
        env = one_round(case, budget=0, recovery=case["recovery"], storage=storage)
        assert_allclose(env.step(env.action_space.sample())[-1]["payments"], case["payments"], 1e-8)


@STORAGES
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_worked_episodes(storage, dtype):
    for case in json.loads((CASES / "rounds.json").read_text()):
        trace = Trace(**case["trace"])
        env = make("DynClear/Trace-v0", scenario=trace, storage=storage, **case["keywords"])
        env.reset()
        for round, allocation in enumerate(case["allocations"]):
            assert_allclose(env.state.assets, case["assets"][round], atol=1e-6)
            assert env.state.budget == pytest.approx(case["budgets"][round], abs=1e-6)
            assert_allclose(env.state.caps, env.state.budget)
            info = env.step(env.action_for(allocation, dtype))[-1]
            assert_allclose(info["payments"], case["payments"][round], atol=1e-6)


@STORAGES
@given(st.integers(0, 10**6), st.sampled_from([1, 1.5]))
def test_a_rescue_survives_its_float32_action_even_with_the_last_of_the_budget(storage, seed, room):
    rng, trace = np.random.default_rng(seed), random_trace(seed, horizon=1)
    rules = {"scenario": trace, "recovery": 0.6, "storage": storage}
    probe, held = make("DynClear/Trace-v0", **rules), rng.random(6) < 0.5
    probe.reset()
    given = 0.1 * rng.random(6) * ~held * rng.integers(2)
    money = probe.state.rescue(held, given) + given
    env = make("DynClear/Trace-v0", budget=money.sum() * room, **rules)
    env.reset()
    owed, info = env.state.owed, env.step(env.action_for(money))[-1]
    assert_allclose(info["payments"][held], owed[held], 1e-12)
    assert_allclose(info["allocation"], money, atol=1e-5)
    assert info["allocation"].sum() <= money.sum() * room


def test_only_what_declares_a_rule_may_meet_it():
    assert make().rules.in_force == make(budget=[7] * 10, recovery=(1, 1)).rules.in_force == set()
    rules = make(budget=range(10), recovery=0.5, keep_cash=True).rules
    rules.require({"budgets", "recovery", "keep_cash"}, "Mine")
    with pytest.raises(UnsupportedRule, match="Mine does not support recovery"):
        rules.require({"budgets", "keep_cash"}, "Mine")


@pytest.mark.parametrize("aid", np.linspace(0.1, 0.9, 9))
def test_a_rescue_through_a_defaulter_or_on_the_gini_limit_survives_too(aid):
    case = {"liabilities": [[0, 9], [0, 0]], "external_liabilities": [0, aid / 2]}
    env = one_round(case, budget=1, cap=[1, 0], recovery=0.5)
    assert env.step(env.action_for([aid, 0]))[-1]["defaults"] == 1
    case = {"liabilities": np.zeros((2, 2)), "external_liabilities": [3 * aid, aid]}
    env = one_round(case, budget=7, gini_limit=0.5, recovery=0.5)
    assert env.step(env.action_for([3 * aid, aid]))[-1]["defaults"] == 0


@pytest.mark.filterwarnings("error")
def test_an_overspend_under_default_costs_is_scaled_down_without_a_warning():
    env = make("DynClear/Rescue-v0")
    env.reset(seed=0)
    assert_allclose(env.step(env.action_for(np.full(20, 5)))[-1]["allocation"], 1, rtol=1e-5)
