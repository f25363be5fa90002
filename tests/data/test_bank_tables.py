"""Balance sheets as supervisors and vendors lay them out."""

import bz2
import gzip
import io
import pickle
import struct
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from data.helpers import notes
from data.test_banks import LIST, TOTALS, assert_sheets, debts
from dynclear_gym.data import DataWarning, read_banks

pytestmark = pytest.mark.filterwarnings("error")

SHEETS = {
    "Ash": [1000, 80, 100, 60],
    "Bay": [800, 50, 40, 90],
    "Cob": [600, 40, 70, 30],
    "Dun": [400, 30, 20, 50],
    "Elm": [350, 21, 15, 15],
}
ITEMS = ["Total assets", "Equity", "Interbank assets", "Interbank liabilities"]


def table(layout="Ash,Bay,Cob,Dun", headers=ITEMS, factors=1):
    """A row is a bank, or NAME=ABC for the sum of the banks with these initials."""
    rows = []
    for name, equals, parts in (row.partition("=") for row in layout.split(",")):
        banks = [bank for bank in SHEETS if (bank[0] in parts if equals else bank == name)]
        rows.append([name, *np.sum([SHEETS[bank] for bank in banks], axis=0) * factors])
    return pd.DataFrame(rows, columns=["Bank", *headers])


def assert_four(banks):
    assert banks.names == ("Ash", "Bay", "Cob", "Dun")
    assert_sheets(banks, [1000, 800, 600, 400], [80, 50, 40, 30])


@pytest.mark.parametrize(
    "layout",
    [
        "Ash,Bay,STATE BANKS=AB,Cob,Dun,MUTUAL BANKS=CD,ALL LICENSED BANKS=ABCD",
        "Insgesamt=ABCD,Landesbanken=AB,Ash,Bay,Genossenschaftsbanken=CD,Cob,Dun",
        "Ash,Bay,Cob,小计=ABC,Dun,小计=D,合计=ABCD",
        "Ash,Bay,Cob,Dun,Total state=AB,Total mutual=CD,Banking system=ABCD",
        "Ash,Bay,=AB,Cob,Dun,=CD",
        "Ash,Bay,Sous-total=AB,Cob,Total privé=ABC,Dun,Ensemble=ABCD",
    ],
)
def test_named_subtotals_are_left_out(layout):
    banks = read_banks(table(layout))
    assert_four(banks)
    assert banks.report.dropped == {"that add up others": layout.count("=")}


@pytest.mark.parametrize(
    "layout",
    [
        "Ash,Bay,Norte=AB,Cob,Dun,Sur=CD",
        "Kaikki=ABCD,Norte=AB,Ash,Bay,Sur=CD,Cob,Dun",
        "Ash,Bay,Norte=AB,Cob,Dun,Total=ABCD",
        "Ash,Bay,Cob,Norte=ABC,Dun,Sur=D,Kaikki=ABCD",
    ],
)
def test_subtotals_under_any_name_are_known_by_the_groups_that_they_make(layout):
    with pytest.warns(DataWarning, match="'Norte'.* left out as subtotals"):
        assert_four(read_banks(table(layout)))


def test_subtotals_of_rounded_figures_with_gaps():
    rng = np.random.default_rng(0)
    sheets = rng.lognormal([8, 5, 4, 4], 0.3, (6, 9, 4))
    sheets[2, 3, 2] = np.nan
    rows = [row for group in sheets for row in (*group, np.nansum(group, axis=0))]
    frame = pd.DataFrame(np.round(rows), columns=ITEMS).rename(index="row {}".format)
    with pytest.warns(DataWarning, match="left out as subtotals"):
        assert read_banks(frame).n_nodes == 54


@pytest.mark.parametrize(
    "layout",
    ["Ash,Bay,Oak=AB,Dun", "Oak=ABC,Ash,Bay,Cob", "Ash,Bay,Oak=AB,Cob,Dun,Yew=CD,Elm"],
)
def test_a_bank_whose_figures_happen_to_add_up_stays(layout):
    with pytest.warns(DataWarning, match="'Oak'.* was read as a bank"):
        assert read_banks(table(layout)).n_nodes == layout.count(",") + 1


def test_a_total_that_adds_up_the_subtotals_too():
    def totalled(layout):
        frame = table(layout)
        frame.loc[len(frame)] = ["Total", *frame[ITEMS].sum()]
        return frame

    assert_four(read_banks(totalled("Ash,Bay,State banks=AB,Cob,Dun,All banks=ABCD")))
    with pytest.warns(DataWarning, match="'Norte', 'Sur' looks like a sum"):
        read_banks(totalled("Ash,Bay,Norte=AB,Cob,Dun,Sur=CD"))


def test_a_bank_that_the_total_counts_stays():
    frame = table("Ash,Bay,Oak=AB,Dun")
    frame.loc[4] = ["Total", *frame[ITEMS].sum()]
    assert read_banks(frame).n_nodes == 4


@pytest.mark.parametrize("layout", ["Ash,Oak=A,Cob,Yew=C", "TotalBank=A,Bay,All Saints Bank=B,Dun"])
def test_equal_banks_and_banks_that_sound_like_sums_stay(layout):
    assert read_banks(table(layout)).n_nodes == 4


def test_multiples_of_one_sheet_are_no_subtotals():
    frame = pd.DataFrame(np.outer([1, 2, 3, 4, 5, 9], SHEETS["Elm"]), [*"ABCDEF"], ITEMS)
    with pytest.warns(DataWarning, match="read as a bank"):
        assert read_banks(frame).n_nodes == 6


@pytest.mark.parametrize(
    "header",
    [
        *["Equity (%)", "equity_pct", "Capital ratio", "Equity, % of total assets"],
        *["Equity / Total assets", "equity_to_assets", "Equity in per cent", "Equity (bps)"],
        *["Core capital ratio (%)", "CET1Ratio", "Kernkapitalquote", "自己資本比率"],
    ],
)
def test_a_ratio_is_not_money(header):
    frame = table(headers=[ITEMS[0], header, *ITEMS[2:]])
    for columns in [{"equity": header}, *[None] * ("equity" in header.lower())]:
        with pytest.raises(ValueError, match="percentages or ratios") as refusal:
            read_banks(frame, columns=columns)
        assert header in str(refusal.value)
    assert_four(read_banks(frame.assign(**{header: 8, "Equity (€m)": frame[header]})))
    derived = frame.assign(**{header: 8, "Total liabilities": frame[ITEMS[0]] - frame[header]})
    assert_four(read_banks(derived))


@pytest.mark.parametrize("header", ["Share capital", "Corporation's own funds", "Equity (100%)"])
def test_money_that_sounds_like_a_ratio(header):
    frame = table(headers=[ITEMS[0], header, *ITEMS[2:]])
    assert_four(read_banks(frame, columns={"equity": header}))


@pytest.mark.parametrize(
    "pattern",
    [
        *["{} (€m)", "{}\nth CHF 2031", "{}, in millions of US dollars", "{}_eur_bn", "{} [TEUR]"],
        *["{} (£'000)", "2031 {} EURm", "{} as at 31 Dec 2031 (1)", "{} (млн ₽)", "{} FY2031"],
    ],
)
def test_a_unit_and_a_date_may_stand_in_a_header(write, pattern):
    text = table(headers=list(map(pattern.format, ITEMS))).to_csv(index=False)
    assert_four(read_banks(write("Banks, in brief\n" + text)))


def with_units(*units, factors=1):
    return table(headers=[f"{a} {b}" for a, b in zip(ITEMS, units, strict=True)], factors=factors)


def test_columns_in_different_multiples_are_brought_to_one(write):
    frame = with_units("(€m)", "(€ '000)", "EUR bn", "(EUR)", factors=[1, 1e3, 1e-3, 1e6])
    banks = read_banks(frame, write("lender,borrower,Amount (k€)\nAsh,Bay,25000\n"))
    assert_four(banks)
    assert debts(banks).sum() == 25
    assert "multiplied by 0.001, to the unit of 'Total assets (€m)'" in notes(banks)


def test_a_row_of_units_below_the_header(write):
    head, body = table(factors=[1, 1000, 1, 1]).to_csv(index=False).split("\n", 1)
    assert_four(read_banks(write(f"{head}\n,EUR m,EUR '000,EUR m,EUR m\n{body}")))
    with pytest.raises(ValueError, match="'Equity' holds percentages"):
        read_banks(write(f"{head}\n,EUR m,%,EUR m,EUR m\n{body}"))


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (["€m", "$m", "€m", "€m"], r"'Equity \$m' is in USD, but 'Total assets €m' is in EUR"),
        (["€bn", "", "€m", "€m"], "'Equity' states none"),
        (["(risk-weighted)", "", "", ""], "none called total_assets"),
        (["", "", "(%)", ""], r"'Interbank assets \(%\)' holds percentages"),
    ],
)
def test_units_that_cannot_be_reconciled(units, message):
    with pytest.raises(ValueError, match=message):
        read_banks(with_units(*units))


def test_a_column_for_each_year():
    earlier, later = with_units(*[2030] * 4, factors=2), with_units(*[2031] * 4)
    frame = earlier.merge(later)
    with pytest.raises(ValueError, match=r"2 columns could be total_assets.*columns=\{"):
        read_banks(frame)
    assert_four(read_banks(frame, columns={"total_assets": "Total assets 2031"}))
    with pytest.warns(DataWarning, match="different years"):
        read_banks(with_units(2031, 2030, 2031, 2031))


def workbook(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_a_merged_cell_holds_for_all_its_rows(write):
    rows = [[*row, year] for year in (2031, 2030) for row in table().to_numpy().tolist()]
    sheets = workbook([["Bank", *ITEMS, "Year"], *rows, ["A note"]], "F2:F5", "F6:F9", "A10:F10")
    loans = [["lender", "borrower", "amount"], ["Ash", "Bay", 5], ["Ash", "Cob", 3]]
    loans = write(workbook(loans, "A2:A3"), "loans.xlsx")
    banks = read_banks(write(sheets, "banks.xlsx"), loans, where={"Year": 2031})
    assert_four(banks)
    assert debts(banks)[:, 0].tolist() == [0, 5, 3, 0]
    with (
        pytest.warns(DataWarning, match="not among the banks"),
        pytest.warns(DataWarning, match="'Year': where dropped the rows with an empty cell"),
    ):
        read_banks(
            pd.read_excel(io.BytesIO(sheets), engine="calamine"), loans, where={"Year": 2031}
        )


def test_a_header_of_two_rows_a_bank_of_two_rows_and_a_merged_amount(write):
    head = [["Bank", *ITEMS[:2], "Interbank", None], [None, None, None, "assets", "liabilities"]]
    rows = [*head, *table().to_numpy().tolist(), [None] * 5 + ["a remark"]]
    merged = ["A1:A2", "B1:B2", "C1:C2", "D1:E1", *(f"{at}6:{at}7" for at in "ABCDE")]
    with pytest.warns(DataWarning, match="has merged cells, whose figure was counted in each"):
        banks = read_banks(write(workbook(rows, *merged), "banks.xlsx"))
    assert_four(banks)
    assert debts(banks).sum(axis=1) == pytest.approx([60, 90, 30, 50])


@pytest.mark.parametrize(
    ("negative", "owes"), [("drop", (0, 0)), ("reverse", (0, 4.5)), ("absolute", (4.5, 0))]
)
def test_negative_exposures_in_every_form(write, negative, owes):
    matrix = np.zeros((4, 4))
    matrix[1, 0], matrix[2, 1] = 50, -4.5
    listed = write(LIST + "Ash,Bay,50\nBay,Cob,-4.5\n")
    for loans in (listed, matrix, sparse.csr_array(matrix), pd.DataFrame(matrix)):
        rows = None if loans is listed else "borrowers"
        with pytest.raises(ValueError, match='negative="drop"'):
            read_banks(table(), loans, rows)
        with pytest.warns(DataWarning, match="left out") if negative == "drop" else nullcontext():
            found = debts(read_banks(table(), loans, rows, negative=negative))
        assert (found[1, 0], found[2, 1], found[1, 2]) == (50, *owes)
    with pytest.raises(ValueError, match="negative is for exposures"):
        read_banks(table(), negative=negative)


def test_where_applies_to_the_table_that_has_the_column(write):
    text = "date," + LIST + "2031-12-31,Ash,Bay,50\n2030-12-31,Ash,Bay,40\n2031-12-31,Cob,Dun,30\n"
    where = {"date": "2031-12-31", "kind": "bank"}
    assert debts(read_banks(table().assign(kind="bank"), write(text), where=where)).sum() == 80
    with pytest.raises(ValueError, match=r"no column 'kind', nor has log\.csv"):
        read_banks(table(), write(text), where=where)
    with pytest.raises(ValueError, match="no such bank"):
        read_banks(table(), write(text + "2031-12-31,Ash,Typo,1\n"), where={"date": "2031-12-31"})


@pytest.mark.parametrize("columns", [None, {"equity": "Equity"}])
def test_a_long_table_is_told_to_be_pivoted(write, columns):
    long = table().melt("Bank", var_name="Position", value_name="Betrag")
    with pytest.raises(ValueError, match=r"found are 'Bank', 'Position', 'Betrag'.* pivoted"):
        read_banks(write(long.to_csv(index=False)), columns=columns)


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("Rate from home currency", [1, 0.81, 1.12, 1], False),
        ("Currency conversion", ["1", "7,45", "1,1", "1"], False),
        ("Loans in foreign currency", [120, 85, 40, 0], False),
        ("Reporting currency", ["EUR", "SEK", "EUR", "EUR"], True),
        ("Currency code", [978, 752, 978, 978], True),
    ],
)
def test_figures_are_no_currencies(recwarn, header, cells, warns):
    assert ("currencies" in notes(read_banks(table().assign(**{header: cells})))) == warns


def test_the_report_says_where_the_names_came_from(write):
    text = '"","F017","total_assets","equity","interbank_assets"\n'
    text += '"311","Ash",9,1,2\n"48","Bay",8,1,2\n'
    assert "the first column gave them ('311', '48')" in notes(read_banks(write(text)))
    assert read_banks(write(text), columns={"name": "F017"}).names == ("Ash", "Bay")


def test_the_files_of_other_programs_are_named(write):
    figures = struct.pack(">200d", *(1000 / (k + 3) for k in range(200)))
    frame = table(headers=TOTALS.strip().split(",")[1:])
    files = [
        ("R", bz2.compress(b"RDX3\nX\n" + figures)),
        ("R", gzip.compress(b"X\n\0\0\0\3" + figures)),
        ("SPSS", b"$FL2@(#) SPSS DATA FILE" + figures),
        ("SAS", b"HEADER RECORD*******LIBRARY HEADER RECORD" + figures),
        ("pickle", pickle.dumps(frame)),
        ("unknown format", figures),
    ]
    for name, save, options in (
        ("Stata", frame.to_stata, {}),
        ("Stata", frame.to_stata, {"version": 118}),
        ("Arrow", frame.to_feather, {}),
    ):
        save(buffer := io.BytesIO(), **options)
        files.append((name, buffer.getvalue()))
    for name, content in files:
        with pytest.raises(ValueError, match=f"{name}, which is not read; save the table as CSV"):
            read_banks(write(content))


def test_a_bad_cell_of_a_matrix_is_found_by_its_own_column(write):
    matrix = write("bank,Ash,Bay,Cob\nAsh,0,50,#REF!\nBay,5,0,0\nCob,0,0,0\n")
    with pytest.raises(ValueError, match=r"^log.csv, in column 'Cob', row 2, cell 4 \('#REF!'\)"):
        read_banks(table(), matrix, rows="lenders")


def test_the_ebas_words_are_a_last_resort():
    frame = table(headers=["total_assets", "CET1 (€m)", "institutions", "other"])
    with pytest.warns(DataWarning, match="as in the EBA's tables") as caught:
        banks = read_banks(frame)
    assert len(caught) == 2
    assert banks == read_banks(table().iloc[:, :4])
    derived = frame.assign(total_liabilities=frame["total_assets"] - 9, interbank_assets=5)
    assert_sheets(read_banks(derived), frame["total_assets"], 9)


def test_no_bank_of_a_long_table_of_small_figures_is_lost(recwarn):
    rng = np.random.default_rng(1)
    sheets = rng.lognormal(4, 1, (250, 1)) * rng.uniform([1, 0.03], [1, 0.12], (250, 2))
    names = [None if row % 5 == 2 else f"Sparbanken {row}" for row in range(250)]
    frame = pd.DataFrame(sheets.round(), columns=ITEMS[:2]).assign(bank=names)
    assert read_banks(frame, np.zeros((250, 250)), "lenders").n_nodes == 250


def with_lending(header, others):
    """The four banks, whose lending has a header of the user's own."""
    frame = table(headers=[f"{ITEMS[0]} {others}", f"{ITEMS[1]} {others}", header, "other"])
    return read_banks(frame, columns={"interbank_assets": header})


@pytest.mark.parametrize("others", ["($m)", "($)", "USD bn"])
@pytest.mark.parametrize(
    "header",
    ["Lent (Mil $)", "Lent [USD, Thou]", "Lent, in hundreds of dollars", "Lent (10^6 $)"],
)
def test_an_unknown_unit_word_is_refused(header, others):
    with pytest.raises(ValueError, match="may be in different units"):
        with_lending(header, others)


@pytest.mark.parametrize(
    "header", ["lent_mil_usd", "Lent to banks $ Bil", "Lent ($10k)", "Mil US $ loans"]
)
def test_no_conversion_rests_on_an_unknown_word(header):
    with pytest.raises(ValueError, match="may be in different units"):
        with_lending(header, "($m)")


@pytest.mark.parametrize(
    ("header", "others"),
    [("Lent (Thou)", "($m)"), ("lent_mil_usd", "($)"), ("Lent (hundred million $)", "($m)")],
)
def test_a_word_that_may_be_a_unit_is_pointed_out(header, others):
    with pytest.warns(DataWarning, match="may be in different units"):
        assert debts(with_lending(header, others)).sum() == pytest.approx(230)


@pytest.mark.parametrize("header", ["Lent to banks USD", "Lent (gross) ($)", "Lent (net, $)"])
def test_a_currency_alone_means_single_units(header):
    assert debts(with_lending(header, "($k)")).sum() == pytest.approx(0.23)


def test_an_unknown_word_that_all_columns_share_changes_nothing():
    frame = with_units(*["(Mil $)"] * 4)
    items = [item.lower().replace(" ", "_") for item in ITEMS]
    assert_four(read_banks(frame, columns=dict(zip(items, frame.columns[1:], strict=True))))


def test_a_row_of_units_is_never_dropped_as_unreadable(write):
    head, body = table().to_csv(index=False).split("\n", 1)
    with pytest.raises(ValueError, match="does not know 'mil'"):
        read_banks(write(f"{head}\n,$m,$m,Mil $,$m\n{body}"), unreadable="drop")
    with pytest.warns(DataWarning, match="may be in different units"):
        read_banks(write(f"{head}\n,Mil,Mil,Thou,Mil\n{body}"), unreadable="drop")
    loans = write(LIST + ",,EUR '000\nAsh,Bay,25000\n,,25000\n", "loans.csv")
    assert debts(read_banks(with_units(*["(€m)"] * 4), loans)).sum() == 25


@pytest.mark.parametrize(
    ("layout", "named"),
    [
        ("Finland=ABCDE,Ash,Bay,Cob,Dun", "'Finland'"),
        ("Ash,Cob,Finland=ABCD,Bay,Dun", "'Finland'"),
        ("Cob,Dun,All reporting banks=CDE", "'All reporting banks'"),
        ("Ash,Bay,Cob,Dun,State banks=ABE", "'State banks'"),
    ],
)
def test_a_total_that_covers_other_banks_too_is_pointed_out(layout, named):
    with pytest.warns(DataWarning, match=f"{named} looks like a sum"):
        read_banks(table(layout), np.zeros((layout.count(",") + 1,) * 2), "lenders")


SYSTEM = pd.DataFrame(
    {"bank": ["Oak", "Pine", "Yew"], "Oak": [0, 17, 23], "Pine": [31, 0, 9], "Yew": [12, 26, 0]}
).assign(external_assets=[140, 95, 70], external_liabilities=[60, 44, 38])


@pytest.mark.parametrize("unreadable", ["error", "drop"])
def test_the_sheets_own_columns_beside_a_matrix_are_no_parties(write, unreadable):
    right = read_banks(SYSTEM, SYSTEM.iloc[:, 1:4].to_numpy(), "borrowers")
    assert right.external_liabilities.sum() == 142
    renamed = SYSTEM.rename(columns={"external_liabilities": "Deposits"})
    for frame, columns in (
        (SYSTEM, None),
        (SYSTEM.iloc[:, [0, 4, 5, 1, 2, 3]], None),
        (renamed, {"external_liabilities": "Deposits"}),
    ):
        file = write(frame.to_csv(index=False))
        assert read_banks(file, file, "borrowers", columns, unreadable=unreadable) == right
    turned = write(SYSTEM.set_index("bank").T.to_csv(), "turned.csv")
    assert read_banks(SYSTEM, turned, "lenders", unreadable=unreadable) == right
    file = write(SYSTEM.assign(rwa=50, country="FI").to_csv(index=False))
    with pytest.warns(DataWarning, match="'rwa', 'country' in log.csv was not read as a party"):
        assert read_banks(file, file, "borrowers", unreadable=unreadable) == right


@pytest.mark.parametrize(
    ("loans", "rows"),
    [
        (SYSTEM.iloc[:, :4].assign(rwa=50), "borrowers"),
        (pd.DataFrame({"lender": ["Oak"], "borrower": ["Pinne"], "amount": [1]}), None),
    ],
)
def test_dropping_is_not_recommended_for_what_is_no_party(loans, rows):
    with pytest.raises(ValueError, match="remove what is not among the banks"):
        read_banks(SYSTEM, loans, rows)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Ash,Cob,n/a", "row 3 .*no amount"),
        (",,7", "do not add up"),
        ("Ash,World,7", "do not add up"),
        ("Ash,Elm,7", "'Elm', which was left out"),
    ],
)
def test_an_exposure_that_is_dropped_is_pointed_out(write, row, message):
    sheets = table("Ash,Bay,Cob,Dun,Elm").replace({"Equity": {21: 400}})
    with pytest.warns(DataWarning, match=message):
        banks = read_banks(sheets, write(f"{LIST}Ash,Bay,50\n{row}\n"), unreadable="drop")
    assert debts(banks).sum() == 50
