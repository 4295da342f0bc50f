"""The mean over the inputs of a function of the output, from a model, with its error."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ..design import Adaptive, Sample
from ..surrogates import Model, Separable
from ._budget import (
    Error,
    Integral,
    first_order_error,
    integration_error,
    second_order_error,
    tail_error,
)
from ._points import SCRAMBLES, IntegrationPoints, weights_by_cells

Function = Callable[[Floats], Floats]


class Target(NamedTuple):
    """The mean of `function` of the output. All callables work on each output's column.

    Attributes
    ----------
    with_errors
        Maps predictions, and errors drawn about them, to values whose mean is the target.
    smoothed
        `function`, blurred over the distance within which the model's errors go together.
    expected
        Maps a prediction to about the mean of `function` over the outputs with that prediction.
    control_variate, control_variance
        The first maps a level to values at the points that follow `function`, less their exact
        mean. The second is the squared error of that mean.
    """

    function: Function
    with_errors: Callable[[Floats, Floats], Floats]
    smoothed: Function
    expected: Function
    control_variate: Callable[[int], Floats | float] = lambda level: 0.0
    control_variance: Floats | float = 0.0


class Integrator:
    """Integrates one `model` of a `sample`'s runs at `x`. Arrays are by scramble, point and output.

    Attributes
    ----------
    weights
        The probability that each run stands for. They sum to one.
    deepest
        The last level of points that time and memory allow.
    """

    def __init__(self, model: Model, sample: Sample, x: Values, points: IntegrationPoints) -> None:
        self.model, self.sample, self.points = model, sample, points
        self._is_fair = not (sample.serious_biases or isinstance(sample.kind, Adaptive))
        self.weights = sample.weights / sample.weights.sum()
        if isinstance(sample.kind, Adaptive):
            self.weights = weights_by_cells(x, model.y, np.vstack(list(self.x(0))))
        n, k = model.y.shape
        most_points = min(tuned.MAX_POINTS, tuned.MAX_WORK / max(n, SCRAMBLES * k))
        self.last_level = max(int(np.log2(most_points / (SCRAMBLES * points.first_count))), 0)
        self._predictions: list[Floats] = []
        self._errors: list[Floats] = []

    def x(self, level: int) -> Values:
        """Return the points that a level adds."""
        return self.points.level(level)[1][0]

    def predictions(self, level: int) -> Floats:
        """Return the predictions at all points up to that level."""
        model = self.model
        for new_level in range(len(self._predictions), level + 1):
            scrambles = enumerate(self.x(new_level))
            values = [model.predict(x, fold=model.fold_of(scramble)) for scramble, x in scrambles]
            self._predictions.append(np.array(values))
        return np.concatenate(self._predictions[: level + 1], axis=1)

    def separable_values(self, separable: Separable, level: int) -> Floats:
        return np.concatenate([list(map(separable, self.x(k))) for k in range(level + 1)], axis=1)

    def interactions(self, level: int) -> Floats:
        """Return values with the variance of the model's interactions, if it offers those."""
        z = np.concatenate([self.points.level(k)[0][0] for k in range(level + 1)], axis=1)
        # `Model.interactions` takes pairs, so the points are split in two, and only swap 0 is kept.
        pairs, one_group = z.reshape(SCRAMBLES, 2, -1, z.shape[2]), [range(z.shape[2])]
        values = np.array([self.model.interactions(scramble, one_group) for scramble in pairs])
        return values[:, :, 0].reshape(*z.shape[:2], -1)

    def errors(self, level: int) -> Floats:
        """Return a draw of the model's error at each point, looked up by its prediction."""
        self.predictions(level)
        table_predictions, table_errors = self._table_of_errors
        for predictions in self._predictions[len(self._errors) : level + 1]:
            places = _sorted_positions(table_predictions, predictions)
            self._errors.append(table_errors[places, np.arange(places.shape[2])])
        return np.concatenate(self._errors[: level + 1], axis=1)

    @cached_property
    def _table_of_errors(self) -> tuple[Floats, Floats]:
        """The sorted predictions at the first points, and an error drawn for each.

        An error is the predicted deviation, times the standardised residual of a run with a similar
        prediction. So the errors keep the residuals' tails and skew, and any noise that grows with
        the output.
        """
        model, (n, k) = self.model, self.model.y.shape
        # Sort the standardised residuals by their predictions. The mean in a window of neighbours
        # is mostly chance, and belongs to the first-order error. The width was not tuned.
        order, window = model.held_out.argsort(axis=0), int(2 * n**0.5)
        scores = np.take_along_axis(model.residuals / (model.held_out_std + 1e-100), order, axis=0)
        scores -= uniform_filter1d(scores, window, axis=0, mode="reflect")

        # A standard deviation costs the square of the runs, so many runs get fewer points.
        count = self.points.first_count // (4 if n > tuned.MAX_SELECTION_RUNS else 1)
        predictions, scrambles = self.predictions(0)[:, :count], enumerate(self.x(0)[:, :count])
        deviations = np.array([model.predict(x, True, model.fold_of(s))[1] for s, x in scrambles])

        # Each point draws a run from the window about its prediction.
        places = _sorted_positions(np.sort(model.held_out, axis=0), predictions)
        window_starts = (places - window // 2).clip(0, n - window)
        steps = np.random.default_rng(1).integers(window, size=(SCRAMBLES, count, 1))
        errors = (deviations * scores[window_starts + steps, np.arange(k)]).reshape(-1, k)
        predictions = predictions.reshape(-1, k)
        return np.sort(predictions, axis=0), np.take_along_axis(errors, predictions.argsort(0), 0)

    @cached_property
    def dependence(self) -> float:
        """The variance of the model's mean error, over what it would be for independent errors.

        It is below one where errors cancel between the runs, and above where the runs leave gaps.
        """
        correlation = self.model.error_correlation(*self.x(0)[:2])
        return 1.0 if correlation is None else correlation / (self.weights @ self.weights)

    def integral(self, target: Target, exact: Floats | None = None) -> tuple[Integral, int]:
        """Return the target, and the level of points that it took.

        Points are added until their error is small beside the model's. They are not needed if the
        `exact` mean of `target.with_errors` is known.
        """
        is_corrected, correction, model_error = self._choose_estimate(target)
        if exact is not None:
            value = exact + is_corrected * correction
            return Integral(value, np.sqrt(model_error.variance), np.asarray(model_error.dof)), 0
        for level in range(self.last_level + 1):
            predictions = self.predictions(level)
            direct = target.with_errors(predictions, self.errors(level))
            values = np.where(is_corrected, target.expected(predictions) + correction, direct)
            values -= target.control_variate(level)
            by_scramble = values.mean(axis=1)
            sampling_error = integration_error(by_scramble).plus(tail_error(values))
            if (sampling_error.variance <= tuned.INTEGRATION_SHARE * model_error.variance).all():
                break
        variance, dof = model_error.plus(sampling_error)
        return Integral(by_scramble.mean(axis=0), np.sqrt(variance), np.asarray(dof)), level

    def _choose_estimate(self, target: Target) -> tuple[Flags, Floats, Error]:
        """Return for each output whether it is corrected, by how much, and the error of the fit.

        The *direct* estimate integrates the model with its errors. The *corrected* one integrates
        `target.expected`, and adds the mean of what that misses in the held-out runs. That removes
        the model's bias, but needs runs that are a fair sample.
        """
        model, k = self.model, self.model.y.shape[1]
        predictions, errors = self.predictions(0).reshape(-1, k), self.errors(0).reshape(-1, k)
        at_runs = target.smoothed(model.y) - target.smoothed(model.held_out)
        at_points = target.smoothed(predictions + errors) - target.smoothed(predictions)
        direct_error = first_order_error(model, self.weights, at_runs, at_points, self.dependence)
        shifts = target.with_errors(predictions, errors) - target.function(predictions)
        direct_error = direct_error.plus(second_order_error(shifts.mean(axis=0)))

        at_runs = target.function(model.y) - target.expected(model.held_out)
        at_points = target.function(predictions + errors) - target.expected(predictions)
        correction = self.weights @ at_runs
        corrected_error = first_order_error(model, self.weights, at_runs - correction, at_points)

        is_better = tuned.GAIN_OF_CORRECTION * corrected_error.variance < direct_error.variance
        is_corrected = (is_better & self._is_fair) | model.needs_correction
        error = Error(*np.where(is_corrected, np.array(corrected_error), np.array(direct_error)))
        # A category that no run drew may differ from the others by the whole range of the runs.
        undrawn_shift = model.undrawn_probability * np.ptp(target.function(model.y), axis=0)
        error = error.plus(Error(undrawn_shift**2))
        return is_corrected, correction, error.plus(Error(target.control_variance + 0 * correction))


def _sorted_positions(table: Floats, values: Floats) -> Integers:
    """Return where `values` fall in their output's sorted column of `table`; in ties, at random."""
    places = np.empty(values.shape, np.int64)
    draws = np.random.default_rng(0).random(values.shape[:2])
    for k, column in enumerate(table.T):
        first, end = (np.searchsorted(column, values[..., k], side) for side in ("left", "right"))
        places[..., k] = first + draws * (end - first)
    # Values beyond an end take any of the last 8 places (not tuned), or all would share one error.
    inset = (8 * draws[..., None]).astype(np.int64)
    return places.clip(inset, len(table) - 1 - inset)
