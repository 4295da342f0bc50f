"""Eight floats that compiled code treats as one number.

The compiler's own vectorising leaves most of a loop over 50 or 100 points to its scalar remainder,
and may not reorder a sum. Lanes have no remainder, and fix the order whatever the processor.
Arithmetic takes lanes and plain numbers in any mixture.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes = Any  # exists only in compiled code

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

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


@intrinsic
def repeated(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), lambda _, builder, __, given: _repeated(builder, given[0])


@intrinsic
def absolute(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = builder.and_(builder.bitcast(given[0], _INDICES), _INDICES([2**63 - 1] * WIDTH))
        return builder.bitcast(bits, _FLOATS)

    return _LANES(_LANES), generate


@intrinsic
def smaller(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *given), *given)

    return _LANES(_LANES, _LANES), generate


def _address(context: Any, builder: Any, array_type: Any, array: Any, *index: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, array_type, view, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, start: Any) -> Any:
    """``array[row, start : start + WIDTH]``, for which rows must be padded."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=8)

    return _LANES(array, types.int64, types.int64), generate


@intrinsic
def store(_: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[3], _address(context, builder, array, *given[:3]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, _LANES), generate


@intrinsic
def except_at(_: Any, lanes: Any, start: Any, stop: Any, a: Any, b: Any, otherwise: Any) -> Any:
    """`lanes`, numbered from `start`, but `otherwise` at `a`, at `b` and from `stop` on."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values, first, end, one, other, instead = (_repeated(builder, item) for item in given)
        index = builder.add(first, _INDICES(list(range(WIDTH))))
        kept = builder.icmp_signed("<", index, end)
        for skipped in (one, other):
            kept = builder.and_(kept, builder.icmp_signed("!=", index, skipped))
        return builder.select(kept, values, instead)

    return _LANES(_LANES, *[types.int64] * 4, _LANES), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lanes, index = given[0], ir.VectorType(ir.IntType(32), WIDTH)
        for step in (WIDTH >> level for level in range(1, WIDTH.bit_length())):
            partners = index([lane ^ step for lane in range(WIDTH)])
            lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    return _reduction(ir.IRBuilder.fadd)


@intrinsic
def least(_: Any, lanes: Any) -> Any:
    return _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
