"""Tables of losses as supervisors publish them, and the files that a stress test writes."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

from dynclear_bench import stress_test
from dynclear_bench.cli import main


def sheets(**more):
    return pd.DataFrame(
        {
            "bank": ["Aspen", "Beech", "Cork", "Damson"],
            "total_assets": [920, 740, 510, 330],
            "equity": [41, 39, 19, 20],
            "interbank_assets": [90, 110, 45, 40],
            "interbank_liabilities": [110, 60, 100, 15],
            **more,
        }
    )


def tried(*args, **keywords):
    """The result or None, and all that the user is told by a warning or a refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = stress_test(*args, progress=False, **keywords)
        except ValueError as error:
            return None, str(error)
    return result, " ".join(str(one.message) for one in caught)


CARDS, HOMES, TRADING = [12, 9, 6, 3], [8, 7, 5, 2], [4, 1, 3, 2]
RATES, LOANS = [16.5, 17.1, 14.9, None], [20, 16, 11, 5]


@pytest.mark.parametrize(
    ("losses", "total", "words"),
    [
        ({"cards_amt": CARDS, "cards_rate": RATES, "homes_amt": HOMES}, 52, "'loss_cards_rate'"),
        ({"Cards": CARDS, "CardsRate": RATES, "Homes": HOMES}, 52, "hold rates"),
        ({"cards": CARDS, "interest_rate": HOMES}, 52, ""),
        ({"total_loans": LOANS, "cards": CARDS, "homes": HOMES, "trading": TRADING}, 62, "left"),
        ({"cards": CARDS, "trading": TRADING, "homes": HOMES, "sum": [21, 16, 10, 5]}, 62, "left"),
        (
            {
                "all": np.add(LOANS, TRADING),
                "subtotal": LOANS,
                "c": CARDS,
                "h": HOMES,
                "t": TRADING,
            },
            62,
            "'loss_subtotal' is the sum",
        ),
        ({"loans": LOANS, "cards": CARDS, "trading": TRADING, "homes": HOMES}, 114, "count twice"),
        ({"total": LOANS, "cards": CARDS}, 82, "may include"),
        ({"total_2026": CARDS, "total_2027": HOMES}, 52, ""),
        ({"baseline": HOMES, "adverse": CARDS}, 52, "several scenarios"),
        ({"a": CARDS, "b": HOMES, "m": TRADING}, 62, ""),
    ],
)
def test_what_a_pattern_adds_up(losses, total, words):
    banks = sheets(**{f"loss_{name}": column for name, column in losses.items()})
    test, told = tried(banks, loss_amounts="loss_*")
    assert (test.totals["loss"], test.unit) == (pytest.approx(total), "")
    assert words in told if words else not told
    assert words in " ".join(str(test).split())


@pytest.mark.parametrize("header", ["scenario", "Fall", "year"])
def test_a_row_for_each_bank_and_scenario_is_not_twice_as_many_banks(header):
    mild, harsh = (sheets(**{header: name}, loss=loss) for name, loss in enumerate([HOMES, CARDS]))
    both = pd.concat([mild, harsh], ignore_index=True)
    assert f'where={{"{header}": "1"}}' in tried(both, loss_amounts="loss")[1]
    assert tried(both, loss_amounts="loss", where={header: 1})[0].totals["loss"] == 30
    loans = pd.DataFrame({"lender": "Aspen", "borrower": "Cork", "amount": 5, "scenario": [0, 1]})
    assert "values of 'scenario'" in tried(mild, loss_share=0, exposures=loans)[1]
    assert "several rows" in tried(both.drop(columns=header), loss_amounts="loss")[1]


@pytest.mark.parametrize(
    ("unit", "header", "factor"),
    [
        *(("", header, 1) for header in ("loss_12m", "loss_b", "loss_cr", "Loss (B)")),
        *(("EUR k", header, 1) for header in ("loss_12m", "loss_b", "loss 24 m", "loss_m6")),
        ("EUR m", "loss_12m (EUR k)", 1e-3),
        ("EUR m", "loss_b_eur_m", 1),
        ("EUR m", "loss_k", 1e-3),
        ("EUR bn", "Loss (€m)", 1e-3),
        ("EUR bn", "loss_m_eur", 1e-3),
    ],
)
def test_a_letter_in_a_loss_header_is_a_unit_only_where_it_must_be(unit, header, factor):
    banks = sheets().rename(columns=lambda h: f"{h} ({unit})" if unit and h != "bank" else h)
    test, _ = tried(banks.assign(**{header: LOANS}), loss_amounts=header)
    assert (test.totals["loss"], bool(test.unit)) == (pytest.approx(52 * factor), bool(unit))


def test_a_well_capitalised_lender_is_taken_to_borrow_no_more_than_it_owes():
    banks = sheets().drop(columns="interbank_liabilities")
    banks.loc[3, ["equity", "interbank_assets"]] = 200, 140  # it owes 130
    test, _ = tried(banks, loss_share=0.02)
    assert test.account.debts.sum(axis=1) == pytest.approx([90, 110, 45, 130])
    assert test.banks["equity"].tolist() == pytest.approx([41, 39, 19, 200])


def test_headers_that_begin_with_total_give_the_interbank_items():
    banks = sheets().rename(columns=lambda name: name.replace("interbank_", "Total Interbank "))
    test, _ = tried(banks, loss_share=0.02)
    assert test.account.debts.sum(axis=1) == pytest.approx([110, 60, 100, 15])


def test_fire_sales_can_be_tested_without_any_interbank_figures():
    banks = sheets(bonds=[90, 150, 40, 30]).filter(regex="^(?!interbank)")
    rules = {"loss_share": 0.02, "holdings": "bonds", "price_impact": 0.1}
    assert 'columns={"interbank_assets": ""}' in tried(banks, **rules)[1]
    test, _ = tried(banks, columns={"interbank_assets": None}, **rules)
    assert test.totals["loss"] == pytest.approx(50)
    assert "estimate" not in test.to_html()


BANKS = (
    "bank,total_assets,equity,interbank_assets,interbank_liabilities,loss,bonds\n"
    "A,1000,50,100,200,60,100\nB,800,40,200,100,10,100\n"
)


@pytest.fixture
def banks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "banks.csv").write_text(BANKS)
    return tmp_path / "banks.csv"


def stress(*words):
    return main(["stress", *words, "--loss-amounts", "loss"])


def test_the_command_does_not_turn_pandas_advice_into_flags(banks, capsys):
    banks.write_text("bank,item,amount\nAspen,Assets,920\nAspen,Funds,41\n")
    stress("banks.csv")
    assert 'pivot(index="bank"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "out"),
    [("bank*.csv", "banks.csv"), ("~/banks.csv", "banks.csv"), ("banks.csv", "~/link.csv")],
)
def test_the_input_is_never_replaced(banks, data, out):
    banks.with_name("link.csv").symlink_to(banks)
    assert stress(data, "--out", out) == 1
    assert main(["import", "banks", data, "--out", out]) == 1
    with pytest.raises(ValueError, match="would replace the data"):
        stress_test(data, loss_amounts="loss").save(out)
    assert banks.read_text() == BANKS


def test_saving_follows_a_tilde_and_a_link_and_keeps_a_private_file_private(banks):
    link, target = banks.with_name("link.csv"), banks.with_name("private.txt")
    target.touch(0o600)
    link.symlink_to(target)
    assert stress("banks.csv", "--out", "~/link.csv") == 0
    assert link.is_symlink()
    assert (target.read_text()[:11], target.stat().st_mode & 0o777) == ("bank,assets", 0o600)
    assert len(list(banks.parent.iterdir())) == 3


def test_a_pipe_is_not_replaced(banks):
    os.mkfifo("pipe.csv")
    assert stress("banks.csv", "--out", "pipe.csv") == 1


@pytest.mark.parametrize(
    "flags", ["--seed 4", "--seed 4 --networks 2", "--sheet 2027", "--networks 1000000000000"]
)
def test_a_flag_that_cannot_be_followed_is_named(banks, capsys, flags):
    stress("banks.csv", *flags.split())
    assert flags.split()[0][2:] in capsys.readouterr().err


def test_holdings_stop_at_the_external_assets_before_the_loss(banks):
    test, _ = tried(banks, loss_amounts="loss", holdings=[50_000, 100], price_impact=0.1)
    assert "Banks hold 1,000 " in " ".join(repr(test).split())
    assert test.totals["lost_on_sales"] == pytest.approx(100)


def test_no_direct_loss_is_blamed_where_there_is_none(banks):
    banks.write_text(BANKS.replace(",60,", ",0,").replace("40,200,100,10", "-40,200,100,0"))
    text = " ".join(repr(stress_test(banks, loss_amounts="loss")).split())
    assert "Even before any loss, the debts exceed the assets of B." in text
    assert "The direct loss exceeds" not in text


def test_a_bank_without_assets_is_saved_without_a_ratio():
    test, _ = tried(sheets(interbank_assets=0, interbank_liabilities=0), loss_share=1)
    assert "inf" not in test.to_csv()
    assert "no assets" in str(test)
