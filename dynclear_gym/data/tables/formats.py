"""From what the user names to files, and from a file's content to its format."""

import glob
import os
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.tables.columnar import FrameSource, Parquet, parquet_parts
from dynclear_gym.data.tables.delimited import Delimited
from dynclear_gym.data.tables.header import Schema
from dynclear_gym.data.tables.names import name_order
from dynclear_gym.data.tables.records import Bson, Json
from dynclear_gym.data.tables.source import Reading, Source
from dynclear_gym.data.tables.streams import marked_encoding, open_bytes, text_blocks
from dynclear_gym.data.tables.workbook import Workbook
from dynclear_gym.files import PathLike

Data: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]
"""A file, a pattern such as "trips/*.csv", a folder of Parquet parts, a DataFrame, or a list."""

_PROGRAMS = {
    "R": rb"RD[ABX][23]\n|[BX]\n[\0\x02\x03]\0\0|A\r?\n[23]\r?\n\d+\r?\n",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "HDF5": rb"\x89HDF",
    "Arrow": rb"ARROW1\0|FEA1\0",
    "NumPy": rb"\x93NUMPY",
    "Python's pickle": rb"\x80[\x02-\x05]",
    "SQLite": rb"SQLite format 3\0",
    "Access": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "PDF": rb"%PDF-\d",
}
"""How the files of other programs begin. They are not read, but the error names the program."""

_ARCHIVES = (b"PAR1", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd")


def find_tables(data: Data, argument: str) -> list[Path | pd.DataFrame]:
    """The files, folders and DataFrames in `data`, in the order given."""
    found: list[Path | pd.DataFrame] = []
    for part in data if isinstance(data, list | tuple) else [data]:
        if isinstance(part, pd.DataFrame):
            found.append(part)
        elif isinstance(part, str | os.PathLike):
            found += _paths(Path(part).expanduser())
        else:
            raise ValueError(
                f"{argument} must be a path, a DataFrame or a list of these, got {part!r:.60}"
            )
    if not found:
        raise ValueError(f"{argument} is an empty list; give at least one file")
    paths = Counter(part.resolve() for part in found if isinstance(part, Path))
    twice = [path.name for path in paths if paths[path] > 1 or paths.keys() & set(path.parents)]
    if twice:
        raise ValueError(f"{some(twice)} is given twice, which would double its rows")
    return found


def _paths(path: Path) -> list[Path]:
    if path.is_file() or path.is_dir():
        return [path]
    if path.exists():
        raise ValueError(f"{path} is a pipe or a device; save what it gives in a file first")
    matches = map(Path, sorted(glob.glob(str(path)), key=name_order))  # noqa: PTH207
    if tables := list(filter(_may_be_table, matches)):
        return tables
    raise FileNotFoundError(f"there is no file {path}")


def _may_be_table(path: Path) -> bool:
    if path.is_dir():
        return path.suffix == ".parquet" or "=" in path.name
    return path.is_file() and path.name != "_SUCCESS"


def open_source(
    data: Path | pd.DataFrame, columns: Schema, reading: Reading, ledger: Ledger
) -> Source:
    """The source for a file's content, whatever its name says."""
    if not isinstance(data, Path):
        return FrameSource(data, reading)
    if data.is_dir():
        return Parquet(parquet_parts(data), reading)
    with data.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PAR1"):
        return Parquet([data], reading)
    if start.startswith(b"\xd0\xcf\x11\xe0") or (start.startswith(b"PK") and _is_workbook(data)):
        return Workbook(data, columns, reading, ledger)
    with open_bytes(data) as stream:
        start = stream.read(512)
    if start.startswith(_ARCHIVES) or start[257:262] == b"ustar":
        raise ValueError(f"{data.name} is an archive; unpack it first")
    # A BSON record starts with its length (under 16 MB), a type, and a field's name.
    if re.match(rb"(?s)...\x00[\x01-\x13][!-~]+\x00", start):
        return Bson(data, reading, ledger)
    _refuse_other_formats(data, start, reading)
    with closing(text_blocks(data, reading.encoding, ledger)) as blocks:
        start = next(blocks, b"")
    if not start.strip():
        raise ValueError(f"{data.name} is empty")
    if re.match(rb'\s*(\{\s*["}]|\[\s*[{\]])', start) or "json" in data.suffix.lower():
        return Json(data, reading, ledger)
    return Delimited(data, columns, reading, ledger)


def _refuse_other_formats(path: Path, start: bytes, reading: Reading) -> None:
    kinds = [f"a file of {name}" for name, magic in _PROGRAMS.items() if re.match(magic, start)]
    # Text has hardly any control bytes, unless it takes two or four bytes for a letter.
    wide = reading.encoding or marked_encoding(start[:64]) or re.search(rb"[,;\t]\0.*\n\0", start)
    if not wide and len(re.findall(rb"[\0-\x08\x0e-\x19]", start.rstrip(b"\0"))) > 5:
        kinds.append("a binary file of an unknown format")
    if kinds:
        raise ValueError(
            f"{path.name} is {kinds[0]}, which is not read; save the table as CSV, Parquet or "
            "xlsx, or load it with pandas and pass the DataFrame"
        )


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith(("xl/", "content.xml")) for name in archive.namelist())
    except zipfile.BadZipFile:
        return False
