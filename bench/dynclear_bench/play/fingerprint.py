"""A digest of a policy or of keywords that is the same in every process."""

from __future__ import annotations

import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

_INSTALLED = tuple(sysconfig.get_path(part) for part in ("stdlib", "purelib", "platlib"))


def fingerprint(value: Any) -> str | None:
    """A digest of the data, weights and users' code in `value`; None if it cannot be pickled.

    Installed libraries count by their names alone.
    """
    try:
        return _Hasher().hash(value)
    except Exception:  # pickling runs users' code, which may raise anything
        return None


class _Hasher(NumpyHasher):
    def __init__(self) -> None:
        super().__init__(hash_name="sha256")
        self._opened: set[int] = set()

    def memoize(self, value: Any) -> None:
        # Whether equal tuples are one object or two is an accident of the process.
        if not isinstance(value, tuple):
            super().memoize(value)

    def reducer_override(self, value: Any) -> Any:
        parts = self._parts(value)
        return NotImplemented if parts is None else (list, (parts,))

    def _parts(self, value: Any) -> list[Any] | None:
        """What stands for a value whose pickle is missing, says too little or varies."""
        if isinstance(value, type | FunctionType):
            is_named = not _is_users(value.__module__) and "<" not in value.__qualname__
            return None if is_named else self._opened_once(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            source = getattr(value, "__file__", None) if _is_users(value.__name__) else None
            return [value.__name__, source and Path(source).read_bytes()]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget]
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            return [value.detach().cpu().numpy()]
        if torch and isinstance(value, torch.nn.Module):
            layers = [(type(layer), _settings(layer)) for layer in value.modules()]
            return [layers, list(value.state_dict().items())]
        algorithms = sys.modules.get("stable_baselines3.common.base_class")
        if algorithms and isinstance(value, algorithms.BaseAlgorithm):
            return [value.policy]
        return None

    def _opened_once(self, value: Any) -> list[Any]:
        if id(value) in self._opened:
            return [value.__qualname__]
        self._opened.add(id(value))
        if isinstance(value, type):
            members = vars(value).items()
            own = {name: member for name, member in members if _is_behaviour(name, member)}
            return [value.__qualname__, value.__bases__, own]
        names = sorted(set(_names(value.__code__)) & set(value.__globals__))
        used = [value.__globals__[name] for name in names] if _is_users(value.__module__) else []
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]


def _is_users(module: str | None) -> bool:
    module = module or ""
    if module.startswith("dynclear_") or module.partition(".")[0] in sys.stdlib_module_names:
        return False
    return not (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_INSTALLED)


def _settings(layer: Any) -> dict[str, Any]:
    """A torch module's plain attributes, but for the mode that `predict` switches."""
    members = vars(layer).items()
    return {k: v for k, v in members if isinstance(v, int | float | str) and k != "training"}


def _is_behaviour(name: str, member: Any) -> bool:
    internal = name.startswith(("__", "_abc_")) or hasattr(member, "__objclass__")
    return name == "__call__" or not internal


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
