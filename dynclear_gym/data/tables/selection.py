"""Choosing rows by their cells, and noticing rows that should not be added up."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables.cells import Cells
from dynclear_gym.data.tables.header import simplified
from dynclear_gym.data.tables.names import clean_name, read_names
from dynclear_gym.data.tables.numbers import NO_VALUE
from dynclear_gym.data.tables.source import Mask

_CURRENCY = re.compile(
    r"currenc|ccy|curr(code|cd|id)?$|^cur(code)?$|w(ä|ae)hrung|devise|divisa|moneda|moeda|valuta$"
)
_FIGURE = re.compile("(amount|amt|value|rate|price)($|in|local|base|orig)")
_OTHER_FIGURE = re.compile(r"rate|kurs|taux|tasa|cambio|fx|foreign|factor")


class RowFilter:
    """Keeps the rows whose cell in `column` is the value, or one of a list of values."""

    def __init__(self, column: str, values: object) -> None:
        several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        given = list(values) if isinstance(values, Iterable) and several else [values]
        if not given or isinstance(values, Mapping) or any(map(callable, given)):
            raise ValueError(
                f"where must give {column!r} a value or a list of values, got {values!r:.60}"
            )
        self.column, self.key = column, f"where {column}"
        self.values = ["" if value is None else clean_name(value) or "" for value in given]
        self.reason = f"whose {column!r} is not {some(self.values)}"

    def dropped(self, cells: Cells) -> Mask:
        """Which of these cells' rows are left out."""
        names, sought = read_names(cells).fill_null(""), cells.table.ledger.sought
        have, wanted = _comparable(names), _comparable(pa.array(self.values, pa.large_string()))
        for value, found in zip(self.values, pc.is_in(wanted, have).to_pylist(), strict=True):
            if found:
                sought[self.key, value] = None
            elif (self.key, value) not in sought and len(names):
                sought[self.key, value] = (
                    f"no row has {value!r} in the column {self.column!r}, which has values such "
                    f"as {some(pc.unique(names)[:10].to_pylist(), 10)}"
                )
        dropped = ~pc.is_in(have, wanted).to_numpy(zero_copy_only=False)
        self._point_out_gaps(cells, names[:1000].to_numpy(zero_copy_only=False))
        near = set(map(simplified, self.values))
        for name in pc.unique(names.filter(dropped))[:1000].to_pylist():
            if simplified(name) in near:
                cells.table.ledger.note(f"{cells.place}: where dropped the rows with {name!r} too")
        return dropped

    def _point_out_gaps(self, cells: Cells, names: NDArray[np.object_]) -> None:
        """Warn if each value stands once above empty cells, as a merged cell does in a CSV file."""
        filled = names != ""
        repeats = (filled[1:] & (names[1:] == names[:-1])).any()
        if filled[:1].any() and filled.mean() < 0.67 and not repeats and "" not in self.values:
            cells.table.ledger.warn(
                f"{cells.place}: where dropped the rows with an empty cell; if a value holds for "
                "the rows below it, as in a merged cell, write it in each of them"
            )


def _comparable(names: pa.Array) -> pa.Array:
    """Without letter case, and a date without its midnight."""
    return pc.replace_substring(pc.utf8_lower(names), " 00:00:00", "")


class Ignore:
    """Leaves out the rows that name one of some parties in the column `key`."""

    reason = "of a party in ignore"

    def __init__(self, key: str, names: Sequence[str]) -> None:
        self.key, self.names = key, pa.array(names, pa.large_string())

    def dropped(self, cells: Cells) -> Mask:
        """Which of these cells' rows are left out."""
        which, sought = pc.index_in(read_names(cells), self.names), cells.table.ledger.sought
        found = set(self.names.take(pc.unique(which)).to_pylist())
        for name in self.names.to_pylist():
            sought.setdefault(("ignore", name), f"no row has {name!r} of ignore")
            if name in found:
                sought["ignore", name] = None
        return which.is_valid().to_numpy(zero_copy_only=False)


def is_currency(heading: str) -> bool:
    """Whether a column of this name says in which currency a row's amount is."""
    name = simplified(heading)
    return bool(_CURRENCY.search(name)) and not _FIGURE.search(name)


class Currencies:
    """The currencies met so far in each column. A second one brings a warning."""

    def __init__(self) -> None:
        self._seen: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, cells: Cells) -> None:
        """Look at more cells."""
        heading = cells.table.heading(cells.key)
        seen = self._seen[simplified(heading)]
        if len(seen) > 1:
            return
        values = [str(value).strip().removesuffix(".0") for value in cells.distinct()[0]]
        values = [name for name in values if name.casefold() not in NO_VALUE]
        if _are_figures(values, heading):
            return
        for name in values:
            seen.setdefault(name.casefold(), name)
        if len(names := list(seen.values())) > 1:
            choice = json.dumps({heading: names[0]}, ensure_ascii=False)
            cells.table.ledger.warn(
                f"{cells.place} has several currencies ({some(names)}), whose amounts were added "
                f"up as they stand; unless they are converted already, keep one with where={choice}"
            )


def _are_figures(values: list[str], heading: str) -> bool:
    """Whether cells are rates or amounts. A currency may have a number too, as 978 for euros."""
    if not (numbers := [text for text in values if re.fullmatch(r"[-+.,'\s\d%eE]*\d%?", text)]):
        return False
    words = re.findall("[a-z]+", re.sub("code|cd|id|iso|number|num", "", heading.lower()))
    codes = all(text.isdigit() and len(text) <= 3 for text in numbers)
    return not codes or len(words) > 2 or bool(_OTHER_FIGURE.search(heading.lower()))
