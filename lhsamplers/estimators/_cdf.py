"""The distribution function of the output."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from .._arrays import Floats
from .._checks import check_flag
from ..adaptive import Goal, on_probabilities
from ..design import Runs
from ..targets import fraction_below
from . import _wording as wording
from ._adaptable import Adaptable, with_unknown_part
from ._estimate import Estimate, Outputs, make_estimate, student_multiple
from ._fair_sample import checked_probability
from ._proportions import check_listed, proportions_below

_FEW_CASES = 5  # they leave a relative error of 45% or more


class CDFEstimator(Adaptable):
    """Estimate the probability that a model's output is at or below a threshold, or above it.

    The value is the runs' weighted fraction. The confidence interval is Clopper and Pearson's, for
    the design's effective sample size. It lies in [0, 1], and is not empty even where no
    run passed the threshold. Values and limits all rise with the threshold.

    Parameters
    ----------
    sampler : QMCEngine, optional
        One of this library's engines or any of SciPy's. Not needed for `from_runs`.
    integrand : callable or Integrand, optional
        The model, from ``x`` of shape ``(n, d)`` to its outputs. Not needed for `from_runs`.
    at : float or array_like, shape (m,)
        The thresholds. With a list, the result's first axis runs over them.
    exceedance : bool
        True estimates the tail probability ``P(y > at)`` in place of ``P(y <= at)``.
    surrogate : Surrogate or scikit-learn regressor, optional
        With ``Surrogate()``, the estimate is read off that surrogate, with far less error for a
        smooth model. Any other regressor is cross-fitted. As the surrogate stops beating the runs
        alone, the result passes over to the plain one, and `Estimate.method` says so.
    adaptive : bool
        True runs the sampler's design only as a first batch. A surrogate, by default
        ``Surrogate()``, then chooses the other runs for this estimate.
    batch_size : int
        The runs that are chosen at once, and so can run in parallel. Beyond 256 runs, a batch is a
        multiple of it.
    replicates : int
        The number of independent designs that share the runs of `estimate`.
    confidence : float
        The confidence level of the interval.

    See Also
    --------
    RareEventEstimator : For a probability so small that few runs of a plain design meet it.
    QuantileEstimator : The threshold for a given probability.

    Notes
    -----
    The standard error is at least one run's weight. Where no run passed the threshold, the interval
    is that for ``1 / max(weights)`` runs, or half as many in a symmetric design. With strata or
    unequal weights, each limit also allows for one run that went the other way [1]_. A
    hyper-rectangle's weights are normalised, which has a small bias.

    A surrogate is used only for a continuous output, and where the tail holds a tenth of a run, so
    128 runs go to about 0.999. Only a fit that explains 99.9% may go beyond the range of the runs.
    If the least or the largest output occurs twice, or is a round number, the model is taken to be
    clipped there.

    References
    ----------
    .. [1] M. P. Fay and E. J. Feuer, "Confidence intervals for directly standardized rates: a
       method based on the gamma distribution", Statistics in Medicine 16, 1997.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(2, rng=0)
    >>> tail = lhs.CDFEstimator(sampler, lambda x: x.sum(axis=1), at=1.99, exceedance=True)
    >>> result = tail.estimate(100)
    >>> result.value, round(result.interval[1], 3)
    (0.0, 0.036)
    """

    _range = (0, 1)

    def __init__(
        self,
        sampler: Any = None,
        integrand: Any = None,
        *,
        at: ArrayLike | None = None,
        exceedance: bool = False,
        surrogate: Any = None,
        adaptive: bool = False,
        batch_size: int = 8,
        replicates: int = 1,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(sampler, integrand, replicates=replicates, confidence=confidence)
        self.surrogate = surrogate
        self.adaptive = adaptive
        self.batch_size = batch_size
        self.at = at
        self.exceedance = exceedance

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag(self.exceedance, "exceedance")
        self._thresholds()

    def _thresholds(self) -> Floats:
        return check_listed(self.at, "at", "a threshold of the output")

    def _goal(self) -> Goal:
        at = self._thresholds().ravel()
        return Goal(
            f"probability at {at.tolist()}", partial(on_probabilities, thresholds=at[:, None])
        )

    def _from_finite_runs(self, runs: Runs, confidence: float) -> Estimate:
        plain = self._plain_from_sample(runs, confidence)
        if self._regressor is None:
            return plain
        fit, at = self._fit(runs), self._thresholds().ravel()
        integrals = [fit.integral(partial(fraction_below, y=fit.y, threshold=one)) for one in at]
        value, error, dof = np.swapaxes(integrals, 0, 1)
        value = np.where(error < np.inf, 1 - value if self.exceedance else value, 0.5)
        half_width = student_multiple(dof, confidence) * error / (value * (1 - value))
        limits = (expit(logit(value) + side * half_width) for side in (-1, 1))
        rising = np.argsort(-at if self.exceedance else at)
        return self._merged(plain, [value, error, *limits], fit, rising=rising)

    def _allowing_for_failed(self, estimate: Estimate, runs: Runs) -> Estimate:
        if not (unknown := self._share_without_output(runs)):
            return estimate
        low, high = estimate.interval
        limits = np.maximum(low - unknown, 0), np.minimum(high + unknown, 1)
        return with_unknown_part(estimate, limits, unknown)

    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        y, at = Outputs.of(runs).y, self._thresholds()
        rising, places = np.unique(at.ravel(), return_inverse=True)
        if self.exceedance:  # as the fraction of -y below -at, so that a tiny one keeps its digits
            y, rising = -y, np.nextafter(-rising[::-1], -np.inf)
            places = len(rising) - 1 - places
        thresholds = rising[:, None].repeat(y.shape[1], axis=1)
        proportions = proportions_below(runs.design, y, thresholds, confidence)
        fraction = np.maximum.accumulate(proportions.value)  # against rounding
        low = np.minimum.accumulate(proportions.low[::-1])[::-1]
        high = np.maximum.accumulate(proportions.high)
        one_side = wording.ONE_SIDE * bool(((fraction == 0) | (fraction == 1)).any())
        below = (y[:, None] <= thresholds).sum(axis=0)
        is_rare = bool(np.minimum(below, len(y) - below).min() < min(_FEW_CASES, len(y) / 10))
        estimate = make_estimate(
            runs,
            [part[places] for part in (fraction, proportions.standard_error, low, high)],
            confidence,
            proportions.basis,
            [*proportions.notes, one_side, wording.TRY_RARE * is_rare],
            at=at,
            at_name="at",
            label=f"P(y {'>' if self.exceedance else '<='} {{:.15g}})",
        )
        return checked_probability(estimate, at, self.exceedance)
