"""The probability of the event, and its limits: by the surrogate, or by importance sampling."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

from ... import _tuned as tuned
from ..._arrays import Flags, Floats
from ...design import Role
from .._pool import pool_of, simplest_mixture
from .._scores import WIDENING, widened_scores
from ._evidence import Evidence, Stream
from ._without_output import part_in_pool, safe_part

# The last integration takes pools of this size. With two, the spread of their sets was too small
# three times as often as its level allows. The most is a limit on time.
_FINAL_POOL, _FEWEST_FINAL_POOLS, _MOST_FINAL_POOLS = 2**15, 4, 12
# Points cost no runs, so the integration may cause only this part of the interval's misses.
_MISSES_OF_INTEGRATION = 0.2
_POINTS_FOR_BOUND = 2**11
WIDE_ROLES = Role.FIRST, Role.EXPLORING


class Probability(NamedTuple):
    """With its confidence limits."""

    value: float
    low: float
    high: float

    @property
    def relative_half_width(self) -> float:
        """The larger half-width, over the value."""
        half_width = max(self.high - self.value, self.value - self.low)
        return half_width / self.value if self.value else np.inf


def probability(
    evidence: Evidence, confidence: float, precision: float | None = None
) -> Probability:
    """From all the evidence. With a relative `precision`, it is integrated on further points."""
    if is_sampled(evidence):
        value, low, high = by_sampling(evidence, confidence)
    else:
        value, low, high = _by_surrogate_or_bound(evidence, confidence, precision)
    high += evidence.unrun_probability
    if not evidence.has_output.all():
        # Nothing checks the surrogate in the region without outputs. So all of it is safe for the
        # lower limit, and all of it fails for the upper one.
        predicted_safe = part_in_pool(evidence, False) if precision is None else safe_part(evidence)
        high += _upper_limit(predicted_safe, confidence)
        if not is_sampled(evidence):
            low -= _upper_limit(part_in_pool(evidence, True), confidence)
    return Probability(value, max(low, 0), min(high, 1))


# By the surrogate.


def by_surrogate(evidence: Evidence, confidence: float) -> Probability:
    """On the pool. The limits let all margins err the same way at once, which is conservative.

    They leave out the region without outputs, where further runs would not narrow them.
    """
    if evidence.is_constant:
        return Probability(float(evidence.all_fail), 0, 1)
    pool, multiple = evidence.pool, _normal_quantile(confidence) * evidence.optimism
    pool = pool._replace(deviations=pool.deviations * ~evidence.pool_without_output)
    return Probability(*(min(pool.below(k * multiple).mean(), 1) for k in (0, -1, 1)))


def is_trusted(evidence: Evidence) -> bool:
    return (
        evidence.is_regression
        and by_surrogate(evidence, 0.95).relative_half_width <= tuned.TRUSTED_HALF_WIDTH
    )


def _integrate_surrogate(
    evidence: Evidence, confidence: float, precision: float | None
) -> Probability:
    """`by_surrogate`, with the errors of the integration and of P(feasible)."""
    pool_estimate, rng = by_surrogate(evidence, confidence), evidence.rng(Stream.INTEGRATION)
    if evidence.is_constant or not pool_estimate.value:
        return pool_estimate
    set_estimates, integration_confidence = (
        evidence.pool.below(),
        1 - _MISSES_OF_INTEGRATION * (1 - confidence),
    )
    if precision is not None:
        tolerance = max(precision, pool_estimate.relative_half_width / 4)
        mixture = simplest_mixture(evidence.pool, evidence.target, rng)
        for count in range(1, 1 + _MOST_FINAL_POOLS):
            new_estimates = pool_of(mixture, evidence.target, _FINAL_POOL, rng, False).below()
            set_estimates = new_estimates if count == 1 else np.append(set_estimates, new_estimates)
            is_precise = (
                _half_width(set_estimates, integration_confidence)
                < tolerance * set_estimates.mean()
            )
            if is_precise and count >= _FEWEST_FINAL_POOLS:
                break
    value = min(set_estimates.mean(), 1)
    feasibility_error = (
        value * evidence.scores.feasible_relative_error * _normal_quantile(confidence)
    )
    integration_error = np.hypot(
        _half_width(set_estimates, integration_confidence), feasibility_error
    )
    below, above = np.hypot(
        value * (np.array(pool_estimate[1:]) / pool_estimate.value - 1), integration_error
    )
    return Probability(value, max(value - below, 0), min(value + above, 1))


def _by_surrogate_or_bound(
    evidence: Evidence, confidence: float, precision: float | None
) -> Probability:
    """Where all runs lie on one side, the surrogate alone cannot bound the other."""
    value, low, high = _integrate_surrogate(evidence, confidence, precision)
    if value and evidence.fails.any() and not evidence.all_fail:
        return Probability(value, low, high)
    bound = _bound_without_hits(evidence, confidence)
    if evidence.all_fail:
        return Probability(max(value, 1 - bound), min(low or 1, 1 - bound), 1)
    return Probability(value, 0, bound if evidence.is_constant else max(bound, high))


def _bound_without_hits(evidence: Evidence, confidence: float) -> float:
    """The largest probability of a half-space that the widened runs, or the given ones, could all
    have missed."""
    roles, scores = evidence.roles[evidence.has_output], evidence.scores
    counts = np.array([np.isin(roles, WIDE_ROLES).sum(), (roles == Role.GIVEN).sum()])
    # Clopper and Pearson's limit for no hit, as a share of the distribution of those runs.
    widened_bound, prior_runs_bound = (1 - ((1 - confidence) / 2) ** (1 / counts.clip(1))).clip(
        max=0.5
    )
    if scores.transform.region is None:
        return float(min(ndtr(WIDENING * ndtri(widened_bound)), prior_runs_bound))
    # Constraints cut a half-space to any shape. Of all sets with that share, the likeliest has the
    # points with the largest likelihood ratios (Neyman and Pearson).
    points = widened_scores(scores, _POINTS_FOR_BOUND, evidence.rng(Stream.INTEGRATION))
    log_ratios = scores.log_ratios(points) - (1 - WIDENING**-2) * (points**2).sum(axis=1) / 2
    largest = np.sort(softmax(log_ratios))[-int(np.ceil(widened_bound * len(points))) :]
    return float(min(largest.sum(), prior_runs_bound))


# By importance-sampled runs.


def _failure_ratios(evidence: Evidence) -> Floats:
    """The likelihood ratio of each importance-sampled run if it failed, and otherwise 0."""
    return _sampled_ratios(evidence, evidence.fails)


def is_sampled(evidence: Evidence) -> bool:
    """Whether the importance-sampled runs make the estimate."""
    return evidence.count(Role.SAMPLED) >= tuned.FEWEST_SAMPLED and bool(
        _failure_ratios(evidence).any()
    )


def effective_hits(evidence: Evidence) -> float:
    """Kish's effective sample size of the `hits`."""
    ratios = _failure_ratios(evidence)
    return float(ratios.sum() ** 2 / (ratios @ ratios)) if ratios.any() else 0


def by_sampling(evidence: Evidence, confidence: float) -> Probability:
    """A run without output is safe for the lower limit, and fails for the upper one."""
    fails, has_no_output = evidence.fails, ~evidence.has_output
    likely_fails = fails.copy()
    if has_no_output.any():
        likely_fails[has_no_output] = (
            evidence.predict(evidence.points.scores[has_no_output], False)[0] <= 0
        )
    feasibility_error = evidence.scores.feasible_relative_error
    low, _ = _gamma_limits(_failure_ratios(evidence), confidence, feasibility_error)
    _, high = _gamma_limits(
        _sampled_ratios(evidence, fails | has_no_output), confidence, feasibility_error
    )
    return Probability(*np.minimum([_sampled_ratios(evidence, likely_fails).mean(), low, high], 1))


def _sampled_ratios(evidence: Evidence, is_counted: Flags) -> Floats:
    return np.asarray((evidence.ratios * is_counted)[evidence.roles == Role.SAMPLED])


def _gamma_limits(terms: Floats, confidence: float, relative_error: float) -> tuple[float, float]:
    """For the mean of `terms`, times a factor with that `relative_error`.

    This is Fay and Feuer's gamma interval, whose upper limit allows for one more heavy hit.
    """
    n, tail, mean = len(terms), (1 - confidence) / 2, terms.mean()
    variance = (terms / mean).var(ddof=1) / n + relative_error**2 + 1e-12
    low = stats.gamma.ppf(tail, 1 / variance, scale=variance)
    heaviest = terms.max() / mean / n
    upper_mean, upper_variance = 1 + heaviest, variance + heaviest**2
    high = stats.gamma.isf(tail, upper_mean**2 / upper_variance, scale=upper_variance / upper_mean)
    return mean * low, mean * high


# The region without outputs.


def probability_without_output(evidence: Evidence, confidence: float) -> float:
    """An upper limit for that of the whole region."""
    return min(_upper_limit(safe_part(evidence) + part_in_pool(evidence, True), confidence), 1)


def _upper_limit(set_estimates: Floats, confidence: float) -> float:
    return float(set_estimates.mean() + _half_width(set_estimates, confidence))


def _normal_quantile(confidence: float) -> float:
    return float(-ndtri((1 - confidence) / 2))


def _half_width(set_estimates: Floats, confidence: float) -> float:
    """Of Student's interval for the mean of independent sets of points."""
    return float(
        stats.t.isf((1 - confidence) / 2, len(set_estimates) - 1) * stats.sem(set_estimates)
    )
