"""The quality parameter of a (t, m, d)-net."""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._checks import nearest_sizes
from .._unit_cube import cells_by_column, least_exponent
from ._grid import check_base, is_even
from ._sample import check_sample

# Work is counted in points put into boxes, some hundred million a second.
_MAX_WORK = 5 * 10**11
_WORK_TO_START_A_GRID = 4000
_FIRST_TRIALS = 8
_QUICK_WORK = 2 * 10**8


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
    base = check_base(base)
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
            f"{_affordable_grids(n, _MAX_WORK):,}. Measure fewer columns at a time, or use `binning`."
        )
    return t


def bound_t_value(points: Floats, base: int, max_work: int) -> tuple[int, bool]:
    """A lower bound on t, and whether `most_work` was enough to prove that it is t."""
    n, d = points.shape
    grids = _Grids(points, base)
    # One uneven grid rules out its number of digits, but only all grids can confirm one. So
    # trials find where to start, and a refusal need not wait for the proofs of lower numbers.
    digits = 0
    for tried_digits in range(1, grids.m + 1):
        digits = grids.digits_left_by_trials(tried_digits, _FIRST_TRIALS)
        if digits < tried_digits:
            break
    provable_digits = _affordable_digits(digits, d, _affordable_grids(n, max_work))
    if digits > provable_digits:
        # Random trials tend to miss a fault that lies in just two of many columns.
        quick_digits = _affordable_digits(provable_digits, d, _affordable_grids(n, _QUICK_WORK))
        if not grids.all_are_even(quick_digits):
            digits = quick_digits - 1
        trial_budget = _affordable_grids(n, max(max_work // 1000, _QUICK_WORK))
        while digits > provable_digits:
            tried_digits, digits = (
                digits,
                grids.digits_left_by_trials(digits, trial_budget // min(digits, d)),
            )
            if digits == tried_digits:
                return grids.m - digits, False
    while not grids.all_are_even(digits):
        digits -= 1
    return grids.m - digits, True


def _affordable_digits(digits: int, d: int, max_grids: int) -> int:
    """The most digits, up to `digits`, that make no more than `most_grids` grids."""
    return max((k for k in range(digits + 1) if _count_grids(k, d) <= max_grids), default=0)


def _count_grids(digits: int, d: int) -> int:
    return math.comb(digits + d - 1, digits)


def _affordable_grids(n: int, work: int) -> int:
    return work // (n + _WORK_TO_START_A_GRID)


class _Grids:
    """The grids of ``base**digits`` boxes: one for each way to share the digits among the axes."""

    def __init__(self, points: Floats, base: int) -> None:
        n = len(points)
        self.base = base
        self.m = least_exponent(base, n)
        self._cells = cells_by_column(points, n).astype(np.int32 if n < 2**31 else np.int64)
        self._whole_cube = np.zeros_like(self._cells[0])
        self._rng = np.random.default_rng(0)  # decides how soon t is found, never its value

    def digits_left_by_trials(self, digits: int, trials: int) -> int:
        """`digits` if so many random grids are all even, or else the most not yet ruled out."""
        d = len(self._cells)
        for _ in range(min(trials, _count_grids(digits, d))):
            # Stars and bars: a digit belongs to the axis numbered by the bars before it.
            stars = np.sort(self._rng.choice(digits + d - 1, digits, replace=False))
            digits_by_axis = Counter((stars - np.arange(digits)).tolist())
            if not self._is_even(digits_by_axis):
                return self._coarsen(digits_by_axis).total() - 1
        return digits

    def all_are_even(self, digits: int) -> bool:
        """Whether every grid is evenly filled."""
        d = len(self._cells)

        def even_from(boxes: Integers, first_axis: int, digits_left: int) -> bool:
            if digits_left == 0:
                return is_even(boxes, self.base**digits)
            return all(
                even_from(
                    self._split(boxes, axis, axis_digits), axis + 1, digits_left - axis_digits
                )
                for axis in range(first_axis, d)
                for axis_digits in range(1 if axis < d - 1 else digits_left, digits_left + 1)
            )

        return even_from(self._whole_cube, 0, digits)

    def _coarsen(self, digits_by_axis: Counter[int]) -> Counter[int]:
        """An uneven grid, less every digit that it can lose and stay uneven."""
        for axis in list(digits_by_axis):
            while digits_by_axis[axis] and not self._is_even(
                coarser := digits_by_axis - Counter([axis])
            ):
                digits_by_axis = coarser
        return digits_by_axis

    def _is_even(self, digits_by_axis: Counter[int]) -> bool:
        boxes = self._whole_cube
        for axis, axis_digits in digits_by_axis.items():
            boxes = self._split(boxes, axis, axis_digits)
        return is_even(boxes, self.base ** digits_by_axis.total())

    def _split(self, boxes: Integers, axis: int, axis_digits: int) -> Integers:
        """Each point's box once the boxes are cut by `share` digits of `axis`."""
        finer = self._cells[axis] // self.base ** (self.m - axis_digits)
        finer += boxes * self.base**axis_digits
        return finer
