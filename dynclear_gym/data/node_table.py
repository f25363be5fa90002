"""The user's table of each node's assets, external liabilities, cap and attributes."""

from __future__ import annotations

import re
from contextlib import suppress
from difflib import get_close_matches

import numpy as np
import pandas as pd
import pyarrow as pa

from dynclear_gym.data import parties
from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.network import TraceTables, require_room
from dynclear_gym.data.tables import (
    NO_TIME,
    Cells,
    Chunk,
    Data,
    Dataset,
    Reading,
    Schema,
    open_tables,
    read_names,
    read_numbers,
    simplified,
)
from dynclear_gym.data.tally import Indices
from dynclear_gym.model.arrays import Floats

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


class NodeTable:
    """One row a node, or one a node and round if there is a column of times."""

    def __init__(self, data: Data, time: str | None, reading: Reading, ledger: Ledger) -> None:
        if isinstance(data, pd.DataFrame) and set(_KEYS).isdisjoint(map(simplified, data)):
            is_labelled = data.index.names == [None] and data.index.dtype.kind not in "iu"
            data = data.rename_axis("node") if is_labelled else data
        times = {"time": [str(time or "time"), "time", "date", "round"]}
        columns = Schema({"node": _KEYS}, _AMOUNTS | times)
        self.tables = open_tables(data, columns, reading, ledger, side="node_table")
        self.ledger = ledger

    def add_to(self, network: TraceTables) -> None:
        """Add the amounts to the network's own, and give it the caps and attributes."""
        names = pa.array(network.names, pa.large_string())
        values: dict[str, Floats] = {}
        attributes: dict[str, Floats] = {}
        strangers: dict[str | None, None] = {}
        listed = np.zeros(len(names), bool)
        for table in self.tables:
            others = _other_columns(table, names)
            for chunk in table.chunks():
                given = read_names(chunk["node"]).to_pylist()
                nodes = parties.find(given, names)
                strangers |= {
                    name: None for name, node in zip(given, nodes, strict=True) if node < 0
                }
                chunk, nodes = chunk.where(nodes >= 0), nodes[nodes >= 0]
                listed[nodes] = True
                for key, name in list(others.items()):
                    if not self._add_attribute(chunk[key], nodes, attributes, name, len(names)):
                        del others[key]
                self._add_amounts(chunk, nodes, network, values)
        unknown = [name for name in strangers if name is not None]
        if not listed.any():
            raise ValueError(
                "node_table has none of the network's nodes: it has "
                f"{some(unknown) or 'no names'}, and the network has {some(network.names)}"
            )
        if unknown:
            self.ledger.note(f"node_table has {some(unknown)}, which the network has not")
        if not listed.all():
            self.ledger.note(f"node_table has no row for {some(names.filter(~listed).to_pylist())}")
        for name, column in attributes.items():
            if np.isnan(column).any():
                lacking = some(names.filter(np.isnan(column)).to_pylist())
                self.ledger.note(f"the attribute {name!r} was taken as 0 for {lacking}")
        for key, given in values.items():
            given[np.isnan(given)] = np.inf if key == "cap" else 0
        network.assets += values.get("assets", 0)
        network.external_liabilities += values.get("external_liabilities", 0)
        network.caps = values.get("cap")
        network.attributes = {name: np.nan_to_num(column) for name, column in attributes.items()}

    def _add_amounts(
        self, chunk: Chunk, nodes: Indices, network: TraceTables, values: dict[str, Floats]
    ) -> None:
        horizon, n_nodes = network.assets.shape
        shape: tuple[int, ...] = (n_nodes,)
        if "time" in chunk.columns:
            ticks = network.rounds.periods.read(chunk["time"])
            if (ticks == NO_TIME).any():
                raise chunk["time"].error(ticks == NO_TIME, "the time is missing")
            rounds = network.rounds.of(ticks)
            kept = (rounds >= 0) & (rounds < horizon)
            if not kept.all():
                self.ledger.note("node_table has rows outside the rounds, which were left out")
            chunk, nodes = chunk.where(kept), (rounds * n_nodes + nodes)[kept]
            shape = (horizon, n_nodes)
        for key in _AMOUNTS.keys() & chunk.columns.keys():
            numbers = read_numbers(chunk[key])
            if (numbers < 0).any():
                raise chunk[key].error(numbers < 0, "the amount is negative")
            if key not in values:
                if "time" in chunk.columns:  # this table, and the Trace's two copies of caps
                    require_room(horizon, n_nodes, more_tables=3 * (key == "cap"))
                values[key] = np.full(shape, np.nan)
            if values[key].shape != shape:
                raise ValueError(f"node_table gives {key} both with and without times; keep one")
            places, given = values[key].reshape(-1), ~np.isnan(numbers)
            if key != "cap" and not given.all():
                self.ledger.note(f"node_table has rows without {key}, which were taken as 0")
            repeated = np.ones(len(nodes), bool)
            repeated[np.flatnonzero(given)[np.unique(nodes[given], return_index=True)[1]]] = False
            if (twice := given & (repeated | ~np.isnan(places[nodes]))).any():
                raise chunk["node"].error(twice, f"a second row with {key} for this node and round")
            places[nodes[given]] = numbers[given]

    def _add_attribute(
        self, cells: Cells, nodes: Indices, attributes: dict[str, Floats], name: str, n_nodes: int
    ) -> bool:
        """Enter a column as an attribute, unless it is none."""
        try:
            numbers = read_numbers(cells, booleans=True)
            if (wrong := (numbers < 0) | (numbers > 1)).any():
                raise cells.error(wrong, "not from 0 to 1")
            given = ~np.isnan(numbers)
            if given.any():
                column = attributes.setdefault(name, np.full(n_nodes, np.nan))
                first = given & np.isnan(column[nodes])
                column[nodes[first]] = numbers[first]
                if (changed := given & (column[nodes] != numbers)).any():
                    raise cells.error(changed, "not the same in all rows of its node")
        except ValueError as error:
            attributes.pop(name, None)
            self.ledger.note(f"the column {name!r} is no attribute, and was left out: {error}")
            return False
        return True


def _other_columns(table: Dataset, nodes: pa.Array) -> dict[str, str]:
    """Choose the column of names, ask for those that may be attributes, and return their names."""
    header = table.source.header
    others = {
        f"column {position}": position
        for position, name in enumerate(header)
        if name.strip() and position not in table.positions.values()
    }
    table.positions |= others
    keys = [key for key in others if simplified(table.heading(key)) in _KEYS]
    best = _best_key(table, ["node", *keys], nodes) or _best_key(table, list(others), nodes)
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
