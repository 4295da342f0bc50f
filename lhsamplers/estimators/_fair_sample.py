"""Plain estimates from a user's table, whose rows may be no fair sample of the inputs.

Two things can make the usual interval miss: rows that lie unevenly under the stated inputs, and
rows that are autocorrelated. The interval is widened for what each does to this estimate. If a fair
sample would hardly ever do as much, there is a warning too. The value is never changed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers
from ..design import Runs, Sample, Unknown, column_names, sample_of
from . import _wording as wording
from ._autocorrelation import autocorrelation, is_sorted
from ._estimate import Estimate, Outputs, with_note
from ._placement import PlacementError, Predictions, Summand, placement_error, quick_predictions

#: From a supposed error of the mean of a `Summand` to the true value that it implies. Its second
#: argument tells where that error is beyond chance. All arrays have shape (r, k).
Correction = Callable[[Floats, Flags], Floats]


def checked_mean(estimate: Estimate, fit_surrogate: bool = True) -> Estimate:
    """`estimate`, allowing for any unfairness of the rows. The functions below do the same."""
    means = np.ravel(estimate.value)

    def deviations(values: Floats, column: int) -> Floats:
        return (values - means[column])[None]

    return _checked(estimate, deviations if fit_surrogate else None, (-np.inf, np.inf))


def checked_variance(estimate: Estimate) -> Estimate:
    def squared_deviations(values: Floats, column: int) -> Floats:
        return (values - centres[column])[None] ** 2

    # About the midpoint of two means, mean squares differ by as much as the variances do.
    centres = Outputs.of(estimate.runs).centred().mean
    if (predictions := _predictions(estimate.runs)) is not None:
        centres = centres / 2 + predictions.at_fair_points.mean(axis=0) / 2

    return _checked(estimate, squared_deviations, (0, np.inf))


def checked_probability(estimate: Estimate, thresholds: Floats, exceedance: bool) -> Estimate:
    thresholds = thresholds.ravel()

    def indicators(values: Floats, column: int) -> Floats:
        return ((values <= thresholds[:, None]) != exceedance).astype(np.float64)

    checked = _checked(estimate, indicators, (0, 1))
    return _with_rising_limits(checked, np.argsort(-thresholds if exceedance else thresholds))


def checked_quantile(estimate: Estimate, q: Floats) -> Estimate:
    """As in Woodruff's interval, errors are found for fractions, and read off the sorted outputs.

    The fractions are those at or below the estimate, and at or below each of its limits.
    """
    y = Outputs.of(estimate.runs).y
    thresholds = _by_row(estimate, [estimate.value, *estimate.interval])
    thresholds = thresholds.clip(y.min(axis=0), y.max(axis=0))

    def indicators(values: Floats, column: int) -> Floats:
        return (values <= thresholds[:, [column]]).astype(np.float64)

    def implied_value(error: Floats, beyond_chance: Flags) -> Floats:
        fractions = np.tile(q.ravel(), 3)[:, None] + error
        places = np.where(error > 0, np.ceil(fractions * len(y)), np.floor(fractions * len(y)) - 1)
        places = places.clip(0, len(y) - 1).astype(np.int64)
        limits = np.take_along_axis(np.sort(y, axis=0), places, axis=0)
        # Only rows that are plainly unfair suggest a quantile beyond them all.
        is_unbounded = beyond_chance & ((fractions < 0) | (fractions > 1))
        return np.where(is_unbounded, np.copysign(np.inf, error), limits)

    return _checked(estimate, indicators, (-np.inf, np.inf), implied_value)


def _needs_check(sample: Sample) -> bool:
    """Latin and antithetic points have rules of their own, and a known bias has its warning."""
    return sample.adopted and isinstance(sample.kind, Unknown) and not sample.serious_biases


def _predictions(runs: Runs) -> Predictions | None:
    """``None`` unless the placing of the rows needs a check, and can have one."""
    sample = sample_of(runs.design)
    return quick_predictions(runs) if _needs_check(sample) and not sample.empirical else None


def _checked(
    estimate: Estimate,
    summand: Summand | None,
    bounds: tuple[float, float],
    implied_value: Correction | None = None,
) -> Estimate:
    """Without a `summand`, no surrogate is fitted. The estimated quantity lies within `bounds`."""
    runs, (sample, y, _) = estimate.runs, Outputs.of(estimate.runs)
    if not _needs_check(sample):
        return estimate
    if sample.empirical:  # the rows define the distribution, so they cannot lie unevenly
        return _allowing_for_autocorrelation(estimate, y, bounds)
    if summand is None or (predictions := _predictions(runs)) is None:
        return _allowing_for_autocorrelation(with_note(estimate, wording.UNCHECKED_ROWS), y, bounds)

    estimate = _allowing_for_placement(
        estimate, placement_error(y, predictions, summand), bounds, implied_value
    )
    # The shift already holds all that autocorrelation does through the inputs.
    return _allowing_for_autocorrelation(estimate, y - predictions.at_rows, bounds)


def _allowing_for_placement(
    estimate: Estimate,
    error: PlacementError,
    bounds: tuple[float, float],
    implied_value: Correction | None,
) -> Estimate:
    """Stretch the interval to hold the value less its shift, with a margin for that shift."""
    shift, residual_error, sampling_error = error
    # Bonferroni's bound holds the level over all outputs, and all thresholds or probabilities.
    critical_value = -ndtri(tuned.UNFAIR_ROWS_WARNING_LEVEL / 2 / shift.size)
    beyond_chance = abs(shift) > critical_value * sampling_error
    # The limit is one-sided, since the plain interval holds the other side. A surrogate
    # understates the shift where rows are missing, hence the second term.
    margin = ndtri(estimate.confidence) * residual_error + tuned.SHIFT_MARGIN * abs(shift)
    signed_error_bound = shift + np.sign(shift) * margin
    value = _by_row(estimate, estimate.value)
    limits = (
        implied_value(signed_error_bound, beyond_chance)
        if implied_value
        else value - signed_error_bound
    )
    # A quantile has three: from its value, and from each of its limits.
    limits = limits.clip(*bounds).reshape(-1, *value.shape)

    low, high = (_by_row(estimate, side) for side in estimate.interval)
    is_outside = (limits < low) | (limits > high)
    if is_outside.any():
        low, high = np.minimum(low, limits.min(axis=0)), np.maximum(high, limits.max(axis=0))
        estimate = with_note(_with_limits(estimate, low, high), wording.WIDENED_FOR_PLACEMENT)
    is_biased = beyond_chance & is_outside.reshape(shift.shape)
    if is_biased.any():
        worst = (abs(shift)[is_biased] / sampling_error[is_biased]).max()
        names = _names(estimate.runs, is_biased.any(axis=0))
        estimate = _with_bias(estimate, wording.uneven_rows(names, worst))
    return estimate


def _allowing_for_autocorrelation(
    estimate: Estimate, residuals: Floats, bounds: tuple[float, float]
) -> Estimate:
    """`residuals` are the part of the outputs whose error the interval takes as independent."""
    runs, y = estimate.runs, Outputs.of(estimate.runs).y
    serial = autocorrelation(residuals)
    suspected = serial.p_value < tuned.AUTOCORRELATION_WIDENING_LEVEL
    if not suspected.any() or is_sorted(runs):
        return estimate
    scale = np.maximum(np.ptp(y, axis=0), np.finfo(float).tiny)  # so that no square overflows
    residual_variance, variance = (((a - a[0]) / scale).var(axis=0) for a in (residuals, y))
    unexplained = (residual_variance / np.where(suspected, variance, np.inf)).clip(max=1)
    inflation = 1 + unexplained * (serial.variance_inflation - 1)
    if not (matters := inflation > tuned.NOTABLE_INFLATION).any():
        return estimate

    value, stretch = _by_row(estimate, estimate.value), np.sqrt(inflation)
    low, high = (
        np.where(matters, value + stretch * (limit - value), limit).clip(*bounds)
        for limit in (_by_row(estimate, side) for side in estimate.interval)
    )
    estimate = with_note(_with_limits(estimate, low, high), wording.WIDENED_FOR_AUTOCORRELATION)
    beyond_chance = matters & (serial.p_value < tuned.UNFAIR_ROWS_WARNING_LEVEL / len(matters))
    if beyond_chance.any():
        effective_rows = len(y) / inflation[beyond_chance].max()
        message = wording.autocorrelated_rows(_names(runs, beyond_chance), len(y), effective_rows)
        estimate = _with_bias(estimate, message)
    return estimate


def _by_row(estimate: Estimate, numbers: Any) -> Floats:
    """With a row for each threshold or probability, and a column for each output."""
    return np.reshape(numbers, (-1, estimate.runs.y[0].size))


def _with_limits(estimate: Estimate, low: Floats, high: Floats) -> Estimate:
    """The standard error grows in proportion to the interval."""
    old_low, old_high, error = (
        _by_row(estimate, numbers) for numbers in (*estimate.interval, estimate.standard_error)
    )
    old_width, width = old_high - old_low, high - low
    with np.errstate(divide="ignore", invalid="ignore"):  # a width may be zero or infinite
        from_width = width / (2 * ndtri((1 + estimate.confidence) / 2))
        scaled = np.where(old_width > 0, error * (width / old_width), from_width)
    error = np.where(width > old_width, scaled, error)
    shape = np.shape(estimate.value)
    numbers: list[Any] = [a.reshape(shape) if shape else a.item() for a in (error, low, high)]
    return replace(estimate, standard_error=numbers[0], interval=(numbers[1], numbers[2]))


def _with_rising_limits(estimate: Estimate, order: Integers) -> Estimate:
    """Widen the intervals until their limits rise along the rows in this `order`."""
    low, high = (_by_row(estimate, side).copy() for side in estimate.interval)
    low[order] = np.minimum.accumulate(low[order][::-1])[::-1]
    high[order] = np.maximum.accumulate(high[order])
    return _with_limits(estimate, low, high)


def _with_bias(estimate: Estimate, message: str) -> Estimate:
    return replace(with_note(estimate, message), _bias=wording.sentences(estimate._bias, message))


def _names(runs: Runs, chosen: Flags) -> list[str]:
    """Those of the `chosen` outputs, unless there is only one output."""
    return [column_names(runs)[k] for k in np.flatnonzero(chosen)] if len(chosen) > 1 else []
