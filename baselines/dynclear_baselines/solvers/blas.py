"""Keeping linear algebra on one thread."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from typing import Protocol


class _Controller(Protocol):
    """threadpoolctl's, which ships no types."""

    def limit(self, *, limits: int) -> AbstractContextManager[object]: ...


@cache
def _controller() -> _Controller:
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own, which must be loaded to be seen
    return import_module("threadpoolctl").ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[object]:
    """Inside, results do not depend on the number of cores, and small matrices wait for none."""
    return _controller().limit(limits=1)
