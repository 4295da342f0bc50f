"""The swaps that a search may try: two rows exchange their values in one column."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._unit_cube import cells_by_column
from ._constraints import Constraints
from ._jit import inlined
from ._random_bits import Stream, uniform

NO_ROW = -1
_EDGE = 1e-9  # of a cell: values this near its edge might be read as lying on either side


class Moves(NamedTuple):
    """The free rows' order in each column, and what restricts it."""

    fixed: int
    values: Floats  # sorted in each column
    rows: Integers  # the row that holds each of `values`
    ranks: Integers  # the inverse of `rows`
    levels: Integers  # of the grid in whose cells each row stays
    slices: Integers  # for each row, or empty; rows of one slice swap freely
    bins: Integers  # a hash of each row's bin, or empty
    bin_keys: Integers  # what crossing into the next bin along each input flips in that hash
    images: int  # how many swaps, each the image of the one before, keep the design's symmetry
    row_images: Integers
    column_images: Integers


def allowed_moves(z: Floats, constraints: Constraints, rng: np.random.Generator) -> Moves:
    (n, d), fixed, sizes = z.shape, constraints.fixed, constraints.slice_sizes
    rows = np.ascontiguousarray(z[fixed:].argsort(axis=0).T) + fixed
    ranks = np.zeros((d, n), dtype=np.int64)
    ranks[np.arange(d)[:, None], rows] = np.arange(n - fixed)
    unused: Integers = np.empty(0, dtype=np.int64)
    bins = keys = slices = unused
    levels = np.full(n, constraints.levels)
    if sizes:
        slices, levels = constraints.slice_of_rows(n), np.repeat(sizes, sizes)
    if constraints.binned_pairs:
        # Equal hashes of different bins, were they ever to happen, would only forbid a move.
        cells = cells_by_column(z, 2 * constraints.levels)
        keys, coarse_keys = rng.integers(2**63, size=(2, d))
        bins = np.bitwise_xor.reduce(cells.T % 2 * keys, axis=1) ^ cells.T // 2 @ coarse_keys
    values = np.ascontiguousarray(z.T[np.arange(d)[:, None], rows])
    images = 2 if constraints.binned_pairs else constraints.cycle
    symmetry = images, _rotated(n, images), _rotated(d, constraints.cycle)
    return Moves(fixed, values, rows, ranks, levels, slices, bins, keys, *symmetry)


def _rotated(count: int, cycle: int) -> Integers:
    index = np.arange(count)
    return index - index % cycle + (index + 1) % cycle


def arranged(z: Floats, moves: Moves) -> Floats:
    """`z` with its free rows as `moves` has them now."""
    points = z.copy()
    points[moves.rows, np.arange(z.shape[1])[:, None]] = moves.values
    return points


@inlined
def partner(moves: Moves, k: int, a: int, reach: float, stream: Stream) -> int:
    """A row with which `a` may swap in column `k`, or `NO_ROW`.

    It lies within about `reach` ranks, and more likely near than far.
    """
    signed = 2 * uniform(stream) - 1
    direction = 1 if signed > 0 else -1
    rank = moves.ranks[k, a] + direction * (1 + int(reach * signed * signed))
    while 0 <= rank < moves.rows.shape[1]:
        b = moves.rows[k, rank]
        if _may_swap(moves, k, a, b):
            return b
        if len(moves.slices) == 0:
            break
        rank += direction  # on to the next row of its own slice, at the latest
    return NO_ROW


@inlined
def _may_swap(moves: Moves, k: int, a: int, b: int) -> bool:
    if moves.levels[a] == 1 and len(moves.slices) + len(moves.bins) == 0:
        return True
    if len(moves.slices) and moves.slices[a] == moves.slices[b]:
        return True
    x, y = moves.values[k, moves.ranks[k, a]], moves.values[k, moves.ranks[k, b]]
    if not (_share_a_cell(x, y, moves.levels[a]) and _share_a_cell(x, y, moves.levels[b])):
        return False
    taken = 0
    if _changes_bins(moves, k, a, b):
        new_a, new_b = moves.bins[a] ^ moves.bin_keys[k], moves.bins[b] ^ moves.bin_keys[k]
        for row in range(len(moves.bins)):
            taken += (moves.bins[row] == new_a) | (moves.bins[row] == new_b)
    return taken == 0


@inlined
def _share_a_cell(x: float, y: float, levels: int) -> bool:
    low, high = (x, y) if x < y else (y, x)
    return int(low * levels - _EDGE) == int(high * levels + _EDGE)


@inlined
def _changes_bins(moves: Moves, k: int, a: int, b: int) -> bool:
    if len(moves.bins) == 0:
        return False
    x, y = moves.values[k, moves.ranks[k, a]], moves.values[k, moves.ranks[k, b]]
    return int(2 * moves.levels[a] * x) != int(2 * moves.levels[a] * y)  # exact: a power of two


@inlined
def swaps_in_move(moves: Moves, k: int, a: int, b: int) -> int:
    """One if the swap is its own image, as that of two mirror images is."""
    return 1 if moves.column_images[k] == k and moves.row_images[a] == b else moves.images


@inlined
def record_swap(moves: Moves, k: int, a: int, b: int) -> None:
    if _changes_bins(moves, k, a, b):
        moves.bins[a] ^= moves.bin_keys[k]
        moves.bins[b] ^= moves.bin_keys[k]
    rank_a, rank_b = moves.ranks[k, a], moves.ranks[k, b]
    moves.ranks[k, a], moves.ranks[k, b] = rank_b, rank_a
    moves.rows[k, rank_a], moves.rows[k, rank_b] = b, a
