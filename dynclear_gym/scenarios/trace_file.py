"""Saving and opening any scenario that has a file. `archive` holds the format."""

from collections.abc import Callable

from dynclear_gym.files import PathLike
from dynclear_gym.scenarios.archive import FORMAT, VERSION, is_scenario_file, read_archive
from dynclear_gym.scenarios.base import Scenario
from dynclear_gym.scenarios.from_trace import save_scenario
from dynclear_gym.scenarios.history import GammaAmounts, Resampled, Windows
from dynclear_gym.scenarios.stressed import Stressed
from dynclear_gym.scenarios.trace import Trace

__all__ = ["FORMAT", "VERSION", "is_scenario_file", "load_scenario", "save_scenario"]

_KINDS: dict[str, Callable[..., Scenario]] = {
    kind.__name__: kind for kind in (GammaAmounts, Resampled, Stressed, Windows)
}


def load_scenario(path: PathLike) -> Scenario:
    """The Trace, or the scenario made from one, that `save` or `dynclear import` wrote."""
    with read_archive(path) as contents:
        scenario: Scenario = Trace(**contents.trace)
        for kind, settings in contents.layers:
            scenario = _KINDS[kind](scenario, **settings)
    return scenario
