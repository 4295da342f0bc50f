"""Importance sampling of a surrogate's failure regions, from a mixture of normal distributions.

The mixture starts wide, so that it sees every region, and is fitted to the failures by the
cross-entropy method. Its weights are tempered at first, as few points would otherwise hold them
all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import qmc

from .._arrays import Floats, Integers
from .._unit_cube import open_cube
from ..targets import SCRAMBLES

# Components about the origin with these deviations keep this share of the mixture. They bound the
# likelihood ratios, and show regions that the fit has lost (Hesterberg's defensive mixture, 1995).
_WIDE_DEVIATIONS, _DEFENSIVE_SHARE = np.array([1, 1.5, 2.2, 3.2]), 0.2
_COMPONENTS, _EM_STEPS = 12, 6
# In few inputs no component is narrower than the inputs. In many, a region that is a little
# narrower in each would then be hit too seldom. Below 1/2, the ratios would have no variance.
_MIN_VARIANCE = 0.6
# A mixture with fewer components may have this factor on the second moment of its ratios.
_MOMENT_TOLERANCE = 1.3
_POINTS_PER_STEP, _FEW_INPUTS, _MAX_STEPS = 2**11, 12, 12
# The tempered weights keep this effective share of the points, where they can. The best shifted
# normal for a half-space at 1e-7 has an effective share of 0.14.
_EFFECTIVE_SHARE = 0.04
# An unsure surrogate gives failure some chance everywhere, and the likely inputs would get all the
# points. So its deviations are shrunk until they inflate the probability by at most this factor.
_MAX_INFLATION = 4


class Target(NamedTuple):
    """What is integrated, as functions of normal scores."""

    #: The surrogate's margins, and their deviations if those are wanted.
    predict: Callable[[Floats, bool], tuple[Floats, Floats]]
    #: Of the inputs' density over the standard normal one.
    log_ratios: Callable[[Floats], Floats]


class Mixture(NamedTuple):
    """Of normal distributions with equal deviations in all directions."""

    shares: Floats
    centres: Floats
    deviations: Floats

    @classmethod
    def wide(cls, d: int) -> "Mixture":
        count = len(_WIDE_DEVIATIONS)
        return cls(np.ones(count) / count, np.zeros((count, d)), _WIDE_DEVIATIONS)

    def defended(self, share: float = _DEFENSIVE_SHARE) -> "Mixture":
        """With wide components that have this `share` of it."""
        wide = Mixture.wide(self.centres.shape[1])
        parts = zip(self._replace(shares=self.shares * (1 / share - 1)), wide, strict=True)
        shares, centres, deviations = map(np.concatenate, parts)
        return Mixture(shares / shares.sum(), centres, deviations)

    def log_terms(self, scores: Floats) -> Floats:
        """Each component's part of the density, over the standard normal density."""
        squares, (shares, centres, deviations) = (scores**2).sum(axis=1)[:, None], self
        distances = squares - 2 * scores @ centres.T + (centres**2).sum(axis=1)
        constant = np.log(shares) - scores.shape[1] * np.log(deviations)
        return np.asarray(constant + (squares - distances / deviations**2) / 2)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Scrambled Sobol' points, and the logarithms of their likelihood ratios.

        Failure depends mostly on the distance along a component's centre. A Householder reflection
        turns the first coordinate that way, where the points are most even. It leaves the
        distribution as it is.
        """
        z = open_cube(qmc.Sobol(1 + self.centres.shape[1], rng=rng).random(count))
        components = np.searchsorted(self.shares.cumsum()[:-1], z[:, 0])
        reflectors = self.centres.copy()
        reflectors[:, 0] += np.copysign(np.linalg.norm(reflectors, axis=1), reflectors[:, 0])
        reflectors = (reflectors / (np.linalg.norm(reflectors, axis=1, keepdims=True) + 1e-300))[
            components
        ]
        normals = ndtri(z[:, 1:])
        normals -= 2 * np.einsum("ij,ij->i", normals, reflectors)[:, None] * reflectors
        scores = self.centres[components] + self.deviations[components, None] * normals
        return scores, -_logsumexp_by_row(self.log_terms(scores))


class Pool(NamedTuple):
    """Points in `SCRAMBLES` independent sets, with the surrogate's margins and their deviations."""

    scores: Floats
    ratios: Floats
    margins: Floats
    deviations: Floats

    def below(self, multiple: float = 0) -> Floats:
        """Each set's probability of failure, if the margins are lower by so many deviations."""
        failed = self.ratios * (self.margins <= multiple * self.deviations)
        return np.asarray(failed.reshape(SCRAMBLES, -1).mean(axis=1))

    def standard_margins(self, power: float = 1, max_inflation: float = _MAX_INFLATION) -> Floats:
        """The margins over their deviations, which are shrunk until this `power` of the chances of
        failure inflates the probability by at `most` that factor."""
        z_scores, failure_weight = self.margins / self.deviations, self.ratios @ (self.margins <= 0)
        for _ in range(20 if failure_weight else 0):
            if self.ratios @ ndtr(-z_scores) ** power <= max_inflation * failure_weight:
                break
            z_scores = 1.3 * z_scores
        return np.asarray(z_scores.clip(-1e6, 1e6))


def pool_of(
    mixture: Mixture,
    target: Target,
    count: int,
    rng: np.random.Generator,
    with_deviation: bool = True,
    n_sets: int = SCRAMBLES,
) -> Pool:
    draws = [mixture.draw(count // n_sets, rng) for _ in range(n_sets)]
    points, logs = map(np.concatenate, zip(*draws, strict=True))
    logs += target.log_ratios(points)
    # Only an infeasible point has a ratio of zero.
    ratios = np.where(logs > -np.inf, np.exp(logs.clip(-600)), 0)
    return Pool(points, ratios, *target.predict(points, with_deviation))


def fitted_mixture(target: Target, d: int, rng: np.random.Generator) -> Mixture:
    count = _POINTS_PER_STEP if d <= _FEW_INPUTS else 2 * _POINTS_PER_STEP
    return _cross_entropy(Mixture.wide(d), target, count, 2, rng)


def mixture_from(points: Floats, target: Target, rng: np.random.Generator) -> Mixture:
    """As `fitted_mixture`, in fewer steps, as half of the start is fitted to `points` nearby."""
    if not len(points):
        return fitted_mixture(target, points.shape[1], rng)
    start = _fit_by_em(points, np.ones(len(points)) / len(points), rng).defended(0.5)
    return _cross_entropy(start, target, _POINTS_PER_STEP, 1, rng)


def simplest_mixture(pool: Pool, target: Target, rng: np.random.Generator) -> Mixture:
    """For the failures of a `pool`, the fewest components that sample them about as well as any.

    With fewer components, each has more of the Sobol' points, which are then more even. For one
    region, that cuts the variance up to ten times. The pool gives each mixture's second moment of
    the likelihood ratios, which is large if it has lost a region.
    """
    fails = (pool.margins <= 0) & (pool.ratios > 0)
    points, weights = pool.scores[fails], pool.ratios[fails] / pool.ratios[fails].sum()
    counts, log_ratios = (1, 2, 4, _COMPONENTS), target.log_ratios(points)
    mixtures = [_fit_by_em(points, weights, rng, count).defended() for count in counts]
    moments = np.array(
        [
            weights @ np.exp(log_ratios - _logsumexp_by_row(fit.log_terms(points)))
            for fit in mixtures
        ]
    )
    return mixtures[np.argmax(moments <= _MOMENT_TOLERANCE * moments.min())]


def _cross_entropy(
    mixture: Mixture, target: Target, count: int, untempered_steps: int, rng: np.random.Generator
) -> Mixture:
    """Fit it to the failures among `count` of its points, until so many steps were untempered."""
    for _ in range(_MAX_STEPS):
        pool = pool_of(mixture, target, count, rng, n_sets=1)
        pool = Pool(*(values[pool.ratios > 0] for values in pool))
        if not len(pool.ratios):
            continue
        weights, power = _tempered_weights(np.log(pool.ratios), log_ndtr(-pool.standard_margins()))
        mixture = _fit_by_em(pool.scores, weights, rng).defended()
        untempered_steps -= power == 1
        if not untempered_steps:
            break
    return mixture


def _tempered_weights(log_ratios: Floats, log_chances: Floats) -> tuple[Floats, float]:
    """Weights of ``ratios ** power * chances``, at the highest power that leaves enough points.

    Where hardly a point can fail, the chances of failure are tempered too.
    """

    def weights_at(power: float, power_of_chances: float) -> Floats:
        logs = power * log_ratios + power_of_chances * log_chances
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    def effective_size(power: float, power_of_chances: float) -> float:
        return float(1 / (weights_at(power, power_of_chances) ** 2).sum())

    chance_power = next((p for p in 0.25 ** np.arange(30) if effective_size(0, p) > 8), 0)
    min_size = min(_EFFECTIVE_SHARE * len(log_ratios), effective_size(0, chance_power) / 2)
    power = next((p for p in 0.8 ** np.arange(20) if effective_size(p, chance_power) > min_size), 0)
    return weights_at(power, chance_power), power


def _fit_by_em(
    points: Floats, weights: Floats, rng: np.random.Generator, components: int = _COMPONENTS
) -> Mixture:
    """By a few steps of expectation-maximisation."""
    has_weight = weights > 1e-6 * weights.max()
    points, weights, d = points[has_weight], weights[has_weight], points.shape[1]
    seeds = spread_out(points, weights, components, rng)
    squares = (points**2).sum(axis=1)
    nearest = (squares[seeds] - 2 * points @ points[seeds].T).argmin(axis=1)
    min_variance = 1 if d <= _FEW_INPUTS else _MIN_VARIANCE
    responsibilities = np.eye(len(seeds))[nearest]
    for _ in range(_EM_STEPS):
        by_component = weights[:, None] * responsibilities
        totals = by_component.sum(axis=0) + 1e-300
        by_component /= totals
        # The centre of few points in many dimensions is mostly noise, so its component is dropped.
        effective_sizes = (totals > 1e-9) / ((by_component**2).sum(axis=0) + 1e-300)
        is_kept = effective_sizes >= min(d / 2, effective_sizes.max())
        by_component, totals = by_component[:, is_kept], totals[is_kept]
        centres = by_component.T @ points
        variances = (by_component.T @ squares - (centres**2).sum(axis=1)) / d
        mixture = Mixture(totals / totals.sum(), centres, np.sqrt(variances.clip(min_variance)))
        log_terms = mixture.log_terms(points)
        responsibilities = np.exp(log_terms - _logsumexp_by_row(log_terms)[:, None])
    # A small region gets more than its share, so that its share can be measured.
    return mixture._replace(shares=0.8 * mixture.shares + 0.2 / len(mixture.shares))


def _logsumexp_by_row(logs: Floats) -> Floats:
    """SciPy's ``logsumexp`` of each row, in a third of its time."""
    largest = logs.max(axis=1)
    return np.asarray(largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1)))


def spread_out(points: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Up to `count` rows, each drawn by its weight times its squared distance from the earlier."""
    chosen, distances = [], np.full(len(points), 1e6)
    for _ in range(count):
        if not (chances := weights * distances).any():
            break
        chosen.append(rng.choice(len(points), p=chances / chances.sum()))
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen, dtype=np.int64)
