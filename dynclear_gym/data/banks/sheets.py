"""The table with one row a bank."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from dynclear_gym.data.banks.addends import addends
from dynclear_gym.data.banks.columns import (
    AMOUNTS,
    CASES,
    RESHAPE,
    SHARES,
    SheetColumns,
    add_further,
    ask_for,
    key_headers,
)
from dynclear_gym.data.banks.subtotals import find_sums
from dynclear_gym.data.banks.units import Units, is_unit
from dynclear_gym.data.ledger import Ledger, as_keyword, some
from dynclear_gym.data.tables.cells import Chunk, Dataset
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import columns_found, simplified
from dynclear_gym.data.tables.names import read_names
from dynclear_gym.data.tables.numbers import NO_VALUE, read_numbers
from dynclear_gym.data.tables.selection import watch_currencies
from dynclear_gym.data.tables.source import Reading
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.data.totals import named_like_totals
from dynclear_gym.kernels.types import Floats, Mask

_KEYS = ("name", "first", "column ")  # of the positions at which banks may be named


@dataclass(frozen=True)
class Sheets:
    """The banks as the file has them.

    Attributes:
        table: the first file, whose headers are used in messages.
        names: all different.
        keys: header -> each bank's cell, for the columns by which exposures may name a bank.
        amounts: item -> each bank's cell, NaN where it is empty; only the items that are there.
        further: the amounts that were asked for beside these: purpose -> header -> cells.
        units: those of the amounts, to which exposures are brought too.
        unlinked: whether the user has said that there are no interbank items.
    """

    table: Dataset
    names: list[str]
    keys: dict[str, list[str | None]]
    amounts: dict[str, Floats]
    further: dict[str, dict[str, Floats]]
    units: Units
    unlinked: bool

    def column(self, item: str) -> str:
        """The item's header in quotes, or the item in words if the file has no such column."""
        return repr(self.table.heading(item)) if item in self.amounts else item.replace("_", " ")

    def banks(self, chosen: Mask) -> str:
        """The banks of a mask, for a message."""
        return some([self.names[bank] for bank in np.flatnonzero(chosen)], 3)

    def matches(self, labels: Sequence[str]) -> dict[str, list[list[int]]]:
        """For each key, the banks that have each label. The key that fits best comes first."""
        found = {key: _matched(labels, cells) for key, cells in self.keys.items()}

        def misses(key: str) -> tuple[int, bool]:
            return found[key].count([]), any(len(banks) > 1 for banks in found[key])

        return {key: found[key] for key in sorted(found, key=misses)} or {"": [[] for _ in labels]}

    def known(self, labels: Sequence[str]) -> Mask:
        """Which labels stand for a bank."""
        return np.array(list(map(bool, next(iter(self.matches(labels).values())))), bool)

    def are_totals(self, labels: Sequence[str]) -> Mask:
        """Which labels stand for a sum of banks."""
        return np.isin(np.arange(len(labels)), named_like_totals(labels)) & ~self.known(labels)


def _matched(labels: Sequence[str], cells: Sequence[str | None]) -> list[list[int]]:
    """The rows that have each label: exactly, or else but for case, punctuation, leading zeros."""
    exact, loose = defaultdict(list), defaultdict(list)
    for row, cell in enumerate(cells):
        if cell is not None:
            exact[cell].append(row)
            loose[_loosely(cell)].append(row)
    return [exact.get(label) or loose.get(_loosely(label), []) for label in labels]


def _loosely(name: str) -> str:
    return simplified(name) if any(map(str.isalpha, name)) else name.lstrip("0") or name[:1]


def read_sheets(
    data: Data,
    given: Mapping[str, str | None],
    reading: Reading,
    ledger: Ledger,
    exposures: str | None,
    further: Mapping[str, Sequence[str]],
) -> Sheets:
    """Every row that is a bank, in the order of the files.

    `exposures` is "list", "matrix" or None. A column of `where` may be in such a list alone.
    `further` has the headers or patterns of other amounts, by their purpose.
    """
    if isinstance(data, pd.DataFrame) and data.index.names == [None] and "index" not in data:
        data = data.rename_axis("index" if data.index.dtype.kind in "iu" else "node")
    columns, units = SheetColumns.of(given, shares_where=exposures == "list"), Units()
    tables = open_tables(data, columns, reading, ledger)
    items, *others = (_items(table, columns, bool(exposures)) for table in tables)
    more, *theirs = ({k: add_further(table, k, further[k]) for k in further} for table in tables)
    for table, *own in zip(tables[1:], others, theirs, strict=True):
        if own != [items, more] or table.unfiltered != tables[0].unfiltered:
            raise ValueError(f"{table.name} and {tables[0].name} must have the same columns")
    named = given.get("name", "") is not None
    amounts = [*items, *chain(*more.values())]
    parts = [part for table in tables for part in _read(table, amounts, named, units)]
    if not parts:
        raise ledger.nothing_left()
    rows = pd.concat(parts, ignore_index=True)
    keys = [column for column in rows if column.startswith("key ")]
    labels = rows[keys].bfill(axis=1)[keys[0]] if keys else pd.Series(None, rows.index, object)
    nameless = rows[keys[0]].isna() if keys else labels.notna()
    rows = rows.assign(label=labels, nameless=nameless & (nameless.mean() < 0.5))
    rows = _only_banks(rows, items, ledger)
    if keys and "first" in tables[0].positions and len(keys) == 1:
        examples = some(rows["label"].dropna().tolist(), 3)
        ledger.note(
            f"no header says where the banks' names are, so the first column gave them ({examples})"
            '; for another, set columns={"name": "..."}'
        )
    read_as = [(key[4:], "name") for key in keys[:1] if key[4:]]
    read_as += [(tables[0].heading(item), item.replace("_", " ")) for item in items]
    ledger.note("the columns used are " + ", ".join(f"{a!r} as {b}" for a, b in read_as))
    groups = {
        what: {tables[0].heading(key): rows[key].to_numpy(np.float64) for key in more[what]}
        for what in more
    }
    return Sheets(
        tables[0],
        _different_names(rows["label"], tables, keys[0][4:] if keys else ""),
        {key[4:]: [None if pd.isna(cell) else cell for cell in rows[key]] for key in keys},
        {item: rows[item].to_numpy(np.float64) for item in items},
        {k: v if k.startswith(SHARES) else addends(k, v, ledger) for k, v in groups.items()},
        units,
        any(item.startswith("interbank") and not header for item, header in given.items()),
    )


def _lacking(table: Dataset) -> list[tuple[str, ...]]:
    """Of assets, liabilities and equity, those that no column gives. Any two give the third."""
    sides = ("total_assets", "external_assets"), ("total_liabilities", "external_liabilities")
    return [side for side in (*sides, ("equity",)) if not set(side) & set(table.positions)]


def _items(table: Dataset, columns: SheetColumns, has_exposures: bool) -> list[str]:
    """The items that a table has, which must be enough for a balance sheet."""
    unfit = columns.add_usual(table)
    if len(_lacking(table)) == 2 and not unfit:
        unfit = columns.add_from_eba(table, "equity")
    only_totals = set(AMOUNTS) & set(table.positions) == {"total_assets", "equity"}
    if only_totals and not has_exposures and "cet1" in simplified(table.heading("equity")):
        unfit |= columns.add_from_eba(table, "interbank_assets")
    items, lacking = [item for item in AMOUNTS if item in table.positions], _lacking(table)
    for item, problem in unfit.items():
        if len(lacking) > 1 or item.startswith("interbank"):
            without = f'; to do without it, set columns={{"{item}": ""}}' * (len(lacking) < 2)
            raise ValueError(f"{table.name}, {problem}{without}")
        table.ledger.note(f"{item} was derived from the other items, since {problem}")
    if len(lacking) > 1:
        header, advice = table.source.header, "" if items else f"; {RESHAPE}"
        vague = [name for name in header if simplified(name) in ("assets", "asset", "liabilities")]
        wanted = [item for item, *_ in lacking if item != "total_liabilities"][: len(lacking) - 1]
        example = as_keyword("columns", dict.fromkeys(wanted, "..."))
        raise ValueError(
            f"{table.name} needs one row a bank, with a column for two of assets, liabilities and "
            f"equity, but has none called {' or '.join(sum(lacking, ()))}; "
            + (f"{some(vague)} could be total, external or interbank; " if vague else "")
            + f"say which column is which, as {example}; {columns_found(header)}{advice}"
        )
    return items


def _read(table: Dataset, items: list[str], named: bool, units: Units) -> list[pd.DataFrame]:
    keys = [*(["name"] if "name" in table.positions else []), *ask_for(table, key_headers(table))]
    dates = [simplified(name) for name in CASES]
    if 0 not in table.positions.values() and simplified(table.source.header[0]) not in dates:
        table.positions["first"] = 0  # whatever it is called, it is often the key
        keys.append("first")
    keys = keys if named else []
    parts: list[pd.DataFrame] = []
    below: dict[str, str] = {}
    watch_currencies(table)
    for chunk in table.chunks(counted=True):
        if not parts and (below := _row_of_units(chunk, items)):
            chunk = chunk.without(np.arange(len(chunk.rows)) == 0, "of units")
        part = {f"key {table.heading(key)}": read_names(chunk[key]).to_pylist() for key in keys}
        if part:  # an error then names the bank beside its row
            banks = zip(chunk.rows, next(iter(part.values())), strict=True)
            chunk = replace(chunk, rows=[f"{row}, bank {bank!r:.60}" for row, bank in banks])  # type: ignore[arg-type]
        part |= {item: read_numbers(chunk[item], droppable=True) for item in items}
        parts.append(pd.DataFrame(part))
    for item in (item for item in items if not item.startswith(SHARES)):
        factor = units.factor(table, item, below.get(item, ""), item in AMOUNTS)
        for rows in parts:
            rows[item] *= factor
    return parts


def _row_of_units(chunk: Chunk, items: list[str]) -> dict[str, str]:
    """The first row's cells, if they state units, such as "EUR m", and no amount."""
    first = chunk.where(np.arange(len(chunk.rows)) == 0)
    cells = {item: str(first[item].distinct()[0][0] or "").strip() for item in items}
    others = [text for text in cells.values() if not is_unit(text)]
    # Different words may be units that are not known, and must not be dropped as unreadable.
    are_units = len(others) < len(cells) or len(set(map(str.casefold, others)) - NO_VALUE) > 1
    return cells if are_units and not re.search(r"\d", "".join(others)) else {}


def _only_banks(rows: pd.DataFrame, items: list[str], ledger: Ledger) -> pd.DataFrame:
    """The rows without footnotes, averages and sums."""

    def without(dropped: Mask, reason: str) -> pd.DataFrame:
        ledger.drop(reason, dropped.sum())
        if gone := rows["label"][dropped].dropna().tolist():
            ledger.note(f"rows {reason} were left out: {some(gone, 10)}")
        if dropped.all():
            raise ledger.nothing_left()
        return rows[~dropped]

    rows = without(rows[items].isna().all(axis=1).to_numpy(), "without any amount")
    names = rows["label"].fillna("").map(simplified)
    rows = without(names.isin(["average", "mean", "median"]).to_numpy(), "that average others")
    labels, amounts = rows["label"].fillna(""), rows[items].to_numpy(np.float64)
    named, grouping, doubtful = find_sums(amounts, labels.tolist(), rows["nameless"].to_numpy())
    if grouping.any():
        ledger.warn(
            f"the rows {some(labels[grouping].tolist(), 10)} add up those beside them, and were "
            "left out as subtotals; if they are banks, put the rows in another order"
        )
    if doubtful.any():
        ledger.warn(
            f"{some(labels[doubtful].tolist(), 10)} looks like a sum of other rows, but was read "
            "as a bank; if it is none, remove it"
        )
    return without(named | grouping, "that add up others")


def _different_names(labels: pd.Series, tables: list[Dataset], key: str) -> list[str]:
    """A repeated name gets a number. `key` is the header of the names."""
    table = tables[0]
    if labels.isna().any():
        table.ledger.note("banks without a name are called after their place among the rows")
    names = [f"bank {place}" if pd.isna(label) else label for place, label in enumerate(labels, 1)]
    counts = Counter(names)
    repeated = [name for name, count in counts.items() if count > 1]
    if not repeated:
        return names
    text = (
        f"several rows are called {some(repeated)}; each is a bank of its own, with a number "
        "after its name; if they are one bank at several dates or in several scenarios, choose "
        "one with where="
    )
    if sum(counts[name] for name in repeated) > len(names) / 2:
        _refuse_cases(tables, key, repeated)
        if len(repeated) > 1:
            table.ledger.warn(text)
    table.ledger.assume(text)
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in counts:
                seen[name] += 1
            names[place] = f"{name} ({seen[name]})"
    return names


def _refuse_cases(tables: list[Dataset], key: str, repeated: list[str]) -> None:
    """Raise if a column tells the rows of each bank apart, as one of dates or scenarios does."""
    parts = []
    for table in tables:
        amounts = {at for name, at in table.positions.items() if not name.startswith(_KEYS)}
        rest = replace(table, positions={})
        others = rest.ask_for(at for at in range(len(table.source.header)) if at not in amounts)
        parts += [
            pd.DataFrame({rest.heading(one): read_names(chunk[one]).to_pylist() for one in others})
            for chunk in rest.chunks()
        ]
    rows, dates = pd.concat(parts, ignore_index=True), list(map(simplified, CASES))
    for header in sorted(rows, key=lambda header: simplified(header) not in dates):
        values = rows.groupby(key)[header].transform("nunique")
        is_shared = rows[header].nunique() <= max(values.max(), len(rows) / 2 - 1)
        if (values > 1).mean() > 0.5 and (is_shared or simplified(header) in dates):
            raise ValueError(
                f"{tables[0].name} has {some(repeated, 3)} for several values of {header!r}; "
                f"choose one, as {as_keyword('where', {header: rows[header].dropna().iloc[-1]})}"
            )
