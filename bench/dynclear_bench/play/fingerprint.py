"""The name under which a checkpoint files a policy and its settings, the same in every process.

A digest cannot see all that code may depend on. `checkpoint.py` therefore trusts it only for
built-in policies, and tries the others' saved episodes first.
"""

import hashlib
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

from joblib.hashing import NumpyHasher

from dynclear_baselines.user_code import OWN_PACKAGES, is_users

_CHANGED_BY_PREDICT = ("training", "optimizer", "action_dist")
_CACHED: Any = type(cache(len))


class Digest(NamedTuple):
    """A fingerprint, and whether it covers users' code, which may read what no digest sees."""

    text: str
    has_users_code: bool


def digest(value: object) -> Digest | None:
    """Of the data, weights and users' code in `value`; None if it cannot be pickled."""
    hasher = _Hasher()
    try:
        return Digest(hasher.hash(value), hasher.met_users_code)
    except Exception:  # pickling runs users' code, which may raise anything
        return None


def fingerprint(value: object) -> str | None:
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
        if (parts := self._parts(value)) is None:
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
        if isinstance(value, _CACHED):
            return [value.__wrapped__]
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            return [value.detach().cpu().numpy()]
        if torch and isinstance(value, torch.nn.Module):
            members = vars(value).items()
            return [type(value), {k: v for k, v in members if k not in _CHANGED_BY_PREDICT}]
        algorithms = sys.modules.get("stable_baselines3.common.base_class")
        if algorithms and isinstance(value, algorithms.BaseAlgorithm):
            return [type(value), value.policy]
        return None

    def _code(self, value: type | FunctionType | ModuleType) -> list[object] | None:
        """Installed code counts by its name, and users' code as it is in memory."""
        if isinstance(value, ModuleType):
            members = vars(value) if is_users(value.__name__) else {}
            return [value.__name__, {k: v for k, v in members.items() if not k.startswith("__")}]
        users = is_users(getattr(value, "__globals__", {}).get("__name__", value.__module__))
        self.met_users_code |= users
        if isinstance(value, FunctionType) and (users or "<" in value.__code__.co_qualname):
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            named = [value.__globals__.get(name) for name in _names(value.__code__) * users]
            defaults = value.__defaults__, value.__kwdefaults__
            return [value.__code__, *defaults, closure, named, vars(value)]
        if not users:
            return None
        members = {
            name: member
            for name, member in vars(value).items()
            if isinstance(member, FunctionType)
            or not (name[0] == "_" or hasattr(member, "__get__"))
        }
        return [value.__qualname__, getattr(value, "__bases__", ()), members]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for part in inner for name in _names(part))]
