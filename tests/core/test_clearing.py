import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from core.exact import exact_shares, networks
from dynclear_gym.kernels import component_clearing
from dynclear_gym.model import paid_shares

STORAGES = pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])


def ring(n, amount=1.0):
    nodes = np.arange(n)
    return sparse.csc_array((np.full(n, amount), (nodes, (nodes + 1) % n)), shape=(n, n))


@STORAGES
@settings(max_examples=200)
@given(networks())
def test_equals_exact_fractions(store, network):
    debts, external, cash = network
    expected = exact_shares(debts, external, cash)
    assert_allclose(paid_shares(store(debts), external, cash), expected, rtol=1e-9, atol=1e-200)


@settings(max_examples=60)
@given(networks(max_nodes=70, spreads=(0, 1)))
def test_equals_the_cvxpy_model(network):
    debts, external, cash = network
    owed = debts.sum(axis=1) + external
    paid = cp.Variable(len(owed), bounds=[0, 1])
    limit = cp.multiply(owed, paid) <= debts.T @ paid + cash
    cp.Problem(cp.Maximize(cp.sum(paid)), [limit]).solve(cp.HIGHS)
    assert_allclose(paid_shares(debts, external, cash), paid.value, atol=1e-6)


@STORAGES
@given(networks(), st.integers(0, 100), st.floats(1e-6, 1e12))
def test_more_help_never_lowers_a_payment(store, network, node, help):
    debts, external, cash = network
    more = cash + help * (np.arange(len(cash)) == node % len(cash))
    before, after = (paid_shares(store(debts), external, money) for money in (cash, more))
    assert (after >= before * (1 - 2e-9)).all()


@STORAGES
def test_a_closed_cycle_without_cash_pays_all_that_can_go_round(store):
    debts = np.array([[0, 4, 0], [0, 0, 2], [8, 0, 0.0]])
    assert_allclose(paid_shares(store(debts), np.zeros(3), np.zeros(3)), [0.5, 1, 0.25])


@STORAGES
def test_nodes_that_owe_nothing_are_solvent(store):
    assert (paid_shares(store(np.zeros((4, 4))), np.zeros(4), np.zeros(4)) == 1).all()


@STORAGES
@pytest.mark.parametrize("scale", [1e-6, 1, 1e12])
@pytest.mark.parametrize("cover", [0, 0.25, 3])
def test_shares_within_1e_9_of_one(store, scale, cover):
    # By symmetry, each node's cash must pay for what leaks out.
    leak = np.full(40, 1e-9 * scale)
    paid = paid_shares(store(ring(40, scale).toarray()), leak, cover * leak)
    assert_allclose(paid, min(cover, 1), rtol=1e-9)


@pytest.mark.parametrize("leak", [1e-1, 1e-4, 1e-9])
@pytest.mark.parametrize("shape", ["ring", "random"])
def test_a_large_almost_closed_network_equals_the_dense_kernel(leak, shape):
    rng, n = np.random.default_rng(0), component_clearing._SMALL + 100
    debts = ring(n)
    if shape == "random":
        debts = debts + sparse.random_array((n, n), density=4 / n, random_state=rng)
        debts.setdiag(0)
    external, cash = leak * rng.random(n), 0.5 * leak * rng.random(n)
    expected = paid_shares(debts.toarray(), external, cash)
    assert_allclose(paid_shares(debts, external, cash), expected, rtol=1e-9)


def test_a_default_runs_down_a_long_chain():
    n = 50_000
    chain = sparse.eye_array(n, k=-1, format="csc")  # each node owes the one before it
    external, cash = np.zeros(n), np.zeros(n)
    external[0], cash[-1] = 1, 0.3
    assert_allclose(paid_shares(chain, external, cash), 0.3, rtol=1e-9)


def test_misshapen_arguments_are_refused():
    with pytest.raises(ValueError, match=r"cash of shape \(3,\)"):
        paid_shares(np.zeros((3, 3)), np.zeros(3), np.zeros(2))
