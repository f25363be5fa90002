"""What calamine does not tell of a sheet: errors such as #REF!, and the merged cells of ods."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_LAST_ROW = 2**20

Merged = tuple[tuple[int, int], tuple[int, int]]
"""The row and column, from 0, of the first and of the last cell."""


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
    for cell, rows, columns in _ods_cells(xml, sheet) if b'value-type="error"' in xml else ():
        if cell.get(f"{_CALC}value-type") == "error":
            text = "".join(cell.itertext()).strip() or "#VALUE!"
            errors |= {(i, j): text for i in rows for j in columns if i < _LAST_ROW}
    return errors


def merged_in_ods(path: Path, sheet: str) -> list[Merged]:
    """The merged cells of a sheet; none if the file is no ods."""
    merged = []
    with suppress(KeyError, ValueError, zipfile.BadZipFile, ElementTree.ParseError):
        with zipfile.ZipFile(path) as archive:
            xml = archive.read("content.xml")
        for cell, rows, columns in _ods_cells(xml, sheet) if b"-spanned" in xml else ():
            tall, wide = (
                int(cell.get(f"{_OFFICE}number-{n}-spanned", 1)) for n in ("rows", "columns")
            )
            if tall * wide > 1:
                merged.append(((rows[0], columns[0]), (rows[0] + tall - 1, columns[0] + wide - 1)))
    return merged


def _ods_cells(xml: bytes, sheet: str) -> Iterator[tuple[ElementTree.Element, range, range]]:
    """Each cell, with the rows and the columns in which it is repeated."""
    tables = ElementTree.fromstring(xml).iter(f"{_OFFICE}table")
    table, top = {one.get(f"{_OFFICE}name"): one for one in tables}[sheet], 0
    for row in table.iter(f"{_OFFICE}table-row"):
        rows, left = range(top, top + int(row.get(f"{_OFFICE}number-rows-repeated", 1))), 0
        for cell in row:
            columns = range(left, left + int(cell.get(f"{_OFFICE}number-columns-repeated", 1)))
            yield cell, rows, columns
            left = columns.stop
        top = rows.stop
