"""The tuned settings of each algorithm and environment, from the files in recipes/."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dynclear_gym.model import checks

ALGORITHMS = ("timing", "rank", "es", "apg", "ppo", "a2c", "ppo-mlp", "sac", "reinforce")
"""In the order in which `pretrained` prefers them: three that choose rescues, three for the graph
network, two for `MlpPolicy`, and the learning benchmark's."""

_RECIPES = Path(__file__).parent / "recipes"
_FRACTIONS = ("gamma", "gae_lambda", "tau")
_MAY_BE_ZERO = ("ent_coef", "gamma", "gae_lambda", "learning_starts", "critic_width", "variants")


def settings_for(
    env_id: str, algorithm: str, changes: Mapping[str, object] | None = None
) -> dict[str, Any]:
    """The defaults, then the environment's own (which its twins share), then `changes`."""
    checks.choice("algorithm", algorithm, ALGORITHMS)
    family = env_id.rpartition("/")[2].partition("-v")[0].removesuffix("Discrete")
    family = family.removesuffix("Priority")
    files = {path.stem: path for path in _RECIPES.glob("*.toml")}
    settings: dict[str, Any] = {}
    for name in ("default", family):
        tables = tomllib.loads(files[name].read_text("utf-8")) if name in files else {}
        settings |= tables.get("all", {}) | tables.get(algorithm, {})
    for name, value in (changes or {}).items():
        if name not in settings:
            raise ValueError(f"{algorithm} has no setting {name!r}; it has {', '.join(settings)}")
        settings[name] = _checked(name, value, settings[name])
    return settings


def _checked(name: str, value: object, default: object) -> object:
    if name == "imitate":
        from dynclear_baselines import POLICIES

        return checks.choice(name, "none" if value is None else value, ["none", *POLICIES])
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false, got {value!r:.60}")
        return value
    if isinstance(default, int):
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.count(name, whole, 0 if name in _MAY_BE_ZERO else 1)
    high = 1 if name in _FRACTIONS else 1e6
    return checks.amount(name, value, high, positive=name not in _MAY_BE_ZERO)
