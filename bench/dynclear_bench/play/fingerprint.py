"""A digest of a policy or of keywords that is the same in every process."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import NamedTuple

from joblib.hashing import NumpyHasher

from dynclear_baselines.user_code import OWN_PACKAGES, is_users, source_of

_CHANGED_BY_PREDICT = ("training", "optimizer", "action_dist")


class Digest(NamedTuple):
    """A fingerprint, and whether it covers users' code, which may read what no digest sees."""

    text: str
    has_users_code: bool


def digest(value: object) -> Digest | None:
    """Of the data, weights and users' code in `value`; None if it cannot be pickled.

    Users' code counts as it is in memory, with the globals and modules that it names. An
    installed class or function counts by its name, and by the size and time of its file.
    """
    hasher = _Hasher()
    try:
        return Digest(hasher.hash(value), hasher.met_users_code)
    except Exception:  # pickling runs users' code, which may raise anything
        return None


def fingerprint(value: object) -> str | None:
    """The text of `digest(value)`."""
    found = digest(value)
    return found.text if found else None


@cache
def own_source() -> str:
    """A digest of DynClear's code that plays, which an editable install lets change."""
    specs = [find_spec(name) for name in (*OWN_PACKAGES[:-1], __package__)]
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Hasher(NumpyHasher):
    def __init__(self) -> None:
        super().__init__(hash_name="sha256")
        self.met_users_code = False
        self._opened: dict[int, tuple[int, object]] = {}  # holds each value, so that its id lasts

    def memoize(self, value: object) -> None:
        # Whether equal tuples are one object or two is an accident of the process.
        if not isinstance(value, tuple):
            super().memoize(value)

    def reducer_override(self, value: object) -> object:
        if id(value) in self._opened:
            return list, ([self._opened[id(value)][0]],)
        parts = self._parts(value)
        if parts is None:
            return NotImplemented
        self._opened[id(value)] = len(self._opened), value
        return list, (parts,)

    def _parts(self, value: object) -> list[object] | None:
        """What stands for a value whose pickle is missing, says too little or varies."""
        if isinstance(value, type | FunctionType | ModuleType):
            return self._code(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, frozenset):
            return [*sorted(map(repr, value))]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, cached_property):
            return [value.func]
        if callable(value) or isinstance(value, classmethod):  # lru_cache, numba and the like
            inner = getattr(value, "__wrapped__", None)
            if isinstance(inner, FunctionType) and not is_users(type(value).__module__):
                return [type(value), inner]
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            return [value.detach().cpu().numpy()]
        if torch and isinstance(value, torch.nn.Module):
            members = vars(value).items()
            return [type(value), {k: v for k, v in members if k not in _CHANGED_BY_PREDICT}]
        algorithms = sys.modules.get("stable_baselines3.common.base_class")
        if algorithms and isinstance(value, algorithms.BaseAlgorithm):
            return [type(value), value.policy]
        custom = (getattr(type(value), name, None) for name in ("__getstate__", "__reduce__"))
        if any(isinstance(one, FunctionType) and is_users(one.__module__) for one in custom):
            return [type(value), vars(value)]  # its pickle may leave something out
        return None

    def _code(self, value: type | FunctionType | ModuleType) -> list[object] | None:
        is_module = isinstance(value, ModuleType)
        module = value.__name__ if is_module else value.__module__
        name = "" if is_module else value.__qualname__
        users = is_users(module)
        self.met_users_code |= users
        if not users and "<" not in name:
            if module.partition(".")[0] in sys.stdlib_module_names and not is_module:
                return None
            return [module, name, _stamp(module), _patches(value)]
        if isinstance(value, FunctionType):
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = value.__defaults__, value.__kwdefaults__
            return [value.__code__, defaults, closure, vars(value), users and _named_by(value)]
        members = {key: one for key, one in vars(value).items() if _is_behaviour(key, one)}
        return [name, getattr(value, "__bases__", ()), members]


def _stamp(module: str) -> tuple[int, int] | None:
    source = source_of(module)
    if source is None or module.partition(".")[0] in OWN_PACKAGES or not Path(source).exists():
        return None
    facts = Path(source).stat()
    return facts.st_size, facts.st_mtime_ns


def _patches(value: object) -> list[FunctionType]:
    """Users' functions that were put into an installed class."""
    members = (one for base in getattr(value, "__mro__", ()) for one in vars(base).values())
    functions = (one for one in members if isinstance(one, FunctionType))
    return [one for one in functions if one.__module__ in sys.modules and is_users(one.__module__)]


def _named_by(function: FunctionType) -> list[object]:
    """The globals that a function uses, and users' modules that it may import when it runs."""
    names = sorted(set(_names(function.__code__)))
    imported = [sys.modules[name] for name in names if source_of(name) and is_users(name)]
    return [function.__globals__[name] for name in names if name in function.__globals__] + imported


def _is_behaviour(name: str, member: object) -> bool:
    if name.startswith(("__", "_abc_")):
        return isinstance(member, FunctionType) and name != "__annotate__"
    return not hasattr(member, "__objclass__")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
