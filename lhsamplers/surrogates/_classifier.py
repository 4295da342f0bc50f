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
        bends = np.exp(cdist(a, b, "sqeuclidean") / (-2 * self.length**2 * d))
        return np.asarray(9 + a @ b.T / d + self.amplitude**2 * bends)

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
        precisions, shifts = np.zeros((2, len(signs)))
        for _ in range(_SWEEPS):
            roots = np.sqrt(precisions)
            factor = lapack.dpotrf(np.eye(len(signs)) + roots[:, None] * matrix * roots, lower=True)
            self._whitening = lapack.dtrtri(factor[0], lower=True)[0] * roots
            self._pulls = shifts - self._whitening.T @ (self._whitening @ (matrix @ shifts))
            own = (matrix.diagonal() - ((self._whitening @ matrix) ** 2).sum(axis=0)).clip(1e-9)
            variances = 1 / (1 / own - precisions).clip(1e-6)
            means = variances * (matrix @ self._pulls / own - shifts)
            widths = np.sqrt(variances + prior.noise**2)
            logs = log_ndtr(standard := signs * means / widths)
            slopes = np.exp(-(standard**2) / 2 - logs) / np.sqrt(2 * np.pi)
            bends = (slopes * (standard + slopes)).clip(0, 1) / widths**2
            precisions += _DAMPING * (bends / (1 - variances * bends) - precisions)
            wanted = (signs * slopes / widths + means * bends) / (1 - variances * bends)
            shifts += _DAMPING * (wanted - shifts)
        self.score = float(logs.sum())

    @classmethod
    def best(cls, scores: Floats, failed: Flags) -> "Classifier":
        return max((cls(scores, failed, prior) for prior in _PRIORS), key=lambda own: own.score)

    def predict(self, scores: Floats, return_std: bool = False) -> Any:
        """As `LimitState.predict`."""
        means, variances = np.zeros((2, len(scores)))
        for start in range(0, len(scores), _POINTS_PER_BLOCK):
            rows = slice(start, start + _POINTS_PER_BLOCK)
            matrix = self._prior.kernel(scores[rows], self._scores)
            means[rows] = matrix @ self._pulls
            if return_std:
                variances[rows] = self._prior.diagonal(scores[rows])
                variances[rows] -= ((matrix @ self._whitening.T) ** 2).sum(axis=1)
        return (means, np.sqrt(variances.clip(0) + self._prior.noise**2)) if return_std else means
