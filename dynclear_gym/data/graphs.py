"""NetworkX graphs. Only their interface is used, so NetworkX is no dependency."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
import pyarrow as pa

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.network import floored, require_room
from dynclear_gym.data.tables.names import Names, listed_names
from dynclear_gym.data.tally import FlowSums
from dynclear_gym.data.totals import point_out_totals
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import checks
from dynclear_gym.scenarios import Trace
from dynclear_gym.scenarios.trace_matrices import Edges, from_edges, require_size

if TYPE_CHECKING:
    from networkx import Graph

Graphs: TypeAlias = "Graph | Iterable[Graph] | Mapping[Any, Graph]"


def read_graphs(
    graphs: Graphs,
    amount: str | None = "weight",
    *,
    horizon: int | None = None,
    assets: str = "assets",
    external_liabilities: str = "external_liabilities",
    cap: str = "cap",
    attributes: Sequence[str] = (),
    floor: float = 0.0,
    ignore: Names | None = (),
) -> Trace:
    """The Trace of NetworkX graphs, one a round, in which an edge runs from debtor to creditor.

    An undirected edge is owed both ways, parallel edges add up, and self-loops are dropped. The
    nodes are those of all graphs, in the order in which they first appear.

    Args:
        graphs: a list of graphs, a mapping from each round's label to its graph, or one graph.
        amount: the edges' attribute. Each edge counts 1 if this is None, or if it is "weight"
            and no edge has one.
        horizon: the rounds for which one graph is repeated.
        assets, external_liabilities, cap: the nodes' attributes; 0, 0 and no cap where absent.
        attributes: further attributes of the nodes, in [0, 1], for the property Gini.
        floor: the least external liability.
        ignore: nodes that are dropped with their edges, such as a total.
    """
    floor, ledger = checks.amount("floor", floor), Ledger()
    rounds, labels = _rounds(graphs, horizon)
    nodes = {node: str(node) for graph in rounds for node in graph}
    ignored = set(listed_names("ignore", ignore))
    if absent := sorted(ignored - set(nodes.values())):
        ledger.note(f"no graph has {some(absent)} of ignore")
    index = {node: i for i, node in enumerate(key for key in nodes if nodes[key] not in ignored)}
    if not index:
        raise ValueError("graphs have no nodes")
    n_edges = sum(graph.number_of_edges() for graph in rounds)
    require_size(len(rounds), len(index), n_edges)
    require_room(len(rounds), len(index), 4 * n_edges, more_tables=7)  # edges pass through lists
    ledger.sources.append("the graphs")
    edges = _edges(rounds, index, amount, ledger)
    flows = FlowSums._make([*edges, np.ones(len(edges.amounts), np.int64)])
    point_out_totals(flows, pa.array(list(map(str, index)), pa.large_string()), ledger)
    named = {"assets": assets, "external_liabilities": external_liabilities, "cap": cap}
    income, external, caps = (_node_values(rounds, index, name) for name in named.values())
    for (key, name), values in zip(named.items(), (income, external, caps), strict=True):
        if name != key and np.isnan(values).all():
            raise ValueError(f"{key} is {name!r}, but no node has that attribute")
    if not (income > 0).any():
        ledger.warn(f"no node has any {assets!r}, so nothing is paid without help")
    shares = {}
    for name in [attributes] if isinstance(attributes, str) else attributes:
        values = _node_values(rounds, index, name)
        shares[name] = np.fmax.reduce(values)
        if (unclear := shares[name] != np.fmin.reduce(values)).any():
            node = list(index)[unclear.argmax()]
            raise ValueError(f"node {node!r} needs one value of {name!r}, the same in all rounds")
    return Trace(
        from_edges(edges, len(rounds), len(index)),
        floored(np.nan_to_num(external), floor, ledger),
        np.nan_to_num(income),
        list(map(str, index)),
        caps=None if np.isnan(caps).all() else np.where(np.isnan(caps), np.inf, caps),
        attributes=shares,
        round_labels=labels,
        report=ledger.report(),
    )


def _rounds(graphs: Graphs, horizon: int | None) -> tuple[list[Graph], list[str] | None]:
    if _is_graph(graphs):
        horizon = checks.count("horizon", 1 if horizon is None else horizon)
        require_size(horizon, len(graphs))
        return [graphs] * horizon, None
    if horizon is not None:
        raise ValueError("horizon repeats one graph; a list of graphs has one for each round")
    labels = list(map(str, graphs)) if isinstance(graphs, Mapping) else None
    given = graphs.values() if isinstance(graphs, Mapping) else graphs
    rounds = list(given) if isinstance(given, Iterable) else []
    if not rounds or not all(map(_is_graph, rounds)):
        raise ValueError(f"graphs must be a NetworkX graph or a list of them, got {graphs!r:.60}")
    return rounds, labels


def _is_graph(value: object) -> TypeGuard[Graph]:
    return hasattr(value, "is_directed")


def _edges(
    rounds: list[Graph], index: dict[Hashable, int], amount: str | None, ledger: Ledger
) -> Edges:
    weighed = (amount in data for graph in rounds for *_, data in graph.edges(data=True))
    if amount == "weight" and not any(weighed):
        amount = None
    places, amounts = [], []
    for round, graph in enumerate(rounds):
        for debtor, creditor, data in graph.edges(data=True):
            ledger.rows += 1
            if debtor not in index or creditor not in index:
                ledger.drop("of a party in ignore", 1)
                continue
            if debtor == creditor:
                ledger.drop("from a node to itself", 1)
                continue
            value = 1.0 if amount is None else data.get(amount)
            if not _is_amount(value):
                raise _bad(f"the edge from {debtor!r} to {creditor!r}", round, amount, value)
            ends = (index[debtor], index[creditor])
            for pair in (ends,) if graph.is_directed() else (ends, ends[::-1]):
                places.append((round, *pair))
                amounts.append(value)
    return Edges(*np.array(places, np.int64).reshape(-1, 3).T, np.array(amounts, np.float64))  # type: ignore[call-arg]


def _node_values(rounds: list[Graph], index: dict[Hashable, int], name: str) -> Floats:
    """(rounds, nodes), with NaN where a node does not have the attribute."""
    values = np.full((len(rounds), len(index)), np.nan)
    for round, graph in enumerate(rounds):
        for node, value in graph.nodes(data=name):
            if value is not None and node in index:
                if not _is_amount(value):
                    raise _bad(f"node {node!r}", round, name, value)
                values[round, index[node]] = value
    return values


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and 0 <= value <= checks.MAX_AMOUNT  # type: ignore[operator]


def _bad(what: str, round: int, name: str | None, value: object) -> ValueError:
    return ValueError(
        f"{name!r} of {what} in round {round} must be a finite number that is not negative, "
        f"got {value!r:.40}"
    )
