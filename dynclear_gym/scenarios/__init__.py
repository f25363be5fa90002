"""Shock processes: the protocol, the generated scenarios, and recorded histories."""

from dynclear_gym.scenarios.banks import Banks
from dynclear_gym.scenarios.base import Scenario
from dynclear_gym.scenarios.checking import check_scenario
from dynclear_gym.scenarios.core_periphery import CorePeriphery
from dynclear_gym.scenarios.crisis import Crisis
from dynclear_gym.scenarios.generated import Generated
from dynclear_gym.scenarios.history import GammaAmounts, Resampled, Windows
from dynclear_gym.scenarios.payday import Payday
from dynclear_gym.scenarios.proportional import Proportional
from dynclear_gym.scenarios.rideshare import Rideshare
from dynclear_gym.scenarios.sparse import Sparse
from dynclear_gym.scenarios.stressed import Stressed
from dynclear_gym.scenarios.trace import Trace

__all__ = [
    "Banks",
    "CorePeriphery",
    "Crisis",
    "GammaAmounts",
    "Generated",
    "Payday",
    "Proportional",
    "Resampled",
    "Rideshare",
    "Scenario",
    "Sparse",
    "Stressed",
    "Trace",
    "Windows",
    "check_scenario",
]
