"""What a reader did with the rows of a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

ESTIMATED = "who owes whom is not known, and was estimated from the totals by"
NOTE_OF_BANKS = re.compile(r"the [\d,]+ banks have assets of ")
"""How two notes of `read_banks` begin. Saved files are known by them, so they must not change."""


@dataclass(frozen=True)
class ImportReport:
    """Every row that was read is either used, or dropped for exactly one reason.

    Attributes:
        sources: the names of the files.
        rows: the rows read, without headers and blank rows.
        dropped: reason -> rows.
        notes: what the reader assumed, filled in or found odd.
    """

    sources: tuple[str, ...] = ()
    rows: int = 0
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def used(self) -> int:
        """The rows that went into the result."""
        return self.rows - sum(self.dropped.values())

    def __str__(self) -> str:
        lines = [
            f"Read {self.rows:,} rows from {', '.join(self.sources)}: "
            f"used {self.used:,}, dropped {self.rows - self.used:,}."
        ]
        lines += [f"{rows:>12,}  {reason}" for reason, rows in self.dropped.items()]
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines)
