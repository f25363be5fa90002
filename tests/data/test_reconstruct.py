import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynclear_gym.data import reconstruct

both_methods = pytest.mark.parametrize("method", ["max-entropy", "min-density"])


def assert_meets(debts, lent, borrowed):
    np.testing.assert_allclose(debts.sum(axis=0), lent, rtol=1e-9)
    np.testing.assert_allclose(debts.sum(axis=1), borrowed, rtol=1e-9)
    assert debts.min() >= 0
    assert not debts.diagonal().any()


@st.composite
def totals(draw):
    """Those of a true network, with debts over twelve orders of magnitude, often near a star."""
    n, rng = draw(st.integers(1, 8)), np.random.default_rng(draw(st.integers(0, 10**6)))
    debts = 10.0 ** rng.integers(-1, draw(st.sampled_from([0, 2, 11])), (n, n))
    debts *= (rng.random((n, n)) < rng.random()) * rng.integers(1, 4, (n, n))
    debts[1:, 1:] *= draw(st.sampled_from([1, 1e-6, 1e-12, 0]))
    np.fill_diagonal(debts, 0)
    return debts.sum(axis=0), debts.sum(axis=1)


@both_methods
@settings(max_examples=40)
@given(totals())
def test_the_totals_are_met(method, totals):
    debts = reconstruct(*totals, method)
    assert_meets(debts, *totals)
    np.testing.assert_array_equal(reconstruct(*totals, method, sparse=True).toarray(), debts)
    if method == "min-density" and debts.any():
        assert np.count_nonzero(debts) < np.count_nonzero(totals)


@pytest.mark.parametrize(
    ("lent", "borrowed"),
    [
        ([7, 5, 3, 1], [4, 5, 5, 2]),
        ([9, 4, 3, 3], [9, 2, 4, 4]),  # the first bank is party to nearly every debt
        ([10, 1, 2, 0], [0, 5, 2, 6]),
        ([5, 5, 0.1, 0], [5, 5, 0, 0.1]),
    ],
)
def test_no_network_has_more_entropy(lent, borrowed):
    debts = cp.Variable((4, 4), nonneg=True)
    rules = [debts.sum(axis=0) == lent, debts.sum(axis=1) == borrowed, cp.diag(debts) == 0]
    cp.Problem(cp.Maximize(cp.sum(cp.entr(debts))), rules).solve(cp.CLARABEL)
    np.testing.assert_allclose(reconstruct(lent, borrowed), debts.value, atol=2e-3)


@both_methods
def test_a_bank_that_is_party_to_every_debt_gives_a_star(method):
    star = np.array([[0, 0.1, 0.2, 0], [0.3, 0, 0, 0], [0.7, 0, 0, 0], [0.1, 0, 0, 0]])
    debts = reconstruct(star.sum(axis=0), star.sum(axis=1), method)
    np.testing.assert_allclose(debts, star, atol=1e-14)


@both_methods
def test_many_banks_of_which_few_borrow(method):
    rng = np.random.default_rng(0)
    lent, borrowed = rng.lognormal(0, 3, (2, 600))
    borrowed[rng.random(600) < 0.8] = 0
    borrowed *= lent.sum() / borrowed.sum()
    assert_meets(reconstruct(lent, borrowed, method), lent, borrowed)


def test_series_are_matched_by_name():
    lent, borrowed = (pd.Series(side, [*"ABCD"]) for side in ([7, 5, 3, 1], [4, 5, 5, 2]))
    assert_meets(reconstruct(lent, borrowed[::-1]), lent, borrowed)
    assert_meets(reconstruct(lent[::-1], borrowed[::-1], names=[*"ABCD"]), lent, borrowed)


def test_a_seed_fixes_the_sparse_network():
    sizes = np.arange(1.0, 13)
    first, again, other = (reconstruct(sizes, sizes, "min-density", seed=s) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_small_banks_deal_with_large_ones():
    sizes = np.append(np.full(4, 1000.0), np.linspace(1, 2, 40))
    debts = reconstruct(sizes, sizes, "min-density")
    assert debts[4:, :4].sum() > 0.7 * sizes[4:].sum()  # pairs drawn evenly give about 0.3


@both_methods
def test_the_bank_that_rules_out_every_network_is_named(method):
    banks = pd.DataFrame({"lent": [1, 8, 1], "borrowed": [2, 6, 2]}, ["Ash", "Elm", "Oak"])
    with pytest.raises(ValueError, match=r"'Elm' lent 8, but all other banks together borrowed 4"):
        reconstruct(banks.lent, banks.borrowed, method)
    with pytest.raises(ValueError, match="bank 1 lent 8"):
        reconstruct([1, 8, 1], [2, 6, 2], method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [2, 2]), "lent 3 in all, but borrowed 4"),
        (([1, -2], [2, 2]), "lent must be finite and not negative.*bank 1"),
        (([1, 2], [2, np.nan]), "borrowed must be finite"),
        (([1, 2], [1, 1, 1]), "borrowed must have shape"),
        (([], []), "one number a bank"),
        (([1, 1], [1, 1], "ras"), "method must be one of"),
        ((pd.Series([1, 2], ["a", "b"]), pd.Series([1, 2], ["b", "c"])), "it lacks 'a'"),
        ((np.ones(20_000), np.ones(20_000)), "sparse=True"),
    ],
)
def test_bad_totals_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(*arguments)
