"""The volume of the convex hull."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from .._arrays import Floats
from ._sample import check_sample

# By dimension, the numbers of uniform points whose hull takes about a second, and about a minute.
_MAX_POINTS = {
    4: (2**19, 2**24),
    5: (2**16, 2**22),
    6: (2**11, 2**17),
    7: (320, 2**13),
    8: (128, 640),
    9: (72, 192),
    10: (48, 100),
    11: (38, 66),
    12: (32, 52),
    13: (30, 44),
    14: (28, 40),
    15: (27, 37),
    16: (27, 35),
}
_MAX_DIMENSIONS = 32


def coverage(sample: ArrayLike) -> float:
    """Measure the fraction of the cube that lies in the points' convex hull; higher is better.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube.

    Returns
    -------
    float
        0 for points in one hyperplane, as any d or fewer are.

    Raises
    ------
    ValueError
        Where the hull would have too many facets. The points are unlimited up to 3 dimensions.
        The limit is ``2**24`` in 4, ``2**22`` in 5, ``2**17`` in 6, 8,192 in 7, 640 in 8, 192 in
        9, 100 in 10, 52 in 12, 35 in 16, d + 6 from 17 to 32, and d beyond. It is set for points
        spread through the cube; points that all lie on their hull, as on a sphere, take far more
        time and memory.

    See Also
    --------
    report : All quick metrics at once.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> round(metrics.coverage([[0, 0], [1, 0], [0, 0.5], [0.1, 0.1]]), 12)
    0.25
    """
    points = check_sample(sample)
    n, d = points.shape
    if n <= d:
        return 0.0
    if d == 1:
        return float(np.ptp(points))
    points -= points[0].copy()
    if np.linalg.matrix_rank(points) < d:
        return 0.0
    limit = max_points(d)
    if n > limit:
        raise ValueError(
            f"`coverage` takes at most {limit:,} points in {d:,} dimensions, but `sample` has "
            f"{n:,}: their hull has too many facets. Measure fewer columns at a time, or use "
            "`discrepancy`."
        )
    try:
        return float(ConvexHull(points).volume)
    except QhullError:
        return _joggled_volume(points)


def max_points(d: int, *, quick: bool = False) -> float:
    """Return the most points that `coverage` takes, or takes quickly; infinity for no limit."""
    if d in _MAX_POINTS:
        return _MAX_POINTS[d][0 if quick else 1]
    if d < min(_MAX_POINTS):
        return np.inf
    if d > _MAX_DIMENSIONS:
        return d
    return d + (4 if quick else 6)


def _joggled_volume(points: Floats) -> float:
    """Return the volume, to about six digits, of a hull too thin or regular for Qhull's default."""
    # Qhull perturbs the points at random. Orthonormal columns make that small in every direction.
    orthonormal, triangular = np.linalg.qr(points)
    return float(
        ConvexHull(orthonormal, qhull_options="QJ").volume * abs(np.diag(triangular).prod())
    )
