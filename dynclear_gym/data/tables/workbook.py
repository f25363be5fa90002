"""Workbooks: xlsx, xlsb, xls and ods."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.tables.error_cells import error_cells
from dynclear_gym.data.tables.header import HEADER_ROWS, Columns, is_filler, renamed, rows_above
from dynclear_gym.data.tables.source import Batch, Reading, Source, in_batches


class Workbook(Source):
    """The sheet that the user names, or else the one visible sheet with the wanted columns."""

    def __init__(self, path: Path, columns: Columns, reading: Reading, ledger: Ledger) -> None:
        self.path, self.ledger = path, ledger
        sheets = _sheets(path, reading.sheet)
        if not sheets:
            raise ValueError(f"{path.name} is empty")
        tops = {name: columns.best_row(rows[:HEADER_ROWS]) for name, rows in sheets.items()}
        fits = {name: columns.fit(sheets[name][top]) for name, top in tops.items()}
        if len(whole := [name for name, fit in fits.items() if fit[0] == 1 or reading.header]) > 1:
            raise ValueError(
                f"{path.name} has the wanted columns on several sheets: {some(whole, 20)}; "
                f'choose one, as sheet="{whole[0]}"'
            )
        name = max(fits, key=fits.__getitem__)
        self.rows, errors = sheets[name], error_cells(path, name)
        self.shows_errors = errors is not None
        for (row, column), text in (errors or {}).items():
            self.rows += [[""] * len(self.rows[0]) for _ in range(len(self.rows), row + 1)]
            if column < len(self.rows[row]):
                self.rows[row][column] = text
        self.above = rows_above(self.rows, reading.header) if reading.header else tops[name] + 1
        top = min(self.above, len(self.rows) - 1) if reading.header else tops[name]
        self.header = renamed(list(map(str, self.rows[top])), reading.header)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        rows = [
            (number, *[row[position] for position in positions])
            for number, row in enumerate(self.rows[self.above :], self.above + 1)
            if not is_filler(row, self.header)
        ]
        if not self.shows_errors and (blank := [row[0] for row in rows if "" in row]):
            self.ledger.warn(
                f"{self.path.name} has empty cells in row {some(blank)}, which in this format may "
                "also be errors such as #REF!; save it as xlsx to have them told apart"
            )
        return in_batches(rows)


def _sheets(path: Path, chosen: str | None) -> dict[str, list[list[object]]]:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if chosen is not None and chosen not in book.sheet_names:
            raise ValueError(
                f"{path.name} has no sheet {chosen!r}; its sheets are {some(book.sheet_names, 20)}"
            )
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        sheets: dict[str, list[list[object]]] = {
            name: [list(row) for row in book.get_sheet_by_name(name).to_python(False)]
            for name in (shown if chosen is None else [chosen])
        }
    except CalamineError as error:
        raise ValueError(
            f"{path.name} cannot be opened as a workbook ({error}); save it again, or as CSV"
        ) from None
    return {name: rows for name, rows in sheets.items() if rows}
