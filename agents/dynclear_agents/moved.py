"""Keeps the names of earlier releases importable, which pickles of `GraphPolicy` need too.

An old module is made when it is first imported, so none of them loads torch any earlier.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "search": "ranking ranking.features ranking.network ranking.trainer timing timing.search "
    "timing.trainer",
    "through_model": "differentiable differentiable.batch differentiable.clearing "
    "differentiable.debts differentiable.episodes hindsight network",
}
_MOVED = {old: [f"{folder}.{old}"] for folder, names in _FOLDERS.items() for old in names.split()}
_MOVED |= {
    "actors": ["actor", "through_model.actor", "from_observations.mlp"],
    "differentiable.kernels": ["knapsack"],
    "differentiable.knapsack": ["knapsack"],
    "evolution": ["from_observations"],
    "evolution.actor": ["from_observations.totals"],
    "evolution.trainer": ["from_observations.evolution"],
    "ranking.actor": ["search.ranking.actor", "search.actor", "search.timing.search"],
    "ranking.outcomes": ["search.outcomes"],
    "ranking.search": ["search.ranking.search", "search.actor"],
    "ranking.timing": ["search.timing.search"],
    "sb3.heads": ["heads", "through_model.policy"],
    "sb3.policy": ["through_model.policy"],
    "training.apg": ["through_model.apg"],
    "training.rank": ["search.ranking.trainer"],
    "training.timing": ["search.timing.trainer"],
    "units": ["through_model.differentiable.batch", "rounding"],
}
"""For each old module, those that now have its names."""

_OLD_NAMES = {
    "DifferentiableEpisodes": "Episodes",
    "MessageNetwork": "NodeNetwork",
    "RankingSearch": "Search",
}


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
