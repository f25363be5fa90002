"""Keeps each module importable under the name that it had in an earlier release."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "leaderboard": "suite",
    "play": "comparison fingerprint naming players recording runner tasks",
    "show": "hardware plots progress report tables text",
    "stats": "aggregate results_file",
}
MOVED = {
    f"{__package__}.{module}": f"{__package__}.{folder}.{module}"
    for folder, modules in _FOLDERS.items()
    for module in modules.split()
}
"""A module's old name -> its name today."""


class OldNames(MetaPathFinder, Loader):
    """Answers an import of an old name with the very module that has the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
