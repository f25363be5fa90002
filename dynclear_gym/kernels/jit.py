"""How the project compiles its kernels."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numba
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher

from dynclear_gym.kernels.cache import Arguments, KernelCache

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "DynClear cannot run with NUMBA_DISABLE_JIT, since its kernels use machine instructions "
        "that have no version in Python; unset that variable. To follow a round in a debugger, "
        "step into dynclear_gym.transition(env.unwrapped.state, allocation, None)"
    )


@cache
def _say_compiling() -> None:
    if sys.stderr is not None:
        print("DynClear is compiling its kernels, once. This takes a moment.", file=sys.stderr)


class _Kernel(CPUDispatcher):
    """Numba's dispatcher, with the project's cache and less to compile."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        with suppress(RuntimeError):  # no folder for the cache is writable
            self._cache = KernelCache(self, _say_compiling)

    @cached_property
    def bare(self) -> Dispatcher:
        """A version without the entry from Python, which must not be called from there.

        For a short kernel, that entry takes longer to compile than the rest.
        """
        return _Kernel(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> types.Type:
        """What another kernel calls. Python often calls a public one too, and so shares it."""
        is_helper = self.targetoptions["forceinline"] or self.py_func.__name__.startswith("_")
        return types.Dispatcher(self.bare if is_helper else self)

    def get_call_template(self, arguments: Arguments, keywords: object) -> object:
        """Take a constant for any number of its type. Numba would compile again for each."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def kernel(
    *, fuse: bool = False, reorder: bool = False, inline: bool = False
) -> Callable[[Callable[..., object]], Dispatcher]:
    """Compile a function on first use, without the GIL, and keep the result on disk.

    Kernels run without reference counting, so they cannot allocate: callers pass in all storage.

    Args:
        fuse: let the compiler do a product and a sum in one instruction.
        reorder: let it also reorder sums, which it must to put them in vector instructions.
        inline: always paste the function into its callers, so that their loops vectorise.
    """
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"} if reorder else fuse and {"contract"},
        "forceinline": inline,
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }
    return lambda function: _Kernel(function, {}, dict(options))
