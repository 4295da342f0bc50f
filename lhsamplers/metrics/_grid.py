"""Grids of equal cells in a prime base."""

import math
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._checks import check_count

_LARGEST_BASE = 2**31 - 1


def check_base(value: Any) -> int:
    """Return `value` as a prime ``int``."""
    base = check_count(value, "base", minimum=2)
    if base > _LARGEST_BASE:
        raise ValueError(f"`base` must be a prime below 2**31, not {base}.")
    if any(base % factor == 0 for factor in range(2, math.isqrt(base) + 1)):
        raise ValueError(f"`base` must be a prime, such as 2, 3, 5 or 7, not {base}.")
    return base


def least_exponent(base: int, n: int) -> int:
    """The least k with ``base**k >= n``; a rounded logarithm can be one off."""
    exponent = 0
    while base**exponent < n:
        exponent += 1
    return exponent


def cells_by_column(points: Floats, n_cells: int) -> Integers:
    """Each coordinate's cell ``[k / n_cells, (k + 1) / n_cells)``, in shape ``(d, n)``."""
    cells = np.empty(points.shape[::-1], dtype=np.int64)
    for column, cell in zip(points.T, cells, strict=True):
        cell[:] = column * n_cells
        if n_cells.bit_count() > 1:  # the product was rounded, perhaps over an edge
            cell -= column < cell / n_cells
            cell += column >= (cell + 1) / n_cells
    return np.minimum(cells, n_cells - 1, out=cells)


def is_even(bins: Integers, n_bins: int) -> bool:
    """Whether each of the bins 0 to ``n_bins - 1`` occurs equally often."""
    return bool(np.bincount(bins).max() * n_bins == len(bins))
