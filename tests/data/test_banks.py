from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from data.helpers import notes
from data.test_stressed import make, without_help
from dynclear_gym import Stressed
from dynclear_gym.data import DataWarning, read_banks
from dynclear_gym.model import paid_shares
from dynclear_gym.model.arrays import as_dense

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parents[1] / "cases" / "files"
SHEETS = FILES / "sheets.csv"
OWES = [[0, 2, 0], [4, 0, 1], [0, 0, 0]]
TOTALS = "name,total_assets,equity,interbank_assets,interbank_liabilities\n"
THREE = TOTALS + "A,100,6,7,4\nB,80,5,5,5\nC,60,4,3,6\n"
LIST = "lender,borrower,amount\n"
EBA = {"equity": "cet1", "interbank_assets": "institutions"}


def debts(banks):
    return as_dense(banks.liabilities[0])


def owed(banks):
    return debts(banks).sum(axis=1) + banks.external_liabilities[0]


def assert_sheets(banks, total_assets, equity):
    assets = debts(banks).sum(axis=0) + banks.assets[0]
    np.testing.assert_allclose(assets, total_assets, rtol=1e-9)
    np.testing.assert_allclose(assets - owed(banks), equity, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "rows"),
    [("matrix.csv", "borrowers"), ("matrix_by_lender.csv", "lenders"), ("exposures.csv", None)],
)
def test_a_list_and_both_matrices_give_one_network(name, rows):
    banks = read_banks(SHEETS, FILES / name, rows)
    assert (banks.names, banks.horizon) == (("North", "South", "East"), 1)
    assert debts(banks).tolist() == OWES
    assert owed(banks).tolist() == [11, 9, 5]
    shares = paid_shares(debts(banks), banks.external_liabilities[0], banks.assets[0])
    assert shares * owed(banks) == pytest.approx([11, 5, 5])
    assert str(banks.report).endswith("the largest debt: South owes North 4")


def test_totals_alone_give_the_network_of_maximum_entropy():
    banks = read_banks(FILES / "totals_only.csv")
    expected = [
        [0, 2.3496, 1.3003, 0.3501],
        [3.3202, 0, 1.3235, 0.3563],
        [2.7359, 1.9705, 0, 0.2936],
        [0.9439, 0.6799, 0.3762, 0],
    ]
    np.testing.assert_allclose(debts(banks), expected, atol=5e-5)
    assert_sheets(banks, [100, 80, 60, 40], [6, 5, 4, 2])
    assert "'capital' as equity" in notes(banks)


def test_the_method_and_seed_choose_the_network():
    path = FILES / "totals_only.csv"
    drawn = [read_banks(path, method="min-density", seed=seed) for seed in range(4)]
    for banks in drawn:
        assert np.count_nonzero(debts(banks)) < 8
        assert_sheets(banks, [100, 80, 60, 40], [6, 5, 4, 2])
    assert any(banks != drawn[0] for banks in drawn)
    assert "minimum density, seed 3" in notes(drawn[3])


@pytest.mark.parametrize(
    "text",
    [
        "North,South,East\n0,2,0\n4,0,1\n0,0,0\n",
        "North,0,2,0\nSouth,4,0,1\nEast,0,0,0\n",
        "owes,East,North,South\nSouth,1,4,\nEast,,,\nNorth,-,-,2\n",
        ",NORTH,south,east\nNorth,0,2,0\nSouth,4,0,1\n",
        '"North" "South" "East"\n"North" 0 2 0\n"South" 4 0 1\n"East" 0 0 0\n',
        '"","V1","V2","V3"\n"1",0,2,0\n"2",4,0,1\n"3",0,0,0\n',
        ",0,1,2\n0,0,2,0\n1,4,0,1\n2,0,0,0\n",
        ",North,South,East\n0,0,2,0\n1,4,0,1\n2,0,0,0\n",
        "0,00;2,00;0,00\n4,00;0,00;1,00\n0,00;0,00;0,00\n",
        "0.0e+00 2.0e+00 0.0e+00\n4.0e+00 0.0e+00 1.0e+00\n0.0e+00 0.0e+00 0.0e+00\n",
        "-,2,0\n4,-,1\n0,0,-\n",
        "Debts, in millions\n\n,North,South,East,Total\nNorth,0,2,0,2\nSouth,4,0,1,5\n"
        "East,0,0,0,0\nTotal,4,2,1,7\nSource: made up\n",
    ],
)
def test_matrices_as_people_save_them(write, text):
    assert debts(read_banks(SHEETS, write(text), "borrowers")).tolist() == OWES


def test_equal_rows_of_a_matrix_are_all_read(write):
    banks = read_banks(SHEETS, write("0,0,1\n0,0,1\n0,0,0\n"), "borrowers")
    assert debts(banks)[:, 2].tolist() == [1, 1, 0]


def test_matrices_in_memory_and_in_one_workbook(tmp_path):
    sheets = pd.read_csv(SHEETS, index_col=0).rename_axis(None)
    named = pd.DataFrame(OWES, sheets.index, sheets.index)
    frames = [named, named.iloc[::-1], named.reset_index(), pd.DataFrame(OWES)]
    frames.append([row[::-1] for _, row in named.iterrows()])
    with pytest.warns(DataWarning, match="one edge .* names the banks"):
        read_banks(sheets, named.iloc[::-1, ::-1].reset_index(drop=True), "borrowers")
    for matrix in (OWES, np.array(OWES), sparse.csr_array(OWES), *frames):
        assert debts(read_banks(sheets, matrix, "borrowers")).tolist() == OWES
    with pd.ExcelWriter(path := tmp_path / "banks.xlsx") as book:
        sheets.to_excel(book, sheet_name="banks")
        named.to_excel(book, sheet_name="debts", startrow=2, startcol=1)
    named.to_parquet(tmp_path / "debts.parquet")
    for matrix in (path, tmp_path / "debts.parquet"):
        assert read_banks(path, matrix, "borrowers") == read_banks(sheets, OWES, "borrowers")


def test_exposures_are_matched_to_whichever_column_is_the_key(write):
    sheets = write("index,bank,total_assets,equity\n2,First,50,5\n0,First,40,4\n1,Union,30,3\n")
    edges = write("Sourceid,Targetid,Weights\n0,2,7\n1,0,2\n1,0,1\n1,1,9\n", "edges.csv")
    with pytest.warns(DataWarning, match="to itself, 9 in all"):
        banks = read_banks(sheets, edges, columns={"lender": "Sourceid", "borrower": "Targetid"})
    assert banks.names == ("First", "First (2)", "Union")
    assert debts(banks).tolist() == [[0, 7, 0], [0, 0, 3], [0, 0, 0]]
    assert_sheets(banks, [50, 40, 30], [5, 4, 3])
    for said in ("column 'index'", "repeat a pair", "rows are called"):
        assert said in notes(banks)
    matrix = write(",0,1,2\n0,0,3,0\n1,0,0,0\n2,7,0,0\n", "matrix.csv")
    assert read_banks(sheets, matrix, "borrowers") == banks
    with pytest.raises(ValueError, match="has 2 such banks"):
        read_banks(sheets, write(LIST + "First,Union,1\n", "names.csv"))


def test_two_keys_that_both_fit_are_pointed_out(write):
    sheets = write("index,id,total_assets,equity\n0,1,50,5\n1,2,40,4\n2,3,30,3\n")
    loans = write(LIST + "1,2,7\n", "list.csv")
    with pytest.warns(DataWarning, match="'index' fits too"):
        read_banks(sheets, loans)
    assert debts(read_banks(sheets, loans, columns={"name": "index"}))[2, 1] == 7


@pytest.mark.parametrize(
    "items",
    [
        "total_assets equity interbank_assets interbank_liabilities",
        "external_assets external_liabilities interbank_assets interbank_liabilities",
        "external_assets equity interbank_assets interbank_liabilities",
        "external_liabilities equity interbank_assets interbank_liabilities",
        "total_assets total_liabilities interbank_assets interbank_liabilities",
        "total_assets equity external_assets external_liabilities",
        "external_assets external_liabilities equity interbank_assets",
        "external_assets external_liabilities equity interbank_liabilities",
    ],
)
def test_what_follows_from_the_other_items_is_derived(write, items):
    whole = pd.read_csv(write(THREE), index_col="name").assign(
        external_assets=[93, 75, 57],
        external_liabilities=[90, 70, 50],
        total_liabilities=[94, 75, 56],
    )
    banks = read_banks(whole[items.split()])
    assert_sheets(banks, [100, 80, 60], [6, 5, 4])
    assert debts(banks).sum(axis=0) == pytest.approx([7, 5, 3])
    assert debts(banks).sum(axis=1) == pytest.approx([4, 5, 6])


def test_a_large_untidy_table(tmp_path):
    n, rng = 300, np.random.default_rng(0)
    assets = rng.lognormal(8, 2, n)
    table = pd.DataFrame(rng.random((n, 30))).add_prefix("ratio ").rename_axis("index")
    table["Total_assets"], table["Equity"] = assets, assets * rng.normal(0.08, 0.04, n)
    table["Total_liabilities"] = (assets - table["Equity"]) * 0.99
    table["Interbank_assets"] = assets * 0.1
    table["Interbank_liabilities"] = np.where(rng.random(n) < 0.2, assets * 0.1, np.nan)
    table.iloc[7, 30:] = 0
    table.to_csv(tmp_path / "banks.csv")
    banks = read_banks(tmp_path / "banks.csv")
    assert banks.names == tuple(map(str, range(n)))
    assert_sheets(banks, table["Total_assets"], table["Equity"])
    assert debts(banks).sum(axis=1) == pytest.approx(table["Interbank_liabilities"].fillna(0))
    assert banks.external_liabilities[0, 7] == 0
    for said in (
        "lending was scaled",
        "negative equity",
        "no assets: '7'",
        "differs",
        "taken as 0",
    ):
        assert said in notes(banks)


def test_minority_interests_count_as_external_liabilities(write):
    text = "name,total_assets,equity,external_liabilities,interbank_assets,interbank_liabilities\n"
    banks = read_banks(write(text + "A,100,6,88,4,4\nB,80,5,71,4,4\n"))
    assert banks.external_liabilities.tolist() == [[90, 71]]
    assert "for 'A', by up to 2% " in notes(banks)


def test_exposures_that_cover_part_of_the_interbank_items(write):
    banks = read_banks(write(THREE), write(LIST + "A,B,2\nTotal,,2\n", "list.csv"))
    assert_sheets(banks, [100, 80, 60], [6, 5, 4])
    assert "do not add up" in notes(banks)


def test_a_reversed_network_is_pointed_out(write):
    sheets = write(TOTALS + "A,100,6,7,0\nB,80,5,0,7\n")
    with pytest.warns(DataWarning, match="lenders and borrowers exchanged"):
        read_banks(sheets, [[0, 7], [0, 0]], "borrowers")
    assert "exchanged" not in notes(read_banks(sheets, [[0, 7], [0, 0]], "lenders"))


def test_titles_sums_and_footnotes_are_no_banks(write):
    text = "Banks, 2024\n\n" + THREE + "Total,240,15,15,15\nSource: made up\n"
    banks = read_banks(write(text))
    assert banks == read_banks(write(THREE))
    assert (banks.report.rows, banks.report.used) == (5, 3)


def test_averages_below_the_banks_are_left_out(write):
    banks = read_banks(write(THREE + "Average,80,5,5,5\nMedian,80,5,5,5\n"))
    assert (banks, banks.report.dropped) == (read_banks(write(THREE)), {"that average others": 2})


def test_a_vendors_export(write):
    text = ',Company name Latin alphabet,"Total assets\nth EUR",equity,interbank_assets\n'
    text += "1.,A,100,6,n.a.\n2.,B,80,5,5\n3.,C,60,4,5\n4.,D,60,4,n.s.\n"
    banks = read_banks(write(text), columns={"total_assets": "Total assets th EUR"})
    assert banks.names == ("A", "B", "C", "D")
    np.testing.assert_allclose(debts(banks).sum(axis=0), [0, 5, 5, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (THREE.replace("_liabilities", " borrowing"), '"interbank_liabilities": "interbank borr'),
        (TOTALS + "A,9000,12.5,5,5\nB,8000,14.1,5,5\n", "'equity' is below 0.5% .* a ratio"),
    ],
)
def test_a_column_that_may_be_misread_is_pointed_out(write, text, message):
    with pytest.warns(DataWarning, match=message):
        read_banks(write(text))


def test_rows_of_units_and_sums_are_no_exposures(write):
    loans = write(LIST + ",,EUR m\nA,B,2\nB,C,1\n,,3\n", "list.csv")
    banks = read_banks(write(THREE), loans)
    assert (debts(banks).sum(), banks.report.dropped) == (3, {"exposures without banks": 2})


def test_where_chooses_one_date_in_both_tables(write):
    sheets = write(
        "year,bank,external_assets,external_liabilities\n"
        "2023,A,9,8\n2023,B,9,8\n2024,A,20,10\n2024,B,30,20\n"
    )
    loans = write("year," + LIST + "2023,A,B,1\n2024,A,B,2\n2024,A,Gone,5\n", "list.csv")
    with pytest.raises(ValueError, match=r'where={"year": "2024"}'):
        read_banks(sheets, loans)
    with pytest.warns(DataWarning, match="'Gone', not among the banks"):
        banks = read_banks(sheets, loans, where={"year": 2024})
    assert debts(banks).tolist() == [[0, 0], [2, 0]]
    assert banks.assets.tolist() == [[25, 30]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("D,-5,1,0,0", "bank 'D': 'total_assets' is negative"),
        ("D,50,1,-2,0", "bank 'D': 'interbank_assets' is negative"),
        ("D,50,,1,1", "bank 'D': 'equity' is empty"),
        ("D,50,60,1,1", r"bank 'D': 'equity' exceeds 'total_assets' \(60 against 50\)"),
        ("D,50,5,51,1", "bank 'D': 'interbank_assets' exceeds 'total_assets'"),
        ("D,50,5,1,46", "'interbank_liabilities' exceeds 'total_assets' less 'equity'"),
        ("D,50,secret,1,1", "column 'equity', row 5, bank 'D' .*not a number"),
    ],
)
def test_what_cannot_be_a_balance_sheet_is_refused_or_dropped(write, row, message):
    with pytest.raises(ValueError, match=message):
        read_banks(write(THREE + row))
    banks = read_banks(write(THREE + row), unreadable="drop")
    assert banks == read_banks(write(THREE))
    assert "bank 'D'" in notes(banks)


@pytest.mark.parametrize(
    ("sheets", "exposures", "keywords", "message"),
    [
        ("bank,assets,equity\nA,9,1\nB,9,1\n", None, {}, "'assets' could be total, external or"),
        ("bank,total_assets,equity\nA,9,1\n", None, {}, "does not say what the banks lent"),
        (TOTALS + "A,90,1,8,6\nB,90,1,2,4\n", None, {}, "bank 'A' lent 8"),
        (TOTALS + "A,90,1,8,3\nB,90,1,2,2\n", None, {}, "(?s)'A' lent 4.*scaled down to 50%"),
        ("item,A,B\nTotal assets,9,9\nEquity,1,1\n", None, {}, "one row a bank.*are 'item', 'A'"),
        (",bank,assets,buffer\n1,b1,9,1\n", None, {}, "found are 'bank', 'assets', 'buffer'"),
        (TOTALS + "A,90,5%,1,1\nB,90,6%,1,1\n", None, {}, "holds percentages"),
        (TOTALS, None, {}, "no data rows"),
        (THREE, None, {"columns": {"cet1": "equity"}}, "header is the value"),
        (THREE, None, {"columns": {"equity": "cet1"}}, "no column 'cet1'"),
        (THREE, None, {"rows": "lenders"}, "rows describes a matrix"),
        (THREE, None, {"timezone": "UTC"}, "reads no times"),
        (THREE, "source,target,amount\nA,B,1\n", {}, "never guessed"),
        (THREE, ",A,B\nA,0,1\nB,1,0\n", {}, 'rows="borrowers" or rows="lenders"'),
        (THREE, LIST + "A,B,1\n", {"rows": "lenders"}, "is a list of exposures"),
        (THREE, LIST + "A,B,1\n", {"method": "min-density"}, "nothing is reconstructed"),
        (THREE, LIST + "A,Z,1\n", {}, "names 'Z', but"),
        (THREE, LIST + "A,,1\n", {}, "the borrower is missing"),
        (THREE, LIST + "A,B,-1\n", {}, "cannot be negative"),
        (THREE, LIST + "B,A,90\n", {}, "bank 'B': what it lent in the exposures exceeds"),
        (THREE, "0,1\n1,0\n", {"rows": "lenders"}, "2 rows of 2 amounts, for 3 banks"),
        (THREE, ",A,B\nA,0,1\nB,x,0\n", {"rows": "lenders"}, r"row 3, cell 2 \('x'\)"),
        (THREE, "0,#REF!,0\n1,0,0\n0,0,0\n", {"rows": "lenders"}, "row 1, cell 2"),
        (THREE, LIST, {}, "debts.csv has no row"),
        (THREE, ",A,A\nA,0,1\nB,1,0\n", {"rows": "lenders"}, "'A' twice"),
    ],
)
def test_nothing_is_guessed(write, sheets, exposures, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_banks(write(sheets), exposures and write(exposures, "debts.csv"), **keywords)


def test_the_banks_of_the_eba_stress_test(shared_data):
    banks = read_banks(shared_data / "eba2016_banks.csv", columns=EBA)
    assert banks.n_nodes == 51
    assert debts(banks).sum() == pytest.approx(2_022_856.9, abs=0.05)
    assert debts(banks).sum() + banks.assets.sum() == pytest.approx(26_852_967.8, abs=0.05)
    assert owed(banks).sum() == pytest.approx(25_614_489.2, abs=0.05)
    for word in ("HSBC", "Agricole", "19,597.2"):
        assert word in banks.report.notes[-1]
    with pytest.warns(DataWarning, match="as in the EBA's tables"):
        assert read_banks(shared_data / "eba2016_banks.csv") == banks


@pytest.mark.parametrize(
    ("loss", "recovery", "senior", "defaults", "unpaid", "outside"),
    [
        (0, 1, False, 0, 0, 0),
        (0, 0.9, True, 0, 0, 0),
        (0.05, 1, False, 19, 135_586.5, None),
        (0.05, 0.9, False, 30, 1_984_273.6, None),
        (0.05, 1, True, 48, 1_368_512.9, 9_407.4),
        (0.05, 0.9, True, 49, 4_364_561.6, None),
    ],
)
def test_the_static_test_of_the_eba_banks(
    shared_data, loss, recovery, senior, defaults, unpaid, outside
):
    static = Stressed(read_banks(shared_data / "eba2016_banks.csv", columns=EBA), 1, losses=loss)
    env = make(static, recovery=recovery, senior_external=senior)
    assert without_help(env)["defaults"] == defaults
    assert env.state.owed.sum() == pytest.approx(unpaid, abs=0.05)
    assert outside in (None, round(env.state.external_debts.sum(), 1))
