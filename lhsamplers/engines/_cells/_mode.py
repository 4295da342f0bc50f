"""The most likely value of an input."""

import math

import numpy as np

from ..._arrays import Floats, Integers
from ...inputs import Distribution
from ._quantile_table import QuantileTable

_LOGITS = np.linspace(-12, 12, 481)
_TIE = 1e-9
_ZOOMS = 3
_DIGITS = 6  # of the distribution's scale; a peak is too flat to be found to many more


def continuous_mode(marginal: Distribution, table: QuantileTable) -> float:
    """Where the density is highest; the median if it is as high on both sides of that."""
    if not hasattr(marginal.dist, "pdf"):
        return table.median
    if np.isfinite(table.support).all() and np.isinf(_density(marginal, table.support)).all():
        return table.median
    x = table.median + table.scale * table.values(_LOGITS)
    peak = _indices_of_peak(marginal, x, _TIE)
    if peak[0] <= len(x) // 2 <= peak[-1]:
        return table.median
    for index, bound in zip((0, len(x) - 1), table.support, strict=True):
        if index in peak and math.isfinite(bound):
            return float(bound)
    index = peak[len(peak) // 2]
    for _ in range(_ZOOMS if len(peak) == 1 else 0):
        x = np.linspace(x[max(index - 1, 0)], x[min(index + 1, len(x) - 1)], 201)
        peak = _indices_of_peak(marginal, x, 0)
        index = peak[len(peak) // 2]
    rounded = round(float(x[index]), _DIGITS - math.floor(math.log10(table.scale)))
    return rounded if table.support[0] < rounded < table.support[1] else float(x[index])


def likeliest_level(steps: Floats) -> float:
    """The middle, in probability, of a discrete input's likeliest level; of ties, the median."""
    edges = np.concatenate([[0], steps, [1]])
    shares = np.diff(edges)
    middles = (edges[:-1] + shares / 2)[shares >= shares.max() - _TIE]
    return float(middles[abs(middles - 0.5).round(9).argmin()])


def _density(marginal: Distribution, x: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(marginal.dist.pdf(x), nan=0, posinf=np.inf)


def _indices_of_peak(marginal: Distribution, x: Floats, tie: float) -> Integers:
    density = _density(marginal, x)
    return np.flatnonzero(density >= density.max() * (1 - tie))
