import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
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
        given = state.debts, state.external_debts, state.assets + aid, state.rules.built_in
        assert rule.price(*given) == pytest.approx(price, rel=1e-9)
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


def test_holdings_go_by_name_and_count_for_no_more_than_the_cash():
    trace = Trace(np.zeros((1, 2, 2)), [[12, 1]], [[10, 50]], ["Oak", "Elm"])
    state = make(trace, FireSales(pd.Series({"Elm": 30, "Oak": 99}), 0.2)).state
    assert state.clear([0, 0]).lost == pytest.approx((1 - 0.8**0.25) * np.array([10, 30]))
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
