"""Any table of who owes whom, and when."""

import re
from collections import defaultdict
from typing import Literal, Unpack

import numpy as np
import pyarrow as pa

from dynclear_gym.data import parties
from dynclear_gym.data.flow_rows import NEGATIVE, sum_rows
from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.network import TraceTables
from dynclear_gym.data.node_table import add_node_table, open_node_table
from dynclear_gym.data.periods import OneRoundEach, Period, Periods, Time
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import Schema, simplified
from dynclear_gym.data.tables.names import Names, listed_names
from dynclear_gym.data.tables.selection import ignore_parties, watch_currencies
from dynclear_gym.data.tables.source import Reading, ReadingOptions
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.data.tally import FlowSums
from dynclear_gym.data.totals import point_out_totals
from dynclear_gym.kernels.types import Indices
from dynclear_gym.model import checks
from dynclear_gym.scenarios import Trace
from dynclear_gym.scenarios.trace_matrices import require_size

_AMOUNTS = ("amount", "weight", "value")
_PLACEHOLDER = re.compile(r"nan|null|none|#?n/a|-|outside|#[\w/]+[!?]", re.IGNORECASE)


def read_flows(
    data: Data,
    time: str | None = "time",
    source: str = "source",
    target: str = "target",
    amount: str | None = None,
    period: Period = "1D",
    outside: Names | None = (),
    *,
    ignore: Names | None = (),
    nodes: Names | None = None,
    busiest: int | None = None,
    node_table: Data | None = None,
    start: Time | None = None,
    end: Time | None = None,
    scale: float = 1.0,
    floor: float | None = None,
    negative: Literal["error", "drop", "reverse", "absolute"] = "error",
    **reading: Unpack[ReadingOptions],
) -> Trace:
    """The Trace of a table in which each row says that `source` newly owes `target`.

    A flow from the network to a party outside it is an external liability, and one the other way
    is an asset. `.report` counts the rows that were dropped, and says what was assumed.

    Args:
        data: CSV, TSV, Parquet, a workbook, JSON Lines or a DataFrame; or a list of these.
        time, source, target, amount: the columns' names. Without `amount`, each row counts 1.
            With `time=None`, each file is one round, in the order given.
        period: the length of a round, such as "15min", "1D", "1W", "1M", "1Q" or "1Y".
        outside: parties that are not nodes. All others are, unless `nodes` or `busiest` is given.
        ignore: parties whose rows are dropped, such as a total.
        nodes: the nodes, in order.
        busiest: the number of nodes, chosen by what they owe plus what they are owed.
        node_table: a table with the column `node` and any of `assets`, `external_liabilities`
            and `cap`, for each round. With a column of times, a row holds for one round only.
            Other columns of numbers in [0, 1] become attributes.
        start, end: keep rows from `start` up to but not including `end`.
        scale: multiplies the amounts of `data`, as when a share of a stock falls due each round.
        floor: the least external liability; by default the smallest amount in the Trace, or 1 if
            that is less.
        negative: what a negative amount is: "error", "drop", "reverse" or "absolute".
        reading: `header`, `where` and the other options of `Reading`.
    """
    options, ledger = Reading.of(reading), Ledger()
    if time is None and (period != "1D" or start is not None or end is not None):
        raise ValueError("with time=None each file is one round; leave out period, start and end")
    periods = Periods(period, start, end, options)
    scale = checks.amount("scale", scale, positive=True)
    floor = None if floor is None else checks.amount("floor", floor)
    checks.choice("negative", negative, NEGATIVE)
    outsiders, ignored = listed_names("outside", outside), listed_names("ignore", ignore)
    listed = None if nodes is None else _checked_nodes(nodes, outsiders, busiest)
    if both := sorted(set(ignored) & {*outsiders, *(listed or ())}):
        raise ValueError(f"{some(both)} is in ignore, and also in nodes or outside")
    busiest = None if busiest is None else checks.count("busiest", busiest)
    tables = open_tables(data, _columns(time, source, target, amount), options, ledger)
    extras = [] if node_table is None else open_node_table(node_table, time, options, ledger)
    _check_columns(tables)
    ignore_parties(tables, ignored, ("source", "target"))
    if amount is not None:
        watch_currencies(*tables)
    if time is None:
        periods = OneRoundEach([table.name for table in tables])

    flows, names = sum_rows(tables, periods, negative)
    flows = flows._replace(amounts=flows.amounts * scale)
    point_out_totals(flows, names, ledger, outsiders)
    if listed is None:
        members = _members(flows, names, outsiders, busiest, ledger)
        listed = names.take(members).to_pylist()
        _note_lookalikes(listed, outsiders, ledger)
    else:
        members = _found("nodes", listed, names, ledger)
    network = TraceTables(parties.as_network(flows, members, len(names)), listed, periods, ledger)
    if extras:
        add_node_table(extras, network)
    if not network.assets.any():
        ledger.warn(
            "no node has any income, so nothing is paid without help; name the parties that money "
            "comes from with outside=, or give the nodes' assets with node_table="
        )
    return network.trace(floor)


def _check_columns(tables: list[Dataset]) -> None:
    for table in tables:
        if len(set(table.positions.values())) < len(table.positions):
            raise ValueError(
                f"{', '.join(table.positions)} must be different columns of {table.name}"
            )
        for name in table.source.header:
            if "amount" not in table.positions and simplified(name) in _AMOUNTS:
                table.ledger.note(
                    f'each row counts 1; for the amounts in the file, set amount="{name.strip()}"'
                )


def _columns(time: str | None, source: str, target: str, amount: str | None) -> Schema:
    named = ({} if time is None else {"time": time}) | {"source": source, "target": target}
    if amount is not None:
        named["amount"] = amount
    for key, name in named.items():
        if not isinstance(name, str | int) or not str(name).strip():
            raise ValueError(f"{key} must be the name of a column, got {name!r:.60}")
    advice = (
        "name yours with time, source, target and amount; set time=None if each file is one "
        'round, and header=["source", "target", "time"] or the like if it has no header'
    )
    return Schema({key: [str(name)] for key, name in named.items()}, advice=advice)


def _checked_nodes(nodes: Names, outside: list[str], busiest: int | None) -> list[str]:
    if busiest is not None:
        raise ValueError("nodes and busiest both choose the network; give one of them")
    if isinstance(nodes, int):
        raise ValueError(f"nodes must be a list of names; for a number, write busiest={nodes}")
    names = listed_names("nodes", nodes)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"nodes must list each node once, got {some(names, 20) or 'none'}")
    if both := sorted(set(names) & set(outside)):
        raise ValueError(f"{some(both)} is in both nodes and outside")
    return names


def _found(argument: str, wanted: list[str], names: pa.Array, ledger: Ledger) -> Indices:
    """The party of each wanted name, or -1."""
    found = parties.find(wanted, names)
    if absent := [name for name, party in zip(wanted, found, strict=True) if party < 0]:
        if len(absent) == len(wanted):
            raise ValueError(
                f"no row has {some(absent)} of {argument}; the rows have names such as "
                f"{some(names[:10].to_pylist(), 10)}"
            )
        ledger.note(f"no row has {some(absent)} of {argument}")
    return found


def _members(
    flows: FlowSums, names: pa.Array, outside: list[str], busiest: int | None, ledger: Ledger
) -> Indices:
    excluded = _found("outside", outside, names, ledger)
    eligible = np.zeros(len(names), bool)
    eligible[flows.sources] = eligible[flows.targets] = True
    eligible[excluded[excluded >= 0]] = False
    members: Indices = np.flatnonzero(eligible)
    if busiest is not None:
        volume = np.add(*parties.volumes(flows, len(names))) * eligible
        members = parties.largest(volume, busiest, names)
        if len(members) < busiest:
            ledger.note(f"busiest is {busiest:,}, but only {len(members):,} parties have flows")
    if not len(members):
        raise ValueError("no party is left for the network: all are outside, or have no flows")
    require_size(1, len(members), advice="choose fewer with nodes or busiest")
    return parties.in_name_order(members, names)


def _note_lookalikes(nodes: list[str], outside: list[str], ledger: Ledger) -> None:
    groups = defaultdict(list)
    for name in nodes + outside:
        groups[re.sub(r"^0+(?=\d)", "", simplified(name))].append(name)
    if alike := [" and ".join(map(repr, group[:3])) for group in groups.values() if len(group) > 1]:
        ledger.note(
            f"these look alike, but were taken as different parties: {some(alike, quoted=False)}"
        )
    if odd := [name for name in nodes if _PLACEHOLDER.fullmatch(name)]:
        ledger.note(
            f"{some(odd)} was taken as the name of a node; if it is none, "
            "list it in outside or ignore"
        )
