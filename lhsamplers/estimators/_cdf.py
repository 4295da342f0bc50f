"""The distribution function of the output: the fraction at or below a threshold."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, expit, logit

from .._arrays import Floats
from .._checks import brief, check_flag, check_floats
from ..adaptive import Goal, influence_on_probabilities
from ..design import Design, Runs, sample_of
from ..targets import fraction_below
from ._estimate import Estimate, make_estimate, make_limits_rise, t_quantile
from ._fair_sample import widen_probability
from ._fit import Fit
from ._unseen import design_notes, missed_run_for_fraction
from ._variance_rules import centre, error_of_mean, output_matrix
from ._with_surrogate import WithSurrogate, widen_for_failed

#: An event that fewer runs met gets a note, since its relative error is over 45%. It was not tuned.
_FEW_CASES = 5


class CDFEstimator(WithSurrogate):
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
        With one, such as ``Surrogate()``, the estimate is read off it as in
        `SurrogateMeanEstimator`, with far less error for a smooth model.
    adaptive : bool
        True lets a surrogate choose the runs after a first batch, as in `SurrogateMeanEstimator`.
    batch_size : int
        The runs that are chosen at once, as in `SurrogateMeanEstimator`.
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

    _bounds = (0, 1)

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
        return check_numbers(self.at, "at", "a threshold of the output")

    def _goal(self) -> Goal:
        at = self._thresholds().ravel()
        influence = partial(influence_on_probabilities, thresholds=at[:, None])
        return Goal(f"probability at {at.tolist()}", influence)

    def _from_fit(self, runs: Runs, fit: Fit, confidence: float) -> Estimate:
        plain, at = self._plain_from_sample(runs, confidence), self._thresholds().ravel()
        integrals = [fit.integral(partial(fraction_below, y=fit.y, threshold=x)) for x in at]
        below, error, dof = np.swapaxes(integrals, 0, 1)
        value = 1 - below if self.exceedance else below
        value = np.where(error < np.inf, value, 0.5)
        # The interval is symmetric in the log odds, by the delta method.
        half_width = t_quantile(dof, confidence) * error / (value * (1 - value))
        low, high = expit(logit(value) - half_width), expit(logit(value) + half_width)
        order = np.argsort(-at if self.exceedance else at)
        return self._blend(plain, [value, error, low, high], fit, rising_order=order)

    def _allow_for_failed(self, estimate: Estimate, runs: Runs) -> Estimate:
        if not (probability := self._probability_without_output(runs)):
            return estimate
        low, high = estimate.interval
        low, high = np.maximum(low - probability, 0), np.minimum(high + probability, 1)
        return widen_for_failed(estimate, low, high, probability)

    def _plain(self, runs: Runs, confidence: float) -> Estimate:
        y, at = output_matrix(runs), self._thresholds()
        distinct, rows = np.unique(at.ravel(), return_inverse=True)
        if self.exceedance:  # as the fraction of -y below -at, so that a tiny one keeps its digits
            y, distinct = -y, np.nextafter(-distinct[::-1], -np.inf)
            rows = len(distinct) - 1 - rows
        thresholds = distinct[:, None].repeat(y.shape[1], axis=1)
        value, error, low, high, _, basis, notes = estimate_fractions(
            runs.design, y, thresholds, confidence
        )
        value = np.maximum.accumulate(value)  # against rounding
        make_limits_rise(low, high, np.arange(len(distinct)))
        if ((value == 0) | (value == 1)).any():
            notes.append(
                "Where all runs lie on one side of a threshold, the interval rests on their number "
                "alone."
            )
        counts = (y[:, None] <= thresholds).sum(axis=0)
        if np.minimum(counts, len(y) - counts).min() < min(_FEW_CASES, len(y) / 10):
            notes += ["For an event that so few runs met, RareEventEstimator is far more precise."]
        numbers = [number[rows] for number in (value, error, low, high)]
        label = "P(y > {:.15g})" if self.exceedance else "P(y <= {:.15g})"
        estimate = make_estimate(
            runs, numbers, confidence, basis, notes, at=at, at_name="at", label=label
        )
        return widen_probability(estimate, at.ravel(), self.exceedance)


class Fractions(NamedTuple):
    """The arrays have a row for each threshold and a column for each output."""

    value: Floats
    standard_error: Floats
    low: Floats
    high: Floats
    effective_size: Floats
    basis: str
    notes: list[str]


def estimate_fractions(
    design: Design, y: Floats, thresholds: Floats, confidence: float
) -> Fractions:
    """Estimate the fractions of `y`, of shape (n, k), at or below `thresholds`, of shape (m, k).

    The limits are binomial ones at the design's effective sample size, as in Korn and Graubard's
    intervals for surveys. They carry the design's precision over, and stay inside [0, 1].
    """
    sample, n = sample_of(design), len(y)
    weights = sample.weights / sample.weights.sum()
    is_below = (y[:, None] <= thresholds).reshape(n, -1)
    below, above = weights @ is_below, weights @ ~is_below
    is_one_sided = is_below.all(axis=0) | ~is_below.any(axis=0)

    # A count moves in whole runs, so strata and replicates can all agree by chance. The error is
    # therefore at least the typical weight of a run, on the side where that is less.
    error = error_of_mean(sample, centre(sample, is_below.astype(np.float64)).deviations)
    run_weight = np.minimum(
        weights**2 @ is_below / (below + is_one_sided),
        weights**2 @ ~is_below / (above + is_one_sided),
    )
    variance = np.maximum(error.variance, run_weight**2)

    # What no run has met may lie where the runs are thinnest, and a mirrored run may add nothing.
    safe_size = 1 / weights.max() / (1 if sample.kind.pairs is None else 2)
    size = below * above / np.where(is_one_sided, 1, variance) * n / (n - 1)
    # A variance with few degrees of freedom lowers the size, but not below the safe one.
    discount = (t_quantile(n - 1.0, confidence) / t_quantile(error.dof, confidence)) ** 2
    size = np.maximum(size * np.minimum(discount, 1), np.minimum(size, safe_size))
    size = np.where(is_one_sided, safe_size, size)

    value, complement = below / (below + above), above / (below + above)
    missed, tail = missed_run_for_fraction(sample, is_below), (1 - confidence) / 2
    b, a = _beta_with_one_more(complement, value, size, missed.down)
    low = np.where(value > 0, betaincinv(a, b, tail), 0)
    a, b = _beta_with_one_more(value, complement, size, missed.up)
    high = np.where(complement > 0, betaincinv(a, b, 1 - tail), 1)
    standard_error = np.hypot(np.sqrt(variance), missed.larger_shift)
    standard_error[is_one_sided] = 1 / safe_size

    notes = design_notes(sample)
    if design.anchor is not None:
        notes.append("The weights were normalised, which has a small bias.")
    notes.append(missed.note(sample, np.sqrt(variance)))
    arrays = np.reshape([value, standard_error, low, high, size], (5, *thresholds.shape))
    return Fractions._make([*arrays, error.basis, notes])


def _beta_with_one_more(share: Floats, complement: Floats, size: Floats, weight: Floats) -> Floats:
    """Return the beta parameters of `share`, had one more run of at least this `weight` joined it.

    They match its mean and variance. For a weight of ``1 / size`` they are Clopper and Pearson's.
    """
    weight = np.maximum(weight, 1 / size)
    raised, raised_variance = share + weight, share / size + weight**2
    scale = (complement * raised_variance / raised + raised / size) / (1 + weight)
    return np.array([raised, complement]) / scale


def check_numbers(argument: ArrayLike | None, name: str, meaning: str) -> Floats:
    """Return an `argument` that is one finite number, or a list of them, as an array."""
    if argument is None:
        raise ValueError(f"`{name}` is missing. Give {meaning}, or a list of them.")
    is_flat = np.asarray(argument, dtype=object).ndim < 2
    if is_flat and any(isinstance(value, (str, bytes)) for value in np.ravel(argument)):
        raise TypeError(f"`{name}` must be a number or a list of numbers, not {brief(argument)}.")
    values = check_floats(argument, name)
    if values.ndim > 1 or values.size == 0 or not np.isfinite(values).all():
        raise ValueError(
            f"`{name}` must be a finite number or a flat list of them, not {brief(argument)}."
        )
    return values
