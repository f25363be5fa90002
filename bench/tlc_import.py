"""Time and memory of `read_tlc` on generated trips, beside pyarrow's read of the same columns.

    python bench/tlc_import.py [--rows 5000000 20000000] [--format parquet|csv] [--shuffled]

Each reading runs in a process of its own, so that its peak memory (imports included) is its own.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

COLUMNS = ["pickup_datetime", "PULocationID", "DOLocationID"]
GROUP_ROWS = 2**20
Result = TypeVar("Result")
JANUARY, SECONDS = np.datetime64("2021-01-01", "s"), 31 * 86_400


def write_files(folder: Path, rows: int, suffix: str, shuffled: bool) -> Path:
    """A month of trips, in order of time to within an hour unless shuffled, and a zone table."""
    zones = [
        f"{zone},{'Manhattan' if zone % 4 == 0 else 'Queens'},Z{zone}" for zone in range(1, 264)
    ]
    (folder / "taxi_zone_lookup.csv").write_text("\n".join(["LocationID,Borough,Zone", *zones]))
    path, rng = folder / f"fhvhv_tripdata_2021-01.{suffix}", np.random.default_rng(0)
    schema = pa.schema(zip(COLUMNS, (pa.timestamp("us"), pa.int64(), pa.int64()), strict=True))
    writer = pyarrow.parquet.ParquetWriter if suffix == "parquet" else pyarrow.csv.CSVWriter
    with writer(path, schema) as file:
        for first in range(0, rows, GROUP_ROWS):
            numbers = np.arange(first, min(rows, first + GROUP_ROWS))
            size = len(numbers)
            seconds = numbers * SECONDS // rows + rng.integers(3600, size=size)
            seconds = rng.integers(SECONDS, size=size) if shuffled else seconds
            seconds[0] = -12 * 365 * 86_400  # real files have such strays
            times = (JANUARY + seconds).astype("datetime64[us]")
            file.write_table(pa.table([times, *rng.integers(1, 266, (2, size))], schema=schema))
    return path


def arrow_reader(path: Path) -> Callable[[], object]:
    """The baseline: the three columns in memory, on all cores."""
    if path.suffix == ".parquet":
        return lambda: pyarrow.parquet.read_table(path, columns=COLUMNS)
    options = pyarrow.csv.ConvertOptions(include_columns=COLUMNS)
    return lambda: pyarrow.csv.read_csv(path, convert_options=options)


def trace_reader(path: Path) -> Callable[[], object]:
    """The whole import."""
    from dynclear_gym.data import read_tlc

    return lambda: read_tlc(path)


def measure(
    reader: Callable[[Path], Callable[[], object]], path: Path, repeats: int
) -> tuple[float, float, float]:
    """The least wall time and CPU time in seconds, and the peak memory in MB."""
    read, walls, cpus = reader(path), [], []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        read()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return min(walls), min(cpus), peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def in_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    """The result of a call in a fresh interpreter."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> None:
    """Print one line for each number of rows."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[5_000_000, 20_000_000])
    parser.add_argument("--format", choices=("parquet", "csv"), default="parquet")
    parser.add_argument("--shuffled", action="store_true", help="rows in no order of time")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print("      rows  pyarrow s  read_tlc s  ratio  CPU ratio  read_tlc MB")
    for rows in args.rows:
        with tempfile.TemporaryDirectory() as folder:
            path = in_new_process(write_files, Path(folder), rows, args.format, args.shuffled)
            base, ours = (
                in_new_process(measure, reader, path, args.repeats)
                for reader in (arrow_reader, trace_reader)
            )
        print(
            f"{rows:>10,}  {base[0]:9.2f}  {ours[0]:10.2f}  {ours[0] / base[0]:5.1f}  "
            f"{ours[1] / base[1]:9.1f}  {ours[2]:11.0f}"
        )


if __name__ == "__main__":
    main()
