"""The unit cube and its cells: placing points in them and finding them, whatever the rounding."""

import numpy as np

from ._arrays import Floats, Integers

_EPSILON = float(np.finfo(np.float64).eps)
BELOW_ONE = 1 - _EPSILON / 2


def open_cube(points: Floats) -> Floats:
    """Move coordinates that are 0 or 1, where quantiles may be infinite, just inside."""
    return np.where(points > 0, np.minimum(points, BELOW_ONE), _EPSILON / 2)


def edge_margin(n_cells: int) -> float:
    """Return the share of a cell, next to each edge, from which rounding might move a point out."""
    return 4 * _EPSILON * n_cells


def place_in_cells(cells: Integers, offsets: Floats, n_cells: int) -> Floats:
    """Return ``(cells - offsets) / n_cells``, for cells numbered from 1. Overwrites `offsets`."""
    margin = edge_margin(n_cells)
    # `argmin` and `argmax` have less overhead than `min` and `max`, which shows in small designs.
    lowest, highest = offsets.item(offsets.argmin()), offsets.item(offsets.argmax())
    points = np.subtract(cells, offsets, out=offsets)
    points /= n_cells
    if lowest < margin or highest > 1 - margin:
        keep_in_cells(points, cells, n_cells)
    return points


def keep_in_cells(points: Floats, cells: Integers, n_cells: int) -> None:
    """Step any point that rounding put on or over an edge of its cell back in, in place.

    Users find a cell by ``floor(u * n)`` or by comparing with ``k / n``. The two can disagree in
    the last bit, so a point has to pass both.
    """
    while True:
        scaled = points * n_cells
        is_outside = (scaled <= cells - 1) | (points <= (cells - 1) / n_cells)
        is_outside |= (scaled >= cells) | (points >= cells / n_cells)
        if not is_outside.any():
            return
        points[is_outside] = np.nextafter(points[is_outside], (cells[is_outside] - 0.5) / n_cells)


def least_exponent(base: int, n: int) -> int:
    """Return the least k with ``base**k >= n``. A rounded logarithm could be off by one."""
    exponent = 0
    while base**exponent < n:
        exponent += 1
    return exponent


def cells_by_column(points: Floats, n_cells: int) -> Integers:
    """Return each coordinate's cell ``[k / n_cells, (k + 1) / n_cells)``, in shape ``(d, n)``."""
    cells = np.empty(points.shape[::-1], dtype=np.int64)
    for column, cell in zip(points.T, cells, strict=True):
        cell[:] = column * n_cells
        if n_cells.bit_count() > 1:  # the product was rounded, perhaps over an edge
            cell -= column < cell / n_cells
            cell += column >= (cell + 1) / n_cells
    return np.minimum(cells, n_cells - 1, out=cells)
