"""Sampling a posterior by sequential Monte Carlo (Del Moral, Doucet and Jasra, JRSS B 68, 2006).

Particles start from the prior. The measurements are brought in by steps, as if their precision rose
from 0 to 1 times the true one. After each step the particles are resampled by their weights, and
then spread again by Metropolis-Hastings moves. Every mode keeps its share of the particles.

The usual steps, through powers of the likelihood, also weaken its penalty on a large variance. The
particles then all move to where the surrogate is unsure, and lose the true mode.
"""

import warnings
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import softmax
from scipy.stats import ks_2samp, rankdata
from sklearn.mixture import GaussianMixture

from .. import _tuned as tuned
from .._arrays import Floats

#: Limits on time: the steps, and the pairs of moves after each step and in each later round.
_MAX_STEPS, _SWEEPS_PER_STEP, _SWEEPS_PER_ROUND = 200, 10, 25
# The other numbers in this file were set once and not tuned, unless `_tuned` gives their evidence.


class Density(Protocol):
    """A prior and a likelihood on real coordinates."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw points from the prior."""

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each point's log prior, which may be -inf, and the terms of its likelihood."""

    def log_likelihood(self, terms: Floats, precision: float) -> Floats:
        """Return the tempered log likelihood, which is constant at a `precision` of 0."""


class Particles:
    """`count` equally weighted `points` of the posterior at this `precision`.

    Attributes
    ----------
    path
        The points after each step.
    has_mixed
        Whether the latest moves made the points forget their start.
    """

    def __init__(
        self,
        density: Density,
        count: int,
        rng: np.random.Generator,
        precision: float = 1.0,
        advance: Callable[[int], object] = int,
    ) -> None:
        self._density, self._rng, self._advance, self._precision = density, rng, advance, 0.0
        self.points, self.path = density.draw(count, rng), list[Floats]()
        self._log_priors, self._terms = density.evaluate(self.points)
        self._log_likelihoods = np.zeros(count)
        for step in range(_MAX_STEPS):
            self._resample(self._next_precision(precision) if step < _MAX_STEPS - 1 else precision)
            self._move(_SWEEPS_PER_STEP)
            self.path.append(self.points)
            if self._precision == precision:
                break

    def draws_after_burn_in(self, rounds: int) -> Floats:
        """Return the points after each of so many further `rounds` of moves, after a burn-in.

        The steps can leave the tails too thin, as only points that are there can gain weight.
        """
        draws = []
        for _ in range(tuned.BURN_IN_ROUNDS + rounds):
            self._move(_SWEEPS_PER_ROUND)
            draws.append(self.points)
        return np.vstack(draws[-rounds:])

    def _weights(self, precision: float) -> Floats:
        changes = self._density.log_likelihood(self._terms, precision) - self._log_likelihoods
        # A draw on the very edge of a constraint may fail it after rounding.
        return softmax(np.where(np.isfinite(self._log_priors), changes, -np.inf))

    def _next_precision(self, limit: float) -> float:
        """Return the precision that halves the effective sample size, by geometric bisection."""

        def keeps_half(precision: float) -> bool:
            return bool(np.sum(self._weights(precision) ** 2) < 2 / len(self.points))

        if keeps_half(limit):
            return limit
        low, high = self._precision or 1e-40, limit
        for _ in range(12):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if keeps_half(middle) else (low, middle)
        return high

    def _resample(self, precision: float) -> None:
        """Resample for a new precision, systematically, which adds less noise than random draws."""
        count, totals = len(self.points), self._weights(precision).cumsum()
        rows = np.searchsorted(totals / totals[-1], (np.arange(count) + self._rng.random()) / count)
        self.points, self._log_priors = self.points[rows], self._log_priors[rows]
        self._terms, self._precision = self._terms[rows], precision
        self._log_likelihoods = self._density.log_likelihood(self._terms, precision)

    def _move(self, most_sweeps: int) -> None:
        """Move the points until their ranks no longer correlate with those at the start.

        Each sweep has an independent proposal from a `_Mixture`, and a random-walk proposal.
        """
        start, mixture = self._standardised_ranks(), _Mixture(self.points, self._rng)
        for _ in range(most_sweeps):
            proposals = mixture.draw(len(self.points), self._rng)
            log_ratios = mixture.log_density(self.points) - mixture.log_density(proposals)
            self._metropolis_step(proposals, log_ratios)
            self._metropolis_step(self._differential_proposals(), 0)
            self._advance(1)
            correlations = (start * self._standardised_ranks()).mean(axis=0)
            self.has_mixed = bool(correlations.max() < tuned.MIXED_CORRELATION)
            if self.has_mixed:
                return

    def _standardised_ranks(self) -> Floats:
        """Rank the coordinates, and the likelihood, which shows moves across a ridge."""
        ranks = rankdata(np.column_stack([self.points, self._log_likelihoods]), axis=0)
        return (ranks - ranks.mean(axis=0)) / (ranks.std(axis=0) + 1e-300)

    def _differential_proposals(self) -> Floats:
        """Step along the difference of two other points (ter Braak, Stat. Comput. 16, 2006).

        The factor reaches from his 2.38 / √(2d) down to a thirtieth, for thin and curved ridges.
        """
        count, d = self.points.shape
        first, second = self.points[self._rng.integers(count, size=(2, count))]
        factors = 2.38 / np.sqrt(2 * d) * 30 ** -(self._rng.random((count, 1)) ** 2)
        return self.points + factors * (first - second)

    def _metropolis_step(self, proposals: Floats, log_proposal_ratios: Floats | float) -> None:
        log_priors, terms = self._density.evaluate(proposals)
        log_likelihoods = self._density.log_likelihood(terms, self._precision)
        log_ratios = log_priors - self._log_priors + log_likelihoods - self._log_likelihoods
        # Minus an exponential variate is the logarithm of a uniform one.
        moves = -self._rng.standard_exponential(len(proposals)) < log_ratios + log_proposal_ratios
        self.points = np.where(moves[:, None], proposals, self.points)
        self._log_priors[moves], self._terms[moves] = log_priors[moves], terms[moves]
        self._log_likelihoods[moves] = log_likelihoods[moves]


class _Mixture:
    """Normal components that are fitted to the points. Its draws carry points between modes.

    Each has a wider twin. Without those, tails that the points lack would seldom be proposed.
    """

    def __init__(self, points: Floats, rng: np.random.Generator) -> None:
        count, d = points.shape
        self._centre, self._units = points.mean(axis=0), points.std(axis=0) + 1e-300
        most_components = tuned.MAX_COMPONENTS * max(count // 1024, 1)
        components = np.clip(count // (tuned.POINTS_PER_COMPONENT * d), 1, most_components)
        fit = GaussianMixture(
            components, reg_covar=1e-9, max_iter=8, random_state=rng.integers(2**31)
        )
        with warnings.catch_warnings(action="ignore"):  # a rough fit is a valid proposal too
            fit.fit((points - self._centre) / self._units)
        choleskys = np.linalg.cholesky(fit.covariances_)
        self._choleskys = np.vstack([choleskys, (1 + 1.5 / np.sqrt(d)) * choleskys])
        self._whitenings, self._means = np.linalg.inv(self._choleskys), np.vstack([fit.means_] * 2)
        self._weights = np.r_[2 * fit.weights_, fit.weights_] / (3 * fit.weights_.sum())
        self._log_heights = np.log(self._weights) + np.linalg.slogdet(self._whitenings)[1]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        components = rng.choice(len(self._weights), count, p=self._weights)
        scores = rng.standard_normal((count, len(self._centre)))
        steps = np.einsum("nij,nj->ni", self._choleskys[components], scores)
        return self._centre + self._units * (self._means[components] + steps)

    def log_density(self, points: Floats) -> Floats:
        """Return the log density up to a constant."""
        offsets = (points - self._centre) / self._units - self._means[:, None]
        squares = ((offsets @ self._whitenings.mT) ** 2).sum(axis=2)
        return np.logaddexp.reduce(self._log_heights[:, None] - squares / 2)


def sample_posterior(
    density: Density, rng: np.random.Generator, advance: Callable[[int], object] = int
) -> tuple[Floats, bool]:
    """Return points of the posterior in random order, and whether the sampling has converged.

    Two independent populations must mix, and agree in the distribution of every coordinate. If
    they do not, both are drawn again at twice the size.
    """
    half = tuned.POSTERIOR_SAMPLES // 2
    for count in (half // 2, half, 2 * half):
        samples, has_mixed = [], True
        for _ in range(2):
            particles = Particles(density, count, rng, advance=advance)
            samples.append(rng.permutation(particles.draws_after_burn_in(2))[:half])
            has_mixed &= particles.has_mixed
        distance = np.max(ks_2samp(*samples, method="asymp").statistic)
        converged = has_mixed and bool(distance < tuned.MAX_KS_DISTANCE)
        if converged:
            break
    return rng.permutation(np.vstack(samples)), converged
