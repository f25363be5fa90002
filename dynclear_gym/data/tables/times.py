"""Cells that hold times, in any mix of spellings."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables import dates
from dynclear_gym.data.tables.cells import Cells, Unreadable
from dynclear_gym.data.tables.day_order import is_day_first
from dynclear_gym.data.tables.numbers import NO_VALUE
from dynclear_gym.data.tables.source import NUMERIC_TIMES
from dynclear_gym.kernels.types import Integers

NO_TIME = np.iinfo(np.int64).min
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMBER = re.compile(r"-?\d{1,19}([.,]\d+)?([eE]\+?\d\d?)?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '])\d{3}(\1\d{3}){2,5}")
_DATE = re.compile(r"\d+[-/.](\d+|[A-Za-z]{3})[-/.]\d+[.,]?")
_TWO_PATTERNS = re.compile(r"((?:%[dmbyY]|[-/.,])+) ((?:%[HIMSpz]|[: ])+)")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p")
_KINDS = {
    "unix": ("Unix times", "unix"),
    "spreadsheet": ("a spreadsheet's count of days", "spreadsheet"),
    "digits": ("a year and a month", "%Y%m"),
}
_NONE = (NO_TIME, False)
_FIX = 'or drop such rows with unreadable="drop"'


def read_times(cells: Cells, tick: int = 1) -> Integers:
    """The cells in whole ticks of `tick` seconds since 1970, with NO_TIME where there is none.

    A time with an offset is moved to the clock of `timezone`; any other is taken as it stands.
    """
    stamps = _timestamps(cells)
    if stamps is None:
        seconds, in_utc = _in_two_parts(cells)
        if (unread := seconds == NO_TIME).any():
            rest = cells.where(unread)
            moments = rest.convert(lambda value: _moment(value, cells), np.int64, _NONE, _FIX)
            seconds[unread], in_utc[unread] = moments.T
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


def _timestamps(cells: Cells) -> pa.Array | None:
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
    return _unix_times(cells) if form in (None, "unix") else None


def _in_two_parts(cells: Cells) -> tuple[Integers, Integers]:
    """The moments of times such as "1/31/2024 9:30 AM", and NO_TIME for other cells.

    Each such time may differ, but their dates and their clocks repeat, and are read only once.
    """
    form, size = cells.table.reading.time_format, len(cells.rows)
    patterns = _TWO_PATTERNS.fullmatch(form or "")
    if not cells.is_text or (form and not patterns):
        return np.full(size, NO_TIME), np.zeros(size, np.int64)

    def day(text: str) -> dates.Moment:
        if patterns:
            return dates.from_pattern(text, patterns[1])
        return _moment(text.rstrip(","), cells) if _DATE.fullmatch(text) else _NONE

    parts = pc.split_pattern(cells.values.fill_null(""), " ", max_splits=1)
    starts, texts = parts.offsets.to_numpy(), parts.values
    whole = np.diff(starts) == 2
    first = starts[:-1][whole]
    days, clocks = (pc.dictionary_encode(texts.take(at)) for at in (first, first + 1))
    midnights = _each(day, days.dictionary)[days.indices.to_numpy(), 0]
    times_of_day = _clocks(clocks.dictionary, patterns and patterns[2])
    since, offset = times_of_day[clocks.indices.to_numpy()].T
    seconds, in_utc = np.full(size, NO_TIME), np.zeros(size, np.int64)
    seconds[whole] = np.where(np.minimum(midnights, since) == NO_TIME, NO_TIME, midnights + since)
    in_utc[whole] = offset
    return seconds, in_utc


def _clocks(texts: pa.Array, pattern: str | None) -> Integers:
    """`_each` for times of day. Arrow reads the usual ones."""
    if pattern is None and pc.match_substring(texts, ".").true_count:
        texts = pc.replace_substring_regex(texts, r"(:\d\d:\d\d)\.\d+", r"\1")
    moments = np.full((len(texts), 2), _NONE)
    for usual in _CLOCKS:
        if pattern in (None, usual):
            read = pc.strptime(texts, usual, "s", error_is_null=True).cast(pa.int64())
            moments[read.is_valid().to_numpy(False), 0] = read.drop_null().to_numpy() % dates.DAY
    unread = moments[:, 0] == NO_TIME
    moments[unread] = _each(lambda text: dates.time_of_day(text, pattern), texts.filter(unread))
    return moments


def _each(read: Callable[[str], dates.Moment], texts: pa.Array) -> Integers:
    """A row for each text's moment, with NO_TIME for what is unreadable."""
    moments = []
    for text in texts.to_pylist():
        try:
            moments.append(read(text))
        except Unreadable:
            moments.append(_NONE)
    return np.array(moments, np.int64).reshape(-1, 2)


def _unix_times(cells: Cells) -> pa.Array | None:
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


def _on_local_clock(stamps: pa.Array, cells: Cells) -> pa.Array:
    zone, utc = cells.table.reading.timezone, stamps.cast(pa.timestamp(stamps.type.unit))
    if zone is None:
        cells.note("rounds follow the clock of UTC; for another, set timezone")
        return utc
    moments = pd.DatetimeIndex(utc.to_numpy(False))
    return pa.array(moments.tz_localize("UTC").tz_convert(zone).tz_localize(None))


def _moment(value: object, cells: Cells) -> dates.Moment:
    form = cells.table.reading.time_format
    if isinstance(value, pd.Period | np.datetime64):
        value = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    if isinstance(value, date) and form != "round":
        return dates.from_datetime(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        value = str(value).removesuffix(".0")
    if not isinstance(value, str):
        raise Unreadable("not the number of a round" if form == "round" else dates.NOT_A_TIME)
    text = dates.tidy(value)
    if text.casefold() in NO_VALUE:
        return _NONE
    if form not in (None, *NUMERIC_TIMES):
        return dates.from_pattern(text, str(form))
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if _NUMBER.fullmatch(text):
        return _from_number(text, form, cells)
    if form == "round":
        raise Unreadable("not the number of a round")
    parts = dates.DAY_AND_MONTH.match(text)
    if short := (parts and len(parts[4]) == 2 and parts) or dates.MONTH_AND_YEAR.fullmatch(text):
        said = f"{short[0]} was taken to end with the year; if not, set time_format"
        _note(cells, "short year", said)
    return dates.from_text(text, is_day_first(text, cells) if parts else None)


def _note(cells: Cells, topic: str, text: str) -> None:
    """Note the first case of each topic in a column."""
    if cells.settle(topic, lambda: text) is text:
        cells.note(text)


def _from_number(text: str, form: str | None, cells: Cells) -> dates.Moment:
    number = int(text) if text.isdigit() else float(text.replace(",", "."))
    if re.fullmatch(r"\d([.,]\d{0,6})?[eE]\+?(09|9|[1-9]\d)", text) and "E" in text:
        raise Unreadable("a time that a spreadsheet has rounded; export the file again")
    kind = form or dates.number_kind(number)
    if form is None:
        cells.settle(f"numbers of {kind}", lambda: _unless_in_doubt(kind, cells))
        if kind != "digits":
            _note(cells, kind, f"numbers such as {text} were read as {_KINDS[kind][0]}")
    return dates.from_number(number, kind)


def _unless_in_doubt(kind: str, cells: Cells) -> str:
    """The kind, unless most of the first such numbers also spell a date, as 2024010312 does."""
    advice = {}
    for text in map(str, cells.distinct()[0][:1000]):
        if _NUMBER.fullmatch(text := dates.tidy(text)):
            number = int(text) if text.isdigit() else float(text.replace(",", "."))
            with suppress(Unreadable):
                if dates.number_kind(number) == kind:
                    advice[text] = dates.other_reading(number, kind)
    doubts = [text for text in advice if advice[text]]
    if 2 * len(doubts) > len(advice):
        meaning, form = _KINDS[kind]
        raise ValueError(
            f"{cells.place}: numbers such as {some(doubts, 3, quoted=False)} can be read in two "
            f'ways; if they are {meaning}, set time_format="{form}", and else {advice[doubts[0]]}'
        )
    return kind
