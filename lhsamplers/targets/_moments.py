"""The mean and the variance of the outputs in their own units, and the error of a plain mean."""

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats
from ..design import Net, Sample
from ._budget import Integral
from ._integrator import Integrator, Target


def mean(integrator: Integrator) -> Integral:
    model = integrator.model
    value, error, dof = _scaled_mean(integrator)
    value = model.origin + model.unit * value
    rounding = tuned.OUTPUT_PRECISION / 2 * model.unit + abs(np.spacing(value))
    return Integral(value, np.hypot(model.unit * error, rounding), dof)


def _scaled_mean(integrator: Integrator) -> Integral:
    """Return the mean on the model's scale. The errors do not shift it, so they are left out."""
    target = Target(np.asarray, lambda predictions, errors: predictions, np.asarray, np.asarray)
    if (separable := integrator.model.main_effects(None)) is not None:
        exact, quadrature_variance = separable.mean()
        target = target._replace(
            control_variate=lambda level: integrator.separable_values(separable, level) - exact,
            control_variance=quadrature_variance,
        )
    return integrator.integral(target, integrator.model.exact_mean())[0]


def variance(integrator: Integrator, free: list[int]) -> Integral:
    """Return the variance. `free` are the inputs that depend on no others."""
    model = integrator.model
    centre, centre_error, _ = _scaled_mean(integrator)

    def square(y: Floats) -> Floats:
        return (y - centre) ** 2

    def square_with_errors(predictions: Floats, errors: Floats) -> Floats:
        return square(predictions) + errors**2

    target = Target(square, square_with_errors, smoothed=square, expected=square)
    if (separable := model.main_effects(free)) is not None:
        exact = separable.decomposition(np.ones((1, len(separable.columns)), dtype=bool)).whole
        separable_mean = separable.mean()[0]

        def control(level: int) -> Floats:
            if model.exact_mean() is None:
                return (integrator.separable_values(separable, level) - separable_mean) ** 2 - exact
            # Main effects and interactions are orthogonal, so only the latter are left to sample.
            squares = square(integrator.predictions(level))
            return squares - integrator.interactions(level) ** 2 - exact

        # The control's mean over the points is the part of the exact variance that they miss.
        missed = np.mean(control(0), axis=(0, 1))
        rule_error = np.hypot(tuned.QUADRATURE_PRECISION * exact, tuned.TAIL_PRECISION * missed)
        target = target._replace(control_variate=control, control_variance=rule_error**2)
    value, error, dof = integrator.integral(target)[0]
    # A corrected mean follows the runs, so their squares about it fall short by its variance.
    value = value + model.needs_correction * centre_error**2
    error = np.where(value > 0, error, np.inf)
    return Integral(value * model.unit * model.unit, error * model.unit * model.unit, dof)


def error_of_design(integrator: Integrator, mean: Floats) -> Floats:
    """Return the root mean square error of the design's plain mean on the model, given its `mean`.

    It is measured on random copies of the design.
    """
    model, sample, points = integrator.model, integrator.sample, integrator.points
    # 32 copies give the squared error to about a quarter. Large designs get fewer, for speed.
    count = int(np.clip(2**14 // len(sample), 4, 32))
    draws = points.to_z(np.random.default_rng(points.seed).random((count, len(points.columns))))
    z, weights = map(np.array, zip(*(_copy_of(sample, row) for row in draws), strict=True))
    x = points.to_inputs(z).reshape(-1, z.shape[2])
    values = model.predict(x, fold=0).reshape(*weights.shape, -1)
    means = (weights[:, None] @ values)[:, 0] / weights.sum(axis=1, keepdims=True)
    # The mean of one fold's regressor is not the corrected `mean`.
    centre = means.mean(axis=0) if model.needs_correction else (mean - model.origin) / model.unit
    return model.unit * np.sqrt(((means - centre) ** 2).mean(axis=0))


def _copy_of(sample: Sample, draws: Floats) -> tuple[Floats, Floats]:
    """Return the points and weights of a copy: a digital shift of a binary net, or a reflection."""
    if isinstance(sample.kind, Net) and sample.kind.base == 2 and sample.weighting is None:
        digits = (sample.z * 2**52).astype(np.int64) ^ (draws * 2**52).astype(np.int64)
        return (digits + 0.5) / 2**52, sample.weights
    return sample.reflected(draws < 0.5)
