"""Gymnasium environments for interventions in networks of debt.

Importing the package only registers the ids. The names below load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynclear_gym.planners import parallel_env
from dynclear_gym.registry import GENERATED_IDS, register

if TYPE_CHECKING:
    from dynclear_gym.model import Cleared, FireSales, Shock, State, gini, transition
    from dynclear_gym.scenarios import Resampled, Scenario, Stressed, Trace, Windows, check_scenario

__version__ = "0.2.0"
__all__ = [
    "GENERATED_IDS",
    "Cleared",
    "FireSales",
    "Resampled",
    "Scenario",
    "Shock",
    "State",
    "Stressed",
    "Trace",
    "Windows",
    "check_scenario",
    "gini",
    "parallel_env",
    "transition",
]

register()


def __getattr__(name: str) -> Any:
    if name in __all__:
        model = import_module("dynclear_gym.model")
        home = model if name in model.__all__ else import_module("dynclear_gym.scenarios")
        return getattr(home, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
