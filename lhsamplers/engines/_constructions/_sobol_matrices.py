"""The generating matrices of SciPy's Sobol' sequence, read off its unscrambled points."""

import math
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from ..._arrays import Integers, read_only

DIGITS = 30


@lru_cache(maxsize=16)
def sobol_columns(d: int, count: int) -> Integers:
    """Return the first `count` columns of each matrix, shape (count, d), first digit highest.

    Reading column k takes 2**k points, so later ones come from Sobol's recurrence instead.
    """
    degrees = polynomial_degrees(d)
    columns = np.zeros((count, d), dtype=np.int64)
    n_read = min(count, degrees[-1] + 1)
    engine = qmc.Sobol(d, scramble=False, bits=DIGITS)
    engine.random(1)
    for k in range(n_read):  # in Gray's order, point 2**k is the sum of columns k and k - 1
        if k > 1:
            engine.fast_forward(2 ** (k - 1) - 1)
        point = (engine.random(1)[0] * 2**DIGITS).astype(np.int64)
        columns[k] = point ^ columns[k - 1] if k else point
    if n_read < count:
        columns[:, 0] = 1 << (DIGITS - 1 - np.arange(count))  # the first matrix is the identity
        for degree in np.unique(degrees[1:]):
            dimensions = 1 + np.flatnonzero(degrees[1:] == degree)
            columns[:, dimensions] = _continue_recurrence(columns[:, dimensions], degree)
    return read_only(columns)


def polynomial_degrees(d: int) -> Integers:
    """Return the degree of each dimension's polynomial: x, then the primitive ones by degree."""
    degrees = [1]
    while len(degrees) < d:
        degree = degrees[-1] + (len(degrees) > 1)
        order = 2**degree - 1  # there are totient(order) / degree primitive polynomials
        degrees += [degree] * (sum(math.gcd(k, order) == 1 for k in range(order)) // degree)
    return np.array(degrees[:d])


def _continue_recurrence(columns: Integers, degree: int) -> Integers:
    """Fill in the columns after the first ``degree + 1``, by Sobol's recurrence.

    Column k is column ``k - degree`` shifted down by `degree` digits, plus some of the last
    `degree` columns. The polynomial's coefficients say which, and are solved for from column
    `degree`.
    """
    remainder, coefficients = columns[degree] ^ (columns[0] >> degree), []
    for k in reversed(range(degree)):  # column k ends in digit k, which tells its coefficient
        coefficients.append((remainder >> (DIGITS - 1 - k)) & 1)
        remainder = remainder ^ coefficients[-1] * columns[k]
    for k in range(degree + 1, len(columns)):
        earlier = columns[k - degree : k][::-1] * np.array(coefficients)
        columns[k] = np.bitwise_xor.reduce(earlier) ^ (columns[k - degree] >> degree)
    return columns
