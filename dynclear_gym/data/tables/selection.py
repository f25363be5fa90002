"""Choosing rows by their cells, and noticing rows that should not be added up."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dynclear_gym.data.ledger import as_keyword, some
from dynclear_gym.data.tables.cells import Cells, Dataset, RowFilter
from dynclear_gym.data.tables.header import simplified
from dynclear_gym.data.tables.names import clean_name, read_names
from dynclear_gym.data.tables.numbers import NO_VALUE
from dynclear_gym.kernels.types import Mask

_CURRENCY = re.compile(
    r"currenc|ccy|curr(code|cd|id)?$|^cur(code)?$|w(ä|ae)hrung|devise|divisa|moneda|moeda|valuta$"
)
_FIGURE = re.compile("(amount|amt|value|rate|price)($|in|local|base|orig)")
_OTHER_FIGURE = re.compile(r"rate|kurs|taux|tasa|cambio|fx|foreign|factor")


def where_filter(column: str, values: object) -> RowFilter:
    """Keeps the rows whose cell in `column` is the value, or one of a list of values."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    given = list(values) if isinstance(values, Iterable) and several else [values]
    if not given or isinstance(values, Mapping) or any(map(callable, given)):
        raise ValueError(
            f"where must give {column!r} a value or a list of values, got {values!r:.60}"
        )
    kept = ["" if value is None else clean_name(value) or "" for value in given]
    reason = f"whose {column!r} is not {some(kept)}"
    return RowFilter(f"where {column}", reason, partial(_other_than, kept, column))


def _other_than(values: list[str], column: str, cells: Cells) -> Mask:
    names, sought = read_names(cells).fill_null(""), cells.table.ledger.sought
    have, wanted = _comparable(names), _comparable(pa.array(values, pa.large_string()))
    for value, found in zip(values, pc.is_in(wanted, have).to_pylist(), strict=True):
        if found:
            sought[cells.key, value] = None
        elif (cells.key, value) not in sought and len(names):
            sought[cells.key, value] = (
                f"no row has {value!r} in the column {column!r}, which has values such "
                f"as {some(pc.unique(names)[:10].to_pylist(), 10)}"
            )
    dropped = ~pc.is_in(have, wanted).to_numpy(zero_copy_only=False)
    if "" not in values and _looks_merged(names[:1000].to_numpy(zero_copy_only=False)):
        cells.table.ledger.warn(
            f"{cells.place}: where dropped the rows with an empty cell; if a value holds for "
            "the rows below it, as in a merged cell, write it in each of them"
        )
    near = set(map(simplified, values))
    for name in pc.unique(names.filter(dropped))[:1000].to_pylist():
        if simplified(name) in near:
            cells.note(f"where dropped the rows with {name!r} too")
    return dropped


def _looks_merged(names: NDArray[np.object_]) -> bool:
    """Whether each value stands once above empty cells, as a merged cell does in a CSV file."""
    filled = names != ""
    repeats = (filled[1:] & (names[1:] == names[:-1])).any()
    return filled[:1].any() and filled.mean() < 0.67 and not repeats


def _comparable(names: pa.Array) -> pa.Array:
    """Without letter case, and a date without its midnight."""
    return pc.replace_substring(pc.utf8_lower(names), " 00:00:00", "")


def ignore_parties(tables: list[Dataset], names: list[str], keys: Sequence[str]) -> None:
    """From now on, leave out the rows that have one of these names in one of these columns."""
    ignored = pa.array(names, pa.large_string())

    def dropped(cells: Cells) -> Mask:
        which, sought = pc.index_in(read_names(cells), ignored), cells.table.ledger.sought
        found = set(ignored.take(pc.unique(which)).to_pylist())
        for name in names:
            sought.setdefault(("ignore", name), f"no row has {name!r} of ignore")
            if name in found:
                sought["ignore", name] = None
        return which.is_valid().to_numpy(zero_copy_only=False)

    for table in tables if names else ():
        present = [key for key in keys if key in table.positions]
        table.filters += [RowFilter(key, "of a party in ignore", dropped) for key in present]


def watch_currencies(*tables: Dataset) -> None:
    """Have these tables, whose amounts are added up, warn of a second currency in a column."""
    seen: dict[str, dict[str, str]] = defaultdict(dict)
    for table in tables:
        for place, name in enumerate(map(simplified, table.source.header)):
            is_currency = _CURRENCY.search(name) and not _FIGURE.search(name)
            if is_currency and place not in table.positions.values():
                table.unread[f"currency {place}"] = place
                table.watchers[f"currency {place}"] = partial(_add_currencies, seen[name])


def _add_currencies(seen: dict[str, str], cells: Cells) -> None:
    heading = cells.table.heading(cells.key)
    if len(seen) > 1:
        return
    values = [str(value).strip().removesuffix(".0") for value in cells.distinct()[0]]
    values = [name for name in values if name.casefold() not in NO_VALUE]
    if _are_figures(values, heading):
        return
    for name in values:
        seen.setdefault(name.casefold(), name)
    if len(names := list(seen.values())) > 1:
        cells.table.ledger.warn(
            f"{cells.place} has several currencies ({some(names)}), whose amounts were added "
            "up as they stand; unless they are converted already, keep one with "
            + as_keyword("where", {heading: names[0]})
        )


def _are_figures(values: list[str], heading: str) -> bool:
    """Whether cells are rates or amounts. A currency may have a number too, as 978 for euros."""
    if not (numbers := [text for text in values if re.fullmatch(r"[-+.,'\s\d%eE]*\d%?", text)]):
        return False
    words = re.findall("[a-z]+", re.sub("code|cd|id|iso|number|num", "", heading.lower()))
    codes = all(text.isdigit() and len(text) <= 3 for text in numbers)
    return not codes or len(words) > 2 or bool(_OTHER_FIGURE.search(heading.lower()))
