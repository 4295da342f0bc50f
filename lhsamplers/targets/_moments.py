"""The mean and the variance of the outputs, in their own units."""

import numpy as np

from .. import _tuned as tuned
from .._arrays import Floats
from ._budget import Integral
from ._integrator import Integrator, Target


def mean(integrator: Integrator) -> Integral:
    model, (value, error, dof) = integrator.model, _scaled_mean(integrator)
    value = model.origin + model.unit * value
    rounding = tuned.OUTPUT_PRECISION / 2 * model.unit + abs(np.spacing(value))
    return Integral(value, np.hypot(model.unit * error, rounding), dof)


def _scaled_mean(integrator: Integrator) -> Integral:
    target = Target(np.asarray, lambda predictions, errors: predictions, np.asarray, np.asarray)
    if (separable := integrator.model.main_effects(None)) is not None:
        exact, quadrature_error = separable.mean()
        target = target._replace(
            control_variate=lambda level: integrator.separable_values(separable, level) - exact,
            control_variance=quadrature_error,
        )
    return integrator.integral(target, integrator.model.exact_mean())[0]


def variance(integrator: Integrator, free: list[int]) -> Integral:
    """`free` are the inputs that depend on no others."""
    model, (centre, error_of_centre, _) = integrator.model, _scaled_mean(integrator)

    def square(y: Floats) -> Floats:
        return (y - centre) ** 2

    target = Target(
        square, lambda predictions, errors: square(predictions) + errors**2, square, square
    )
    if (separable := model.main_effects(free)) is not None:
        exact = separable.decomposition(np.ones((1, len(separable.columns)), dtype=bool)).whole
        separable_mean = separable.mean()[0]

        def control_variate(level: int) -> Floats:
            if model.exact_mean() is None:
                return (integrator.separable_values(separable, level) - separable_mean) ** 2 - exact
            # Main effects and interactions are orthogonal, so only the second are left to sample.
            return (
                square(integrator.predictions(level)) - integrator.interactions(level) ** 2 - exact
            )

        beyond_points = np.mean(control_variate(0), axis=(0, 1))
        quadrature_error = np.hypot(
            tuned.RULE_PRECISION * exact, tuned.TAIL_PRECISION * beyond_points
        )
        target = target._replace(
            control_variate=control_variate, control_variance=quadrature_error**2
        )
    value, error, dof = integrator.integral(target)[0]
    # A corrected mean follows the runs, so their squares about it fall short by its variance.
    value = value + model.needs_correction * error_of_centre**2
    error = np.where(value > 0, error, np.inf)
    return Integral(value * model.unit * model.unit, error * model.unit * model.unit, dof)
