"""The generated scenarios by name, and the compiled ones by number."""

from __future__ import annotations

from typing import Any

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.scenarios.banks import Banks
from dynclear_gym.scenarios.core_periphery import CorePeriphery, add_core_periphery
from dynclear_gym.scenarios.crisis import Crisis, add_crisis
from dynclear_gym.scenarios.generated import Books, Tables
from dynclear_gym.scenarios.payday import Payday, add_payday
from dynclear_gym.scenarios.proportional import Proportional, add_proportional
from dynclear_gym.scenarios.rideshare import Rideshare, add_rideshare
from dynclear_gym.scenarios.sparse import Sparse

COMPILED = (CorePeriphery, Crisis, Payday, Proportional, Rideshare)
GENERATORS = {scenario.__name__: scenario for scenario in (*COMPILED, Sparse, Banks)}


@kernel()
def add_compiled(number: int, tables: Tables, key: Any, round: int, books: Books) -> None:
    """`COMPILED[number].add_shock`. Numba cannot cache a kernel that takes another as argument."""
    if number == 0:
        add_core_periphery(tables, key, round, books)
    elif number == 1:
        add_crisis(tables, key, round, books)
    elif number == 2:
        add_payday(tables, key, round, books)
    elif number == 3:
        add_proportional(tables, key, round, books)
    else:
        add_rideshare(tables, key, round, books)
