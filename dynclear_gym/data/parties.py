"""Choosing which parties of a file are the network."""

import heapq
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.tables.names import name_order
from dynclear_gym.data.tally import FlowSums
from dynclear_gym.kernels.types import Floats, Indices


def find(names: Sequence[str | None], among: pa.Array) -> Indices:
    """The index of each name in an Arrow array, or -1."""
    return pc.index_in(pa.array(names, pa.large_string()), among).fill_null(-1).to_numpy()


def volumes(flows: FlowSums, n_parties: int) -> list[np.ndarray]:
    """What each party owes to others, and what they owe to it."""
    amounts = np.where(flows.sources == flows.targets, 0, flows.amounts)
    return [np.bincount(ends, amounts, n_parties) for ends in (flows.sources, flows.targets)]


def largest(volume: Floats, count: int, names: pa.Array) -> Indices:
    """The `count` parties of most volume, if it is above 0. Ties go to the earlier name."""
    active = np.flatnonzero(volume > 0)
    if len(active) <= count:
        return active
    least = np.partition(volume[active], -count)[-count]
    above, tied = np.flatnonzero(volume > least), np.flatnonzero(volume == least)
    pairs = zip(map(name_order, names.take(tied).to_pylist()), tied.tolist(), strict=True)
    return np.append(above, [party for _, party in heapq.nsmallest(count - len(above), pairs)])


def in_name_order(parties: Indices, names: pa.Array) -> Indices:
    """The parties, sorted by name, so that the order of a file's rows does not matter."""
    keys = list(map(name_order, names.take(parties).to_pylist()))
    return parties[sorted(range(len(keys)), key=keys.__getitem__)]


def as_network(flows: FlowSums, members: Indices, n_parties: int) -> FlowSums:
    """The flows with party `members[i]` as node i and all others as the outside; -1 is no party."""
    nodes = np.full(n_parties, len(members), np.int32)
    nodes[members[members >= 0]] = np.flatnonzero(members >= 0)
    return flows.renumbered(nodes)
