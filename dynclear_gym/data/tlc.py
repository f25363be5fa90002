"""Trip records of the New York City Taxi and Limousine Commission (TLC)."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pyarrow as pa

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.network import TraceTables, unique_names, within
from dynclear_gym.data.periods import Period, Periods, Time, month_of
from dynclear_gym.data.tables.cells import Cells, Dataset
from dynclear_gym.data.tables.dates import DAY
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import Schema
from dynclear_gym.data.tables.names import clean_name, read_names
from dynclear_gym.data.tables.numbers import NO_VALUE
from dynclear_gym.data.tables.source import Reading, ReadingOptions
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.data.tables.times import NO_TIME, read_times
from dynclear_gym.data.tally import FlowSums, FlowTally
from dynclear_gym.data.tlc_download import ZONE_FILE, cache_folder
from dynclear_gym.kernels.types import Indices, Integers
from dynclear_gym.model import checks
from dynclear_gym.scenarios import Trace

_TRIPS = Schema(
    {
        "time": ["pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime"],
        "pickup": ["PULocationID"],
        "dropoff": ["DOLocationID"],
    },
    advice="TLC files name both zones of a trip from mid-2016 on (FHV: from 2017); "
    "if the columns were renamed, give their names as time, source and target",
)
_ZONES = Schema({"zone": ["LocationID"], "borough": ["Borough"], "name": ["Zone"]})
_NO_PLACE = (264, 265)
_MAX_ZONE, _ZONE = 100_000, re.compile(r"[0-9]{1,5}")
_NO_ZONE = "without a pickup or drop-off zone"


def read_tlc(
    data: Data,
    zones: Data | None = None,
    borough: str | Sequence[str] = "Manhattan",
    period: Period = "1D",
    *,
    time: str | None = None,
    source: str | None = None,
    target: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    floor: float = 1.0,
    **reading: Unpack[ReadingOptions],
) -> Trace:
    """The paper's ridesharing network: a trip from zone i to zone j is a liability of 1.

    Trips that leave the borough are external liabilities, and trips that enter it are assets.
    Every zone of the borough is a node, so all months give the same nodes. `.report` counts the
    rows that were dropped, such as trips within one zone and rows dated outside the file's month.

    Args:
        data: yellow, green, FHV or high-volume trip files, for one month or several.
        zones: TLC's taxi_zone_lookup.csv; by default the one beside `data` or in the cache.
        borough: one, several, or "all".
        period: the length of a round, by pickup time, such as "15min" or "1D".
        time, source, target: the columns of the pickup time, the pickup zone and the drop-off
            zone, where they no longer have TLC's names.
        start, end: keep trips from `start` up to but not including `end`.
        floor: the least external liability of a node in a round.
        reading: see `Reading`.
    """
    options, ledger, floor = Reading.of(reading), Ledger(), checks.amount("floor", floor)
    periods = Periods(period, start, end, options)
    given = zip(_TRIPS.required, (time, source, target), strict=True)
    names = {**_TRIPS.required, **{key: [str(name)] for key, name in given if name is not None}}
    tables = open_tables(data, replace(_TRIPS, required=names), options, ledger)
    city = _Zones(_find_zones(data) if zones is None else zones, borough, ledger)
    tally = FlowTally()
    for table in tables:
        tally.extend(_trips(table, city, periods))
    flows = within(tally.total(), periods, ledger)
    return TraceTables(flows, city.names, periods, ledger).trace(floor)


class _Zones:
    """The node of each zone. After the nodes come `outside`, `unknown` and `missing`."""

    def __init__(self, zones: Data, borough: str | Sequence[str], ledger: Ledger) -> None:
        rows: dict[int, tuple[str, str]] = {}
        for table in open_tables(zones, _ZONES, Reading(), ledger, side="zones"):
            for chunk in table.chunks():
                columns = (read_names(chunk[key]).to_pylist() for key in _ZONES.required)
                for index, (zone, area, name) in enumerate(zip(*columns, strict=True)):
                    if not (area or name):
                        continue
                    entry = (area or "N/A", name or str(zone))
                    number = int(zone) if _ZONE.fullmatch(zone or "") else 0
                    if not number or rows.setdefault(number, entry) != entry:
                        problem = "each zone needs a number of its own, from 1 to 99,999"
                        raise chunk["zone"].error(np.arange(len(chunk.rows)) == index, problem)
        places = {zone: rows[zone] for zone in sorted(rows) if zone not in _NO_PLACE}
        if not places:
            raise ValueError("zones has no rows; give TLC's whole taxi_zone_lookup.csv")
        wanted = _boroughs(borough, sorted({area for area, _ in places.values()}))
        inside = [zone for zone, (area, _) in places.items() if area in wanted]
        self.names = unique_names([places[zone][1] for zone in inside], inside)
        self.outside, self.unknown, self.missing = range(len(inside), len(inside) + 3)
        self._nodes = np.full(_MAX_ZONE + 1, self.unknown, np.int32)
        self._nodes[[*_NO_PLACE, *rows]] = self.outside
        self._nodes[0] = self.missing
        self._nodes[inside] = np.arange(len(inside))

    def nodes(self, cells: Cells) -> Indices:
        """The node of each cell's zone."""
        if cells.holds("integer", "floating"):
            with suppress(pa.ArrowInvalid):
                zones = cells.values if cells.holds("integer") else cells.values.cast(pa.int64())
                zones = zones.fill_null(0) if zones.null_count else zones
                return self._nodes.take(zones.to_numpy().astype(np.intp, copy=False), mode="clip")
        return cells.convert(self._node, np.int32, self.missing)

    def _node(self, value: object) -> int:
        zone = clean_name(value) or ""
        if zone.casefold() in NO_VALUE:
            return self.missing
        return self._nodes[int(zone)] if _ZONE.fullmatch(zone) else self.unknown


def _boroughs(borough: str | Sequence[str], known: list[str]) -> set[str]:
    spelled = {name.casefold(): {name} for name in known} | {"all": set(known)}
    given = borough if isinstance(borough, list | tuple) and borough else [borough]
    for name in given:
        if str(name).strip().casefold() not in spelled:
            raise ValueError(f"borough must be 'all' or among {some(known, 20)}; got {name!r:.60}")
    return set().union(*(spelled[str(name).strip().casefold()] for name in given))


def _find_zones(data: Data) -> Path:
    files = data if isinstance(data, list | tuple) else [data]
    folders = [
        Path(file).expanduser().parent for file in files if isinstance(file, str | os.PathLike)
    ]
    for folder in (*folders, cache_folder()):
        if (folder / ZONE_FILE).is_file():
            return folder / ZONE_FILE
    raise ValueError(
        f"there is no {ZONE_FILE} beside the trips or in the cache; "
        f'get it from the TLC and give its path, as zones="{ZONE_FILE}"'
    )


def _trips(table: Dataset, city: _Zones, periods: Periods) -> FlowSums:
    """The trips of one file that are in its month and have both zones."""
    ledger, tally, before = table.ledger, FlowTally(), table.ledger.rows
    if len(set(table.positions.values())) < len(table.positions):
        raise ValueError(f"time, source and target must be different columns of {table.name}")
    for chunk in table.chunks(counted=True):
        pickups, dropoffs = city.nodes(chunk["pickup"]), city.nodes(chunk["dropoff"])
        chunk = chunk.having(pickup=pickups, dropoff=dropoffs)
        if not chunk["time"].holds("timestamp"):  # a row of totals or units has no time to read
            chunk = chunk.without(np.minimum(pickups, dropoffs) >= city.unknown, _NO_ZONE)
        ticks = read_times(chunk["time"], periods.tick)
        chunk = chunk.having(time=ticks).without(ticks == NO_TIME, "without a time")
        tally.add(*(chunk.columns[key] for key in _TRIPS.required))
    if ledger.rows == before:
        raise ValueError(f"{table.name}: there are no data rows")
    flows = tally.total()
    if not len(flows.ticks) and table.reading.where:
        return flows
    if not len(flows.ticks) and ledger.dropped["without a time"]:
        raise ValueError(f"{table.name}: no row has both a pickup time and a zone")
    for end, nodes in (("pickup", flows.sources), ("drop-off", flows.targets)):
        if (nodes == city.missing).all():
            raise ValueError(f"{table.name}: no row has a {end} zone, so it holds no network")
    last = np.maximum(flows.sources, flows.targets)
    flows = flows.without(last == city.missing, _NO_ZONE, ledger)
    last = np.maximum(flows.sources, flows.targets)
    flows = flows.without(last == city.unknown, "with a zone that is not in the zone table", ledger)
    days = flows.ticks * periods.tick // DAY
    stray = ~np.isin(month_of(days * DAY), _own_months(table.name, days, flows.rows))
    return flows.without(stray, "dated outside the file's month", ledger)


def _own_months(name: str, days: Integers, rows: Integers) -> Integers:
    """The month in a file's name, or else the months that hold more than stray rows."""
    if not len(days):
        return days
    months, index = np.unique(month_of(days * DAY), return_inverse=True)
    named = re.findall(r"(?<!\d)(\d{4})[-_](0[1-9]|1[0-2])(?![-_]?\d)", name)
    own = [(int(year) - 1970) * 12 + int(month) - 1 for year, month in named]
    if len(own) == 1 and own[0] in months:
        return np.array(own)
    share = np.bincount(index, rows) / np.bincount(index, rows).max()
    _, days_with_trips = np.unique(month_of(np.unique(days) * DAY), return_counts=True)
    return months[(share >= 1 / 3) | ((share >= 0.01) & (days_with_trips >= 7))]
