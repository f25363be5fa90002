"""Putting a `Program` together from arrays of columns and rows."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dynclear_baselines.solvers.program import Program
from dynclear_gym.compiled import Floats, Integers


class ProgramBuilder:
    """`columns` and `rows` return arrays of indices, and `add` broadcasts them to entries."""

    def __init__(self) -> None:
        self._gains: list[Floats] = []
        self._upper: list[Floats] = []
        self._limits: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []

    def columns(self, upper: Floats, gains: ArrayLike = 0.0) -> Integers:
        """New columns, in the shape of their upper bounds."""
        self._gains.append(np.broadcast_to(gains, upper.shape).ravel())
        return _append(self._upper, upper)

    def rows(self, limits: Floats) -> Integers:
        """New rows, in the shape of their limits."""
        return _append(self._limits, limits)

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        arrays = np.broadcast_arrays(rows, columns, values)
        kinds = (np.int32, np.int32, np.float64)
        self._entries.append([a.astype(k).ravel() for a, k in zip(arrays, kinds, strict=True)])

    def at_most(self, columns: Integers, factors: ArrayLike, others: Integers) -> Integers:
        """New rows that keep each column at or below its factor times another column."""
        rows = self.rows(np.zeros(columns.shape))
        self.add(rows, columns, 1.0)
        self.add(rows, others, np.negative(factors))
        return rows

    def program(self) -> Program:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        gains, limits, upper = map(np.concatenate, (self._gains, self._limits, self._upper))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(limits), len(upper)))
        matrix.eliminate_zeros()
        return Program(gains, matrix, limits, upper)


def _append(parts: list[Floats], part: Floats) -> Integers:
    first = sum(map(len, parts))
    parts.append(part.ravel())
    return first + np.arange(part.size).reshape(part.shape)
