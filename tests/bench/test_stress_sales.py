"""Fire sales in the stress test, and in the report of `compare` on the same round."""

import re

import pandas as pd
import pytest

from dynclear_bench import compare, stress_test


def two_banks(lent=1, **rules):
    """Aspen's equity covers its loss, but it must sell, and the fall in price then fells it."""
    banks = pd.DataFrame(
        {"bank": ["Aspen", "Beech"], "total_assets": 100, "equity": [5, 20], "loss": [4, 0]}
        | {"interbank_assets": lent, "interbank_liabilities": lent, "bonds": [50, 0]}
    )
    return stress_test(banks, loss_amounts="loss", holdings="bonds", price_impact=0.1, **rules)


def compared(test, policies, budget=100):
    results = compare(
        "DynClear/Trace-v0", policies, env_kwargs=test.env_kwargs | {"budget": budget}
    )
    return results, re.sub('src=".*"', "", results.to_html())


def test_a_breaking_point_is_the_least_multiple_that_fails():
    """Aspen sells all its bonds, however little its loss leaves of its assets."""
    banks = pd.DataFrame(
        {"bank": ["Aspen", "Beech"], "total_assets": 1000, "equity": [60, 80], "loss": [120, 5]}
        | {"interbank_assets": 0, "bonds": 300}
    )
    test = stress_test(banks, loss_amounts="loss", holdings="bonds", price_impact=0.25)
    assert 2 < test.breaking_points()["Beech"] <= 3


def test_a_bank_that_sells_back_to_the_minimum_is_not_under_it():
    banks = pd.DataFrame({"total_assets": [920], "equity": 41, "interbank_assets": 0})
    test = stress_test(banks, loss_amounts=[16], holdings=[500], price_impact=0.01)
    assert 0.99 < test.price < 1
    assert test.banks["capital_ratio"].item() == pytest.approx(0.03)
    assert not test.is_under().any()


@pytest.mark.parametrize(("lent", "recovery"), [(1, 1), (0, 0.8)])
def test_both_reports_give_one_account_of_one_round(lent, recovery):
    test = two_banks(lent, recovery=recovery)
    results, page = compared(test, ["no-intervention"])
    assert test.banks.loc["Aspen", ["equity_after", "to_survive"]].tolist() == pytest.approx(
        [-4, 4]
    )
    nodes = results.nodes.rename(columns={"net_worth": "equity_after", "defaulted": "fails"})
    for column in ("fails", "by_contagion", "equity_after", "lost_on_sales", "unpaid"):
        assert nodes[column].tolist() == pytest.approx(test.banks[column].astype(float).tolist())
    assert results.episodes["default_cost"].item() == pytest.approx(91 * (1 - recovery))
    for text in (page, " ".join(str(test).split())):
        assert "5 lost to the fall in price" in text
        assert ("costs of default." in text.split("fall in price")[1][:30]) == (recovery < 1)
        assert re.search("because prices fall[,.]", text)


def test_a_policy_that_ignores_the_sales_does_not_show_that_money_is_useless():
    _, page = compared(two_banks(), ["no-intervention", "myopic-lp"])
    assert re.search("myopic-lp ignores the fire sales.*may do more", page)
    results, page = compared(two_banks(), ["myopic-lp", "greedy-rescue"])
    assert "then no bank fails" in page
    assert results.summary().loc["greedy-rescue", "ignores"] == "nothing"


def test_a_fund_saves_the_ebas_banks_from_fire_sales(eba):
    test = eba(scale=2, holdings="sovereign_bonds", price_impact=0.1)
    results, _ = compared(test, ["no-intervention", "greedy-rescue"], 50_000)
    sums = results.nodes.groupby("policy")[["defaulted", "by_contagion", "given"]].sum()
    assert sums.to_numpy().ravel() == pytest.approx([0, 0, 38_992, 10, 5, 0], abs=0.1)
