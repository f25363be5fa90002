"""Checks of users' numbers, with errors that name the argument, the node and the round."""

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from dynclear_gym.model.arrays import Floats, Matrix, edges, is_sparse
from dynclear_gym.model.labels import Names, by_name

Value = TypeVar("Value")

MAX_AMOUNT = 1e100
"""Products of two amounts must stay far from overflow."""


def numbers(name: str, value: object) -> Floats:
    """A float64 copy of `value`."""
    try:
        given = np.asarray(value)
        if given.dtype.kind in "cSUMm" or value is None:
            raise TypeError
        return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} must be real numbers in rows of equal length, got {value!r:.60}"
        ) from None


def _refuse(name: str, value: float, place: str, high: float) -> ValueError:
    wanted = f"between 0 and {high:g}" if high < MAX_AMOUNT else "finite and not negative"
    if high == MAX_AMOUNT and MAX_AMOUNT < value < np.inf:
        wanted = f"at most {MAX_AMOUNT:g}"
    return ValueError(f"{name} must be {wanted}, but is {value:g}{' at ' if place else ''}{place}")


def place(axis: str, index: int, names: Names = None) -> str:
    """Where a value lies, as in "round 3" or "node 2 ('Elm')"."""
    name = f" ({names[index]!r:.60})" if names is not None and axis == "node" else ""
    return f"{axis} {index}{name}"


def amounts(
    name: str,
    value: object,
    shape: Sequence[int],
    axes: Sequence[str],
    high: float = MAX_AMOUNT,
    names: Names = None,
) -> Floats:
    """A float64 copy of `value`, which must have `shape` and lie in [0, high].

    `axes` names the dimensions for the error, as in `("round", "node")`, and `names` the nodes.
    """
    array = numbers(name, value)
    if array.shape != tuple(shape):
        meaning = f" ({', '.join(axes)})" if axes else " (one number)"
        raise ValueError(f"{name} must have shape {tuple(shape)}{meaning}, got {array.shape}")
    if array.size and not (array.min() >= 0 and array.max() <= high):
        index = tuple(np.argwhere(~((array >= 0) & (array <= high)))[0])
        where = ", ".join(place(axis, i, names) for axis, i in zip(axes, index, strict=True))
        raise _refuse(name, float(array[index]), where, high)
    return array


def table(
    name: str,
    value: object,
    horizon: int,
    n_nodes: int,
    high: float = MAX_AMOUNT,
    names: Names = None,
) -> Floats:
    """A read-only (horizon, n_nodes) view of one number, one a node, or one a round and node."""
    array = numbers(name, by_name(name, value, names))
    first = max(0, 2 - array.ndim)
    checked = amounts(name, array, (horizon, n_nodes)[first:], ("round", "node")[first:], high)
    return np.broadcast_to(checked, (horizon, n_nodes))


def matrix(name: str, value: Matrix, n_nodes: int, *, diagonal: bool = False) -> Matrix:
    """A checked copy of an (n, n) matrix of amounts; a sparse one stays sparse.

    The diagonal must be zero unless `diagonal` is set.
    """
    if is_sparse(value):
        from scipy import sparse

        if value.shape != (n_nodes, n_nodes):
            raise ValueError(f"{name} must have shape {(n_nodes, n_nodes)}, got {value.shape}")
        kind = sparse.csc_array if value.format == "csc" else sparse.csr_array
        checked = kind(value, dtype=np.float64, copy=True)
        checked.check_format()
        checked.sum_duplicates()
        checked.eliminate_zeros()
        if checked.nnz and not (checked.data.min() >= 0 and checked.data.max() <= MAX_AMOUNT):
            rows, columns, values = edges(checked)
            bad = np.flatnonzero(~((values >= 0) & (values <= MAX_AMOUNT)))[0]
            place = f"node {rows[bad]}, creditor {columns[bad]}"
            raise _refuse(name, values[bad], place, MAX_AMOUNT)
    else:
        checked = amounts(name, value, (n_nodes, n_nodes), ("node", "creditor"))
    if not diagonal and checked.diagonal().any():
        node = np.flatnonzero(checked.diagonal())[0]
        raise ValueError(f"{name} has node {node} owing itself; set the diagonal to 0")
    return checked


def amount(name: str, value: object, high: float = MAX_AMOUNT, *, positive: bool = False) -> float:
    """One number in [0, high], above 0 if `positive`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, got {value!r:.60}")
    checked = float(amounts(name, value, (), (), high))
    if positive and checked == 0:
        raise ValueError(f"{name} must be above 0")
    return checked


def count(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """A whole number in [low, high]."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < low or (high is not None and value > high):
        wanted = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be a whole number {wanted}, got {value!r:.60}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r:.60}")
    return bool(value)


def choice(name: str, value: Value, options: Collection[str | None]) -> Value:
    """`value`, which must be one of `options`."""
    if not (value is None or isinstance(value, str)) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r:.60}")
    return value
