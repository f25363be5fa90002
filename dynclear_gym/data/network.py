"""From flows between nodes and the outside to a Trace."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from dynclear_gym.data.ledger import Ledger
from dynclear_gym.data.periods import Periods
from dynclear_gym.data.tally import FlowSums
from dynclear_gym.kernels.types import Floats, Indices, Mask
from dynclear_gym.memory import require_memory
from dynclear_gym.model.arrays import read_only
from dynclear_gym.scenarios import Trace
from dynclear_gym.scenarios.trace_matrices import Edges, from_edges, to_edges

_BYTES_A_NODE_ROUND = 22
"""Assets, external liabilities, the sparse matrices' index, and a mask or two in passing."""
_BYTES_A_FLOW, _BYTES_A_NAME, _BYTES_TO_SAVE = 64, 200, 2**25


def within(flows: FlowSums, periods: Periods, ledger: Ledger) -> FlowSums:
    """The flows from `start` to `end`, of which there must be some."""
    late = periods.outside(flows.ticks)
    advice = ""
    if len(late) and late.all():
        span = periods.labels(np.array([flows.ticks.min(), flows.ticks.max()]) * periods.tick)
        advice = f"the times run from {span[0]} to {span[1]}"
    flows = flows.without(late, "before start or not before end", ledger)
    if not len(flows.ticks):
        raise ledger.nothing_left(advice)
    return flows


class TraceTables:
    """The tables of a Trace, to which a reader may add before it calls `trace`.

    The parties of `flows` are the indices of `names`, or `len(names)` for the outside. A flow to
    the outside is an external liability, and one from it is an asset.
    """

    def __init__(
        self, flows: FlowSums, names: Sequence[str], periods: Periods, ledger: Ledger
    ) -> None:
        self.names, self.ledger, n_nodes = names, ledger, len(names)
        self.rounds = periods.rounds(flows.ticks, n_nodes)
        foreign = np.minimum(flows.sources, flows.targets) == n_nodes
        flows = flows.without(foreign, "with neither end in the network", ledger)
        flows = flows.without(flows.sources == flows.targets, "from a node to itself", ledger)
        if not len(flows.ticks):
            raise ledger.nothing_left()
        horizon, rounds = self.rounds.horizon, self.rounds.of(flows.ticks)
        require_room(horizon, n_nodes, len(rounds))
        inbound, outbound = flows.sources == n_nodes, flows.targets == n_nodes

        def by_node(chosen: Mask, nodes: Indices) -> Floats:
            table = np.zeros((horizon, n_nodes))
            np.add.at(table, (rounds[chosen], nodes[chosen]), flows.amounts[chosen])
            return table

        inner = ~(inbound | outbound)
        edges = Edges(
            rounds[inner], flows.sources[inner], flows.targets[inner], flows.amounts[inner]
        )
        self.liabilities = from_edges(edges, horizon, n_nodes)
        self.assets = by_node(inbound, flows.targets)
        self.external_liabilities = by_node(outbound, flows.sources)
        self.caps: Floats | None = None
        self.attributes: dict[str, Floats] = {}
        self.labels = self.rounds.labels()
        empty = np.flatnonzero(np.bincount(rounds, minlength=horizon) == 0)
        if len(empty):
            ledger.note(
                f"{len(empty):,} of the {horizon:,} rounds have no rows, the first being "
                f"{self.labels[empty[0]]}; period, start and end choose the rounds"
            )

    def trace(self, floor: float | None) -> Trace:
        """The Trace, which takes over the tables, with external liabilities of at least `floor`.

        None stands for the smallest amount above zero, or 1 if that is less.
        """
        if floor is None:
            tables = (to_edges(self.liabilities).amounts, self.assets, self.external_liabilities)
            floor = float(min(table.min(initial=1.0, where=table > 0) for table in tables))
        return Trace(
            self.liabilities,
            read_only(floored(self.external_liabilities, floor, self.ledger)),
            read_only(self.assets),
            self.names,
            caps=self.caps,
            attributes=self.attributes,
            round_labels=self.labels,
            report=self.ledger.report(),
        )


def require_room(horizon: int, n_nodes: int, n_flows: int = 0, more_tables: int = 0) -> None:
    """Refuse a Trace that, with `more_tables` of (horizon, n_nodes), does not fit in memory."""
    require_memory(
        (_BYTES_A_NODE_ROUND + 8 * more_tables) * horizon * n_nodes
        + _BYTES_A_FLOW * n_flows
        + _BYTES_A_NAME * (horizon + n_nodes)
        + _BYTES_TO_SAVE,
        f"a Trace of {horizon:,} rounds and {n_nodes:,} nodes",
        "use a longer period, set start and end, or keep fewer nodes",
    )


def floored(external_liabilities: Floats, floor: float, ledger: Ledger) -> Floats:
    """The external liabilities, raised in place to `floor`. That makes the clearing unique."""
    low = external_liabilities < floor
    if count := np.count_nonzero(low):
        added = count * floor - external_liabilities.sum(where=low)
        ledger.note(
            f"{count:,} external liabilities were raised to the floor of {floor:g}, "
            f"which adds {added:,.10g} in all"
        )
    return np.maximum(external_liabilities, floor, out=external_liabilities)


def unique_names(names: Sequence[str], identifiers: Sequence[object]) -> list[str]:
    """The names, with its identifier after each one that repeats."""
    times = Counter(names)
    return [
        name if times[name] == 1 else f"{name} ({identifier})"
        for name, identifier in zip(names, identifiers, strict=True)
    ]
