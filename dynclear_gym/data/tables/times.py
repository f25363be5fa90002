"""Cells that hold times, in any mix of spellings."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.tables import dates
from dynclear_gym.data.tables.cells import Cells, Unreadable
from dynclear_gym.data.tables.numbers import NO_VALUE
from dynclear_gym.data.tables.source import NUMERIC_TIMES
from dynclear_gym.model.arrays import Integers

NO_TIME = np.iinfo(np.int64).min
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMBER = re.compile(r"-?\d{1,19}([.,]\d+)?([eE]\+?\d\d?)?", re.ASCII)
_DATE_AND_CLOCK = r"^(?P<date>\d+[-/.]\d+[-/.]\d+) (?P<clock>\d\d?:\d\d(?::\d\d)?(?: [AP]M)?)$"
_MEND = 'or drop such rows with unreadable="drop"'


def read_times(cells: Cells, tick: int = 1) -> Integers:
    """The cells in whole ticks of `tick` seconds since 1970, with NO_TIME where there is none.

    A time with an offset is moved to the clock of `timezone`; any other is taken as it stands.
    """
    stamps = _timestamps(cells)
    if stamps is None:
        missing = (NO_TIME, False)
        moments = cells.convert(lambda value: _moment(value, cells), np.int64, missing, _MEND)
        seconds, in_utc = moments.reshape(-1, 2).T
        if in_utc.any():
            utc = pa.array(seconds[in_utc == 1], pa.timestamp("s"))
            seconds[in_utc == 1] = _on_local_clock(utc, cells).cast(pa.int64()).to_numpy()
        return np.where(seconds == NO_TIME, NO_TIME, seconds // tick)
    if stamps.type.tz is not None:
        stamps = _on_local_clock(stamps, cells)
    counts = stamps.cast(pa.int64())
    ticks = (counts.fill_null(0) if counts.null_count else counts).to_numpy()
    ticks = ticks // (tick * _PER_SECOND[stamps.type.unit])
    if counts.null_count:
        ticks[counts.is_null().to_numpy(zero_copy_only=False)] = NO_TIME
    return ticks


def _timestamps(cells: Cells) -> Any:
    """An Arrow array of timestamps, if the cells are such or are all in ISO 8601."""
    form = cells.table.reading.time_format
    if cells.holds("timestamp") and form != "round":
        return cells.values
    if cells.is_text and form is None:
        values = cells.values
        if (empty := pc.equal(values, "")).true_count:
            values = pc.if_else(empty, None, values)
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            with suppress(pa.ArrowInvalid):
                values[:100].cast(kind)  # a cast that fails is slow
                return values.cast(kind)
        if (stamps := _dates_with_clocks(cells)) is not None:
            return stamps
    return _unix_times(cells) if form in (None, "unix") else None


def _dates_with_clocks(cells: Cells) -> Any:
    """Times such as "1/31/2024 9:30 AM". Each one may differ, but their two parts repeat."""
    parts = pc.extract_regex(cells.values, _DATE_AND_CLOCK)
    if parts.null_count:
        return None
    days, clocks = (replace(cells, values=parts.field(name)) for name in ("date", "clock"))
    (day_texts, day_codes), (clock_texts, clock_codes) = days.distinct(), clocks.distinct()
    try:
        midnights = np.array([_moment(text, cells)[0] for text in day_texts], np.int64)
        seconds = np.array(list(map(dates.time_of_day, clock_texts)), np.int64)
    except Unreadable:
        return None
    return pa.array(midnights[day_codes] + seconds[clock_codes], pa.timestamp("s"))


def _unix_times(cells: Cells) -> Any:
    """Whole Unix times of recent decades, all in one unit."""
    if not (cells.is_text or cells.holds("integer")):
        return None
    with suppress(pa.ArrowInvalid):
        cells.values[:100].cast(pa.int64())
        numbers = cells.values.cast(pa.int64())
        least, most = (end.as_py() or 0 for end in pc.min_max(numbers).values())
        for unit, scale in _PER_SECOND.items():
            if 3e8 * scale <= least <= most < 5e9 * scale:
                _moment(numbers.drop_null()[0].as_py(), cells)  # for its note
                return numbers.cast(pa.timestamp(unit, "UTC"))
    return None


def _on_local_clock(stamps: Any, cells: Cells) -> Any:
    zone = cells.table.reading.timezone
    if zone is None:
        cells.table.ledger.note(
            f"{cells.place}: rounds follow the clock of UTC; for another, set timezone"
        )
        return stamps.cast(pa.timestamp(stamps.type.unit))
    moments = pd.DatetimeIndex(stamps.cast(pa.timestamp(stamps.type.unit)).to_numpy(False))
    return pa.array(moments.tz_localize("UTC").tz_convert(zone).tz_localize(None))


def _moment(value: Any, cells: Cells) -> dates.Moment:
    form = cells.table.reading.time_format
    if isinstance(value, pd.Period | np.datetime64):
        value = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    if isinstance(value, date) and form != "round":
        return dates.from_datetime(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        value = str(value).removesuffix(".0")
    if not isinstance(value, str):
        raise Unreadable("not the number of a round" if form == "round" else dates.NOT_A_TIME)
    text = _tidy(value)
    if text.casefold() in NO_VALUE:
        return NO_TIME, False
    if form not in (None, *NUMERIC_TIMES):
        return dates.from_pattern(text, str(form))
    if _NUMBER.fullmatch(text):
        return _from_number(text, form, cells)
    if form == "round":
        raise Unreadable("not the number of a round")
    parts = dates.DAY_AND_MONTH.match(text)
    if parts and len(parts[4]) == 2:
        _note(
            cells,
            "short year",
            f"{parts[0]} was taken to end with the year; if not, set time_format",
        )
    return dates.from_text(text, _dayfirst(cells) if parts else None)


def _note(cells: Cells, topic: str, text: str) -> None:
    """Note the first case of each topic in a column."""
    if cells.table.settled.setdefault((cells.key, topic), text) is text:
        cells.table.ledger.note(f"{cells.place}: {text}")


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _from_number(text: str, form: str | None, cells: Cells) -> dates.Moment:
    number = int(text) if text.isdigit() else float(text.replace(",", "."))
    if re.fullmatch(r"\d([.,]\d{0,6})?[eE]\+?(09|9|[1-9]\d)", text) and "E" in text:
        raise Unreadable("a time that a spreadsheet has rounded; export the file again")
    kind = form or dates.number_kind(number)
    if form is None and kind != "digits":
        meaning = "Unix times" if kind == "unix" else "a spreadsheet's count of days"
        _note(cells, kind, f"numbers such as {text} were read as {meaning}")
    return dates.from_number(number, kind)


def _dayfirst(cells: Cells) -> bool:
    table, key = cells.table, (cells.key, "dayfirst")
    if key not in table.settled:
        given = table.reading.dayfirst
        table.settled[key] = _shown_order(cells) if given is None else given
    return table.settled[key]


def _shown_order(cells: Cells) -> bool:
    """Whether the day comes first, as the days past the 12th in the whole column show."""
    examples: dict[str, str] = {}
    for chunk in cells.table.chunks(cells.key):
        days = chunk[cells.key]
        if days.is_text:  # without their clocks, few values differ
            days = replace(days, values=pc.replace_substring_regex(days.values, r" \d+:.*", ""))
        values, codes = days.distinct()
        orders = np.array([_order(value) for value in values])
        for order in {"day", "month", "either"}.intersection(orders) - examples.keys():
            examples[order] = chunk[cells.key].examples((orders == order)[codes])
    if "day" in examples and "month" in examples:
        raise ValueError(
            f"{cells.place} has the day first in {examples['day']}, but the month first in "
            f'{examples["month"]}; correct one kind, or set dayfirst and unreadable="drop"'
        )
    if examples.keys() == {"either"}:
        raise ValueError(
            f"{cells.place}, {examples['either']}: the day or the month may come first; "
            "set dayfirst=True or dayfirst=False"
        )
    return "day" in examples


def _order(value: Any) -> str:
    parts = dates.DAY_AND_MONTH.match(_tidy(value)) if isinstance(value, str) else None
    if parts is None:
        return ""
    first, second = int(parts[1]), int(parts[3])
    if first == second or min(first, second) > 12:
        return ""
    return "day" if first > 12 else "month" if second > 12 else "either"
