"""Probabilities and quantiles of the outputs, in their own units. `y` holds all runs' outputs."""

import numpy as np
from scipy.special import ndtr, ndtri

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from ..design import Adaptive, Role
from ._budget import Error, Integral
from ._integrator import Integrator, Target
from ._points import SCRAMBLES


def fraction_below(integrator: Integrator, y: Floats, threshold: float) -> Integral:
    """Return the probability of an output at or below the `threshold`."""
    y = y[:, integrator.model.outputs]
    thresholds = np.full(y.shape[1], threshold)
    value, error, dof = _probability_below(integrator, output_bounds(integrator, y), thresholds)[0]
    is_known = _is_within_reach(integrator, y, thresholds, value)
    return Integral(value, np.where(is_known, error, np.inf), dof)


def quantile(integrator: Integrator, y: Floats, q: float, confidence: float) -> Floats:
    """Return the value and its two limits, by inverting the interval for a probability (Woodruff).

    Where the model is no guide, the limits are infinite and the value means nothing.
    """
    model, y = integrator.model, y[:, integrator.model.outputs]
    bounds = output_bounds(integrator, y)

    def draw_outputs(level: int) -> Floats:
        scaled = integrator.predictions(level) + integrator.errors(level)
        return (model.origin + model.unit * scaled).reshape(-1, y.shape[1])

    # Estimate the probability below a first guess, with its error and any correction.
    first_guess = np.quantile(draw_outputs(0), q, axis=0)
    threshold = first_guess.clip(bounds[0], bounds[1] - 1e-9 * model.unit)
    (fraction, error, dof), level = _probability_below(integrator, bounds, threshold)
    # Shift q by the amount that the draws' own fraction below it differs from that estimate.
    draws = draw_outputs(level)
    shifted_q = q - fraction + (draws.clip(*bounds) <= threshold).mean(axis=0)
    levels = shifted_q + np.outer([0, -1, 1], Error(error**2, dof).half_width(confidence))
    # The draws are clipped only afterwards, so that their distribution has no jumps.
    values = np.transpose(list(map(np.quantile, draws.T, levels.T.clip(0, 1))))
    values[levels <= 0], values[levels >= 1] = -np.inf, np.inf
    values = values.clip(*bounds)
    is_known = _is_within_reach(integrator, y, values[0], q)
    return np.where(is_known, values, [[0.0], [-np.inf], [np.inf]])


def _probability_below(
    integrator: Integrator, bounds: Floats, thresholds: Floats
) -> tuple[Integral, int]:
    """Return `Integrator.integral` of the indicator, for outputs that are clipped to `bounds`."""
    model, d = integrator.model, len(integrator.points.columns)
    cutoffs = (np.where(thresholds < bounds[1], thresholds, np.inf) - model.origin) / model.unit
    cutoffs = np.where(thresholds < bounds[0], -np.inf, cutoffs)
    # For normal errors, the standard deviation is 1.5 times the median size.
    typical_error = np.median(abs(integrator.errors(0)), axis=(0, 1)) * 1.5 + 1e-100
    # The model's errors go together over about the distance between neighbouring runs.
    spread = np.array(list(map(_spread_near, integrator.predictions(0).T, cutoffs)))
    blur = np.hypot(tuned.RUN_SPACING * len(model.y) ** (-1 / d) * spread, typical_error)

    def is_below(y: Floats) -> Floats:
        return (y <= cutoffs).astype(np.float64)

    target = Target(
        function=is_below,
        with_errors=lambda predictions, errors: is_below(predictions + errors),
        smoothed=lambda y: ndtr((cutoffs - y) / blur),
        expected=lambda predictions: ndtr((cutoffs - predictions) / typical_error),
    )
    (value, error, dof), level = integrator.integral(target)
    # Counts move in whole points, so the scrambles can all agree by chance. Two points are allowed.
    point_count = SCRAMBLES * integrator.points.first_count * 2**level
    return Integral(value, np.hypot(error, 2 / point_count), dof), level


def _spread_near(values: Floats, threshold: float) -> float:
    """Return the standard deviation of `values`, but less if they crowd about the `threshold`.

    It is the smaller of two ranges of quantiles, which are equal for normal values: one about the
    median, and one about the threshold. The widths were set once, and not tuned.
    """
    score = np.clip(ndtri(np.mean(values <= threshold)), -2.5, 2.5)
    low, high, below, above = np.quantile(values, ndtr([-1, 1, score - 0.5, score + 0.5]))
    return float(min((high - low) / 2, above - below))


def output_bounds(integrator: Integrator, y: Floats) -> Floats:
    """Return the least and the largest output where the model seems clipped there, else infinity.

    A continuous output does not take one value twice by chance, nor a round one such as 0 or 1.5.
    """
    ends = np.array([y.min(axis=0), y.max(axis=0)])
    y = y[np.unique(integrator.model.groupings[0], return_index=True)[1]]  # without repeats
    is_round = np.vectorize(lambda value: float(f"{value:.2g}") == value)
    is_bound = ((y == ends[:, None]).sum(axis=1) > 1) | is_round(ends)
    return np.where(is_bound, ends, [[-np.inf], [np.inf]])


def _is_within_reach(
    integrator: Integrator, y: Floats, thresholds: Floats, fractions: Floats | float
) -> Floats:
    """Tell for each output whether the model is a guide: near the runs, and if it is continuous."""
    sorted_y, is_close = np.sort(y, axis=0), integrator.model.unexplained < tuned.CLOSE_FIT
    is_near = np.minimum(fractions, 1 - fractions) * len(y) >= tuned.MIN_RUNS_BEYOND
    is_inside = (sorted_y[0] <= thresholds) & (thresholds <= sorted_y[-1])
    return is_near & (is_inside | is_close) & ~is_discrete_output(integrator, y)


def is_discrete_output(integrator: Integrator, y: Floats) -> Flags:
    """Tell whether each output is discrete, or has a plateau that is not at an end of its range."""
    low, high = y.min(axis=0), y.max(axis=0)
    is_whole = (y % 1 == 0).all(axis=0)
    is_binary = ((y == low) | (y == high)).all(axis=0)
    if isinstance(kind := integrator.sample.kind, Adaptive):
        # Runs that were placed at a threshold tie as soon as a solver rounds its output.
        y = y[~np.isin(kind.roles, [Role.LEARNING, Role.REFINING])]
    y = np.sort(y, axis=0)
    has_three_equal = ((y[2:] == y[:-2]) & (low < y[2:]) & (y[2:] < high)).any(axis=0)
    inputs_are_discrete = all(steps is not None for steps in integrator.sample.steps)
    return is_whole | is_binary | has_three_equal | inputs_are_discrete
