"""The additive model: its main effects, the error that a Latin design makes on them, and their fit.

An output's ANOVA decomposition is a constant, a main effect for each column of ``z``, and the
interactions. A main effect is a sum of basis functions for a continuous input, and a value for each
category of a discrete one. `AdditiveEffects` evaluates and integrates them, and
`fit_additive_model` finds them by least squares.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import ndtri

from .._arrays import Flags, Floats, Integers, read_only
from .._unit_cube import open_cube
from ..design import (
    Sample,
    UnequalCells,
    WeightMoments,
    variance_of_cell_weights,
    variance_of_total_weight,
)
from ._process import row_blocks

# Tuned constants, which examples/benchmarks/guards.py measures.
# A nearly saturated fit looks exact where no run met a jump: 59% and 70% covered without these.
_MIN_RUNS = 8
_MAX_TERMS_PER_RUN = 0.6
# The fit with tails is plausible up to this many times the polynomials' leave-one-out error. If it
# never is, logarithms cover 90%; if always, a lognormal in unequal cells is 4 times as wide.
_PLAUSIBLE_ERROR_RATIO = 10
# Cells more uneven than this are also fitted by rank. Without it, that lognormal is twice as wide.
_UNEVENNESS_FOR_RANK_FIT = 0.05

# Limits on time and memory, which give the figures of examples/benchmarks/speed.py.
_MAX_TERMS_PER_COLUMN = 32
_MAX_TERMS = 2000
_WORK_BUDGET = 2 * 10**10  # runs times terms squared
_CELLS_AT_A_TIME = 2**14
_VALUES_PER_BLOCK = 2**21

_TINY = 1e-200
_RIDGE = 1e-11  # only there for test_survives_columns_that_repeat_each_other

#: Maps ``z`` and a count to the first so many basis functions there, on a new first axis.
Family = Callable[[Floats, int], Floats]


def polynomials(z: Floats, count: int) -> Floats:
    """Return the Legendre polynomials from degree 1, which suit effects that stay bounded."""
    table = np.asarray(legvander(2 * z - 1, count), dtype=np.float64)
    return np.moveaxis(table, -1, 0)[1:]


def polynomials_with_tails(z: Floats, count: int) -> Floats:
    """Return the normal score and its square among polynomials, for effects without a bound.

    Polynomials alone flatten out in the end cells, where such an effect varies the most.
    """
    score = ndtri(open_cube(z))[None]
    smooth = polynomials(z, max(count - 2, 1))
    return np.concatenate([score, smooth[:1], score**2, smooth[1:]])[:count]


_SQUARED_SCORE = 2  # its place in `polynomials_with_tails`


class DiscreteInput(NamedTuple):
    """A discrete input, which changes its category where ``z`` passes one of these `steps`."""

    steps: Floats

    @staticmethod
    def columns(sample: Sample) -> "dict[int, DiscreteInput]":
        return {
            j: DiscreteInput(steps) for j, steps in enumerate(sample.steps) if steps is not None
        }

    def category(self, z: Floats) -> Integers:
        return np.searchsorted(self.steps, z, side="right")

    def drawn(self, z: Floats) -> Integers:
        """Return the categories that occur among `z`."""
        return np.unique(self.category(z))

    @property
    def centres(self) -> Floats:
        """The middle of each category's stretch of ``z``."""
        return (np.append(0, self.steps) + np.append(self.steps, 1)) / 2

    @property
    def probabilities(self) -> Floats:
        return np.diff(self.steps, prepend=0, append=1)

    def imbalance(self, z: Floats, weights: Floats) -> Floats:
        """Return each category's weight in the sample, less its probability."""
        return np.bincount(self.category(z), weights, len(self.steps) + 1) - self.probabilities

    def variance_in_cells(self, values: Floats, n: int) -> Floats:
        """Return the variance of the mean of `values` over one point in each of `n` equal cells.

        `values` has a row for each category. Only the cells that hold a step contribute.
        """
        edges = np.concatenate([[0], self.steps, [1]])
        variance = np.zeros(values.shape[1])
        for cell in np.unique(np.minimum((self.steps * n).astype(np.int64), n - 1)):
            shares = np.diff(np.clip(edges * n - cell, 0, 1).round(9))
            variance += shares @ (values - shares @ values) ** 2
        return variance / n**2


class EffectSums(NamedTuple):
    """One column's effect, summed over cells of probability p, for each output."""

    mean: Floats
    #: The sum of ``p**2`` times the variance in the cell.
    within: Floats
    #: The sums of ``p**2 * g`` and ``p**2 * g**2``, where g is the cell's mean less `mean`.
    between: Floats
    between_squared: Floats


@dataclass(frozen=True)
class AdditiveEffects:
    """The main effect of each column of ``z``, as an array with a column for each output.

    Its rows are the coefficients of `polynomials_with_tails`, or the values at the categories.
    """

    columns: list[Floats]
    discrete: dict[int, DiscreteInput]

    @classmethod
    def from_coefficients(cls, sample: Sample, coefficients: Floats) -> "AdditiveEffects":
        """Return the effects with these `coefficients`, which are by column, term and output."""
        term_count = np.flatnonzero(coefficients.any(axis=(0, 2))).max(initial=_SQUARED_SCORE) + 1
        columns, discrete = list(coefficients[:, :term_count]), DiscreteInput.columns(sample)
        for j, marginal in discrete.items():
            values = polynomials_with_tails(marginal.centres, term_count).T @ columns[j]
            # At a category that was never drawn, a polynomial through the others can be wild.
            at_drawn = values[marginal.drawn(sample.z[:, j])]
            span = np.ptp(at_drawn, axis=0)
            columns[j] = values.clip(at_drawn.min(axis=0) - span, at_drawn.max(axis=0) + span)
        return cls(columns, discrete)

    @staticmethod
    def combined(
        models: "Sequence[AdditiveEffects]", factors: Iterable[Floats | float]
    ) -> "AdditiveEffects":
        """Return the sum of `models` times `factors`, each a number or one number per output."""
        columns, factors = [], list(factors)
        for effects in zip(*(model.columns for model in models), strict=True):
            total = np.zeros(max(effect.shape for effect in effects))
            for effect, factor in zip(effects, factors, strict=True):
                total[: len(effect)] += factor * effect
            columns.append(total)
        return AdditiveEffects(columns, models[0].discrete)

    def at(self, z: Floats) -> Floats:
        """Return the sum of the effects at each point, measured from its true mean."""
        total = np.zeros((len(z), self.columns[0].shape[1]))
        for j, column in enumerate(z.T):
            total += self.column_effect(j, column)
        return total

    def by_column(self, z: Floats) -> Floats:
        """Return the terms of `at`, by column, point and output."""
        return np.array([self.column_effect(j, column) for j, column in enumerate(z.T)])

    def column_effect(self, j: int, z: Floats) -> Floats:
        """Return the effect of column j at the values `z`, measured from its true mean."""
        effect = self.columns[j]
        if (marginal := self.discrete.get(j)) is not None:
            return effect[marginal.category(z)] - marginal.probabilities @ effect
        blocks = np.array_split(z, len(z) * len(effect) // _VALUES_PER_BLOCK + 1)
        values = [polynomials_with_tails(block, len(effect)).T @ effect for block in blocks]
        return np.vstack(values) - effect[_SQUARED_SCORE]  # all other terms have mean zero

    def imbalance_error(self, sample: Sample) -> Floats:
        """Return the error that unbalanced categories cause in the mean over `sample`."""
        error = np.zeros(self.columns[0].shape[1])
        for j, marginal in self.discrete.items():
            error += marginal.imbalance(sample.z[:, j], sample.plain_weights) @ self.columns[j]
        return error

    def variance_in_cells(self, n: int) -> Floats:
        """Return the variance of the model's mean over a Latin hypercube of `n` points."""
        variance = np.zeros(self.columns[0].shape[1])
        for j, effect in enumerate(self.columns):
            if j in self.discrete:
                variance += self.discrete[j].variance_in_cells(effect, n)
            else:
                variance += _quadratic_form(_within_cell_covariance(len(effect), n), effect)
        return np.maximum(variance, 0)

    def variance_in_unequal_cells(self, constant: Floats, cells: Floats, widths: Floats) -> Floats:
        """Return that variance in `cells` of these probabilities, and these `widths` in ``z``."""
        n, sums = cells.shape[1], []
        for j, effect in enumerate(self.columns):
            if (marginal := self.discrete.get(j)) is None:
                sums.append(_sums_over_cells(effect, cells[j], widths[j]))
            else:
                mean = marginal.probabilities @ effect
                within = marginal.variance_in_cells(effect, n)
                # Its cells are equal, so the total variance splits into these two sums.
                between = marginal.probabilities @ (effect - mean) ** 2 / n - within
                sums.append(EffectSums(mean, within, 0 * mean, between))
        return weighted_variance(constant, sums, cells)

    def moments(self, j: int, n: int) -> tuple[Floats, Floats]:
        """Return the variance of effect j, and that of its mean square in a hypercube of `n`."""
        if (marginal := self.discrete.get(j)) is not None:
            squares = self.column_effect(j, marginal.centres) ** 2
            return marginal.probabilities @ squares, marginal.variance_in_cells(squares, n)
        variance, within = np.zeros((2, self.columns[j].shape[1]))
        for _, nodes, weights in _cell_rules(np.full(n, 1 / n)):
            squares = self.column_effect(j, nodes.ravel()).reshape(*nodes.shape, -1) ** 2
            means = weights @ squares
            variance += means.sum(axis=0) / n
            within += (weights @ (squares - means[:, None]) ** 2).sum(axis=0) / n**2
        return variance, within


def weighted_variance(constant: Floats, effects: list[EffectSums], cells: Floats) -> Floats:
    """Return the variance of ``weights @ (constant + effects)`` in `cells` of these probabilities.

    This extends equation (14) of Mease and Bingham to a constant and a sum of effects. A run's
    weight is a product with a factor for its cell in each column. Columns are paired at random, so
    the other columns' factors multiply each effect by a random number.
    """
    n, column_unevenness = cells.shape[1], variance_of_cell_weights(cells)
    log_moments = WeightMoments.of_columns(column_unevenness, n)
    other_columns = log_moments.of_the_others()
    means, within, between, between_squared = np.swapaxes(effects, 0, 1)
    mean = constant + means.sum(axis=0)
    # The terms are from the points' places within their cells, from the cells' means times the
    # random factors, and from the overall mean times the random total weight.
    variance = (
        np.exp(other_columns.same_row) @ within
        + other_columns.gap() @ (between_squared + 2 * mean * between)
        + variance_of_total_weight(column_unevenness, n) * mean**2
    )
    # Two columns' effects covary through the weights, both within a run and between two runs.
    # Each pair of columns adds the product of their `between` and the other columns' moment.
    # A column's p * (cell mean - mean) sums to zero, which gives two runs the factor n / (n - 1).
    for logs, factor in ((log_moments.same_row, n), (log_moments.two_rows, n / (n - 1))):
        scaled = between * np.exp(-logs)[:, None]
        pairs_of_columns = scaled.sum(axis=0) ** 2 - (scaled**2).sum(axis=0)
        variance += factor * np.exp(logs.sum()) * pairs_of_columns
    return np.maximum(variance, 0)


def _quadratic_form(matrix: Floats, columns: Floats) -> Floats:
    return (columns * (matrix @ columns)).sum(axis=0)


@lru_cache(maxsize=256)
def _within_cell_covariance(count: int, n: int) -> Floats:
    """Return the covariance of the terms' means over one point in each of `n` equal cells."""
    equal = np.full(n, 1 / n)
    return read_only(_terms_over_cells(count, equal, equal)[1])


def _sums_over_cells(effect: Floats, probabilities: Floats, widths: Floats) -> EffectSums:
    by_cell, within = _terms_over_cells(len(effect), probabilities, widths)
    mean = by_cell @ probabilities
    between = (by_cell - mean[:, None]) * probabilities
    return EffectSums(
        mean @ effect,
        _quadratic_form(within, effect),
        between @ probabilities @ effect,
        _quadratic_form(between @ between.T, effect),
    )


def _terms_over_cells(count: int, probabilities: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """Return each term's mean in each cell, and the covariance of the terms' weighted means."""
    means, within = [], np.zeros((count, count))
    for block, nodes, weights in _cell_rules(widths):
        values = polynomials_with_tails(nodes, count)
        means.append((values * weights).sum(axis=-1))
        scaled = (values - means[-1][..., None]) * probabilities[block, None] * np.sqrt(weights)
        within += scaled.reshape(count, -1) @ scaled.reshape(count, -1).T
    return np.hstack(means), within


def _gauss_rule(order: int) -> tuple[Floats, Floats]:
    nodes, weights = leggauss(order)
    return (nodes + 1) / 2, weights / 2


_INNER_RULE, _END_RULE = _gauss_rule(4), _gauss_rule(24)  # the orders were set once, and not tuned


def _cell_rules(widths: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield blocks of cells, each with its quadrature nodes, a row per cell, and their weights.

    An effect may be infinite at 0 or 1, so the substitution t⁴ crowds the end cells' nodes there.
    """
    t, weights = _END_RULE
    crowded, end_weights = t[None] ** 4, 4 * t**3 * weights
    yield slice(1), widths[0] * crowded, end_weights
    t, weights = _INNER_RULE
    lows, last = widths.cumsum() - widths, len(widths) - 1
    for start in range(1, last, _CELLS_AT_A_TIME):
        block = slice(start, min(start + _CELLS_AT_A_TIME, last))
        yield block, lows[block, None] + widths[block, None] * t, weights
    yield slice(last, None), 1 - widths[-1] * crowded, end_weights


class AdditiveFit(NamedTuple):
    """What the chosen model says of each output."""

    leave_one_out_error: Floats
    residual_variance: Floats
    #: The variance of the fitted model's own estimate, over Latin designs in the same cells.
    model_variance: Floats
    #: What the discrete inputs add to the mean because their categories are out of balance.
    imbalance_error: Floats
    dof: Floats
    #: By column, term of `polynomials_with_tails` and output. They hold only for equal cells.
    coefficients: Floats
    #: The coefficients of the best fit with tails if that is plausible, or else the same again.
    with_tails: Floats


def fewest_runs_for_a_fit(d: int) -> int:
    """Return the fewest runs that allow one term for each of `d` columns."""
    return max(_MIN_RUNS, math.ceil((d + 1) / _MAX_TERMS_PER_RUN))


def fit_additive_model(
    sample: Sample, y: Floats, factors: Floats | None = None
) -> AdditiveFit | None:
    """Fit each column of `y`, with rows scaled by `factors`; ``None`` if there are too few runs.

    All columns get the same number of terms, and each output takes the family and the number with
    the least leave-one-out error. With unequal cells, each row is scaled by its weight, as its
    residual is in the estimate.
    """
    z = sample.z.copy()
    # A discrete input is fitted at its categories' centres. With m drawn, it can have m - 1 terms.
    capacities = np.full(z.shape[1], _MAX_TERMS_PER_COLUMN)
    for j, marginal in DiscreteInput.columns(sample).items():
        capacities[j] = len(marginal.drawn(z[:, j])) - 1
        z[:, j] = marginal.centres[marginal.category(z[:, j])]
    has_term = _affordable_terms(len(z), capacities)
    if len(z) < _MIN_RUNS or not has_term.any():
        return None
    factors = sample.ratios if factors is None else factors
    fits = []
    for points, widths in _fitting_scales(z, sample.cells):
        bounded, with_tails = (
            _NestedFits(sample, family, points, has_term, y, factors).best_fit(widths)
            for family in (polynomials, polynomials_with_tails)
        )
        fits += [_allow_for_tails(bounded, with_tails), with_tails]
    best = np.argmin([fit.leave_one_out_error for fit in fits], axis=0)
    return AdditiveFit(*(np.choose(best, field) for field in zip(*fits, strict=True)))


def _allow_for_tails(bounded: AdditiveFit, with_tails: AdditiveFit) -> AdditiveFit:
    """Return the `bounded` fit, with the larger variance of the two if tails are plausible.

    Polynomials often fit best just because no point fell far out in an end cell.
    """
    error_limit = _PLAUSIBLE_ERROR_RATIO * bounded.leave_one_out_error
    plausible = with_tails.leave_one_out_error < error_limit
    return bounded._replace(
        model_variance=np.maximum(bounded.model_variance, plausible * with_tails.model_variance),
        with_tails=np.where(plausible, with_tails.coefficients, bounded.coefficients),
    )


def _fitting_scales(z: Floats, cells: Floats | None) -> Iterator[tuple[Floats, Floats | None]]:
    """Yield the points on each scale that is worth a fit, and the widths of unequal cells on it."""
    yield z, cells
    if cells is not None and variance_of_cell_weights(cells).max() > _UNEVENNESS_FOR_RANK_FIT:
        # With the cells stretched to equal widths, polynomials can follow an effect in tiny ones.
        yield UnequalCells(cells).as_drawn(z), np.full(cells.shape, 1 / cells.shape[1])


def _affordable_terms(n: int, capacities: Integers) -> Flags:
    """Return a matrix whose entry (k, j) tells whether column j gets a k-th term."""
    # Beyond about 2 sqrt(n), polynomials swing wildly between evenly spread points. Neither that
    # factor nor the four terms per column that are allowed whatever they cost were tuned.
    orders = np.arange(min(2 * math.isqrt(n), _MAX_TERMS_PER_COLUMN))
    has_term = orders[:, None] < capacities
    affordable = max(math.isqrt(_WORK_BUDGET // n), 4 * int(has_term[0].sum()))
    most_terms = min(affordable, _MAX_TERMS, _MAX_TERMS_PER_RUN * n)
    sizes = 1 + has_term.sum(axis=1).cumsum()
    return has_term[has_term.any(axis=1) & (sizes <= most_terms)]


class _NestedFits:
    """The least-squares fits in one family, with 0, 1, 2, ... terms for each column.

    Terms are ordered so that each model is the start of the next, so one Cholesky factor of the
    Gram matrix serves them all: its inverse orthonormalises the terms in that order. Rows pass
    through in blocks, which keeps memory flat.
    """

    def __init__(
        self, sample: Sample, family: Family, z: Floats, has_term: Flags, y: Floats, factors: Floats
    ) -> None:
        self.sample, self.family, self.has_term = sample, family, has_term
        self.z, self.y, self.factors = z, y, factors
        #: The number of terms of each model, from the constant alone to the largest.
        self.sizes = np.cumsum([1, *has_term.sum(axis=1)])
        gram = np.zeros((self.sizes[-1], self.sizes[-1]))
        moments = np.zeros((self.sizes[-1], y.shape[1]))
        for terms, outputs in self._blocks():
            gram += terms @ terms.T
            moments += terms @ outputs
        if sample.constrained:
            gram[1:, 1:] += self._collinearity_penalty(gram[1:, 1:])
        gram[np.diag_indices_from(gram)] += _RIDGE * len(z)
        # SciPy's routines are avoided here, as its thread pool would compete with NumPy's.
        self.inverse_cholesky = np.tril(np.linalg.inv(np.linalg.cholesky(gram)))
        #: The outputs' coordinates along the orthonormalised terms.
        self.coordinates = self.inverse_cholesky @ moments

    def best_fit(self, widths: Floats | None) -> AdditiveFit:
        """Return, for each output, the model with the least leave-one-out error."""
        sample, n = self.sample, len(self.z)
        squares, loo_squares, loo_fourths = self._sums_of_squares()
        best = loo_squares.argmin(axis=0)
        outputs = np.arange(len(best))
        dof = n - self.sizes[best].astype(np.float64)
        loo_error = loo_squares[best, outputs] / n
        # This is the geometric mean of two estimates. The leave-one-out error is too high, as it
        # counts the fit's error. The residual mean square is too low, as the model was selected.
        residual_variance = np.sqrt(loo_error * squares[best, outputs] / dof)
        residual_variance[residual_variance < (100 * _RIDGE) ** 2] = 0  # the ridge leaves this much
        constant, coefficients = self._coefficients(self.sizes[best])
        effects = AdditiveEffects.from_coefficients(sample, coefficients)
        if widths is None or sample.cells is None:
            variance = effects.variance_in_cells(n)
        else:
            variance = effects.variance_in_unequal_cells(constant, sample.cells, widths)
            # A few heavy rows can hold all the residual. Satterthwaite's degrees of freedom are
            # 2 (Σ r²)² / Σ r⁴, divided by the square of the residuals' share of the variance.
            residual_share = residual_variance / np.maximum(residual_variance + n * variance, _TINY)
            fourths = residual_share**2 * loo_fourths[best, outputs]
            satterthwaite = np.maximum(2 * (n * loo_error) ** 2, _TINY) / (fourths + _TINY / n)
            dof = np.minimum(dof, satterthwaite)
        imbalance = effects.imbalance_error(sample)
        return AdditiveFit(
            loo_error, residual_variance, variance, imbalance, dof, coefficients, coefficients
        )

    def _collinearity_penalty(self, gram: Floats) -> Floats:
        """Return a ridge penalty on each column's effect: its sum of squares at the runs, over n.

        A constraint such as a + b = 3 makes the terms of different columns collinear, or nearly so.
        Least squares then gives them huge effects that cancel in every run, but whose variances
        within the cells add up. The penalty rules those out. It shrinks any other effect by about
        1 / n, and leaves its shape, on which the variance in the end cells depends.
        """
        _, columns = np.nonzero(self.has_term)
        return gram * (columns[:, None] == columns) / len(self.z)

    def _blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the terms, one per row, and the outputs, for one block of runs at a time."""
        length = max(_VALUES_PER_BLOCK // max(self.has_term.size, self.y.shape[1]), 1)
        for rows in row_blocks(len(self.z), length):
            columns = np.ascontiguousarray(self.z[rows].T)
            terms = np.ones((self.sizes[-1], columns.shape[1]))
            terms[1:] = self.family(columns, len(self.has_term))[self.has_term]
            terms *= self.factors[rows]
            yield terms, self.y[rows] * self.factors[rows, None]

    def _sums_of_squares(self) -> Floats:
        """Return Σ r², Σ e² and Σ e⁴ by model and output, for the residuals r.

        The leave-one-out residuals are e = r / (1 - h), where h is the run's leverage.
        """
        squares, loo_squares, loo_fourths = sums = np.zeros((3, len(self.sizes), self.y.shape[1]))
        for terms, outputs in self._blocks():
            orthonormal = self.inverse_cholesky @ terms
            residuals, leverages = outputs.copy(), np.zeros(len(outputs))
            for model, stop in enumerate(self.sizes):
                added = slice(self.sizes[model - 1] if model else 0, stop)
                residuals -= orthonormal[added].T @ self.coordinates[added]
                leverages += np.einsum("ti,ti->i", orthonormal[added], orthonormal[added])
                squared = residuals**2
                squares[model] += squared.sum(axis=0)
                inflation = np.maximum(1 - leverages, 1e-12) ** -2
                loo_squares[model] += inflation @ squared
                loo_fourths[model] += inflation**2 @ squared**2
        return sums

    def _coefficients(self, sizes: Integers) -> tuple[Floats, Floats]:
        """Return the constants and `AdditiveFit.coefficients` of the models of these `sizes`."""
        is_in_model = np.arange(self.sizes[-1])[:, None] < sizes
        coefficients = self.inverse_cholesky.T @ (self.coordinates * is_in_model)
        effects = np.zeros((*self.has_term.shape, len(sizes)))
        effects[self.has_term] = coefficients[1:]
        count, d, outputs = effects.shape
        # In `polynomials_with_tails`, terms 0 and 2 are the score and its square.
        terms = [1, *range(3, count + 2)] if self.family is polynomials else range(count)
        padded = np.zeros((d, count + 2, outputs))
        padded[:, terms] = effects.swapaxes(0, 1)
        return coefficients[0], padded
