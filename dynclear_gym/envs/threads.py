"""Spreading the copies of a vector environment over cores.

The kernels release the GIL, so plain threads suffice. Unlike OpenMP's, they sleep between steps
and leave the cores to torch, and a forked child simply starts its own.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "dynclear")


def together(work: Callable[[int], None], threads: int, own: int = 0) -> None:
    """Call `work(0)` here, and `work(1)` and so on in other threads if they wake in time.

    Each call must take jobs from a common queue until it is empty. A core that is busy with
    something else then delays nothing. Each thread wakes two more, so none waits for all.
    """
    pool = _pool(os.getpid(), threads)
    woken = range(2 * own + 1, min(2 * own + 3, threads))
    others = [pool.submit(together, work, threads, thread) for thread in woken]
    try:
        work(own)
    finally:
        errors = [other.exception() for other in others if not other.cancel()]
    for error in filter(None, errors):
        raise error
