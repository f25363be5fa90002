"""Tables whose columns have types: Parquet files and DataFrames."""

import json
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dynclear_gym.data.tables.header import renamed
from dynclear_gym.data.tables.source import Batch, Column, Reading, Source, as_column, read_ahead

BATCH_ROWS = 2**19
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_SIMPLE_TYPES = (pa.float32(), pa.float64(), pa.string(), pa.large_string())


class Parquet(Source):
    """A Parquet file, or the parts of one table. What a part lacks is missing in its rows.

    The fields of a struct are columns too, with dotted names, and so are the keys of the folders
    called key=value in which a part lies.
    """

    def __init__(self, parts: Sequence[Path], reading: Reading) -> None:
        self.parts = parts
        paths: dict[tuple[str, ...], None] = {}
        for part in parts:
            with _opened(part) as file:
                paths |= dict.fromkeys(_paths(file.schema_arrow, ()))
        paths |= {(key,): None for part in parts for key in _partition(part)}
        self.paths = list(paths)
        self.header = renamed([".".join(path) for path in paths], reading.header)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        return read_ahead(self._batches([self.paths[position] for position in positions]))

    def _batches(self, paths: list[tuple[str, ...]]) -> Generator[Batch, None, None]:
        done = 0
        for part in self.parts:
            with _opened(part) as file:
                stored, partition = set(_paths(file.schema_arrow, ())), _partition(part)
                names = list({".".join(path): None for path in paths if path in stored})
                for batch in file.iter_batches(BATCH_ROWS, columns=names):
                    columns = [
                        _column(batch, path)
                        if path in stored
                        else pa.repeat(pa.scalar(partition.get(path[0]), pa.string()), len(batch))
                        for path in paths
                    ]
                    yield range(done + 1, done + 1 + len(batch)), columns
                    done += len(batch)


def parquet_parts(folder: Path) -> list[Path]:
    """The parts of a table as Spark writes it, without its markers, checksums and drafts."""
    for log in ("_delta_log", ".hoodie"):
        if (folder / log).is_dir():
            raise ValueError(
                f"{folder} has a {log}, so its files may hold rows that were deleted or replaced; "
                "export the table as plain Parquet"
            )
    parts = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not path.name.endswith((".crc", "_$folder$"))
        and not any(name[0] in "._" and "=" not in name for name in path.relative_to(folder).parts)
    ]
    others = [path for path in parts if not _is_parquet(path)]
    if others or not parts:
        example = (others or [folder / "any.csv"])[0]
        raise IsADirectoryError(
            f"{folder} is a folder, and not one of Parquet parts alone; name its files, as in "
            f"{example.parent / ('*' + example.suffix)}"
        )
    return parts


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix == ".parquet"


def _partition(part: Path) -> dict[str, str | None]:
    folders = takewhile(lambda folder: "=" in folder.name, part.absolute().parents)
    pairs = [map(unquote, folder.name.split("=", 1)) for folder in folders]
    return {key: None if value == _NO_PARTITION else value for key, value in reversed(pairs)}


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        # Spark's timestamps may lie outside the years that nanoseconds can hold.
        settings = {"buffer_size": 2**20, "coerce_int96_timestamp_unit": "us"}
        with pq.ParquetFile(path, pre_buffer=False, **settings) as file:
            yield file
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        reason = " ".join(str(error).split())
        raise ValueError(f"{path.name} is damaged or cut short ({reason}); copy it again") from None


def _column(batch: pa.RecordBatch, path: tuple[str, ...]) -> Column:
    top, *below = path
    if below:
        return _plain(pc.struct_field(batch[top], below))
    field, values = batch.schema.field(top), batch[top]
    # A pandas Period is stored as a count. Its type has a name only once pandas has registered it.
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency, values = field.type.freq, values.storage
    elif (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return _plain(values)
    counts = values.fill_null(pd.NaT.value).to_numpy()
    return _from_series(pd.Series(pd.PeriodIndex.from_ordinals(counts, freq=frequency)))


class FrameSource(Source):
    """A pandas DataFrame. The named levels of its index are columns too."""

    unit = "position"

    def __init__(self, frame: pd.DataFrame, reading: Reading) -> None:
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        self.frame = frame.reset_index(levels) if levels else frame
        self.header = renamed(list(map(str, self.frame.columns)), reading.header)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        for start in range(0, len(self.frame), BATCH_ROWS):
            part = self.frame.iloc[start : start + BATCH_ROWS]
            columns = [_from_series(part.iloc[:, position]) for position in positions]
            yield range(start, start + len(part)), columns


def _from_series(series: pd.Series) -> Column:
    if series.dtype.name.startswith("period"):
        series = series.dt.start_time
    if series.dtype.name not in ("object", "category"):
        try:
            return _plain(pa.array(series, from_pandas=True))
        except (pa.ArrowException, TypeError):
            pass
    return as_column(series.astype(object).where(series.notna(), None).tolist())


def _plain(array: pa.Array | pa.ChunkedArray) -> Column:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind, types = array.type, pa.types
    if types.is_date(kind):
        return array.cast(pa.timestamp("ms"))
    is_simple = types.is_integer(kind) or types.is_timestamp(kind) or kind in _SIMPLE_TYPES
    return array if is_simple else as_column(array.to_pylist())


def _paths(fields: Iterable[pa.Field], above: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for field in fields:
        yield (*above, field.name)
        if pa.types.is_struct(field.type):
            yield from _paths(field.type, (*above, field.name))
