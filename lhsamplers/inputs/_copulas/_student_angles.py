"""Student's distribution on the scale ``angle = arcsinh(t / sqrt(df))``.

There its density is proportional to ``cosh(angle) ** -df``, so quantiles stay finite for any `df`,
where those of t overflow.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.special import ndtr, ndtri, poch, stdtr

from ..._arrays import Floats, read_only
from ._logarithms import arcsinh_of_exp, log_cosh, log_expm1

_SMALL_ANGLE = 0.01
_LARGE_ANGLE = 20.0  # from here on, the tail's leading term is exact to rounding
_MAX_NEWTON_STEPS = 50

# Many quantiles at once are read from a table by normal score, which is good to about 1e-13.
_MIN_POINTS_FOR_TABLE, _MIN_DF_FOR_TABLE = 1000, 1.0
_PIECES_PER_SCORE, _MAX_TABLED_SCORE, _NODES_PER_PIECE = 16, 6, 8


def _log_normaliser(df: float | Floats) -> Floats:
    """Return the log density at an angle of 0."""
    return np.log(poch(df / 2, 0.5) / math.sqrt(math.pi))


def log_copula_constant(df: float, d: int) -> float:
    """Return the log density of an uncorrelated Student copula at the centre of the cube."""
    return float((_log_normaliser(df + np.arange(d, dtype=np.float64)) - _log_normaliser(df)).sum())


def probabilities_of(angles: Floats, df: float) -> Floats:
    """Return the distribution function at these angles."""
    tails = _tails(abs(angles), df)
    return np.where(angles < 0, tails, 1 - tails)


def angles_of(probabilities: Floats, df: float) -> Floats:
    """Return the quantiles at these probabilities."""
    tails = np.maximum(np.minimum(probabilities, 1 - probabilities), 1e-300)
    scores = -ndtri(tails)
    if tails.size < _MIN_POINTS_FOR_TABLE or df < _MIN_DF_FOR_TABLE:
        return np.copysign(_invert_tails(tails, scores, df), probabilities - 0.5)
    offsets, pieces = np.modf(scores * _PIECES_PER_SCORE)
    pieces, angles = pieces.astype(np.intp), np.zeros_like(scores)
    offsets -= 0.5
    for coefficients in _piecewise_polynomials(df):  # Horner's scheme
        angles *= offsets
        angles += coefficients.take(pieces, mode="clip")
    angles *= scores
    if (is_beyond := scores >= _MAX_TABLED_SCORE).any():
        angles[is_beyond] = _invert_tails(tails[is_beyond], scores[is_beyond], df)
    return np.copysign(angles, probabilities - 0.5)


def _tails(angles: Floats, df: float) -> Floats:
    """Return the probabilities beyond these positive angles."""
    tails = stdtr(df, -math.sqrt(df) * np.sinh(np.minimum(angles, _LARGE_ANGLE)))
    if (is_large := angles > _LARGE_ANGLE).any():
        tails[is_large] *= np.exp(df * (_LARGE_ANGLE - angles[is_large]))
    if (is_small := angles < _SMALL_ANGLE / math.sqrt(df + 1)).any():
        squares = angles[is_small] ** 2  # a Taylor series, as SciPy loses digits here at df = 1
        series = 1 - df * squares / 6 * (1 - (3 * df + 2) * squares / 20)
        tails[is_small] = 0.5 - np.exp(_log_normaliser(df)) * angles[is_small] * series
    return np.asarray(tails)


def _invert_tails(tails: Floats, scores: Floats, df: float) -> Floats:
    """Undo `_tails` by Newton's method on its logarithm, which is concave. `scores` start it."""
    with np.errstate(divide="ignore"):
        angles = arcsinh_of_exp(log_expm1(scores**2 / df) / 2)
        for _ in range(_MAX_NEWTON_STEPS):
            current_tails = np.maximum(_tails(angles, df), 1e-308)
            hazard = np.exp(_log_normaliser(df) - df * log_cosh(angles) - np.log(current_tails))
            residual = np.log(current_tails / tails)
            angles = np.maximum(angles + residual / hazard, 0)
            if not (abs(residual) > 1e-8 * min(df, 1)).any():
                break
    return angles


@lru_cache(maxsize=1024)
def _piecewise_polynomials(df: float) -> Floats:
    """Interpolate angle / score on each piece. Return the coefficients, highest degree first."""
    nodes = chebpts1(_NODES_PER_PIECE) / 2
    pieces = np.arange(_PIECES_PER_SCORE * _MAX_TABLED_SCORE)
    scores = (pieces + nodes[:, None] + 0.5) / _PIECES_PER_SCORE
    ratios = _invert_tails(ndtr(-scores), scores, df) / scores
    return read_only(np.linalg.solve(np.vander(nodes), ratios).astype(np.float64))
