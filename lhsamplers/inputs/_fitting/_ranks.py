"""Data as ranks, and the likelihood of those.

A tied value is known only to lie in the stretch of the unit interval that its ranks share. So a row
is a box, and its likelihood is the copula's mean density over that box. Mid-ranks, or ties broken
at random, would bias the fit towards independence.
"""

from typing import Any

import numpy as np
from scipy.stats import qmc, rankdata

from ..._arrays import Floats, Values

_POINTS_PER_WIDTH = 256
_MOST_POINTS_PER_ROW = 512
_POINT_BUDGET = 2**16
_SPARE_ROWS = 3


class Ranks:
    """The distinct rows of some data, each as one or more `points` in the unit cube."""

    def __init__(self, columns: dict[Any, Values]) -> None:
        _check_size(columns)
        lowest, highest = (
            np.column_stack([rankdata(column, method) for column in columns.values()])
            for method in ("min", "max")
        )
        _check_variety(list(columns), lowest + highest)
        self.n, self.d = highest.shape
        #: Each value's share of values at or below it.
        self.shares: Floats = highest / self.n
        _, rows, self._counts = np.unique(highest, axis=0, return_index=True, return_counts=True)
        middles = (lowest + highest)[rows] / 2 / (self.n + 1)
        widths = np.where(highest > lowest, highest - lowest + 1, 0)[rows] / (self.n + 1)
        wanted = np.clip(_POINTS_PER_WIDTH * widths.sum(axis=1), 1, _MOST_POINTS_PER_ROW)
        wanted *= min(max(_POINT_BUDGET, 4 * self.n) / wanted.sum(), 1)
        self._sizes = 2 ** np.log2(np.maximum(wanted, 1)).round().astype(np.int64)
        self._starts = self._sizes.cumsum() - self._sizes
        self.points: Floats = middles.repeat(self._sizes, axis=0)
        if self._sizes.max() > 1:
            self.points += widths.repeat(self._sizes, axis=0) * self._offsets()

    def _offsets(self) -> Floats:
        """From the middle of each box: Sobol' points, shifted anew for each row."""
        rng = np.random.default_rng(0)
        net = qmc.Sobol(self.d, rng=rng).random(self._sizes.max())
        numbers = np.arange(len(self.points)) - self._starts.repeat(self._sizes)
        shifts = rng.random((len(self._sizes), self.d)).repeat(self._sizes, axis=0)
        several = (self._sizes > 1).repeat(self._sizes)
        return np.where(several[:, None], (net[numbers] + shifts) % 1 - 0.5, 0.0)

    def log_likelihood(self, log_densities: Floats) -> tuple[float, Floats]:
        """From the log density at `points`; also its derivative by each of those."""
        largest = np.maximum.reduceat(log_densities, self._starts)
        if not np.isfinite(largest).all():
            return -np.inf, np.zeros_like(log_densities)
        relative = np.exp(log_densities - largest.repeat(self._sizes))
        sums = np.add.reduceat(relative, self._starts)
        total = self._counts @ (largest + np.log(sums / self._sizes))
        return float(total), relative * (self._counts / sums).repeat(self._sizes)


def _check_size(columns: dict[Any, Values]) -> None:
    d, n = len(columns), max(map(len, columns.values()), default=0)
    if d < 2:
        raise ValueError(f"A copula joins at least two columns, but `data` has {d}.")
    if n < d + _SPARE_ROWS:
        raise ValueError(
            f"`data` has {n} rows, and {d} columns need at least {d + _SPARE_ROWS}. Each row must "
            "be one observation."
        )


def _check_variety(names: list[Any], ranks: Values) -> None:
    for name, column in zip(names, ranks.T, strict=True):
        if (column == column[0]).all():
            raise ValueError(
                f"Column {name!r} of `data` is constant, so it has no ranks. Leave it out, and "
                "give it to Inputs as a number."
            )
    spearman = np.corrcoef(ranks.T)
    if (twins := np.argwhere(np.triu(abs(spearman) > 1 - 1e-14, 1))).size:
        i, j = twins[0]
        raise ValueError(
            f"Columns {names[i]!r} and {names[j]!r} of `data` have the same or opposite ranks, so "
            "the likelihood has no maximum. Leave one out, and compute it from the other."
        )
