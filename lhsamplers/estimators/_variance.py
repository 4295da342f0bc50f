"""The variance of the output."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from ..design._design import Design
from ..design._runs import Runs
from ..design._structure import Structure
from ..metrics import is_latin
from ._base import Estimator
from ._centring import ROUNDING, anchor_note, as_columns, centred, no_spread_caution, no_spread_note
from ._error_rules import error_of_mean, has_sharp_rule
from ._error_rules._missed import missed_by_plateaus, missed_note
from ._error_rules._tails import dof_of_squares
from ._estimate import Estimate, make_estimate, student_multiple
from ._levels import varying_columns


class VarianceEstimator(Estimator):
    """Estimate the variance of a model's output.

    The mean square about the estimated mean falls short by that mean's own variance [1]_, which is
    added back as the design's error rule finds it. For independent points this is the usual
    ``y.var(ddof=1)``; for a Latin hypercube that would be too large. The interval reaches further
    up than down, but not far enough where the output has a heavy tail.

    Parameters
    ----------
    sampler, integrand, replicates, confidence
        As for `MeanEstimator`.

    References
    ----------
    .. [1] McKay, Beckman and Conover, Technometrics 21, 1979, (4.2).

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(2, rng=0)
    >>> low, high = lhs.VarianceEstimator(sampler, lambda x: x.sum(axis=1)).estimate(100).interval
    >>> low < 2 / 12 < high
    True
    """

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        design, (y, at_anchor) = runs.design, as_columns(runs)
        outputs = centred(design, y, at_anchor)
        # `outputs.mean` is rounded to the outputs' size, and this is not.
        shift = design.weights @ outputs.deviations
        if at_anchor is None:
            squares = centred(design, (outputs.deviations * design.weights.sum()) ** 2)
        else:
            squares = centred(design, (outputs.deviations - shift) ** 2, shift**2)
            if (squares.mean < 0).any():  # the anchor's weight can be negative
                return replace(self._from_finite_runs(Runs(design, runs.y), confidence), runs=runs)
        value = squares.mean + _variance_of_mean(design, outputs.deviations)
        error = error_of_mean(design, squares.deviations)
        standard_error = squares.scale * np.sqrt(error.variance)
        dof = np.minimum(error.dof, dof_of_squares(design, squares.deviations))
        # Where the output takes two values equally often, only the second order is left.
        standard_error = np.hypot(standard_error, 2**0.5 * (value - squares.mean))
        missed = missed_by_plateaus(design, squares.scale * squares.deviations)
        without_spread = outputs.constant | (np.hypot(standard_error, missed.larger) < ROUNDING)
        half_width = student_multiple(dof, confidence) * standard_error
        reach = half_width / np.where(value > 0, value, 1)
        # The runs that would have raised the estimate would have raised its error too.
        upward = np.minimum(reach * (1 + np.minimum(reach, 1)), 100)
        below, above = np.subtract(missed.half_widths(half_width, confidence), half_width)
        low, high = np.maximum(value * np.exp(-reach) - below, 0), value * np.exp(upward) + above
        notes = anchor_note(runs) + missed_note(design, missed, standard_error)
        value, standard_error, low, high = (
            part * outputs.scale * outputs.scale
            for part in (value, np.hypot(standard_error, missed.larger), low, high)
        )
        return make_estimate(
            runs,
            value,
            standard_error,
            (low, high),
            confidence,
            error.method + notes + no_spread_note(runs, without_spread),
            caution=no_spread_caution(runs, without_spread),
        )


def _variance_of_mean(design: Design, y: Floats) -> Floats:
    """The best estimate of it: a rule that is only a bound would overcorrect."""
    variance = error_of_mean(design, y).variance
    if has_sharp_rule(design) or not (
        design._structure.is_latin or is_latin(design.z[:, varying_columns(design)])
    ):
        return variance
    plain = replace(design, _structure=Structure("latin", cells=design._structure.cells))
    return np.minimum(variance, error_of_mean(plain, y).variance)
