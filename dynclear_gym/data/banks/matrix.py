"""Exposures as a matrix, with or without the banks' names along its edges."""

import re
from collections.abc import Iterable
from typing import cast

import numpy as np
import pandas as pd

from dynclear_gym.data.banks.columns import EXPOSURES, is_item
from dynclear_gym.data.banks.exposures import NEGATIVE_EXPOSURE, Loans, banks_called
from dynclear_gym.data.banks.grid import Grid, is_blank, is_text, read_grid
from dynclear_gym.data.banks.sheets import Sheets
from dynclear_gym.data.banks.subtotals import PLAIN
from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import simplified
from dynclear_gym.data.tables.names import clean_name
from dynclear_gym.kernels.types import Floats, Integers, Mask
from dynclear_gym.model import checks
from dynclear_gym.model.arrays import Matrix, edges, is_sparse
from dynclear_gym.model.labels import by_name


def is_array(data: object) -> bool:
    """Whether this is a matrix of numbers, and no table or list of tables."""
    nested = isinstance(data, list | tuple) and any(np.ndim(row) == 1 for row in data[:1])
    return nested or isinstance(data, np.ndarray) or is_sparse(data)


def read_matrix(data: Data | Matrix, rows: str, sheets: Sheets, negative: str) -> Loans:
    """The loans of a matrix whose rows are the "borrowers" or the "lenders"."""
    ledger = sheets.table.ledger
    if is_array(data):
        signed, listed = cast(Matrix, data), by_name("exposures", data, sheets.names)
        signed = signed.tocsr() if is_sparse(signed) else checks.numbers("exposures", listed)
        checks.matrix("exposures", abs(signed), len(sheets.names), diagonal=True)
        row, column, amounts = edges(signed.astype(float))
        if negative == "error" and (amounts < 0).any():
            first = (amounts < 0).argmax()
            raise ValueError(f"exposures[{row[first]}, {column[first]}]: {NEGATIVE_EXPOSURE}")
    else:
        grid = _trimmed(read_grid(data, sheets), sheets)
        down, across, body = _split(grid, sheets, negative)
        row, column, amounts = edges(body)
        row, column = down[row], across[column]
        ledger.sources.append(grid.table.name)
        ledger.rows += len(body)
    ledger.note(f"the rows of the matrix were read as the {rows}")
    return Loans(row, column, amounts) if rows == "borrowers" else Loans(column, row, amounts)


def _labels(cells: Iterable[object]) -> list[str]:
    return ["" if cell is None else clean_name(cell) or "" for cell in cells]


def _trimmed(grid: Grid, sheets: Sheets) -> Grid:
    """The grid without empty margins, footnotes and sums."""
    filled = ~pd.isna(grid.cells) & (grid.cells != "")
    if not filled.any():
        raise ValueError(f"{grid.table.name} holds no matrix")
    first, last = np.flatnonzero(filled.any(axis=0))[[0, -1]]
    grid = grid.part(slice(None), slice(first, last + 1))
    top, left = _labels(grid.cells[0]), _labels(grid.cells[:, 0])
    if len(set(map(simplified, top)) & {*EXPOSURES["lender"], *EXPOSURES["borrower"]}) > 1:
        raise ValueError(f"{grid.table.name} is a list of exposures, not a matrix; leave out rows=")
    footnotes = (filled.sum(axis=1) == 1) & list(map(is_text, left)) & ~sheets.known(left)
    rows, columns = _parties(left, top, grid, sheets), _parties(top, left, grid, sheets)
    return grid.part(rows & ~footnotes, columns)


def _parties(edge: list[str], other: list[str], grid: Grid, sheets: Sheets) -> Mask:
    """Which labels of an edge are neither sums nor columns of the balance sheets."""
    table, labels, known = sheets.table, np.array(edge), sheets.known(edge)
    used = _labels(table.source.header[place] for place in table.positions.values())
    items = np.isin(labels, used) | list(map(is_item, edge))
    # Unless each bank has its own column already, a further one may be a misspelt bank.
    beside = np.isin(labels, _labels(table.source.header)) & (known.sum() == len(sheets.names))
    sums = sheets.are_totals(edge)
    gone = (items | (beside & ~np.isin(labels, other))) & ~known & (labels != "")
    gone[0] = False  # the corner
    for chosen, say in (
        (gone & items, table.ledger.note),
        ((gone | sums) & ~items & ~np.isin(list(map(simplified, edge)), PLAIN), table.ledger.warn),
    ):
        if chosen.any():
            say(f"{some(labels[chosen].tolist())} in {grid.table.name} was not read as a party")
    return ~(gone | sums)


def _labelled_edges(grid: Grid, sheets: Sheets) -> tuple[bool, bool]:
    """Whether the first row holds names, and whether the first column does.

    Names may be numbers, and then only the shape tells them from amounts.
    """
    cells, (height, width) = grid.cells, grid.cells.shape
    top, left = (any(map(is_text, edge[1:])) for edge in (cells[0], cells[:, 0]))
    if height != width and is_blank(cells[0, 0]) and abs(height - width) > 1:
        return True, True
    if height != width:
        return top or height == width + 1, left or width == height + 1
    names = _labels(cells[0, 1:])
    alike = names == _labels(cells[1:, 0]) and len(set(names)) == len(names) > 2
    corner = is_blank(cells[0, 0]) and not is_blank(cells[-1, -1])
    texts = top or left or is_text(cells[0, 0])
    both = height == len(sheets.names) + 1 or alike or (texts and sheets.known(names).any())
    if height == len(sheets.names) and not texts:  # the shape of a matrix without names
        both = alike and corner
    both |= top and left
    return bool(both), bool(both)


def _split(grid: Grid, sheets: Sheets, negative: str) -> tuple[Integers, Integers, Floats]:
    """The bank of each row, the bank of each column, and the amounts."""
    name, n_banks = grid.table.name, len(sheets.names)
    top, left = _labels(grid.cells[0]), _labels(grid.cells[:, 0])
    if not top[-1] and sorted(top[:-1]) == sorted(left[1:]):  # R leaves out the corner
        top = ["", *top[:-1]]
    has_top, has_left = map(int, _labelled_edges(grid, sheets))
    body = grid.part(slice(has_top, None), slice(has_left, None))
    if not body.cells.size:
        raise ValueError(f"{name} holds no matrix")
    sure = len(body.rows) == len(body.columns)
    down = _banks(left[has_top:], sheets, name, sure) if has_left else None
    across = _banks(top[has_left:], sheets, name, sure) if has_top else None
    if down is None or across is None:
        named = across if down is None else down
        down = across = np.arange(n_banks) if named is None else named
        if body.cells.shape != (len(down), len(down)):
            raise ValueError(
                f"{name} has {len(body.rows):,} rows of {len(body.columns):,} amounts, for "
                f"{len(down):,} banks; make it square, or name the bank of each row and column"
            )
        order = "both edges follow the sheets" if named is None else "the other follows it"
        edge = "no edge" if named is None else "one edge"
        is_plain = (np.diff(down[down >= 0]) > 0).all()  # else the sheets' order would do too
        say = grid.table.ledger.note if is_plain else grid.table.ledger.warn
        say(f"{edge} of {name} names the banks, so in their order {order}")
    return down, across, body.amounts(top[has_left:] if has_top else None, negative)


def _banks(labels: list[str], sheets: Sheets, source: str, sure: bool) -> Integers | None:
    """The banks along one edge, or None if the labels merely count, as V1, V2, V3 do."""
    if "" in labels:
        raise ValueError(f"{source} has no name for bank {labels.index('') + 1} along one edge")
    counts = [list(map(str, range(start, start + len(labels)))) for start in (0, 1)]
    numbers = [re.sub("^[VX]", "", label) for label in labels]
    if numbers in counts and not sheets.known(labels).all():
        return None
    banks = banks_called(labels, sheets, source, sure)
    if (twice := pd.Series(banks).duplicated() & (banks >= 0)).any():
        raise ValueError(f"{source} has {labels[twice.argmax()]!r:.60} twice along one edge")
    return banks
