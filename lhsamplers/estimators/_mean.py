"""The mean of the output."""

import warnings

import numpy as np

from .._exceptions import ErrorBarWarning
from ..design._runs import Runs, anchor_is_far_out
from ._base import Estimator
from ._error_rules import error_of_mean
from ._estimate import Estimate, student_estimate

_ROUNDING = 1e-14  # of the range of the outputs
_NORMALISED = (
    " The anchor's output is missing, so the weights were normalised, which has a small bias."
)
_FAR_ANCHOR = (
    " The anchor's output is far from all others, which widens the error; that of a more typical "
    "point would serve better as `y_anchor`."
)


class MeanEstimator(Estimator):
    """Estimate the mean of a model's output, with the error bar that fits the design.

    The value is the weighted mean ``design.weights @ y``, taken around the output at the design's
    anchor if it has one. The error comes from the spread of the
    replicates if there are any, and otherwise from the rule for independent points, for strata
    or for one Latin hypercube; `Estimate.method` tells which. Intervals are approximate, and too
    short where rare, huge outputs dominate the mean.

    Parameters
    ----------
    sampler : QMCEngine, optional
        One of this library's engines or any of SciPy's. Not needed for `from_runs`.
    integrand : callable or Integrand, optional
        From ``x`` of shape ``(n, d)`` to ``(n,)`` or ``(n, k)``. Not needed for `from_runs`.
    replicates : int
        The number of independent designs that share the runs of `estimate`.
    confidence : float
        The interval's nominal coverage.

    Warns
    -----
    BiasWarning
        If the design is centred or optimised.
    ErrorBarWarning
        If the runs show no spread at all, which leaves the interval no ground.
    WeightWarning
        If one run of a `LatinHyperRectangle` stands for a large part of an input's law.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(inputs={"width": (1, 3), "length": (2, 4)}, rng=0)
    >>> result = lhs.MeanEstimator(sampler, lambda x: x[:, 0] * x[:, 1]).estimate(100)
    >>> low, high = result.interval
    >>> low < 6 < high
    True
    """

    def _from_finite_runs(self, runs: Runs) -> Estimate:
        design, y = runs.design, runs.y.reshape(len(runs), -1)
        # Shifted and scaled, outputs such as 1e9 + noise or 1e-200 lose nothing when squared.
        origin = y[0] if runs.y_anchor is None else runs.y_anchor.ravel()
        deviations = y - origin
        scale = np.abs(deviations).max(axis=0)
        deviations /= np.where(scale > 0, scale, 1)
        mean = design.weights @ deviations
        normalised = design.anchor is not None and runs.y_anchor is None
        if runs.y_anchor is None:
            total = design.weights.sum() if normalised else 1.0
            mean /= total
            deviations = (deviations - mean) / total
        error = error_of_mean(design, deviations)
        method = error.method + _NORMALISED * normalised + _FAR_ANCHOR * anchor_is_far_out(runs)
        without_spread = np.count_nonzero((error.variance < _ROUNDING**2) | (y == y[0]).all(axis=0))
        if without_spread:
            which = "" if runs.y.ndim == 1 else f" in {without_spread} of {y.shape[1]} outputs"
            note = (
                f"The runs show no spread{which}, so the interval is right only if no rare outcome "
                "was missed."
            )
            method += f" {note}"
            if without_spread == y.shape[1]:
                warnings.warn(note, ErrorBarWarning, stacklevel=3)
        value, standard_error = origin + scale * mean, scale * np.sqrt(error.variance)
        return student_estimate(
            runs, value, standard_error, error.dof, float(self.confidence), method
        )
