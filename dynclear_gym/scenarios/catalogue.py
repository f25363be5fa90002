"""The generated scenarios by name."""

from collections.abc import Callable

from dynclear_gym.scenarios.banks import Banks
from dynclear_gym.scenarios.base import Scenario
from dynclear_gym.scenarios.core_periphery import CorePeriphery
from dynclear_gym.scenarios.crisis import Crisis
from dynclear_gym.scenarios.payday import Payday
from dynclear_gym.scenarios.proportional import Proportional
from dynclear_gym.scenarios.rideshare import Rideshare
from dynclear_gym.scenarios.sparse import Sparse

GENERATORS: dict[str, Callable[..., Scenario]] = {
    scenario.__name__: scenario
    for scenario in (CorePeriphery, Crisis, Payday, Proportional, Rideshare, Sparse, Banks)
}
