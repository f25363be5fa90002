"""Eight float64 lanes as one value inside kernels.

Rows of 50 numbers are too short for the compiler's own vectoriser, whose set-up costs more than
the arithmetic. LLVM maps these explicit vectors to AVX-512, AVX2 or NEON, whichever is there.
Positions count elements from the start of a C-ordered array, and are not checked.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Target
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from dynclear_gym.kernels.types import Floats

Values: TypeAlias = Sequence[Value]
Intrinsic: TypeAlias = tuple[Signature, Callable[..., Value | None]]
"""An intrinsic's signature, and the function that writes its instructions."""

WIDTH = 8
_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _Lanes(Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no load of a padded row straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) // 8 % WIDTH
    return spare[start : start + size].reshape(shape)


def _address(
    context: Target, builder: IRBuilder, signature: Signature, args: Values, kind: ir.Type = _VECTOR
) -> Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), kind.as_pointer())


def _shuffle(builder: IRBuilder, vector: Value, order: list[int]) -> Value:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, WIDTH)(order))


def _broadcast(builder: IRBuilder, value: Value) -> Value:
    empty = ir.VectorType(value.type, WIDTH)(None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT32(0)), [0] * WIDTH)


def _first(builder: IRBuilder, count: Value) -> Value:
    lanes = ir.VectorType(_INT64, WIDTH)(list(range(WIDTH)))
    return builder.icmp_signed("<", lanes, _broadcast(builder, count))


def _call(builder: IRBuilder, name: str, result: ir.Type, args: Values) -> Value:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def splat(typing: Context, value: Type) -> Intrinsic:
    """`value` in every lane."""
    return _LANES(types.float64), lambda context, builder, _, args: _broadcast(builder, args[0])


@intrinsic
def item(typing: Context, array: Type, position: Type) -> Intrinsic:
    """The number at `position`."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        return builder.load(_address(context, builder, signature, args, _DOUBLE), typ=_DOUBLE)

    return types.float64(array, types.int64), build


@intrinsic
def put(typing: Context, array: Type, position: Type, value: Type) -> Intrinsic:
    """Write one number to `position`."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> None:
        builder.store(args[2], _address(context, builder, signature, args, _DOUBLE))

    return types.void(array, types.int64, types.float64), build


@intrinsic
def load(typing: Context, array: Type, position: Type) -> Intrinsic:
    """The eight numbers from `position`."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _LANES(array, types.int64), build


@intrinsic
def load_first(typing: Context, array: Type, position: Type, count: Type) -> Intrinsic:
    """At most `count` numbers from `position`, and zeros in the other lanes."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        address = _address(context, builder, signature, args)
        operands = [address, _INT32(8), _first(builder, args[2]), _VECTOR(None)]
        return _call(builder, "llvm.masked.load.v8f64.p0", _VECTOR, operands)

    return _LANES(array, types.int64, types.int64), build


@intrinsic
def store(typing: Context, array: Type, position: Type, lanes: Type) -> Intrinsic:
    """Write eight numbers from `position`."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _LANES), build


@intrinsic
def store_first(
    typing: Context, array: Type, position: Type, lanes: Type, count: Type
) -> Intrinsic:
    """Write at most `count` numbers from `position`."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> None:
        address = _address(context, builder, signature, args)
        operands = [args[2], address, _INT32(8), _first(builder, args[3])]
        _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), operands)

    return types.void(array, types.int64, _LANES, types.int64), build


@intrinsic
def add(typing: Context, left: Type, right: Type) -> Intrinsic:
    """The sum, lane by lane."""
    return _LANES(_LANES, _LANES), lambda context, builder, _, args: builder.fadd(*args)


@intrinsic
def multiply(typing: Context, left: Type, right: Type) -> Intrinsic:
    """The product, lane by lane."""
    return _LANES(_LANES, _LANES), lambda context, builder, _, args: builder.fmul(*args)


@intrinsic
def multiply_add(typing: Context, left: Type, right: Type, addend: Type) -> Intrinsic:
    """`left * right + addend`, in one instruction where the processor has it."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, list(args))

    return _LANES(_LANES, _LANES, _LANES), build


@intrinsic
def total(typing: Context, lanes: Type) -> Intrinsic:
    """The sum of the lanes, in the same order on every processor."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        vector = args[0]
        for step in (4, 2, 1):
            partners = _shuffle(builder, vector, [lane ^ step for lane in range(WIDTH)])
            vector = builder.fadd(vector, partners)
        return builder.extract_element(vector, _INT32(0))

    return types.float64(_LANES), build


@intrinsic
def excess(typing: Context, left: Type, right: Type) -> Intrinsic:
    """`max(left - right, 0)`, lane by lane."""

    def build(context: Target, builder: IRBuilder, signature: Signature, args: Values) -> Value:
        gap, zero = builder.fsub(*args), _VECTOR(None)
        return builder.select(builder.fcmp_ordered(">", gap, zero), gap, zero)

    return _LANES(_LANES, _LANES), build
