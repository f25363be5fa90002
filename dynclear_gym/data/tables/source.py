"""What every file format offers to a Dataset, and the options that settle how it is read."""

import codecs
import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, fields
from itertools import islice
from typing import Literal, Self, TypeAlias, TypedDict
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from dynclear_gym.kernels.types import Integers
from dynclear_gym.model import checks

Column: TypeAlias = pa.Array
"""A pyarrow Array, or a NumPy array of Python objects where the cells' types are mixed."""

RowNumbers: TypeAlias = range | Integers

Batch: TypeAlias = tuple[RowNumbers, list[Column]]
"""The numbers of some rows, and their cells column by column."""

_BATCH_ROWS = 200_000
NUMERIC_TIMES = ("round", "unix", "spreadsheet")


class ReadingOptions(TypedDict, total=False):
    """The fields of `Reading`, as a reader's keywords."""

    encoding: str | None
    delimiter: str | None
    sheet: str | None
    decimal: str | None
    dayfirst: bool | None
    time_format: str | None
    timezone: str | None
    unreadable: Literal["error", "drop"]
    header: Sequence[str] | None
    where: Mapping[str, object] | None


@dataclass(frozen=True)
class Reading:
    """Keywords that every reader takes. Each is needed only where a file leaves it open.

    Attributes:
        encoding: of text without a byte-order mark, such as "cp1250".
        delimiter: between the cells of delimited text.
        sheet: the name of the sheet of a workbook.
        decimal: the decimal mark, "." or ",".
        dayfirst: whether 01/02/2024 is the first of February.
        time_format: a `strptime` pattern; or, for numbers, "round", "unix" or "spreadsheet".
        timezone: the zone on whose clock rounds begin, for times that carry an offset.
        unreadable: "error", or "drop" for rows whose time or amount cannot be read.
        header: the names of all columns, in order, for a file that has no header.
        where: keep only the rows that have, in each of these columns, the value or one of a list
            of values, as in `{"currency": "EUR"}`. Letter case is ignored.
    """

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    timezone: str | None = None
    unreadable: Literal["error", "drop"] = "error"
    header: Sequence[str] | None = None
    where: Mapping[str, object] | None = None

    @classmethod
    def of(cls, keywords: ReadingOptions) -> Self:
        """The options among a reader's remaining keywords, which must hold nothing else."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            raise ValueError(f"unknown keyword {name!r}; the options for files are {known}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        checks.choice("decimal", self.decimal, (None, ".", ","))
        checks.choice("unreadable", self.unreadable, ("error", "drop"))
        if not isinstance(self.dayfirst, bool | None):
            raise ValueError(f"dayfirst must be True, False or None, got {self.dayfirst!r:.60}")
        if self.header is not None:
            listed = isinstance(self.header, Iterable) and not isinstance(self.header, str | set)
            names = tuple(self.header) if listed else ()
            if not names or not all(isinstance(name, str) for name in names):
                raise ValueError(
                    'header must list the names of all columns, as header=["source", "target"]; '
                    f"got {self.header!r:.60}"
                )
            object.__setattr__(self, "header", names)
        if not isinstance(self.where, Mapping | None):
            raise ValueError(
                'where must map columns to values, as where={"currency": "EUR"}; '
                f"got {self.where!r:.60}"
            )
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str)
            or len(self.delimiter.encode()) != 1
            or self.delimiter in '"\r\n'
        ):
            raise ValueError(f"delimiter must be one ASCII character, got {self.delimiter!r:.60}")
        if "%" not in str(self.time_format) and self.time_format not in (None, *NUMERIC_TIMES):
            raise ValueError(
                f'time_format must be a pattern such as "%d/%m/%Y", or one of {NUMERIC_TIMES}; '
                f"got {self.time_format!r:.60}"
            )
        for name, look_up, example in (
            ("encoding", lambda name: "".encode(codecs.lookup(name).name), "cp1252"),
            ("timezone", ZoneInfo, "America/New_York"),
        ):
            if (value := getattr(self, name)) is not None:
                try:
                    look_up(value)
                except (LookupError, TypeError, ValueError, OSError):
                    raise ValueError(
                        f'{name} must be a name such as "{example}", got {value!r:.60}'
                    ) from None


class Source(ABC):
    """One file or DataFrame.

    Attributes:
        header: the names of its columns.
        unit: what its rows are called in an error.
        decimal: its decimal mark, if the cells do not show one and the format suggests one.
        merged: the names of the columns in which one cell was read for several rows.
    """

    header: list[str]
    unit = "row"
    decimal: str | None = None
    merged: Collection[str] = ()

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """The columns at these positions of the header, a bounded number of rows at a time."""


def as_column(values: Sequence[object]) -> Column:
    """Python values as a Column. Bytes become text, and lists and mappings JSON text."""
    kinds = set(map(type, values))
    if any(issubclass(kind, bytes | dict | list | tuple | np.ndarray) for kind in kinds):
        return as_column([_flat(value) for value in values])
    if kinds <= {str, type(None)}:
        try:
            return pa.array(values, pa.large_string())
        except UnicodeError:
            values = [value and str(value).encode(errors="replace").decode() for value in values]
            return pa.array(values, pa.large_string())
    return np.fromiter(values, object, len(values))


def in_batches(rows: Iterable[tuple[object, ...]]) -> Iterator[Batch]:
    """Batches of rows, each of which is its number followed by its cells."""
    rows = iter(rows)
    while part := list(islice(rows, _BATCH_ROWS)):
        numbers, *columns = zip(*part, strict=True)
        yield np.array(numbers), list(map(as_column, columns))


def read_ahead(batches: Generator[Batch, None, None]) -> Iterator[Batch]:
    """The batches, each read on another thread while the one before it is worked on."""
    with closing(batches), ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch


def _flat(value: object) -> object:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else value
