"""Who owes whom, as the user gives it."""

from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynclear_gym.data.banks.columns import CASES, ask_for, exposure_columns
from dynclear_gym.data.banks.sheets import Sheets
from dynclear_gym.data.banks.units import is_unit
from dynclear_gym.data.ledger import some
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import columns_found
from dynclear_gym.data.tables.names import read_names
from dynclear_gym.data.tables.numbers import read_numbers
from dynclear_gym.data.tables.selection import watch_currencies
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.kernels.types import Floats, Integers


class Loans(NamedTuple):
    """`borrowers[k]` owes `lenders[k]` `amounts[k]`. A party that is not among the banks is -1."""

    borrowers: Integers
    lenders: Integers
    amounts: Floats


NEGATIVE_EXPOSURE = (
    'an exposure cannot be negative; set negative="drop", negative="reverse" (the lender owes '
    'the borrower) or negative="absolute"'
)


def read_list(data: Data, given: Mapping[str, str | None], sheets: Sheets, negative: str) -> Loans:
    """The loans of a table with one row a loan."""
    reading, ledger = sheets.table.reading, sheets.table.ledger
    tables = open_tables(data, exposure_columns(given), reading, ledger, side="exposures")
    if any(table.unfiltered != tables[0].unfiltered for table in tables):
        raise ValueError("the files of exposures must all have the columns that where names")
    if absent := sorted(tables[0].unfiltered & sheets.table.unfiltered):
        found = columns_found([*sheets.table.source.header, *tables[0].source.header])
        raise ValueError(
            f"{sheets.table.name} has no column {absent[0]!r}, nor has {tables[0].name}; "
            f"{found}; where names it"
        )
    parts = [part for table in tables for part in _read(table, sheets, negative)]
    if not parts:
        kept = " that where keeps" * bool(tables[0].filters)
        raise ValueError(f"{tables[0].name} has no row{kept}")
    rows = pd.concat(parts)
    if (repeated := rows.duplicated(["borrower", "lender"])).any():
        for date in rows.columns[3:]:
            if rows[date].nunique() > 1:
                raise ValueError(
                    f"{tables[0].name} has the same two banks for several values of {date[5:]!r}; "
                    f'choose one, as where={{"{date[5:]}": "{rows[date].dropna().iloc[-1]}"}}'
                )
        ledger.note(f"{repeated.sum():,} exposures repeat a pair of banks, and were added to it")
    codes, labels = pd.factorize(pd.concat([rows["borrower"], rows["lender"]]))
    borrowers, lenders = np.split(banks_called(labels.tolist(), sheets, tables[0].name)[codes], 2)
    return Loans(borrowers, lenders, rows["amount"].to_numpy(np.float64))


def _read(table: Dataset, sheets: Sheets, negative: str) -> list[pd.DataFrame]:
    parts: list[pd.DataFrame] = []
    dates, below, unowed = ask_for(table, CASES), "", 0.0
    watch_currencies(table)
    for chunk in table.chunks(counted=True):
        part = pd.DataFrame(
            {key: read_names(chunk[key]).to_pylist() for key in ("borrower", "lender")}
        )
        nameless = part.isna().all(axis=1).to_numpy()  # as a row of units, or of sums
        for cell in chunk["amount"].where(nameless).distinct()[0]:
            below = str(cell) if not parts and is_unit(str(cell)) else below
        with suppress(ValueError):
            figures = chunk["amount"].where(nameless & ((np.cumsum(nameless) > 1) | (not below)))
            unowed += np.nansum(read_numbers(figures))
        chunk, part = chunk.without(nameless, "exposures without banks"), part[~nameless].copy()
        amounts = part["amount"] = read_numbers(chunk["amount"])
        for key in dates:
            part[f"date {table.heading(key)}"] = read_names(chunk[key]).to_pylist()
        parties = pd.concat([part["borrower"], part["lender"]]).dropna().unique()
        totals = parties[sheets.are_totals(list(parties))]
        sums = part[["borrower", "lender"]].isin(totals).any(axis=1).to_numpy()
        if negative == "error":
            chunk["amount"].refuse(amounts < 0, NEGATIVE_EXPOSURE)
        dropped = (amounts < 0) & (negative == "drop")
        counts = (np.abs(amounts) > 0) & ~dropped
        for key in ("borrower", "lender"):
            chunk[key].refuse(part[key].isna().to_numpy() & counts & ~sums, f"the {key} is missing")
        if (lacking := np.isnan(amounts) & ~sums).any():
            table.ledger.warn(f"{chunk['amount'].error(lacking, 'no amount')}, so it was left out")
        if dropped.any():
            table.ledger.warn(f"{table.name} has negative exposures, which were left out")
        table.ledger.drop("exposures without an amount", np.isnan(amounts).sum())
        table.ledger.drop("exposures of 0", (amounts == 0).sum())
        table.ledger.drop("with a negative amount", dropped.sum())
        table.ledger.drop("that add up others", (sums & counts).sum())
        parts.append(part[counts & ~sums])
        unowed += amounts[counts & sums].sum()
    # A grand total, and one for each lender and each borrower, repeat the loans up to three times.
    if not np.isclose(unowed, np.arange(4) * sum(p["amount"].sum() for p in parts), 1e-3).any():
        table.ledger.warn(
            f"{table.name} has exposures without banks, or of a party that is named like a total; "
            "they were left out as sums, but the other rows do not add up to them"
        )
    factor = sheets.units.factor(table, "amount", below)
    return [part.assign(amount=part["amount"] * factor) for part in parts]


def banks_called(labels: list[str], sheets: Sheets, source: str, sure: bool = True) -> Integers:
    """The bank of each label. An unknown one is refused, unless the user had banks left out.

    `sure` says that all labels stand for parties, as a matrix's further columns need not.
    """
    (key, found), *rivals = sheets.matches(labels).items()
    table, choose = sheets.table, 'say which column has them, as columns={"name": "..."}'
    for label, banks in zip(labels, found, strict=True):
        if len(banks) > 1:
            raise ValueError(
                f"{source} names {label!r:.60}, and {table.name} has {len(banks)} such banks in "
                f"column {key!r}; use a key that tells them apart in both tables"
            )
    if unknown := [label for label, banks in zip(labels, found, strict=True) if not banks]:
        lenient = table.filters or table.reading.unreadable == "drop"
        if not (lenient and any(found)):
            outside = 'count the debts of such parties as external with unreadable="drop"'
            if not sure or get_close_matches(unknown[0], sheets.names, 1, 0.8):
                outside = "remove what is not among the banks"
            raise ValueError(
                f"{source} names {some(unknown)}, but {table.name} has no such bank; its banks are "
                f"{some(sheets.names)}; correct the names, or {outside if any(found) else choose}"
            )
        table.ledger.warn(f"debts to and from {some(unknown)}, not among the banks, are external")
    if labels and key != next(iter(sheets.keys)):
        table.ledger.note(f"{source} names the banks as the column {key!r} does")
    chosen = "name" in table.positions and key == table.heading("name")
    for rival, others in [] if chosen else rivals:
        if others != found and {len(banks) for banks in others} == {1}:
            table.ledger.warn(
                f"the banks of {source} were looked up in the column {key!r}, but {rival!r} fits "
                f"too and gives another network; {choose}"
            )
    return np.array([banks[0] if banks else -1 for banks in found], np.int64)
