"""Dalbey and Karystinos's binning optimality."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Integers
from .._unit_cube import cells_by_column, least_exponent
from ._grid import check_base, is_even
from ._sample import check_sample


class Binning(NamedTuple):
    """How far points are from binning optimal, which is ``(0, 1)``."""

    g: int
    s: int


def binning(sample: ArrayLike, base: int = 2) -> Binning:
    """Measure how far the points are from binning optimal; lower is better.

    At depth k the cube is cut into ``base**k`` parts along every axis. Let P be the first depth
    with at least n bins. The points are binning optimal if no two share a bin at depth P, and all
    bins at depth P - 1 hold equally many [1]_.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube. A coordinate of 1 counts for the last cell.
    base : int, default 2
        A prime.

    Returns
    -------
    g : int
        0 for binning optimal points. Otherwise the least g of at least 1 for which all bins at
        depth P - g hold equally many.
    s : int
        The most points in one bin at depth P.

    See Also
    --------
    is_binning_optimal : The same as a truth value.
    t_value : Boxes of all shapes.
    report : All quick metrics at once.

    Notes
    -----
    `n` need not be a power of the base, but only a multiple of the number of bins at depth P - 1
    can be optimal. One point gives ``(0, 1)``, and none ``(0, 0)``. The cost is O(d n log n).

    References
    ----------
    .. [1] K. R. Dalbey and G. N. Karystinos, "Fast generation of space-filling Latin hypercube
       sample designs", 13th AIAA/ISSMO Multidisciplinary Analysis and Optimization Conference,
       2010.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> metrics.binning([[0.1, 0.4], [0.4, 0.9], [0.6, 0.1], [0.9, 0.6]])
    Binning(g=0, s=1)
    >>> metrics.binning([[0.1, 0.1], [0.4, 0.4], [0.6, 0.6], [0.9, 0.9]])
    Binning(g=1, s=2)
    """
    points = check_sample(sample)
    base = check_base(base)
    n, d = points.shape
    if n < 2:
        return Binning(0, n)
    depth = least_exponent(base**d, n)
    cells = cells_by_column(points, base**depth)
    s = int(np.unique(_bin_labels(cells, base**depth), return_counts=True)[1].max())
    g = 1
    while g < depth and not _is_grid_balanced(cells, base**g, base ** (depth - g)):
        g += 1
    return Binning(0 if g == s == 1 else g, s)


def is_binning_optimal(sample: ArrayLike, base: int = 2) -> bool:
    """Tell whether the points fill nested cubic bins as evenly as `binning` defines.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube. A coordinate of 1 counts for the last cell.
    base : int, default 2
        A prime.

    Returns
    -------
    bool
        True also for one point or none.

    See Also
    --------
    binning : How far from optimal the points are.
    report : All quick metrics at once.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> jittered = lhs.Stratified(2, bins=3, rng=0).random(9)
    >>> lhs.metrics.is_binning_optimal(jittered, base=3)
    True
    """
    return binning(sample, base).g == 0


def _is_grid_balanced(cells: Integers, cells_per_bin: int, bins_per_axis: int) -> bool:
    """Whether the grid of `side` bins an axis, each `merged` cells wide, is evenly filled."""
    d, n = cells.shape
    return n % bins_per_axis**d == 0 and is_even(
        _bin_labels(cells // cells_per_bin, bins_per_axis), bins_per_axis**d
    )


def _bin_labels(cells: Integers, bins_per_axis: int) -> Integers:
    """A number for each point's bin: its place in the grid, as long as that fits 63 bits."""
    labels: Integers = np.zeros(cells.shape[1], dtype=np.int64)
    n_labels = 1
    for column in cells:
        if n_labels * bins_per_axis >= 2**63:
            occupied, labels = np.unique(labels, return_inverse=True)
            n_labels = len(occupied)
            if n_labels == len(labels):
                break  # all points are apart already
        labels *= bins_per_axis
        labels += column
        n_labels *= bins_per_axis
    return labels
