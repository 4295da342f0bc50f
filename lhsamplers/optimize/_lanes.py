"""SIMD vectors for the compiled searches: eight floats, or *lanes*, that act as one number.

The compiler's automatic vectorising leaves most of a loop over 50 or 100 points to its scalar
remainder, and may not reorder a sum. Explicit lanes have no remainder, and fix the order of sums
whatever the processor. Arithmetic takes lanes and plain numbers in any mixture.

Where Numba's compiler is switched off, lanes are a NumPy array. There are then more of them, since
the overhead of each operation is far greater than the cost of its numbers.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from .._arrays import Floats
from .._compiled import JIT_ENABLED
from ._jit import inlined

_COMPILED_WIDTH = 8
WIDTH = _COMPILED_WIDTH if JIT_ENABLED else 128

Lanes = Any  # They have no Python type in compiled code.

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
    """Define a binary operator on lanes, by the LLVM instruction that `emit` adds."""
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


_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def _intrinsic_or(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Define an operation by the LLVM code that it emits, or by `plain` if the compiler is off."""
    return _intrinsic if JIT_ENABLED else lambda _: plain


@_intrinsic_or(lambda value: np.full(WIDTH, value))
def repeated(_: Any, value: Any) -> Any:
    """Put `value` in every lane."""
    return _LANES(types.float64), lambda _, builder, __, operands: _repeated(builder, operands[0])


@_intrinsic_or(np.abs)
def absolute(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        bits = builder.and_(builder.bitcast(operands[0], _INDICES), _INDICES([2**63 - 1] * WIDTH))
        return builder.bitcast(bits, _FLOATS)

    return _LANES(_LANES), generate


@_intrinsic_or(lambda one, other: np.where(one < other, one, other))
def minimum(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *operands), *operands)

    return _LANES(_LANES, _LANES), generate


@_intrinsic
def _load_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(builder.inttoptr(operands[0], _FLOATS.as_pointer()), align=8)

    return _LANES(types.int64), generate


@_intrinsic
def _store_at(_: Any, address: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[1], builder.inttoptr(operands[0], _FLOATS.as_pointer()), align=8)
        return operands[1]

    return _LANES(types.int64, _LANES), generate


@inlined
def load(array: Floats, row: int, start: int) -> Lanes:
    """Read ``array[row, start : start + WIDTH]``. There is no bounds check, so pad the rows."""
    if JIT_ENABLED:
        return _load_at(np.int64(array.ctypes.data) + row * array.strides[0] + 8 * start)
    return array[row, start : start + WIDTH].copy()


@inlined
def store(array: Floats, row: int, start: int, lanes: Lanes) -> None:
    """Write `lanes` to the place that `load` reads."""
    if JIT_ENABLED:
        _store_at(np.int64(array.ctypes.data) + row * array.strides[0] + 8 * start, lanes)
    else:
        array[row, start : start + WIDTH] = lanes


def _plain_masked(lanes: Lanes, start: int, stop: int, a: int, b: int, otherwise: Lanes) -> Lanes:
    kept, count = otherwise.copy(), max(stop - start, 0)
    kept[:count] = lanes[:count]
    for lane in (a - start, b - start):
        if 0 <= lane < WIDTH:
            kept[lane] = otherwise[lane]
    return kept


@_intrinsic_or(_plain_masked)
def masked(_: Any, lanes: Any, start: Any, stop: Any, a: Any, b: Any, otherwise: Any) -> Any:
    """Number the `lanes` from `start`, and use `otherwise` at `a`, at `b` and from `stop` on."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        values, first, end, one, other, instead = (
            _repeated(builder, operand) for operand in operands
        )
        index = builder.add(first, _INDICES(list(range(WIDTH))))
        kept = builder.icmp_signed("<", index, end)
        for skipped in (one, other):
            kept = builder.and_(kept, builder.icmp_signed("!=", index, skipped))
        return builder.select(kept, values, instead)

    return _LANES(_LANES, *[types.int64] * 4, _LANES), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    """Combine all lanes into one number, by folding them in half three times."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        lanes, index = operands[0], ir.VectorType(ir.IntType(32), WIDTH)
        for step in (WIDTH >> level for level in range(1, WIDTH.bit_length())):
            partners = index([lane ^ step for lane in range(WIDTH)])
            lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float64(_LANES), generate


def _plain_total(lanes: Lanes) -> float:
    """Add up in the order of the compiled sums, since their rounding steers the search."""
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
