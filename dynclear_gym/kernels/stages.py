"""Calling one kernel from another by its address.

Numba compiles a kernel anew into every kernel that calls it by name, and cannot cache a kernel that
takes another as an argument. A `Stage` is compiled once, and only if the settings need it.
"""

from __future__ import annotations

from typing import NamedTuple

import numba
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


class Stage(NamedTuple):
    """A kernel that returns nothing, and its first argument. It is valid in this process only."""

    address: int
    own: object


def compiled_for(kernel: Dispatcher, *arguments: object) -> CompileResult:
    """Numba's result of compiling a kernel for arguments of these types."""
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    return kernel.overloads[signature]


def make_stage(kernel: Dispatcher, own: object, *examples: object) -> Stage:
    """The stage that calls `kernel(own, ...)`, with further arguments of the examples' types."""
    compiled = compiled_for(kernel, own, *examples)
    return Stage(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), own)


@intrinsic
def run(typing: Context, stage: Type, arguments: Type) -> Intrinsic:
    """In a kernel: call a stage with a tuple of arguments, whose types are not checked."""
    kinds = (stage.types[1], *map(types.unliteral, arguments))

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> None:
        address, own = cgutils.unpack_tuple(builder, args[0])
        kind = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(address, kind.as_pointer())
        given = [own, *cgutils.unpack_tuple(builder, args[1])]
        context.call_conv.call_function(builder, function, types.none, kinds, given)

    return types.void(stage, arguments), build


@intrinsic
def next_job(typing: Context, counter: Type) -> Intrinsic:
    """In a kernel: `counter[0]`, which goes up by one before another thread can read it."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), build
