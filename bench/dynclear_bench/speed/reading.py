"""Time and memory of the readers on generated files: `python -m dynclear_bench.speed.reading`."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from dynclear_bench.show.hardware import describe_hardware
from dynclear_bench.show.tables import Table, duration
from dynclear_bench.speed.timing import isolated, peak_megabytes
from dynclear_gym.data import read_banks, read_flows, read_tlc
from dynclear_gym.scenarios.reconstruction import Method

_TRIP_COLUMNS = ["pickup_datetime", "PULocationID", "DOLocationID"]
_GROUP_ROWS = 2**20
_JANUARY, _SECONDS = np.datetime64("2021-01-01", "s"), 31 * 86_400


class TimedRead(NamedTuple):
    """The reading of a file, and the baseline of its ratio if it has one."""

    name: str
    read: Callable[[], object]
    baseline: Callable[[], object] | None = None


def trips(folder: Path, rows: int, suffix: str) -> TimedRead:
    """A month of trips, in order to within an hour. The baseline is pyarrow's read of them."""
    zones = [f"{zone},{'Queens' if zone % 4 else 'Manhattan'},Z{zone}" for zone in range(1, 264)]
    (folder / "taxi_zone_lookup.csv").write_text("\n".join(["LocationID,Borough,Zone", *zones]))
    path, rng = folder / f"fhvhv_tripdata_2021-01.{suffix}", np.random.default_rng(0)
    kinds = pa.timestamp("us"), pa.int64(), pa.int64()
    schema = pa.schema(zip(_TRIP_COLUMNS, kinds, strict=True))
    writer, reader = {
        "parquet": (pyarrow.parquet.ParquetWriter, pyarrow.parquet.read_table),
        "csv": (pyarrow.csv.CSVWriter, pyarrow.csv.read_csv),
    }[suffix]
    with writer(path, schema) as file:
        for first in range(0, rows, _GROUP_ROWS):
            numbers = np.arange(first, min(rows, first + _GROUP_ROWS))
            seconds = numbers * _SECONDS // rows + rng.integers(3600, size=len(numbers))
            seconds[0] = -12 * 365 * 86_400  # real files have such strays
            times = (_JANUARY + seconds).astype("datetime64[us]")
            ends = rng.integers(1, 266, (2, len(numbers)))
            file.write_table(pa.table([times, *ends], schema=schema))
    name = f"{rows:,} trips, {suffix}"
    return TimedRead(name, partial(read_tlc, path), partial(reader, path))


def typed_flows(folder: Path, rows: int) -> TimedRead:
    """Flows such as `31.01.2021 09:30:00;7;9;1.234,50 €`. The baseline is their plain spelling."""
    rng = np.random.default_rng(0)
    times = np.datetime_as_string(_JANUARY + rng.integers(_SECONDS, size=rows)).tolist()
    amounts = (rng.integers(1, 10**7, rows) / 100).tolist()
    parties = [f"{a};{b}" for a, b in rng.integers(100, size=(rows, 2)).tolist()]
    german = str.maketrans(",.", ".,")
    spellings: dict[str, Callable[[str, str, float], str]] = {
        "typed": lambda at, who, amount: (
            f"{at[8:10]}.01.2021 {at[11:]};{who};{f'{amount:,.2f}'.translate(german)} €\n"
        ),
        "plain": lambda at, who, amount: f"{at};{who};{amount:.2f}\n",
    }
    for name, spell in spellings.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8") as file:
            file.write("time;source;target;amount\n")
            file.writelines(map(spell, times, parties, amounts))
    typed, plain = (
        partial(read_flows, folder / f"{name}.csv", amount="amount", outside=[0])
        for name in spellings
    )
    return TimedRead(f"{rows:,} flows, as typed", typed, plain)


def banks(folder: Path, rows: int, method: Method) -> TimedRead:
    """Balance sheets with totals alone, in which every bank both lends and borrows."""
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(10, 1, rows)
    items = ["equity", "interbank_assets", "interbank_liabilities"]
    sheets = pd.DataFrame(sizes[:, None] * rng.uniform(0.03, 0.1, (rows, 3)), columns=items)
    sheets.assign(total_assets=sizes).to_csv(folder / "banks.csv", index_label="bank")
    read = partial(read_banks, folder / "banks.csv", method=method)
    return TimedRead(f"{rows:,} banks, {method}", read)


def measure(read: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The least CPU time of all threads, in seconds, and the process's peak memory in MB."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        read()
        seconds.append(time.process_time() - start)
    return min(seconds), peak_megabytes()


def main() -> None:
    """Print a row for each file. Each reading has a process, and so a peak, of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of rows")
    parser.add_argument("--repeats", type=int, default=2, help="of each reading (default: 2)")
    args, table = parser.parse_args(), []
    files: list[tuple[Callable[[Path, int], TimedRead], int]] = [
        (partial(trips, suffix="parquet"), 10_000_000),
        (partial(trips, suffix="csv"), 10_000_000),
        (typed_flows, 2_000_000),
        (partial(banks, method="max-entropy"), 4_500),
        (partial(banks, method="min-density"), 4_500),
    ]
    for write, rows in files:
        with tempfile.TemporaryDirectory() as folder:
            reading = write(Path(folder), max(10, round(rows * args.scale)))
            seconds, megabytes = isolated(measure, reading.read, args.repeats)
            base = reading.baseline and isolated(measure, reading.baseline, args.repeats)[0]
        ratio = f"{seconds / base:.1f}" if base else ""
        figures = {"CPU time": duration(seconds), "ratio": ratio, "memory": f"{megabytes:,.0f} MB"}
        table.append({"work": reading.name, **figures})
    print(describe_hardware(), Table(table).text(), sep="\n")


if __name__ == "__main__":
    main()
