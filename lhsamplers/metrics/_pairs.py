"""Visiting all pairs of points, in tiles that fit the cache and do not depend on the threads."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._arrays import Floats

_BLOCK = 256
_WORK_OF_A_TILE = 2**26  # compiled code cannot be interrupted, so it returns this often


def is_small(n: int, d: int) -> bool:
    """Tell whether plain code gets through all pairs before Numba would have loaded."""
    return n <= 1024 and n * n * d <= 2**25


def over_pairs(
    tile: Callable[[Floats, Floats, int], float], points: Floats, workers: int = 1
) -> list[float]:
    """Return ``tile(block, rows, n_partners)`` for tiles that hold each pair of points once.

    `block` has one point a column, so that loops along it vectorise. Row i of `rows` is paired
    with its first ``n_partners + i`` points, or all if there are fewer.
    """
    n, width = points.shape
    rows_per_tile = max(_WORK_OF_A_TILE // (_BLOCK * width), 1)
    is_cancelled = threading.Event()

    def tiles_of_block(start: int) -> list[float]:
        block = np.ascontiguousarray(points[start : start + _BLOCK].T)
        return [
            tile(block, points[first : first + rows_per_tile], first - start)
            for first in range(start + 1, n, rows_per_tile)
            if not is_cancelled.is_set()
        ]

    starts = range(0, n - 1, _BLOCK)
    if workers == 1:
        return [value for start in starts for value in tiles_of_block(start)]
    with ThreadPoolExecutor(workers) as pool:
        try:
            return [value for values in pool.map(tiles_of_block, starts) for value in values]
        finally:
            is_cancelled.set()  # after Ctrl-C, the threads skip their remaining tiles
