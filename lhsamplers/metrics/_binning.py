"""How evenly points fill grids of equal bins: the Latin property, binning and the t-value."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._checks import check_count, nearest_sizes
from .._unit_cube import cells_by_column, least_exponent
from ._sample import check_sample, read_sample

# The work for a t-value is counted in points put into boxes, some hundred million a second.
_MAX_WORK, _QUICK_WORK, _WORK_TO_START_A_GRID = 5 * 10**11, 2 * 10**8, 4000
_FIRST_TRIALS = 8


def is_latin(sample: ArrayLike) -> bool:
    """Tell whether every column has one point in each of the cells ``[k / n, (k + 1) / n)``.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube. A coordinate of 1 counts for the last cell.

    Returns
    -------
    bool
        True for a Latin hypercube.

    See Also
    --------
    report : All quick metrics at once.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> metrics.is_latin([[0.1, 0.7], [0.6, 0.2]])
    True
    >>> metrics.is_latin([[0.1, 0.7], [0.4, 0.2]])
    False
    """
    points = read_sample(sample)
    points.sort(axis=0)
    inner_edges = np.arange(1, len(points))[:, None] / len(points)
    return bool((points[:-1] < inner_edges).all() and (points[1:] >= inner_edges).all())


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
    base = _check_base(base)
    n, d = points.shape
    if n < 2:
        return Binning(0, n)
    depth = least_exponent(base**d, n)
    cells = cells_by_column(points, base**depth)
    s = int(np.unique(_bin_labels(cells, base**depth), return_counts=True)[1].max())
    g = 1
    while g < depth:
        bins_per_axis = base ** (depth - g)
        n_bins = bins_per_axis**d
        if n % n_bins == 0 and _is_even(_bin_labels(cells // base**g, bins_per_axis), n_bins):
            break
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


def _bin_labels(cells: Integers, bins_per_axis: int) -> Integers:
    """Return a label for each point's bin: its index in the grid, as long as that fits 63 bits."""
    labels: Integers = np.zeros(cells.shape[1], dtype=np.int64)
    n_labels = 1
    for column in cells:
        if n_labels * bins_per_axis >= 2**63:
            # Number only the occupied bins, of which there are at most n.
            occupied, labels = np.unique(labels, return_inverse=True)
            n_labels = len(occupied)
            if n_labels == len(labels):
                break  # all points are apart already
        labels *= bins_per_axis
        labels += column
        n_labels *= bins_per_axis
    return labels


def _is_even(bins: Integers, n_bins: int) -> bool:
    """Tell whether each of the bins 0 to ``n_bins - 1`` occurs equally often."""
    return bool(np.bincount(bins).max() * n_bins == len(bins))


def _check_base(value: Any) -> int:
    """Return `value` as a prime ``int``."""
    base = check_count(value, "base", minimum=2)
    if base >= 2**31:
        raise ValueError(f"`base` must be a prime below 2**31, not {base}.")
    if any(base % factor == 0 for factor in range(2, math.isqrt(base) + 1)):
        raise ValueError(f"`base` must be a prime, such as 2, 3, 5 or 7, not {base}.")
    return base


def t_value(sample: ArrayLike, base: int = 2) -> int:
    """Find the least t for which ``base**m`` points are a (t, m, d)-net; lower is better.

    In such a net, every grid of ``base**(m - t)`` equal boxes, with a power of the base along
    each axis, has ``base**t`` points in every box. Any points have t at most m, and a Latin
    hypercube at most m - 1.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube, with n a power of the base. A coordinate of 1 counts for the
        last cell.
    base : int, default 2
        A prime.

    Returns
    -------
    int
        The t-value.

    Raises
    ------
    ValueError
        If the least t that a quick search leaves open could take half an hour to confirm. That
        puts the n points into each of ``comb(m - t + d - 1, d - 1)`` grids, and the limit is
        5e11 such steps. So only large and good nets are refused.

    See Also
    --------
    binning : Cubic boxes alone.
    report : All quick metrics at once.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> metrics.t_value([[0.1, 0.4], [0.4, 0.9], [0.6, 0.1], [0.9, 0.6]])
    0
    >>> metrics.t_value([[0.1, 0.1], [0.4, 0.4], [0.6, 0.6], [0.9, 0.9]])
    1
    """
    points = check_sample(sample, fewest_points=1)
    base = _check_base(base)
    n, d = points.shape
    m = least_exponent(base, n)
    if base**m != n:
        raise ValueError(
            f"`sample` must have a power of `base`, {base}, as its number of points, not {n}. "
            + nearest_sizes(base ** (m - 1), base**m)
        )
    t, is_exact = bound_t_value(points, base, _MAX_WORK)
    if not is_exact:
        raise ValueError(
            f"The t-value of `sample` is at least {t}, but to confirm that takes "
            f"{_count_grids(m - t, d):,} grids, and the limit for {n:,} points is "
            f"{_affordable_grids(n, _MAX_WORK):,}. Measure fewer columns at a time, or use "
            "`binning`."
        )
    return t


def bound_t_value(points: Floats, base: int, max_work: int) -> tuple[int, bool]:
    """Return a lower bound on t, and whether `max_work` was enough to prove that it equals t.

    The *strength* ``m - t`` is the largest k for which all grids of ``base**k`` boxes are evenly
    filled. One uneven grid rules a strength out, but only all grids can confirm it. So random
    trials first give an upper bound on the strength, and the full check counts down from there.
    """
    (n, d), grids = points.shape, _Grids(points, base)
    strength = 0
    for k in range(1, grids.m + 1):
        strength = grids.bound_by_trials(k, _FIRST_TRIALS)
        if strength < k:
            break
    provable_strength = _affordable_strength(strength, n, d, max_work)
    if strength > provable_strength:
        # The bound costs too much to confirm, so try to lower it until it is affordable.
        # Trials tend to miss a fault in just two of many columns, which a quick full check finds.
        quick_strength = _affordable_strength(provable_strength, n, d, _QUICK_WORK)
        if not grids.all_are_even(quick_strength):
            strength = quick_strength - 1
        # A trial costs as much as one grid of the full check for each axis that it cuts.
        trial_budget = _affordable_grids(n, max(max_work // 1000, _QUICK_WORK))
        while strength > provable_strength:
            bound = grids.bound_by_trials(strength, trial_budget // min(strength, d))
            if bound == strength:
                return grids.m - strength, False
            strength = bound
    while not grids.all_are_even(strength):
        strength -= 1
    return grids.m - strength, True


def _affordable_strength(max_strength: int, n: int, d: int, work: int) -> int:
    """Return the largest strength, up to `max_strength`, that this `work` can confirm."""
    max_grids = _affordable_grids(n, work)
    return max((k for k in range(max_strength + 1) if _count_grids(k, d) <= max_grids), default=0)


def _count_grids(strength: int, d: int) -> int:
    return math.comb(strength + d - 1, strength)


def _affordable_grids(n: int, work: int) -> int:
    return work // (n + _WORK_TO_START_A_GRID)


class _Grids:
    """Tests how evenly ``base**m`` points fill grids.

    A grid is a count of digits by axis: with k digits, an axis is cut into ``base**k`` parts. The
    grid's strength is the total of its digits.
    """

    def __init__(self, points: Floats, base: int) -> None:
        n = len(points)
        self.base = base
        self.m = least_exponent(base, n)
        self._cells = cells_by_column(points, n).astype(np.int32 if n < 2**31 else np.int64)
        self._whole_cube = np.zeros_like(self._cells[0])
        self._rng = np.random.default_rng(0)  # decides how soon t is found, never its value

    def bound_by_trials(self, strength: int, n_trials: int) -> int:
        """Return `strength` if so many random grids of it are even, or else a lower upper bound."""
        d = len(self._cells)
        for _ in range(min(n_trials, _count_grids(strength, d))):
            # Stars and bars: a digit belongs to the axis numbered by the bars before it.
            stars = np.sort(self._rng.choice(strength + d - 1, strength, replace=False))
            grid = Counter((stars - np.arange(strength)).tolist())
            if not self._is_grid_even(grid):
                # Drop every digit that the grid can lose and stay uneven, for a tighter bound.
                for axis in list(grid):
                    while grid[axis] and not self._is_grid_even(grid - Counter([axis])):
                        grid -= Counter([axis])
                return grid.total() - 1
        return strength

    def all_are_even(self, strength: int) -> bool:
        """Tell whether every grid of this strength is evenly filled."""
        d = len(self._cells)

        def are_even(boxes: Integers, first_axis: int, digits_left: int) -> bool:
            """Try every way to cut the `boxes` further along the axes from `first_axis` on."""
            if digits_left == 0:
                return _is_even(boxes, self.base**strength)
            return all(
                are_even(self._split(boxes, axis, digits), axis + 1, digits_left - digits)
                for axis in range(first_axis, d)
                for digits in range(1 if axis < d - 1 else digits_left, digits_left + 1)
            )

        return are_even(self._whole_cube, 0, strength)

    def _is_grid_even(self, grid: Counter[int]) -> bool:
        boxes = self._whole_cube
        for axis, digits in grid.items():
            boxes = self._split(boxes, axis, digits)
        return _is_even(boxes, self.base ** grid.total())

    def _split(self, boxes: Integers, axis: int, digits: int) -> Integers:
        """Return each point's box once the `boxes` are cut by so many `digits` of the `axis`."""
        finer_boxes = self._cells[axis] // self.base ** (self.m - digits)
        finer_boxes += boxes * self.base**digits
        return finer_boxes
