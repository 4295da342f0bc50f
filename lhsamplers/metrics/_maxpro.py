"""The maximum projection criterion."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .._arrays import Floats
from ._pairs import is_small, over_pairs
from ._sample import check_sample

_GAPS_AT_A_TIME = 2**18


def maxpro(sample: ArrayLike) -> float:
    """Measure how close points come in projections onto any of the axes; lower is better.

    This is ``mean(1 / prod((x_i - x_j)**2)) ** (1 / d)``, with the mean over all pairs of points
    and the product over the coordinates [1]_.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        At least two points in the unit cube.

    Returns
    -------
    float
        Infinite if a column repeats a value.

    See Also
    --------
    min_distance : Distance in all inputs together.
    report : All quick metrics at once.

    Notes
    -----
    The cost is O(d n**2). The products do not overflow in any dimension.

    References
    ----------
    .. [1] V. R. Joseph, E. Gul and S. Ba, "Maximum projection designs for computer experiments",
       Biometrika 102(2), 371-380, 2015. https://doi.org/10.1093/biomet/asv002

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> round(metrics.maxpro([[0.25, 0.75], [0.75, 0.25]]), 12)
    4.0
    """
    points = check_sample(sample, fewest_points=2)
    n, d = points.shape
    min_gap = np.diff(np.sort(points, axis=0), axis=0).min()
    if min_gap == 0:
        return math.inf
    log_mean = logsumexp(_logs_of_partial_sums(points, min_gap)) - math.log(math.comb(n, 2))
    with np.errstate(over="ignore"):
        return float(np.exp(log_mean / d))


def _logs_of_partial_sums(points: Floats, min_gap: float) -> list[float]:
    n, d = points.shape
    if not is_small(n, d):
        from ._pair_kernels import LEAST_GAP, log_sum_of_inverse_squares

        if min_gap >= LEAST_GAP:
            return over_pairs(log_sum_of_inverse_squares, points)
    logs = []
    rows_per_chunk = max(_GAPS_AT_A_TIME // (n * d), 1)
    for start in range(1, n, rows_per_chunk):
        rows = np.arange(start, min(start + rows_per_chunk, n))
        later, earlier = np.nonzero(rows[:, None] > np.arange(n))
        gaps = np.abs(points[rows[later]] - points[earlier])
        logs.append(logsumexp(-2 * np.log(gaps).sum(axis=1)))
    return logs
