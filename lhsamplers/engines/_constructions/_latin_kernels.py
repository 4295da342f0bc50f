"""The compiled path for large Latin hypercubes, which gives the same bits as the plain one.

NumPy calls through a function pointer for each random number. Its default generator, PCG64 (O'Neill
2014), is short enough to inline here, and so is its shuffle. Import this module only through
`_latin_points._verified_kernels`, which falls back on the plain path if anything here fails.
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
from ..._unit_cube import edge_margin, keep_in_cells

_State = NDArray[np.uint64]  # high and low half of the state, then of the increment

_MULTIPLIER_HIGH = np.uint64(0x2360ED051FC65DA4)
_MULTIPLIER_LOW = np.uint64(0x4385DF649FCCF645)
_MIN_WORDS = 1024  # fewer do not repay moving the state out and back
_WORDS_AT_A_TIME = 2**16
_ROWS_AT_A_TIME = 2**12


def latin_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """Do what `_latin_points.latin_points` does, for fewer than 2**31 rows."""
    return place_in_shuffled_cells(rng, uniforms(rng, n, d) if scramble else np.full((n, d), 0.5))


def place_in_shuffled_cells(rng: np.random.Generator, offsets: Floats) -> Floats:
    """Shuffle each column's cells and turn `offsets` into the points, in place."""
    n, d = offsets.shape
    cells = np.empty((d, n), dtype=np.int32)
    in_order = np.arange(1, n + 1, dtype=np.int32)
    for column in cells:
        column[:] = in_order  # just before its shuffle, which then finds it in the cache
        _shuffle(rng, column)
    return _place_blocks(offsets, cells)


def sliced_points(rng: np.random.Generator, n: int, d: int, scramble: bool, t: int) -> Floats:
    """Do what `_latin_points.sliced_points` does, for fewer than 2**31 rows."""
    m = n // t
    offsets = uniforms(rng, n, d) if scramble else np.full((n, d), 0.5)
    offsets.clip(edge_margin(n), 1 - edge_margin(n), out=offsets)
    cells = np.empty((d, n), dtype=np.int32)
    in_order = np.arange(1, n + 1, dtype=np.int32)
    for column in cells:
        column[:] = in_order
        _shuffle_rows(rng, column.reshape(m, t))  # Qian's step 1
    for column in cells:
        column[:] = column.reshape(m, t).T.ravel()
        _shuffle_rows(rng, column.reshape(t, m))  # Qian's step 2
    return _place_blocks(offsets, cells)


def _place_blocks(offsets: Floats, cells: Integers) -> Floats:
    """Do what `place_in_cells` does, in blocks of rows that fit the processor's cache."""
    n = len(offsets)
    for start in range(0, n, _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        if _place(offsets[rows], cells, start, edge_margin(n)):
            keep_in_cells(offsets[rows], cells.T[rows], n)
    return offsets


@compiled
def _place(block: Floats, cells: Integers, first_row: int, margin: float) -> bool:
    """Turn a block of offsets into points; tell whether any was within `margin` of an edge."""
    n = cells.shape[1]
    near_an_edge = False
    for i in range(block.shape[0]):
        row = np.uint64(first_row + i)
        for j in range(block.shape[1]):
            offset = block[i, j]
            near_an_edge |= abs(offset - 0.5) > 0.5 - margin
            block[i, j] = (cells[j, row] - offset) / n
    return near_an_edge


def _shuffle(rng: np.random.Generator, values: Integers) -> None:
    """Do what ``rng.shuffle(values)`` does, and leave `rng` in the same state."""
    position = len(values) - 1
    while position:
        # Each remaining swap takes at least one word, so this never draws one too many.
        words = next_words(rng, min(position, _WORDS_AT_A_TIME))
        position = int(_swap_downwards(values, position, words))


def _shuffle_rows(rng: np.random.Generator, rows: Integers) -> None:
    """Do what ``rng.permuted(rows, axis=1, out=rows)`` does."""
    if rows.shape[1] >= _WORDS_AT_A_TIME:
        for row in rows:
            _shuffle(rng, row)
        return
    swaps_left = len(rows) * (rows.shape[1] - 1)
    while swaps_left:
        words = next_words(rng, min(swaps_left, _WORDS_AT_A_TIME))
        swaps_left = _swap_in_rows(rows, swaps_left, words)


@compiled
def _swap_downwards(values: Integers, start: int, words: Integers) -> np.uint32:
    """Run Fisher and Yates' shuffle down from `start` until `words` end; return where it stops.

    NumPy masks each word and rejects it if it is too large, a branch that the processor cannot
    predict. Here a rejected word swaps an element with itself instead.
    """
    position = np.uint32(start)
    used = 0
    while used < len(words):
        mask = np.uint32(1)
        while mask < position:
            mask = np.uint32(2 * mask + 1)
        next_mask = np.uint32(mask >> 1)
        while position > next_mask and used < len(words):
            candidate = np.uint32(words[np.uint64(used)] & mask)
            used += 1
            other = min(candidate, position)
            values[position], values[other] = values[other], values[position]
            position = np.uint32(position - (candidate <= position))
    return position


@compiled
def _swap_in_rows(rows: Integers, swaps_left: int, words: Integers) -> int:
    """Run `_swap_downwards` through one short row after another, and return the swaps left.

    The count of swaps left tells the row and the position in it. Unsigned indices spare Numba its
    test for negative ones.
    """
    last = rows.shape[1] - 1
    row, position = len(rows) - 1 - (swaps_left - 1) // last, (swaps_left - 1) % last + 1
    for word in words:
        mask = position | position >> 1  # becomes the least 2**k - 1 that is not below `position`
        mask |= mask >> 2
        mask |= mask >> 4
        mask |= mask >> 8
        candidate = word & mask
        i, j, other = np.uint64(row), np.uint64(position), np.uint64(min(candidate, position))
        rows[i, j], rows[i, other] = rows[i, other], rows[i, j]
        position -= candidate <= position
        finished = position == 0  # then go on to the next row, without a branch
        row += finished
        position += finished * last
    return (len(rows) - 1 - row) * last + position


def uniforms(rng: np.random.Generator, n: int, d: int) -> Floats:
    """Do what ``rng.random((n, d))`` does."""
    if type(rng.bit_generator) is not np.random.PCG64:
        return rng.random((n, d))
    values = np.empty((n, d))
    _fill(rng, _fill_uniforms, values.reshape(-1))
    return values


def next_words(rng: np.random.Generator, max_words: int) -> Integers:
    """Return between 1 and `max_words` of the generator's next 32-bit words."""
    if max_words < _MIN_WORDS or type(rng.bit_generator) is not np.random.PCG64:
        return rng.integers(2**32, size=max_words, dtype=np.uint32)
    if rng.bit_generator.state["has_uint32"]:  # half of a 64-bit output is left over
        return rng.integers(2**32, size=1, dtype=np.uint32)
    words = np.empty((max_words // 2, 2), dtype=np.uint32)
    _fill(rng, _fill_words, words)
    return words.reshape(-1)


def _fill(rng: np.random.Generator, kernel: Callable[[_State, Values], None], out: Values) -> None:
    """Let `kernel` fill `out` from the generator's state, and store the new state back."""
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
    """Return the halves of PCG64's next state, and its output.

    The state follows a 128-bit linear congruence. The output is the exclusive or of its halves,
    rotated by its top six bits.
    """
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
        out[i] = np.int64(output >> np.uint64(11)) * 2.0**-53  # the top 53 bits
    state[0], state[1] = high, low


@compiled
def _fill_words(state: _State, out: Values) -> None:
    high, low, increment_high, increment_low = state
    for i in range(len(out)):
        high, low, output = _step(high, low, increment_high, increment_low)
        out[i, 0] = output
        out[i, 1] = output >> np.uint64(32)
    state[0], state[1] = high, low
