"""Keeping count while a reader works."""

import inspect
import json
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from dynclear_gym.scenarios.trace_report import ImportReport


class DataWarning(UserWarning):
    """A file was read, but the result may not be what was meant. The report says so too."""


class Ledger:
    """The rows read and dropped so far, and the notes for the user.

    Attributes:
        files: the paths of all that was read.
        sought: for each value that the user named, the note to make unless a row has it.
        assumed: the notes without which no result should be quoted.
    """

    def __init__(self) -> None:
        self.sources: list[str] = []
        self.files: list[Path] = []
        self.rows = 0
        self.dropped: Counter[str] = Counter()
        self.notes: dict[str, None] = {}
        self.sought: dict[tuple[str, str], str | None] = {}
        self.assumed: list[str] = []

    def drop(self, reason: str, rows: float) -> None:
        if rows:
            self.dropped[_printable(reason)] += int(rows)

    def note(self, text: str) -> None:
        """Add a note, once."""
        self.notes[_printable(text)] = None

    def assume(self, text: str) -> None:
        """Add a note that says what stands in for figures that the table lacks."""
        self.note(text)
        self.assumed.append(_printable(text))

    def warn(self, text: str) -> None:
        """Add a note that the user must not miss, and raise it as a warning too."""
        if _printable(text) not in self.notes:
            self.note(text)
            frame, level = inspect.currentframe(), 1
            while frame and Path(__file__).parent in Path(frame.f_code.co_filename).parents:
                frame, level = frame.f_back, level + 1
            warnings.warn(_printable(text), DataWarning, stacklevel=level)

    def nothing_left(self, advice: str = "") -> ValueError:
        """The error for a source of which no row can be used."""
        reasons = "; ".join(f"{rows:,} {reason}" for reason, rows in self.dropped.most_common())
        what = f"none of the {self.rows:,} rows can be used ({reasons})"
        return ValueError(
            f"{some(self.sources, quoted=False)}: {what if self.rows else 'there are no data rows'}"
            + "".join(f"; {text}" for text in (*self.sought.values(), advice) if text)
        )

    def report(self) -> ImportReport:
        dropped = dict(self.dropped.most_common())
        sources = tuple(map(_printable, self.sources))
        unfound = [_printable(text) for text in self.sought.values() if text]
        return ImportReport(sources, self.rows, dropped, (*self.notes, *unfound))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def some(values: Sequence[object], most: int = 5, *, quoted: bool = True) -> str:
    """The first few values, for a message."""
    shown = [f"{value!r:.60}" if quoted else str(value) for value in values[:most]]
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def as_keyword(name: str, value: object) -> str:
    """A keyword as the user would write it, for a message."""
    return f"{name}={json.dumps(value, ensure_ascii=False)}"
