"""A least-squares fit of outputs by a sum of effects of single columns.

All columns get the same number of terms, and each output takes the family and the number with the
least leave-one-out error. Terms are ordered so that each model is the start of the next, so one
Cholesky factor serves them all. Rows pass through in blocks, which keeps memory flat.
With unequal cells, each row is scaled by its weight, as its residual is in the estimate.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers
from ..design._design import Design
from ..design._weight_moments import unevenness
from ._additive_basis import FAMILIES, Family, in_common_terms
from ._effect_errors import errors_of_effects
from ._levels import drawn_levels, level_centres, level_of
from ._unstretched import spread_out

_FEWEST_RUNS = 8
_MOST_TERMS_PER_RUN = 0.6
_MOST_TERMS_PER_COLUMN = 32
_MOST_TERMS = 2000
_WORK_BUDGET = 2 * 10**10  # runs times terms squared
_VALUES_PER_BLOCK = 2**21
_REFUTED = 10  # times the least leave-one-out error
_VERY_UNEVEN = 0.05
_TINY = 1e-200
_RIDGE = 1e-11  # only there to survive columns that repeat each other


class AdditiveFit(NamedTuple):
    """What the chosen model says of each output."""

    leave_one_out_error: Floats
    residual_variance: Floats
    #: The variance of the fitted model's own estimate, over Latin designs in the same cells.
    model_variance: Floats
    #: What the discrete inputs add to the mean because their levels are out of balance.
    level_error: Floats
    dof: Floats
    #: By column, term of `polynomials_with_tails` and output. Only for designs with equal cells.
    coefficients: Floats
    #: Those of the best fit with tails instead, unless the runs refute it.
    with_tails: Floats


def fewest_runs_for_a_fit(d: int) -> int:
    """For one term for each of `d` columns."""
    return max(_FEWEST_RUNS, math.ceil((d + 1) / _MOST_TERMS_PER_RUN))


def fit_additive_model(
    design: Design, y: Floats, factors: Floats | None = None
) -> AdditiveFit | None:
    """Fit each column of `y`, with rows scaled by `factors`; ``None`` if there are too few runs."""
    z = design.z.copy()
    capacities = np.full(z.shape[1], _MOST_TERMS_PER_COLUMN)
    for j, steps in enumerate(design._steps):
        if steps is not None:
            capacities[j] = len(drawn_levels(z[:, j], steps)) - 1
            z[:, j] = level_centres(steps)[level_of(z[:, j], steps)]
    used = _affordable_terms(len(z), capacities)
    if len(z) < _FEWEST_RUNS or not used.any():
        return None
    if factors is None:
        _, factors = design._split_weights()
    fits = []
    for points, widths in _scales(z, design._structure.cells):
        bounded, with_tails = (
            _Model(family, points, used, y, factors).best_fit(design, widths) for family in FAMILIES
        )
        fits += [_allowing_for_tails(bounded, with_tails), with_tails]
    best = np.argmin([fit.leave_one_out_error for fit in fits], axis=0)
    return AdditiveFit(*(np.choose(best, field) for field in zip(*fits, strict=True)))


def _allowing_for_tails(bounded: AdditiveFit, with_tails: AdditiveFit) -> AdditiveFit:
    """Polynomials often fit best just because no point fell far out in an end cell."""
    plausible = with_tails.leave_one_out_error < _REFUTED * bounded.leave_one_out_error
    return bounded._replace(
        model_variance=np.maximum(bounded.model_variance, plausible * with_tails.model_variance),
        with_tails=np.where(plausible, with_tails.coefficients, bounded.coefficients),
    )


def _scales(z: Floats, cells: Floats | None) -> Iterator[tuple[Floats, Floats | None]]:
    """The points on each scale that is worth a fit, and the widths of unequal cells on it."""
    yield z, cells
    if cells is not None and unevenness(cells).max() > _VERY_UNEVEN:
        # Where the cells are equal, polynomials can follow an effect through the tiny ones.
        yield spread_out(z, cells), np.full(cells.shape, 1 / cells.shape[1])


def _affordable_terms(n: int, capacities: Integers) -> Flags:
    """Entry (k, j) tells whether column j gets a term number k."""
    # Beyond about 2 sqrt(n), polynomials swing wildly between evenly spread points.
    orders = np.arange(min(2 * math.isqrt(n), _MOST_TERMS_PER_COLUMN))
    used = orders[:, None] < capacities
    in_time = min(max(math.isqrt(_WORK_BUDGET // n), 4 * int(used[0].sum())), _MOST_TERMS)
    sizes = 1 + used.sum(axis=1).cumsum()
    return used[used.any(axis=1) & (sizes <= min(_MOST_TERMS_PER_RUN * n, in_time))]


class _Model:
    """The nested least-squares fits in one family."""

    def __init__(self, family: Family, z: Floats, used: Flags, y: Floats, factors: Floats) -> None:
        self.family, self.z, self.used, self.y, self.factors = family, z, used, y, factors
        #: The number of terms of each model, from the constant alone to the largest.
        self.sizes = np.cumsum([1, *used.sum(axis=1)])
        gram = np.zeros((self.sizes[-1], self.sizes[-1]))
        moments = np.zeros((self.sizes[-1], y.shape[1]))
        for terms, outputs in self._blocks():
            gram += terms @ terms.T
            moments += terms @ outputs
        gram[np.diag_indices_from(gram)] += _RIDGE * len(z)
        # NumPy's routines only: taking turns with SciPy's, their two thread pools fight for cores.
        self.orthonormaliser = np.tril(np.linalg.inv(np.linalg.cholesky(gram)))
        #: The outputs' coordinates along the orthonormalised terms.
        self.coordinates = self.orthonormaliser @ moments

    def best_fit(self, design: Design, widths: Floats | None) -> AdditiveFit:
        n = len(self.z)
        squares, left_out_squares, left_out_fourths = self._sums_of_squares()
        best = left_out_squares.argmin(axis=0)
        outputs = np.arange(len(best))
        dof = n - self.sizes[best].astype(np.float64)
        left_out = left_out_squares[best, outputs] / n
        # The first runs high, as it counts the fit's own error; the second low, after the choice.
        residual_variance = np.sqrt(left_out * squares[best, outputs] / dof)
        residual_variance[residual_variance < (100 * _RIDGE) ** 2] = 0  # the ridge's own doing
        constant, effects = self._effects(self.sizes[best])
        variance, level_error = errors_of_effects(design, self.family, widths, constant, effects)
        if widths is not None:  # Satterthwaite's, as a few heavy rows can hold all the residual
            share = residual_variance / np.maximum(residual_variance + n * variance, _TINY)
            spread = share**2 * left_out_fourths[best, outputs]
            dof = np.minimum(dof, np.maximum(2 * (n * left_out) ** 2, _TINY) / (spread + _TINY / n))
        common = in_common_terms(self.family, effects)
        return AdditiveFit(left_out, residual_variance, variance, level_error, dof, common, common)

    def _blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """The terms, one a row, and the outputs, for one block of runs after another."""
        length = max(_VALUES_PER_BLOCK // max(self.used.size, self.y.shape[1]), 1)
        for start in range(0, len(self.z), length):
            rows = slice(start, start + length)
            columns = np.ascontiguousarray(self.z[rows].T)
            terms = np.ones((self.sizes[-1], columns.shape[1]))
            terms[1:] = self.family(columns, len(self.used))[self.used]
            terms *= self.factors[rows]
            yield terms, self.y[rows] * self.factors[rows, None]

    def _sums_of_squares(self) -> Floats:
        """Of the residuals, the leave-one-out residuals and their squares, by model and output."""
        squares, left_out_squares, left_out_fourths = sums = np.zeros(
            (3, len(self.sizes), self.y.shape[1])
        )
        for terms, outputs in self._blocks():
            orthonormal = self.orthonormaliser @ terms
            residuals, leverages = outputs.copy(), np.zeros(len(outputs))
            for model, stop in enumerate(self.sizes):
                new = slice(self.sizes[model - 1] if model else 0, stop)
                residuals -= orthonormal[new].T @ self.coordinates[new]
                leverages += np.einsum("ti,ti->i", orthonormal[new], orthonormal[new])
                squared = residuals**2
                squares[model] += squared.sum(axis=0)
                inflation = np.maximum(1 - leverages, 1e-12) ** -2
                left_out_squares[model] += inflation @ squared
                left_out_fourths[model] += inflation**2 @ squared**2
        return sums

    def _effects(self, sizes: Integers) -> tuple[Floats, Floats]:
        """The constants of the models of these `sizes`, and the rest by column, term and output."""
        kept = np.arange(self.sizes[-1])[:, None] < sizes
        coefficients = self.orthonormaliser.T @ (self.coordinates * kept)
        effects = np.zeros((*self.used.shape, len(sizes)))
        effects[self.used] = coefficients[1:]
        return coefficients[0], effects.swapaxes(0, 1)
