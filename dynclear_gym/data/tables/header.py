"""Finding the wanted columns in a header, and the header among a file's first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from dynclear_gym.data.ledger import some

HEADER_ROWS = 200
"""A header is looked for in this many rows."""

Spellings = Mapping[str, Sequence[str]]


def simplified(name: object) -> str:
    """A column's name without case, spaces and punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "", text) or text.strip()


def columns_found(header: Sequence[str]) -> str:
    """The end of the error for a missing column."""
    return f"the columns found are {some([name for name in header if name.strip()], 40) or 'none'}"


@dataclass(frozen=True)
class Schema:
    """The columns that a reader wants: for each key, its spellings in order of preference.

    Attributes:
        required: must all be there, unless all those of one of the `alternatives` are.
        optional: are read if they are there.
        advice: ends the error for a missing column.
        shares_where: whether `where` serves several tables, each of which may lack its columns.
    """

    required: Spellings
    optional: Spellings = field(default_factory=dict)
    alternatives: Sequence[Spellings] = ()
    advice: str = ""
    shares_where: bool = False

    def _closest(self, header: Sequence[object]) -> tuple[Spellings, list[str]]:
        """The set of columns of which the header holds most, and the keys that it lacks."""
        present = set(map(simplified, [*header, *_twin_names(header)]))
        results = [
            (wanted, [key for key in wanted if present.isdisjoint(map(simplified, wanted[key]))])
            for wanted in (self.required, *self.alternatives)
        ]
        return min(results, key=lambda result: len(result[1]) / max(1, len(result[0])))

    def fit(self, row: Sequence[object]) -> tuple[float, int]:
        """How much a row looks like the header; the first number is 1 if nothing is missing."""
        wanted, missing = self._closest(row)
        share = 1 - len(missing) / len(wanted) if wanted else 0
        return share, 0 if share == 1 else sum(str(cell).strip() != "" for cell in row)

    def best_row(self, rows: Sequence[Sequence[object]]) -> int:
        """The first of the rows that look most like the header."""
        return max(range(len(rows)), key=lambda index: self.fit(rows[index]))

    def locate(self, header: Sequence[str], name: str) -> dict[str, int]:
        """The position of each wanted column in the header of the table `name`."""
        wanted, missing = self._closest(header)
        if missing:
            lacks = ", and no column ".join(" or ".join(map(repr, wanted[key])) for key in missing)
            raise ValueError(
                f"{name} has no column {lacks}; {columns_found(header)}"
                + (f"; {self.advice}" if self.advice else "")
            )
        wanted = {**self.optional, **wanted}
        twins = _twin_names(header)
        # Whoever writes "Account.1" follows pandas, for which "Account" is the first of the two.
        if set(map(simplified, twins)) & set(map(simplified, chain(*wanted.values()))):
            twins |= {twin[:-2]: at for twin, at in twins.items() if twin.endswith(".0")}
        positions = {key: _position(header, twins, each, name) for key, each in wanted.items()}
        return {key: position for key, position in positions.items() if position is not None}


def _twin_names(header: Sequence[object]) -> dict[str, int]:
    """The positions of columns that share a name, as "Account.0", "Account.1" and so on."""
    names = [str(name).strip() for name in header]
    times, seen, twins = Counter(names), Counter[str](), {}
    for position, name in enumerate(names):
        if name and times[name] > 1:
            twins[f"{name}.{seen[name]}"] = position
            seen[name] += 1
    return twins


def _position(
    header: Sequence[str], twins: Mapping[str, int], spellings: Sequence[str], name: str
) -> int | None:
    names = [(column.strip(), position) for position, column in enumerate(header)]
    names = [*twins.items(), *(pair for pair in names if pair[0] not in twins)]
    for spelling in spellings:
        alike = [pair for pair in names if simplified(pair[0]) == simplified(spelling)]
        alike = [pair for pair in alike if pair[0] == spelling.strip()] or alike
        if len(alike) > 1:
            found = [position for _, position in alike]
            choices = [twin for twin, position in twins.items() if position in found]
            raise ValueError(
                f"{name} has {len(found)} columns that could be {spelling!r} (numbers "
                f"{some([position + 1 for position in found])}); rename all but one"
                + (f", or name one of them as {some(choices)}" if choices else "")
            )
        if alike:
            return alike[0][1]
    return None


def renamed(header: list[str], names: Sequence[str] | None) -> list[str]:
    """The user's `names` for all columns, if there are any, or else the `header`."""
    if names is not None and len(names) != len(header):
        raise ValueError(
            f"header has {len(names)} names, but the table has {len(header)} columns "
            f"({some(header, 10)}); give one name for each"
        )
    return header if names is None else list(names)


def rows_above(rows: Sequence[Sequence[object]], names: Sequence[str]) -> int:
    """How many blank rows, comments and repeats of the `names` precede a file's first data."""
    for index, row in enumerate(rows):
        cells = [simplified(cell) for cell in row if str(cell).strip()]
        comment = cells and re.match(r"[#%]+(\s|$)|sep=", str(row[0]))
        if cells and not comment and cells != [simplified(name) for name in names if name]:
            return index
    return len(rows)


def is_filler(row: Sequence[object], header: Sequence[str]) -> bool:
    """Whether a row is blank, or repeats the header as it does where files were joined."""
    if row and str(row[-1]).strip() not in ("", header[-1].strip()):
        return False
    cells = [str(cell).strip("\ufeff \t\xa0\x1a\x00") for cell in row]
    return not any(cells) or cells == [name.strip() for name in header]
