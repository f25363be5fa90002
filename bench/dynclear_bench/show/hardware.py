"""The machine that a figure was measured on."""

import platform
import re
from pathlib import Path

from dynclear_gym.envs.threads import available_cores


def describe_hardware() -> str:
    """Such as "2 cores of AMD EPYC 9R14"."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.is_file() else None
    name = model[1].strip() if model else platform.processor() or platform.machine()
    cores = available_cores()
    return f"{cores} core{'s' * (cores > 1)} of {name}"
