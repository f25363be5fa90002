"""Files that would give a wrong figure in silence, and memory that would run out."""

import io
import subprocess
import sys
import tracemalloc
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.helpers import debts, notes
from data.test_cells import amounts, table, times
from data.test_saved_files import workbook
from dynclear_gym import memory
from dynclear_gym.data import DataWarning, read_flows, read_graphs, read_venmo

HEADER, ROW = "time,source,target,amount,note", "2024-01-01,A,B,3.25,rent"
SHIFTED = "2024-01-01,A,B,1,200.50,"


@pytest.mark.parametrize(
    ("lines", "row"),
    [
        ([HEADER, SHIFTED, ROW], 2),
        ([HEADER, *[ROW] * 30, SHIFTED], 32),
        ([HEADER, *[SHIFTED] * 3], 2),
        ([HEADER, "2024-01-01,A,B,1,200,", "2024-01-01,A,B,2,300,", ROW], 2),
        ([HEADER, *[ROW + ","] * 30, SHIFTED + ","], 32),
        ([HEADER, *["2024-01-01,A,B,1,200,"] * 30, ROW], 32),
        ([HEADER + ",", *[ROW + ","] * 30, SHIFTED + ","], 32),
        (["time,source,target,amount,", *["2024-01-01,A,B,3,"] * 30, SHIFTED[:-1]], 32),
    ],
)
@pytest.mark.usefixtures("small_chunks")
def test_a_cell_too_many_is_refused_though_it_is_empty(write, lines, row):
    with pytest.raises(ValueError, match=rf"row {row} has \d cells"):
        read_flows(write("\n".join(lines)), amount="amount")


@pytest.mark.parametrize("ends", [("", ","), (",", ","), (",", ""), ("", ",,")])
@pytest.mark.usefixtures("small_chunks")
def test_a_separator_after_every_row_is_harmless(write, ends):
    lines = [HEADER + ends[0], *[ROW + ends[1]] * 20, "Total,,,65,"]
    assert read_flows(write("\n".join(lines)), amount="amount").liabilities.sum() == 65


def trade(total, side="target"):
    rng = np.random.default_rng(0)
    rows = [(day, a, b, rng.uniform(50, 900)) for day in "12" for a in "ABCD" for b in "ABCD"]
    frame = pd.DataFrame(rows, columns=["time", "source", "target", "amount"])
    frame = frame.query("source != target").assign(time="2024-01-0" + frame["time"])
    other = "source" if side == "target" else "target"
    sums = frame.groupby(["time", other], as_index=False)["amount"].sum().round()
    return frame, pd.concat([frame, sums.assign(**{side: total})])


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("keywords", [{}, {"outside": "5J"}, {"nodes": ["A", "B"]}])
def test_a_total_is_noticed_by_its_sums_and_ignore_drops_it(side, keywords):
    parts, whole = trade("5J", side)
    with pytest.warns(DataWarning) as caught:
        read_flows(whole, amount="amount", **keywords)
    assert "'5J' " in str(caught[0].message)
    assert 'ignore=["5J"]' in str(caught[0].message)
    trace = read_flows(whole, amount="amount", ignore=["5J", "6K"])
    assert trace == read_flows(parts, amount="amount")
    assert trace.report.dropped == {"of a party in ignore": 8}
    assert "ignore=" not in notes(trace)
    assert notes(trace).count("of ignore") == notes(trace).count("no row has '6K'") == 1


def test_a_total_is_noticed_by_its_name_and_a_large_party_is_none():
    totals = ["World", "TOTAL", "Grand Total", "Europe Total", "All countries", "(all)", "Summe"]
    for name in [*totals, "World Bank", "TotalEnergies", "Total SA", "Allianz"]:
        frame = trade(name)[1]
        frame.loc[frame["target"] == name, "amount"] = 1200
        assert ("ignore=" in notes(read_flows(frame, amount="amount"))) == (name in totals)


def test_totals_in_graphs_and_in_weekly_counts():
    parts, whole = (frame.query("time == '2024-01-01'") for frame in trade("X"))
    clean, graph = (
        nx.from_pandas_edgelist(frame, edge_attr="amount", create_using=nx.DiGraph)
        for frame in (parts, whole)
    )
    assert 'ignore=["X"]' in notes(read_graphs(graph, "amount"))
    assert read_graphs(graph, "amount", ignore="X") == read_graphs(clean, "amount")
    names = ["week", "payer", "payee", "transactions"]
    assert 'ignore=["X"]' in notes(read_venmo(whole, header=names))
    assert read_venmo(whole, header=names, ignore="X") == read_venmo(parts, header=names)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.-", "12,-", "12.\u2013", "12,--"], [12] * 4),
        (["1.234,- €", "1.500 €", "€ 7,-"], [1234, 1500, 7]),
        (["Fr. 1'200.-", "Fr. 3.50"], [1200, 3.5]),
        ([" $1,200.00 ", " $-   ", " $   5.00 ", "$ -"], [1200, 5]),
        (["3,00 €", " -   € "], [3]),
    ],
)
def test_dashes_for_no_cents_and_for_zero(write, cells, expected):
    path = table(write, amount=cells)
    assert amounts(path) == expected
    assert read_flows(path, amount="amount").report.dropped == {}


@settings(max_examples=20)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.sampled_from(["{} €", "{}\xa0EUR", "${}", "kr. {}", " {} "]),
    st.sampled_from([".,", ",.", "'.", "\u202f,"]),
)
def test_dressed_amounts_are_read_exactly(cents, dress, marks):
    cells = [f"{each / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents]
    cells = [*map(dress.format, cells), "n/a"]
    frame = pd.DataFrame({"time": "2024-01-01", "source": range(len(cells)), "target": "B"})
    found = debts(read_flows(frame.assign(amount=cells), amount="amount", negative="reverse"))
    signed = {(i, j): amount for (_, i, j), amount in found.items()}
    for row, each in enumerate(cents):
        assert signed.get((str(row), "B"), 0) - signed.get(("B", str(row)), 0) == each / 100


def test_a_month_with_a_short_year(write):
    path = table(write, time=["Dec-99", "Jan-24", "SEPT-24", "Oct '24", "November/24"])
    assert times(path, "1M") == ["1999-12-01", *(f"2024-{m:02}-01" for m in (1, 9, 10, 11))]
    assert "taken to end with the year" in notes(read_flows(path, period="1M"))


@pytest.mark.parametrize(
    ("pattern", "step"),
    [(each, "h") for each in ("%Y%m%d%H", "%d%m%Y%H", "%d%m%Y%H%M", "%y%m%d%H%M", "%y%m%d%H%M%S")]
    + [("%y%j", "D"), ("%y%m%d", "D")],
)
@pytest.mark.parametrize("kind", [str, int])
def test_digits_that_spell_a_date_are_refused_with_their_pattern(pattern, step, kind):
    moments = pd.date_range("2021-01-10", periods=3, freq=step)
    frame = pd.DataFrame({"time": map(kind, moments.strftime(pattern)), "source": range(3)})
    frame["target"] = "B"
    with pytest.raises(ValueError, match=f'two ways.* set time_format="{pattern}"'):
        read_flows(frame, unreadable="drop")
    assert times(frame, time_format=pattern) == list(moments.strftime("%Y-%m-%dT%H:%M"))


def test_a_year_and_a_digit_is_not_a_day_of_1955(write):
    with pytest.raises(ValueError, match=r"20241, 20242 can be read in two ways.*2024Q1"):
        read_flows(table(write, time=[20241, 20242]))
    assert times(table(write, time=[20241]), "1D", time_format="spreadsheet") == ["1955-06-01"]
    assert times(table(write, time=[20241, 30000, 45000]), "1Y")[0] == "1955-01-01"


@pytest.mark.parametrize("pattern", [None, "%d.%m.%Y %H:%M:%S"])
def test_one_odd_time_does_not_change_the_others(write, pattern):
    cells = ["31.01.2024 09:30:00", "", "n/a", "01.02.2024 9:05:59", "30.02.2024 09:30:00"]
    path = table(write, time=cells)
    with pytest.raises(ValueError, match=r"row 6 \('30.02.2024 09:30:00'\): not a"):
        read_flows(path, time_format=pattern)
    found = times(path, time_format=pattern, unreadable="drop")
    assert found == ["2024-01-31T09:30", "2024-02-01T09:05"]


@pytest.mark.parametrize("frequency", ["h", "D", "W", "M", "Q", "Y"])
def test_periods_in_parquet_are_their_first_moments(write, frequency):
    periods = pd.period_range("2024-01-01", periods=3, freq=frequency)
    frame = pd.DataFrame({"time": [*periods, None], "source": range(4), "target": "B"})
    expected = list(periods.start_time.strftime("%Y-%m-%dT%H:%M"))
    assert times(write(frame.to_parquet()), "1h") == expected


def test_periods_in_a_process_whose_pandas_has_not_registered_them(tmp_path):
    frame = pd.DataFrame({"time": pd.period_range("2024-01", periods=2, freq="M")})
    stored = pa.Table.from_pandas(frame.assign(source=[0, 1], target="B"))
    pq.write_table(stored, tmp_path / "months")
    kind = stored.schema.field("time").type
    pa.unregister_extension_type("pandas.period")
    try:
        assert times(tmp_path / "months", "1M") == ["2024-01-01", "2024-02-01"]
    finally:
        pa.register_extension_type(kind)


@pytest.mark.parametrize(
    ("cell", "shown"), [("#REF!", "#REF!"), ("#DIV/0!", "#DIV/0!"), ("=1+1", "without its result")]
)
def test_an_error_cell_is_not_an_empty_one(write, cell, shown):
    rows = [["", "time", "source", "target", "amount"], ["#NAME?", "2024-01-01", "a", "b", 1]]
    path = write(workbook(About=[[cell]], Log=[[], *rows, ["", "2024-01-01", "a", "b", cell]]))
    with pytest.raises(ValueError, match=f"column 'amount', row 4 .*{shown}"):
        read_flows(path, amount="amount")
    assert read_flows(path, amount="amount", unreadable="drop").liabilities.sum() == 1
    caps = write(workbook(Nodes=[["node", "cap"], ["a", cell]]), "caps.xlsx")
    with pytest.raises(ValueError, match=f"column 'cap', row 2 .*{shown}"):
        read_flows(path, node_table=caps)


def test_an_error_cell_and_a_merged_cell_of_libreoffice(write):
    def row(*texts, last=""):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, texts))}{last}</table:table-row>"

    error = '<table:table-cell office:value-type="string" office:string-value="" '
    error += 'calcext:value-type="error"><text:p>#REF!</text:p></table:table-cell>'
    spaces = [
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    ] + ['xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"']
    rows = '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
    rows += row("time", "source", "target", "amount")
    tall = 'cell table:number-rows-spanned="2" '
    rows += row("2024-01-01", "a", "b", last=error).replace("cell ", tall, 1)
    rows += row("b", "a", "7").replace("row>", "row><table:covered-table-cell/>", 1)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="Log">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.raises(ValueError, match=r"column 'amount', row 4 \('#REF!'\)"):
        read_flows(write(buffer.getvalue(), "log.ods"), amount="amount")
    trace = read_flows(write(buffer.getvalue(), "log.ods"), amount="amount", unreadable="drop")
    assert trace.liabilities.sum() == 7


LOG = pd.DataFrame({"time": "2024-01-01", "source": [7, 8], "target": [8, 9]})


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        *[(name, "assets") for name in ("asset", "Total Assets", "assets (EUR)", "asets")],
        *[(name, "external_liabilities") for name in ("liabilities", "Ext. Liability")],
        ("cap_eur", "cap"),
    ],
)
def test_a_column_that_nearly_has_a_known_name_is_no_attribute(name, meant):
    nodes = pd.DataFrame({"node": [7, 8], name: [0.5, 1], "small cap": 1, "capital": 0, "cap": 2})
    with pytest.warns(DataWarning) as caught:
        trace = read_flows(LOG, node_table=nodes)
    assert f"call it {meant!r}" in str(caught[0].message)
    assert list(trace.attributes) == ["small cap", "capital"]


@pytest.mark.parametrize(
    "columns",
    [
        {"id": [7, 8, 9], "name": [*"abc"]},
        {"id": [0, 1, 7], "name": [7, 8, 9]},
        {"name": [*"abc"], "code": [7, 8, 9]},
    ],
)
def test_a_node_table_is_keyed_by_the_column_that_matches(columns):
    trace = read_flows(LOG, node_table=pd.DataFrame(columns | {"assets": [1, 2, 3]}))
    assert (trace.assets.tolist(), trace.attributes) == ([[1, 2, 3]], {})
    assert "matched by the column" in notes(trace)


def test_bson_without_pymongo_names_the_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "bson", None)
    with pytest.raises(ImportError, match=r"pymongo.*dynclear-gym\[bson\]"):
        read_venmo(write(b"\x0c\0\0\0\x10a\0\x01\0\0\0\0", "venmo.bson"))


def wide_log(days):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta([days - 1] + [0] * 998, "D")
    return pd.DataFrame({"time": times, "source": range(999), "target": range(1, 1000)})


def test_reading_takes_no_more_memory_than_it_asks_for(monkeypatch):
    read_flows(wide_log(1))
    tracemalloc.start()
    with monkeypatch.context() as unasked:  # asking for memory would count as using it
        unasked.setattr(memory, "_WORTH_ASKING", np.inf)
        read_flows(wide_log(4000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 22 * 4000 * 1000
    monkeypatch.setattr(memory, "_free_bytes", lambda: peak)
    with pytest.raises(ValueError, match=r"4,000 rounds and 1,000 nodes needs 0.12 GB.*only 0."):
        read_flows(wide_log(4000))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on the address space")
def test_an_address_space_limit_is_met_beforehand():
    program = f"""
import resource, runpy
require = runpy.run_path({memory.__file__!r})["require_memory"]
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 200_000_000,) * 2)
require(100_000_000, "one", "")
require(300_000_000, "three", "")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "ValueError: three needs 0.30 GB of memory, but this process may not" in done.stderr
