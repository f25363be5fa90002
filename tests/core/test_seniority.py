"""Senior outside debt, against worked examples and exact fractions."""

import json
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from core.exact import networks, solve
from dynclear_gym import Trace, transition
from dynclear_gym.model import Rules, initial_state, paid_shares
from dynclear_gym.model.seniority import OutsideFirst

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STORES = pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
RATES = st.sampled_from([(1, 1), (1, 1), (0.7, 0.7), (0, 0), (1, 0), (0.25, 1), (1, 0.999)])


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_worked_episodes(storage):
    for case in json.loads((Path(__file__).parents[1] / "cases/senior.json").read_text()):
        trace = Trace(case["liabilities"], case["external_liabilities"], case["assets"])
        own = {name: case[name] for name in ("recovery", "keep_cash")}
        rules = Rules.create(trace.n_nodes, trace.horizon, budget=99, senior_external=True, **own)
        first, *later = trace.shocks(0)
        state = initial_state(first, rules, storage)
        for round, shock in enumerate([*later, None]):
            payments, left = transition(state, case["allocations"][round], None)
            outside = state.external_debts - left.external_debts
            inside = (state.debts - left.debts).sum(axis=1)
            assert_allclose(outside, case["paid_outside"][round], atol=1e-8, err_msg=case["name"])
            assert_allclose(inside, case["paid_to_nodes"][round], atol=1e-8, err_msg=case["name"])
            assert_allclose(payments, outside + inside, atol=1e-8)
            assert_allclose(state.receipts(payments), state.claims - left.claims, atol=1e-8)
            state = transition(state, case["allocations"][round], shock)[1]


def greatest_by_brute_force(debts, external, cash, recovery):
    """Let each node pay other nodes all, a part or nothing, and take the best that holds."""
    exact = np.vectorize(lambda value: Fraction(float(value)), [object])
    debts, external, cash, (on_assets, on_claims) = map(exact, (debts, external, cash, recovery))
    inside, own, best = debts.sum(axis=1), on_assets * cash - external, np.zeros(len(cash))
    slack = Fraction(1, 10**9) if min(recovery) < 1 else 0
    for kinds in map(np.array, product("apn", repeat=len(cash))):
        shares, part = exact(1.0 * (kinds == "a")), np.flatnonzero(kinds == "p")
        rows = [
            [inside[j] * int(i == j) - on_claims * debts[i, j] for i in part]
            + [own[j] + on_claims * (shares @ debts[:, j])]
            for j in part
        ]
        try:
            shares[part] = solve(rows)
        except StopIteration:  # singular
            continue
        receipts, owed = shares @ debts, inside + external
        solvent, rest = cash + receipts >= owed * (1 - slack), own + on_claims * receipts
        if (np.where(solvent, "a", np.where(rest > 0, "p", "n")) == kinds).all():
            best = np.maximum(best, np.where(solvent, owed, rest + external).astype(float))
    return best


@settings(max_examples=100)
@given(networks(max_nodes=4, spreads=(0, 0, 2)), RATES)
def test_clearing_is_the_greatest_vector(network, recovery):
    debts, external, cash = network
    expected, owed = greatest_by_brute_force(*network, recovery), debts.sum(axis=1) + external
    for stored in (debts, sparse.csc_array(debts)):
        assert_allclose(
            OutsideFirst(recovery).paid_shares(stored, external, cash) * owed, expected, 1e-9, 1e-13
        )


@given(networks(max_nodes=40, spreads=(0, 2)), RATES)
def test_both_storages_clear_larger_networks_alike(network, recovery):
    (debts, external, cash), clear = network, OutsideFirst(recovery).paid_shares
    assert_allclose(
        clear(debts, external, cash), clear(sparse.csc_array(debts), external, cash), 1e-9, 1e-12
    )


@STORES
def test_without_any_cash_a_leaking_ring_pays_nothing(store):
    debts = np.array([[0, 0.06, 0, 0], [74.4, 0, 63.4, 7.3], [0, 0.46, 0, 0], [0, 0, 0, 0]])
    paid = OutsideFirst((1, 1)).paid_shares(store(debts), np.zeros(4), np.zeros(4))
    assert paid.tolist() == [0, 0, 0, 1]


@STORES
@given(networks(), RATES)
def test_without_outside_debt_the_rule_changes_nothing(store, network, recovery):
    debts, external, cash = network
    senior = OutsideFirst(recovery).paid_shares(store(debts), 0 * external, cash)
    assert_allclose(senior, paid_shares(debts, 0 * external, cash, recovery), 1e-9, 1e-90)


@STORES
@pytest.mark.parametrize("scale", [1e-5, 1, 1e12])
@pytest.mark.parametrize(("leak", "passed_round"), [(0, 1e3), (1e-8, 0), (0.1, 0)])
def test_a_ring_that_leaks_pays_nothing_round(store, scale, leak, passed_round):
    nodes = np.random.default_rng(0).permutation(300)
    debts, cash = np.zeros((300, 300)), 1 - leak * (nodes == 0)
    debts[nodes, np.roll(nodes, 1)] = 1e3
    shares = OutsideFirst((1, 1)).paid_shares(
        store(debts * scale), np.full(300, scale, float), cash * scale
    )
    assert_allclose(shares * 1001, cash + passed_round, 1e-9)


@pytest.mark.parametrize("seed", [3, 20, 29])  # on these the sparse solves are least accurate
def test_a_network_that_just_covers_its_outside_debts_pays_all_that_can_go_round(seed):
    """Every lower level of payments clears too, and a solver's error must not lead down there."""
    rng, clear = np.random.default_rng(seed), OutsideFirst((1, 1)).paid_shares
    debts = 100 * rng.integers(4, size=(45, 45)) * (1 - np.eye(45)) * (rng.random((45, 45)) < 0.4)
    external = rng.integers(1, 4, 45).astype(float)
    cash = rng.permutation(external)
    shares = clear(debts, external, cash)
    assert shares.max() == 1
    assert_allclose(clear(sparse.csc_array(debts), external, cash), shares, 1e-9)
