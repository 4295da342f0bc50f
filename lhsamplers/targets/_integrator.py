"""The mean over the inputs of a function of the output, from a model, with its error."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .. import _tuned as tuned
from .._arrays import Floats, Integers, Values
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
from ._points import SCRAMBLES, Points
from ._run_weights import weights_by_cells

Function = Callable[[Floats], Floats]


class Target(NamedTuple):
    """The mean of `function` of the output. All callables work on each output's column.

    Attributes
    ----------
    with_errors
        From predictions and errors drawn about them, to values whose mean is the target.
    smoothed
        `function`, blurred over the distance within which the model's errors go together.
    expected
        About the mean of `function` over the outputs that have a given prediction.
    control_variate
        From a level to a control variate at the points: something that follows `function`, less
        its exact mean. `control_variance` is the variance of that mean.
    """

    function: Function
    with_errors: Callable[[Floats, Floats], Floats]
    smoothed: Function
    expected: Function
    control_variate: Callable[[int], Floats | float] = lambda level: 0.0
    control_variance: Floats | float = 0.0


class Integrator:
    """For one `model` of a `sample`'s runs at `x`. Arrays are by scramble, point and output.

    Attributes
    ----------
    weights
        The probability that each run stands for. They sum to one.
    deepest
        The last level of points that time and memory allow.
    """

    def __init__(self, model: Model, sample: Sample, x: Values, points: Points) -> None:
        self.model, self.sample, self.points = model, sample, points
        self._is_fair = not (sample.serious_biases or isinstance(sample.kind, Adaptive))
        self.weights = sample.weights / sample.weights.sum()
        if isinstance(sample.kind, Adaptive):
            self.weights = weights_by_cells(x, model.y, np.vstack(list(self.x(0))))
        n, k = model.y.shape
        most_points = min(tuned.MOST_POINTS, tuned.MOST_WORK / max(n, SCRAMBLES * k))
        self.deepest = max(int(np.log2(most_points / (SCRAMBLES * points.first))), 0)
        self._predictions: list[Floats] = []
        self._errors: list[Floats] = []

    def x(self, level: int) -> Values:
        """The points that are new at that level."""
        return self.points.level(level)[1][0]

    def fold(self, scramble: int) -> int:
        """The scrambles take the folds' predictions in turn."""
        return int(scramble % (self.model.folds.max() + 1))

    def predictions(self, level: int) -> Floats:
        """At all points up to that level."""
        while len(self._predictions) <= level:
            scrambles = enumerate(self.x(len(self._predictions)))
            values = [self.model.predict(x, fold=self.fold(k)) for k, x in scrambles]
            self._predictions.append(np.array(values))
        return np.concatenate(self._predictions[: level + 1], axis=1)

    def separable_values(self, stand_in: Separable, level: int) -> Floats:
        return np.concatenate([list(map(stand_in, self.x(k))) for k in range(level + 1)], axis=1)

    def interactions(self, level: int) -> Floats:
        """For a model that offers them: values with the same variance as its interactions."""
        z = np.concatenate([self.points.level(k)[0][0] for k in range(level + 1)], axis=1)
        pairs, everything = z.reshape(SCRAMBLES, 2, -1, z.shape[2]), [range(z.shape[2])]
        values = np.array([self.model.interactions(scramble, everything) for scramble in pairs])
        return values[:, :, 0].reshape(*z.shape[:2], -1)

    def errors(self, level: int) -> Floats:
        """A draw of the model's error at each point, from a point with a like prediction."""
        while len(self._errors) <= level:
            sorted_predictions, errors = self._table_of_errors
            self.predictions(len(self._errors))
            self._errors.append(
                _take_by_output(
                    errors,
                    _sorted_positions(sorted_predictions, self._predictions[len(self._errors)]),
                )
            )
        return np.concatenate(self._errors[: level + 1], axis=1)

    @cached_property
    def _table_of_errors(self) -> tuple[Floats, Floats]:
        """The predictions at the first points in rising order, and an error drawn for each.

        That is the predicted deviation, times the standardised residual of a run with a like
        prediction. So the errors keep the residuals' tails and skew, and any noise that grows with
        the output.
        """
        model, (n, k) = self.model, self.model.y.shape
        order, neighbours = model.held_out.argsort(axis=0), int(2 * n**0.5)
        scores = np.take_along_axis(model.residuals / (model.held_out_std + 1e-100), order, axis=0)
        # The neighbours' mean is mostly chance, and belongs to the first-order error.
        scores -= uniform_filter1d(scores, neighbours, axis=0, mode="reflect")
        # A standard deviation costs the square of the runs, so many runs get fewer points.
        x = self.x(0)[:, : self.points.first // (4 if n > tuned.MOST_RACED_RUNS else 1)]
        deviations = np.array(
            [model.predict(part, True, self.fold(s))[1] for s, part in enumerate(x)]
        )
        predictions = self.predictions(0)[:, : x.shape[1]]
        places = _sorted_positions(np.take_along_axis(model.held_out, order, axis=0), predictions)
        steps = np.random.default_rng(1).integers(neighbours, size=(*places.shape[:2], 1))
        places = (places - neighbours // 2).clip(0, n - neighbours) + steps
        predictions, errors = (
            predictions.reshape(-1, k),
            deviations * _take_by_output(scores, places),
        )
        order = predictions.argsort(axis=0)
        return np.sort(predictions, axis=0), np.take_along_axis(
            errors.reshape(-1, k), order, axis=0
        )

    @cached_property
    def dependence(self) -> float:
        """The variance of the model's mean error, over what it would be for independent errors.

        It is below one where errors cancel between the runs, and above where the runs leave gaps.
        """
        correlation = self.model.error_correlation(*self.x(0)[:2])
        return 1.0 if correlation is None else correlation / (self.weights @ self.weights)

    def integral(self, target: Target, exact: Floats | None = None) -> tuple[Integral, int]:
        """With the level of points that it took. `exact` is that of `target.with_errors`.

        There are two estimates, and each output takes the better. The *direct* one integrates
        the model with its errors. The *corrected* one integrates `target.expected`
        and adds the mean of what that misses in the held-out runs, which removes the model's bias.
        """
        model, (function, with_errors, smoothed, expected, control_variate, control_variance) = (
            self.model,
            target,
        )
        k = model.y.shape[1]
        predictions, errors = self.predictions(0).reshape(-1, k), self.errors(0).reshape(-1, k)
        at_runs = smoothed(model.y) - smoothed(model.held_out)
        at_points = smoothed(predictions + errors) - smoothed(predictions)
        direct_error = first_order_error(model, self.weights, at_runs, at_points, self.dependence)
        shift = (with_errors(predictions, errors) - function(predictions)).mean(axis=0)
        direct_error = direct_error.plus(second_order_error(shift))

        at_runs = function(model.y) - expected(model.held_out)
        at_points = function(predictions + errors) - expected(predictions)
        correction = self.weights @ at_runs
        corrected_error = first_order_error(model, self.weights, at_runs - correction, at_points)
        is_corrected = tuned.GAIN_OF_CORRECTION * corrected_error.variance < direct_error.variance
        is_corrected &= self._is_fair
        is_corrected |= model.needs_correction
        error = Error(*np.where(is_corrected, np.array(corrected_error), np.array(direct_error)))
        # A category that no run drew may differ from the others by the whole range of the runs.
        error = error.plus(
            Error((model.undrawn_probability * np.ptp(function(model.y), axis=0)) ** 2)
        )
        error = error.plus(Error(control_variance + 0 * correction))

        if exact is not None:
            value = exact + is_corrected * correction
            return Integral(value, np.sqrt(error.variance), np.asarray(error.dof)), 0
        for level in range(self.deepest + 1):
            predictions = self.predictions(level)
            direct = with_errors(predictions, self.errors(level))
            values = np.where(is_corrected, expected(predictions) + correction, direct)
            values -= control_variate(level)
            by_scramble = values.mean(axis=1)
            sampling_error = integration_error(by_scramble).plus(tail_error(values))
            if (sampling_error.variance <= tuned.INTEGRATION_SHARE * error.variance).all():
                break
        total, dof = error.plus(sampling_error)
        return Integral(by_scramble.mean(axis=0), np.sqrt(total), np.asarray(dof)), level


def _sorted_positions(sorted_predictions: Floats, values: Floats) -> Integers:
    """Where each of `values` falls in its output's column of `rising`; among ties, at random."""
    places, draws = (
        np.empty(values.shape, np.int64),
        np.random.default_rng(0).random(values.shape[:2]),
    )
    for k, column in enumerate(sorted_predictions.T):
        first, end = (np.searchsorted(column, values[..., k], side) for side in ("left", "right"))
        places[..., k] = first + draws * (end - first)
    # Values beyond an end take any of the last few places, or they would all share one error.
    inset = (8 * draws[..., None]).astype(np.int64)
    return places.clip(inset, len(sorted_predictions) - 1 - inset)


def _take_by_output(table: Floats, places: Integers) -> Floats:
    return np.asarray(table[places, np.arange(table.shape[1])])
