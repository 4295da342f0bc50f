"""The maximin criterion."""

import math

from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from .._arrays import Floats
from ._pairs import is_small, over_pairs
from ._sample import check_sample

_QUERIES_AT_A_TIME = 256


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
    from ._pair_kernels import least_squared_distance

    return math.sqrt(min(over_pairs(least_squared_distance, points)))


def tree_is_faster(n: int, d: int) -> bool:
    """Whether a tree prunes enough to beat the compiled comparison of all pairs."""
    return d <= 8 or d <= math.log2(n) - 2


def _min_distance_by_tree(points: Floats) -> float:
    tree = KDTree(points, balanced_tree=False)
    nearest = math.inf
    # In the tree's order, so that successive searches find their nodes in the cache.
    for start in range(0, len(points), _QUERIES_AT_A_TIME):
        queries = points[tree.indices[start : start + _QUERIES_AT_A_TIME]]
        distances, _ = tree.query(queries, k=[2], distance_upper_bound=nearest)
        nearest = min(nearest, float(distances.min()))
        if nearest == 0:
            break
    return nearest
