"""The environment ids."""

from __future__ import annotations

import gymnasium as gym

_RESCUE = {"generator": "CorePeriphery", "n_nodes": 20, "recovery": 0.7}
PRESETS: dict[str, dict[str, object]] = {
    "CorePeriphery": {},
    "Crisis": {},
    "Payday": {},
    "Proportional": {"cap": 5},  # the most for which the horizon LP is exact
    "Rideshare": {},
    "Sparse": {"cap": 50},  # the paper's cap: one that grew with n would swell the action space
    "Rescue": _RESCUE,
    "Banks": {"recovery": 0.8, "keep_cash": True, "keep_budget": True},
    "Netting": {**_RESCUE, "horizon": 20, "budget": 24, "keep_budget": True, "reward": "timely"},
    "Opaque": {**_RESCUE, "preset": "Rescue", "hidden_network": True},
}
"""The keywords of each family of ids. Its name goes to the environment as `preset`, so that `vary`
can tell them from those that the user gave."""

_TWINS = {"": "continuous", "Discrete": "discrete", "Priority": "priority"}

GENERATED_IDS = tuple(f"DynClear/{name}{twin}-v0" for name in PRESETS for twin in _TWINS)
"""Every id that needs no `scenario`."""


def register() -> None:
    """Make the ids known to Gymnasium. `import dynclear_gym` does this."""
    families = {
        name: {"generator": name, **({"preset": name} if own else {}), **own}
        for name, own in PRESETS.items()
    }
    for name, keywords in {**families, "Trace": {}}.items():
        for twin, action_mode in _TWINS.items():
            gym.register(
                f"DynClear/{name}{twin}-v0",
                entry_point="dynclear_gym.envs:DynClearEnv",
                vector_entry_point="dynclear_gym.envs:DynClearVectorEnv",
                kwargs={**keywords, "action_mode": action_mode},
            )
