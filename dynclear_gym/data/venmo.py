"""Public Venmo transactions, which have parties and times but no amounts."""

from functools import partial
from typing import Literal, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data import parties
from dynclear_gym.data.flow_rows import sum_rows
from dynclear_gym.data.ledger import Ledger
from dynclear_gym.data.network import TraceTables, unique_names
from dynclear_gym.data.periods import Period, Periods, Time
from dynclear_gym.data.tables.cells import Chunk
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import Schema
from dynclear_gym.data.tables.names import Names, listed_names, read_names
from dynclear_gym.data.tables.selection import ignore_parties
from dynclear_gym.data.tables.source import Reading, ReadingOptions
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.data.tally import FlowSums
from dynclear_gym.data.totals import point_out_totals
from dynclear_gym.model import checks
from dynclear_gym.scenarios import GammaAmounts

_SIDES = {"actor": "payment.actor", "target": "payment.target.user"}
_IDS, _USERNAMES = (
    {f"{side} {field}": [f"{path}.{field}"] for side, path in _SIDES.items()}
    for field in ("id", "username")
)
_TIME, _ACTION = {"time": ["payment.date_created"]}, {"action": ["payment.action"]}
_COUNTS = {"time": ["week"], "source": ["payer"], "target": ["payee"], "amount": ["transactions"]}
_ADVICE = "weekly counts need the columns week, payer, payee and transactions"
_COLUMNS = {
    "id": Schema(_TIME | _IDS, _USERNAMES | _ACTION, [_TIME | _USERNAMES, _COUNTS], _ADVICE),
    "username": Schema(_TIME | _USERNAMES, _ACTION, [_COUNTS], _ADVICE),
}
_JOIN = "\t"
"""An account is carried as its id, a tab and its username. No name holds a tab."""


def read_venmo(
    data: Data,
    period: Period = "1W",
    *,
    busiest: int = 100,
    ignore: Names | None = (),
    start: Time | None = None,
    end: Time | None = None,
    charges: Literal["reverse", "keep", "drop"] = "reverse",
    identify: Literal["id", "username"] = "id",
    floor: float = 1.0,
    **reading: Unpack[ReadingOptions],
) -> GammaAmounts:
    """The paper's Venmo network, with amounts drawn anew in each episode.

    The nodes are the `busiest` senders together with the `busiest` receivers. k transactions in a
    round come to Gamma(k, 1). `.history` is the Trace of the counts, in which a node that paid no
    one outside has one such transaction, and `.report` says what was dropped.

    Args:
        data: the BSON dump, JSON Lines, CSV with dotted names such as `payment.actor.id`, or
            counts with the columns week, payer, payee and transactions, in which "outside" stands
            for everyone else.
        period: the length of a round; weeks begin on Monday.
        busiest: how many senders, and how many receivers.
        ignore: the usernames or ids whose rows are dropped, such as a total among the counts.
        start, end: keep transactions from `start` up to but not including `end`.
        charges: in a charge the target pays the actor ("reverse"); "keep" has the actor pay as in
            a payment, and "drop" leaves charges out.
        identify: tell accounts apart by "id" where there is one, or only by "username".
        floor: the least external liability that is drawn.
        reading: see `Reading`.
    """
    options, ledger, floor = Reading.of(reading), Ledger(), checks.amount("floor", floor)
    periods, busiest = Periods(period, start, end, options), checks.count("busiest", busiest)
    checks.choice("charges", charges, ("reverse", "keep", "drop"))
    columns = _COLUMNS[checks.choice("identify", identify, _COLUMNS)]
    tables = open_tables(data, columns, options, ledger)
    counted = any("amount" in table.positions for table in tables)
    if counted and not periods.months and periods.seconds % (7 * 86_400):
        raise ValueError(f"weekly counts cannot be cut into rounds of {period}; use whole weeks")
    ignore_parties(tables, listed_names("ignore", ignore), ["source", "target", *_IDS, *_USERNAMES])
    flows, accounts = sum_rows(tables, periods, None, partial(_with_accounts, charges=charges))
    flows, ids, names = _one_number_an_account(flows, accounts)
    if counted:
        point_out_totals(flows, names, ledger)
    eligible = pc.not_equal(pc.utf8_lower(names), "outside").to_numpy(False) | (not counted)
    sent, received = parties.volumes(flows, len(names))
    chosen = [parties.largest(volume * eligible, busiest, names) for volume in (sent, received)]
    members = parties.in_name_order(parties.in_name_order(np.union1d(*chosen), ids), names)
    labels = unique_names(names.take(members).to_pylist(), ids.take(members).to_pylist())
    network = TraceTables(parties.as_network(flows, members, len(names)), labels, periods, ledger)
    return GammaAmounts(network.trace(floor=1.0), floor)


def _with_accounts(chunk: Chunk, charges: str) -> Chunk:
    """The chunk with the payer as "source" and the payee as "target"."""
    table = chunk.table
    if "amount" in chunk.columns:
        payer, payee = (_joined(None, read_names(chunk[key])) for key in ("source", "target"))
        return chunk.having(source=payer, target=payee)
    actor, target = (
        _joined(_names(chunk, f"{side} id"), _names(chunk, f"{side} username")) for side in _SIDES
    )
    chunk = chunk.having(source=actor, target=target)
    if "action" not in chunk.columns:
        table.ledger.note(f"{table.name} has no payment.action, so the actor always pays")
        return chunk
    actions = pc.utf8_lower(read_names(chunk["action"]))
    charged = pc.equal(actions, "charge").fill_null(False).to_numpy(zero_copy_only=False)
    if charges == "keep" or not charged.any():
        return chunk
    if charges == "drop":
        return chunk.without(charged, "that are charges")
    table.ledger.note('in a charge the target pays the actor; charges="keep" turns that off')
    return chunk.having(
        source=pc.if_else(charged, target, actor), target=pc.if_else(charged, actor, target)
    )


def _names(chunk: Chunk, key: str) -> pa.Array | None:
    try:
        return read_names(chunk[key]) if key in chunk.columns else None
    except ValueError as error:
        raise ValueError(f'{error}, or set identify="username"') from None


def _joined(ids: pa.Array | None, usernames: pa.Array | None) -> pa.Array:
    """Accounts, which are null where both parts are."""
    empty, tab = (pa.scalar(text, pa.large_string()) for text in ("", _JOIN))
    parts = (empty if part is None else part.fill_null("") for part in (ids, usernames))
    accounts = pc.binary_join_element_wise(*parts, tab)
    return pc.if_else(pc.equal(accounts, _JOIN), None, accounts)


def _one_number_an_account(
    flows: FlowSums, accounts: pa.Array
) -> tuple[FlowSums, pa.Array, pa.Array]:
    """The flows, ids and names, where accounts with one id are one, whatever their usernames.

    An account without an id takes that of another with its username.
    """
    parts = pc.split_pattern(accounts, _JOIN)
    ids, usernames = (pc.list_element(parts, index) for index in (0, 1))
    has_id, has_name = pc.not_equal(ids, ""), pc.not_equal(usernames, "")
    both = pc.and_(has_id, has_name)
    borrowed = ids.filter(both).take(pc.index_in(usernames, usernames.filter(both)))
    encoded = pc.dictionary_encode(pc.if_else(has_id, ids, pc.coalesce(borrowed, accounts)))
    numbers = encoded.indices.filter(has_name)
    first_named = pc.index_in(pa.array(np.arange(len(encoded.dictionary), dtype=np.int32)), numbers)
    names = pc.coalesce(usernames.filter(has_name).take(first_named), encoded.dictionary)
    ids = pc.utf8_ltrim(encoded.dictionary, _JOIN)
    return flows.renumbered(encoded.indices.to_numpy()), ids, names
