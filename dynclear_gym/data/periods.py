"""Cutting time into rounds.

Rows are first counted in ticks: the longest step that no boundary of a round or a day can split.
So a file can be summed up as it is read, before its first and last times are known.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, TypeAlias

import numpy as np

from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables import dates
from dynclear_gym.data.tables.cells import Cells, Unreadable
from dynclear_gym.data.tables.dates import DAY
from dynclear_gym.data.tables.names import clean_name
from dynclear_gym.data.tables.source import Reading
from dynclear_gym.data.tables.times import NO_TIME, read_times
from dynclear_gym.kernels.types import Integers, Mask
from dynclear_gym.scenarios.trace_matrices import require_size

Period: TypeAlias = str | int | timedelta
"""The length of a round, such as "15min" or "1M"; with numbered rounds, a count of them."""

Time: TypeAlias = str | int | date
"""A time such as "2021-01-31", a year, or the number of a round."""

_WEEK, _A_MONDAY = 7 * DAY, 4 * DAY
_UNITS = {  # seconds, months
    "s|sec|second": (1, 0),
    "min|minute": (60, 0),
    "h|hour|hourly": (3600, 0),
    "d|day|daily": (DAY, 0),
    "w|week|weekly": (_WEEK, 0),
    "(?-i:M|MS|ME)|mo|month|monthly": (0, 1),
    "q|qe|quarter|quarterly": (0, 3),
    "y|ye|year|yearly": (0, 12),
}


class Periods:
    """Rounds of one length, from `start` up to but not including `end`.

    Attributes:
        seconds, months: the length of a round; one of them is 0.
        tick: seconds.
        start, end: in ticks, or None.
    """

    def __init__(
        self, period: Period, start: Time | None, end: Time | None, reading: Reading
    ) -> None:
        self.numbered = reading.time_format == "round"
        self.seconds, self.months, self.weeks = _length(period, self.numbered)
        bounds = [self._bound(name, value) for name, value in (("start", start), ("end", end))]
        self.tick = math.gcd(DAY, self.seconds, *(bound or 0 for bound in bounds))
        self.start, self.end = (None if bound is None else bound // self.tick for bound in bounds)
        if self.start is not None and self.end is not None:
            if self.start >= self.end:
                raise ValueError(f"start ({start}) must be before end ({end})")
            self.rounds(np.array([self.start]), 1)

    def _bound(self, name: str, value: Time | None) -> int | None:
        if value is None:
            return None
        text = str(value).strip()
        with suppress(ValueError):
            if self.numbered:
                return int(text) * DAY
            if re.fullmatch(r"\d{4}", text):
                text += "-01"
            if not dates.DAY_AND_MONTH.match(text):
                seconds, in_utc = (
                    dates.from_datetime(value)
                    if isinstance(value, date)
                    else dates.from_text(text, None)
                )
                if not in_utc:
                    return seconds
        wanted = 'a date or time without an offset, such as "2021-01-31"'
        wanted = "the number of a round" if self.numbered else wanted
        raise ValueError(f"{name} must be {wanted}, got {value!r:.60}")

    def read(self, cells: Cells) -> Integers:
        """The tick of each cell, or NO_TIME."""
        return read_times(cells, self.tick)

    def outside(self, ticks: Integers) -> Mask:
        """Which ticks are before `start`, or at or after `end`."""
        early = np.zeros(len(ticks), bool) if self.start is None else ticks < self.start
        return early if self.end is None else early | (ticks >= self.end)

    def rounds(self, ticks: Integers, n_nodes: int) -> Rounds:
        """The rounds from the first to the last of these ticks, unless they are too many."""
        first = int(ticks.min() if self.start is None else self.start) * self.tick
        last = int(ticks.max() if self.end is None else self.end - 1) * self.tick
        if self.months:
            origin = int(month_of(np.array(first)))
            origin -= origin % math.gcd(self.months, 12)
            horizon = (int(month_of(np.array(last))) - origin) // self.months + 1
        else:
            origin = first
            if self.start is None:
                origin -= (first - _A_MONDAY) % _WEEK if self.weeks else first % DAY % self.seconds
            horizon = (last - origin) // self.seconds + 1
        span = " to ".join(self.labels(np.array([first, last])))
        advice = f"its times run from {span}: use a longer period, set start and end, or keep "
        require_size(horizon, n_nodes, advice=advice + "fewer nodes")
        return Rounds(self, origin, horizon)

    def labels(self, seconds: Integers) -> list[str]:
        """Times as text, no finer than the rounds need."""
        if self.numbered:
            return list(map(str, (seconds // DAY).tolist()))
        finest = DAY if self.months else self.tick
        unit: Literal["D", "m", "s"] = "D" if finest == DAY else "s" if finest % 60 else "m"
        return np.datetime_as_string(seconds.astype("datetime64[s]"), unit).tolist()


class OneRoundEach(Periods):
    """One round for each of some tables without times. Its tick is the table's index."""

    def __init__(self, names: Sequence[str]) -> None:
        stems = [re.sub(r"(\.[A-Za-z]\w{0,7}){1,2}$", "", name) for name in names]
        told_apart = len(set(stems)) == len(stems) and "the DataFrame" not in names
        self.names = stems if told_apart else list(map(str, range(len(names))))
        super().__init__(1, 0, len(names), Reading(time_format="round"))

    def read(self, cells: Cells) -> Integers:
        def tick(value: object) -> int:
            if (name := clean_name(value)) not in self.names:
                raise Unreadable(f"not the label of a round; these are {some(self.names)}")
            return self.names.index(str(name))

        return cells.convert(tick, np.int64, NO_TIME)

    def labels(self, seconds: Integers) -> list[str]:
        return [self.names[index] for index in (seconds // DAY).tolist()]


@dataclass(frozen=True)
class Rounds:
    """`horizon` rounds from `origin`, which is in months or seconds since 1970."""

    periods: Periods
    origin: int
    horizon: int

    def of(self, ticks: Integers) -> Integers:
        """The round of each tick."""
        periods = self.periods
        if periods.months:
            return (month_of(ticks * periods.tick) - self.origin) // periods.months
        return (ticks * periods.tick - self.origin) // periods.seconds

    def labels(self) -> list[str]:
        """When each round begins."""
        periods = self.periods
        starts = self.origin + np.arange(self.horizon) * (periods.months or periods.seconds)
        if periods.months:
            starts = starts.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
        return periods.labels(starts)


def month_of(seconds: Integers) -> Integers:
    """Months since January 1970."""
    return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def _length(period: Period, numbered: bool) -> tuple[int, int, bool]:
    """Seconds, months, and whether rounds begin on Mondays."""
    if numbered:
        count = "1" if period == "1D" else str(period)
        if not re.fullmatch(r"[1-9]\d{0,6}", count):
            raise ValueError(f"with numbered rounds, period must be a count, got {period!r:.60}")
        return int(count) * DAY, 0, False
    if isinstance(period, timedelta) and period > timedelta() and not period.microseconds:
        return period // timedelta(seconds=1), 0, False
    for names, (seconds, months) in _UNITS.items():
        pattern = rf"([1-9]\d{{0,6}})? ?(?:{names})s?"
        if found := re.fullmatch(pattern, str(period).strip(), re.IGNORECASE):
            times = int(found[1] or 1)
            return times * seconds, times * months, seconds == _WEEK
    raise ValueError(
        'period must be a length such as "15min", "1h", "1D", "1W", "1M" (a month), "1Q" or "1Y"; '
        f"got {period!r:.60}"
    )
