"""How the weights of a Latin hyper-rectangle vary, given each column's cell probabilities.

A row's weight is ``1 / n`` times a factor ``n * p`` for each column. Columns are paired at random,
so moments of the weights are products over the columns, each of which enters only by its
`unevenness`.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats

_LARGEST_LOG = 600.0


def unevenness(probabilities: Floats) -> Floats:
    """The variance of ``n * p`` over the cells, along the last axis: zero for equal cells."""
    n = probabilities.shape[-1]
    return n * ((probabilities - 1 / n) ** 2).sum(axis=-1)


class WeightMoments(NamedTuple):
    """Logarithms of the mean product of two factors, for each column or for several together."""

    same_row: Floats
    two_rows: Floats

    @classmethod
    def of_columns(cls, uneven: Floats, n: int) -> "WeightMoments":
        return cls(np.log1p(uneven), np.log1p(-np.minimum(uneven / max(n - 1, 1), 1 - 1e-15)))

    def of_all(self) -> "WeightMoments":
        return WeightMoments(np.minimum(self.same_row.sum(), _LARGEST_LOG), self.two_rows.sum())

    def of_the_others(self) -> "WeightMoments":
        """For each column, those of all other columns together."""
        same_row, two_rows = self.of_all()
        return WeightMoments(same_row - self.same_row, two_rows - self.two_rows)

    def gap(self) -> Floats:
        """The mean product within a row less that between two rows."""
        return np.expm1(self.same_row) - np.expm1(self.two_rows)


def variance_of_total_weight(uneven: Floats, n: int) -> float:
    """The variance of the weights' sum: zero unless two columns are uneven."""
    if np.count_nonzero(uneven) < 2:
        return 0.0
    same_row, two_rows = WeightMoments.of_columns(uneven, n).of_all()
    return max(float(np.expm1(same_row) + (n - 1) * np.expm1(two_rows)) / n, 0.0)
