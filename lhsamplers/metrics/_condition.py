"""How nearly orthogonal the columns are."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._sample import check_sample


def condition_number(sample: ArrayLike) -> float:
    """Measure the condition number of the columns' correlation matrix; lower is better.

    As in Dalbey and Karystinos's paper, the columns are centred on 0.5, not on their means.

    Parameters
    ----------
    sample : array_like, shape (n, d)
        Points in the unit cube.

    Returns
    -------
    float
        The largest eigenvalue over the smallest: 1 for orthogonal columns, and infinite for
        columns that are linearly dependent to within rounding, as with fewer than d points.

    See Also
    --------
    report : All quick metrics at once.

    Examples
    --------
    >>> from lhsamplers import metrics
    >>> round(metrics.condition_number([[0.1, 0.4], [0.4, 0.9], [0.6, 0.1], [0.9, 0.6]]), 12)
    1.0
    >>> metrics.condition_number([[0.1, 0.1], [0.4, 0.4], [0.9, 0.9]])
    inf
    """
    centred = check_sample(sample, fewest_points=1) - 0.5
    n, d = centred.shape
    column_norms = np.linalg.norm(centred, axis=0)
    if n < d or not column_norms.all():
        return math.inf
    # Forming the correlation matrix would lose half the digits of its smallest eigenvalue.
    singular_values = np.linalg.svd(centred / column_norms, compute_uv=False)
    # The coordinates were rounded at the scale of the cube, however near its centre they lie.
    rounding_error = math.sqrt(n) * d * np.finfo(np.float64).eps / column_norms.min()
    return (
        float((singular_values[0] / singular_values[-1]) ** 2)
        if singular_values[-1] > rounding_error
        else math.inf
    )
