"""Plain estimates from a user's table, whose rows may be no fair sample of the inputs.

Two things can make the usual interval miss: rows that lie unevenly under the stated inputs, and
rows that are autocorrelated. The interval is widened for what each does to this estimate. If a fair
sample would hardly ever do as much, there is a warning too. The value is never changed.

A plain estimate is the mean of some function g of the output over the rows. A surrogate gives the
expected value h(x) of g at any point. The mean of h over the rows, less its mean over the stated
inputs, is the shift that these particular rows cause. Subtracting it gives the difference estimator
(Särndal, Swensson and Wretman, Model Assisted Survey Sampling, 1992).

Arrays of shape (r, k) have a row for each threshold or probability, and a column for each output.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtri

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Values
from ..design import Runs, Sample, Unknown, column_names, sample_of
from ..inputs import Transform
from ..surrogates import QUICK_EFFORT, Surrogate
from ..targets import IntegrationPoints
from . import _wording as wording
from ._estimate import (
    Estimate,
    error_from_limits,
    make_limits_rise,
    numbers_of,
    with_note,
    with_numbers,
)
from ._fit import MIN_FITTED_RUNS, cached, fit_of
from ._variance_rules import centre, output_matrix

# Limits on time and memory: the rows and the values that are fitted, and the points in a scramble.
_MAX_ROWS, _MAX_VALUES, _MIN_POINTS, _MAX_POINTS = 2**17, 2**21, 2**9, 2**15
# The other constants were set once, and not tuned.
# The residuals' distribution is represented by its quantiles at these probabilities.
_RESIDUAL_LEVELS = (np.arange(16) + 0.5) / 16
# With fewer rows, not even the autocorrelation of a smooth curve is significant.
_MIN_SERIAL_ROWS = 12
# A column is sorted if this share of its changes go one way. A chain has about half of them each
# way, and sorting within a few groups leaves nearly all.
_SORTED_SHARE = 0.9

#: The function g. It takes m values of one output and that output's column, and returns an array
#: of shape (r, m).
Summand = Callable[[Floats, int], Floats]
#: Returns the true value that a supposed error of the mean of g implies. Its second argument tells
#: where that error is significant. All arrays have shape (r, k).
Correction = Callable[[Floats, Flags], Floats]


def widen_mean(estimate: Estimate, fit_surrogate: bool = True) -> Estimate:
    """Return `estimate`, widened for any unfairness of the rows, as the next three functions do."""
    means = np.ravel(estimate.value)

    def deviations(values: Floats, column: int) -> Floats:
        return (values - means[column])[None]

    return _widen_for_unfair_rows(
        estimate, deviations if fit_surrogate else None, (-np.inf, np.inf)
    )


def widen_variance(estimate: Estimate) -> Estimate:
    # About the midpoint of two means, mean squares differ by as much as the variances do.
    runs = estimate.runs
    origins = centre(sample_of(runs.design), output_matrix(runs), runs.y_anchor).mean
    if (predictions := _predictions(runs)) is not None:
        origins = origins / 2 + predictions.at_fair_points.mean(axis=0) / 2

    def squared_deviations(values: Floats, column: int) -> Floats:
        return (values - origins[column])[None] ** 2

    return _widen_for_unfair_rows(estimate, squared_deviations, (0, np.inf))


def widen_probability(estimate: Estimate, thresholds: Floats, exceedance: bool) -> Estimate:
    def indicators(values: Floats, column: int) -> Floats:
        return ((values <= thresholds[:, None]) != exceedance).astype(np.float64)

    estimate = _widen_for_unfair_rows(estimate, indicators, (0, 1))
    _, _, low, high = numbers_of(estimate)
    make_limits_rise(low, high, np.argsort(-thresholds if exceedance else thresholds))
    return _with_limits(estimate, low, high)


def widen_quantile(estimate: Estimate, q: Floats) -> Estimate:
    """Find the errors of fractions, and read them off the sorted outputs, as Woodruff does.

    There are three fractions for each quantile: those at or below its value and its two limits.
    """
    y, (value, _, low, high) = output_matrix(estimate.runs), numbers_of(estimate)
    thresholds = np.vstack([value, low, high]).clip(y.min(axis=0), y.max(axis=0))

    def indicators(values: Floats, column: int) -> Floats:
        return (values <= thresholds[:, [column]]).astype(np.float64)

    def implied_value(error: Floats, is_significant: Flags) -> Floats:
        fractions = np.tile(q, 3)[:, None] + error
        ranks = np.where(error > 0, np.ceil(fractions * len(y)), np.floor(fractions * len(y)) - 1)
        ranks = ranks.clip(0, len(y) - 1).astype(np.int64)
        quantiles = np.take_along_axis(np.sort(y, axis=0), ranks, axis=0)
        # Only rows that are plainly unfair suggest a quantile beyond them all.
        is_unbounded = is_significant & ((fractions < 0) | (fractions > 1))
        return np.where(is_unbounded, np.copysign(np.inf, error), quantiles)

    return _widen_for_unfair_rows(estimate, indicators, (-np.inf, np.inf), implied_value)


def _needs_check(sample: Sample) -> bool:
    """Return whether the rows were imported, have no known structure, and no known bias."""
    return sample.adopted and isinstance(sample.kind, Unknown) and not sample.serious_biases


def _widen_for_unfair_rows(
    estimate: Estimate,
    summand: Summand | None,
    bounds: tuple[float, float],
    implied_value: Correction | None = None,
) -> Estimate:
    """Apply both checks, within the quantity's `bounds`. Without a `summand`, nothing is fitted."""
    sample, y = sample_of(estimate.runs.design), output_matrix(estimate.runs)
    if not _needs_check(sample):
        return estimate
    if summand is not None and (predictions := _predictions(estimate.runs)) is not None:
        error = placement_error(y, predictions, summand)
        estimate = _allow_for_placement(estimate, error, bounds, implied_value)
        # The shift already holds all that autocorrelation does through the inputs.
        return _allow_for_autocorrelation(estimate, y - predictions.at_rows, bounds)
    if not sample.empirical:  # rows that define the distribution cannot lie unevenly
        note = "The rows are taken for a fair sample of the stated inputs, which was not checked."
        estimate = with_note(estimate, note)
    return _allow_for_autocorrelation(estimate, y, bounds)


def _with_limits(estimate: Estimate, low: Floats, high: Floats) -> Estimate:
    """Return `estimate` with wider limits, and a standard error that grows in proportion."""
    value, error, old_low, old_high = numbers_of(estimate)
    old_width, width = old_high - old_low, high - low
    with np.errstate(divide="ignore", invalid="ignore"):  # a width may be zero or infinite
        from_limits = error_from_limits(low, high, estimate.confidence)
        grown = np.where(old_width > 0, error * (width / old_width), from_limits)
    return with_numbers(estimate, [value, np.where(width > old_width, grown, error), low, high])


def _with_bias_warning(estimate: Estimate, is_affected: Flags, message: str) -> Estimate:
    if len(is_affected) > 1:
        names = [column_names(estimate.runs)[k] for k in np.flatnonzero(is_affected)]
        message = wording.for_outputs(names, message)
    return replace(with_note(estimate, message), _bias=wording.sentences(estimate._bias, message))


# Rows that lie unevenly.


class Predictions(NamedTuple):
    """A surrogate's outputs, by point and output. An output without a model has its mean."""

    #: At the table's rows, each of which was held out from the fit that predicts it.
    at_rows: Floats
    #: At Sobol' points under the stated inputs.
    at_fair_points: Floats


def _predictions(runs: Runs) -> Predictions | None:
    """Return a quick surrogate's predictions, if the rows need the check and can have it."""
    sample = sample_of(runs.design)
    is_affordable = MIN_FITTED_RUNS <= len(runs) <= _MAX_ROWS and runs.y.size <= _MAX_VALUES
    if not _needs_check(sample) or sample.empirical or not is_affordable:
        return None
    return cached(runs, Predictions, lambda: _predict(runs, sample))


def _predict(runs: Runs, sample: Sample) -> Predictions | None:
    inputs = runs.design.inputs
    if sample.has_dependent_z and inputs is None:
        return None
    if inputs and not (sample.has_dependent_z or Transform(inputs, inputs.d).has_fast_quantiles):
        inputs = None  # the fit is then made in the unit cube
    per_scramble = int(np.clip(1 << len(runs).bit_length(), _MIN_POINTS, _MAX_POINTS))
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            fit = fit_of(runs, inputs, Surrogate(), QUICK_EFFORT)
            at_rows = np.tile(fit.y.mean(axis=0), (len(runs), 1))
            if not fit.integrators:
                return Predictions(at_rows, at_rows)
            _, x = IntegrationPoints(
                sample, fit.integrators[0].points.transform, per_scramble
            ).level(0)
            x = x.reshape(-1, x.shape[-1])
            at_fair_points = np.tile(at_rows[0], (len(x), 1))
            for model in (integrator.model for integrator in fit.integrators):
                at_rows[:, model.outputs] = model.origin + model.unit * model.held_out
                at_fair_points[:, model.outputs] = model.origin + model.unit * model.predict(x)
    except (ArithmeticError, RuntimeError, ValueError):  # the inputs may fail where no run went
        return None
    return Predictions(at_rows, at_fair_points)


class PlacementError(NamedTuple):
    #: The plain estimate less the difference estimate.
    shift: Floats
    #: The standard error of the difference estimate.
    residual_error: Floats
    #: The standard error of the plain estimate, if the rows were a fair sample.
    sampling_error: Floats


def placement_error(y: Floats, predictions: Predictions, summand: Summand) -> PlacementError:
    """Return how far the rows' placement moves the mean of `summand`, in arrays of shape (r, k)."""
    by_output = []
    for k in range(y.shape[1]):
        # h(x) is the mean of g(prediction + residual) over the held-out residuals.
        residuals = np.quantile(y[:, k] - predictions.at_rows[:, k], _RESIDUAL_LEVELS)
        h_at_rows, h_at_fair_points = (
            np.divide(sum(summand(predicted[:, k] + r, k) for r in residuals), len(residuals))
            for predicted in predictions
        )
        g_at_rows = summand(y[:, k], k)
        shift = np.mean(h_at_rows, axis=1) - np.mean(h_at_fair_points, axis=1)
        # A surrogate that predicts worse than a constant does not make the rows any noisier.
        residual_std = np.minimum(_row_std(g_at_rows - h_at_rows), _row_std(g_at_rows))
        # Rows that miss a tail understate the spread, and so does a surrogate that flattens one.
        std = np.maximum(_row_std(g_at_rows), np.hypot(_row_std(h_at_fair_points), residual_std))
        by_output.append([shift, residual_std / np.sqrt(len(y)), std / np.sqrt(len(y))])
    return PlacementError(*np.stack(by_output, axis=-1))


def _row_std(values: Floats) -> Floats:
    """Return each row's standard deviation, even if the squares would overflow or underflow."""
    scale = np.maximum(abs(values).max(axis=1), np.finfo(float).tiny)
    return scale * (values / scale[:, None]).std(axis=1)


def _allow_for_placement(
    estimate: Estimate,
    error: PlacementError,
    bounds: tuple[float, float],
    implied_value: Correction | None,
) -> Estimate:
    """Stretch the interval to hold the value less its shift, with a margin for that shift."""
    shift, residual_error, sampling_error = error
    value, _, low, high = numbers_of(estimate)
    # Bonferroni's bound holds the level over all outputs, and all thresholds or probabilities.
    critical_value = -ndtri(tuned.UNFAIR_ROWS_WARNING_LEVEL / 2 / shift.size)
    is_significant = abs(shift) > critical_value * sampling_error
    # The limit is one-sided, since the plain interval holds the other side. A surrogate
    # understates the shift where rows are missing, hence the second term.
    margin = ndtri(estimate.confidence) * residual_error + tuned.SHIFT_MARGIN * abs(shift)
    worst_error = shift + np.sign(shift) * margin
    limits = implied_value(worst_error, is_significant) if implied_value else value - worst_error
    limits = limits.clip(*bounds).reshape(-1, *value.shape)  # a quantile has three

    is_outside = (limits < low) | (limits > high)
    if is_outside.any():
        low, high = np.minimum(low, limits.min(axis=0)), np.maximum(high, limits.max(axis=0))
        note = "The interval allows for how unevenly the rows happen to cover the inputs."
        estimate = with_note(_with_limits(estimate, low, high), note)
    is_biased = is_significant & is_outside.reshape(shift.shape)
    if not is_biased.any():
        return estimate
    standard_errors = (abs(shift)[is_biased] / sampling_error[is_biased]).max()
    message = (
        "The rows are no fair sample of the stated inputs: they lie so unevenly that the estimate "
        f"is biased by about {standard_errors:.2g} standard errors of a fair sample. Rows may have "
        "been deleted by a condition, or come from an optimiser or an autocorrelated chain. The "
        "interval was widened, but may still miss. If the inputs are stated correctly, a "
        "surrogate that fits well removes the bias, and one that fits poorly needs more runs. In "
        "Python, use SurrogateMeanEstimator or `surrogate=Surrogate()`."
    )
    return _with_bias_warning(estimate, is_biased.any(axis=0), message)


# Rows that resemble their neighbours, as the states of a Markov chain do.


def _allow_for_autocorrelation(
    estimate: Estimate, residuals: Floats, bounds: tuple[float, float]
) -> Estimate:
    """Widen the interval if the `residuals`, which it takes to be independent, are not."""
    y = output_matrix(estimate.runs)
    correlation, p_value = autocorrelation(residuals)
    is_suspect = p_value < tuned.AUTOCORRELATION_WIDENING_LEVEL
    # The order of a sorted table tells nothing of how its rows were made.
    if not is_suspect.any() or any(map(_is_sort_key, [*estimate.runs.design.x.T, *y.T])):
        return estimate
    scale = np.maximum(np.ptp(y, axis=0), np.finfo(float).tiny)  # so that no square overflows
    residual_variance, variance = (((a - a[0]) / scale).var(axis=0) for a in (residuals, y))
    residual_share = (residual_variance / np.where(is_suspect, variance, np.inf)).clip(max=1)
    # A first-order autoregressive process raises the variance of a mean by (1 + r) / (1 - r).
    inflation = 1 + residual_share * ((1 + correlation) / (1 - correlation) - 1)
    if not (is_notable := inflation > tuned.NOTABLE_INFLATION).any():
        return estimate

    value, _, *limits = numbers_of(estimate)
    low, high = (
        np.where(is_notable, value + np.sqrt(inflation) * (limit - value), limit).clip(*bounds)
        for limit in limits
    )
    note = "The interval was widened because consecutive rows resemble each other."
    estimate = with_note(_with_limits(estimate, low, high), note)
    is_significant = is_notable & (p_value < tuned.UNFAIR_ROWS_WARNING_LEVEL / len(p_value))
    if not is_significant.any():
        return estimate
    effective_rows = max(len(y) / inflation[is_significant].max(), 1)
    message = (
        f"The rows are autocorrelated, as in a Markov chain or a time series, so these {len(y)} "
        f"are worth only about {effective_rows:.0f} independent ones. The interval was widened, "
        "but may still miss. If they are independent runs that were sorted or grouped, shuffle "
        "them."
    )
    return _with_bias_warning(estimate, is_significant, message)


def _is_sort_key(column: Values) -> bool:
    try:
        changes = np.diff(column.astype(np.float64))
    except (TypeError, ValueError):  # categories are sorted if each forms one block
        labels = column.astype(str)
        return 0 < (labels[1:] != labels[:-1]).sum() == len(np.unique(labels)) - 1
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    # A step number or a clock gives the order in which the rows were made.
    is_counter = np.allclose(changes, changes[:1], rtol=1e-6, atol=0)
    return bool(max(rises, falls) >= _SORTED_SHARE * (rises + falls) and not is_counter)


def autocorrelation(series: Floats) -> tuple[Floats, Floats]:
    """Return the rank correlation of consecutive rows in each column, and its one-sided p-value.

    The p-value is 1 where the correlation does not raise the variance of the mean.
    """
    n, k = series.shape
    if n < _MIN_SERIAL_ROWS:
        return np.zeros(k), np.ones(k)
    ranks = stats.rankdata(series, axis=0) - (n + 1) / 2
    scores = ranks / np.maximum(ranks.std(axis=0), 1e-300)
    # In a random order, the serial correlation has the mean -1 / n and about the variance 1 / n.
    correlation = ((scores[1:] * scores[:-1]).sum(axis=0) + 1) / n
    # A rare event makes it skewed, and one pair of adjacent events moves it by a large step. So the
    # tail is that of Pearson's type III, with a continuity correction of half that step.
    step = np.diff(np.sort(scores, axis=0), axis=0).max(axis=0) ** 2 / n
    skewness = (scores**3).mean(axis=0) ** 2 / np.sqrt(n)
    p_value = stats.pearson3.sf((correlation - step / 2) * np.sqrt(n), skewness)
    # Neighbours in a low-discrepancy sequence can be alike too, but longer stretches even out. So
    # overlapping batch means of √n rows must also vary more than those of independent rows.
    length = round(n**0.5)
    cumulative = np.vstack([np.zeros(k), scores.cumsum(axis=0)])
    batch_sums = cumulative[length:] - cumulative[:-length]
    variance_ratio = (batch_sums**2).mean(axis=0) / length * n / (n - length)
    is_inflated = (correlation > 0) & (variance_ratio > 1)
    return correlation.clip(0, 1 - 1 / n), np.where(is_inflated, p_value, 1)
