"""The spellings of one date or time of day. Times are whole seconds since 1970."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache

from dateutil import parser

from dynclear_gym.data.tables.cells import Unreadable

DAY = 86_400
EPOCH = datetime(1970, 1, 1)
NOT_A_TIME = 'not a date or time; if it is one, give its pattern, as time_format="%d/%m/%Y %H:%M"'
DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])\.?")
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([AP])\.?M\.?)? ?"
    r"(Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)
_CALENDAR = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        r"(?P<year>\d{4})(?:[-/年]|-?M)(?P<month>\d\d?)月?",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<year>\d{4})[- /]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[- /]?(?P<year>\d{4})",
        r"(?P<quarter>[1-4])Q[- /]?(?P<year>\d{4})",
        r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)/\d{4}-\d\d-\d\d",  # a week of pandas
        r"(?P<year>\d{4})[- ]?W(?P<week>\d\d?)(?:-(?P<day>[1-7]))?",
    )
]
MONTH_AND_YEAR = re.compile(
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?(?:[-/]| ?['\u2019])?(\d\d)",
    re.IGNORECASE,
)
"""Jan-24, as a spreadsheet shows a month."""
_COMPACT = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LONG_YEARS = ("%Y%m%d%H", "%d%m%Y%H", "%m%d%Y%H", "%d%m%Y%H%M", "%m%d%Y%H%M")
_SHORT_YEARS = ("%y%j", "%y%m%d", "%y%m%d%H%M", "%y%m%d%H%M%S")
_BEFORE_YEAR = "-/ '\u2019"
_SPREADSHEET_1970 = 25_569

Moment = tuple[int, bool]
"""Seconds, and whether they are in UTC rather than on an unnamed clock."""


def tidy(text: str) -> str:
    """The text with plain digits and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def from_datetime(moment: date) -> Moment:
    if not isinstance(moment, datetime):
        return (moment - EPOCH.date()).days * DAY, False
    offset = moment.utcoffset()
    since = moment.replace(tzinfo=None) - EPOCH - (offset or timedelta())
    return since // timedelta(seconds=1), offset is not None


def number_kind(number: float) -> str:
    """What a number in a column of times is, by its size."""
    text = f"{number:.0f}"
    if number % 1 == 0 and len(text) in _COMPACT and 1800 <= int(text[:4]) < 2200:
        return "digits"
    if 15_000 <= number < 80_000:
        return "spreadsheet"
    if any(1e8 <= number / scale < 5e9 for scale in (1, 1e3, 1e6, 1e9)):
        return "unix"
    raise Unreadable(
        'a number that is no date; set time_format="round" if it counts rounds, or '
        'time_format="unix" if it counts seconds'
    )


def other_reading(number: float, kind: str) -> str | None:
    """Advice for a number of this kind whose digits also spell another, recent date."""
    text = f"{number:.0f}"
    if number % 1:
        return None
    if kind == "spreadsheet" and 1950 <= int(text[:4]) < 2100 and text[4] != "0":
        return f'write a quarter as {text[:4]}Q1, or for a month set time_format="%Y%m"'
    # Many numbers spell a date with a short year, so that counts only against an unlikely one.
    if kind == "digits":
        unlikely = not 1920 <= int(text[:4]) < 2100
    else:
        unlikely = not 1980 <= 1970 + from_number(number, kind)[0] / (365.25 * DAY) < 2030
    for pattern in _LONG_YEARS * (kind == "unix") + _SHORT_YEARS * unlikely:
        with suppress(ValueError):
            moment = datetime.strptime(text, pattern)
            if moment.strftime(pattern) == text and 1950 <= moment.year < 2050:
                return f'set time_format="{pattern}"'
    if kind == "unix" and re.match(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])", text):
        return "write them as 2024-01-31 09:30"
    return None


def from_number(number: float, kind: str) -> Moment:
    if not abs(number) < (1e19 if kind in ("unix", "digits") else 2e6):
        raise Unreadable("too large for a time")
    if kind == "round":
        if number % 1:
            raise Unreadable("not the whole number of a round")
        return int(number) * DAY, False
    if kind == "spreadsheet":
        return round((number - _SPREADSHEET_1970) * DAY), False
    if kind == "unix":
        while abs(number) >= 1e11:
            number //= 1000
        return math.floor(number), True
    text = f"{number:.0f}"
    return from_pattern(text, _COMPACT[len(text)])


def from_pattern(text: str, pattern: str) -> Moment:
    try:
        return from_datetime(datetime.strptime(text, pattern))
    except (ValueError, re.error):
        raise Unreadable(f"not a time of the form {pattern}") from None


def from_text(text: str, dayfirst: bool | None) -> Moment:
    """The moment of text. `dayfirst` must be given if the text starts with DAY_AND_MONTH."""
    try:
        clock = _CLOCK.search(text)
        if clock is None:
            return _date(text, dayfirst)
        hour, minute, second, half, utc, sign, hours, minutes = clock.groups()
        hour, minute, second = int(hour), int(minute), int(second or 0)
        if hour > (12 if half else 24) or minute > 59 or second > 60:
            raise ValueError
        if half:
            hour = hour % 12 + (12 if half in "Pp" else 0)
        offset = int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) if sign else 0
        midnight, _ = _date(text[: clock.start()], dayfirst)
        return midnight + hour * 3600 + minute * 60 + second - offset, bool(utc or sign)
    except Unreadable:
        raise
    except (ValueError, OverflowError):
        raise Unreadable(NOT_A_TIME) from None


@lru_cache(maxsize=DAY)
def time_of_day(text: str, pattern: str | None) -> Moment:
    """The moment of a time without a date, on the first day of 1970."""
    if pattern is not None:
        return from_pattern(f"1970 {text}", f"%Y {pattern}")
    if not _CLOCK.match(f" {text}"):
        raise Unreadable(NOT_A_TIME)
    return from_text(f"1970-01-01 {text}", None)


@lru_cache(maxsize=50_000)
def _date(text: str, dayfirst: bool | None) -> Moment:
    if parts := DAY_AND_MONTH.fullmatch(text):
        first, mark, second, year = parts.groups()
        if len(year) == 2 and mark == "-":  # as likely to start with the year as to end with it
            raise ValueError
        day, month = (first, second) if dayfirst else (second, first)
        return from_datetime(date(_year(year), int(month), int(day)))
    if parts := MONTH_AND_YEAR.fullmatch(text):
        text = f"{text[: parts.start(2)].rstrip(_BEFORE_YEAR)} {_year(parts[2])}"
    for pattern in _CALENDAR:
        if found := pattern.fullmatch(text):
            part = {name: int(value) for name, value in found.groupdict().items() if value}
            if "week" in part:
                return from_datetime(
                    date.fromisocalendar(part["year"], part["week"], part.get("day", 1))
                )
            month = part.get("month", 3 * part.get("quarter", 1) - 2)
            return from_datetime(date(part["year"], month, part.get("day", 1)))
    if re.match(r"\d{4}-?\d\d-?\d\d(T|$)", text):
        return from_datetime(datetime.fromisoformat(text))
    if not re.search(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text):
        raise ValueError
    one, other = (
        parser.parse(text, default=datetime(year, 1, 1), tzinfos=_offset) for year in (2000, 2004)
    )
    if one != other:  # the text has no year
        raise ValueError
    return from_datetime(one)


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) > 68 else 2000)


def _offset(name: str | None, seconds: int | None) -> int | None:
    if name and seconds is None:
        raise Unreadable("the name of a time zone can mean several; write its offset, as -05:00")
    return seconds
