"""The mean of the output."""

from ..design import Runs
from ._base import Estimator
from ._estimate import Estimate, mean_estimate


class MeanEstimator(Estimator):
    """Estimate the mean of a model's output, with the error bar that fits the design.

    The value is the weighted mean ``design.weights @ y``, taken around the output at the design's
    anchor if it has one. The error comes from the spread of the replicates if there are any, and
    otherwise from the rule for independent points, for strata or for one Latin hypercube;
    `Estimate.method` tells which. Intervals are approximate, and too short where rare, huge
    outputs dominate the mean.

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
        If the design is centred, optimised or paired by ranks, or failed runs are dropped.
    ErrorBarWarning
        If the runs show no spread at all, which leaves the interval no ground.
    WeightWarning
        If one run of a `LatinHyperRectangle` stands for a large part of an input's distribution.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(inputs={"width": (1, 3), "length": (2, 4)}, rng=0)
    >>> result = lhs.MeanEstimator(sampler, lambda x: x[:, 0] * x[:, 1]).estimate(100)
    >>> low, high = result.interval
    >>> low < 6 < high
    True
    """

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        return mean_estimate(runs, confidence)
