"""Unequal weights that are laid over a design of any kind.

Without a weighting, the weights are those that the kind implies: equal, or those of its strata.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, ReadOnlyArrays


@dataclass(frozen=True, eq=False)
class LikelihoodRatios(ReadOnlyArrays):
    """The points were drawn with equal weights from another distribution than the inputs'.

    Each weight is ``1 / n`` times the likelihood ratio at its point. The weighted mean of an output
    is thus the plain mean of output times ratio, to which the kind's variance rule applies.
    """

    def as_drawn(self, z: Floats) -> Floats:
        """The points on the scale on which they have their kind."""
        return z


@dataclass(frozen=True, eq=False)
class UnequalCells(LikelihoodRatios):
    """The points were stretched from equal cells into cells of these `probabilities`, (d, n)."""

    probabilities: Floats

    def as_drawn(self, z: Floats) -> Floats:
        cells = self.probabilities
        n, drawn = cells.shape[1], z.copy()
        for j in np.flatnonzero(unevenness(cells)):
            edges = np.append(0, cells[j].cumsum())
            drawn[:, j] = np.interp(z[:, j], edges, np.arange(n + 1) / n)
        return drawn

    def reflected(self, z: Floats, columns: Flags) -> tuple[Floats, Floats]:
        """The points, and their weights, had these `columns` been reflected before the stretch."""
        cells, z = self.probabilities, self.as_drawn(z)
        n, z, weights = cells.shape[1], np.where(columns, 1 - z, z), np.ones(len(z)) / len(z)
        for j in np.flatnonzero(unevenness(cells)):
            weights = weights * n * cells[j, np.minimum(z[:, j] * n, n - 1).astype(np.intp)]
            z[:, j] = np.interp(z[:, j], np.arange(n + 1) / n, np.append(0, cells[j].cumsum()))
        return z, weights


def unevenness(probabilities: Floats) -> Floats:
    """The variance of ``n * p`` over the cells, along the last axis: zero for equal cells."""
    n = probabilities.shape[-1]
    return n * ((probabilities - 1 / n) ** 2).sum(axis=-1)


class WeightMoments(NamedTuple):
    """Logarithms of the mean product of two factors, for each column or for several together.

    In unequal cells a row's weight is ``1 / n`` times a factor ``n * p`` for each column. Columns
    are paired at random, so the weights' moments are products over the columns, each of which
    enters only by its `unevenness`.
    """

    same_row: Floats
    two_rows: Floats

    @classmethod
    def of_columns(cls, uneven: Floats, n: int) -> "WeightMoments":
        return cls(np.log1p(uneven), np.log1p(-np.minimum(uneven / max(n - 1, 1), 1 - 1e-15)))

    def of_all(self) -> "WeightMoments":
        same_row = np.minimum(self.same_row.sum(), 600.0)  # or its exponential would overflow
        return WeightMoments(same_row, self.two_rows.sum())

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
