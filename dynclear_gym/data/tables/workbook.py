"""Workbooks: xlsx, xlsb, xls and ods."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.tables.header import HEADER_ROWS, Schema, is_filler, renamed, rows_above
from dynclear_gym.data.tables.sheet_xml import Merged, error_cells, merged_in_ods
from dynclear_gym.data.tables.source import Batch, Reading, Source, in_batches


class Workbook(Source):
    """The sheet that the user names, or else the one visible sheet with the wanted columns."""

    def __init__(self, path: Path, columns: Schema, reading: Reading, ledger: Ledger) -> None:
        self.path, self.ledger = path, ledger
        sheets, merges = _sheets(path, reading.sheet)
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
        merged = merges[name] or merged_in_ods(path, name)
        if not reading.header:
            self._join_header(merged, columns)
        self.hidden = {  # the lower cells of a merged one, which the file leaves empty
            (row, left): self.rows[first][left]
            for (first, left), (last, _) in merged
            if self.above <= first < len(self.rows) and left < len(self.header)
            for row in range(first + 1, min(last + 1, len(self.rows)))
            if self.rows[row][left] == "" != self.rows[first][left]
        }
        self.merged = {self.header[column].strip() for _, column in self.hidden}

    def _join_header(self, merged: list[Merged], columns: Schema) -> None:
        """Read a header of two rows, such as "Interbank" above "Assets" and "Liabilities"."""
        top, joined, tall = self.above - 1, list(self.header), False
        below = self.rows[top + 1] if top + 1 < len(self.rows) else [""] * len(joined)
        for (first, left), (last, right) in merged:
            if first <= top <= last and left < len(joined):
                name, tall = str(self.rows[first][left]), tall or last > top
                self.header[left] = joined[left] = name
                for column in range(left, min(right + 1, len(joined))) if right > left else ():
                    if last == top and below[column] != "":
                        joined[column] = f"{name} {below[column]}".removesuffix(".0")
        if tall and joined != self.header and columns.fit(joined)[0] == 1:
            self.header, self.above = joined, self.above + 1

    def _cells(self, row: int, positions: Sequence[int]) -> list[object]:
        """A row that has none of these cells of its own only makes the one above it taller."""
        own = [self.rows[row][position] for position in positions]
        if not self.hidden or all(cell == "" for cell in own):
            return own
        return [self.hidden.get((row, at), cell) for at, cell in zip(positions, own, strict=True)]

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        rows = [
            (row + 1, *self._cells(row, positions))
            for row in range(self.above, len(self.rows))
            if not is_filler(self.rows[row], self.header)
        ]
        if not self.shows_errors and (blank := [row[0] for row in rows if "" in row]):
            self.ledger.warn(
                f"{self.path.name} has empty cells in row {some(blank)}, which in this format may "
                "also be errors such as #REF!; save it as xlsx to have them told apart"
            )
        return in_batches(rows)


def _sheets(
    path: Path, chosen: str | None
) -> tuple[dict[str, list[list[object]]], dict[str, list[Merged] | None]]:
    """The rows of each sheet that has any, and its merged cells."""
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if chosen is not None and chosen not in book.sheet_names:
            raise ValueError(
                f"{path.name} has no sheet {chosen!r}; its sheets are {some(book.sheet_names, 20)}"
            )
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        sheets: dict[str, list[list[object]]] = {}
        merges = {}
        for name in shown if chosen is None else [chosen]:
            sheet = book.get_sheet_by_name(name)
            sheets[name] = [list(row) for row in sheet.to_python(False)]
            merges[name] = sheet.merged_cell_ranges
    except CalamineError as error:
        raise ValueError(
            f"{path.name} cannot be opened as a workbook ({error}); save it again, or as CSV"
        ) from None
    return {name: rows for name, rows in sheets.items() if rows}, merges
