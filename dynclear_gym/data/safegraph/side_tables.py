"""The tables that go with the patterns: block groups, places, industries and loans."""

import re
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables.cells import Cells, Dataset
from dynclear_gym.data.tables.header import Schema, columns_found
from dynclear_gym.data.tables.names import clean_name, read_names
from dynclear_gym.data.tables.numbers import read_numbers
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model.checks import MAX_AMOUNT

PLACE = {"key": ["placekey", "safegraph_place_id"]}
OLD_PLACE = {"old key": ["safegraph_place_id"]}
_CENSUS = {
    "latitude": ["latitude"],
    "longitude": ["longitude"],
    "household_size": ["household_size", "B25010e1"],
    "income": ["income", "B19013e1"],
    "employment_rate": ["employment_rate"],
}
_INDUSTRY = ("monthly_wage", "monthly_spending", "annual_revenue", "annual_expenses", "employees")

BLOCK_GROUPS = Schema(
    {"key": ["census_block_group", "cbg"]}, _CENSUS | {"minority_share": ["minority_share"]}
)
PLACES = Schema(PLACE | {"naics_code": ["naics_code"]}, OLD_PLACE | {"name": ["location_name"]})
INDUSTRIES = Schema({"key": ["naics_code", "naics"]} | {name: [name] for name in _INDUSTRY})
LOANS = Schema(
    PLACE | {"loan_amount": ["loan_amount"], "employees": ["employees", "jobs_reported"]}, OLD_PLACE
)

_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "employment_rate": (0, 1),
    "minority_share": (0, 1),
}
_NO_ESTIMATE = -1e8
"""The Census Bureau writes values such as -666666666 where it has no estimate."""


def block_group(value: object) -> str | None:
    """The twelve digits of a block group, with the leading zero that a spreadsheet strips."""
    name = clean_name(value)
    return f"0{name}" if name and len(name) == 11 and name.isdigit() else name


def use_one_place_key(tables: list[Dataset]) -> None:
    """Join on `safegraph_place_id` if some table has no `placekey` and all have the older key."""
    keys = [(table.positions["key"], table.positions.pop("old key", None)) for table in tables]
    if any(key == old for key, old in keys):
        for table, (_, old) in zip(tables, keys, strict=True):
            if old is None:
                raise ValueError(
                    f"{table.name} has only placekey, and another table only safegraph_place_id; "
                    "give them one key in common"
                )
            table.positions["key"] = old


def read_block_groups(tables: list[Dataset]) -> pd.DataFrame:
    """One row a block group. The columns may be spread over several tables."""
    if missing := [key for key in _CENSUS if not any(key in table.positions for table in tables)]:
        found = [name for table in tables for name in table.source.header]
        raise ValueError(f"block_groups has no column {some(missing)}; {columns_found(found)}")
    return read_keyed(tables, lambda cells: pa.array(cells.convert(block_group, object, None)))


def read_industries(tables: list[Dataset]) -> Mapping[str, pd.Series]:
    """The figures of each NAICS code that has them all. "44-45" stands for 44 and 45."""
    frame = read_keyed(tables).dropna()
    figures = {}
    for code, row in frame[frame["employees"] > 0].iterrows():
        span = re.fullmatch(r"([0-9]{2})-([0-9]{2})", str(code))
        for each in range(int(span[1]), int(span[2]) + 1) if span else [code]:
            figures[str(each)] = row
    return figures


def read_keyed(
    tables: list[Dataset],
    key: Callable[[Cells], pa.Array] = read_names,
    only: Collection[str] | None = None,
) -> pd.DataFrame:
    """The tables' columns by key, for `only` these keys. A key's rows must not disagree."""
    parts = []
    for table in tables:
        for chunk in table.chunks():
            keys = pd.Index(key(chunk["key"]).to_pylist(), dtype=object)
            is_key = keys.notna() & ~keys.isin(["Total", "TOTAL"])
            kept = is_key if only is None else keys.isin(only)
            chunk = chunk.where(kept)
            columns = {name: _values(chunk[name]) for name in chunk.columns if name != "key"}
            parts.append(pd.DataFrame(columns, index=keys[kept]))
    names = some([table.name for table in tables], quoted=False)
    if not parts:
        raise ValueError(f"{names}: there are no data rows")
    rows = pd.concat(parts).groupby(level=0)
    differing = (rows.nunique() > 1).stack()
    for name, column in differing[differing].index[:1]:
        raise ValueError(f"{names} has rows for {name!r} that differ in {column}; keep one")
    return rows.first()


def _values(cells: Cells) -> Floats | NDArray[np.object_]:
    if cells.key in ("naics_code", "name"):
        return read_names(cells).to_numpy(zero_copy_only=False)
    numbers = read_numbers(cells)
    numbers = np.where(numbers < _NO_ESTIMATE, np.nan, numbers)
    low, high = _RANGES.get(cells.key, (0, MAX_AMOUNT))
    problem = "negative" if high == MAX_AMOUNT else f"not from {low} to {high}"
    cells.refuse((numbers < low) | (numbers > high), problem)
    return numbers
