"""Cells that hold numbers, with any decimal mark, grouping and currency sign."""

import re
import unicodedata
from contextlib import closing, suppress
from decimal import Decimal
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.tables.cells import Cells, Unreadable
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model.checks import MAX_AMOUNT

NO_VALUE = {"", "-", "\u2013", "\u2014", ".", "..", "nan", "nat", "null", "none"}
NO_VALUE |= {"na", "n/a", "#n/a", "n.a.", "n.a", "n.s."}  # not available, or not significant
_UNIT = (
    r"[A-Z]{0,2}[$€£¥₹₩₽₺₪฿]|%|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|INR|BRL|SEK|NOK|DKK|PLN|CZK"
    r"|kr\.?|zł|Kč|S?Fr\.?"
)
_DASH = "[-\u2013\u2014]"
_NO_CENTS = re.compile(rf"(?<=\d)([.,]){_DASH}{{1,2}}")
"""As in 12.- and 12,-."""
_ACCOUNTING_ZERO = re.compile(rf"({_UNIT}) *\(?{_DASH}\)?|{_DASH} *({_UNIT})")
_DRESSED = re.compile(
    rf"(?P<sign>[-+(]?) ?(?P<before>{_UNIT})? ?(?P<inner>[-(]?)"
    rf"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][-+]?\d+)?)"
    rf"(?P<close>\)?) ?(?P<after>{_UNIT})?(?P<end>[-)]?)",
    re.ASCII,
)
_GRAMMARS = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"  # lakhs and crores
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_UNCLEAR_MARK = 'the mark may separate thousands or decimals; set decimal="." or decimal=","'
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})


def read_numbers(cells: Cells, *, droppable: bool = False, booleans: bool = False) -> Floats:
    """The cells as finite numbers, with NaN where there is none.

    `droppable` says that the reader drops such rows, so that `unreadable="drop"` applies.
    `booleans` reads true and yes as 1, and false and no as 0.
    """

    def read(value: object) -> float:
        truth = _TRUTH.get(str(value).strip().casefold()) if booleans else None
        return _number(value, cells) if truth is None else truth

    if cells.table.heading(cells.key) in cells.table.source.merged:
        cells.table.ledger.warn(
            f"{cells.place} has merged cells, whose figure was counted in each of their rows; "
            "if it is a sum over these rows, divide it among them"
        )
    numbers = _at_once(cells)
    if (unread := np.abs(numbers) > MAX_AMOUNT).any():
        fix = 'correct it, or drop such rows with unreadable="drop"' if droppable else ""
        numbers = numbers.copy()
        numbers[unread] = cells.where(unread).convert(read, np.float64, np.nan, fix)
    return numbers


def _at_once(cells: Cells) -> Floats:
    """The numbers that Arrow can read, and infinity for the cells to be read one by one."""
    values = cells.values
    if cells.is_text:
        values = pc.if_else(pc.equal(values, ""), None, values)
        points, commas = (pc.match_substring(values, mark).true_count for mark in ".,")
        mark = _decimal_mark(cells) if points or commas else "."
        if not commas and mark == ".":
            with suppress(pa.ArrowInvalid):
                values[:100].cast(pa.float64())  # a cast that fails is slow
                return values.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return _dressed_alike(cells, mark)
    if cells.holds("integer", "floating"):
        return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.full(len(values), np.inf)


def _dressed_alike(cells: Cells, mark: str) -> Floats:
    """The text that is digits with this mark, a minus and the column's unit; else infinity."""
    values = cells.values
    for text in filter(None, values[:20].to_pylist()):
        with suppress(Unreadable):
            _number(text, cells)  # settles the unit
    unit = cells.table.settled.get((cells.key, "unit"), "")
    unit = "" if unit == "%" else unit
    for space in "\xa0\u202f":
        values = _replaced(values, space, " ")
    digits, sign = _GRAMMARS[mark].pattern, rf"\Q{unit}\E"
    pattern = rf"^ *(?:-?{digits}(?: *{sign})?|(?:-{sign} *|{sign} *-?){digits}) *$"
    alike = pc.match_substring_regex(values, pattern)
    values = pc.if_else(alike, values, None)
    for dressing in filter(None, (unit, " ", "'", "." if mark == "," else ",")):
        values = _replaced(values, dressing, "")
    numbers = _replaced(values, ",", ".").cast(pa.float64())
    return numbers.fill_null(np.inf).to_numpy()


def _replaced(values: pa.Array, old: str, new: str) -> pa.Array:
    """Searching all the text at once is far quicker than searching each cell."""
    text = values.buffers()[-1]
    occurs = text and old.encode() in bytes(text)
    return pc.replace_substring(values, old, new) if occurs else values


def _number(value: object, cells: Cells) -> float:
    if isinstance(value, str):
        number = _from_text(_tidy(value), cells)
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        number = float(value) if value != value or abs(value) <= MAX_AMOUNT else np.inf  # type: ignore[operator]
    else:
        raise Unreadable("not a number")
    if abs(number) > MAX_AMOUNT:
        raise Unreadable(f"not a finite number of at most {MAX_AMOUNT:g}")
    return number


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).translate(_SPELLINGS).split())


def _from_text(text: str, cells: Cells) -> float:
    if text.casefold() in NO_VALUE:
        return np.nan
    if _ACCOUNTING_ZERO.fullmatch(text):
        return 0.0
    grouped = re.search(r"\d[.,]\d", text)  # only then does the mark before a dash matter
    parts = _DRESSED.fullmatch(_NO_CENTS.sub(r"\g<1>00" if grouped else "", text))
    signs = "".join(parts.group("sign", "inner", "close", "end")) if parts else None
    if parts is None or signs not in ("", "+", "-", "()") or not _marks(parts["digits"]):
        raise Unreadable("not a number")
    digits, unit = parts["digits"], parts["before"] or parts["after"]
    if unit and unit != (first := cells.settle("unit", lambda: unit)):
        raise Unreadable(f"in {unit}, where other rows are in {first}")
    mark = _decimal_mark(cells) if "." in digits or "," in digits else "."
    if not _GRAMMARS[mark].fullmatch(digits):
        raise Unreadable(f'not a number with decimal="{mark}", which holds for this column')
    number = float(re.sub(rf"[^\d{mark}eE+-]", "", digits).replace(",", "."))
    return (-number if signs in ("-", "()") else number) / (100 if unit == "%" else 1)


def _marks(digits: str) -> list[str]:
    """The decimal marks with which these digits are a number."""
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(digits)]


def _decimal_mark(cells: Cells) -> str:
    return cells.settle("decimal", lambda: cells.table.reading.decimal or _shown_mark(cells))


def _shown_mark(cells: Cells) -> str:
    """The mark of the first cell in the whole column that can be read in one way only."""
    table, doubt, commas = cells.table, None, False
    with closing(table.chunks(cells.key)) as chunks:
        for chunk in chunks:
            values, codes = chunk[cells.key].distinct()
            unclear = []
            for index, value in enumerate(values):
                text = _NO_CENTS.sub(r"\g<1>00", _tidy(value)) if isinstance(value, str) else ""
                parts = _DRESSED.fullmatch(text)
                if parts and re.search("[.,]", parts["digits"]):
                    marks = _marks(parts["digits"])
                    if len(marks) == 1:
                        return marks[0]
                    if marks:
                        unclear.append(index)
                        commas |= "," in text
            if unclear and doubt is None:
                doubt = chunk[cells.key].error(np.isin(codes, unclear), _UNCLEAR_MARK)
    if doubt and table.source.decimal is None:
        raise doubt
    if commas:
        cells.note('commas were taken to separate thousands; if not, set decimal=","')
    return "."
