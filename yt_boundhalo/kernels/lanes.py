"""Lanes: eight float32 values that kernels add, subtract and multiply at once.

They become portable LLVM vector code: one register on x86, and two on ARM. LLVM's own vectoriser
passes over loops as short as ours. ``+``, ``-`` and ``*`` work as in numpy, and take a number on
either side. Without the compiler, lanes are just numpy arrays of eight.

Nothing checks bounds, so an array that is read in lanes needs `WIDTH` spare values at its end.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .jit import helper, in_numpy

WIDTH = 8
Lanes = Any  # for annotations: the type exists only inside kernels

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{WIDTH}")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _everywhere(builder: Any, number: Any) -> Any:
    """The LLVM vector with a number in every lane."""
    empty = ir.VectorType(number.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _LANE_NUMBERS(None))


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The LLVM vectors for some arguments. A number fills every lane."""
    vectors = []
    for kind, value in zip(kinds, values):
        if kind != _LANES:
            value = _everywhere(builder, context.cast(builder, value, kind, types.float32))
        vectors.append(value)
    return vectors


def _add_operator(function: Callable[..., Any], instruction: str) -> None:
    """Teach numba an operator. A product and a sum may fuse into one instruction."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _LANES(*kinds) if _LANES in kinds else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = _vectors(context, builder, signature.args, args)
        return getattr(builder, instruction)(*vectors, flags=["contract"])


_add_operator(operator.add, "fadd")
_add_operator(operator.iadd, "fadd")
_add_operator(operator.sub, "fsub")
_add_operator(operator.mul, "fmul")
_add_operator(operator.truediv, "fdiv")


def _span(index: Any) -> Any:
    return (*index[:-1], _span(index[-1])) if type(index) is tuple else slice(index, index + WIDTH)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of ``array[index]``, where those are the first two arguments."""
    array_kind, index_kind = signature.args[:2]
    indices = [(args[1], index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, args[1]), index_kind))
    widened = [context.cast(builder, value, kind, types.intp) for value, kind in indices]
    array = context.make_array(array_kind)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, array_kind, array, widened)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@in_numpy(lambda array, index: array[_span(index)].copy())
def load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes that start at ``array[index]``, along the last axis of a float32 array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_LANES(array, index), build) if array.dtype == types.float32 else None


@in_numpy(lambda array, index, value: np.copyto(array[_span(index)], value))
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or eight copies of a number, where `load` would read them."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,) = _vectors(context, builder, signature.args[2:], args[2:])
        builder.store(vector, _address(context, builder, signature, args), align=4)

    return (types.void(array, index, value), build) if array.dtype == types.float32 else None


def _on_vectors(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code of an intrinsic. `emit` takes a builder and LLVM vectors."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature.args, args))

    return result(*kinds), build


@in_numpy(lambda value: np.full(WIDTH, value, np.float32))
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _on_vectors(_LANES, (value,), lambda builder, vector: vector)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@in_numpy(np.maximum)
def larger(typing: Any, a: Any, b: Any) -> Any:
    """The larger of two values, in each lane."""
    return _on_vectors(_LANES, (a, b), _larger)


@in_numpy(np.minimum)
def smaller(typing: Any, a: Any, b: Any) -> Any:
    """The smaller of two values, in each lane."""
    return _on_vectors(_LANES, (a, b), _smaller)


def _inverse_root(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    root = builder.call(sqrt, [vector], fastmath=["fast"])
    return builder.fdiv(_VECTOR([1.0] * WIDTH), root, flags=["fast"])


@in_numpy(lambda value: 1 / np.sqrt(value))
def inverse_root(typing: Any, value: Any) -> Any:
    """``1 / sqrt(value)`` for positive values, to about 3e-7. The last bits vary by processor."""
    return _on_vectors(_LANES, (value,), _inverse_root)


@in_numpy(lambda value: 1 / np.sqrt(value))
def rough_inverse_root(typing: Any, value: Any) -> Any:
    """`inverse_root` to 4e-4, which takes one instruction on a processor that has AVX."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, _, features = context.codegen().magic_tuple()
        if "+avx" not in features.split(","):
            return _inverse_root(builder, args[0])
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx.rsqrt.ps.256")
        return builder.call(estimate, args)

    return _LANES(_LANES), build


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Code that combines the lanes in pairs, and those again, down to one number."""

    def emit(builder: Any, vector: Any) -> Any:
        for step in (4, 2, 1):
            swap = _LANE_NUMBERS([lane ^ step for lane in range(WIDTH)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, swap))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return emit


@in_numpy(np.sum)
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, as a float32."""
    return _on_vectors(types.float32, (value,), _folded(ir.IRBuilder.fadd))


@in_numpy(np.max)
def greatest(typing: Any, value: Any) -> Any:
    """The largest of the lanes, as a float32."""
    return _on_vectors(types.float32, (value,), _folded(_larger))


@in_numpy(np.min)
def least(typing: Any, value: Any) -> Any:
    """The smallest of the lanes, as a float32."""
    return _on_vectors(types.float32, (value,), _folded(_smaller))


@in_numpy(lambda a, b, value: np.where(a < b, value, 0).astype(np.float32))
def if_below(typing: Any, a: Any, b: Any, value: Any) -> Any:
    """`value` in the lanes where ``a < b``, and 0 in the others."""

    def emit(builder: Any, a: Any, b: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), value, _VECTOR(None))

    return _on_vectors(_LANES, (a, b, value), emit)


@in_numpy(lambda a, b: int((a < b) @ (1 << np.arange(WIDTH))))
def below(typing: Any, a: Any, b: Any) -> Any:
    """A *mask* of the lanes where ``a < b``: an integer with one bit for each lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return _on_vectors(types.int64, (a, b), emit)


@in_numpy(lambda array, at, value: int((array[at : at + WIDTH] == value) @ (1 << np.arange(WIDTH))))
def equal_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The mask of those among eight int32 values, from ``array[index]`` on, that equal `value`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        held = builder.load(builder.bitcast(address, _LANE_NUMBERS.as_pointer()), align=4)
        flags = builder.icmp_signed("==", held, _everywhere(builder, args[2]))
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return (types.int64(array, index, types.int32), build) if array.dtype == types.int32 else None


@in_numpy(lambda mask, value: np.where(mask >> np.arange(WIDTH) & 1, value, 0))
def masked(typing: Any, mask: Any, value: Any) -> Any:
    """`value` in the lanes of a mask, and 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.bitcast(builder.trunc(args[0], ir.IntType(WIDTH)), _FLAGS)
        return builder.select(flags, args[1], _VECTOR(None))

    return _LANES(types.int64, _LANES), build


@in_numpy(lambda mask: int(mask & -mask).bit_length() - 1)
def first_lane(typing: Any, mask: Any) -> Any:
    """The lowest lane of a mask that has any. ``mask &= mask - 1`` then removes that lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), build


@in_numpy(lambda mask: int(mask).bit_count())
def count_lanes(typing: Any, mask: Any) -> Any:
    """How many lanes a mask has."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


def _append_plainly(table: np.ndarray, mask: int, first: int, out: np.ndarray, count: int) -> int:
    out[count : count + WIDTH] = first + table[mask]
    return count + int(mask).bit_count()


@in_numpy(_append_plainly)
def _append(typing: Any, table: Any, mask: Any, first: Any, out: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def address(array: int, index: int, kind: Any) -> Any:
            data = context.make_array(signature.args[array])(context, builder, args[array]).data
            return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())

        row = builder.mul(args[1], args[1].type(WIDTH))
        lanes = builder.load(address(0, row, _LANE_NUMBERS), align=4)
        start = _everywhere(builder, builder.trunc(args[2], ir.IntType(32)))
        builder.store(builder.add(lanes, start), address(3, args[4], _LANE_NUMBERS), align=4)
        return builder.add(args[4], builder.ctpop(args[1]))

    typed = types.int64(table, types.int64, types.int64, out, types.int64), build
    return typed if out.dtype == types.int32 else None


# For each mask, the numbers of its lanes and then of the others.
_IS_UNSET = ~np.arange(1 << WIDTH)[:, None] >> np.arange(WIDTH) & 1
_LANES_OF_MASK = np.argsort(_IS_UNSET, axis=1, kind="stable").astype(np.int32)


@helper
def append_lanes(mask: int, first: int, out: np.ndarray, count: int) -> int:
    """List ``first + lane`` for each lane of a mask, without a branch. Return the new count.

    `out` is an int32 list that holds `count`. Its next `WIDTH` places are overwritten.
    """
    return _append(_LANES_OF_MASK, mask, first, out, count)


@helper
def leading(count: int) -> int:
    """The mask of the first `count` lanes: none if that is negative, and at most all."""
    return (1 << min(max(count, 0), WIDTH)) - 1


@helper
def length2(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The squared length of a vector in each lane."""
    return x * x + y * y + z * z
