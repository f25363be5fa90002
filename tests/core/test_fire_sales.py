import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from dynclear_gym import FireSales, Trace
from dynclear_gym.model import fire_sales
from dynclear_gym.model.clearing import ProRata

CASES = json.loads((Path(__file__).parents[1] / "cases" / "fire_sales.json").read_text())
ALONE = np.zeros((1, 1)), np.array([95.0]), np.array([100.0]), ProRata((1.0, 1.0))
"""One node with assets of 100 and a capital ratio of 5%."""


def make(trace, rule, **keywords):
    env = gym.make("DynClear/Trace-v0", scenario=trace, budget=20, clearing=rule, **keywords)
    env.reset(seed=0)
    return env.unwrapped


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_episodes_with_right_values(case, storage):
    trace = Trace(case["liabilities"], case["external_liabilities"], case["assets"])
    rule = FireSales(case["holdings"], case["price_impact"], case["min_capital"])
    rules = {name: case[name] for name in ("recovery", "senior_external", "keep_cash")}
    env = make(trace, rule, storage=storage, **rules)
    for aid, payments, price in zip(
        *map(case.get, ("allocations", "payments", "price")), strict=True
    ):
        state = env.state
        parts = state.debts, state.external_debts, state.assets + aid, state.rules.built_in
        assert rule.price(*parts) == pytest.approx(price, rel=1e-9)
        assert state.payments(aid) == pytest.approx(payments, rel=1e-9)
        reward = env.step(env.action_for(aid, np.float64))[1]
        assert reward == pytest.approx(sum(payments), rel=1e-9)


def test_a_price_that_settles_slowly_is_the_root_of_its_equation():
    held, impact, least = 50, 0.049, 0.050001

    def gap(price):
        assets = 100 - (1 - price) * held
        return (1 - impact) ** ((assets - (assets - 95) / least) / price / held) - price

    root = brentq(gap, 0.99, 1, xtol=1e-15)
    assert FireSales(held, impact, least).price(*ALONE) == pytest.approx(root, rel=1e-10)


def test_a_tiny_first_step_that_grows_is_followed_to_its_end():
    assert FireSales(50, 0.06, 0.05 + 3e-13).price(*ALONE) == pytest.approx(0.94)
    assert FireSales(50, 0.06, 0.05).price(*ALONE) == 1


def test_a_price_that_has_not_settled_is_an_error(monkeypatch):
    monkeypatch.setattr(fire_sales, "MAX_STEPS", 20)
    with pytest.raises(RuntimeError, match="still falling after 20 steps"):
        FireSales(50, 0.049, 0.050001).price(*ALONE)


def test_holdings_go_by_name_and_take_no_more_than_the_cash():
    trace = Trace(np.zeros((1, 2, 2)), [[12, 1]], [[10, 50]], ["Oak", "Elm"])
    state = make(trace, FireSales(pd.Series({"Elm": 30, "Oak": 99}), 0.2)).state
    assert state.clear([0, 0]).lost == pytest.approx([10, (1 - 0.8 ** (99 / 129)) * 30])
    with pytest.raises(ValueError, match=r"holdings must have shape \(2,\)"):
        make(trace, FireSales([1, 2, 3], 0.2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1], 0.1), "holdings must be finite and not negative"),
        (("bonds", 0.1), "holdings must be real numbers"),
        ((1, 1), "price_impact must be a share below 1"),
        ((1, 0.1, 3), "min_capital must be a share below 1"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        FireSales(*arguments)


def random_round(seed, sales=True, **rules):
    """Five thinly capitalised nodes, some of which hold more of the asset than they have cash."""
    rng = np.random.default_rng(seed)
    debts = rng.uniform(0, 30, (5, 5)) * (rng.random((5, 5)) < 0.5) * (1 - np.eye(5))
    external = rng.uniform(0, 100, 5)
    cash = (external + debts.sum(axis=1) - debts.sum(axis=0)) * rng.uniform(0.9, 1.15, 5)
    least = rng.choice([0, 0.03, 0.06], rng.choice([1, 5])).squeeze()
    rule = FireSales(rng.uniform(0, 90, 5), rng.uniform(0, 0.4), least) if sales else None
    return make(Trace([debts], [external], [cash.clip(0)]), rule, **rules).state, rng


RULES = {
    "seed": st.integers(0, 10**6),
    "recovery": st.sampled_from([1, 0.7, (0.9, 0.5)]),
    "senior_external": st.booleans(),
}


@given(sales=st.booleans(), storage=st.sampled_from(["dense", "sparse"]), **RULES)
def test_more_cash_for_one_node_lowers_no_payment(seed, **rules):
    state, rng = random_round(seed, **rules)
    unaided = state.payments(np.zeros(5))
    for aid in np.diag(10 ** rng.uniform(-1, 2, 5)):
        assert (state.payments(aid) >= unaided - 1e-8 * state.owed).all()


@given(**RULES)
def test_what_the_kept_nodes_lack_is_enough(seed, **rules):
    state, rng = random_round(seed, **rules)
    kept = rng.random(5) < 0.6
    aid = state.rules.clearing.lacking(state.debts, state.external_debts, state.assets, kept)
    assert not (state.clear(aid * kept).defaulted & kept).any()
    assert (aid * kept).any() == (state.clear(np.zeros(5)).defaulted & kept).any()


def test_aid_to_one_node_does_not_fell_another():
    trace = Trace(np.zeros((1, 2, 2)), [[200, 95]], [[0, 100]])
    state = make(trace, FireSales([100, 100], price_impact=0.2, min_capital=0)).state
    assert [state.payments(aid)[1] for aid in ([0, 0], [100, 0])] == pytest.approx([80, 80])


def test_the_account_has_the_sales_apart_from_the_costs_of_default():
    """Oak must sell, since its minimum is 10%. At a price of 0.8 it fails, and loses half."""
    trace = Trace(np.zeros((1, 2, 2)), [[95, 95]], [[100, 100]], ["Oak", "Elm"])
    rule = FireSales([50, 0], 0.2, pd.Series({"Elm": 0, "Oak": 0.1}))
    account = make(trace, rule, recovery=0.5).state.account([0, 0])
    price, sold, lost = account.sales
    assert [price, *sold, *lost] == pytest.approx([0.8, 50, 0, 10, 0])
    assert [*account.default_costs, *account.net_worth] == pytest.approx([45, 0, -5, 5])
