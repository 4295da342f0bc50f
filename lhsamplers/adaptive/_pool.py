"""Importance sampling of a surrogate's failure regions, from a mixture of normal distributions.

Points are normal scores; see `_scores`. A point's *margin* is its predicted distance from the
threshold, and is at most zero where it fails. A *pool* is a sample from the mixture, with the
margins and the likelihood ratios of the inputs' density over the mixture's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import qmc

from .._arrays import Flags, Floats, Integers
from .._unit_cube import open_cube
from ..targets import SCRAMBLES

# Components about the origin with these deviations keep this share of the mixture. They bound the
# likelihood ratios, and show regions that the fit has lost (Hesterberg's defensive mixture, 1995).
_WIDE_DEVIATIONS, _DEFENSIVE_SHARE = np.array([1, 1.5, 2.2, 3.2]), 0.2
_COMPONENTS, _EM_STEPS = 12, 6
# With few inputs, a component's variance is at least 1. With many, a region that is a little
# narrower in each would then be hit too seldom. Below 1/2, the ratios' variance would be infinite.
_MIN_VARIANCE, _FEW_INPUTS = 0.6, 12
# A mixture with fewer components may raise the second moment of the ratios by this factor.
_MOMENT_TOLERANCE = 1.3
_POINTS_PER_STEP, _MAX_STEPS = 2**11, 12
# Tempering keeps the effective sample size above this share of the points, where it can. The best
# shifted normal for a half-space of probability 1e-7 has a share of 0.14.
_EFFECTIVE_SHARE = 0.04


class FailureModel(NamedTuple):
    """The two functions of normal scores that define a probability of failure."""

    #: Returns the margins, and their standard deviations if the second argument is true.
    predict: Callable[[Floats, bool], tuple[Floats, Floats]]
    #: Returns the logarithm of the inputs' density over the standard normal one.
    log_ratios: Callable[[Floats], Floats]


class Mixture(NamedTuple):
    """A mixture of isotropic normal distributions."""

    shares: Floats
    centres: Floats
    deviations: Floats

    @classmethod
    def wide(cls, d: int) -> "Mixture":
        """Return the mixture of the defensive components alone."""
        count = len(_WIDE_DEVIATIONS)
        return cls(np.ones(count) / count, np.zeros((count, d)), _WIDE_DEVIATIONS)

    def with_defensive(self, share: float = _DEFENSIVE_SHARE) -> "Mixture":
        """Return this mixture with the defensive components added, at this `share` in all."""
        wide = Mixture.wide(self.centres.shape[1])
        shares = np.concatenate([self.shares * (1 / share - 1), wide.shares])
        centres = np.concatenate([self.centres, wide.centres])
        return Mixture(shares / shares.sum(), centres, np.append(self.deviations, wide.deviations))

    def log_terms(self, scores: Floats) -> Floats:
        """Return ``log(share * density / standard normal density)``, by point and component."""
        shares, centres, deviations = self
        squared_norms = (scores**2).sum(axis=1)[:, None]
        squared_distances = squared_norms - 2 * scores @ centres.T + (centres**2).sum(axis=1)
        constant = np.log(shares) - scores.shape[1] * np.log(deviations)
        return np.asarray(constant + (squared_norms - squared_distances / deviations**2) / 2)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return scrambled Sobol' points, and ``log(standard normal density / mixture density)``.

        Failure depends mostly on the distance along a component's centre. A Householder reflection
        turns the first coordinate, in which the points are most even, into that direction. It
        leaves the distribution as it is.
        """
        z = open_cube(qmc.Sobol(1 + self.centres.shape[1], rng=rng).random(count))
        components = np.searchsorted(self.shares.cumsum()[:-1], z[:, 0])
        reflectors = self.centres.copy()
        reflectors[:, 0] += np.copysign(np.linalg.norm(reflectors, axis=1), reflectors[:, 0])
        reflectors /= np.linalg.norm(reflectors, axis=1, keepdims=True) + 1e-300
        normals, reflectors = ndtri(z[:, 1:]), reflectors[components]
        normals -= 2 * np.einsum("ij,ij->i", normals, reflectors)[:, None] * reflectors
        scores = self.centres[components] + self.deviations[components, None] * normals
        return scores, -_logsumexp_by_row(self.log_terms(scores))


class Pool(NamedTuple):
    """Points in `SCRAMBLES` independent sets, with their likelihood ratios and predictions."""

    scores: Floats
    ratios: Floats
    margins: Floats
    deviations: Floats

    def probabilities(self, is_inside: Flags) -> Floats:
        """Return each set's estimate of the probability of the region that `is_inside` marks."""
        return np.asarray((self.ratios * is_inside).reshape(SCRAMBLES, -1).mean(axis=1))

    def failure_probabilities(self, shift: float = 0) -> Floats:
        """Return each set's probability of failure, with margins lower by `shift` deviations."""
        return self.probabilities(self.margins <= shift * self.deviations)

    def z_scores(self, power: float = 1, max_inflation: float = 4) -> Floats:
        """Return margin / deviation, so that a point's chance of failure is ``ndtr(-z_score)``.

        An uncertain surrogate gives failure some chance everywhere, and sampling by that chance
        would put all points near the origin. So the deviations are shrunk until the integral of
        ``chance**power`` is at most `max_inflation` times the predicted probability of failure.
        """
        z_scores = self.margins / self.deviations
        if failure_weight := self.ratios @ (self.margins <= 0):
            for _ in range(20):
                if self.ratios @ ndtr(-z_scores) ** power <= max_inflation * failure_weight:
                    break
                z_scores = 1.3 * z_scores
        return np.asarray(z_scores.clip(-1e6, 1e6))


def draw_pool(
    mixture: Mixture,
    model: FailureModel,
    count: int,
    rng: np.random.Generator,
    with_deviation: bool = True,
    n_sets: int = SCRAMBLES,
) -> Pool:
    """Draw `count` points from the `mixture`, and predict their margins."""
    draws = [mixture.draw(count // n_sets, rng) for _ in range(n_sets)]
    points, log_ratios = map(np.concatenate, zip(*draws, strict=True))
    log_ratios += model.log_ratios(points)
    # The clip prevents underflow, so that a ratio of zero always means an infeasible point.
    ratios = np.where(log_ratios > -np.inf, np.exp(log_ratios.clip(-600)), 0)
    return Pool(points, ratios, *model.predict(points, with_deviation))


def fit_mixture(
    model: FailureModel, d: int, rng: np.random.Generator, nearby: Floats | None = None
) -> Mixture:
    """Fit a mixture to the failure regions, by the cross-entropy method (Rubinstein, 1999).

    Each step draws from the mixture, and refits it to those points, weighted by their likelihood
    ratio times their chance of failure. The start is wide, so that it reaches every region. Points
    `nearby` the failures give a better start, which needs fewer steps with untempered weights.
    """
    if nearby is not None and len(nearby):
        mixture = _fit_by_em(nearby, np.ones(len(nearby)) / len(nearby), rng).with_defensive(0.5)
        count, untempered_steps_left = _POINTS_PER_STEP, 1
    else:
        mixture, untempered_steps_left = Mixture.wide(d), 2
        count = _POINTS_PER_STEP if d <= _FEW_INPUTS else 2 * _POINTS_PER_STEP
    for _ in range(_MAX_STEPS):
        pool = draw_pool(mixture, model, count, rng, n_sets=1)
        feasible = Pool(*(field[pool.ratios > 0] for field in pool))
        if not len(feasible.ratios):
            continue
        weights, power = _tempered_weights(np.log(feasible.ratios), log_ndtr(-feasible.z_scores()))
        mixture = _fit_by_em(feasible.scores, weights, rng).with_defensive()
        untempered_steps_left -= power == 1
        if not untempered_steps_left:
            break
    return mixture


def simplest_mixture(pool: Pool, model: FailureModel, rng: np.random.Generator) -> Mixture:
    """Return the mixture with the fewest components that samples the pool's failures well.

    With fewer components, each has more of the Sobol' points, which are then more even. For one
    region, that cuts the variance up to ten times. Mixtures are compared by the second moment of
    their likelihood ratios, which is large for one that has lost a region.
    """
    fails = (pool.margins <= 0) & (pool.ratios > 0)
    points, weights = pool.scores[fails], pool.ratios[fails] / pool.ratios[fails].sum()
    log_ratios = model.log_ratios(points)
    sizes = 1, 2, 4, _COMPONENTS
    mixtures = [_fit_by_em(points, weights, rng, size).with_defensive() for size in sizes]
    log_densities = [_logsumexp_by_row(mixture.log_terms(points)) for mixture in mixtures]
    moments = np.array([weights @ np.exp(log_ratios - logs) for logs in log_densities])
    return mixtures[np.argmax(moments <= _MOMENT_TOLERANCE * moments.min())]


def _tempered_weights(log_ratios: Floats, log_chances: Floats) -> tuple[Floats, float]:
    """Return weights proportional to ``ratios**ratio_power * chances``, and that power.

    In early steps a few points would hold all the weight. So the power is the highest of 1, 0.8,
    0.64, ... that leaves a large enough effective sample size. Where hardly any point can fail, the
    chances of failure are first tempered in the same way.
    """

    def weights_at(ratio_power: float, chance_power: float) -> Floats:
        logs = ratio_power * log_ratios + chance_power * log_chances
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    def effective_size(ratio_power: float, chance_power: float) -> float:
        return float(1 / (weights_at(ratio_power, chance_power) ** 2).sum())

    chance_power = next((p for p in 0.25 ** np.arange(30) if effective_size(0, p) > 8), 0)
    min_size = min(_EFFECTIVE_SHARE * len(log_ratios), effective_size(0, chance_power) / 2)
    ratio_powers = 0.8 ** np.arange(20)
    ratio_power = next((p for p in ratio_powers if effective_size(p, chance_power) > min_size), 0)
    return weights_at(ratio_power, chance_power), ratio_power


def _fit_by_em(
    points: Floats, weights: Floats, rng: np.random.Generator, n_components: int = _COMPONENTS
) -> Mixture:
    """Fit a mixture to points whose `weights` sum to 1, by steps of expectation-maximisation."""
    has_weight = weights > 1e-6 * weights.max()
    points, weights, d = points[has_weight], weights[has_weight], points.shape[1]
    min_variance = 1 if d <= _FEW_INPUTS else _MIN_VARIANCE
    # At the start, each point belongs wholly to the nearest of some well-separated seeds.
    seeds = draw_spread_out(points, weights, n_components, rng)
    squared_norms = (points**2).sum(axis=1)
    nearest_seeds = (squared_norms[seeds] - 2 * points @ points[seeds].T).argmin(axis=1)
    responsibilities = np.eye(len(seeds))[nearest_seeds]
    for _ in range(_EM_STEPS):
        # Maximisation: each component takes the mean and the variance of its weighted points.
        member_weights = weights[:, None] * responsibilities
        totals = member_weights.sum(axis=0) + 1e-300
        member_weights /= totals
        # The centre of few points in many dimensions is mostly noise, so its component is dropped.
        # Points are counted by Kish's effective size, and the component with the most always stays.
        effective_sizes = (totals > 1e-9) / ((member_weights**2).sum(axis=0) + 1e-300)
        has_enough = effective_sizes >= min(d / 2, effective_sizes.max())
        member_weights, totals = member_weights[:, has_enough], totals[has_enough]
        centres = member_weights.T @ points
        variances = (member_weights.T @ squared_norms - (centres**2).sum(axis=1)) / d
        mixture = Mixture(totals / totals.sum(), centres, np.sqrt(variances.clip(min_variance)))
        # Expectation: each point is divided among the components by their part of its density.
        log_terms = mixture.log_terms(points)
        responsibilities = np.exp(log_terms - _logsumexp_by_row(log_terms)[:, None])
    # A small region is sampled more than in proportion, so that its probability can be estimated.
    return mixture._replace(shares=0.8 * mixture.shares + 0.2 / len(mixture.shares))


def _logsumexp_by_row(logs: Floats) -> Floats:
    """Return ``scipy.special.logsumexp(logs, axis=1)``, in a third of its time."""
    largest = logs.max(axis=1)
    return np.asarray(largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1)))


def draw_spread_out(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> Integers:
    """Draw up to `count` rows by weight times squared distance from those drawn (k-means++)."""
    rows, squared_distances = [], np.full(len(points), 1e6)
    for _ in range(count):
        chances = weights * squared_distances
        if not chances.any():
            break
        rows.append(rng.choice(len(points), p=chances / chances.sum()))
        to_latest = ((points - points[rows[-1]]) ** 2).sum(axis=1)
        squared_distances = np.minimum(squared_distances, to_latest)
    return np.array(rows, dtype=np.int64)
