"""Paired comparisons of policies, their tables, plots and reports, and the `dynclear` command.

The names below load on first use, so that the command starts quickly.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from dynclear_bench.moved import OldNames

if TYPE_CHECKING:
    from dynclear_bench.play.comparison import compare, sweep
    from dynclear_bench.play.recording import record_animation, record_dataset
    from dynclear_bench.results import Results
    from dynclear_bench.show import plots as plots
    from dynclear_bench.stats.aggregate import interquartile_mean

_HOMES = {
    "Results": "results",
    "compare": "play.comparison",
    "interquartile_mean": "stats.aggregate",
    "record_animation": "play.recording",
    "record_dataset": "play.recording",
    "sweep": "play.comparison",
}
__all__ = [
    "Results",
    "compare",
    "interquartile_mean",
    "record_animation",
    "record_dataset",
    "sweep",
]

sys.meta_path.append(OldNames())


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
