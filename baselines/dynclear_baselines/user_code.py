"""Telling users' code, which may change while a program runs, from installed libraries."""

import io
import pickle
import sys
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import NamedTuple, Self

import cloudpickle

OWN_PACKAGES = ("dynclear_gym", "dynclear_baselines", "dynclear_agents", "dynclear_bench")


def source_of(module: str | None) -> str | None:
    """The file of a loaded module. Asks for no attribute, on which a lazy module would import."""
    return getattr(sys.modules.get(module or ""), "__dict__", {}).get("__file__")


def is_users(module: str | None) -> bool:
    """Whether a module is neither Python's, nor DynClear's, nor installed."""
    package = (module or "").partition(".")[0]
    if package in OWN_PACKAGES or package in sys.stdlib_module_names:
        return False
    source = source_of(module) or source_of(package) or ""
    return not {"site-packages", "dist-packages"} & set(PurePath(source).parts)


class Snapshot(NamedTuple):
    """A pickle for other processes, and whether it involves users' code."""

    data: bytes
    has_users_code: bool

    @classmethod
    def of(cls, value: object) -> Self:
        """Pickle `value` with users' code as it is in memory, where a plain pickle would name it.

        A name would give a worker the module as it last imported it, or as the file reads now.
        """
        pickler = _ByValue(file := io.BytesIO())
        try:
            pickler.dump(value)
            return cls(file.getvalue(), pickler.met_users_code)
        except (pickle.PicklingError, TypeError, RecursionError):
            pass  # a module holds what cannot travel, so the workers must import it
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(cloudpickle.dumps(value), True)


class _ByValue(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []
        self.met_users_code = False

    def reducer_override(self, value: object) -> object:
        if isinstance(value, type | FunctionType | ModuleType):
            name = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if is_users(name):
                self.met_users_code = True
                if name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    self.registered.append(sys.modules[name])
        return super().reducer_override(value)
