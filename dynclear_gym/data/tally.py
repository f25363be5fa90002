"""Summing rows by tick, source and target as they are read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynclear_gym.data.ledger import Ledger
from dynclear_gym.kernels.types import Floats, Indices, Integers, Mask
from dynclear_gym.memory import require_memory
from dynclear_gym.scenarios.trace_matrices import require_size

_MERGE_AFTER, _BYTES_TO_MERGE = 1_000_000, 80
_ADVICE = "use a longer period, or fewer files"


class FlowSums(NamedTuple):
    """In `ticks[k]`, `rows[k]` rows have `sources[k]` owe `targets[k]` `amounts[k]` in all."""

    ticks: Integers
    sources: Indices
    targets: Indices
    amounts: Floats
    rows: Integers

    def without(self, dropped: Mask, reason: str, ledger: Ledger) -> FlowSums:
        """The flows outside a boolean mask; the rows of those in it are entered in the ledger."""
        if not dropped.any():
            return self
        ledger.drop(reason, self.rows[dropped].sum())
        kept = ~dropped
        return FlowSums._make(column[kept] for column in self)

    def renumbered(self, numbers: Indices) -> FlowSums:
        """The flows with each party p called `numbers[p]`."""
        return self._replace(sources=numbers[self.sources], targets=numbers[self.targets])


class FlowTally:
    """Flows, in memory that grows with the different ones rather than with the rows."""

    def __init__(self) -> None:
        none, nobody = np.empty(0, np.int64), np.empty(0, np.int32)
        self._parts = [FlowSums(none, nobody, nobody, np.empty(0), none)]
        self._size = 0

    def add(
        self, ticks: Integers, sources: Indices, targets: Indices, amounts: Floats | None = None
    ) -> None:
        """Add rows. Parties are numbers from 0, and each amount is 1 unless given."""
        if len(ticks):
            self.extend(_summed(ticks, sources, targets, amounts, None))

    def extend(self, flows: FlowSums) -> None:
        """Add flows that are summed already."""
        self._size += len(flows.ticks)
        require_size(1, 1, self._size, _ADVICE)
        self._parts.append(flows)
        if self._size > 2 * len(self._parts[0].ticks) + _MERGE_AFTER:
            self.total()

    def total(self) -> FlowSums:
        if self._size > len(self._parts[0].ticks):
            require_memory(_BYTES_TO_MERGE * self._size, f"summing {self._size:,} flows", _ADVICE)
            columns = [np.concatenate(column) for column in zip(*self._parts, strict=True)]
            self._parts.clear()
            self._parts.append(_summed(*columns))
            self._size = len(self._parts[0].ticks)
        return self._parts[0]


def _summed(
    ticks: Integers,
    sources: Indices,
    targets: Indices,
    amounts: Floats | None,
    rows: Integers | None,
) -> FlowSums:
    """One flow for each tick, source and target. None stands for amounts or rows of 1."""
    room = 4 * len(ticks) + 2**16
    parties = int(max(sources.max(), targets.max())) + 1
    first = int(ticks.min())
    span, keys = int(ticks.max()) - first + 1, ticks - first
    times = None
    if span > room:
        times, keys = np.unique(keys, return_inverse=True)
    elif span * parties**2 > room:  # a few stray dates must not cost a sort
        present = np.zeros(span, bool)
        present[keys] = True
        times, keys = np.flatnonzero(present), (np.cumsum(present) - 1).take(keys)
    size = (span if times is None else len(times)) * parties**2
    if size >= 2**63:
        ones = np.ones(len(ticks), np.int64)
        amounts = np.ones(len(ticks)) if amounts is None else amounts
        return FlowSums(ticks, sources, targets, amounts, ones if rows is None else rows)
    keys *= parties
    keys += sources
    keys *= parties
    keys += targets
    if size > room:
        found, keys = np.unique(keys, return_inverse=True)
        counts, used = np.bincount(keys, rows), slice(None)
    else:
        counts = np.bincount(keys, rows)
        found = used = np.flatnonzero(counts)  # type: ignore[assignment]
    sums = counts if amounts is None else np.bincount(keys, amounts)
    found, targets = np.divmod(found, parties)
    found, sources = np.divmod(found, parties)
    return FlowSums(
        first + (found if times is None else times[found]),
        sources.astype(np.int32),
        targets.astype(np.int32),
        sums[used].astype(np.float64),
        counts[used].astype(np.int64),
    )
