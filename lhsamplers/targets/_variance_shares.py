"""The error budget of a share of the variance, such as a Sobol' index or a Shapley effect.

The truth is the model plus an error e. A part of the truth's variance is then the model's, plus
twice the covariance of its effect with e, plus the same part of the variance of e. The second term
is the budget's first-order error. The third lies between zero and the unexplained variance, which
is why a poor fit widens the intervals.
"""

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats, Integers, Values
from .._checks import is_number
from ..surrogates import clip_outliers
from ._budget import Error, first_order_error, second_order_error
from ._integrator import Integrator


class ShareErrorBudget:
    """For a model whose `centred` values are known at the runs in `rows`.

    Arrays by run have the runs on their first axis, the groups of inputs on the second, and the
    outputs on the last.
    """

    def __init__(self, integrator: Integrator, rows: Integers, centred: Floats) -> None:
        self._integrator, self._rows = integrator, rows
        self._model, self._weights = model, weights = integrator.model, integrator.weights
        self.residuals = model.residuals - model.needs_correction * (weights @ model.residuals)
        # The values allow for the typical residuals, and the limits for all of them.
        self._typical_square = weights @ clip_outliers(self.residuals) ** 2
        self._mean_square = weights @ self.residuals**2
        self._whole_by_run = self.by_run(centred)

    def by_run(self, effects: Floats) -> Floats:
        """What each run's residual adds to the variances that have these `effects` at `rows`."""
        # The runs with effects stand for all others: in a correction's mean, or else only in the
        # sum of squares of its error.
        weight = self._weights[self._rows].sum() ** (1 if self._model.needs_correction else 0.5)
        added = np.zeros((len(self._weights), *effects.shape[1:]))
        added[self._rows] = 2 * self.residuals[self._rows, None] * effects / weight
        return added

    def corrected(self, variances: Floats, by_run: Floats) -> Floats:
        correction = np.tensordot(self._weights, by_run, axes=1)
        return variances + self._model.needs_correction * correction

    def variance(self, model_variance: Floats) -> Floats:
        """The output's variance, from the model's."""
        whole = self.corrected(model_variance, self._whole_by_run[:, 0])
        return np.maximum(whole, 0) + self._typical_square + 1e-300

    def unexplained(self, variance: Floats) -> Floats:
        return np.minimum(self._mean_square / variance, 1)

    @property
    def unexplained_in_runs(self) -> Floats:
        """The held-out errors' share of the runs' own variance, which is what a result reports."""
        model, weights = self._model, self._weights
        spread_of_runs = weights @ (model.y - weights @ model.y) ** 2
        return np.minimum(weights @ model.residuals**2 / spread_of_runs, 1)

    def fit_error(self, by_run: Floats, share: Floats, variance: Floats) -> Error:
        """By the delta method, for a `share` to whose numerator the runs add so much."""
        influence = by_run - share * (self._whole_by_run + self.residuals[:, None] ** 2)
        influence -= np.tensordot(self._weights, influence, axes=1)
        influence /= variance
        dependence = self._integrator.dependence
        error = first_order_error(self._model, self._weights, influence, dependence=dependence)
        return error.plus(second_order_error(share * self._mean_square / variance))

    def extrapolation_error(
        self, share: Floats, variance: Floats, part_beyond: Floats, whole_beyond: Floats
    ) -> Error:
        """The variance beyond the range of the runs counts as error, unless the fit is very close.

        `part_beyond` and `whole_beyond` are what a share's numerator and denominator lose if the
        inputs are `clipped`.
        """
        inside = np.clip(variance - whole_beyond, variance / 10, variance)
        counted = np.sqrt(np.minimum(self.unexplained(variance) / tuned.CLOSE_FIT, 1)) / inside
        change = (1 - share) * abs(part_beyond) + share * abs(whole_beyond - part_beyond)
        return Error((counted * change) ** 2)

    def slack(self, variance: Floats) -> Floats:
        """Each term of an effect may pick up or lose one run's part of the unexplained variance."""
        per_term = self.unexplained(variance) * (self._weights @ self._weights)
        return np.asarray(tuned.TERMS_OF_AN_EFFECT * per_term + tuned.RULE_PRECISION)


def clip_to_runs(runs: Values, values: Values, column: int) -> Values:
    """Each number beyond the range of that column of the `runs` becomes the nearest end of it."""
    run_values = runs[:, column]
    is_numeric = run_values.dtype != object or all(map(is_number, run_values))
    return values.clip(run_values.min(), run_values.max()) if is_numeric else values


def with_limits(value: Floats, low: Floats, high: Floats) -> Floats:
    """The three on a first axis, in order and between 0 and 1."""
    return np.array([value, np.minimum(low, value), np.maximum(high, value)]).clip(0, 1)
