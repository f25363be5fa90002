"""Keeping linear algebra on one thread."""

from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from typing import Any


@cache
def _controller() -> Any:
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own, which must be loaded to be seen
    return import_module("threadpoolctl").ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[object]:
    """Inside, results do not depend on the number of cores, and small matrices wait for none."""
    return _controller().limit(limits=1)
