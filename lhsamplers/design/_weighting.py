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
        """Return the points as they were before any stretch, where they have their kind."""
        return z


@dataclass(frozen=True, eq=False)
class UnequalCells(LikelihoodRatios):
    """The points were stretched from equal cells into cells of these `probabilities`, (d, n)."""

    probabilities: Floats

    def as_drawn(self, z: Floats) -> Floats:
        cells = self.probabilities
        n, drawn = cells.shape[1], z.copy()
        for j in np.flatnonzero(variance_of_cell_weights(cells)):
            edges = np.append(0, cells[j].cumsum())
            drawn[:, j] = np.interp(z[:, j], edges, np.arange(n + 1) / n)
        return drawn

    def reflected(self, z: Floats, columns: Flags) -> tuple[Floats, Floats]:
        """Return the points and weights, had these `columns` been reflected before stretching."""
        cells, n, drawn = self.probabilities, self.probabilities.shape[1], self.as_drawn(z)
        z, weights = np.where(columns, 1 - drawn, drawn), np.ones(len(z)) / len(z)
        for j in np.flatnonzero(variance_of_cell_weights(cells)):
            weights = weights * n * cells[j, np.minimum(z[:, j] * n, n - 1).astype(np.intp)]
            z[:, j] = np.interp(z[:, j], np.arange(n + 1) / n, np.append(0, cells[j].cumsum()))
        return z, weights


def variance_of_cell_weights(probabilities: Floats) -> Floats:
    """Return the variance of ``n * p`` along the last axis, which is zero for equal cells."""
    n = probabilities.shape[-1]
    return n * ((probabilities - 1 / n) ** 2).sum(axis=-1)


class WeightMoments(NamedTuple):
    """Logarithms of the second moments of the weights in unequal cells.

    A row's weight is ``1 / n`` times a factor ``f = n * p`` for each column. For a column whose
    factors have the variance v, `same_row` is ``log E[f_i^2] = log(1 + v)``, and `two_rows` is
    ``log E[f_i f_k] = log(1 - v / (n - 1))``. Columns are paired at random, so these terms add.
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
        """Return, for each column, the moments of all other columns together."""
        same_row, two_rows = self.of_all()
        return WeightMoments(same_row - self.same_row, two_rows - self.two_rows)

    def gap(self) -> Floats:
        """Return ``E[f_i^2] - E[f_i f_k]``."""
        return np.expm1(self.same_row) - np.expm1(self.two_rows)


def variance_of_total_weight(uneven: Floats, n: int) -> float:
    """Return the variance of the weights' sum, which is zero unless two columns are uneven."""
    if np.count_nonzero(uneven) < 2:
        return 0.0
    same_row, two_rows = WeightMoments.of_columns(uneven, n).of_all()
    return max(float(np.expm1(same_row) + (n - 1) * np.expm1(two_rows)) / n, 0.0)
