"""Calling one kernel from another by its address.

Numba compiles a kernel anew into every kernel that calls it by name, and cannot cache a kernel that
takes another as an argument. A `Stage` is compiled once, and only if the settings need it. Its
storage is behind an address too, so all stages have one type, and their caller one signature.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import cache
from numbers import Real
from typing import Generic, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Target
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from dynclear_gym.kernels.simd import Intrinsic, Values

Own = TypeVar("Own")


class Stored(int, Generic[Own]):
    """The address of an array, or of a tuple of numbers, arrays and tuples, which it keeps alive.

    A kernel gets the value back with `fetch`.
    """

    kept: object

    @classmethod
    def of(cls, own: Own) -> Stored[Own]:
        words = np.frombuffer(b"".join(_parts(own)), np.int64)
        stored: Stored[Own] = cls(words.ctypes.data)
        stored.kept = own, words
        return stored


def _parts(value: object) -> Iterator[bytes]:
    """The words as which Numba passes a value from one function to another."""
    if isinstance(value, np.ndarray):  # the first two are owners, which kernels do not count
        where = value.ctypes.data, *value.shape, *value.strides
        yield struct.pack(f"{4 + len(where)}q", 0, 0, value.size, value.itemsize, *where)
    elif isinstance(value, tuple):
        for part in value:
            yield from _parts(part)
    elif isinstance(value, Real | np.bool_ | None):
        yield np.asarray(0 if value is None else value).tobytes().ljust(8)
    else:
        raise TypeError(f"a kernel takes only numbers, arrays and tuples, got {value!r:.60}")


@intrinsic
def fetch(typing: Context, stored: Type) -> Intrinsic:
    """In a stage: the value that is `Stored` at the address which the stage was given."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        packer = context.get_arg_packer([stored.dtype])
        parts = [
            builder.load(cgutils.pointer_add(builder, args[0], 8 * k, kind.as_pointer()), typ=kind)
            for k, kind in enumerate(packer.argument_types)
        ]
        return packer.from_arguments(builder, parts)[0]

    return stored.dtype(stored), build


class Stage(NamedTuple):
    """A kernel that returns nothing, and its first argument. It is valid in this process only."""

    address: int = 0
    own: int = 0


_TYPES: dict[object, Type] = {}
_pointer_to = cache(types.CPointer)


def type_of(value: object) -> Type:
    """`numba.typeof`, which for nested tuples takes longer than a whole episode."""
    if (form := _form(value)) not in _TYPES:
        _TYPES[form] = numba.typeof(value)
    return _TYPES[form]


def _form(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_form, value)) if isinstance(value, tuple) else type(value)


@cache
def compiled_for(kernel: Dispatcher, *kinds: Type) -> CompileResult:
    """Numba's result of compiling a kernel for arguments of these types."""
    kernel.compile(kinds)
    return kernel.overloads[kinds]


@cache
def address_of(kernel: Dispatcher, *kinds: Type) -> int:
    """Where `call` finds a kernel that is compiled for arguments of these types."""
    compiled = compiled_for(kernel, *kinds)
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def make_stage(kernel: Dispatcher, own: object, *kinds: Type) -> Stage:
    """The stage that calls `kernel` with `own` as `Stored`, or with None, and then with further
    arguments of these types.
    """
    if own is None:
        return Stage(address_of(kernel, types.none, *kinds))
    return Stage(address_of(kernel.bare, _pointer_to(type_of(own)), *kinds), Stored.of(own))


def _call(context: Target, builder: IRBuilder, address: Value, kinds: tuple, given: Values) -> None:
    kinds = tuple(map(types.unliteral, kinds))
    kind = context.call_conv.get_function_type(types.none, kinds)
    function = builder.inttoptr(address, kind.as_pointer())
    status, _ = context.call_conv.call_function(builder, function, types.none, kinds, given)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)


@intrinsic
def call(typing: Context, address: Type, arguments: Type) -> Intrinsic:
    """In a kernel: call another with a tuple of arguments, whose types are not checked."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> None:
        _call(context, builder, args[0], (*arguments,), cgutils.unpack_tuple(builder, args[1]))

    return types.void(address, arguments), build


@intrinsic
def run(typing: Context, stage: Type, arguments: Type) -> Intrinsic:
    """In a kernel: `call` a stage, with its own argument before these."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> None:
        address, own = cgutils.unpack_tuple(builder, args[0])
        given = [builder.inttoptr(own, cgutils.voidptr_t), *cgutils.unpack_tuple(builder, args[1])]
        _call(context, builder, address, (types.voidptr, *arguments), given)

    return types.void(stage, arguments), build


@intrinsic
def next_job(typing: Context, counter: Type) -> Intrinsic:
    """In a kernel: `counter[0]`, which goes up by one before another thread can read it."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), build
