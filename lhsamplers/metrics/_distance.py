"""Criteria of the distances between points: maximin and maximum projection."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from .._arrays import Floats
from ._pairs import is_small, over_pairs
from ._sample import check_sample

_QUERIES_AT_A_TIME = 256
_GAPS_AT_A_TIME = 2**18


def min_distance(sample: ArrayLike) -> float:
    """Measure the Euclidean distance between the two nearest points; higher is better.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        At least two points in the unit cube.

    Returns
    -------
    float
        0 if a point is repeated.

    See Also
    --------
    maxpro : Distance in every projection.
    report : All quick metrics at once.

    Notes
    -----
    A k-d tree is searched where the points are many for their dimension. Otherwise all pairs are
    compared, at a cost of O(d n**2).

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> metrics.min_distance([[0, 0], [0.375, 0.5], [1, 1]])
    0.625
    """
    points = check_sample(sample, fewest_points=2)
    if is_small(*points.shape):
        return float(pdist(points).min())
    if tree_is_faster(*points.shape):
        return _min_distance_by_tree(points)
    from ._pair_kernels import min_squared_distance

    return math.sqrt(min(over_pairs(min_squared_distance, points)))


def tree_is_faster(n: int, d: int) -> bool:
    """Tell whether a k-d tree prunes enough to beat the compiled comparison of all pairs."""
    return d <= 8 or d <= math.log2(n) - 2


def _min_distance_by_tree(points: Floats) -> float:
    tree = KDTree(points, balanced_tree=False)
    nearest = math.inf
    # Points are queried in the tree's order, so that successive searches hit the cache.
    for start in range(0, len(points), _QUERIES_AT_A_TIME):
        queries = points[tree.indices[start : start + _QUERIES_AT_A_TIME]]
        distances, _ = tree.query(queries, k=[2], distance_upper_bound=nearest)
        nearest = min(nearest, float(distances.min()))
        if nearest == 0:
            break
    return nearest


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
    """Return ``log(sum(1 / prod(gap**2)))`` for groups of pairs that hold each pair once."""
    n, d = points.shape
    if not is_small(n, d):
        from ._pair_kernels import MIN_GAP, log_sum_of_inverse_squares

        if min_gap >= MIN_GAP:
            return over_pairs(log_sum_of_inverse_squares, points)
    logs = []
    rows_per_chunk = max(_GAPS_AT_A_TIME // (n * d), 1)
    for start in range(1, n, rows_per_chunk):
        rows = np.arange(start, min(start + rows_per_chunk, n))
        later, earlier = np.nonzero(rows[:, None] > np.arange(n))
        gaps = np.abs(points[rows[later]] - points[earlier])
        logs.append(logsumexp(-2 * np.log(gaps).sum(axis=1)))
    return logs
