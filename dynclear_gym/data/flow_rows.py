"""Rows of time, source, target and amount, from tables to summed flows."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from dynclear_gym.data.network import within
from dynclear_gym.data.parties import Parties
from dynclear_gym.data.periods import Periods
from dynclear_gym.data.tables import NO_TIME, Chunk, Dataset, Mask, read_names, read_numbers
from dynclear_gym.data.tally import FlowSums, FlowTally

NEGATIVE = ("error", "drop", "reverse", "absolute")


def with_names(chunk: Chunk) -> Chunk:
    """The chunk with its columns "source" and "target" read as names."""
    return chunk.having(source=read_names(chunk["source"]), target=read_names(chunk["target"]))


def sum_rows(
    tables: Iterable[Dataset],
    periods: Periods,
    negative: str | None,
    with_parties: Callable[[Chunk], Chunk] = with_names,
) -> tuple[FlowSums, pa.Array]:
    """The flows of these tables, and the Arrow array of the names of their parties.

    `negative` is one of NEGATIVE, or None if the user has no such option. The tick of a
    table without times is its index.
    """
    parties, tally = Parties(), FlowTally()
    for index, table in enumerate(tables):
        for chunk in map(with_parties, table.counted_chunks()):
            nameless = _is_null(chunk.columns["source"]) | _is_null(chunk.columns["target"])
            chunk = chunk.without(nameless, "without a source or target")
            dated = "time" in chunk.columns
            ticks = periods.read(chunk["time"]) if dated else np.full(len(chunk.rows), index)
            chunk = chunk.having(time=ticks)
            chunk = chunk.without(chunk.columns["time"] == NO_TIME, "without a time")
            if "amount" in chunk.columns:
                chunk = _with_amounts(chunk, negative)
            columns = chunk.columns
            sources, targets = parties.number(columns["source"], columns["target"])
            amounts = columns.get("amount")
            if amounts is not None:
                if negative == "reverse":
                    sources, targets = np.where(amounts < 0, [targets, sources], [sources, targets])
                amounts = np.abs(amounts)
            tally.add(columns["time"], sources, targets, amounts)
    return parties.unified(within(tally.total(), periods, table.ledger))


def _with_amounts(chunk: Chunk, negative: str | None) -> Chunk:
    cells = chunk["amount"]
    amounts = read_numbers(cells, droppable=True)
    if (amounts < 0).any() and negative != "drop":
        if negative is None:
            raise cells.error(amounts < 0, "a count cannot be negative")
        if negative == "error":
            raise cells.error(
                amounts < 0,
                'the amount is negative; set negative="drop", negative="reverse" (the target owes '
                'the source) or negative="absolute"',
            )
        meaning = "flows from target to source" if negative == "reverse" else "positive"
        chunk.table.ledger.note(f"{cells.place}: negative amounts were taken as {meaning}")
    chunk = chunk.having(amount=amounts).without(np.isnan(amounts), "without an amount")
    if negative == "drop":
        chunk = chunk.without(chunk.columns["amount"] < 0, "with a negative amount")
    return chunk


def _is_null(array: pa.Array) -> Mask:
    return array.is_null().to_numpy(zero_copy_only=False)
