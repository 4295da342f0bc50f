"""Student's distribution on the scale ``angle = arcsinh(t / sqrt(df))``.

There its density is ``cosh(angle) ** -df`` but for a factor, so quantiles stay finite for any `df`,
where those of t overflow.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.special import ndtr, ndtri, poch, stdtr

from ..._arrays import Floats, read_only
from ._logarithms import arcsinh_of_exp, log_cosh, log_expm1

_NEAR = 0.01
_FAR = 20.0  # from here on, the tail's leading term is exact to rounding
_SMALLEST_TAIL = 1e-300
_MOST_STEPS = 50

# Many quantiles are read from a table by normal score, which is good to about 1e-13.
_FEWEST_FOR_A_TABLE = 1000
_LOWEST_DF_FOR_A_TABLE = 1.0
_PIECES_PER_UNIT, _TABLED_SCORES, _NODES = 16, 6, 8


def log_normaliser(df: float | Floats) -> Floats:
    """The logarithm of the density at an angle of 0."""
    return np.log(poch(df / 2, 0.5) / math.sqrt(math.pi))


def probabilities_of(angles: Floats, df: float) -> Floats:
    """The distribution function."""
    tails = _tails(abs(angles), df)
    return np.where(angles < 0, tails, 1 - tails)


def angles_of(probabilities: Floats, df: float) -> Floats:
    """The quantile function."""
    tails = np.maximum(np.minimum(probabilities, 1 - probabilities), _SMALLEST_TAIL)
    scores = -ndtri(tails)
    if tails.size < _FEWEST_FOR_A_TABLE or df < _LOWEST_DF_FOR_A_TABLE:
        return np.copysign(_search(tails, scores, df), probabilities - 0.5)
    offsets, pieces = np.modf(scores * _PIECES_PER_UNIT)
    index, sizes = pieces.astype(np.intp), np.zeros_like(scores)
    offsets -= 0.5
    for coefficients in _table(df):
        sizes *= offsets
        sizes += coefficients.take(index, mode="clip")
    sizes *= scores
    if (beyond := scores >= _TABLED_SCORES).any():
        sizes[beyond] = _search(tails[beyond], scores[beyond], df)
    return np.copysign(sizes, probabilities - 0.5)


def _tails(sizes: Floats, df: float) -> Floats:
    tails = stdtr(df, -math.sqrt(df) * np.sinh(np.minimum(sizes, _FAR)))
    if (far := sizes > _FAR).any():
        tails[far] *= np.exp(df * (_FAR - sizes[far]))
    if (near := sizes < _NEAR / math.sqrt(df + 1)).any():  # SciPy loses digits there, at df = 1
        squares = sizes[near] ** 2
        series = 1 - df * squares / 6 * (1 - (3 * df + 2) * squares / 20)
        tails[near] = 0.5 - np.exp(log_normaliser(df)) * sizes[near] * series
    return np.asarray(tails)


def _search(tails: Floats, scores: Floats, df: float) -> Floats:
    """By Newton's method on the tail's logarithm, which is concave."""
    with np.errstate(divide="ignore"):
        sizes = arcsinh_of_exp(log_expm1(scores**2 / df) / 2)
        for _ in range(_MOST_STEPS):
            current_tails = np.maximum(_tails(sizes, df), 1e-308)
            hazard = np.exp(log_normaliser(df) - df * log_cosh(sizes) - np.log(current_tails))
            miss = np.log(current_tails / tails)
            sizes = np.maximum(sizes + miss / hazard, 0)
            if not (abs(miss) > 1e-8 * min(df, 1)).any():
                break
    return sizes


@lru_cache(maxsize=1024)
def _table(df: float) -> Floats:
    """The angle over the score: a polynomial for each piece, its highest coefficient first."""
    nodes = chebpts1(_NODES) / 2
    scores = (
        np.arange(_PIECES_PER_UNIT * _TABLED_SCORES) + nodes[:, None] + 0.5
    ) / _PIECES_PER_UNIT
    ratios = _search(ndtr(-scores), scores, df) / scores
    return read_only(np.linalg.solve(np.vander(nodes), ratios).astype(np.float64))
