"""The distance between a copula and the empirical copula of some data."""

import numpy as np
from scipy.stats import qmc

from ..._arrays import Floats
from .._copulas._base import Copula
from ._ranks import Ranks

_MOST_PLACES = 1000
_LOG_SIZES = (14, 17)
_PLACES_AT_A_TIME = 16


class EmpiricalCopula:
    """The data's own copula, at its rows or an even selection of them.

    Elliptical copulas have no closed form, so every family is evaluated from the same Sobol'
    points, of which there are enough for their error to be far below the data's.
    """

    def __init__(self, ranks: Ranks) -> None:
        # Sorted, so that the order of the rows does not decide which are taken.
        rows = ranks.highest[np.lexsort(ranks.highest.T)] / ranks.n
        self._places = rows[np.linspace(0, ranks.n - 1, min(ranks.n, _MOST_PLACES)).astype(np.intp)]
        self._values = _shares_below(rows, self._places)
        log_size = int(np.clip(ranks.n.bit_length() + 2, *_LOG_SIZES))
        self._z = qmc.Sobol(ranks.d, rng=0).random_base2(log_size)

    def distance(self, copula: Copula) -> float:
        """The root mean square difference."""
        values = _shares_below(copula.inverse_rosenblatt(self._z), self._places)
        return float(np.sqrt(np.mean((values - self._values) ** 2)))


def _shares_below(points: Floats, places: Floats) -> Floats:
    """The share of `points` that lie at or below each of `places` in every column."""
    columns = np.ascontiguousarray(points.T)
    counts: list[int] = []
    for start in range(0, len(places), _PLACES_AT_A_TIME):
        limits = places[start : start + _PLACES_AT_A_TIME].T[:, :, None]
        below = columns[0] <= limits[0]
        for column, limit in zip(columns[1:], limits[1:], strict=True):
            below &= column <= limit
        counts.extend(map(np.count_nonzero, below))
    return np.array(counts) / len(points)
