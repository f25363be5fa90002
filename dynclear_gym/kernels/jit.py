"""How the project compiles its kernels."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numba
from numba.core.dispatcher import Dispatcher

from dynclear_gym.kernels.cache import KernelCache


@cache
def _say_compiling() -> None:
    if sys.stderr is not None:
        print("DynClear is compiling its kernels, once. This takes a moment.", file=sys.stderr)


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

    def compiled(function: Callable[..., object]) -> Dispatcher:
        dispatcher = numba.njit(
            nogil=True,
            error_model="numpy",
            fastmath={"reassoc", "contract", "nsz"} if reorder else fuse and {"contract"},
            forceinline=inline,
            no_cfunc_wrapper=True,
            _nrt=False,
        )(function)
        with suppress(RuntimeError):  # no folder for the cache is writable
            dispatcher._cache = KernelCache(dispatcher, _say_compiling)
        return dispatcher

    return compiled
