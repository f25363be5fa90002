"""Calling one kernel from another by its address.

Numba compiles a kernel anew into every kernel that calls it by name, and cannot cache a kernel that
takes another as an argument. A `Stage` is compiled once, and only if the settings need it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


class Stage(NamedTuple):
    """A kernel that returns nothing, and its first argument. It is valid in this process only."""

    address: int
    own: Any


def compiled_for(kernel: Any, *arguments: Any) -> Any:
    """Numba's result of compiling a kernel for arguments of these types."""
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    return kernel.overloads[signature]


def make_stage(kernel: Any, own: Any, *examples: Any) -> Stage:
    """The stage that calls `kernel(own, ...)`, with further arguments of the examples' types."""
    compiled = compiled_for(kernel, own, *examples)
    return Stage(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), own)


@intrinsic
def run(typing: Any, stage: Any, arguments: Any) -> Any:
    """In a kernel: call a stage with a tuple of arguments, whose types are not checked."""
    kinds = (stage.types[1], *map(types.unliteral, arguments))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, own = cgutils.unpack_tuple(builder, values[0])
        kind = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(address, kind.as_pointer())
        given = [own, *cgutils.unpack_tuple(builder, values[1])]
        context.call_conv.call_function(builder, function, types.none, kinds, given)

    return types.void(stage, arguments), build


@intrinsic
def next_job(typing: Any, counter: Any) -> Any:
    """In a kernel: `counter[0]`, which goes up by one before another thread can read it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), build
