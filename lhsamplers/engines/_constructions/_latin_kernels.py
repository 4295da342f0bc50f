"""The compiled path for large Latin hypercubes. It gives the same bits as the plain one."""

import numpy as np

from ..._arrays import Floats, Integers
from ..._compiled import compiled
from ..._unit_cube import edge_margin, keep_in_cells
from ._pcg64 import next_words, uniforms

_WORDS_AT_A_TIME = 2**16
_ROWS_AT_A_TIME = 2**12


def compiled_latin_points(rng: np.random.Generator, n: int, d: int, scramble: bool) -> Floats:
    """As `latin_points`, for fewer than 2**31 rows."""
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


def compiled_sliced_points(
    rng: np.random.Generator, m: int, t: int, d: int, scramble: bool
) -> Floats:
    """As `sliced_points`, for `t` slices of `m` rows."""
    n = m * t
    offsets = uniforms(rng, n, d) if scramble else np.full((n, d), 0.5)
    offsets.clip(edge_margin(n), 1 - edge_margin(n), out=offsets)
    cells = np.empty((d, n), dtype=np.int32)
    in_order = np.arange(1, n + 1, dtype=np.int32)
    for column in cells:
        column[:] = in_order
        _shuffle_rows(rng, column.reshape(m, t))
    for column in cells:
        column[:] = column.reshape(m, t).T.ravel()
        _shuffle_rows(rng, column.reshape(t, m))
    return _place_blocks(offsets, cells)


def _place_blocks(offsets: Floats, cells: Integers) -> Floats:
    n = len(offsets)
    for start in range(0, n, _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        if _place(offsets[rows], cells, start, edge_margin(n)):
            keep_in_cells(offsets[rows], cells.T[rows], n)
    return offsets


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
def _swap_in_rows(rows: Integers, swaps_left: int, words: Integers) -> int:
    """As `_swap_downwards`, through one row after another; return the swaps that are then left."""
    last = rows.shape[1] - 1
    row, position = len(rows) - 1 - (swaps_left - 1) // last, (swaps_left - 1) % last + 1
    for word in words:
        mask = position | position >> 1
        mask |= mask >> 2
        mask |= mask >> 4
        mask |= mask >> 8
        candidate = word & mask
        here, other = (np.uint64(row), np.uint64(position)), np.uint64(min(candidate, position))
        rows[here], rows[here[0], other] = rows[here[0], other], rows[here]
        position -= candidate <= position
        finished = position == 0
        row += finished
        position += finished * last
    return (len(rows) - 1 - row) * last + position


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
