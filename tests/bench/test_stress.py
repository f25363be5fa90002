"""The static stress test, in Python and as a command."""

import base64
import html
import io
import re
import shlex
from pathlib import Path
from xml.dom import minidom

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from dynclear_bench import stress_test
from dynclear_bench.cli import main, make_parser
from dynclear_bench.speed import stress as speed
from dynclear_gym import Stressed
from dynclear_gym.data import DataWarning, read_banks

pytestmark = pytest.mark.filterwarnings("error::dynclear_gym.data.DataWarning")

FOUR = pd.read_csv(
    io.StringIO(
        "bank,total_assets,equity,interbank_assets,interbank_liabilities,loss_1,loss_2,bonds\n"
        "Alder,9200,410,900,1100,300,310,900\n"
        "Birch,7400,390,1100,600,100,50,1500\n"
        "Cedar,5100,190,450,1000,100,70,400\n"
        "Elm,3300,200,400,150,10,20,300\n"
    )
)
LOANS = pd.DataFrame({"lender": ["Cedar"], "borrower": ["Alder"], "amount": [450]})
LOSSES = pd.Series({"Elm": 30, "Cedar": 170, "Birch": 150, "Alder": 610})
BONDS = {"holdings": "sovereign_bonds"}
SALES = {"holdings": "bonds", "price_impact": 0.3}


def four(data=FOUR, **keywords):
    return stress_test(data, **{"loss_amounts": "loss_*"} | keywords)


def said(test):
    return " ".join(str(test).split())


def start(test, budget=0):
    env = gym.make("DynClear/Trace-v0", budget=budget, **test.env_kwargs).unwrapped
    env.reset(seed=0)
    return env


def pictures(page):
    return [base64.b64decode(found).decode() for found in re.findall(r'base64,([^"]*)', page)]


@pytest.mark.parametrize(
    ("scale", "rules", "counts", "unpaid", "shareholders", "price"),
    [
        (1, {}, [0, 0, 12], 0, 327_843.5, 1),
        (1, {"recovery": 0.8}, [0, 0, 12], 0, 327_843.5, 1),
        (1, {"price_impact": 0.2, **BONDS}, [1, 1, 35], 1_228.0, 676_024.5, 0.822930),
        (2, {}, [5, 0, 33], 16_005.3, 640_732.1, 1),
        (2, {"recovery": 0.8}, [5, 0, 36], 337_474.0, 661_969.6, 1),
        (2, {"recovery": 0.8, "senior_external": True}, [46, 41, 50], 6_071_704.2, 1_224_755.7, 1),
        (2, {"price_impact": 0.1, **BONDS}, [10, 5, 40], 39_457.7, 804_301.2, 0.906186),
    ],
)
def test_the_ebas_adverse_scenario(eba, scale, rules, counts, unpaid, shareholders, price):
    test = eba(scale=scale, **rules)
    banks, totals = test.banks, test.totals
    under = banks["capital_ratio"] < 0.03 - 1e-9
    assert [totals["fails"], totals["by_contagion"], under.sum()] == counts
    assert f"{counts[2]} banks end under" in said(test)
    funds = {1: [0, 51_763.1], 2: [15_981.0, 259_248.2]}[scale]
    funds[0] = {1: 1_227.9, 2: 38_992.0}[scale] if price < 1 else funds[0]
    figures = map(totals.get, ("unpaid", "shareholders_lose", "to_survive", "to_recapitalise"))
    assert list(figures) == pytest.approx([unpaid, shareholders, *funds], abs=0.051)
    assert test.price == pytest.approx(price, abs=5e-7)
    destroyed = totals["loss"] + totals["lost_on_sales"] + totals["default_costs"]
    assert totals["shareholders_lose"] + totals["unpaid_outside"] == pytest.approx(destroyed)


@pytest.mark.parametrize(
    ("share", "recovery", "fail", "unpaid"),
    [(0, 1, 0, 0), (0.05, 1, 19, 135_586.5), (0.05, 0.9, 30, 1_984_273.6)],
)
def test_the_ebas_banks_lose_one_share(eba, share, recovery, fail, unpaid):
    sums = eba(loss_share=share, recovery=recovery).banks.sum()
    assert [sums["fails"], sums["unpaid"]] == pytest.approx([fail, unpaid], abs=0.051)
    assert [sums["assets"], sums["equity"]] == pytest.approx([26_852_967.8, 1_238_478.6], abs=0.051)


def test_the_ebas_breaking_points(eba):
    points = np.sort(eba().breaking_points())
    assert points[[0, 4, 9]] == pytest.approx([1.3846, 1.9406, 2.5129], rel=1e-3)


def test_the_ebas_failures_over_200_networks(eba):
    test = eba(scale=2, networks=200, recovery=0.8, senior_external=True)
    assert "6 to 46 banks fail" in said(test)
    assert "loans, 5 banks fail" in said(eba(scale=2, networks=10))


def test_a_case_by_hand():
    """Alder has 8,590 for debts of 8,790, and pays out half. Cedar had lent it 450."""
    test = four(exposures=LOANS, recovery=0.5, unit="EUR m")
    lost = 450 * (1 - 4295 / 8790)
    assert test.banks.loc["Cedar"].to_dict() == pytest.approx(
        {"assets": 5100, "equity": 190, "loss": 170, "lost_on_banks": lost, "lost_on_sales": 0}
        | {"equity_after": 20 - lost, "capital_ratio": (20 - lost) / (4930 - lost)}
        | {"fails": True, "by_contagion": True, "unpaid": 4910 - (4930 - lost) / 2}
        | {"to_survive": 0, "to_recapitalise": (0.03 * 4930 - 20) / 0.97}
    )
    for words in (
        "2 banks fail. The direct loss exceeds the equity of Alder.",
        "Only because other banks do not pay, 1 bank fails: Cedar.",
        "Shareholders lose 780 EUR m",
        "prevent all failures is 200 EUR m, for Alder (200).",
    ):
        assert words in said(test)
    assert "estimated" not in said(test)


@pytest.mark.parametrize("rules", [{}, {"recovery": 0.7, "senior_external": True}])
def test_the_funds_are_just_enough_in_an_environment(rules):
    for column, sales in (("to_survive", {}), ("to_recapitalise", SALES)):
        test = four(**sales, **rules)
        enough, less = (start(test).state.clear(test.banks[column] * part) for part in (1, 0.999))
        assert not (enough.defaulted.any() or enough.lost.any())
        assert less.defaulted.any() or less.lost.any()


def test_a_bank_fails_at_its_breaking_point_and_not_before():
    rules = {"recovery": 0.9, "holdings": "bonds", "price_impact": 0.1}
    for bank, point in four(**rules).breaking_points().items():
        fails = [four(scale=point * part, **rules).banks["fails"][bank] for part in (0.999, 1)]
        assert fails == [False, True]
    data = FOUR.assign(equity=[-1, 0, 190, 200], loss_1=[0, 300, 0, 0], loss_2=0)
    points = four(data, exposures=LOANS).breaking_points()
    assert points.tolist() == pytest.approx([0, 0, np.inf, np.inf], abs=1e-6)


def test_the_networks_are_those_of_the_reader():
    rules, fails = {"scale": 1.3, "recovery": 0.85}, []
    for seed in range(8):
        banks = read_banks(FOUR, method="min-density", seed=seed)
        shares = 1.3 * LOSSES[list(banks.names)] / banks.assets[0]
        scenario = Stressed(banks, 1, losses=shares)
        env = gym.make("DynClear/Trace-v0", scenario=scenario, budget=0, recovery=0.85).unwrapped
        env.reset(seed=0)
        fails.append(env.state.clear(np.zeros(4)).defaulted)
    found = four(networks=8, **rules).banks["fails_in_networks"]
    assert found.tolist() == np.mean(fails, axis=0).tolist()
    assert ((found > 0) & (found < 1)).any()


def test_losses_in_every_form():
    right = four().banks
    for given in (["loss_1", "LOSS 2"], ["loss_?", "loss_1"], LOSSES, dict(LOSSES)):
        pd.testing.assert_frame_equal(four(loss_amounts=given).banks, right)
    total = FOUR.sum(numeric_only=True).to_frame().T.assign(bank="Total")
    untidy = pd.concat([FOUR, total]).assign(year=2030)
    untidy = pd.concat([untidy.assign(year=2029, loss_1=np.nan), untidy])
    untidy[["loss_1", "loss_2"]] *= 1000
    headers = {name: f"{name} [EUR m]" for name in FOUR.columns[1:5]}
    headers |= {"loss_1": "Loss 2031 [TEUR]", "loss_2": "Loss 2032 [TEUR]"}
    test = four(untidy.rename(columns=headers), loss_amounts="loss_*[TEUR]", where={"year": 2030})
    pd.testing.assert_frame_equal(test.banks, right)
    assert test.unit == "EUR million"


def test_a_unit_that_is_not_understood_is_not_named():
    data = FOUR.rename(columns={"equity": "Equity (Mil $)"})
    assert four(data, columns={"equity": "Equity (Mil $)"}).unit == ""


def test_a_bank_without_a_loss_can_be_left_out():
    test = four(FOUR.assign(loss_2=[310, 50, 70, None]), unreadable="drop")
    assert test.banks["loss"].to_dict() == {"Alder": 610, "Birch": 150, "Cedar": 170}
    assert "Left out bank 'Elm'" in said(test)


def test_a_negative_loss_is_a_gain():
    test = four(loss_amounts=LOSSES * [-1, 1, 1, 1], exposures=LOANS)
    assert test.banks.loc["Elm", "equity_after"] == pytest.approx(230)
    with pytest.raises(ValueError, match="'Elm' has a negative loss"):
        test.breaking_points()
    assert "since some banks gain" in test.to_html()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"loss_amounts": None}, "either loss_amounts"),
        ({"loss_share": 0.1}, "either loss_amounts"),
        ({"loss_amounts": None, "loss_share": 5}, "0.05 is for 5%"),
        ({"loss_amounts": "lost_*"}, "'lost_\\*', which fits no columns.*'loss_1'"),
        ({"loss_amounts": "loss"}, "fits 2 columns"),
        ({"loss_amounts": 100}, "one number for each of the 4 banks"),
        ({"loss_amounts": LOSSES.drop("Elm")}, "lacks 'Elm'"),
        ({"loss_amounts": LOSSES.rename({"Elm": "Yew"})}, "no node is called 'Yew'"),
        ({"loss_amounts": LOSSES.where(LOSSES > 30)}, "is nan for 'Elm'"),
        ({"data": FOUR.assign(loss_2=[1, None, 1, 1])}, "'Birch': 'loss_2' is empty"),
        ({"data": FOUR.rename(columns={"loss_2": "loss_%"})}, "loss_amounts must be an amount"),
        ({"holdings": "bonds"}, "need both"),
        ({"price_impact": 0.1}, "need both"),
        ({"holdings": -LOSSES, "price_impact": 0.1}, "holdings is -610 for 'Alder'"),
        ({"min_capital": 3}, "min_capital must be a share"),
        ({"networks": 5, "exposures": LOANS}, "leave out networks"),
    ],
)
def test_what_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        four(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"loss_amounts": LOSSES / 1e4}, "like shares or percentages"),
        ({"loss_amounts": LOSSES / 1e2}, "like shares or percentages"),
        ({"loss_amounts": -LOSSES}, "gain in all"),
        ({"scale": 20}, "'Alder' exceeds the external assets"),
        ({"data": FOUR.eval("loss_all = loss_1 + loss_2")}, "'loss_all' is the sum of the other"),
        ({"holdings": "total_assets", "price_impact": 0.1}, "exceeds the external assets"),
        ({"data": FOUR.rename(columns={"equity": "equity (€m)"}), "unit": "€bn"}, "converts noth"),
    ],
)
def test_what_is_pointed_out(keywords, message):
    with pytest.warns(DataWarning, match=message):
        test = four(**keywords)
    assert (test.banks["loss"] <= test.banks["assets"]).all()


def test_one_bank_that_loses_nothing():
    alone = FOUR[:1].assign(interbank_assets=0, interbank_liabilities=0)
    page = stress_test(alone, loss_share=0).to_html()
    assert "No bank fails at up to 10 times" in page
    assert len(pictures(page)) == 1


def test_the_report_and_the_table_keep_names_as_text(tmp_path):
    names = ["<b>Oak</b>", "=1+1", "$x_{\uffff$", "Caisse, S.A."]
    test = four(FOUR.assign(bank=names), holdings="bonds", price_impact=0.2, networks=2)
    test.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert not re.search(
        r"(?i)episode|polic|reward|agent|node|\de-\d", re.sub('src=".*"|<meta.*', "", page)
    )
    ratios, failures = pictures(page)
    assert all(html.escape(text) in ratios for text in ("<b>Oak</b>", "$x_{?$", "fire sales"))
    assert all(map(minidom.parseString, (ratios, failures)))
    test.save(tmp_path / "banks.csv")
    saved = pd.read_csv(tmp_path / "banks.csv", index_col="bank")
    assert saved.index[1] == "'=1+1"
    assert saved["equity"].tolist() == [410, 390, 190, 200]
    np.testing.assert_allclose(saved.astype(float), test.banks.astype(float), atol=1e-7)


def test_a_report_leaves_out_what_would_take_long(monkeypatch):
    monkeypatch.setattr("dynclear_bench.stress.run.PATIENCE", 0)
    test = four()
    assert "--breaking-points" in test.to_html()
    test.breaking_points()
    assert "--breaking-points" not in test.to_html()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FOUR.to_csv("banks.csv", index=False)
    return lambda flags: (main(shlex.split(f"stress banks.csv {flags}")), *capsys.readouterr())


def test_the_command_prints_and_saves_what_python_gives(command):
    flags = "--loss-amounts loss_1 loss_2 --scale 0.9 --recovery 0.9,0.8 --senior-external "
    flags += "--min-capital 0.04 --holdings bonds --price-impact 0.1 --networks 3 --unit CHF "
    status, out, _ = command(flags + "--breaking-points --out table.csv --report report.html")
    keywords = {"scale": 0.9, "recovery": (0.9, 0.8), "senior_external": True, "min_capital": 0.04}
    test = four("banks.csv", holdings="bonds", price_impact=0.1, networks=3, unit="CHF", **keywords)
    assert Path("report.html").read_text("utf-8") == test.to_html()
    assert Path("table.csv").read_text() == test.to_csv()
    assert (status, out) == (0, f"{test}\n\nSaved table.csv.\nSaved report.html.\n")


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 1, "--loss-amounts"),
        ("--loss-share 0.1 --holdings bonds", 1, "--price-impact"),
        ("--loss-share 0.1 --out banks.csv", 1, "would replace the data"),
        ("--loss-share 0.1 --report report.pdf", 1, "must end in .html"),
        ("--loss-share 0.6 --scale 2", 0, "dynclear: warning: the loss of 'Alder'"),
    ],
)
def test_the_command_speaks_of_flags(command, flags, status, message):
    ended, _, error = command(flags)
    assert (ended, message in error, error.count("\n")) == (status, True, 1)


def test_the_speed_benchmark_times_what_it_names(monkeypatch):
    lines = []
    monkeypatch.setattr(speed.subprocess, "run", lambda line, **_: lines.append(line[3:]))
    rows = speed.stress_rows(None, 1)
    assert [row["baseline"] for row in rows] == ["dynclear import"] + ["dynclear stress"] * 2
    assert make_parser().parse_args(lines[0]).report == "report.html"
    assert [make_parser().parse_args(line).impacts for line in lines if "--fund" in line][:2] == [
        True
    ] * 2
