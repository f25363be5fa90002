"""Files without dates or a header, choosing rows, folders of parts, and the warnings."""

import warnings
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from data.helpers import debts, notes
from data.test_saved_files import workbook
from dynclear_gym.data import DataWarning, read_flows, read_tlc

FILES = Path(__file__).parents[1] / "cases" / "files"
NAMES = ["source", "target", "time"]
RING = {("2024-03-01", "1", "2"): 1, ("2024-03-01", "2", "3"): 1, ("2024-03-02", "3", "1"): 1}


def test_a_log_without_income_warns_at_the_callers_line():
    with pytest.warns(DataWarning, match="no node has any income.*outside=.*node_table=") as caught:
        trace = read_flows(FILES / "closed_log.csv", amount="amount")
    assert caught[0].filename == __file__
    assert str(caught[0].message) in trace.report.notes
    with warnings.catch_warnings(action="error"):
        read_flows(FILES / "closed_log.csv", amount="amount", outside="Shop")
        read_flows(
            FILES / "closed_log.csv", node_table=pd.DataFrame({"node": ["Mill"], "assets": 1})
        )


@pytest.mark.parametrize(
    "text",
    [
        (FILES / "commented_header.tsv").read_text(),
        "# source target time\n1\t2\t2024-03-01\n2\t3\t2024-03-01\n3\t1\t2024-03-02\n",
        "%,source,target,time,x\n1,2,2024-03-01,\n% a, b\n2,3,2024-03-01,\n3,1,2024-03-02,\n",
        "# time\n# source target time\n1,2,2024-03-01\n2,3,2024-03-01\n3,1,2024-03-02\n",
        "#source;target;time\n1;2;2024-03-01\n2;3;2024-03-01\n3;1;2024-03-02\n#end\n",
        "#,source,target,time\n7,1,2,2024-03-01\n8,2,3,2024-03-01\n9,3,1,2024-03-02\n",
        "source  target  time\n  1   2  2024-03-01 \n# a b\n  2   3  2024-03-01\n3 1 2024-03-02",
    ],
)
def test_comments_and_a_header_behind_one(write, text):
    trace = read_flows(write(text))
    assert (debts(trace), trace.report.dropped) == (RING, {})


def test_a_mark_that_may_be_a_column_is_pointed_out(write):
    path = write("#,source,target,time,due\n1,2,2024-03-01,2024-03-09,\n")
    assert 'set header=["source", "target", "time", "due"]' in notes(read_flows(path))
    assert debts(read_flows(path, header=[*NAMES, "due"])) == {("2024-03-01", "1", "2"): 1}


@pytest.mark.parametrize("chunked", [False, True])
def test_a_file_without_a_header(write, request, chunked):
    if chunked:
        request.getfixturevalue("small_chunks")
    for keywords in ({}, {"delimiter": " "}):
        trace = read_flows(FILES / "no_header.txt", header=NAMES, **keywords)
        assert (trace.n_nodes, trace.horizon, trace.liabilities.sum()) == (3, 2, 4)
    rows = [[1, 2, "2024-03-01"], [2, 3, "2024-03-01"], [3, 1, "2024-03-02"]]
    frame = pd.DataFrame(rows)
    texts = [frame.to_csv(sep=sep, header=False, index=False) for sep in ",;\t "]
    for content in (*texts, "% sym unweighted\n" + texts[-1], workbook(Log=rows)):
        assert debts(read_flows(write(content), header=NAMES)) == RING
    assert debts(read_flows(frame, header=NAMES)) == RING
    many = read_flows(write("1  2 2024-03-01\n% 1 2\n" * 40), header=NAMES)
    assert debts(many) == {("2024-03-01", "1", "2"): 40}


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("1 2 1709251200\n", {}, "no column 'time'.*header="),
        ("1 2 5 1709251200\n", {"header": NAMES}, "header has 3 names, but the table has 4"),
        ("1,2\n", {"header": NAMES}, "header has 3 names, but the table has 2"),
        ("1 2 1709251200\n", {"header": "source"}, "header must list"),
        ('{"time": 1}', {"header": NAMES}, "leave header out"),
        ("time source target note\n2024-03-01 A B x\n2024-03-01   B x\n", {}, "row 3 has 3 cells"),
        ("time,source,target\n2024-03-01,A,B\n", {"where": "A"}, "where must map"),
        ("time,source,target\n2024-03-01,A,B\n", {"where": {"x": 1}}, "no column 'x'.*where"),
        ("time,source,target\n2024-03-01,A,B\n", {"where": {"source": "C"}}, "values such as 'A'"),
        ("source,target\nA,B\n", {"time": None, "period": "1W"}, "leave out period"),
        ("time,a,b\n2024-03-01,A,B\n", {"source": "a", "target": "A"}, "different columns"),
    ],
)
def test_what_does_not_fit_is_named(write, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_flows(write(text), **keywords)


def test_several_currencies_bring_a_warning_and_where_keeps_one(write):
    path = FILES / "two_currencies.csv"
    with pytest.warns(DataWarning, match=r"""'Euro', 'Yen'.*where=\{"Payment Currency": "Euro"}"""):
        read_flows(path, amount="amount", outside="Shop")
    trace = read_flows(path, amount="amount", where={"Payment Currency": "Euro"})
    assert trace.liabilities.sum() == 70
    assert trace.report.dropped == {"whose 'Payment Currency' is not 'Euro'": 1}
    assert "currencies" not in notes(trace)
    text = "time,source,target,amount,ccy\n2024-03-01,A,B,1,{}\n"
    files = [write(text.format(code), f"{code}.csv") for code in ("EUR", "USD")]
    assert "several currencies" in notes(read_flows(files, amount="amount"))


@pytest.mark.usefixtures("small_chunks")
def test_where_chooses_the_same_rows_in_any_storage(write):
    frame = pd.DataFrame({"time": "2024-03-01", "source": "A", "target": "B", "amount": range(24)})
    frame = frame.assign(code=frame["amount"] % 3 * 1.0, done=frame["amount"] % 2 == 0)
    frame["due"] = pd.Timestamp("2024-04-01") + pd.to_timedelta(frame["amount"] // 12, "D")
    where = {"Code": [1, "2", 5], "done": "TRUE", "due": "2024-04-02"}
    for data in (frame, write(frame.to_csv()), write(frame.to_parquet(), "log.parquet")):
        trace = read_flows(data, amount="amount", where=where)
        assert (trace.liabilities.sum(), trace.report.used) == (14 + 16 + 20 + 22, 4)
        assert notes(trace).count("no row has") == notes(trace).count("no row has '5' in") == 1


def test_rows_that_where_drops_are_not_read(write):
    text = "time;source;target;amount;unit\n2024-03-01;A;B;$1.5;a\nsoon;A;B;2,5 €;a.\n"
    trace = read_flows(write(text), amount="amount", where={"unit": "a"})
    assert trace.liabilities.sum() == 1.5
    assert "dropped the rows with 'a.' too" in notes(trace)


def test_twin_columns_have_the_names_that_pandas_gives_them():
    path, keywords = FILES / "twin_columns.csv", {"source": "Account", "amount": "amount"}
    trace = read_flows(path, target="Account.1", **keywords)
    assert (trace.names, trace.liabilities.sum()) == (("A1", "B2", "C3"), 65)
    assert trace == read_flows(pd.read_csv(path), target="Account.1", **keywords)
    with pytest.raises(ValueError, match=r"name one of them as 'Account\.0', 'Account\.1'"):
        read_flows(path, source="Account", target="amount")


def test_without_times_each_file_is_a_round(write, tmp_path):
    paths, columns = sorted((FILES / "quarters").glob("*.csv")), (None, "from", "to", "weight")
    trace = read_flows(paths[::-1], *columns)
    assert (trace.n_nodes, trace.round_labels) == (4, ("edges_2024Q1", "edges_2023Q4"))
    assert trace.liabilities.sum(axis=(1, 2)).tolist() == [6, 9]
    income = pd.DataFrame({"node": ["A"], "round": "edges_2024Q1", "assets": 3})
    assert read_flows(paths, *columns, node_table=income).assets[:, 0].tolist() == [0, 3]
    assert read_flows(list(map(pd.read_csv, paths)), *columns).round_labels == ("0", "1")
    for week, rows in ((1, "A,B,1"), (2, "A,B,2"), (10, "")):
        write(f"from,to,weight\n{rows}", f"week{week}.csv")
    weeks = read_flows(tmp_path / "week*.csv", *columns)
    assert weeks.round_labels == ("week1", "week2", "week10")
    assert weeks.liabilities[:, 0, 1].tolist() == [1, 2, 0]


def spark_folder(folder, frame, by):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    pq.write_to_dataset(table, folder, by, use_deprecated_int96_timestamps=True)
    (folder / "_SUCCESS").touch()
    (folder / "_temporary").mkdir()
    for part in list(folder.rglob("*.parquet")):
        (part.parent / f".{part.name}.crc").write_bytes(b"crc\0")
        (folder / "_temporary" / part.name).write_bytes(part.read_bytes())
    return folder


@pytest.mark.parametrize("by", [None, ["time"], ["source", "kind"]])
def test_a_folder_of_parquet_parts_is_one_table(tmp_path, by):
    frame = pd.DataFrame({"source": ["A/1", "B: 2", None, "A/1"], "target": "C", "kind": [*"xxxy"]})
    frame["time"] = pd.date_range("2024-03-01 10:30", periods=4)
    folder = spark_folder(tmp_path / "log.parquet", frame, by)
    for keywords in ({}, {"where": {"kind": "x"}}):
        trace, expected = (read_flows(data, **keywords) for data in (folder, frame))
        assert (trace, trace.report.dropped) == (expected, expected.report.dropped)
    assert read_flows(folder, None).round_labels == ("log",)
    assert read_flows(folder / "*") == read_flows(frame)
    (folder / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="deleted or replaced"):
        read_flows(folder)


def test_tlc_trips_with_renamed_columns_in_parts(tmp_path):
    zones = pd.DataFrame({"LocationID": [1, 2], "Borough": "Manhattan", "Zone": ["A", "B"]})
    zones.to_csv(tmp_path / "taxi_zone_lookup.csv")
    trips = pd.DataFrame({"start": pd.Timestamp("2021-01-05"), "a": [1, 1, 2], "b": [2, 2, 1]})
    folder = spark_folder(tmp_path / "trips", trips, ["a"])
    with pytest.raises(ValueError, match="give their names as time, source and target"):
        read_tlc(folder)
    trace = read_tlc(folder, time="start", source="a", target="b")
    assert debts(trace) == {("2021-01-05", "A", "B"): 2, ("2021-01-05", "B", "A"): 1}
    assert read_tlc(folder, time="start", source="a", target="b", where={"a": 2}).report.used == 1
