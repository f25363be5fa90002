"""CSV, TSV and their kin.

pyarrow parses each block in which every line is one whole row. Python's csv module takes the
first block, with the title rows and the header, and any block with something irregular in it.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from dynclear_gym.data.ledger import Ledger, as_keyword
from dynclear_gym.data.tables.header import Schema, is_filler
from dynclear_gym.data.tables.layout import (
    BLANKS,
    find_layout,
    is_comment,
    single_blanks,
    split_rows,
)
from dynclear_gym.data.tables.source import Batch, Column, Reading, Source, in_batches, read_ahead
from dynclear_gym.data.tables.streams import BLOCK, text_blocks

_SPLIT_AMOUNT = re.compile(r"[^\w,]{0,2}[1-9]\d{0,2},(\d{3}\.\d+|0\d\d)")
"""Two cells that are much likelier to be one amount, whose comma lacks quotes."""


class Delimited(Source):
    """Delimited text. Rows are numbered as a spreadsheet shows them.

    Attributes:
        surplus: the empty cells that every row has beyond the header's.
    """

    def __init__(self, path: Path, columns: Schema, reading: Reading, ledger: Ledger) -> None:
        self.path, self.encoding, self.ledger = path, reading.encoding, ledger
        csv.field_size_limit(max(csv.field_size_limit(), BLOCK))
        with closing(text_blocks(path, self.encoding, ledger)) as blocks:
            layout = find_layout(next(blocks, b""), columns, reading)
        self.delimiter, self.header, self.header_row, sample = layout
        if layout.may_be_shifted:
            ledger.warn(
                f"{path.name}: the first name in the header, {self.header[0]!r}, was taken to head "
                "a column; if it only marks a comment, the columns are shifted: set "
                + as_keyword("header", self.header[1:])
            )
        self.separator = " " if self.delimiter == BLANKS else self.delimiter
        self.decimal = "." if self.delimiter == "," else None
        full = [len(row) for row in sample if self._is_full(row)]
        self.surplus = max(0, min(full, default=0) - len(self.header))
        self.named = max((at + 1 for at, name in enumerate(self.header) if name.strip()), default=0)
        if self.surplus and all(map(self._splits_an_amount, sample)):
            self.surplus = 0

    def _blocks(self) -> Generator[bytes, None, None]:
        with closing(text_blocks(self.path, self.encoding, self.ledger)) as blocks:
            yield from map(single_blanks, blocks) if self.delimiter == BLANKS else blocks

    def _is_full(self, row: list[str]) -> bool:
        """Whether a row is more than a footnote, or a label and a total."""
        return sum(bool(cell.strip()) for cell in row) > min(2, len(self.header) - 1)

    def _splits_an_amount(self, row: list[str]) -> bool:
        """Whether the last cells under the header are the halves of an amount."""
        cells = self.separator.join(row).rstrip(self.separator).split(self.separator)
        return bool(_SPLIT_AMOUNT.fullmatch(self.separator.join(cells[-2:])))

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        return read_ahead(self._batches(positions))

    def _batches(self, positions: Sequence[int]) -> Generator[Batch, None, None]:
        done = 0
        with closing(self._blocks()) as blocks:
            for block in blocks:
                if done and (columns := self._regular(block, positions)):
                    yield range(done + 1, done + 1 + len(columns[0])), columns
                    done += len(columns[0])
                    continue
                rows, first = [], done + 1
                for done, row in enumerate(self._records(block, blocks, first), first):
                    if done > self.header_row and not is_filler(row, self.header):
                        if is_comment(row, len(self.header), self.delimiter):
                            continue
                        if len(row) != self.named or self.surplus:
                            row = self._squared(row, done, positions)
                        rows.append((done, *[row[position] for position in positions]))
                yield from in_batches(rows)

    def _regular(self, block: bytes, positions: Sequence[int]) -> list[Column] | None:
        """The columns of a block, or None if it needs the careful reader."""
        if block[block.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2:
            return None
        if self.delimiter == BLANKS and (b"#" in block or b"%" in block):
            return None
        names = list(map(str, range(len(self.header) + self.surplus)))
        unnamed = range(self.named, len(names))
        wanted = {names[position]: pa.string() for position in (*positions, *unnamed)}
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(block),
                arrow_csv.ReadOptions(column_names=names, block_size=2**20),
                arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=wanted, include_columns=list(wanted)
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != block.count(b"\n") + (not block.endswith(b"\n")):
            return None
        if any(pc.max(pc.binary_length(table[names[at]])).as_py() for at in unnamed):
            return None
        columns = [table[names[position]].combine_chunks() for position in positions]
        first, name = columns[0], self.header[positions[0]]
        suspects = [pc.starts_with(column, " ") for column in columns]
        suspects.append(pc.ends_with(first, name))
        blank = pc.equal(first, "")
        for column in columns[1:] if blank.true_count else ():
            blank = pc.and_(blank, pc.equal(column, ""))
        return None if any(mask.true_count for mask in [*suspects, blank]) else columns

    def _records(self, block: bytes, blocks: Iterator[bytes], number: int) -> Iterator[list[str]]:
        """The rows of a block, and of the next ones too while a quoted cell runs on."""
        waiting = deque(io.StringIO(block.decode(), newline=""))
        taken: list[str] = []

        def lines() -> Iterator[str]:
            while True:
                if not waiting:
                    waiting.extend(io.StringIO(next(blocks, b"").decode(), newline=""))
                    if not waiting:
                        return
                taken.append(waiting.popleft())
                yield taken[-1]

        reader = split_rows(lines(), self.delimiter)
        while waiting:
            taken.clear()
            try:
                row = next(reader)
                if len(taken) > 1:  # a stray quote would swallow the rows after it
                    row = next(split_rows(taken, self.delimiter, strict=True))
            except csv.Error:
                raise ValueError(
                    f"{self.path.name}, row {number:,}: a quote opens and is not closed properly "
                    f"in {taken[0].strip()!r:.80}; close or remove it"
                ) from None
            yield row
            number += 1

    def _squared(self, row: list[str], number: int, positions: Sequence[int]) -> list[str]:
        """A row that does not end with the header's last name, padded if that is safe.

        A cell too many shifts those after it, so even an empty one must be there in every row.
        """
        width, full = len(self.header), self._is_full(row)
        beyond = "".join(row[width:]).strip() or (full and len(row) > width + self.surplus)
        unnamed = "".join(row[self.named :]).strip() and self._splits_an_amount(row)
        uneven = self.surplus and full and len(row) < width + self.surplus and row[-1].strip()
        if beyond or unnamed or uneven or (self.delimiter == BLANKS and full and len(row) < width):
            others = f"the rows above it have {width + self.surplus}"
            raise ValueError(
                f"{self.path.name}, row {number:,} has {len(row)} cells, but "
                f"{others if uneven else f'the header has {self.named}'}: "
                f"{self.separator.join(row)!r:.80}; put quotes around a cell that "
                f"holds {self.separator!r}" + (", or is empty" if self.delimiter == BLANKS else "")
            )
        if max(positions) < len(row) < width and self.header[len(row)].strip():
            self.ledger.note(
                f"{self.path.name} has rows with fewer cells than the header; "
                "their last cells were taken to be empty"
            )
        return row + [""] * (width - len(row))
