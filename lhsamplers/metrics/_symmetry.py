"""Symmetry about the centre of the cube."""

import numpy as np
from numpy.typing import ArrayLike

from ._sample import read_sample

_TOLERANCE = 1e-13


def is_symmetric(sample: ArrayLike) -> bool:
    """Tell whether the points are the same as their mirror images ``1 - sample``, in some order.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube.

    Returns
    -------
    bool
        True for a symmetric design.

    See Also
    --------
    report : All quick metrics at once.

    Notes
    -----
    Coordinates are compared to within 1e-13, which allows for rounding in double precision, but
    not in single. A repeated point needs an image repeated as often, and the centre is its own
    image. The cost is O(d n log n).

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> metrics.is_symmetric([[0.1, 0.7], [0.5, 0.5], [0.9, 0.3]])
    True
    >>> metrics.is_symmetric([[0.1, 0.7], [0.9, 0.4]])
    False
    """
    points = read_sample(sample)
    if points.size == 0:
        return True
    # Every column must be symmetric by itself. Its values are then replaced by their ranks, where
    # near-ties share a rank, since rounding could sort them one way and their images another.
    ranks = np.zeros(points.shape[::-1], dtype=np.intp)
    for column, column_ranks in zip(points.T, ranks, strict=True):
        order = np.argsort(column)
        sorted_values = column[order]
        if np.abs(sorted_values + sorted_values[::-1] - 1).max() > _TOLERANCE:
            return False
        is_step = np.diff(sorted_values) > 2 * _TOLERANCE
        if is_step.all():  # this column alone says which point must be the image of which
            return bool(np.abs(points[order] + points[order[::-1]] - 1).max() <= _TOLERANCE)
        # A step counts only if its image is one too, so that the ranks mirror exactly.
        column_ranks[order[1:]] = np.cumsum(is_step & is_step[::-1])
    # Mirroring reverses the lexicographic order, so the i-th point must mirror the i-th last.
    ranks = ranks[:, np.lexsort(ranks)]
    return bool((ranks + ranks[:, ::-1] == ranks.max(axis=1, keepdims=True)).all())
