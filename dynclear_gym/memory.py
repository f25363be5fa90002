"""Refusing work for which there is not enough memory, before it starts."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

_WORTH_ASKING = 2**26
_CGROUP = Path("/sys/fs/cgroup")


def require_memory(n_bytes: int, what: str, advice: str) -> None:
    """Raise a ValueError unless this process can have `n_bytes` more."""
    if n_bytes < _WORTH_ASKING:
        return
    free = _free_bytes()
    lack = f"only {free / 1e9:.2f} GB are free" if n_bytes > free else ""
    try:
        np.empty(n_bytes, np.uint8)  # touches no page, but meets `ulimit -v` and Windows' limit
    except (MemoryError, ValueError):  # the second is for sizes past 64 bits
        lack = lack or "this process may not have that much more"
    if lack:
        raise ValueError(f"{what} needs {n_bytes / 1e9:.2f} GB of memory, but {lack}; {advice}")


def _free_bytes() -> float:
    """What Linux can still give, within a container's limit, or else all that the machine has.

    Windows says neither, but it promises no memory that it lacks, so the trial allocation fails.
    """
    free = np.inf
    with suppress(AttributeError, OSError, ValueError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, KeyError):
        system = _figures(Path("/proc/meminfo"))
        free = 1024 * (system["MemAvailable"] + system["SwapFree"])
    with suppress(OSError, KeyError, ValueError):  # the limit may be "max"
        limit = int((_CGROUP / "memory.max").read_text())
        free = min(free, limit - _figures(_CGROUP / "memory.stat")["anon"])
    return free


def _figures(path: Path) -> dict[str, int]:
    return {name: int(size) for name, size in re.findall(r"(\w+):? +(\d+)", path.read_text())}
