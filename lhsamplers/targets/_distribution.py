"""Probabilities and quantiles of the outputs, in their own units."""

import numpy as np
from scipy.special import ndtr, ndtri

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from ..design import Adaptive, Role
from ._budget import Error, Integral
from ._integrator import Integrator, Target
from ._points import SCRAMBLES


def fraction_below(integrator: Integrator, y: Floats, threshold: float) -> Integral:
    """The probability of an output at or below the `threshold`. `y` are all runs' outputs."""
    y = y[:, integrator.model.outputs]
    thresholds = np.full(y.shape[1], threshold)
    value, error, dof = _probability_below(integrator, output_bounds(integrator, y), thresholds)[0]
    is_known = _is_within_reach(integrator, y, thresholds, value)
    return Integral(value, np.where(is_known, error, np.inf), dof)


def quantile(integrator: Integrator, y: Floats, q: float, confidence: float) -> Floats:
    """The value and its two limits, by inverting the interval for a probability (Woodruff).

    Where the model is no guide, the limits are infinite and the value means nothing.
    """
    model, y = integrator.model, y[:, integrator.model.outputs]
    bounds = output_bounds(integrator, y)

    def outputs(level: int) -> Floats:
        draws = integrator.predictions(level) + integrator.errors(level)
        return np.asarray(model.origin + model.unit * draws).reshape(-1, y.shape[1])

    # The search is on outputs that are not yet clipped, whose distribution has no jumps.
    first_guess = np.quantile(outputs(0), q, axis=0)
    threshold = first_guess.clip(bounds[0], bounds[1] - 1e-9 * model.unit)
    (fraction, error, dof), level = _probability_below(integrator, bounds, threshold)
    draws = outputs(level)
    centre = q - fraction + (draws.clip(*bounds) <= threshold).mean(axis=0)
    levels = centre + np.outer([0, -1, 1], Error(error**2, dof).half_width(confidence))
    values = np.transpose(list(map(np.quantile, draws.T, levels.T.clip(0, 1))))
    values = np.where(levels <= 0, -np.inf, np.where(levels >= 1, np.inf, values)).clip(*bounds)
    is_known = _is_within_reach(integrator, y, values[0], q)
    return np.where(is_known, values, np.c_[[0, -np.inf, np.inf]])


def _probability_below(
    integrator: Integrator, bounds: Floats, thresholds: Floats
) -> tuple[Integral, int]:
    model, d = integrator.model, len(integrator.points.columns)
    scaled_thresholds = (
        np.where(thresholds < bounds[1], thresholds, np.inf) - model.origin
    ) / model.unit
    scaled_thresholds = np.where(thresholds < bounds[0], -np.inf, scaled_thresholds)
    # For normal errors, the standard deviation is 1.5 times the median size.
    typical_error = np.median(abs(integrator.errors(0)), axis=(0, 1)) * 1.5 + 1e-100
    # The model's errors go together over about the distance between neighbouring runs.
    spread = np.array(list(map(_spread_near, integrator.predictions(0).T, scaled_thresholds)))
    blur = np.hypot(tuned.RUN_SPACING * len(model.y) ** (-1 / d) * spread, typical_error)
    target = Target(
        function=lambda y: (y <= scaled_thresholds).astype(np.float64),
        with_errors=lambda predictions, errors: (predictions + errors <= scaled_thresholds).astype(
            np.float64
        ),
        smoothed=lambda y: ndtr((scaled_thresholds - y) / blur),
        expected=lambda predictions: ndtr((scaled_thresholds - predictions) / typical_error),
    )
    (value, error, dof), level = integrator.integral(target)
    # Counts move in whole points, so the scrambles can all agree by chance.
    error = np.hypot(error, 2 / (SCRAMBLES * integrator.points.first << level))
    return Integral(value, error, dof), level


def _spread_near(values: Floats, threshold: float) -> float:
    """Their standard deviation, but less if they crowd about the `threshold`, as on a plateau.

    Both are read off quantiles, and are equal if the values are normal.
    """
    score = np.clip(ndtri(np.mean(values <= threshold)), -2.5, 2.5)
    low, high, below, above = np.quantile(values, ndtr([-1, 1, score - 0.5, score + 0.5]))
    return float(min((high - low) / 2, above - below))


def output_bounds(integrator: Integrator, y: Floats) -> Floats:
    """The least and the largest output where the model seems to be clipped there, or else infinity.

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
    """A model is no guide far beyond the runs, or to an output that takes separate values."""
    sorted_y, is_close = np.sort(y, axis=0), integrator.model.unexplained < tuned.CLOSE_FIT
    is_near = np.minimum(fractions, 1 - fractions) * len(y) >= tuned.FEWEST_RUNS_BEYOND
    is_inside = (sorted_y[0] <= thresholds) & (thresholds <= sorted_y[-1])
    return np.asarray(is_near & (is_inside | is_close) & ~takes_separate_values(integrator, y))


def takes_separate_values(integrator: Integrator, y: Floats) -> Flags:
    """Whether each output is discrete, or has a plateau that is not at an end of its range."""
    sorted_y = spread = np.sort(y, axis=0)
    if isinstance(kind := integrator.sample.kind, Adaptive):
        # Runs that were placed at a threshold tie as soon as a solver rounds its output.
        spread = np.sort(y[~np.isin(kind.roles, [Role.LEARNING, Role.REFINING])], axis=0)
    is_tied = (spread[2:] == spread[:-2]) & (sorted_y[0] < spread[2:]) & (spread[2:] < sorted_y[-1])
    is_separate = is_tied.any(axis=0) | (sorted_y % 1 == 0).all(axis=0)
    is_separate |= ((sorted_y == sorted_y[0]) | (sorted_y == sorted_y[-1])).all(axis=0)
    return np.asarray(is_separate | all(steps is not None for steps in integrator.sample.steps))
