"""Bringing all amounts of a stress test to one unit, as far as their headers state theirs."""

import re

from dynclear_gym.data.banks.headings import Heading, read_heading, without_labels
from dynclear_gym.data.tables.cells import Dataset


class Units:
    """The first currency, multiple and year that a column states hold for all later columns."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[Heading, str]] = {}
        self._unstated: str | None = None
        self._converted = False

    @property
    def stated(self) -> tuple[str | None, float | None]:
        """The currency and the multiple of all amounts, where the headers give them."""
        first = {what: getattr(heading, what) for what, (heading, _) in self._first.items()}
        is_sure = "multiple" in first and not first.get("unknown")
        return (first.get("currency"), first["multiple"]) if is_sure else (None, None)

    def factor(self, table: Dataset, key: str, below: str = "", of_sheet: bool = True) -> float:
        """What to multiply a column by, once it is read. `below` is its cell in a row of units.

        A column that is not `of_sheet`, such as a loss, may be of any year.
        """
        header, sign = table.heading(key), table.settled.get((key, "unit"), "")
        place, own = f"{table.name}, column {header!r}", read_heading(f"{header} ({below})")
        if not of_sheet:
            own = self._of_further(table, header, below)
        if own.is_ratio or sign == "%":
            raise ValueError(f"{place} {not_money(key.split()[0])}")
        if own.currency or own.multiple or own.unknown:
            self._check_words(table, own, header)
        if sign in "€£":  # other signs in the cells, such as $ and kr, serve several currencies
            own = own._replace(currency=own.currency or read_heading(sign).currency)
        if other := self._differing("currency", own, header):
            raise ValueError(
                f"{place} is in {own.currency}, but {other[1]!r} is in {other[0].currency}; "
                "convert the amounts to one currency, and give the columns headers that agree"
            )
        if of_sheet and (other := self._differing("year", own, header)):
            table.ledger.warn(f"{place} and {other[1]!r} are of different years")
        factor = 1.0
        if (other := self._differing("multiple", own, header)) and own.multiple:
            factor, self._converted = own.multiple / (other[0].multiple or 1), True
            say = table.ledger.note if of_sheet or own.currency else table.ledger.warn  # "loss_k"
            say(f"{place} was multiplied by {factor:g}, to the unit of {other[1]!r}")
        self._unstated = self._unstated or (None if own.multiple else header)
        if self._converted and self._unstated:
            raise ValueError(
                f"the columns' units differ, and {self._unstated!r} states none; add its unit to "
                "its header, or convert all amounts to one unit"
            )
        return factor

    def _of_further(self, table: Dataset, header: str, below: str) -> Heading:
        """A lone letter gives the table no unit, and "b" is a scenario as often as a billion."""
        plain, letters = without_labels(header)
        own, multiple = read_heading(f"{plain} ({below})"), read_heading(letters).multiple
        if not multiple or (own.multiple or 1) > 1 or "multiple" not in self._first:
            return own
        if letters in ("k", "th", "m", "mm") or multiple == self._first["multiple"][0].multiple:
            return own._replace(multiple=multiple)
        table.ledger.warn(
            f"{table.name}: the {letters!r} in {header!r} was not taken as a unit; if it is one, "
            "write it in brackets with its currency, as (USD bn)"
        )
        return own

    def _check_words(self, table: Dataset, own: Heading, header: str) -> None:
        """No conversion rests on a word that is not known, and nor does the lack of one."""
        if not (found := self._differing("unknown", own, header)):
            return
        other, words = found[0], own.unknown or found[0].unknown
        problem = (
            f"{table.name}: {header!r} and {found[1]!r} may be in different units, since the "
            f"reader does not know {words!r}"
        )
        fix = "write each unit in brackets, as (USD), (USD k), (USD m) or (USD bn)"
        both_state_one = all(one.currency or one.multiple for one in (own, other))
        if both_state_one and not (own.multiple and own.multiple == other.multiple):
            raise ValueError(f"{problem}; {fix}")
        table.ledger.warn(f"{problem}; they were taken to be in one, and if they are not, {fix}")

    def _differing(self, what: str, own: Heading, header: str) -> tuple[Heading, str] | None:
        """The first column that stated this, if it stated something else."""
        if getattr(own, what) is None:
            return None
        first = self._first.setdefault(what, (own, header))
        return first if getattr(first[0], what) != getattr(own, what) else None


def is_unit(cell: str) -> bool:
    """Whether a cell states a unit, such as "EUR m" or "%", and no amount."""
    heading = read_heading(cell)
    is_amount = re.search("[1-9]", cell.replace("1,000", "")) or not re.search(r"[^\d.]|000", cell)
    return not is_amount and bool(heading.currency or heading.multiple or heading.is_ratio)


def not_money(item: str) -> str:
    """Why a column of ratios is refused, after the column's name."""
    return (
        f"holds percentages or ratios, but {item} must be an amount of money; multiply it by what "
        "it is a share of, under a header that names no ratio, or leave it out"
    )
