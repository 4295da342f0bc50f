"""The measured outputs as predicted by a surrogate of all runs, and by one of the nearest runs.

A kink or a steep slope anywhere in the prior makes a Gaussian process smooth its runs everywhere,
even where they crowd around the posterior. A second fit to those runs alone is then far closer.
That is the refocusing of history matching (Vernon, Goldstein and Bower, Bayesian Anal. 5, 2010).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values
from ..surrogates import Model
from ._points import holds_numbers


class Measurements(NamedTuple):
    """Measurements of a model's outputs, and their noise. They are on the last axis of arrays."""

    values: Floats
    #: The places among `values` of each named output.
    outputs: Mapping[str, Integers]
    #: The noise's standard deviations. If it `is_inferred`, they are the least that it could have.
    deviations: Floats
    #: The inverse Cholesky factor of the noise's correlation matrix, unless that is the identity.
    whitening: Floats | None = None
    is_inferred: bool = False

    @classmethod
    def with_unknown_noise(
        cls, values: Floats, outputs: Mapping[str, Integers], y: Floats
    ) -> "Measurements":
        """Scale the range of each output's noise by the misfit of a poor run among `y`.

        That is the run at the 0.9 quantile, which was set once and not tuned.
        """
        deviations = np.empty(len(values))
        for part in outputs.values():
            misfits = np.sqrt(np.mean((y - values)[:, part] ** 2, axis=1))
            deviations[part] = tuned.NOISE_LEVEL_RANGE[0] * (np.quantile(misfits, 0.9) or 1)
        return cls(values, outputs, deviations, is_inferred=True)

    def whitened(self, differences: Floats) -> Floats:
        """Rescale so that noise of the size `deviations` is independent and standard normal."""
        scaled = differences / self.deviations
        return scaled if self.whitening is None else scaled @ self.whitening.T

    def ranks(self, y: Floats) -> Integers:
        """Return the rank of each run, from 0 for the one that fits best."""
        return np.linalg.norm(self.whitened(y - self.values), axis=1).argsort().argsort()


#: Fits models to some points and their outputs.
Fitter = Callable[[Values, Floats], Sequence[Model]]


class Emulator:
    """The `models` of the outputs `y`, by run and measurement, as one.

    A prediction is an array of the means and the standard deviations, by point and measurement.

    Attributes
    ----------
    held_out
        The prediction of each run from the others.
    local_models
        The models that serve near the posterior.
    """

    def __init__(self, models: Sequence[Model], y: Floats) -> None:
        self.models, self.local_models, self.y = models, models, y
        by_model = [(model.held_out, model.held_out_std) for model in models]
        self.held_out = self._join(by_model, len(y))

    def predict(self, x: Values) -> Floats:
        return self._join([model.predict(x, return_std=True) for model in self.models], len(x))

    def _join(self, by_model: Sequence[tuple[Floats, Floats]], count: int) -> Floats:
        """Join the models' predictions at `count` points. Outputs without a model are constant."""
        prediction = np.zeros((2, self.y.shape[1], count))
        prediction[0] = self.y[0, :, None]
        for model, scaled in zip(self.models, by_model, strict=True):
            prediction[:, model.outputs] = np.swapaxes(model.to_output_units(*scaled), 1, 2)
        return prediction.swapaxes(1, 2)


class Refocused(Emulator):
    """The `local` emulator where it is clearly better, and elsewhere the `overall` one."""

    def __init__(
        self, overall: Emulator, local: Emulator, x: Values, is_near: Flags, units: Floats
    ) -> None:
        self._overall, self._local, self._local_x, self._units = overall, local, x[is_near], units
        self.models, self.local_models, self.y = overall.models, local.models, overall.y
        self.held_out = overall.held_out.copy()
        self.held_out[:, is_near] = self._choose(overall.held_out[:, is_near], local.held_out)

    def predict(self, x: Values) -> Floats:
        prediction, is_inside = self._overall.predict(x), _is_among(x, self._local_x)
        if is_inside.any():
            local = self._local.predict(x[is_inside])
            prediction[:, is_inside] = self._choose(prediction[:, is_inside], local)
        return prediction

    def _choose(self, overall: Floats, local: Floats) -> Floats:
        """Take the `local` prediction where it is surer, unless it contradicts the `overall`."""
        differences = np.array([overall[1], local[1], local[0] - overall[0]])
        overall_error, local_error, gap = np.linalg.norm(differences / self._units, axis=2)
        is_better = (local_error < overall_error) & (gap < tuned.LARGEST_LOCAL_GAP * overall_error)
        return np.where(is_better[:, None], local, overall)


def add_local_fit(
    overall: Emulator, x: Values, measurements: Measurements, fit: Fitter
) -> Emulator:
    """Add a local fit to the runs that match best, if that is needed and predicts them better."""
    y = overall.y
    is_near = measurements.ranks(y) < max(tuned.LOCAL_FIT_RUN_SHARE * len(y), tuned.MIN_LOCAL_RUNS)

    def typical_error(held_out: Floats) -> float:
        errors = measurements.whitened(held_out - y[is_near])
        return float(np.median(np.linalg.norm(errors, axis=1)))

    error = typical_error(overall.held_out[0, is_near])
    if is_near.all() or error < tuned.NEGLIGIBLE_ERROR:
        return overall
    local = Emulator(fit(x[is_near], y[is_near]), y[is_near])
    if not local.models or tuned.GAIN_OF_LOCAL_FIT * typical_error(local.held_out[0]) > error:
        return overall
    return Refocused(overall, local, x, is_near, measurements.deviations)


def _is_among(x: Values, runs: Values) -> Flags:
    """Tell whether each point has categories of the `runs`, and numbers in twice their range."""
    is_inside = np.ones(len(x), dtype=bool)
    for values, run_values in zip(x.T, runs.T, strict=True):
        if holds_numbers(values) and holds_numbers(run_values):
            low, high = run_values.min(), run_values.max()
            is_inside &= abs(values - (low + high) / 2) <= high - low
        else:
            is_inside &= np.isin(list(map(str, values)), list(map(str, run_values)))
    return is_inside
