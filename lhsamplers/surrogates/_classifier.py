"""A Gaussian process for a hidden margin of which only the sign is seen, as for a 0/1 output.

It is conditioned by expectation propagation (Rasmussen and Williams, "Gaussian Processes for
Machine Learning", section 3.6), which unlike Laplace's method copes with classes that separate.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from .._arrays import Flags, Floats

_SWEEPS, _DAMPING = 24, 0.5
_POINTS_PER_BLOCK = 2**11


class _Prior(NamedTuple):
    """A plane whose margin is about its distance in normal scores, and departures from that."""

    amplitude: float
    #: Over the root of the dimension.
    length: float
    noise: float

    def kernel(self, a: Floats, b: Floats) -> Floats:
        d = a.shape[1]
        radial = np.exp(cdist(a, b, "sqeuclidean") / (-2 * self.length**2 * d))
        return np.asarray(9 + a @ b.T / d + self.amplitude**2 * radial)

    def diagonal(self, a: Floats) -> Floats:
        return np.asarray(9 + (a**2).mean(axis=1) + self.amplitude**2)


#: Nearly flat, curved, strongly curved, in patches; and flat or curved with chance outcomes.
_PRIORS = [
    *(_Prior(0.2, 2, 0.03), _Prior(1.5, 2, 0.03), _Prior(6, 2, 0.03), _Prior(2, 1, 0.03)),
    *(_Prior(0.2, 2, 0.4), _Prior(3, 2, 0.4)),
]


class Classifier:
    """For runs at these normal `scores`.

    Attributes
    ----------
    score
        The sum of the logarithms of each run's chance, given the others.
    """

    #: As for `LimitState`. A choice among a few fixed priors has next to none.
    optimism = 1.0

    def __init__(self, scores: Floats, failed: Flags, prior: _Prior) -> None:
        self._scores, self._prior = scores, prior
        matrix, signs = prior.kernel(scores, scores), np.where(failed, -1, 1)
        # The natural parameters of each run's Gaussian site: tau and nu in the book.
        site_precisions, site_shifts = np.zeros((2, len(signs)))
        for _ in range(_SWEEPS):
            # The posterior given all sites (3.67 and 3.68), whose mean is ``matrix @ alpha``.
            roots = np.sqrt(site_precisions)
            factor = lapack.dpotrf(np.eye(len(signs)) + roots[:, None] * matrix * roots, lower=True)
            self._whitening = lapack.dtrtri(factor[0], lower=True)[0] * roots
            self._alpha = site_shifts - self._whitening.T @ (
                self._whitening @ (matrix @ site_shifts)
            )
            explained = ((self._whitening @ matrix) ** 2).sum(axis=0)
            posterior_variances = (matrix.diagonal() - explained).clip(1e-9)

            # The cavity distribution of each run, which leaves out its site (3.56).
            variances = 1 / (1 / posterior_variances - site_precisions).clip(1e-6)
            means = variances * (matrix @ self._alpha / posterior_variances - site_shifts)

            # The log chance of its sign, and that chance's derivatives by the mean (3.58).
            deviations = np.sqrt(variances + prior.noise**2)
            log_chances = log_ndtr(z_scores := signs * means / deviations)
            inverse_mills = np.exp(-(z_scores**2) / 2 - log_chances) / np.sqrt(2 * np.pi)
            slopes = signs * inverse_mills / deviations
            curvatures = (inverse_mills * (z_scores + inverse_mills)).clip(0, 1) / deviations**2

            # All sites move at once, part of the way to those that match the moments (3.59).
            shrinkage = 1 - variances * curvatures
            site_precisions += _DAMPING * (curvatures / shrinkage - site_precisions)
            site_shifts += _DAMPING * ((slopes + means * curvatures) / shrinkage - site_shifts)
        self.score = float(log_chances.sum())

    @classmethod
    def best(cls, scores: Floats, failed: Flags) -> "Classifier":
        fits = (cls(scores, failed, prior) for prior in _PRIORS)
        return max(fits, key=lambda fit: fit.score)

    def predict(self, scores: Floats, return_std: bool = False) -> Any:
        """As `LimitState.predict`."""
        means, variances = np.zeros((2, len(scores)))
        for start in range(0, len(scores), _POINTS_PER_BLOCK):
            rows = slice(start, start + _POINTS_PER_BLOCK)
            matrix = self._prior.kernel(scores[rows], self._scores)
            means[rows] = matrix @ self._alpha
            if return_std:
                variances[rows] = self._prior.diagonal(scores[rows])
                variances[rows] -= ((matrix @ self._whitening.T) ** 2).sum(axis=1)
        return (means, np.sqrt(variances.clip(0) + self._prior.noise**2)) if return_std else means
