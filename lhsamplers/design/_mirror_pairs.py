"""Finding mirror images among points that were made elsewhere."""

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Floats, Integers

_TOLERANCE = 2e-6  # enough for single precision, or six digits in a text file
_FEWEST_POINTS = 4
_TRIED_FIRST = 8


def mirror_pairs(z: Floats) -> Integers | None:
    """A label for each row's pair, in the order of the rows, if most rows have a mirror image."""
    n, d = z.shape
    if n < _FEWEST_POINTS or d == 0:
        return None
    tolerance = min(_TOLERANCE, (0.01 / n) ** (1 / d) / 2)  # so that few match by chance
    tried = z[:: max(n // _TRIED_FIRST, 1)]
    if not any((abs(z[:, 0] + point[0] - 1) <= tolerance).any() for point in tried):
        return None
    _, image = KDTree(z).query(1 - z, p=np.inf, distance_upper_bound=tolerance)
    if 2 * (image < n).sum() <= n:
        return None
    return np.unique(np.minimum(image, np.arange(n)), return_inverse=True)[1]
