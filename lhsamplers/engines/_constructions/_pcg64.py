"""Bulk random numbers with the bits of NumPy's, but faster for its default generator.

NumPy calls through a function pointer for each number. PCG64 (O'Neill 2014) is short enough to
inline: a 128-bit linear congruence, whose two halves are xor-ed and rotated.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..._arrays import Floats, Integers, Values
from ..._compiled import compiled

_State = NDArray[np.uint64]  # high and low half of the state, then of the increment

_MULTIPLIER_HIGH = np.uint64(0x2360ED051FC65DA4)
_MULTIPLIER_LOW = np.uint64(0x4385DF649FCCF645)
_MIN_WORDS = 1024  # fewer do not repay moving the state out and back


def uniforms(rng: np.random.Generator, n: int, d: int) -> Floats:
    """Do what ``rng.random((n, d))`` does."""
    if type(rng.bit_generator) is not np.random.PCG64:
        return rng.random((n, d))
    values = np.empty((n, d))
    _fill(rng, _fill_uniforms, values.reshape(-1))
    return values


def next_words(rng: np.random.Generator, max_words: int) -> Integers:
    """Between 1 and `most` of the generator's next 32-bit words."""
    if max_words < _MIN_WORDS or type(rng.bit_generator) is not np.random.PCG64:
        return rng.integers(2**32, size=max_words, dtype=np.uint32)
    if rng.bit_generator.state["has_uint32"]:  # half of a 64-bit output is left over
        return rng.integers(2**32, size=1, dtype=np.uint32)
    words = np.empty((max_words // 2, 2), dtype=np.uint32)
    _fill(rng, _fill_words, words)
    return words.reshape(-1)


def _fill(rng: np.random.Generator, kernel: Callable[[_State, Values], None], out: Values) -> None:
    state: Any = rng.bit_generator.state
    numbers = state["state"]
    halves = np.array(
        [*divmod(numbers["state"], 2**64), *divmod(numbers["inc"], 2**64)], dtype=np.uint64
    )
    kernel(halves, out)
    numbers["state"] = int(halves[0]) << 64 | int(halves[1])
    rng.bit_generator.state = state


def _multiply_high_signature(typing_context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


#: The upper 64 bits of a product, which Numba's integers cannot express.
_multiply_high = intrinsic(_multiply_high_signature)


@compiled
def _step(high: Any, low: Any, increment_high: Any, increment_low: Any) -> tuple[Any, Any, Any]:
    """The next state's halves, and its output."""
    high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + _multiply_high(low, _MULTIPLIER_LOW)
    low = low * _MULTIPLIER_LOW + increment_low
    high += increment_high + np.uint64(low < increment_low)
    folded, rotation = high ^ low, high >> np.uint64(58)
    return high, low, folded >> rotation | folded << ((np.uint64(64) - rotation) & np.uint64(63))


@compiled
def _fill_uniforms(state: _State, out: Values) -> None:
    high, low, increment_high, increment_low = state
    for i in range(len(out)):
        high, low, output = _step(high, low, increment_high, increment_low)
        out[i] = np.int64(output >> np.uint64(11)) * 2.0**-53
    state[0], state[1] = high, low


@compiled
def _fill_words(state: _State, out: Values) -> None:
    high, low, increment_high, increment_low = state
    for i in range(len(out)):
        high, low, output = _step(high, low, increment_high, increment_low)
        out[i, 0] = output
        out[i, 1] = output >> np.uint64(32)
    state[0], state[1] = high, low
