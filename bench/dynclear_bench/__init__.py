"""Paired comparisons of policies, stress tests, their reports, and the `dynclear` command.

The names below load on first use, so that the command starts quickly.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from dynclear_bench.moved import OldNames

if TYPE_CHECKING:
    from dynclear_bench.learning.comparison import compare_learners, load_learners
    from dynclear_bench.learning.protocol import LEARNING_IDS
    from dynclear_bench.learning.results import LearningResults
    from dynclear_bench.play.comparison import compare, sweep
    from dynclear_bench.play.recording import record_animation, record_dataset
    from dynclear_bench.results import Results
    from dynclear_bench.show import plots as plots
    from dynclear_bench.stats.aggregate import interquartile_mean
    from dynclear_bench.stress.run import StressTest, stress_test

_HOMES = {
    "LEARNING_IDS": "learning.protocol",
    "LearningResults": "learning.results",
    "Results": "results",
    "StressTest": "stress.run",
    "compare": "play.comparison",
    "compare_learners": "learning.comparison",
    "interquartile_mean": "stats.aggregate",
    "load_learners": "learning.comparison",
    "record_animation": "play.recording",
    "record_dataset": "play.recording",
    "stress_test": "stress.run",
    "sweep": "play.comparison",
}
__all__ = [
    "LEARNING_IDS",
    "LearningResults",
    "Results",
    "StressTest",
    "compare",
    "compare_learners",
    "interquartile_mean",
    "load_learners",
    "record_animation",
    "record_dataset",
    "stress_test",
    "sweep",
]

sys.meta_path.append(OldNames())


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
