"""The user's table of each node's assets, external liabilities, cap and attributes."""

import re
from contextlib import suppress
from difflib import get_close_matches
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa

from dynclear_gym.data import parties
from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.network import TraceTables, require_room
from dynclear_gym.data.tables.cells import Cells, Chunk, Dataset
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import Schema, simplified
from dynclear_gym.data.tables.names import read_names
from dynclear_gym.data.tables.numbers import read_numbers
from dynclear_gym.data.tables.source import Reading
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.data.tables.times import NO_TIME
from dynclear_gym.kernels.types import Floats, Indices

_AMOUNTS = {
    "assets": ["assets", "external_assets"],
    "external_liabilities": ["external_liabilities"],
    "cap": ["cap", "caps"],
}
_KEYS = ["node", "name", "id"]
_CORES = {"assets": "assets", "liabilities": "external_liabilities", "cap": "cap"}
_QUALIFIERS = re.compile(
    r"\(.*\)|\[.*\]|\b(total|net|initial|outside|ext\w{0,6}|max|in|eur|usd|gbp|chf|mn?|bn)\b"
)


def open_node_table(
    data: Data, time: str | None, reading: Reading, ledger: Ledger
) -> list[Dataset]:
    """One row a node, or one a node and round if there is a column of times."""
    if isinstance(data, pd.DataFrame) and set(_KEYS).isdisjoint(map(simplified, data)):
        is_labelled = data.index.names == [None] and data.index.dtype.kind not in "iu"
        data = data.rename_axis("node") if is_labelled else data
    times = {"time": [str(time or "time"), "time", "date", "round"]}
    columns = Schema({"node": _KEYS}, _AMOUNTS | times)
    return open_tables(data, columns, reading, ledger, side="node_table")


def add_node_table(tables: list[Dataset], network: TraceTables) -> None:
    """Add the amounts to the network's own, and give it the caps and attributes."""
    names, note = pa.array(network.names, pa.large_string()), network.ledger.note
    values: dict[str, Floats] = {}
    attributes: dict[str, Floats] = {}
    strangers: dict[str, None] = {}
    listed = np.zeros(len(names), bool)
    for table in tables:
        others = _other_columns(table, names)
        for chunk in table.chunks():
            given = read_names(chunk["node"]).to_pylist()
            nodes = parties.find(given, names)
            strangers |= dict.fromkeys(filter(None, compress(given, nodes < 0)))
            chunk, nodes = chunk.where(nodes >= 0), nodes[nodes >= 0]
            listed[nodes] = True
            for key, name in list(others.items()):
                try:
                    _add_attribute(chunk[key], nodes, attributes, name, len(names))
                except ValueError as error:
                    note(f"the column {name!r} is no attribute, and was left out: {error}")
                    attributes.pop(name, None)
                    del others[key]
            _add_amounts(chunk, nodes, network, values)
    unknown = list(strangers)
    if not listed.any():
        raise ValueError(
            "node_table has none of the network's nodes: it has "
            f"{some(unknown) or 'no names'}, and the network has {some(network.names)}"
        )
    if unknown:
        note(f"node_table has {some(unknown)}, which the network has not")
    if not listed.all():
        note(f"node_table has no row for {some(names.filter(~listed).to_pylist())}")
    for name, column in attributes.items():
        if np.isnan(column).any():
            lacking = some(names.filter(np.isnan(column)).to_pylist())
            note(f"the attribute {name!r} was taken as 0 for {lacking}")
    for key, given in values.items():
        given[np.isnan(given)] = np.inf if key == "cap" else 0
    network.assets += values.get("assets", 0)
    network.external_liabilities += values.get("external_liabilities", 0)
    network.caps = values.get("cap")
    network.attributes = {name: np.nan_to_num(column) for name, column in attributes.items()}


def _add_amounts(
    chunk: Chunk, nodes: Indices, network: TraceTables, values: dict[str, Floats]
) -> None:
    horizon, n_nodes = network.assets.shape
    shape: tuple[int, ...] = (n_nodes,)
    if "time" in chunk.columns:
        ticks = network.rounds.periods.read(chunk["time"])
        chunk["time"].refuse(ticks == NO_TIME, "the time is missing")
        rounds = network.rounds.of(ticks)
        kept = (rounds >= 0) & (rounds < horizon)
        if not kept.all():
            network.ledger.note("node_table has rows outside the rounds, which were left out")
        chunk, nodes = chunk.where(kept), (rounds * n_nodes + nodes)[kept]
        shape = (horizon, n_nodes)
    for key in _AMOUNTS.keys() & chunk.columns.keys():
        numbers = read_numbers(chunk[key])
        chunk[key].refuse(numbers < 0, "the amount is negative")
        if key not in values:
            if "time" in chunk.columns:  # this table, and the Trace's two copies of caps
                require_room(horizon, n_nodes, more_tables=3 * (key == "cap"))
            values[key] = np.full(shape, np.nan)
        if values[key].shape != shape:
            raise ValueError(f"node_table gives {key} both with and without times; keep one")
        places, given = values[key].reshape(-1), ~np.isnan(numbers)
        if key != "cap" and not given.all():
            network.ledger.note(f"node_table has rows without {key}, which were taken as 0")
        twice = ~np.isnan(places[nodes])
        twice[given] |= pd.Index(nodes[given]).duplicated()
        chunk["node"].refuse(given & twice, f"a second row with {key} for this node and round")
        places[nodes[given]] = numbers[given]


def _add_attribute(
    cells: Cells, nodes: Indices, attributes: dict[str, Floats], name: str, n_nodes: int
) -> None:
    """Enter a column as an attribute, or raise if it is none."""
    numbers = read_numbers(cells, booleans=True)
    cells.refuse((numbers < 0) | (numbers > 1), "not from 0 to 1")
    if (given := ~np.isnan(numbers)).any():
        column = attributes.setdefault(name, np.full(n_nodes, np.nan))
        first = given & np.isnan(column[nodes])
        column[nodes[first]] = numbers[first]
        cells.refuse(given & (column[nodes] != numbers), "not the same in all rows of its node")


def _other_columns(table: Dataset, nodes: pa.Array) -> dict[str, str]:
    """Choose the column of names, ask for those that may be attributes, and return their names."""
    places = [place for place, name in enumerate(table.source.header) if name.strip()]
    others = table.ask_for([place for place in places if place not in table.positions.values()])
    keys = [key for key in others if simplified(table.heading(key)) in _KEYS]
    best = _best_key(table, ["node", *keys], nodes) or _best_key(table, others, nodes)
    if best and (keys or best != "node"):
        table.positions["node"] = table.positions[best]
        table.ledger.note(f"node_table's rows were matched by the column {table.heading(best)!r}")
    attributes = {}
    for key in others:
        name = " ".join(table.heading(key).lower().split())
        if meant := _nearly(name):
            table.ledger.warn(
                f"node_table's column {table.heading(key)!r} was left out; if it holds the nodes' "
                f"{meant}, call it {meant!r}"
            )
        elif key not in (best, *keys):
            attributes[key] = name
    return attributes


def _best_key(table: Dataset, keys: list[str], nodes: pa.Array) -> str | None:
    """The first of the columns that name most nodes, if any names one."""
    found = {key: np.zeros(len(nodes) + 1, bool) for key in keys}  # the last is for strangers
    for chunk in table.chunks(*keys):
        for key in keys:
            with suppress(ValueError):  # a column of large amounts holds no names
                found[key][parties.find(read_names(chunk[key]).to_pylist(), nodes)] = True
    counts = {key: int(found[key][:-1].sum()) for key in keys}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def _nearly(name: str) -> str | None:
    """The column of amounts that this name resembles."""
    core = simplified(_QUALIFIERS.sub("", name.replace("_", " ")))
    core = re.sub("^(total|external|ext)", "", core)
    close = get_close_matches(core, _CORES, 1, 0.8)
    return _CORES[close[0]] if close else None
