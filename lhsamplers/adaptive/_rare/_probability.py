"""The probability of the event, and its limits: by the surrogate, or by importance sampling."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

from ... import _tuned as tuned
from ..._arrays import Flags, Floats
from ...design import Role
from .._pool import FailureModel, draw_pool, fit_mixture, simplest_mixture
from .._scores import WIDENING, widened_log_ratios, widened_scores
from ._evidence import Evidence, Stream

# The final integration takes pools of this size. With only two, the spread of their sets was too
# small three times as often as its confidence level allows. The maximum is a limit on time.
_FINAL_POOL_SIZE, _MIN_FINAL_POOLS, _MAX_FINAL_POOLS = 2**15, 4, 12
# Points cost no runs, so the integration may cause only this share of the interval's misses.
_INTEGRATION_SHARE_OF_MISSES = 0.2
_POINTS_FOR_BOUND, _POINTS_FOR_NO_OUTPUT = 2**11, 2**14
#: The roles of the runs that were spread over the widened inputs.
WIDE_ROLES = Role.FIRST, Role.EXPLORING


class Probability(NamedTuple):
    """A probability with its confidence limits."""

    value: float
    low: float
    high: float

    @property
    def relative_half_width(self) -> float:
        """The larger half-width of the interval, divided by the value."""
        half_width = max(self.high - self.value, self.value - self.low)
        return half_width / self.value if self.value else np.inf


def event_probability(
    evidence: Evidence, confidence: float, precision: float | None = None
) -> Probability:
    """Return the estimate from all the evidence.

    With a relative `precision`, the surrogate is integrated on further points than the pool's.
    """
    if uses_importance_sampling(evidence):
        value, low, high = probability_by_sampling(evidence, confidence)
    else:
        value, low, high = _integrate_surrogate(evidence, confidence, precision)
        # While all runs lie on one side of the threshold, the surrogate cannot bound the other.
        if evidence.all_fail:
            min_probability = 1 - _bound_on_unseen_side(evidence, confidence)
            value, low, high = max(value, min_probability), min(low or 1, min_probability), 1
        elif not (value and evidence.fails.any()):
            bound = _bound_on_unseen_side(evidence, confidence)
            low, high = 0, bound if evidence.is_constant else max(bound, high)
    high += evidence.unrun_probability
    if not evidence.has_output.all():
        # Nothing checks the surrogate in the region without outputs. So all of it is safe for the
        # lower limit, and all of it fails for the upper one.
        if precision is None:
            predicted_safe = _no_output_in_pool(evidence, predicted_to_fail=False)
        else:
            predicted_safe = _no_output_predicted_safe(evidence)
        high += _upper_limit(predicted_safe, confidence)
        if not uses_importance_sampling(evidence):
            low -= _upper_limit(_no_output_in_pool(evidence, predicted_to_fail=True), confidence)
    return Probability(value, max(low, 0), min(high, 1))


# By the surrogate.


def probability_by_surrogate(evidence: Evidence, confidence: float) -> Probability:
    """Return the surrogate's probability on the pool, with limits for the surrogate's error alone.

    The limits let all margins err the same way at once, which is conservative. They leave out the
    region without outputs, where further runs would not narrow them.
    """
    if evidence.is_constant:
        return Probability(float(evidence.all_fail), 0, 1)
    pool, shift = evidence.pool, _normal_quantile(confidence) * evidence.deviation_factor
    pool = pool._replace(deviations=pool.deviations * ~evidence.pool_without_output)
    return Probability(*(min(pool.failure_probabilities(k).mean(), 1) for k in (0, -shift, shift)))


def is_surrogate_trusted(evidence: Evidence) -> bool:
    """Tell whether the surrogate is a regression, and its 95% interval is narrow enough."""
    if evidence.is_classified or evidence.is_constant:
        return False
    return probability_by_surrogate(evidence, 0.95).relative_half_width <= tuned.TRUSTED_HALF_WIDTH


def _integrate_surrogate(
    evidence: Evidence, confidence: float, precision: float | None
) -> Probability:
    """Return the surrogate's probability, with the errors of the integration and of P(feasible).

    With a relative `precision`, the value comes from new pools. The surrogate's limits are then
    scaled in proportion to it.
    """
    on_pool = probability_by_surrogate(evidence, confidence)
    if evidence.is_constant or not on_pool.value:
        return on_pool
    integration_confidence = 1 - _INTEGRATION_SHARE_OF_MISSES * (1 - confidence)
    if precision is None:
        set_estimates = evidence.pool.failure_probabilities()
    else:
        # There is no point in integrating much more precisely than the surrogate predicts.
        tolerance = max(precision, on_pool.relative_half_width / 4)
        model, rng = evidence.failure_model, evidence.rng(Stream.INTEGRATION)
        mixture, set_estimates = simplest_mixture(evidence.pool, model, rng), np.zeros(0)
        for n_pools in range(1, 1 + _MAX_FINAL_POOLS):
            pool = draw_pool(mixture, model, _FINAL_POOL_SIZE, rng, with_deviation=False)
            set_estimates = np.append(set_estimates, pool.failure_probabilities())
            half_width = _half_width(set_estimates, integration_confidence)
            if n_pools >= _MIN_FINAL_POOLS and half_width < tolerance * set_estimates.mean():
                break
    value = min(set_estimates.mean(), 1)
    # The three errors are independent, so their half-widths add in squares.
    region_error = value * evidence.scores.feasible_relative_error * _normal_quantile(confidence)
    integration_error = np.hypot(_half_width(set_estimates, integration_confidence), region_error)
    surrogate_errors = value * (np.array([on_pool.low, on_pool.high]) / on_pool.value - 1)
    below, above = np.hypot(surrogate_errors, integration_error)
    return Probability(value, max(value - below, 0), min(value + above, 1))


def _bound_on_unseen_side(evidence: Evidence, confidence: float) -> float:
    """Return the largest probability of a half-space that all runs could have missed.

    The widened runs give one bound, and any that were made before the search give another.
    """
    roles, space = evidence.roles[evidence.has_output], evidence.scores
    counts = np.array([np.isin(roles, WIDE_ROLES).sum(), (roles == Role.PREEXISTING).sum()])
    # These are Clopper and Pearson's limits for no hit, under the distribution of those runs.
    widened_share, plain_share = (1 - ((1 - confidence) / 2) ** (1 / counts.clip(1))).clip(max=0.5)
    if space.transform.region is None:
        # A half-space at distance b has the share ndtr(-b / WIDENING) and the probability ndtr(-b).
        return float(min(ndtr(WIDENING * ndtri(widened_share)), plain_share))
    # Constraints cut a half-space to any shape. Of all sets with that share, the likeliest has the
    # points with the largest likelihood ratios (Neyman and Pearson).
    points = widened_scores(space, _POINTS_FOR_BOUND, evidence.rng(Stream.INTEGRATION))
    weights = softmax(space.log_ratios(points) + widened_log_ratios(points))
    n_inside = int(np.ceil(widened_share * len(points)))
    return float(min(np.sort(weights)[-n_inside:].sum(), plain_share))


# By importance-sampled runs.


def _sampled_terms(evidence: Evidence, is_counted: Flags) -> Floats:
    """Return the likelihood ratio of each importance-sampled run if it is counted, or else 0."""
    return np.asarray((evidence.ratios * is_counted)[evidence.roles == Role.IMPORTANCE_SAMPLED])


def uses_importance_sampling(evidence: Evidence) -> bool:
    """Tell whether the estimate comes from the importance-sampled runs, not from the surrogate."""
    terms = _sampled_terms(evidence, evidence.fails)
    return len(terms) >= tuned.MIN_SAMPLED_RUNS and bool(terms.any())


def effective_failures(evidence: Evidence) -> float:
    """Return Kish's effective sample size of the importance-sampled runs that failed."""
    terms = _sampled_terms(evidence, evidence.fails)
    return float(terms.sum() ** 2 / (terms @ terms)) if terms.any() else 0


def probability_by_sampling(evidence: Evidence, confidence: float) -> Probability:
    """Return the weighted share of the importance-sampled runs that failed.

    A run without output counts as the surrogate predicts for the value, as safe for the lower
    limit, and as failing for the upper one.
    """
    fails, no_output = evidence.fails, ~evidence.has_output
    likely_fails = fails.copy()
    if no_output.any():
        likely_fails[no_output] = evidence.predict_margins(evidence.points.scores[no_output]) <= 0
    region_error = evidence.scores.feasible_relative_error
    low, _ = _gamma_limits(_sampled_terms(evidence, fails), confidence, region_error)
    _, high = _gamma_limits(_sampled_terms(evidence, fails | no_output), confidence, region_error)
    return Probability(*np.minimum([_sampled_terms(evidence, likely_fails).mean(), low, high], 1))


def _gamma_limits(terms: Floats, confidence: float, relative_error: float) -> tuple[float, float]:
    """Return limits for the mean of `terms`, times a factor with that standard `relative_error`.

    This is Fay and Feuer's (1997) interval. Each limit is a quantile of a gamma distribution with
    the estimate's mean and variance. For the upper one, the largest term is first added once more.
    """
    n, tail, mean = len(terms), (1 - confidence) / 2, terms.mean()
    # All of these are in units of the mean.
    variance = (terms / mean).var(ddof=1) / n + relative_error**2 + 1e-12
    low = stats.gamma.ppf(tail, 1 / variance, scale=variance)
    largest_term = terms.max() / mean / n
    upper_mean, upper_variance = 1 + largest_term, variance + largest_term**2
    high = stats.gamma.isf(tail, upper_mean**2 / upper_variance, scale=upper_variance / upper_mean)
    return mean * low, mean * high


# The region without outputs.


def probability_without_output(evidence: Evidence, confidence: float) -> float:
    """Return an upper confidence limit for the probability of the region without outputs."""
    failing_part = _no_output_in_pool(evidence, predicted_to_fail=True)
    return min(_upper_limit(_no_output_predicted_safe(evidence) + failing_part, confidence), 1)


def _no_output_in_pool(evidence: Evidence, predicted_to_fail: bool) -> Floats:
    """Return each set's probability of the part of that region on one side of the threshold."""
    is_on_side = (evidence.pool.margins <= 0) == predicted_to_fail
    return evidence.pool.probabilities(evidence.pool_without_output & is_on_side)


def _no_output_predicted_safe(evidence: Evidence) -> Floats:
    """Return the same for the safe side from a new pool, since the usual one is sparse there."""

    def predict(scores: Floats, with_deviation: bool) -> tuple[Floats, Floats]:
        """Give that part a negative margin, so that the mixture is fitted to it."""
        is_inside = evidence.may_give_no_output(scores)
        if is_inside.any():
            is_inside[is_inside] = evidence.predict_margins(scores[is_inside]) > 0
        return np.where(is_inside, -1.0, 1.0), np.full(len(scores), 0.1)

    model = FailureModel(predict, evidence.scores.log_ratios)
    rng = evidence.rng(Stream.WITHOUT_OUTPUT)
    mixture = fit_mixture(model, evidence.scores.d, rng)
    return draw_pool(mixture, model, _POINTS_FOR_NO_OUTPUT, rng).failure_probabilities()


def _upper_limit(set_estimates: Floats, confidence: float) -> float:
    return float(set_estimates.mean() + _half_width(set_estimates, confidence))


def _normal_quantile(confidence: float) -> float:
    return float(-ndtri((1 - confidence) / 2))


def _half_width(set_estimates: Floats, confidence: float) -> float:
    """Return the half-width of Student's interval for the mean of independent estimates."""
    t = stats.t.isf((1 - confidence) / 2, len(set_estimates) - 1)
    return float(t * stats.sem(set_estimates))
