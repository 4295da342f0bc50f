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
        """Add an independent error, with the Welch-Satterthwaite degrees of freedom."""
        total = self.variance + other.variance + _TINY
        inverse = sum((part.variance / total) ** 2 / part.dof for part in (self, other))
        return Error(total, 1 / (inverse + 1e-9))

    def half_width(self, confidence: float) -> Floats:
        return -stdtrit(self.dof, (1 - confidence) / 2) * np.sqrt(self.variance)


class Integral(NamedTuple):
    """A target's value for each output, its standard error, and the degrees of freedom of that."""

    value: Floats
    error: Floats
    dof: Floats


def integration_error(by_scramble: Floats) -> Error:
    """Return the error of the mean of independent estimates, which are on the first axis."""
    return Error(by_scramble.var(axis=0, ddof=1) / len(by_scramble), len(by_scramble) - 1)


def tail_error(values: Floats) -> Error:
    """Return the error from a tail beyond all points, which the scrambles all miss alike.

    Of the `values`, by scramble, point and output, take as many of the outermost as there are
    scrambles. The error is what their excess over the least of them adds to the mean.
    """
    sizes = abs(values - values.mean(axis=(0, 1))).reshape(-1, values.shape[2])
    outermost = np.partition(sizes, -len(values), axis=0)[-len(values) :]
    return Error(((outermost - outermost[0]).sum(axis=0) / len(sizes)) ** 2)


def second_order_error(shift: Floats) -> Error:
    """Return the error of a `shift` that allows for the unexplained variation."""
    return Error((tuned.SECOND_ORDER_SHARE * shift) ** 2)


def first_order_error(
    model: Model,
    weights: Floats,
    at_runs: Floats,
    at_points: Floats | None = None,
    dependence: float | None = None,
) -> Error:
    """Return the error of a mean over the inputs. It starts from Σ (weights * at_runs)².

    Parameters
    ----------
    at_runs
        How much the held-out errors change what is averaged, with the runs on the first axis.
    at_points
        The same for errors that are drawn at many points of the inputs' distribution. These reach
        further into the tails than the runs, and lie near a threshold even if no run does.
    dependence
        See `Integrator.dependence`. Without it, the errors are those of a plain mean.
    """
    terms = (weights * at_runs.T).T
    squares = terms**2 + _TINY
    variance, largest_square = squares.sum(axis=0), squares.max(axis=0)
    # Kish's design effect: runs with one label count for less if they err alike.
    design_effect = np.ones_like(variance)
    for labels in model.groupings:
        label_sums = np.zeros((labels.max() + 1, *variance.shape))
        np.add.at(label_sums, labels, terms)
        design_effect = np.maximum(design_effect, (label_sums**2).sum(axis=0) / variance)
    # Satterthwaite's degrees of freedom are 2 over the squared relative error of `variance`.
    # That is `concentration` - 1 / n, and is taken to be at least 2 / n, as for normal terms.
    n, concentration = len(terms), ((squares / variance) ** 2).sum(axis=0)
    dof = 2 / np.maximum(concentration - 1 / n, 2 / n)
    if at_points is not None:
        # The points also estimate `variance` and `largest_square`. A run stands for 1 / n of them.
        point_squares = np.sort(at_points**2, axis=0) * (weights @ weights) / len(at_points)
        points_per_run = max(len(at_points) // n, 1)
        largest_square = np.maximum(largest_square, point_squares[-points_per_run:].sum(axis=0))
        variance = np.maximum(variance, point_squares.sum(axis=0))
    if dependence is not None:
        # The kernel may be wrong, so a dependence below one counts only by its square root. Nothing
        # cancels the largest term, which may come from a singularity or a long tail.
        factor = max(dependence, dependence**0.5)
        variance = tuned.FIRST_ORDER_ERROR_FACTOR**2 * (
            factor * variance + max(1 - factor, 0) * largest_square
        )
    fewest_labels = min(labels.max() + 1 for labels in model.groupings)
    return Error(design_effect * variance, dof.clip(1, max(fewest_labels - 1, 1)))


def is_spiky(model: Model) -> Flags:
    """Tell for each output whether the fit is inexact, and a few runs hold most spread or error.

    The truth may then do much more between or beyond the runs than any budget shows.
    """
    n = len(model.y)
    output_dof = first_order_error(model, np.ones(n), model.y - model.y.mean(axis=0)).dof
    residual_dof = first_order_error(model, np.ones(n), model.residuals).dof
    least_output_dof, least_residual_dof = tuned.SPIKY_DOF
    has_few_dof = output_dof < min(least_output_dof, n / 4)
    has_few_dof |= (residual_dof < least_residual_dof) & (not model.needs_correction)
    return has_few_dof & (model.unexplained > tuned.CLOSE_FIT)
