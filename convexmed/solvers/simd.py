"""Sixteen float32 values as one value inside a kernel.

The solvers visit scattered runs of sixteen voxels and loop over labels and terms within each, which
no compiler vectorises unaided. `Lanes` is an LLVM vector, so every operation on it is vectorised by
construction, in the widest registers that the processor has. Scalars mix with it freely and are
narrowed to float32. Comparisons give a mask for `select`, `&` and `anywhere`. Nothing checks bounds.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_FUSED = ("contract",)


def aligned(*shape: int, zeros: bool = False) -> np.ndarray:
    """float32 values that begin at a line of the cache. They are unset unless `zeros`."""
    size = math.prod(shape)
    memory = (np.zeros if zeros else np.empty)(size + LANES, np.float32)
    start = -memory.__array_interface__["data"][0] // 4 % LANES
    return memory[start : start + size].reshape(shape)


class _Vector(types.Type):
    def __init__(self, element: str) -> None:
        super().__init__(f"{element}x{LANES}")


_lanes, _mask = _Vector("float32"), _Vector("bool")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _lanes else ir.VectorType(ir.IntType(1), LANES))


def _shuffled(builder: Any, vector: Any, order: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(list(order)))


def _widened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each scalar copied to every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, _Vector):
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
            value = _shuffled(builder, first, [0] * LANES)
        vectors.append(value)
    return vectors


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(
        builder, *_widened(context, builder, signature, values)
    )


def _define(operations: list[Any], result: _Vector, emit: Callable[..., Any]) -> None:
    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: result if _Vector in (type(a), type(b)) else None)
        for pair in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(operation, *pair)(_lanewise(emit))


_define([operator.add, operator.iadd], _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define([operator.sub, operator.isub], _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define([operator.mul, operator.imul], _lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define([operator.truediv], _lanes, lambda builder, a, b: builder.fdiv(a, b))
_define([operator.lt], _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define([operator.gt], _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define([operator.eq], _mask, lambda builder, a, b: builder.fcmp_ordered("==", a, b))
_define([operator.and_], _mask, lambda builder, a, b: builder.and_(a, b))


def _instruction(definition: Callable[..., Any]) -> Any:
    """Numba's `intrinsic`. Callers leave out the first argument, which a type checker cannot know."""
    return intrinsic(definition)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [index]), _FLOATS.as_pointer())


@_instruction
def load(_: Any, array: Any, index: Any) -> Any:
    """The values of a contiguous float32 array from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=4)

    return (_lanes(array, index), emit) if array.dtype == types.float32 else None


@_instruction
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), emit) if array.dtype == types.float32 else None


@_instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Begin to bring the values at an index into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_pointer(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [pointer, *map(cgutils.int32_t, (0, 3, 1))])  # to read, to keep, as data
        return context.get_dummy_value()

    return types.none(array, index), emit


@_instruction
def splat(_: Any, value: Any) -> Any:
    return _lanes(value), _lanewise(lambda builder, a: a)


@_instruction
def count_from(_: Any, first: Any) -> Any:
    """`first`, `first + 1`, and so on."""
    steps = _FLOATS([float(lane) for lane in range(LANES)])
    return _lanes(first), _lanewise(lambda builder, a: builder.fadd(a, steps))


@_instruction
def select(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return _lanes(_mask, a, b), _lanewise(lambda builder, mask, a, b: builder.select(mask, a, b))


@_instruction
def least(_: Any, a: Any, b: Any) -> Any:
    """The smaller of each pair, and `b` where either is NaN."""
    return _lanes(a, b), _lanewise(
        lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b)
    )


@_instruction
def most(_: Any, a: Any, b: Any) -> Any:
    """The larger of each pair, and `b` where either is NaN."""
    return _lanes(a, b), _lanewise(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
    )


@_instruction
def sqrt(_: Any, value: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), [a]
        )

    return _lanes(value), _lanewise(emit)


@_instruction
def mirrored(_: Any, value: Any) -> Any:
    return _lanes(value), _lanewise(lambda builder, a: _shuffled(builder, a, reversed(range(LANES))))


@_instruction
def running_least(_: Any, value: Any, step: Any, earlier: Any) -> Any:
    """`out[n] = min(value[n], out[n − 1] + step[n])`, where the last lane of `earlier` is `out[−1]`."""

    def emit(builder: Any, value: Any, step: Any, earlier: Any) -> Any:
        def relaxed(source: Any) -> Any:
            reached = builder.fadd(source, step)
            return builder.select(builder.fcmp_ordered("<", reached, value), reached, value)

        def delayed(vector: Any, count: int, fill: float) -> Any:
            order = ir.VectorType(ir.IntType(32), LANES)(list(range(LANES - count, 2 * LANES - count)))
            return builder.shuffle_vector(_FLOATS([fill] * LANES), vector, order)

        for count in (2**level for level in range(LANES.bit_length() - 1)):
            value = relaxed(delayed(value, count, math.inf))
            step = builder.fadd(step, delayed(step, count, 0.0))
        return relaxed(_shuffled(builder, earlier, [LANES - 1] * LANES))

    return _lanes(value, step, earlier), _lanewise(emit)


@_instruction
def anywhere(_: Any, mask: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(a, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(_mask), _lanewise(emit)


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        for level in range(1, LANES.bit_length()):
            a = combine(builder, a, _shuffled(builder, a, (lane ^ (LANES >> level) for lane in range(LANES))))
        return builder.extract_element(a, ir.IntType(32)(0))

    return _lanewise(emit)


@_instruction
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, always taken in the same order."""
    return types.float32(value), _folded(lambda builder, a, b: builder.fadd(a, b))


@_instruction
def lowest(_: Any, value: Any) -> Any:
    return types.float32(value), _folded(
        lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b)
    )


@_instruction
def first_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set in an integer."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(
        values[0], ir.IntType(1)(1)
    )
