"""Eight floats that compiled code treats as one number.

The compiler's own vectorising leaves most of a loop over 50 or 100 points to its scalar remainder,
and may not reorder a sum. Lanes have no remainder, and fix the order whatever the processor.
Arithmetic takes lanes and plain numbers in any mixture.

Where Numba's compiler is switched off, lanes are a NumPy array, and longer, since each operation
then costs far more than its numbers do.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .._compiled import JIT_ENABLED

_COMPILED_WIDTH = 8
WIDTH = _COMPILED_WIDTH if JIT_ENABLED else 128

Lanes = Any  # has no Python type in compiled code

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lhsamplers.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _FLOATS)


def _repeated(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba a `function` of two arguments."""
    mixtures = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(function)(lambda _: lambda a, b: _LANES if (a, b) in mixtures else None)
    for mixture in mixtures:
        lower_builtin(function, *mixture)(
            lambda context, builder, signature, arguments: emit(
                builder, *(_repeated(builder, argument) for argument in arguments)
            )
        )


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


def _intrinsic_or(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Define an operation by the code that it emits; `plain` is the same for arrays."""
    return extending.intrinsic if JIT_ENABLED else lambda _: plain


@_intrinsic_or(lambda value: np.full(WIDTH, value))
def repeated(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), lambda _, builder, __, operands: _repeated(builder, operands[0])


@_intrinsic_or(np.abs)
def absolute(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        bits = builder.and_(builder.bitcast(operands[0], _INDICES), _INDICES([2**63 - 1] * WIDTH))
        return builder.bitcast(bits, _FLOATS)

    return _LANES(_LANES), generate


@_intrinsic_or(lambda one, other: np.where(one < other, one, other))
def smaller(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *operands), *operands)

    return _LANES(_LANES, _LANES), generate


def _address(context: Any, builder: Any, array_type: Any, array: Any, *index: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, array_type, view, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@_intrinsic_or(lambda array, row, start: array[row, start : start + WIDTH].copy())
def load(_: Any, array: Any, row: Any, start: Any) -> Any:
    """``array[row, start : start + WIDTH]``, for which rows must be padded."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_address(context, builder, array, *operands), align=8)

    return _LANES(array, types.int64, types.int64), generate


@_intrinsic_or(lambda array, row, start, lanes: np.copyto(array[row, start : start + WIDTH], lanes))
def store(_: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[3], _address(context, builder, array, *operands[:3]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, _LANES), generate


def _plain_except_at(
    lanes: Lanes, start: int, stop: int, a: int, b: int, otherwise: Lanes
) -> Lanes:
    kept, count = otherwise.copy(), max(stop - start, 0)
    kept[:count] = lanes[:count]
    for lane in (a - start, b - start):
        if 0 <= lane < WIDTH:
            kept[lane] = otherwise[lane]
    return kept


@_intrinsic_or(_plain_except_at)
def except_at(_: Any, lanes: Any, start: Any, stop: Any, a: Any, b: Any, otherwise: Any) -> Any:
    """`lanes`, numbered from `start`, but `otherwise` at `a`, at `b` and from `stop` on."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        values, first, end, one, other, instead = (_repeated(builder, item) for item in operands)
        index = builder.add(first, _INDICES(list(range(WIDTH))))
        kept = builder.icmp_signed("<", index, end)
        for skipped in (one, other):
            kept = builder.and_(kept, builder.icmp_signed("!=", index, skipped))
        return builder.select(kept, values, instead)

    return _LANES(_LANES, *[types.int64] * 4, _LANES), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        lanes, index = operands[0], ir.VectorType(ir.IntType(32), WIDTH)
        for step in (WIDTH >> level for level in range(1, WIDTH.bit_length())):
            partners = index([lane ^ step for lane in range(WIDTH)])
            lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float64(_LANES), generate


def _plain_total(lanes: Lanes) -> float:
    """In the order of the compiled sums, whose rounding steers the search."""
    sums = lanes.reshape(-1, _COMPILED_WIDTH).sum(axis=0).tolist()
    while half := len(sums) // 2:
        sums = list(map(operator.add, sums[:half], sums[half:]))
    return np.float64(sums[0])


@_intrinsic_or(_plain_total)
def total(_: Any, lanes: Any) -> Any:
    return _reduction(ir.IRBuilder.fadd)


@_intrinsic_or(np.minimum.reduce)
def least(_: Any, lanes: Any) -> Any:
    return _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
