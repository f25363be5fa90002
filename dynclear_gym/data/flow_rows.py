"""Rows of time, source, target and amount, from tables to summed flows."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.network import within
from dynclear_gym.data.periods import Periods
from dynclear_gym.data.tables.cells import Chunk, Dataset
from dynclear_gym.data.tables.names import read_names
from dynclear_gym.data.tables.numbers import read_numbers
from dynclear_gym.data.tables.times import NO_TIME
from dynclear_gym.data.tally import FlowSums, FlowTally

NEGATIVE = ("error", "drop", "reverse", "absolute")
_REFUSALS = {
    None: "a count cannot be negative",
    "error": 'the amount is negative; set negative="drop", negative="reverse" (the target owes '
    'the source) or negative="absolute"',
}


def with_names(chunk: Chunk) -> Chunk:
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
    # A file may hold many millions of names, so they stay in Arrow arrays. Each chunk's are
    # numbered on their own, and the numberings are joined at the end.
    tally, names, count = FlowTally(), [pa.array([], pa.large_string())], 0
    for index, table in enumerate(tables):
        for chunk in map(with_parties, table.chunks(counted=True)):
            nameless = pc.or_(chunk.columns["source"].is_null(), chunk.columns["target"].is_null())
            chunk = chunk.without(nameless.to_numpy(False), "without a source or target")
            dated = "time" in chunk.columns
            ticks = periods.read(chunk["time"]) if dated else np.full(len(chunk.rows), index)
            chunk = chunk.having(time=ticks).without(ticks == NO_TIME, "without a time")
            if "amount" in chunk.columns:
                chunk = _with_amounts(chunk, negative)
            columns = chunk.columns
            encoded = pc.dictionary_encode(pa.concat_arrays([columns["source"], columns["target"]]))
            sources, targets = np.split(encoded.indices.to_numpy() + count, 2)
            names.append(encoded.dictionary)
            count += len(encoded.dictionary)
            amounts = columns.get("amount")
            if amounts is not None:
                if negative == "reverse":
                    sources, targets = np.where(amounts < 0, [targets, sources], [sources, targets])
                amounts = np.abs(amounts)
            tally.add(columns["time"], sources, targets, amounts)
    flows = within(tally.total(), periods, table.ledger)
    names = [pa.concat_arrays(names)]  # which frees the parts
    encoded = pc.dictionary_encode(names.pop())
    return flows.renumbered(encoded.indices.to_numpy()), encoded.dictionary


def _with_amounts(chunk: Chunk, negative: str | None) -> Chunk:
    cells = chunk["amount"]
    amounts = read_numbers(cells, droppable=True)
    if negative in _REFUSALS:
        cells.refuse(amounts < 0, _REFUSALS[negative])
    elif negative != "drop" and (amounts < 0).any():
        meaning = "flows from target to source" if negative == "reverse" else "positive"
        cells.note(f"negative amounts were taken as {meaning}")
    chunk = chunk.having(amount=amounts).without(np.isnan(amounts), "without an amount")
    if negative == "drop":
        chunk = chunk.without(chunk.columns["amount"] < 0, "with a negative amount")
    return chunk
