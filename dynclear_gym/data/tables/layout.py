"""How delimited text is laid out: its delimiter, its header and the row where the data begin."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from dynclear_gym.data.tables.header import HEADER_ROWS, Schema, is_filler, renamed, rows_above
from dynclear_gym.data.tables.source import Reading

BLANKS = "blanks"
"""The delimiter of text in which any run of spaces and tabs separates two cells."""

_MARK = re.compile(r"(?i)(#+|%+|//) ?(fields|columns)?:?")


class Dialect(NamedTuple):
    """The data follow the first `header_row` rows. `sample` holds the first of them."""

    delimiter: str
    header: list[str]
    header_row: int
    sample: list[list[str]]

    @property
    def may_be_shifted(self) -> bool:
        """Whether the header begins with a "#" that may be a comment's mark, and not a column."""
        last = max((at for at, name in enumerate(self.header) if name.strip()), default=0)
        unfilled = not any("".join(row[last:]).strip() for row in self.sample)
        is_marked = last > 0 and _MARK.fullmatch(self.header[0].strip())
        return bool(self.sample and is_marked and unfilled)


def find_layout(start: bytes, columns: Schema, reading: Reading) -> Dialect:
    """The layout under which the start of a file looks most like the wanted table."""
    start = b"".join(start.splitlines(keepends=True)[: 10 * HEADER_ROWS])
    delimiters = [reading.delimiter] if reading.delimiter else [*",;\t|", BLANKS]
    delimiters += [BLANKS] if reading.delimiter == " " else []
    layouts = [_layout(start, delimiter, columns, reading.header) for delimiter in delimiters]
    if reading.header is not None:
        best = max(layouts, key=_evenness)
        if not _evenness(best):
            firsts = [layout.sample[0] for layout in layouts if layout.sample]
            renamed(max(firsts, key=len, default=best.header), reading.header)
        return best
    if reading.delimiter == " ":
        return max(layouts, key=lambda layout: (columns.fit(layout.header)[0], _evenness(layout)))
    # Any title has blanks in it, so they count only where they fit, or where nothing else does.
    if columns.fit(layouts[-1].header)[0] < 1 and any(len(one.header) > 1 for one in layouts[:-1]):
        layouts.pop()
    return max(layouts, key=lambda layout: (columns.fit(layout.header), _evenness(layout) > 0))


def _layout(start: bytes, delimiter: str, columns: Schema, names: Sequence[str] | None) -> Dialect:
    text = (single_blanks(start) if delimiter == BLANKS else start).decode()
    rows = list(islice(split_rows(io.StringIO(text, newline=""), delimiter), 2 * HEADER_ROWS))
    if names is None:
        above = columns.best_row(rows[:HEADER_ROWS]) + 1
        header = rows[above - 1] or [""]
        # Names in the last comment above the data may be separated in another way than the data.
        comments = rows_above(rows, ())
        if comments and columns.fit(header)[0] < 1 and len(rows[comments - 1]) == 1:
            words = re.findall(r"[^\s,;|]+", rows[comments - 1][0])
            header, above = (words, comments) if columns.fit(words)[0] == 1 else (header, above)
    else:
        header, above = list(names), rows_above(rows, names)
    sample = [
        row
        for row in rows[above:]
        if not is_filler(row, header) and not is_comment(row, len(header), delimiter)
    ]
    layout = Dialect(delimiter, header, above, sample)
    if layout.may_be_shifted and max(map(len, sample)) < len(header):
        return layout._replace(header=header[1:])
    return layout


def _evenness(layout: Dialect) -> float:
    """The share of the first rows that have one cell for each name."""
    width = len(layout.header)
    even = [len(row) >= width and not "".join(row[width:]).strip() for row in layout.sample]
    return sum(even) / max(1, len(even))


def split_rows(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    """The cells of each row. With BLANKS, the lines must have `single_blanks`."""
    if delimiter in (" ", BLANKS):
        return csv.reader(lines, delimiter=" ", strict=strict)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def single_blanks(lines: bytes) -> bytes:
    """The lines with one space for each run of blanks, and none at their ends."""
    lines = lines.replace(b"\t", b" ")
    while b"  " in lines:
        lines = lines.replace(b"  ", b" ")
    for end in (b"\n", b"\r"):
        lines = lines.replace(b" " + end, end).replace(end + b" ", end)
    return lines.strip(b" ")


def is_comment(row: Sequence[str], width: int, delimiter: str) -> bool:
    """Whether a row is a comment. "#7" and "#tag" may be names, in a row of the right width."""
    if not row or not row[0].startswith(("#", "%")):
        return False
    if len(row) != width:
        return not row[0][1:2].isdigit()
    return delimiter == BLANKS and not row[0].strip("#%")
