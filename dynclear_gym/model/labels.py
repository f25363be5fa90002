"""Matching the labels of pandas objects to the nodes' names. It does not import pandas."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any, TypeAlias

Names: TypeAlias = Sequence[str] | None

MATRIX = (0, 1)
"""The `axes` of a value for each pair of nodes."""


def by_name(what: str, value: Any, names: Names, axes: Sequence[int] = (-1,)) -> Any:
    """`value` in the order of `names`, if it is a pandas object or a list of them.

    A default index, or nodes without names, means by position. Other values pass unchanged.

    Args:
        what: the argument's name, for errors.
        axes: those of a DataFrame that run over the nodes.
    """
    if names is None:
        return value
    if isinstance(value, list | tuple) and value and not isinstance(value[0], Number | str):
        return [by_name(what, part, names, axes) for part in value]
    if not hasattr(value, "iloc"):
        return value
    wanted, of_nodes = list(map(str, names)), {axis % value.ndim for axis in axes}
    for axis in sorted(of_nodes):
        if (order := _order(what, value.axes[axis], wanted)) is not None:
            value = value.take(order, axis=axis)
        elif len(of_nodes) < value.ndim and _order("", value.axes[1 - axis], wanted, quiet=True):
            side = "columns" if axis else "rows"
            raise ValueError(f"{what} must have the nodes in its {side}; transpose it with .T")
    return value


def names_of(series: Any) -> Names:
    """The labels of a Series, as names for the values that go with it; None if it has none."""
    return None if not hasattr(series, "iloc") or _is_numbered(series.index) else list(series.index)


def _is_numbered(index: Any) -> bool:
    return index.dtype.kind == "i" and list(index) == list(range(len(index)))


def _order(what: str, index: Any, names: list[str], quiet: bool = False) -> list[int] | None:
    """The place of each name among the labels, or None to go by position."""
    labels = list(map(str, index))
    places = {label: place for place, label in enumerate(labels)}
    is_default = _is_numbered(index) and type(index).__name__ == "RangeIndex"
    if len(labels) == len(names) and places.keys() == set(names) and not is_default:
        return [places[name] for name in names]
    if quiet or _is_numbered(index):
        return None
    if places.keys().isdisjoint(names):
        warnings.warn(
            f"no label of {what} is a node's name, so it is taken by position: it has "
            f"{_some(labels)}, and the nodes are {_some(names)}; if that is meant, pass .values",
            stacklevel=4,
        )
        return None
    faults = {
        "no node is called": sorted(places.keys() - set(names)),
        "it lacks": [name for name in names if name not in places],
        "it repeats": [label for label, times in Counter(labels).items() if times > 1],
    }
    found = "; ".join(f"{fault} {_some(some)}" for fault, some in faults.items() if some)
    raise ValueError(f"the labels of {what} must be the nodes' names, each once, but {found}")


def _some(labels: Iterable[str], most: int = 10) -> str:
    listed = [f"{label!r:.60}" for label in labels]
    return ", ".join(listed[:most]) + f" and {len(listed) - most:,} more" * (len(listed) > most)
