"""Keeps each module importable under the name that it had in version 0.1."""

import sys
from importlib import import_module

from dynclear_baselines import heuristics, rescue

_MOVED = {
    "bounds": "horizon.bounds",
    "integer": "myopic.integer",
    "limits": "policy",
    "path_rounding": "horizon.path_rounding",
    "paths": "horizon.paths",
    "payment_rounding": "myopic.payment_rounding",
    "planner": "planning.planner",
    "ranking": "heuristics.ranking",
    "reference": "myopic.reference",
    "rounded": "myopic.rounded",
    "rounding": "myopic.rounding",
    "values": "horizon.values",
}


def keep_old_names() -> None:
    """Let each old name stand for the very module that has the new one."""
    package = sys.modules[__package__]
    for old, new in _MOVED.items():
        module = sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
        setattr(package, old, module)
    vars(heuristics)["RandomPriorities"] = rescue.RandomPriorities
