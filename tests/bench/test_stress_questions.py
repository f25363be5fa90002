"""What a fund buys, whose failure would hurt most, and who is under the weighted minimum."""

import re
from itertools import product

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from dynclear_baselines import BestRescue
from dynclear_bench import stress_test
from dynclear_bench.cli import main

pytestmark = pytest.mark.filterwarnings("error::dynclear_gym.data.DataWarning")

SALES = {"holdings": "bonds", "price_impact": 0.15}
COSTS = {"recovery": 0.8, "senior_external": True}
RULES = pytest.mark.parametrize("rules", [{}, COSTS, SALES, COSTS | SALES], ids=str)


def made_up(seed=0, n=5):
    rng = np.random.default_rng(seed)
    low, high = [1, 0.03, 0.08, 0.02, 0, 0.2], [1, 0.07, 0.1, 0.07, 0.3, 0.6]
    amounts = rng.uniform(800, 1200, (n, 1)) * rng.uniform(low, high, (n, 6))
    columns = ["total_assets", "equity", "interbank_assets", "loss", "bonds", "weighted"]
    return pd.DataFrame(amounts, list("ABCDEFGH")[:n], columns)


def run(banks=None, **keywords):
    return stress_test(made_up() if banks is None else banks, loss_amounts="loss", **keywords)


def start(test, budget):
    env = gym.make("DynClear/Trace-v0", budget=budget, **test.env_kwargs).unwrapped
    env.reset(seed=0)
    return env


def text(test):
    return re.sub('src=".*"', "", test.to_html())


@RULES
def test_one_step_without_aid_is_the_test(rules):
    test = run(**rules)
    for one in (test, test.with_fund(5)):
        env = start(one, 100)
        unpaid = env.state.owed.sum() - env.step(env.action_for(np.zeros(5)))[1]
        assert unpaid == pytest.approx(one.totals["unpaid"])
        assert unpaid > 0


@RULES
def test_a_helped_test_is_that_of_sheets_with_the_aid_in_them(rules):
    helped = run(networks=3, **rules).with_fund(12)
    aid, banks = helped.banks["aid"], made_up()
    banks[["total_assets", "equity"]] = banks[["total_assets", "equity"]].add(aid, axis=0)
    assert 0 < aid.sum() <= 12 * (1 + 1e-9)
    again = run(banks, networks=3, **rules)
    pd.testing.assert_frame_equal(helped.banks.drop(columns="aid"), again.banks, atol=1e-6)
    pd.testing.assert_frame_equal(helped.impacts(), again.impacts(), atol=1e-6)


@RULES
def test_a_larger_fund_leaves_no_more_unpaid_until_it_is_enough(rules):
    test = run(**rules)
    enough = test.totals["to_survive"]
    totals = pd.DataFrame(test.with_fund(enough * part).totals for part in (0, 0.25, 0.5, 1, 1e9))
    assert totals["unpaid"][0] == test.totals["unpaid"]
    assert totals["unpaid"].is_monotonic_decreasing
    assert totals["fails"][3:].tolist() == [0, 0]
    assert totals["aid"][4] == totals["aid"][3] <= enough * (1 + 1e-9)


@pytest.mark.parametrize(
    ("seed", "rules"), [(1, {}), (2, COSTS), (3, {"recovery": 0.7}), (4, COSTS)]
)
@pytest.mark.parametrize("sales", [{}, SALES], ids=["plain", "sales"])
def test_no_split_of_the_fund_among_three_banks_does_better(seed, rules, sales):
    test = run(made_up(seed, 3), scale=1.3, **rules, **sales)
    fund = 0.6 * test.totals["to_survive"]
    state = start(test, fund).state
    splits = [
        np.array([a, b, 9 - a - b]) / 9 for a, b in product(range(10), repeat=2) if a + b < 10
    ]
    least = min(state.account(fund * split).unpaid.sum() for split in splits)
    assert test.with_fund(fund).totals["unpaid"] <= least * (1 + 1e-4) < test.totals["unpaid"]


def test_it_is_cheaper_to_spare_a_bank_its_sales():
    """It lacks 4 once it has sold, and (1 + aid) / (96 + aid) is 3% with aid of 1.938."""
    bank = pd.DataFrame({"total_assets": [100], "equity": 5, "interbank_assets": 0, "loss": 4})
    helped = run(bank, holdings=[50], price_impact=0.1).with_fund(100)
    assert (helped.totals["aid"], helped.price) == (pytest.approx(1.88 / 0.97, rel=1e-4), 1)


@pytest.mark.parametrize("rules", [{}, COSTS], ids=str)
def test_the_ebas_fund_is_that_of_the_exact_program(eba, rules):
    test = eba(scale=2, **rules)
    state = start(test, 9000).state
    least = state.owed.sum() - BestRescue().solve(state).bound
    assert test.with_fund(9000).totals["unpaid"] == pytest.approx(least, rel=1e-4)


@RULES
def test_an_impact_is_the_test_with_that_banks_assets_lost(rules):
    test = run(**rules)
    external = test.banks["assets"] - test.account.debts.sum(axis=0)
    for bank, found in test.impacts().iterrows():
        losses = test.banks["loss"].where(test.banks.index != bank, external * (1 - 1e-12))
        before = test.banks.drop(bank)
        after = run(made_up().assign(loss=losses), **rules).banks.drop(bank)
        fall = (before["equity_after"] - after["equity_after"]).sum()
        assert found.tolist() == pytest.approx([(after["fails"] > before["fails"]).sum(), fall])


def test_only_an_estimated_ranking_is_said_to_follow_borrowing():
    loans = pd.DataFrame({"lender": ["A"], "borrower": ["C"], "amount": [50]})
    estimated, given = run(), run(exposures=loans)
    assert [test.impacts()["further_loss"].gt(0).sum() for test in (estimated, given)] == [5, 1]
    assert "follows what each bank borrowed" in text(estimated)
    assert "hurt most is that of C" in text(given)
    assert "borrowed" not in text(given).split("How the data")[0]


def test_a_bank_under_either_minimum_is_under():
    banks = pd.DataFrame(
        {"total_assets": 1000, "equity": [50, 50, 30], "interbank_assets": 0, "loss": 10}
        | {"RWA": [500, 1000, 100], "floor": [0.1, 0.04, 0.2], "in %": ["10%", "4%", "20%"]},
        list("ABC"),
    )
    assert '--rwa "RWA"' in " ".join(str(run(banks)).split())
    test = run(banks, rwa="RWA")
    assert test.banks["weighted_ratio"].tolist() == pytest.approx([0.08, 0.04, 0.2])
    assert test.is_under().tolist() == [False, True, True]
    assert test.banks["to_recapitalise"].tolist() == pytest.approx([0, 5, 9.7 / 0.97])
    assert "--rwa" not in str(test)
    for floor in ("floor", "in %", banks["floor"][::-1], [0.1, 0.04, 0.2]):
        own = run(banks, rwa="RWA", min_weighted_capital=floor, min_capital=[0, 0.05, 0])
        assert own.banks["to_recapitalise"].tolist() == pytest.approx([10, 10, 0])


def test_sales_follow_the_unweighted_minimum_of_each_bank():
    least = pd.Series([0, 0.05, 0, 0.01, 0.02], list("EDCBA"))
    plain = run(min_capital=least, scale=0.3, **SALES)
    weighted = run(min_capital=least, scale=0.3, rwa="weighted", min_weighted_capital=0.5, **SALES)
    assert plain.price == weighted.price < 1
    assert plain.banks.index[plain.account.sales.sold > 0].tolist() == ["D"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rwa": [1, 0, 1, 1, 1]}, "rwa is 0 for 'B'"),
        ({"rwa": [1, 1, -2, 1, 1]}, "rwa is -2 for 'C'"),
        ({"rwa": "gap"}, "'D': 'gap' is empty; correct"),
        ({"min_weighted_capital": 0.045}, "needs the risk-weighted assets"),
        ({"rwa": "weighted", "min_weighted_capital": 4.5}, "0.05 is for 5%"),
        ({"min_capital": [0.03, 0.04]}, "each of the 5 banks"),
    ],
)
def test_what_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        run(made_up().assign(gap=[1, 1, 1, None, 1]), **keywords)


def test_the_report_opens_with_the_totals_at_three_multiples():
    table = text(run(scale=2, **SALES)).split('class="opening">')[1].split("</table>")[0]
    assert "<p>" not in table
    rows = [re.findall(r">([^<]+)</td>", row) for row in table.split("<tr>")[2:]]
    for row, scale in zip(rows, (2, 3, 4), strict=True):
        test = run(scale=scale, **SALES)
        totals = test.totals | {"under": test.is_under().sum()}
        keys = [
            "fails",
            "under",
            "loss",
            "shareholders_lose",
            "unpaid_outside",
            "unpaid",
            "to_survive",
        ]
        figures = [float(cell.replace(",", "")) for cell in row]
        assert figures == pytest.approx([scale / 2, *map(totals.get, keys)], rel=1e-3)


def test_equal_sums_print_as_equal(eba):
    assert set(re.findall(r"327,84\d", text(eba()))) == {"327,844"}


@RULES
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_the_printed_fund_saves_all_and_so_does_each_banks_printed_aid(rules, size):
    banks = made_up(seed=1) * size
    test = run(banks, scale=2, **rules)
    opening = " ".join(str(test).split())
    said = re.search(r"(?:A fund of|failures is) ([\d,.]*\d).*?, for (.*?\))\.", opening)
    fund, parts = float(said[1].replace(",", "")), re.findall(r"(\w) \((.*?)\)", said[2])
    assert test.totals["to_survive"] <= fund <= 1.001 * test.totals["to_survive"]
    assert not test.with_fund(fund).totals["fails"]
    for name, aid in parts:
        banks.loc[name, ["total_assets", "equity"]] += float(aid.replace(",", ""))
    assert not run(banks, scale=2, **rules).totals["fails"]


def test_the_fund_that_is_enough_is_one_figure_wherever_it_stands():
    banks = pd.DataFrame({"total_assets": [1e5], "equity": 1e3, "loss": 39_992.03})
    test = run(banks.assign(interbank_assets=0))
    helped = text(test.with_fund(5e4))
    assert "all failures is 38,993" in text(test)
    assert "38,993 goes to" in helped and "A fund of 38,993 is enough" in helped
    assert re.findall(r">(38,99\d)</td></tr>", helped)[0] == "38,993"  # the overview's last column


@pytest.mark.parametrize(
    ("n", "scale", "fund", "words"),
    [(5, 0, 10, "no need for the fund of 10"), (5, 1, 0, "is empty"), (1, 3, 1e9, "goes to A (")],
)
def test_dull_funds(n, scale, fund, words):
    helped = run(made_up(n=n).assign(interbank_assets=0), scale=scale).with_fund(fund)
    assert not helped.impacts().any(axis=None)
    assert words in text(helped)


def test_the_command_has_a_flag_for_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made_up().to_csv("banks.csv")
    flags = "--loss-amounts loss --fund 9 --impacts --rwa weighted --min-weighted-capital 0.05 "
    flags += "--min-capital 0,0,0,0.02,0.02 --out out.csv --report out.html"
    assert main(["stress", "banks.csv", *flags.split()]) == 0
    minimums = {"min_weighted_capital": 0.05, "min_capital": [0, 0, 0, 0.02, 0.02]}
    helped = run("banks.csv", rwa="weighted", **minimums).with_fund(9)
    expected = helped.banks.join(helped.impacts())
    pd.testing.assert_frame_equal(pd.read_csv("out.csv", index_col=0), expected, check_dtype=False)
    page = (tmp_path / "out.html").read_text()
    assert all(
        part in page for part in ("Who gets how much", "What a fund buys", "would hurt most?")
    )


@pytest.mark.parametrize("recovery", [1, 0.8])
def test_a_fund_that_is_enough_under_fire_sales_leaves_no_bank_failing(eba, recovery):
    test = eba(scale=2, holdings="sovereign_bonds", price_impact=0.1, recovery=recovery)
    funded = test.with_fund(50_000)
    assert not funded.banks["fails"].any()
    assert funded.system.aid.sum() == pytest.approx(38_992, abs=1)
