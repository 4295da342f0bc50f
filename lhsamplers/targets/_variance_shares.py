"""The error budget of a share of the variance, such as a Sobol' index or a Shapley effect.

The truth is the model plus an error e. A part of the truth's variance is then the model's, plus
twice the covariance of its effect with e, plus the same part of the variance of e. The second term
is the budget's first-order error. The third lies between zero and the unexplained variance, which
is why a poor fit widens the intervals.
"""

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats, Integers, Values
from ..surrogates import clip_outliers
from ._budget import Error, first_order_error, second_order_error
from ._integrator import Integrator
from ._points import holds_numbers


class ShareErrorBudget:
    """The budget for a model whose `centred` predictions are known at the runs in `rows`.

    Arrays by run have the runs on their first axis, the groups of inputs on the second, and the
    outputs on the last.
    """

    def __init__(self, integrator: Integrator, rows: Integers, centred: Floats) -> None:
        self._integrator, self._rows = integrator, rows
        self.model, self._weights = model, weights = integrator.model, integrator.weights
        self.residuals = model.residuals - model.needs_correction * (weights @ model.residuals)
        self._squares = self.residuals[:, None] ** 2
        # The values allow for the typical residuals, and the limits for all of them.
        self._typical_square = weights @ clip_outliers(self.residuals) ** 2
        self._mean_square = weights @ self.residuals**2
        self._whole_by_run = self.cross_terms(centred)

    def cross_terms(self, effects: Floats) -> Floats:
        """Return 2 * residual * effect for each run, from the `effects` at `rows`."""
        # The runs with effects stand for all others: in a correction's mean, or else only in the
        # sum of squares of its error.
        weight = self._weights[self._rows].sum() ** (1 if self.model.needs_correction else 0.5)
        terms = np.zeros((len(self._weights), *effects.shape[1:]))
        terms[self._rows] = 2 * self.residuals[self._rows, None] * effects / weight
        return terms

    def corrected(self, variances: Floats, cross_terms: Floats) -> Floats:
        """Return parts of the model's variance, plus their mean cross terms if it may be biased."""
        correction = np.tensordot(self._weights, cross_terms, axes=1)
        return variances + self.model.needs_correction * correction

    def variance(self, model_variance: Floats) -> Floats:
        """Return the output's variance, which includes the errors'."""
        whole = self.corrected(model_variance, self._whole_by_run[:, 0])
        return np.maximum(whole, 0) + self._typical_square + 1e-300

    def unexplained(self, variance: Floats) -> Floats:
        return np.minimum(self._mean_square / variance, 1)

    @property
    def unexplained_in_runs(self) -> Floats:
        """The held-out errors' share of the runs' own variance, which is what a result reports."""
        model, weights = self.model, self._weights
        variance_of_runs = weights @ (model.y - weights @ model.y) ** 2
        return np.minimum(weights @ model.residuals**2 / variance_of_runs, 1)

    def fit_error(self, cross_terms: Floats, share: Floats, variance: Floats) -> Error:
        """Return the error that the fit causes in a `share`, whose numerator has these terms.

        By the delta method, a ratio A / V changes by (dA - share * dV) / V.
        """
        influence = cross_terms - share * (self._whole_by_run + self._squares)
        influence -= np.tensordot(self._weights, influence, axes=1)
        influence /= variance
        dependence = self._integrator.dependence
        error = first_order_error(self.model, self._weights, influence, dependence=dependence)
        return error.plus(second_order_error(share * self._mean_square / variance))

    def upper_fit_error(self, cross_terms: Floats, share: Floats, variance: Floats) -> Error:
        """Return the `fit_error` if all the unexplained variance belonged to this `share`."""
        upper_share = share + self.unexplained(variance)
        return self.fit_error(cross_terms + self._squares, upper_share, variance)

    def extrapolation_error(
        self, share: Floats, variance: Floats, part_beyond: Floats, whole_beyond: Floats
    ) -> Error:
        """Count the variance beyond the range of the runs as error, unless the fit is very close.

        `part_beyond` and `whole_beyond` are what a share's numerator and denominator lose under
        `clip_to_runs`. The lower limit of a tenth was set once, and not tuned.
        """
        inside = np.clip(variance - whole_beyond, variance / 10, variance)
        factor = np.sqrt(np.minimum(self.unexplained(variance) / tuned.CLOSE_FIT, 1)) / inside
        # The share moves most if the group's part and the others' part err in opposite directions.
        change = (1 - share) * abs(part_beyond) + share * abs(whole_beyond - part_beyond)
        return Error((factor * change) ** 2)

    def resampling_dof(self, cross_terms: Floats, resamples: int) -> Floats | float:
        """Return the degrees of freedom of an error that comes from resampling a table's rows.

        They are few if a few rows hold the large effects, as larger ones may not have been drawn.
        """
        dof = first_order_error(self.model, self._weights, cross_terms.sum(axis=1)).dof
        return 1 / (1 / dof + 1 / resamples)

    def allowance(self, variance: Floats) -> Floats:
        """Return what every half-width adds for terms that were fitted to chance.

        Each term of an effect may pick up or lose one run's part of the unexplained variance.
        """
        per_term = self.unexplained(variance) * (self._weights @ self._weights)
        return tuned.TERMS_OF_AN_EFFECT * per_term + tuned.QUADRATURE_PRECISION


def clip_to_runs(runs: Values, values: Values, column: int) -> Values:
    """Clip the `values` of a numeric input to the range of that `column` of the `runs`."""
    run_values = runs[:, column]
    return values.clip(run_values.min(), run_values.max()) if holds_numbers(run_values) else values


def with_limits(value: Floats, low: Floats, high: Floats) -> Floats:
    """Stack a share and its limits on a first axis, consistent and between 0 and 1."""
    return np.array([value, np.minimum(low, value), np.maximum(high, value)]).clip(0, 1)
