"""A file gives the same Trace however it was saved, or else an error that names the cause."""

import bz2
import csv
import gzip
import io
import json
import lzma
import unicodedata
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.helpers import debts, notes
from dynclear_gym.data import read_flows

CLEAN = """time,source,target,amount,note
2024-01-02,Café Müller,NA,1234.5,first
2024-01-02,NA,7,20,rent
2024-01-03,7,Café Müller,2500,goods
2024-01-15,7,NA,1250000.25,loan
2024-01-16,NA,Café Müller,0.75,fee
2024-01-16,NA,Café Müller,3,fee
"""
DEBTS = {
    ("2024-01-02", "Café Müller", "NA"): 1234.5,
    ("2024-01-02", "NA", "7"): 20,
    ("2024-01-03", "7", "Café Müller"): 2500,
    ("2024-01-15", "7", "NA"): 1250000.25,
    ("2024-01-16", "NA", "Café Müller"): 3.75,
}
HEADER, *ROWS = (line.split(",") for line in CLEAN.splitlines())
RECORDS = [dict(zip(HEADER, row, strict=True)) | {"amount": float(row[3])} for row in ROWS]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("log.csv", text)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


TYPED = [
    [datetime(2024, 1, 2, 9), "Café Müller", "NA", 1234.5],
    [date(2024, 1, 2), "NA", 7, "20"],
    ["2024-01-03", 7.0, "Café Müller", 2500],
    [45306, "7", "NA", "1.250.000,25"],
    ["16.01.2024", "NA", "Café Müller", 0.75],
    [date(2024, 1, 16), "NA", "Café Müller", 3],
]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace(";2500", ";2.500").replace("1250000", "1.250.000"),
    "thousands spaces": GERMAN.replace("1250000", "1\xa0250\u202f000"),
    "thousands commas": CLEAN.replace(",2500", ',"2,500"').replace("1234.5", '"$1,234.50"'),
    "pipes": CLEAN.replace(",", "|"),
    "separator hint": "sep=;\n" + GERMAN,
    "title rows": "Payments, 2024\n\nExported by: time\n" + CLEAN,
    "blank rows": CLEAN.replace("rent\n", "rent\n\n,,,,\n  \n").replace("loan\n", "loan\n\n"),
    "header case and spaces": CLEAN.replace("time,source", " TIME ,Source\xa0"),
    "spaces after commas": CLEAN.replace(",Café Müller", ',"Café Müller"').replace(",", ", "),
    "multi-line cells": CLEAN.replace(
        "loan", '"a ""loan""\n2024-01-01,A,B,5,\n' + "x\n" * 99 + '"'
    ),
    "line break in a name": CLEAN.replace("Café Müller,0", '"Café\nMüller",0'),
    "7 and 7.0": CLEAN.replace("NA,7,", "NA,7.0,"),
    "text as a formula": CLEAN.replace("NA,7,", 'NA,="7",'),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "joined files": CLEAN.replace("loan\n", "loan\n\ufeff" + CLEAN.splitlines()[0] + "\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode("utf-16"), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "JSON Lines": "\n\n".join(map(json.dumps, RECORDS)),
    "JSON array": json.dumps(RECORDS, indent=2, ensure_ascii=False).encode("utf-16"),
    "Parquet": pd.DataFrame(RECORDS).to_parquet(),
    "workbook": workbook(
        About=[["Notes"]], Log=[["Title"], [], HEADER, *TYPED[:2], [], *TYPED[2:]]
    ),
}


def read(path, **keywords):
    return read_flows(path, amount="amount", **keywords)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("form", SAVED)
def test_the_same_trace_however_it_was_saved(write, request, form, chunked):
    clean = read(write(CLEAN, "clean.csv"))
    if chunked:
        request.getfixturevalue("small_chunks")
    trace = read(write(SAVED[form], "whatever.dat"))
    assert debts(trace) == DEBTS
    assert trace == clean
    assert (trace.report.rows, trace.report.dropped) == (6, {})


def test_frames_of_any_types():
    frame = pd.DataFrame(TYPED, columns=HEADER[:4])
    assert debts(read(frame)) == DEBTS
    typed = pd.DataFrame(RECORDS).astype({"source": "category", "amount": "float32"})
    typed["target"] = typed["target"].map(str.encode)
    typed["time"] = pd.to_datetime(typed["time"]).dt.to_period("D")
    assert debts(read(typed.set_index("time"))) == DEBTS


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Сбербанк России", "Газпром нефть"]),
        ("cp1250", ["Łódź", "Kraków Śródmieście"]),
        ("cp1252", ["Crédit Agricole \u2013 Île", "São João “Größe”"]),
        ("cp932", ["みずほ銀行", "ソニー"]),
        ("gbk", ["中国工商银行", "招商银行"]),
        ("cp949", ["국민은행 서울지점", "삼성전자 주식회사"]),
    ],
)
def test_legacy_code_pages_are_found_and_reported(write, encoding, names):
    text = f"time,source,target,amount\n2024-01-01,{names[0]},{names[1]},1\n"
    trace = read(write(text.encode(encoding)))
    assert set(trace.names) == set(names)
    assert "set encoding" in notes(trace)


def test_an_unclear_code_page_is_settled_by_encoding(write):
    path = write("time,source,target,amount\n2024-01-01,北京,B,1\n".encode("gbk"))
    with pytest.raises(ValueError, match=r"unclear \(cp949 gives .* gives '北京'\).*encoding="):
        read(path)
    assert read(path, encoding="gbk").names == ("B", "北京")
    with pytest.raises(ValueError, match="is not utf-8 text"):
        read(path, encoding="utf-8")


def test_rows_of_units_and_totals_are_dropped_and_counted(write):
    trace = read(write(CLEAN.replace("note\n", "note\n,,,EUR,\n") + "Total,,,1253758.5,\n"))
    assert debts(trace) == DEBTS
    assert trace.report.dropped == {"without a source or target": 2}


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "log.csv is empty"),
        (CLEAN.splitlines()[0], "there are no data rows"),
        (
            CLEAN.replace("amount", "sum"),
            "no column 'amount'.*are 'time', 'source', 'target', 'sum'",
        ),
        (
            "A title\n" + GERMAN.replace("target", "to"),
            "no column 'target'.*'source', 'to', 'amount'",
        ),
        (CLEAN.replace("note", "amount"), "2 columns that could be 'amount'"),
        (CLEAN.replace("1250000.25", "1,250,000.25"), "row 5 has 7 cells, but the header has 5"),
        (CLEAN.replace("loan", '"loan'), "row 5: a quote opens"),
        (CLEAN.replace("loan", '"loan').replace("3,fee", '3,"fee"'), "row 5: a quote opens"),
        (CLEAN.replace("0.75", "ten"), r"column 'amount', row 6 \('ten'\): not a number"),
        (json.dumps(RECORDS[0]) + "\n{'time': 1}\n", "line 2 is not valid JSON"),
        (json.dumps(RECORDS[0]) + "\n[1]\n", "line 2 must be a JSON object"),
        (SAVED["bzip2"][:20] + bytes(40), "log.csv is damaged"),
        (SAVED["workbook"][:-50], "damaged or cut short"),
        (workbook(A=[HEADER, *ROWS], B=[HEADER, *ROWS]), 'several sheets.*sheet="A"'),
    ],
    ids=lambda value: str(value)[:20] if len(value) < 70 else "",
)
def test_errors_name_the_cause(write, request, content, message, chunked):
    if chunked:
        request.getfixturevalue("small_chunks")
    with pytest.raises(ValueError, match=message):
        read(write(content))


def test_a_sheet_can_be_chosen(write):
    path = write(workbook(A=[HEADER, ROWS[0]], B=[HEADER, *ROWS]), "log.xlsx")
    assert debts(read(path, sheet="B")) == DEBTS
    with pytest.raises(ValueError, match="no sheet 'C'; its sheets are 'A', 'B'"):
        read(path, sheet="C")


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(ValueError, match="data must be a path, a DataFrame"):
        read(42)


@pytest.mark.usefixtures("small_chunks")
@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.text('ab,;"\n ', max_size=6), st.integers(1, 99)), min_size=1, max_size=30
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes_is_read_across_blocks(tmp_path, rows, delimiter, quoting):
    with (tmp_path / "log.csv").open("w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerow(["before", "time", "source", "target", "amount", "after"])
        writer.writerows([text, "2024-01-01", "A", "B", amount, text] for text, amount in rows)
    trace = read(tmp_path / "log.csv")
    assert (trace.report.rows, trace.liabilities.sum()) == (len(rows), sum(n for _, n in rows))
