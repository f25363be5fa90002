"""The cells of a workbook that hold an error, such as #REF!. Calamine gives them as empty."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_LAST_ROW = 2**20


def error_cells(path: Path, sheet: str) -> dict[tuple[int, int], str] | None:
    """The text of each error by row and column, from 0; None for the binary xls and xlsb.

    A formula that was saved without its result counts as an error too.
    """
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        try:
            if "content.xml" in archive.namelist():
                return _in_ods(archive.read("content.xml"), sheet)
            return _in_xlsx(archive.read(_member(archive, sheet)))
        except (KeyError, ValueError, ElementTree.ParseError):
            return None


def _member(archive: zipfile.ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[sheet]
    (link,) = (value for key, value in entry.items() if key.endswith("}id"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _in_xlsx(xml: bytes) -> dict[tuple[int, int], str]:
    errors: dict[tuple[int, int], str] = {}
    if not re.search(rb"""t=["']e["']|[<:]f[ >]""", xml):
        return errors
    number = 0
    for row in ElementTree.fromstring(xml).iterfind("{*}sheetData/{*}row"):
        number, column = int(row.get("r", number + 1)), 0
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            column = sum((ord(one) - 64) * 26**at for at, one in enumerate(letters)) or column + 1
            value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            unsaved = formula is not None and not value and cell.get("t", "n") == "n"
            if (cell.get("t") == "e" or unsaved) and 0 < number <= _LAST_ROW:
                errors[number - 1, column - 1] = value or f"={formula} (saved without its result)"
    return errors


def _in_ods(xml: bytes, sheet: str) -> dict[tuple[int, int], str]:
    errors: dict[tuple[int, int], str] = {}
    if b'value-type="error"' not in xml:
        return errors
    tables = ElementTree.fromstring(xml).iter(f"{_OFFICE}table")
    top = 0
    for row in {one.get(f"{_OFFICE}name"): one for one in tables}[sheet].iter(
        f"{_OFFICE}table-row"
    ):
        rows, left = range(top, top + int(row.get(f"{_OFFICE}number-rows-repeated", 1))), 0
        for cell in row:
            columns = range(left, left + int(cell.get(f"{_OFFICE}number-columns-repeated", 1)))
            if cell.get(f"{_CALC}value-type") == "error":
                text = "".join(cell.itertext()).strip() or "#VALUE!"
                errors |= {(i, j): text for i in rows for j in columns if i < _LAST_ROW}
            left = columns.stop
        top = rows.stop
    return errors
