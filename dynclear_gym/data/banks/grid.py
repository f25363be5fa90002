"""The cells of a matrix in a file, whatever its edges hold."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dynclear_gym.data.banks.exposures import NEGATIVE_EXPOSURE
from dynclear_gym.data.banks.sheets import Sheets
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.columnar import FrameSource, Parquet
from dynclear_gym.data.tables.delimited import Delimited
from dynclear_gym.data.tables.formats import Data, find_tables
from dynclear_gym.data.tables.header import Schema, simplified
from dynclear_gym.data.tables.numbers import NO_VALUE, read_numbers
from dynclear_gym.data.tables.source import Batch, Source, as_column
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.kernels.types import Floats, Integers, Mask

_Choice: TypeAlias = slice | Sequence[bool] | Mask


class Grid(NamedTuple):
    """Some cells, with the numbers that their rows and columns have in the file."""

    table: Dataset
    cells: NDArray[np.object_]
    rows: Integers
    columns: Integers

    def part(self, rows: _Choice, columns: _Choice) -> Grid:
        cells = self.cells[rows][:, columns]
        return Grid(self.table, cells, self.rows[rows], self.columns[columns])

    def amounts(self, names: Sequence[str] | None, negative: str) -> Floats:
        """The cells as amounts; an empty one is 0. An error calls the columns by their `names`."""
        table = replace(self.table, source=_OneColumn(self, names), positions={"amounts": 0})
        (chunk,) = table.chunks()
        amounts = read_numbers(chunk["amounts"])
        if negative == "error":
            chunk["amounts"].refuse(amounts < 0, NEGATIVE_EXPOSURE)
        return np.nan_to_num(amounts).reshape(self.cells.shape)


class _OneColumn(Source):
    """A grid as one long column, so that one decimal mark holds for all of it."""

    unit = "in"

    def __init__(self, grid: Grid, names: Sequence[str] | None) -> None:
        self.grid, self.names = grid, names
        self.header, self.decimal = [""], grid.table.source.decimal

    def __len__(self) -> int:
        return self.grid.cells.size

    def __getitem__(self, cell: int) -> str:
        """A cell's place, which an error shows as it would a row's number."""
        row, column = divmod(cell, len(self.grid.columns))
        name = "" if self.names is None else f"column {self.names[column]!r:.60}, "
        return f"{name}row {self.grid.rows[row]}, cell {self.grid.columns[column]}"

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        yield self, [as_column(self.grid.cells.ravel().tolist())]  # type: ignore[misc]


def is_blank(cell: object) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell is None or str(cell).strip().casefold() in NO_VALUE


def is_text(cell: object) -> bool:
    """Whether a cell is neither blank nor anything like a number."""
    number = r"[^\w;|\t]*\d[\d.,'\s]*([eE][-+]?\d+)?[^\w;|]*"
    return isinstance(cell, str) and not is_blank(cell) and not re.fullmatch(number, cell)


@dataclass(frozen=True)
class _FirstRow(Schema):
    """Takes the first row of a matrix for the header. It is made of banks' names or of numbers."""

    banks: frozenset[str] = frozenset()

    def fit(self, row: Sequence[object]) -> tuple[float, int]:
        cells = [cell for cell in row if not is_blank(cell)]
        texts = list(filter(is_text, cells))
        if sum(simplified(text) in self.banks for text in texts) > max(1, len(cells) / 2):
            return 1, len(row)
        return (len(cells) - len(texts)) / (len(cells) + 1) * (len(row) > 1), len(row)

    def best_row(self, rows: Sequence[Sequence[object]]) -> int:
        """The first row that is no title: it is as long as most, and mostly filled or numbers."""
        width = np.median([len(row) for row in rows if any(row)] or [0])
        for index, row in enumerate(rows):
            filled = [cell for cell in row if str(cell).strip()]
            title = len(filled) < max(2, width / 2 + 0.5) and any(map(is_text, filled))
            if filled and len(row) >= width - 1 and (not title or self.fit(row)[0] == 1):
                return index
        return 0


def read_grid(data: Data, sheets: Sheets) -> Grid:
    """All cells from the first row of the matrix on."""
    reading, ledger = sheets.table.reading, sheets.table.ledger
    keys = frozenset(simplified(cell) for cells in sheets.keys.values() for cell in cells)
    table, *more = open_tables(data, _FirstRow({}, banks=keys), reading, ledger, side="exposures")
    if more:
        raise ValueError(f"a matrix of exposures must be one table, got {len(more) + 1}")
    if isinstance(table.source, FrameSource | Parquet):
        (part,) = find_tables(data, "exposures")
        return _of_frame(part if isinstance(part, pd.DataFrame) else pd.read_parquet(part), table)
    first = list(table.source.header)
    if isinstance(table.source, Delimited):  # R writes no corner, so that later rows are longer
        first, table.source.surplus = first + [""] * table.source.surplus, 0
    # A row that repeats the header would be passed over, and two banks may have equal rows.
    table.source.header = [f"column {place}" for place in range(len(first))]
    blocks, numbers = [np.array([first], object)], []
    for rows, columns in table.source.batches(range(len(first))):
        blocks.append(np.column_stack([np.asarray(column, object) for column in columns]))
        numbers += list(rows)
    cells = np.concatenate(blocks)
    rows = np.array([numbers[0] - 1 if numbers else 1, *numbers])
    return Grid(table, cells, rows, np.arange(len(first)) + 1)


def _of_frame(frame: pd.DataFrame, table: Dataset) -> Grid:
    """The cells, with each axis as an edge unless it is pandas' own count."""
    cells = np.full((len(frame) + 1, frame.shape[1] + 1), None)
    cells[0, 1:], cells[1:, 0] = list(frame.columns), list(frame.index)
    cells[1:, 1:] = frame.astype(object).where(frame.notna(), None)
    left, top = (int(isinstance(axis, pd.RangeIndex) and axis.start == 0) for axis in frame.axes)
    grid = Grid(table, cells, np.arange(len(cells)), np.arange(cells.shape[1]))
    return grid.part(slice(top, None), slice(left, None))
