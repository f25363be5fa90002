"""The spellings of times, numbers and names."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from data.helpers import debts, notes
from dynclear_gym.data import read_flows
from dynclear_gym.data.tables.names import clean_name


def table(write, delimiter=";", **columns):
    """A CSV file of flows from 0, 1, ... to "B", in which some columns are given."""
    rows = len(next(iter(columns.values())))
    usual = {"time": "2024-01-01", "source": range(rows), "target": "B", "amount": 1}
    return write(pd.DataFrame(usual | columns).to_csv(sep=delimiter, index=False))


def times(data, period="1min", **keywords):
    found = debts(read_flows(data, period=period, **keywords))
    return [label for label, source, _ in sorted(found, key=lambda key: int(key[1]))]


def amounts(data, **keywords):
    found = debts(read_flows(data, amount="amount", **keywords))
    return [found[key] for key in sorted(found, key=lambda key: int(key[1]))]


HALF_PAST_TWO = [
    "2024-03-15 14:30",
    "2024-03-15T14:30:59.999999999",
    "2024-03-15T14:30:00Z",
    "2024-03-15T09:30:00-05:00",
    "2024-03-16 00:00:00+0930",
    "2024-03-15 14:30:00 UTC",
    "2024/3/15 2:30 PM",
    "15/03/2024 14:30",
    "15.3.24 14:30:00",
    "15 Mar 2024 14:30",
    "March 15th, 2024, 2:30 pm",
    "Fri, 15 Mar 2024 15:30:00 +0100",
    "Fri Mar 15 14:30:00 2024",
    "2024年3月15日 14:30",
    "20240315T143000",
    "20240315143000",
    "1710513000",
    "1710513000.25",
    "1.710.513.000",
    "1710513000000",
    "1710513000000000000",
    "45366.604166667",
]


@pytest.mark.parametrize("spelling", HALF_PAST_TWO)
def test_each_spelling_of_a_time(write, spelling):
    assert times(table(write, time=[spelling])) == ["2024-03-15T14:30"]


def test_spellings_mixed_in_one_column(write):
    assert times(table(write, time=HALF_PAST_TWO)) == ["2024-03-15T14:30"] * len(HALF_PAST_TWO)


@pytest.mark.parametrize(
    "spelling",
    [
        "2008-Q4",
        "2008Q4",
        "Q4 2008",
        "4Q2008",
        "2008-10",
        "2008M10",
        "10/2008",
        "Oct 2008",
        "200810",
    ],
)
def test_quarters_and_months_begin_on_their_first_day(write, spelling):
    assert times(table(write, time=[spelling]), "1D") == ["2008-10-01"]


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M", "%Y/%m/%d %H:%M", "s", "ms"]
)
def test_a_column_in_one_spelling_agrees_with_pandas(write, form):
    moments = pd.date_range("2023-12-25", periods=200, freq="173min", unit="s")
    cells = moments.strftime(form) if "%" in form else moments.as_unit(form).astype("int64")
    assert times(table(write, time=cells)) == list(moments.strftime("%Y-%m-%dT%H:%M"))


def test_years_weeks_and_midnight(write):
    spellings = ["2018", "2018-W30", "20180723", "7/23/2018 12:05 AM", "1969-12-31 23:59"]
    expected = ["2018-01-01", "2018-07-23", "2018-07-23", "2018-07-23", "1969-12-31"]
    assert times(table(write, time=spellings), "1D") == expected


def test_offsets_follow_utc_unless_a_zone_is_given(write):
    path = table(write, time=["2024-03-09T23:30:00-05:00", "2024-03-10T23:30:00-04:00"])
    assert times(path, "1D") == ["2024-03-10", "2024-03-11"]
    assert "set timezone" in notes(read_flows(path))
    frame = pd.read_csv(path, sep=";")
    frame["time"] = pd.to_datetime(frame["time"], utc=True).dt.tz_convert("Asia/Tokyo")
    mixed = pd.DataFrame({"time": [frame["time"][0], "2024-03-10 23:30"], "source": [0, 1]})
    for data in (path, frame, mixed.assign(target="B")):
        assert times(data, timezone="America/New_York") == ["2024-03-09T23:30", "2024-03-10T23:30"]


@pytest.mark.usefixtures("small_chunks")
def test_day_or_month_first_is_settled_by_the_whole_column_or_by_the_user(write):
    unclear = ["01/02/2024"] * 20
    assert times(table(write, time=[*unclear, "13/02/2024"]), "1D")[0] == "2024-02-01"
    assert times(table(write, time=[*unclear, "02/13/2024"]), "1D")[0] == "2024-01-02"
    path = table(write, time=["2024-01-05", "03/03/2024", *unclear])
    with pytest.raises(
        ValueError, match=r"row 4 \('01/02/2024'\).*dayfirst=True or dayfirst=False"
    ):
        read_flows(path)
    assert times(path, "1D", dayfirst=True)[2] == "2024-02-01"
    assert times(path, "1D", dayfirst=False)[2] == "2024-01-02"
    with pytest.raises(ValueError, match=r"day first in row 2 .* month first in row 23"):
        read_flows(table(write, time=["13/02/2024", *unclear, "02/13/2024"]))


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("yesterday", "not a date"),
        ("2024-02-30", "not a date"),
        ("15 March", "not a date"),
        ("14:30", "not a date"),
        ("21-01-15", "time_format="),
        ("2024-03-15 25:00", "not a date"),
        ("15 Mar 2024 14:30 CST", "write its offset"),
        ("1.71051E+12", "a spreadsheet has rounded"),
        ("3", 'time_format="round"'),
    ],
)
def test_what_is_no_time_is_named_or_dropped(write, spelling, message):
    path = table(write, time=["2024-03-15", spelling])
    with pytest.raises(ValueError, match=rf"column 'time', row 3 .*{message}"):
        read_flows(path)
    assert read_flows(path, unreadable="drop").report.dropped == {"without a time": 1}


def test_time_format_settles_the_rest(write):
    assert times(table(write, time=["21-01-15"]), "1D", time_format="%y-%m-%d") == ["2021-01-15"]
    assert "taken to end with the year" in notes(read_flows(table(write, time=["21/01/15"])))
    assert times(table(write, time=["90"]), time_format="unix") == ["1970-01-01T00:01"]
    path = table(write, time=[3, 4, 7])
    assert read_flows(path, time_format="round").round_labels == ("3", "4", "5", "6", "7")
    assert times(path, 2, time_format="round") == ["3", "3", "7"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "5,678.9"], [1234, 5678.9]),
        (["1,234", "5,6"], [1.234, 5.6]),
        (["1.234", "0,125"], [1234, 0.125]),
        (["1.234", "1.000.000"], [1234, 1e6]),
        (["1.234", "1234.567"], [1.234, 1234.567]),
        (["1'234.5", "12,34,567", " 1 000 ", "+.5"], [1234.5, 1234567, 1000, 0.5]),
        (["1,5E+03", "2e-3"], [1500, 0.002]),
        (["€ 12,50", "3 €", "\uff11\uff12"], [12.5, 3, 12]),
        ([str(10**30), str(2**63)], [1e30, 2.0**63]),
    ],
)
def test_spellings_of_amounts(write, cells, expected):
    assert amounts(table(write, amount=cells)) == expected


def test_amounts_beyond_int64_add_up_in_any_storage(write):
    for values in ([2**62] * 4, [2**64, 0], [Decimal(2**63)] * 2, np.full(2, 2**63, np.uint64)):
        frame = pd.DataFrame({"time": "2024-01-01", "source": 0, "target": "B", "amount": values})
        assert amounts(frame) == [2.0**64]
    line = f'{{"time": "2024-01-01", "source": 0, "target": "B", "amount": {10**25}}}'
    assert amounts(write(line)) == [1e25]


@pytest.mark.usefixtures("small_chunks")
def test_the_decimal_mark_is_settled_by_the_whole_column_or_by_the_user(write):
    assert amounts(table(write, ",", amount=["1.250"] * 20 + ["2,5"]))[0] == 1250
    path = table(write, amount=["7", "1.250"])
    with pytest.raises(ValueError, match=r"""row 3 \('1.250'\).*decimal="\." or decimal=","""):
        amounts(path)
    assert (amounts(path, decimal="."), amounts(path, decimal=",")) == ([7, 1.25], [7, 1250])
    assert amounts(table(write, ",", amount=["7", "1.250"])) == [7, 1.25]
    assert "separate thousands" in notes(
        read_flows(table(write, ",", amount=["1,250"]), amount="amount")
    )


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("5k", "not a number"),
        ("inf", "not a number"),
        ("1e999", "not a finite number"),
        ("#DIV/0!", "not a number"),
        ("1,2,3", "not a number"),
        ("2,5", 'not a number with decimal="."'),
        ("€3", r"in €, where other rows are in \$"),
        ("-3", 'negative="drop"'),
        ("(3)", 'negative="drop"'),
        ("3-", 'negative="drop"'),
        ("\u2212$3", 'negative="drop"'),
    ],
)
def test_what_is_no_amount_is_named(write, cell, message):
    with pytest.raises(ValueError, match=rf"column 'amount', row 3 .*{message}"):
        amounts(table(write, amount=["$1.5", cell]))


def test_missing_amounts_are_dropped_and_counted(write):
    trace = read_flows(table(write, amount=["2", "", "NaN", "n/a", "-"]), amount="amount")
    assert (trace.liabilities.sum(), trace.report.dropped) == (2, {"without an amount": 4})


def test_one_party_has_one_name(write):
    spellings = ["1200", "1200.0", " 1200 ", "1,200", "1.2E+03", "\uff11\uff12\uff10\uff10"]
    assert debts(read_flows(table(write, source=spellings))) == {("2024-01-01", "1200", "B"): 6}
    frame = pd.DataFrame({"time": "2024-01-01", "source": [7, 8, 7], "target": [8, 7, np.nan]})
    assert read_flows(frame).names == ("7", "8")


@settings(max_examples=60)
@given(st.text("0107.,' eE+-a\t\xa0", max_size=7))
def test_the_quick_reading_of_names_agrees_with_the_careful_one(text):
    assume(not re.search(r"[eE]\+", text))
    frame = pd.DataFrame({"time": "2024-01-01", "source": ["A", text], "target": "B"})
    assert set(read_flows(frame).names) == {"A", "B", clean_name(text)} - {None}


def test_different_names_stay_different(write):
    names = ["007", "7", "NA", "null", "1.10", "1.1", str(2**64), str(2**64 + 1), "b"]
    trace = read_flows(table(write, source=names))
    assert set(trace.names) == {*names, "B"}
    assert "'007' and '7'" in notes(trace)
    assert "'B' and 'b'" in notes(trace)
    assert "'null' was taken as the name of a node" in notes(trace)


@pytest.mark.parametrize("rounded", [["1.2101E+11"], [2.0**60], np.float32([2**25])])
def test_an_identifier_that_lost_digits_is_refused(rounded):
    with pytest.raises(ValueError, match=r"column 'source', position 0 .*last digits are lost"):
        read_flows(pd.DataFrame({"time": "2024-01-01", "source": rounded, "target": "B"}))
