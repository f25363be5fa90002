"""Choosing rows by their cells, and noticing rows that should not be added up."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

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


class Where:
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
        near = set(map(simplified, self.values))
        for name in pc.unique(names.filter(dropped))[:1000].to_pylist():
            if simplified(name) in near:
                cells.table.ledger.note(f"{cells.place}: where dropped the rows with {name!r} too")
        return dropped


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
        for value in cells.distinct()[0]:
            name = str(value).strip().removesuffix(".0")
            if name.casefold() not in NO_VALUE:
                seen.setdefault(name.casefold(), name)
        if len(names := list(seen.values())) > 1:
            choice = json.dumps({heading: names[0]}, ensure_ascii=False)
            cells.table.ledger.warn(
                f"{cells.place} has several currencies ({some(names)}), whose amounts were added "
                f"up as they stand; unless they are converted already, keep one with where={choice}"
            )
