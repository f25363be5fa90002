"""Opening the tables that the user names, and finding the wanted columns in them."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from dynclear_gym.data.ledger import Ledger
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.delimited import Delimited
from dynclear_gym.data.tables.formats import Data, find_tables, open_source
from dynclear_gym.data.tables.header import Schema
from dynclear_gym.data.tables.selection import where_filter
from dynclear_gym.data.tables.source import Reading
from dynclear_gym.data.tables.workbook import Workbook


def open_tables(
    data: Data, columns: Schema, reading: Reading, ledger: Ledger, *, side: str = ""
) -> list[Dataset]:
    """Each table in `data`. `side` is the argument's name, if it is not the reader's main one."""
    if side:
        where = reading.where if columns.shares_where else None
        reading = replace(
            reading, sheet=None, delimiter=None, unreadable="error", header=None, where=where
        )
    parts = find_tables(data, side or "data")
    ledger.files += [part.resolve() for part in parts if isinstance(part, Path)]
    tables = [_opened(part, columns, reading, ledger) for part in parts]
    for option, kind, name in (
        ("sheet", Workbook, "workbook"),
        ("delimiter", Delimited, "CSV file"),
    ):
        if getattr(reading, option) and not any(isinstance(one.source, kind) for one in tables):
            ledger.warn(f"the {option} has no effect, since {tables[0].name} is no {name}")
    return tables


def _opened(
    data: Path | pd.DataFrame, columns: Schema, reading: Reading, ledger: Ledger
) -> Dataset:
    name = (data.name or str(data)) if isinstance(data, Path) else "the DataFrame"
    source = open_source(data, columns, reading, ledger)
    where = {str(key): where_filter(str(key), one) for key, one in (reading.where or {}).items()}
    named = {each.key: [column] for column, each in where.items()}
    positions = replace(columns, optional={**columns.optional, **named}).locate(source.header, name)
    absent = {key: named[key] for key in named if key not in positions}
    if absent and not columns.shares_where:
        Schema(absent, advice="where names it").locate(source.header, name)
    filters = [each for each in where.values() if each.key in positions]
    unread = {each.key: positions.pop(each.key) for each in filters}
    unfiltered = {column for (column,) in absent.values()}
    return Dataset(name, source, reading, ledger, positions, unread, unfiltered, filters)
