"""The rows of monthly patterns files: who visited a place, and for how long."""

import json
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynclear_gym.data.periods import Periods, month_of
from dynclear_gym.data.safegraph.side_tables import OLD_PLACE, PLACE, block_group
from dynclear_gym.data.tables.cells import Chunk, Dataset, Unreadable
from dynclear_gym.data.tables.dates import DAY
from dynclear_gym.data.tables.header import Schema
from dynclear_gym.data.tables.names import read_names
from dynclear_gym.data.tables.times import NO_TIME, read_times

PATTERNS = Schema(
    PLACE
    | {
        "time": ["date_range_start"],
        "area": ["poi_cbg"],
        "homes": ["visitor_home_cbgs"],
        "dwell": ["bucketed_dwell_times"],
    },
    OLD_PLACE | {"naics_code": ["naics_code"], "name": ["location_name"]},
)
_WORKING_DAY = ">240"
_EARLIEST_CLOCK = 14 * 3600
"""A month begins at local midnight, which is at most this long before midnight in UTC."""


class Visits(NamedTuple):
    """One place in one month, which begins `day` days after 1970."""

    place: str
    day: int
    homes: dict[str, int]
    dwell: dict[str, int]
    naics_code: str | None
    name: str | None

    def workers(self, visitors: int) -> int:
        """How many of these visitors work here, by the share of visits of over four hours."""
        visits = sum(self.dwell.values())
        return visitors * self.dwell[_WORKING_DAY] // visits if visits else 0


def read_visits(tables: list[Dataset], areas: Collection[str], periods: Periods) -> list[Visits]:
    """The rows of the places in these block groups, one a place and month."""
    found: dict[tuple[str, int], Visits] = {}
    for table in tables:
        for chunk in table.chunks(counted=True):
            for row, visits in _visits(chunk, areas, periods):
                first = found.setdefault((visits.place, visits.day), visits)
                if first != visits:
                    raise ValueError(
                        f"{table.name}, {table.source.unit} {row}: a second, different row for "
                        f"{visits.place!r} in {np.datetime64(visits.day, 'D')}; keep one release"
                    )
                table.ledger.drop("that repeat an earlier row", first is not visits)
    return list(found.values())


def _visits(chunk: Chunk, areas: Collection[str], periods: Periods) -> Iterator[tuple[int, Visits]]:
    near = pd.Index(chunk["area"].convert(block_group, object, None), dtype=object).isin(areas)
    chunk = chunk.without(~near, "of places outside the nearest block groups")
    places, seconds = read_names(chunk["key"]), read_times(chunk["time"])
    blank = places.is_null().to_numpy(zero_copy_only=False) | (seconds == NO_TIME)
    chunk, seconds = chunk.without(blank, "without a place or a time"), seconds[~blank]
    seconds = seconds + _EARLIEST_CLOCK
    days = month_of(seconds).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    midway = seconds // DAY - days > 1
    chunk["time"].refuse(midway, "not the start of a month; give monthly patterns")
    late = periods.outside(days * DAY // periods.tick)
    chunk, days = chunk.without(late, "before start or not before end"), days[~late]
    place, naics_code, name = (
        read_names(chunk[key]).to_pylist() if key in chunk.columns else [None] * len(days)
        for key in ("key", "naics_code", "name")
    )
    homes = chunk["homes"].convert(_homes, object, {})
    dwell = chunk["dwell"].convert(_dwell, object, {})
    rows = map(Visits, place, days.tolist(), homes, dwell, naics_code, name)
    return zip(chunk.rows, rows, strict=True)


def _counts(cell: object) -> list[tuple[str, int]]:
    """The pairs of a JSON object of counts. Parquet's maps arrive as lists of pairs."""
    if cell != cell or str(cell).strip().lower() in ("", "null", "nan"):
        return []
    try:
        # Some exports escape the quotes once more, and pandas writes a dict with single ones.
        text = str(cell).replace("\\", "").replace('""', '"').replace("'", '"')
        text = "".join(text.split()).strip('"')
        pairs = [pair for pair in dict(json.loads(text)).items() if pair[1] is not None]
        if all(0 <= count == int(count) < 2**40 for _, count in pairs):
            return [(str(key), int(count)) for key, count in pairs]
    except (AttributeError, TypeError, ValueError, OverflowError, RecursionError):
        pass
    raise Unreadable(
        "not a JSON object of counts; a spreadsheet cuts long cells short, so use the original file"
    )


def _homes(cell: object) -> dict[str, int]:
    homes: dict[str, int] = {}
    for key, count in _counts(cell):
        if count:
            home = block_group(key) or ""
            homes[home] = homes.get(home, 0) + count
    return homes


def _dwell(cell: object) -> dict[str, int]:
    buckets = dict(_counts(cell))
    if buckets and _WORKING_DAY not in buckets:
        raise Unreadable(f"there is no bucket {_WORKING_DAY!r}")
    return buckets
