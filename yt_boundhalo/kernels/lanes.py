"""Lanes: eight float32 values that kernels add, subtract and multiply at once.

They become portable LLVM vector code: one register on x86, and two on ARM. LLVM's own vectoriser
skips loops as short as ours. ``+``, ``-`` and ``*`` work as in numpy, and take a number on
either side. Without the compiler, lanes are just numpy arrays of eight.

Nothing checks bounds, so an array that is read in lanes needs `WIDTH` spare values at its end.

Most functions here are intrinsics; see `in_numpy`. Their definitions take numba's types, but a
kernel passes values and leaves out the first argument, as in ``load(array, index)``.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .jit import Args, Typed, helper, in_numpy

WIDTH = 8  # float32 values in a 256-bit register
Lanes = Any  # for annotations: the type exists only inside kernels

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _LanesType(types.Type):
    """Numba's type for lanes."""

    def __init__(self) -> None:
        super().__init__(name=f"float32x{WIDTH}")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    """Tells numba to hold lanes as an LLVM vector."""

    def __init__(self, manager: DataModelManager, kind: Type) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _everywhere(builder: IRBuilder, number: Value) -> Value:
    """The LLVM vector with a number in every lane."""
    empty = ir.VectorType(number.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _LANE_NUMBERS(None))


def _vectors(
    context: BaseContext, builder: IRBuilder, kinds: Sequence[Type], values: Args
) -> list[Value]:
    """The LLVM vectors for some arguments. A number fills every lane."""
    vectors = []
    for kind, value in zip(kinds, values):
        if kind != _LANES:
            value = _everywhere(builder, context.cast(builder, value, kind, types.float32))
        vectors.append(value)
    return vectors


def _add_operator(function: Callable[..., Any], instruction: str) -> None:
    """Define an operator on lanes as an LLVM `instruction`. A product and a sum may be fused."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Sequence[Type], keywords: object) -> Signature | None:
            return _LANES(*kinds) if _LANES in kinds else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        vectors = _vectors(context, builder, signature.args, args)
        return getattr(builder, instruction)(*vectors, flags=["contract"])


_add_operator(operator.add, "fadd")
_add_operator(operator.iadd, "fadd")
_add_operator(operator.sub, "fsub")
_add_operator(operator.mul, "fmul")
_add_operator(operator.truediv, "fdiv")


def _span(index: Any) -> Any:
    """The numpy index of the eight values that start at `index`, which is an int or a tuple."""
    return (*index[:-1], _span(index[-1])) if type(index) is tuple else slice(index, index + WIDTH)


def _address(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
    """The address of ``array[index]``, for an intrinsic whose arguments start with these two."""
    array_kind, index_kind = signature.args[:2]
    indices = [(args[1], index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, args[1]), index_kind))
    widened = [context.cast(builder, value, kind, types.intp) for value, kind in indices]
    array = context.make_array(array_kind)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, array_kind, array, widened)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@in_numpy(lambda array, index: array[_span(index)].copy())
def load(typing: Context, array: Type, index: Type) -> Typed | None:
    """Read eight consecutive values, starting at ``array[index]``, as lanes.

    Parameters
    ----------
    array
        float32, and contiguous along its last axis, which the lanes run along.
    index
        An integer, or a tuple with an integer for each axis.
    """

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_LANES(array, index), build) if array.dtype == types.float32 else None


@in_numpy(lambda array, index, value: np.copyto(array[_span(index)], value))
def store(typing: Context, array: Type, index: Type, value: Type) -> Typed | None:
    """Write eight consecutive values, starting at ``array[index]``.

    Parameters
    ----------
    array, index
        As for `load`. The array is changed in place.
    value
        Lanes, or a number to write eight times.
    """

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> None:
        (vector,) = _vectors(context, builder, signature.args[2:], args[2:])
        builder.store(vector, _address(context, builder, signature, args), align=4)

    return (types.void(array, index, value), build) if array.dtype == types.float32 else None


def _on_vectors(result: Type, kinds: tuple[Type, ...], emit: Callable[..., Value]) -> Typed:
    """Define an intrinsic whose arguments are lanes, or numbers that then fill every lane.

    `result` and `kinds` are the types of its result and its arguments. `emit` takes a builder and
    the arguments as LLVM vectors, and writes the code.
    """

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        return emit(builder, *_vectors(context, builder, signature.args, args))

    return result(*kinds), build


@in_numpy(lambda value: np.full(WIDTH, value, np.float32))
def splat(typing: Context, value: Type) -> Typed:
    """Lanes that all hold the same number."""
    return _on_vectors(_LANES, (value,), lambda builder, vector: vector)


def _larger(builder: IRBuilder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: IRBuilder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@in_numpy(np.maximum)
def larger(typing: Context, a: Type, b: Type) -> Typed:
    """The larger of two values, in each lane."""
    return _on_vectors(_LANES, (a, b), _larger)


@in_numpy(np.minimum)
def smaller(typing: Context, a: Type, b: Type) -> Typed:
    """The smaller of two values, in each lane."""
    return _on_vectors(_LANES, (a, b), _smaller)


def _inverse_root(builder: IRBuilder, vector: Value) -> Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    root = builder.call(sqrt, [vector], fastmath=["fast"])
    return builder.fdiv(_VECTOR([1.0] * WIDTH), root, flags=["fast"])


@in_numpy(lambda value: 1 / np.sqrt(value))
def inverse_root(typing: Context, value: Type) -> Typed:
    """``1 / sqrt(value)`` for positive values, to about 3e-7. The last bits vary by processor."""
    return _on_vectors(_LANES, (value,), _inverse_root)


@in_numpy(lambda value: 1 / np.sqrt(value))
def rough_inverse_root(typing: Context, value: Type) -> Typed:
    """``1 / sqrt(value)`` to about 4e-4, which takes one instruction on a processor with AVX."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        _, _, features = context.codegen().magic_tuple()
        if "+avx" not in features.split(","):
            return _inverse_root(builder, args[0])
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx.rsqrt.ps.256")
        return builder.call(estimate, args)

    return _LANES(_LANES), build


def _folded(combine: Callable[..., Value]) -> Callable[[IRBuilder, Value], Value]:
    """An `emit` function that reduces the lanes to one number, by combining them in pairs."""

    def emit(builder: IRBuilder, vector: Value) -> Value:
        for step in (4, 2, 1):
            swap = _LANE_NUMBERS([lane ^ step for lane in range(WIDTH)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, swap))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return emit


@in_numpy(np.sum)
def total(typing: Context, value: Type) -> Typed:
    """The sum of the lanes, as a float32."""
    return _on_vectors(types.float32, (value,), _folded(ir.IRBuilder.fadd))


@in_numpy(np.max)
def greatest(typing: Context, value: Type) -> Typed:
    """The largest of the lanes, as a float32."""
    return _on_vectors(types.float32, (value,), _folded(_larger))


@in_numpy(np.min)
def least(typing: Context, value: Type) -> Typed:
    """The smallest of the lanes, as a float32."""
    return _on_vectors(types.float32, (value,), _folded(_smaller))


@in_numpy(lambda a, b, value: np.where(a < b, value, 0).astype(np.float32))
def if_below(typing: Context, a: Type, b: Type, value: Type) -> Typed:
    """`value` in the lanes where ``a < b``, and 0 in the others."""

    def emit(builder: IRBuilder, a: Value, b: Value, value: Value) -> Value:
        return builder.select(builder.fcmp_ordered("<", a, b), value, _VECTOR(None))

    return _on_vectors(_LANES, (a, b, value), emit)


@in_numpy(lambda a, b: int((a < b) @ (1 << np.arange(WIDTH))))
def below(typing: Context, a: Type, b: Type) -> Typed:
    """A *mask* of the lanes where ``a < b``: an integer with one bit for each lane."""

    def emit(builder: IRBuilder, a: Value, b: Value) -> Value:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return _on_vectors(types.int64, (a, b), emit)


@in_numpy(lambda array, at, value: int((array[at : at + WIDTH] == value) @ (1 << np.arange(WIDTH))))
def equal_to(typing: Context, array: Type, index: Type, value: Type) -> Typed | None:
    """A mask of the lanes in which eight consecutive integers equal `value`.

    Parameters
    ----------
    array, index
        The integers start at ``array[index]``, in an int32 array with a single axis.
    """

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        address = _address(context, builder, signature, args)
        held = builder.load(builder.bitcast(address, _LANE_NUMBERS.as_pointer()), align=4)
        flags = builder.icmp_signed("==", held, _everywhere(builder, args[2]))
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return (types.int64(array, index, types.int32), build) if array.dtype == types.int32 else None


@in_numpy(lambda mask, value: np.where(mask >> np.arange(WIDTH) & 1, value, 0))
def masked(typing: Context, mask: Type, value: Type) -> Typed:
    """`value` in the lanes of a mask, and 0 in the others."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        flags = builder.bitcast(builder.trunc(args[0], ir.IntType(WIDTH)), _FLAGS)
        return builder.select(flags, args[1], _VECTOR(None))

    return _LANES(types.int64, _LANES), build


@in_numpy(lambda mask: int(mask & -mask).bit_length() - 1)
def first_lane(typing: Context, mask: Type) -> Typed:
    """The number of the lowest lane in a mask other than 0. ``mask &= mask - 1`` removes it."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), build


@in_numpy(lambda mask: int(mask).bit_count())
def count_lanes(typing: Context, mask: Type) -> Typed:
    """How many lanes are set in a mask."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


def _append_plainly(table: np.ndarray, mask: int, first: int, out: np.ndarray, count: int) -> int:
    out[count : count + WIDTH] = first + table[mask]
    return count + int(mask).bit_count()


@in_numpy(_append_plainly)
def _append(
    typing: Context, table: Type, mask: Type, first: Type, out: Type, count: Type
) -> Typed | None:
    """Write ``first + table[mask]`` to `out` at `count`. Return `count` plus the mask's lanes."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        def address(array: int, index: Value, kind: ir.Type) -> Value:
            data = context.make_array(signature.args[array])(context, builder, args[array]).data
            return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())

        row = builder.mul(args[1], args[1].type(WIDTH))
        lanes = builder.load(address(0, row, _LANE_NUMBERS), align=4)
        start = _everywhere(builder, builder.trunc(args[2], ir.IntType(32)))
        builder.store(builder.add(lanes, start), address(3, args[4], _LANE_NUMBERS), align=4)
        return builder.add(args[4], builder.ctpop(args[1]))

    typed = types.int64(table, types.int64, types.int64, out, types.int64), build
    return typed if out.dtype == types.int32 else None


# A row for each mask: the numbers of the lanes that are set, and then of the lanes that are not.
_IS_UNSET = ~np.arange(1 << WIDTH)[:, None] >> np.arange(WIDTH) & 1
_LANES_OF_MASK = np.argsort(_IS_UNSET, axis=1, kind="stable").astype(np.int32)


@helper
def append_lanes(mask: int, first: int, out: np.ndarray, count: int) -> int:
    """Append ``first + lane`` to a list for each lane of a mask. Return the list's new length.

    Parameters
    ----------
    first
        The row that lane 0 stands for.
    out
        int32: the list. To avoid a branch, all `WIDTH` places after its end are overwritten.
    count
        The list's length so far.
    """
    return _append(_LANES_OF_MASK, mask, first, out, count)


@helper
def leading(count: int) -> int:
    """The mask of the first `count` lanes. A count below 0 or above `WIDTH` is clipped."""
    return (1 << min(max(count, 0), WIDTH)) - 1


@helper
def length2(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The squared length of a vector in each lane."""
    return x * x + y * y + z * z
