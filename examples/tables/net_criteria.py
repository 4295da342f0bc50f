"""What the searches for generating matrices aim at. Columns are integers, first digit highest."""

import numpy as np

from lhsamplers.engines._constructions._sobol_matrices import DIGITS


def net(columns):
    """Return all sums of `columns`, in shape (d, n).

    These are the unscrambled points, and also the differences between them.
    """
    points = np.zeros((len(columns[0]), 1), dtype=np.int32)
    for column in np.asarray(columns, dtype=np.int32):
        points = np.hstack([points, points ^ column[:, None]])
    return points


def kernel(points):
    """Average the centred discrepancy's kernel over scrambled pairs that differ by these digits.

    The mean squared discrepancy is (13 / 12)**d times the mean of its products, less one.
    """
    leading = np.ldexp(1.0, np.frexp(points)[1] - DIGITS - 1) * (points > 0)
    return (5 / 4 - leading / 2) * 12 / 13


def reduced(vector, basis):
    """Reduce `vector` by the `basis`. The result is zero exactly if it is a sum of the basis."""
    for known in basis:
        vector = min(vector, vector ^ known)
    return vector


def basis_of(vectors):
    basis = []
    for vector in vectors:
        if rest := reduced(vector, basis):
            basis.append(rest)
    return basis
