"""The one error budget of all that is read off a model.

The truth is the model plus an error, which the held-out residuals sample. A target then errs by:

- the *first-order* part, which is the mean of that error times its influence on the target;
- the *second-order* part, as the error's spread also widens the output's distribution;
- whatever the categories do that no run drew;
- the error of the numerical integration.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .. import _tuned as tuned
from .._arrays import Flags, Floats
from ..surrogates import Model

_TINY = 1e-300


class Error(NamedTuple):
    """A variance, and the degrees of freedom with which it is known."""

    variance: Floats
    dof: Floats | float = np.inf

    def plus(self, other: "Error") -> "Error":
        """With Satterthwaite's degrees of freedom."""
        total = self.variance + other.variance + _TINY
        inverse = sum((part.variance / total) ** 2 / part.dof for part in (self, other))
        return Error(total, 1 / (inverse + 1e-9))

    def half_width(self, confidence: float) -> Floats:
        return np.asarray(-stdtrit(self.dof, (1 - confidence) / 2) * np.sqrt(self.variance))


class Integral(NamedTuple):
    """A target's value for each output, its standard error, and the degrees of freedom of that."""

    value: Floats
    error: Floats
    dof: Floats


def integration_error(by_scramble: Floats) -> Error:
    return Error(by_scramble.var(axis=0, ddof=1) / len(by_scramble), len(by_scramble) - 1)


def tail_error(values: Floats) -> Error:
    """Of a tail beyond all points, which the scrambles all miss alike.

    It is taken as large as the excess of the outermost `values` over their neighbours.
    """
    sizes = abs(values - values.mean(axis=(0, 1))).reshape(-1, values.shape[2])
    outermost = np.partition(sizes, -len(values), axis=0)[-len(values) :]
    return Error(((outermost - outermost[0]).sum(axis=0) / len(sizes)) ** 2)


def second_order_error(shift: Floats) -> Error:
    """Of a `shift` that allows for the unexplained variation, whose size is uncertain."""
    return Error((tuned.SECOND_ORDER_SHARE * shift) ** 2)


def first_order_error(
    model: Model,
    weights: Floats,
    at_runs: Floats,
    at_points: Floats | None = None,
    dependence: float | None = None,
) -> Error:
    """The error of a mean over the inputs, to which the runs contribute with these `weights`.

    Parameters
    ----------
    at_runs
        How much the held-out errors change what is averaged, with the runs on the first axis.
    at_points
        The same for errors that are drawn at many points of the inputs' distribution. These reach
        further into the tails than the runs, and lie near a threshold even if no run does.
    dependence
        As `Integrator.dependence`. Without it, the errors are those of a plain mean.
    """
    terms = (weights * at_runs.T).T
    squares = terms**2 + _TINY
    total, largest = squares.sum(axis=0), squares.max(axis=0)
    # Kish's design effect: runs with one label count for less if they err alike.
    design_effect = np.ones_like(total)
    for labels in model.groupings:
        sums = np.zeros((labels.max() + 1, *total.shape))
        np.add.at(sums, labels, terms)
        design_effect = np.maximum(design_effect, (sums**2).sum(axis=0) / total)
    # Satterthwaite's degrees of freedom are few where few runs hold most of the sum.
    n, concentration = len(terms), ((squares / total) ** 2).sum(axis=0)
    dof = 2 / np.maximum(concentration - 1 / n, 2 / n)
    if at_points is not None:
        expected = np.sort(at_points**2, axis=0) * (weights @ weights) / len(at_points)
        # The points with the largest errors, as many as stand for one run.
        largest = np.maximum(largest, expected[-max(len(expected) // n, 1) :].sum(axis=0))
        total = np.maximum(total, expected.sum(axis=0))
    if dependence is not None:
        # It rests on the kernel, so a gain counts only by its square root. And nothing cancels the
        # largest term, which may come from a singularity or a long tail.
        factor = max(dependence, dependence**0.5)
        total = tuned.MARGIN**2 * (factor * total + max(1 - factor, 0) * largest)
    fewest_labels = min(labels.max() + 1 for labels in model.groupings)
    return Error(design_effect * total, dof.clip(1, max(fewest_labels - 1, 1)))


def is_spiky(model: Model) -> Flags:
    """Where a few runs hold most of the spread or of the misfit, and the fit is far from exact.

    The truth may then do much more between or beyond the runs than any budget shows.
    """
    equal = np.ones(len(model.y))
    output_dof, residual_dof = (
        first_order_error(model, equal, values).dof
        for values in (model.y - model.y.mean(axis=0), model.residuals)
    )
    few_outputs, few_residuals = tuned.SPIKY_DOF
    is_few = output_dof < min(few_outputs, len(equal) / 4)
    is_few |= (residual_dof < few_residuals) & (not model.needs_correction)
    return np.asarray(is_few & (model.unexplained > tuned.CLOSE_FIT))
