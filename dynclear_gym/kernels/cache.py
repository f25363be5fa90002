"""Compiled kernels on disk.

Numba's own cache does not notice an edit to a kernel that another one calls, and it fails on a
damaged file or a full disk. Here a file is named by a hash of all that went into its code, so it
cannot be stale, and whatever cannot be read or written is simply compiled again.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import TypeAlias

import numba
import numpy as np
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.core.types import CPointer, Type

from dynclear_gym.files import atomic_path

Arguments: TypeAlias = tuple[Type, ...]

_DIGEST_BYTES = 32


@cache
def fingerprint(dispatcher: Dispatcher) -> str:
    """A hash of a kernel's code and options, and of every kernel and constant that it uses."""
    function = dispatcher.py_func
    options = sorted(map(_describe, dispatcher.targetoptions.items()))
    scope = function.__globals__ | {
        name: cell.cell_contents
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        )
    }
    scope = {name: value for name, value in scope.items() if value is not dispatcher}
    parts = [*options, _describe(function.__defaults__), *_code_parts(function.__code__, scope)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _code_parts(code: CodeType, scope: dict[str, object]) -> Iterator[str]:
    yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames}"
    for constant in code.co_consts:
        is_code = isinstance(constant, CodeType)
        yield from _code_parts(constant, scope) if is_code else [_describe(constant)]
    for value in (scope[name] for name in code.co_names + code.co_freevars if name in scope):
        if isinstance(value, ModuleType) and value is not np:
            yield from (_describe(vars(value).get(name)) for name in code.co_names)
        else:
            yield _describe(value)


def _describe(value: object) -> str:
    if hasattr(value, "py_func"):
        return fingerprint(value)
    if hasattr(value, "_defn"):  # an intrinsic, which may call any helper in its file
        return _file_hash(value._defn.__code__.co_filename)
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | set | frozenset):
        parts = list(map(_describe, value))
        return str(parts if isinstance(value, tuple) else sorted(parts))
    if isinstance(value, int | float | str | np.generic | None):
        return repr(value)
    return f"{getattr(value, '__name__', '')} {getattr(value, '_fields', '')}"


@cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _layout(kind: Type) -> str:
    """A Numba type, with the names of its fields if it is a record."""
    parts = [kind.dtype] if isinstance(kind, CPointer) else getattr(kind, "types", ())
    inner = [_layout(part) for part in parts]
    home = getattr(getattr(kind, "instance_class", None), "__module__", "")
    return f"{kind} {home} {getattr(kind, 'fields', '')} {inner}"


class KernelCache(FunctionCache):
    """One file for each version and signature of a kernel.

    Args:
        on_miss: called when the kernel is about to be compiled.
    """

    def __init__(self, dispatcher: Dispatcher, on_miss: Callable[[], None]) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher, self._on_miss = dispatcher, on_miss

    def _path(self, signature: Arguments, codegen: Codegen) -> Path:
        machine = codegen.magic_tuple(), numba.__version__, sys.version, numba.config.BOUNDSCHECK
        function = self._py_func
        key = (fingerprint(self._dispatcher), list(map(_layout, signature)), machine)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        folder = Path(numba.config.CACHE_DIR or self.cache_path)
        return folder / f"{function.__module__}.{function.__name__}.{digest}.nbc"

    def load_overload(self, signature: Arguments, context: BaseContext) -> CompileResult | None:
        context.refresh()
        with suppress(Exception):
            stored = self._path(signature, context.codegen()).read_bytes()
            digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:
                return self._impl.rebuild(context, pickle.loads(code))
        self._on_miss()
        return None

    def save_overload(self, signature: Arguments, compiled: CompileResult) -> None:
        if self._impl.check_cachable(compiled):
            code = dumps(self._impl.reduce(compiled))
            with suppress(OSError), atomic_path(self._path(signature, compiled.codegen)) as path:
                path.write_bytes(hashlib.sha256(code).digest() + code)
