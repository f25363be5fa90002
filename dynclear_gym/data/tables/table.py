"""Any table, read in chunks and only in the columns and rows that are wanted."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dynclear_gym.data.ledger import Ledger
from dynclear_gym.data.tables.cells import Chunk
from dynclear_gym.data.tables.delimited import Delimited
from dynclear_gym.data.tables.formats import Data, find_tables, open_source
from dynclear_gym.data.tables.header import Schema
from dynclear_gym.data.tables.selection import Currencies, Ignore, RowFilter, is_currency
from dynclear_gym.data.tables.source import Reading
from dynclear_gym.data.tables.workbook import Workbook


class Dataset:
    """One file, folder of parts or DataFrame, with the wanted columns found in it.

    Attributes:
        positions: the place in `source.header` of each wanted column that is there.
        settled: what the readers of cells have found out about a column, such as its decimal mark.
        unfiltered: the columns of `where` that the table lacks, if `columns` allows that.
    """

    def __init__(
        self, data: Path | pd.DataFrame, columns: Schema, reading: Reading, ledger: Ledger
    ) -> None:
        self.name = (data.name or str(data)) if isinstance(data, Path) else "the DataFrame"
        self.reading, self.ledger = reading, ledger
        self.source = open_source(data, columns, reading, ledger)
        self.settled: dict[tuple[str, str], str] = {}
        conditions = [RowFilter(str(name), value) for name, value in (reading.where or {}).items()]
        named = {where.key: [where.column] for where in conditions}
        columns = replace(columns, optional={**columns.optional, **named})
        self.positions = columns.locate(self.source.header, self.name)
        absent = {key: named[key] for key in named if key not in self.positions}
        if absent and not columns.shares_where:
            Schema(absent, advice="where names it").locate(self.source.header, self.name)
        self.unfiltered = {name for (name,) in absent.values()}
        conditions = [where for where in conditions if where.key not in absent]
        self._unread = {where.key: self.positions.pop(where.key) for where in conditions}
        self._filters: list[RowFilter | Ignore] = [*conditions]
        self._currencies: dict[str, Currencies] = {}

    @property
    def is_filtered(self) -> bool:
        """Whether `where` or `ignore` applies to this table."""
        return bool(self._filters)

    def heading(self, key: str) -> str:
        """What the table calls a column."""
        return self.source.header[(self._unread | self.positions)[key]].strip()

    def ignore(self, names: Sequence[str], keys: Iterable[str]) -> None:
        """From now on, leave out the rows that have one of these names in one of these columns."""
        self._filters += [Ignore(key, names) for key in keys if names and key in self.positions]

    def watch_currencies(self, currencies: Currencies | None = None) -> None:
        """Have `counted_chunks` warn of a column that names several currencies.

        Tables whose amounts are added up share their `currencies`.
        """
        for position, name in enumerate(self.source.header):
            if is_currency(name) and position not in self.positions.values():
                self._unread[f"currency {position}"] = position
                self._currencies[f"currency {position}"] = currencies or Currencies()

    def chunks(self, *keys: str) -> Generator[Chunk, None, None]:
        """The rows that `where` and `ignore` leave, in these columns or else in all wanted ones."""
        return self._chunks(keys or tuple(self.positions), counted=False)

    def counted_chunks(self) -> Iterator[Chunk]:
        """`chunks`, with the table and its rows entered in the ledger."""
        self.ledger.sources.append(self.name)
        return self._chunks(tuple(self.positions), counted=True)

    def _chunks(self, keys: Sequence[str], counted: bool) -> Generator[Chunk, None, None]:
        watched = self._currencies if counted else {}
        read = list(dict.fromkeys([*keys, *(each.key for each in self._filters), *watched]))
        positions = self._unread | self.positions
        for rows, columns in self.source.batches([positions[key] for key in read]):
            chunk = Chunk(self, rows, dict(zip(read, columns, strict=True)))
            self.ledger.rows += len(rows) if counted else 0
            for each in self._filters:
                dropped = each.dropped(chunk[each.key])
                chunk = chunk.without(dropped, each.reason) if counted else chunk.where(~dropped)
            for key, currencies in watched.items():
                currencies.add(chunk[key])
            if len(chunk.rows):
                yield replace(chunk, columns={key: chunk.columns[key] for key in keys})


def open_tables(
    data: Data, columns: Schema, reading: Reading, ledger: Ledger, *, side: str = ""
) -> list[Dataset]:
    """Each table in `data`. `side` is the argument's name, if it is not the reader's main one."""
    if side:
        where = reading.where if columns.shares_where else None
        reading = replace(
            reading, sheet=None, delimiter=None, unreadable="error", header=None, where=where
        )
    parts = find_tables(data, side or "data")
    ledger.files += [part.resolve() for part in parts if isinstance(part, Path)]
    tables = [Dataset(part, columns, reading, ledger) for part in parts]
    for option, kind, name in (
        ("sheet", Workbook, "workbook"),
        ("delimiter", Delimited, "CSV file"),
    ):
        if getattr(reading, option) and not any(isinstance(one.source, kind) for one in tables):
            ledger.warn(f"the {option} has no effect, since {tables[0].name} is no {name}")
    return tables
