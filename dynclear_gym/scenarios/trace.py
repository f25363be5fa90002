"""A fixed sequence of shocks."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynclear_gym.files import PathLike
from dynclear_gym.model import Shock, checks
from dynclear_gym.model.arrays import Floats, Matrix, read_only
from dynclear_gym.model.labels import MATRIX, by_name
from dynclear_gym.scenarios.archive import Contents, read_archive, write_archive
from dynclear_gym.scenarios.recording import Recording
from dynclear_gym.scenarios.trace_matrices import (
    Edges,
    Matrices,
    checked_matrices,
    checked_table,
    require_size,
    to_edges,
)
from dynclear_gym.scenarios.trace_report import ImportReport


class Trace(Recording):
    """Every shock of one episode, checked and read-only.

    ```python
    owes = [[0, 1, 1], [0, 0, 0], [0, 0, 0]]
    trace = Trace([owes, owes], external_liabilities=np.ones((2, 3)), assets=[[1, 0, 0]] * 2)
    first, second = trace.split(0.5)  # the same as trace[:1], trace[1:]
    ```

    Args:
        liabilities: (T, n, n), or T sparse matrices; `[t][i, j]` is what i newly owes j in round t.
        external_liabilities: (T, n), newly owed to the outside.
        assets: (T, n), income.
        names: n different names.
        caps: (n,) or (T, n), the most that a node may be given. Infinity means no such cap.
        attributes: name -> (n,) in [0, 1], for the property Gini.
        signals: (T, n, k) in [0, 1], further columns of the observation.
        round_labels: T different labels, such as the date on which each round starts.
        report: what the reader that made this Trace dropped and assumed.

    The arrays are copied, except for float64 ones that are already read-only. The labels of a
    pandas object are matched to `names`.
    """

    def __init__(
        self,
        liabilities: Matrices | Sequence[Matrix],
        external_liabilities: ArrayLike,
        assets: ArrayLike,
        names: Sequence[str] | None = None,
        *,
        caps: ArrayLike | None = None,
        attributes: Mapping[str, ArrayLike] | None = None,
        signals: ArrayLike | None = None,
        round_labels: Sequence[str] | None = None,
        report: ImportReport | None = None,
    ) -> None:
        shape = _shape("external_liabilities", external_liabilities)
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"external_liabilities must have shape (rounds, nodes), got {shape}")
        self.horizon, self.n_nodes = shape
        require_size(self.horizon, self.n_nodes)
        self.names = names = _labels("names", names, self.n_nodes, "node")
        axes = ("round", "node")
        liabilities = by_name("liabilities", liabilities, names, MATRIX)
        self.liabilities = checked_matrices(liabilities, self.horizon, self.n_nodes)
        tables = {"external_liabilities": external_liabilities, "assets": assets}
        self.external_liabilities, self.assets = (
            checked_table(name, by_name(name, table, names), shape, axes)
            for name, table in tables.items()
        )
        self.round_labels = _labels("round_labels", round_labels, self.horizon, "round")
        self.report = report
        self.caps = None
        if caps is not None:
            self.caps = _caps(by_name("caps", caps, names), shape)
            self.max_caps = read_only(self.caps.max(axis=0))
        if not isinstance(attributes, Mapping | None):
            raise ValueError("attributes must map each name to one value a node")
        self.attributes = {}
        for name, values in (attributes or {}).items():
            what = f"attribute {name!r}"
            checked = checks.amounts(what, by_name(what, values, names), shape[1:], axes[1:], 1)
            self.attributes[str(name)] = read_only(checked)
        self.signals = None
        if signals is not None:
            signals = by_name("signals", signals, names, (0,))
            given = _shape("signals", signals)
            self.n_signals = given[2] if len(given) == 3 else 1
            self.signals = checked_table(
                "signals", signals, (*shape, self.n_signals), (*axes, "signal"), high=1
            )

    @classmethod
    def from_shocks(
        cls,
        shocks: Iterable[Shock],
        names: Sequence[str] | None = None,
        attributes: Mapping[str, ArrayLike] | None = None,
    ) -> Trace:
        """The Trace with these rounds."""
        if not (rounds := list(shocks)):
            raise ValueError("shocks must hold at least one round")
        liabilities, external, assets, signals, caps = zip(*rounds, strict=True)
        no_cap = np.full(len(assets[0]), np.inf)
        capped = any(row is not None for row in caps)
        return cls(
            liabilities,
            external,
            assets,
            names,
            caps=[no_cap if row is None else row for row in caps] if capped else None,
            attributes=attributes,
            signals=None if signals[0] is None else signals,
        )

    def shock(self, round: int) -> Shock:
        """The shock of one round."""
        return Shock(
            self.liabilities[round],
            self.external_liabilities[round],
            self.assets[round],
            None if self.signals is None else self.signals[round],
            None if self.caps is None else self.caps[round],
        )

    def edges(self) -> Edges:
        """The liabilities that are not zero, as arrays: rounds, debtors, creditors, amounts."""
        return to_edges(self.liabilities)

    def replace(self, **changes: Any) -> Trace:
        """A Trace like this one, with some of the constructor's arguments changed."""
        return Trace(**{**self._arguments(), **changes})

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def __getitem__(self, rounds: slice) -> Trace:
        """The Trace of a slice of the rounds. It starts without the debt of earlier ones."""
        if not isinstance(rounds, slice):
            raise TypeError("a Trace takes a slice, as in trace[:7]; one round is trace.shock(3)")
        if not range(self.horizon)[rounds]:
            raise ValueError(f"this slice holds none of the {self.horizon:,} rounds")
        parts = {name: getattr(self, name) for name in _BY_ROUND}
        return self.replace(**{k: part[rounds] for k, part in parts.items() if part is not None})

    def split(self, at: float | str = 0.7) -> tuple[Trace, Trace]:
        """The earlier rounds, to train on, and the later ones, to test on.

        `at` is the earlier part's share (a float), its number of rounds (an int), or how the
        label of the first later round begins ("2021-02").
        """
        if isinstance(at, str):
            labels = self.round_labels or ()
            first = next((i for i, label in enumerate(labels) if label.startswith(at)), None)
            if first is None:
                have = f"they run from {labels[0]} to {labels[-1]}" if labels else "there are none"
                raise ValueError(f"at={at!r} begins no round label; {have}")
        elif isinstance(at, Integral):
            first = checks.count("at", at)
        else:
            first = round(checks.amount("at", at, high=1) * self.horizon)
        if not 0 < first < self.horizon:
            raise ValueError(f"at={at!r} leaves one part of the {self.horizon:,} rounds empty")
        return self[:first], self[first:]

    def save(self, path: PathLike) -> None:
        """Write one compressed file, which `Trace.load` and `scenario=path` open."""
        write_archive(Contents(self._arguments()), path)

    @classmethod
    def load(cls, path: PathLike) -> Trace:
        """The Trace that `save` wrote."""
        with read_archive(path) as contents:
            if not contents.layers:
                return Trace(**contents.trace)
        raise ValueError(
            f"{path} holds a {contents.layers[-1].kind} scenario, not a Trace; open it "
            "with dynclear_gym.data.load_scenario, or pass its path as scenario="
        )

    def __eq__(self, other: object) -> bool:
        """Whether shocks, names, labels and attributes agree, whatever the storage or report."""
        if not isinstance(other, Trace):
            return NotImplemented
        return (
            (self.names, self.round_labels) == (other.names, other.round_labels)
            and self.attributes.keys() == other.attributes.keys()
            and all(map(np.array_equal, self._arrays(), other._arrays()))
        )

    def _arrays(self) -> list[NDArray[np.number]]:
        attributes = [self.attributes[name] for name in sorted(self.attributes)]
        optional = [np.zeros(0) if table is None else table for table in (self.caps, self.signals)]
        tables = [self.external_liabilities, self.assets, *optional]
        return [*tables, *attributes, *self.edges()]

    def __hash__(self) -> int:
        return hash((self.horizon, self.n_nodes))

    def __deepcopy__(self, memo: dict[int, object]) -> Trace:
        """Share the read-only arrays: `gym.make` deep-copies its keywords."""
        twin = copy.copy(self)
        twin.attributes = dict(self.attributes)
        return twin

    def __setstate__(self, state: dict[str, object]) -> None:
        """Lock the arrays again: pickling forgets that they were read-only."""
        vars(self).update(state)
        for value in (*state.values(), *self.attributes.values()):
            if isinstance(value, np.ndarray):
                read_only(value)

    def __repr__(self) -> str:
        text = f"{self.n_nodes:,} nodes, {self.horizon:,} round{'s' * (self.horizon != 1)}"
        if self.round_labels:
            text += f" from {self.round_labels[0]} to {self.round_labels[-1]}"
        if self.report and self.report.dropped:
            text += f", {self.report.rows - self.report.used:,} rows dropped (see .report)"
        return f"<Trace: {text}>"


_BY_ROUND = ("liabilities", "external_liabilities", "assets", "caps", "signals", "round_labels")
_ARGUMENTS = (*_BY_ROUND, "names", "attributes", "report")


def _shape(name: str, table: ArrayLike) -> tuple[int, ...]:
    return getattr(table, "shape", None) or checks.numbers(name, table).shape


def _caps(caps: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """(T, n). Caps that are the same in all rounds take the memory of one round."""
    if not isinstance(caps, np.ndarray) or caps.shape != shape:
        return checks.table("caps", caps, shape[0], shape[1], high=np.inf)
    if caps.strides[0] == 0:
        return checks.table("caps", caps[0], shape[0], shape[1], high=np.inf)
    return checked_table("caps", caps, shape, ("round", "node"), high=np.inf)


def _labels(
    name: str, values: Iterable[object] | None, size: int, each: str
) -> tuple[str, ...] | None:
    if values is None:
        return None
    if isinstance(values, str | bytes | set) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list with one entry a {each}, got {values!r:.60}")
    labels = tuple(map(str, values))
    if len(labels) != size:
        raise ValueError(f"{name} must have {size:,} entries, one a {each}, got {len(labels):,}")
    if len(set(labels)) != size:
        label, times = Counter(labels).most_common(1)[0]
        raise ValueError(f"{name} must all differ, but {label!r:.60} appears {times} times")
    return labels
