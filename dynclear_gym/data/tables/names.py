"""Cells that name something, so that one thing gets one name however it was typed or stored."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from math import floor
from numbers import Real
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.tables.cells import Cells, Unreadable

Names: TypeAlias = str | int | Iterable[str | int]
"""One party's name, or several."""

_INVISIBLE = re.compile(
    "\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u2060\ufeff]"
)
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(128) if chr(code).isalnum()}
_EXPONENT = re.compile(r"\d(?:[.,](\d+))?[eE]\+(\d{1,3})")
_UNTIDY = r"[^ -~]|^[ =]| $|  |^-?\d+[.,' eE][\d.,' eE+]*$"
"""Matches all text that `clean_name` could change."""
_ROUNDED = (
    "an identifier was stored as a rounded number, and its last digits are lost; "
    "export the file again with this column as text"
)


def clean_name(value: object) -> str | None:
    """7, 7.0 and " 7.0 " are all "7". Only an empty cell is missing: "NA" is a name."""
    if isinstance(value, Real | Decimal) and not isinstance(value, int | np.integer):
        if value != value:
            return None
        exact = 2**24 if isinstance(value, np.float32) else 2**53
        if not isinstance(value, Decimal) and abs(float(value)) >= exact:
            raise Unreadable(_ROUNDED)
        return str(floor(value) if value == floor(value) else value)
    text = unicodedata.normalize("NFC", str(value)).translate(_FULL_WIDTH)
    text = " ".join(_INVISIBLE.sub("", text).split())
    if text.startswith('="') and text.endswith('"'):  # keeps a spreadsheet from dropping zeros
        text = text[2:-1]
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    if power := _EXPONENT.fullmatch(text):
        # A long number must show all its digits, and a float holds no more than sixteen.
        if int(power[2]) > min(15, max(5, len(power[1] or ""))):
            raise Unreadable(_ROUNDED)
        return clean_name(Decimal(text.replace(",", ".")))
    return text or None


def read_names(cells: Cells) -> pa.Array:
    """An Arrow array of each cell's `clean_name`, null where it is missing."""
    if cells.holds("integer"):
        return cells.values.cast(pa.large_string())
    if cells.holds("float32") and (pc.max(pc.abs(cells.values)).as_py() or 0) >= 2**24:
        raise cells.error(np.abs(cells.values.to_numpy(zero_copy_only=False)) >= 2**24, _ROUNDED)
    if cells.is_text and not pc.match_substring_regex(pc.unique(cells.values), _UNTIDY).true_count:
        names = cells.values.cast(pa.large_string())
        return pc.if_else(pc.equal(names, ""), None, names)
    return pa.array(cells.convert(clean_name, object, None), pa.large_string())


def listed_names(argument: str, values: object) -> list[str]:
    """The `clean_name` of each of the user's values, of which there may be none or just one."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [] if values is None else [values]
    names = [None if value is None else clean_name(value) for value in values]
    if None in names:
        raise ValueError(f"{argument} holds an empty name")
    return sorted(map(str, names)) if isinstance(values, set | frozenset) else list(map(str, names))


def name_order(name: str) -> tuple[list[int | str], str]:
    """A sort key under which "bank2" comes before "bank10"."""
    parts = re.split(r"([0-9]{1,100})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
