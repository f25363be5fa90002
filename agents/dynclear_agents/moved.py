"""Keeps the names of earlier releases importable, which pickles of `GraphPolicy` need too.

An old module is made when it is first imported, so none of them loads torch any earlier.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_DIFFERENTIABLE = "", ".batch", ".clearing", ".debts", ".episodes"
_MOVED = {
    **{f"differentiable{end}": [f"through_model.differentiable{end}"] for end in _DIFFERENTIABLE},
    "actors": ["actor", "through_model.actor", "from_observations.mlp"],
    "differentiable.kernels": ["knapsack"],
    "differentiable.knapsack": ["knapsack"],
    "evolution": ["from_observations"],
    "evolution.actor": ["from_observations.totals"],
    "evolution.trainer": ["from_observations.evolution"],
    "hindsight": ["through_model.hindsight"],
    "network": ["through_model.network"],
    "ranking": ["search.ranking"],
    "ranking.actor": ["search.ranking.actor", "search.actor", "search.timing.search"],
    "ranking.features": ["search.ranking.features"],
    "ranking.network": ["search.ranking.network"],
    "ranking.outcomes": ["search.outcomes"],
    "ranking.search": ["search.ranking.search", "search.actor"],
    "ranking.timing": ["search.timing.search"],
    "ranking.trainer": ["search.ranking.trainer"],
    "sb3.heads": ["heads", "through_model.policy"],
    "sb3.policy": ["through_model.policy"],
    "timing": ["search.timing"],
    "timing.search": ["search.timing.search"],
    "timing.trainer": ["search.timing.trainer"],
    "training.apg": ["through_model.apg"],
    "training.rank": ["search.ranking.trainer"],
    "training.timing": ["search.timing.trainer"],
    "units": ["through_model.units", "rounding"],
}
"""For each old module, those that now have its names."""

_OLD_NAMES = {"DifferentiableEpisodes": "Episodes", "RankingSearch": "Search"}


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        is_old = package == __package__ and old in _MOVED
        return ModuleSpec(name, self, is_package=True) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        for new in _MOVED[module.__name__.partition(".")[2]]:
            for name, value in vars(import_module(f"{__package__}.{new}")).items():
                if not name.startswith("__") and not isinstance(value, ModuleType):
                    vars(module).setdefault(_OLD_NAMES.get(name, name), value)


def keep_old_names() -> None:
    """Let Python find the old modules, even where a checkout still has their empty folders."""
    sys.meta_path.insert(0, _OldModules())
