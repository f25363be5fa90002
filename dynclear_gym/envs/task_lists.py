"""The lists of `vary`: as users give them, as a spec stores them, and as `info` shows them."""

import re
from collections.abc import Sequence
from dataclasses import fields, replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

_RANGE = re.compile(r"-?\d+:-?\d+(:-?[1-9]\d*)?")


def checked_list(name: str, values: Any) -> Sequence[Any]:
    """A range, or a list that no later change to the user's reaches. A table gives its rows."""
    if isinstance(values, str) and _RANGE.fullmatch(values):
        values = range(*map(int, values.split(":")))
    if hasattr(values, "iterrows") and type(values.columns).__name__ != "RangeIndex":
        values = [row for _, row in values.iterrows()]
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    if isinstance(values, str | bytes) or not isinstance(values, Sequence | np.ndarray):
        raise ValueError(f"vary[{name!r}] must be a list or a range, got {values!r:.60}")
    if getattr(values, "ndim", 1) == 0 or length(values) == 0:
        raise ValueError(f"vary[{name!r}] is empty; list at least one value, or leave it out")
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return values if isinstance(values, range) else list(map(copied, values))


def length(values: Any) -> int:
    """`len`, which a range of 2**63 numbers overflows."""
    return values.index(values[-1]) + 1 if isinstance(values, range) and values else len(values)


def copied(value: Any) -> Any:
    """A copy of a list, an array or a table. Scenarios and functions stay themselves."""
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value.copy() if hasattr(value, "shape") and hasattr(value, "copy") else value


class _Entry(float):
    """A number among entries of other kinds, which a vector environment must not put in floats."""


def number_type(values: Sequence[Any]) -> type:
    """The one type in which `info` shows these entries, where they are numbers.

    Gymnasium batches values in an array of the first copy's type, which would cut 7.5 to 7.
    """
    kinds = {int} if isinstance(values, range) else set(map(type, values))
    fits = {bool: bool | np.bool_, int: Integral, float: Real}
    return next((k for k in fits if all(issubclass(one, fits[k]) for one in kinds)), _Entry)


def shown(value: Any, number: type) -> Any:
    """A value that equals this one, and that Gymnasium can batch with any other of its list."""
    return number(value) if isinstance(value, Real) and number(value) == value else _plain(value)


def batched(values: list[Any]) -> NDArray[Any]:
    """The array that Gymnasium would make of these `shown` values."""
    is_numbers = set(map(type, values)) <= {bool, int, float}
    return np.array(values) if is_numbers else np.fromiter(values, object, len(values))


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class VariedSpec(EnvSpec):
    """The spec of an environment with `vary`. Its JSON has a range as "start:stop:step"."""

    @classmethod
    def of(cls, spec: EnvSpec, lists: dict[str, Sequence[Any]]) -> Self:
        """`spec` with the lists that are played, and without the id's values for those keywords."""
        given = {part.name: getattr(spec, part.name) for part in fields(spec) if part.init}
        given["kwargs"] = {k: v for k, v in spec.kwargs.items() if k not in lists} | {"vary": lists}
        return cls(**given)

    def to_json(self) -> str:
        lists = {
            name: f"{one.start}:{one.stop}:{one.step}" if isinstance(one, range) else _plain(one)
            for name, one in self.kwargs["vary"].items()
        }
        return EnvSpec.to_json(replace(self, kwargs=self.kwargs | {"vary": lists}))
