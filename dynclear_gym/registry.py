"""The environment ids."""

from collections.abc import Collection, Mapping
from typing import Any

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
    "Opaque": {**_RESCUE, "hidden_network": True},
}
"""The keywords of each family of ids. Its name goes to the environment as `preset`, so that `vary`
can tell them from those that the user gave."""

_TWINS = {"": "continuous", "Discrete": "discrete", "Priority": "priority"}

GENERATED_IDS = tuple(f"DynClear/{name}{twin}-v0" for name in PRESETS for twin in _TWINS)
"""Every id that needs no `scenario`."""


def refuse_given_and_varied(given: Collection[str], vary: object) -> None:
    """Raise if `vary` has a list for a keyword that the user gave too."""
    for name in vary if isinstance(vary, Mapping) else ():
        if name in given:
            raise ValueError(f"{name} is both given and varied; leave out {name}= or its list")


class _OfId(dict[str, Any]):
    """An id's keywords. Once Gymnasium has added the user's, nothing tells the two apart."""

    def update(self, given: Any = (), /, **others: Any) -> None:
        given = dict(given, **others)
        if "preset" not in given:  # else these are an id's keywords again
            refuse_given_and_varied(given, given.get("vary"))
        super().update(given)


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
                kwargs=_OfId(keywords, action_mode=action_mode),
            )
