"""The swaps that a search may try: two rows exchange their values in one column."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._unit_cube import cells_by_column
from ._constraints import Constraints
from ._jit import Stream, inlined, uniform

NO_ROW = -1
#: A value within this share of a cell from its edge might be read as lying on either side.
_EDGE_MARGIN = 1e-9


class Moves(NamedTuple):
    """The free rows' order in each column, and what restricts it."""

    fixed: int  # the number of leading rows that stay as they are
    values: Floats  # (d, free rows): each column's values, sorted
    rows: Integers  # (d, free rows): the row that holds each of the `values`
    ranks: Integers  # (d, n): the inverse of `rows`
    levels: Integers  # (n,): each row stays in its cell of a grid with this many levels an input
    slices: Integers  # (n,), or empty: the slice of each row. Rows of one slice swap freely.
    bins: Integers  # (n,), or empty: a hash of each row's cell in a grid of twice the levels
    bin_keys: Integers  # (d,): the bits of that hash that flip as a row crosses into the next bin
    images: int  # how many swaps, each the image of the one before, keep the design's symmetry
    row_images: Integers  # (n,): the row that the symmetry maps each row to
    column_images: Integers  # (d,): likewise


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
        # If two bins ever had the same hash, that would only forbid a move.
        cells = cells_by_column(z, 2 * constraints.levels)
        keys, coarse_keys = rng.integers(2**63, size=(2, d))
        bins = np.bitwise_xor.reduce(cells.T % 2 * keys, axis=1) ^ cells.T // 2 @ coarse_keys
    values = np.ascontiguousarray(z.T[np.arange(d)[:, None], rows])
    images = 2 if constraints.binned_pairs else constraints.cycle
    symmetry = images, _rotated(n, images), _rotated(d, constraints.cycle)
    return Moves(fixed, values, rows, ranks, levels, slices, bins, keys, *symmetry)


def _rotated(count: int, cycle: int) -> Integers:
    """Map each index to the next one within its run of `cycle`, and the last to the first."""
    index = np.arange(count)
    return index - index % cycle + (index + 1) % cycle


def current_points(z: Floats, moves: Moves) -> Floats:
    """Return `z` with the values of its free rows in the order that `moves` has now."""
    points = z.copy()
    points[moves.rows, np.arange(z.shape[1])[:, None]] = moves.values
    return points


@inlined
def draw_partner(moves: Moves, k: int, a: int, reach: float, stream: Stream) -> int:
    """Draw a row with which `a` may swap in column `k`, or `NO_ROW`.

    It lies within about `reach` ranks, and is more likely near than far.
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
        rank += direction  # At the latest, the next row of the same slice will do.
    return NO_ROW


@inlined
def _may_swap(moves: Moves, k: int, a: int, b: int) -> bool:
    """Return whether the swap keeps both rows in their cells, and puts no two rows in one bin."""
    if moves.levels[a] == 1 and len(moves.slices) + len(moves.bins) == 0:
        return True
    if len(moves.slices) and moves.slices[a] == moves.slices[b]:
        return True
    x, y = moves.values[k, moves.ranks[k, a]], moves.values[k, moves.ranks[k, b]]
    if not (_share_a_cell(x, y, moves.levels[a]) and _share_a_cell(x, y, moves.levels[b])):
        return False
    collisions = 0
    if _changes_bins(moves, k, a, b):
        new_a, new_b = moves.bins[a] ^ moves.bin_keys[k], moves.bins[b] ^ moves.bin_keys[k]
        for row in range(len(moves.bins)):
            collisions += (moves.bins[row] == new_a) | (moves.bins[row] == new_b)
    return collisions == 0


@inlined
def _share_a_cell(x: float, y: float, levels: int) -> bool:
    low, high = (x, y) if x < y else (y, x)
    return int(low * levels - _EDGE_MARGIN) == int(high * levels + _EDGE_MARGIN)


@inlined
def _changes_bins(moves: Moves, k: int, a: int, b: int) -> bool:
    if len(moves.bins) == 0:
        return False
    x, y = moves.values[k, moves.ranks[k, a]], moves.values[k, moves.ranks[k, b]]
    # The levels are a power of two, so the products are exact and need no margin.
    return int(2 * moves.levels[a] * x) != int(2 * moves.levels[a] * y)


@inlined
def swaps_in_move(moves: Moves, k: int, a: int, b: int) -> int:
    """Count the swap and its images. A swap within an antithetic pair is its only image."""
    return 1 if moves.column_images[k] == k and moves.row_images[a] == b else moves.images


@inlined
def record_swap(moves: Moves, k: int, a: int, b: int) -> None:
    if _changes_bins(moves, k, a, b):
        moves.bins[a] ^= moves.bin_keys[k]
        moves.bins[b] ^= moves.bin_keys[k]
    rank_a, rank_b = moves.ranks[k, a], moves.ranks[k, b]
    moves.ranks[k, a], moves.ranks[k, b] = rank_b, rank_a
    moves.rows[k, rank_a], moves.rows[k, rank_b] = b, a
