"""An open table, a chunk of its rows, and the cells of one of their columns."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from dynclear_gym.data.ledger import Ledger
from dynclear_gym.data.tables.source import Column, Reading, RowNumbers, Source
from dynclear_gym.kernels.types import Integers, Mask


class RowFilter(NamedTuple):
    """Leaves out the rows that `dropped` finds among the cells of the column `key`."""

    key: str
    reason: str
    dropped: Callable[[Cells], Mask]


@dataclass(eq=False)
class Dataset:
    """One file, folder of parts or DataFrame, read in chunks of the wanted columns and rows.

    Attributes:
        positions: the place in `source.header` of each wanted column that is there.
        unread: the same for the columns that only the `filters` and the `watchers` look at.
        unfiltered: the columns of `where` that the table lacks, if its Schema allows that.
        watchers: by a column's key, what looks at its cells while the rows are counted.
        settled: what the readers of cells have found out about a column, such as its decimal mark.
    """

    name: str
    source: Source
    reading: Reading
    ledger: Ledger
    positions: dict[str, int]
    unread: dict[str, int]
    unfiltered: set[str]
    filters: list[RowFilter]
    watchers: dict[str, Callable[[Cells], None]] = field(default_factory=dict)
    settled: dict[tuple[str, str], str] = field(default_factory=dict)

    def heading(self, key: str) -> str:
        """What the table calls a column."""
        return self.source.header[(self.unread | self.positions)[key]].strip()

    def ask_for(self, places: Iterable[int], purpose: str = "column") -> list[str]:
        """Read the columns at these places of the header too, and return their keys."""
        keys = {f"{purpose} {place}": place for place in places}
        self.positions |= keys
        return list(keys)

    def chunks(self, *keys: str, counted: bool = False) -> Generator[Chunk, None, None]:
        """The rows that the filters leave, in these columns or else in all wanted ones.

        If they are `counted`, the table and its rows are entered in the ledger.
        """
        keys, watchers = keys or tuple(self.positions), self.watchers if counted else {}
        read = list(dict.fromkeys([*keys, *(each.key for each in self.filters), *watchers]))
        positions = self.unread | self.positions
        if counted:
            self.ledger.sources.append(self.name)
        for rows, columns in self.source.batches([positions[key] for key in read]):
            chunk = Chunk(self, rows, dict(zip(read, columns, strict=True)))
            self.ledger.rows += len(rows) if counted else 0
            for each in self.filters:
                dropped = each.dropped(chunk[each.key])
                chunk = chunk.without(dropped, each.reason) if counted else chunk.where(~dropped)
            for key, watch in watchers.items():
                watch(chunk[key])
            if len(chunk.rows):
                yield replace(chunk, columns={key: chunk.columns[key] for key in keys})


@dataclass(frozen=True)
class Chunk:
    """Some rows of a table: their numbers in it, and their cells by key."""

    table: Dataset
    rows: RowNumbers
    columns: dict[str, Column]

    def __getitem__(self, key: str) -> Cells:
        return Cells(self.table, key, self.rows, self.columns[key])

    def having(self, **columns: Column) -> Chunk:
        """The chunk with these columns, as read, in place of their cells."""
        return replace(self, columns=self.columns | columns)

    def where(self, kept: Mask) -> Chunk:
        if kept.all():
            return self
        columns = {
            key: column[kept] if isinstance(column, np.ndarray) else column.filter(kept)
            for key, column in self.columns.items()
        }
        return Chunk(self.table, np.asarray(self.rows)[kept], columns)

    def without(self, dropped: Mask, reason: str) -> Chunk:
        """The rows outside a boolean mask; those in it are entered in the ledger."""
        count = int(np.count_nonzero(dropped))
        self.table.ledger.drop(reason, count)
        return self.where(~dropped) if count else self


@dataclass(frozen=True)
class Cells:
    """One column of a chunk."""

    table: Dataset
    key: str
    rows: RowNumbers
    values: Column

    @property
    def place(self) -> str:
        """The table and the column, for a message."""
        heading = self.table.heading(self.key)
        return f"{self.table.name}, column {heading!r}" if heading else self.table.name

    def where(self, kept: Mask) -> Cells:
        return Chunk(self.table, self.rows, {self.key: self.values}).where(kept)[self.key]

    def settle(self, topic: str, find: Callable[[], str]) -> str:
        """What holds for the whole column, such as its decimal mark. It is found only once."""
        if (self.key, topic) not in self.table.settled:
            self.table.settled[self.key, topic] = find()
        return self.table.settled[self.key, topic]

    def holds(self, *kinds: str) -> bool:
        """Whether the column has one of these Arrow types, as in `holds("integer")`."""
        return not isinstance(self.values, np.ndarray) and any(
            getattr(pa.types, f"is_{kind}")(self.values.type) for kind in kinds
        )

    @property
    def is_text(self) -> bool:
        return self.holds("string", "large_string")

    def distinct(self) -> tuple[list[object], Integers]:
        """The different values as Python objects, and the index of each cell's value."""
        if isinstance(self.values, np.ndarray):
            index: dict[object, int] = {}
            codes = [index.setdefault(value, len(index)) for value in self.values]
            return list(index), np.array(codes, np.int64)
        encoded = pc.dictionary_encode(self.values, "encode")
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def convert(
        self, read: Callable[[object], object], dtype: DTypeLike, missing: object, fix: str = ""
    ) -> NDArray[Any]:
        """`read` of each cell. It is called once for each value, and may raise `Unreadable`.

        With a `fix`, the user may have unreadable cells count as `missing`.
        """
        values, codes = self.distinct()
        results, problems = [], {}
        for index, value in enumerate(values):
            try:
                results.append(missing if value is None else read(value))
            except Unreadable as problem:
                results.append(missing)
                problems[index] = str(problem)
        if problems and not (fix and self.table.reading.unreadable == "drop"):
            first = next(iter(problems.values()))
            alike = [index for index, problem in problems.items() if problem == first]
            raise self.error(np.isin(codes, alike), first + (f"; {fix}" if fix else ""))
        return np.array(results, dtype)[codes]

    def examples(self, chosen: Mask) -> str:
        """The first rows of a boolean mask, with their values."""
        indices = np.flatnonzero(chosen)
        shown = []
        for index in indices[:3].tolist():
            value = self.values[index]
            value = value.as_py() if isinstance(value, pa.Scalar) else value
            shown.append(f"{self.table.source.unit} {self.rows[index]} ({value!r:.40})")
        return ", ".join(shown) + (" and more" if len(indices) > 3 else "")

    def error(self, chosen: Mask, problem: str) -> ValueError:
        return ValueError(f"{self.place}, {self.examples(chosen)}: {problem}")

    def refuse(self, wrong: Mask, problem: str) -> None:
        if wrong.any():
            raise self.error(wrong, problem)

    def note(self, text: str) -> None:
        self.table.ledger.note(f"{self.place}: {text}")


class Unreadable(ValueError):
    """A cell is not what its column should hold."""
