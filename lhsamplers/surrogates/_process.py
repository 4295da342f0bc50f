"""A Gaussian process with an unknown constant mean (ordinary kriging), and its likelihood.

`Process` conditions a given `Kernel` on the runs. Each kind of kernel tunes itself by handing
`restricted_deviance` and a prior to `minimise_objective`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from .. import _tuned as tuned
from .._arrays import Flags, Floats, Integers, Values


class Kernel(ABC):
    """A tuned covariance function. Points are rows of numbers, as `Domain.encode` returns them."""

    #: The variance of the noise, as a multiple of the kernel's mean variance at the runs.
    nugget: float

    @abstractmethod
    def embed(self, points: Floats) -> Any:
        """Return the points in the form that the other methods take."""

    @abstractmethod
    def between(self, first: Any, second: Any) -> Floats:
        """Return the matrix of covariances between two sets of embedded points."""

    @abstractmethod
    def diagonal(self, embedded: Any) -> Floats:
        """Return the variances at embedded points."""

    @abstractmethod
    def retune(self, points: Floats, y: Floats) -> "Kernel":
        """Return the most probable kernel of this kind for these runs, searching from this one."""

    def weighted_sum(self, embedded: Any, runs: Any, alpha: Floats) -> Floats:
        """Return ``between(embedded, runs) @ alpha``, without forming the whole matrix."""
        sums = np.empty((len(embedded), alpha.shape[1]))
        for rows in cache_blocks(len(embedded), len(alpha)):
            sums[rows] = self.between(embedded[rows], runs) @ alpha
        return sums

    def embed_swaps(self, pairs: Floats, membership: Flags) -> Any:
        return self.embed(swap_groups(pairs, membership).reshape(-1, pairs.shape[2]))

    def sums_at_swaps(self, pairs: Floats, membership: Flags, runs: Any, alpha: Floats) -> Floats:
        """Return `weighted_sum` at the points of `swap_groups`, by side, swap, pair and output."""
        sums = self.weighted_sum(self.embed_swaps(pairs, membership), runs, alpha)
        return sums.reshape(2, 1 + len(membership), pairs.shape[1], -1)


def row_blocks(count: int, size: int = 2**11) -> Iterator[slice]:
    """Split `count` rows into consecutive slices, which bounds the memory of work on them."""
    return (slice(start, start + size) for start in range(0, count, size))


def cache_blocks(count: int, run_count: int) -> Iterator[slice]:
    """Split `count` points so that their covariances with the runs fit the processor's cache."""
    return row_blocks(count, max(2**14 // run_count, 32))


def swap_groups(pairs: Values, membership: Flags) -> Values:
    """Return the points of the pick-freeze method, by side, swap, pair and column.

    `pairs` is by side (of which there are two), pair and column. Swap 0 changes nothing. In swap
    g + 1, the two points of a pair exchange the columns that row g of `membership` marks.
    """
    is_taken = np.vstack([np.zeros_like(membership[:1]), membership])
    return np.where(is_taken[:, None], pairs[::-1, None], pairs[:, None])


def totals_at_swaps(terms: Floats, membership: Flags) -> Floats:
    """Return a sum of one term per input at the points of `swap_groups`.

    `terms` is by side, input, pair and output. A swap only exchanges the terms of its group.
    """
    changes = np.tensordot(membership, terms[::-1] - terms, (1, 1)).swapaxes(0, 1)
    return terms.sum(axis=1)[:, None] + np.insert(changes, 0, 0, axis=1)


class Constant(Kernel):
    """No input has any effect: the prediction is the mean of the runs, and the rest is noise."""

    nugget = 1.0

    def embed(self, points: Floats) -> Floats:
        return np.ones(len(points))

    def between(self, first: Floats, second: Floats) -> Floats:
        return np.outer(first, second)

    def diagonal(self, embedded: Floats) -> Floats:
        return embedded

    def retune(self, points: Floats, y: Floats) -> "Constant":
        return self


class Process:
    """The posterior given outputs `y` in shape (n, k), each with its own constant and scale.

    Below, ``C = K + noise * I = L Lᵀ`` is the covariance of the runs, and k* holds the covariances
    of a new point with them. Each output's variances are those times its `scale`.

    Attributes
    ----------
    runs
        The embedded points of the runs.
    whitening, whitened_ones
        L⁻¹, and L⁻¹ times a vector of ones.
    alpha
        C⁻¹ (y - constant), so that the prediction is ``constant + k* @ alpha``.
    deviance
        The value of `restricted_deviance`.
    """

    def __init__(self, kernel: Kernel, points: Floats, y: Floats) -> None:
        n = len(y)
        self.kernel, self.y, self.runs = kernel, y, kernel.embed(points)
        matrix = kernel.between(self.runs, self.runs)
        if not np.isfinite(matrix).all():
            raise FloatingPointError("The surrogate's kernel is not finite.")
        self.noise = kernel.nugget * matrix.trace() / n
        while True:
            covariance = matrix.copy()
            covariance.flat[:: n + 1] += self.noise
            try:
                self.whitening = inverse_cholesky(covariance)
                break
            except np.linalg.LinAlgError:  # a nugget that was tuned on fewer runs can be too small
                self.noise *= 10

        # The generalised least-squares constant is 1ᵀ C⁻¹ y / 1ᵀ C⁻¹ 1.
        self.whitened_ones, whitened = self.whitening.sum(axis=1), self.whitening @ y
        self.variance_of_constant = 1 / (self.whitened_ones @ self.whitened_ones)
        self.constant = self.whitened_ones @ whitened * self.variance_of_constant
        whitened -= np.outer(self.whitened_ones, self.constant)
        self.alpha = self.whitening.T @ whitened

        squares = (whitened**2).sum(axis=0)
        self.scale = _most_likely_scale(squares, n, self.noise)
        self.deviance = np.mean(squares / self.scale + (n - 1) * np.log(self.scale)) / 2
        self.deviance -= np.log(self.whitening.diagonal()).sum()
        self.deviance -= np.log(self.variance_of_constant) / 2

    def _whiten(self, cross_covariance: Floats) -> tuple[Floats, Floats]:
        """Return L⁻¹ k* for each point, and the constant's weight in its mean, 1 - 1ᵀ C⁻¹ k*."""
        whitened = cross_covariance @ self.whitening.T
        return whitened, 1 - whitened @ self.whitened_ones

    def predict(self, points: Floats, return_std: bool = False) -> Any:
        """Return the means (R&W 2.25), and on request the standard deviations of new runs."""
        means, variances = np.empty((len(points), len(self.constant))), np.empty(len(points))
        for rows in row_blocks(len(points)):
            embedded = self.kernel.embed(points[rows])
            if not return_std:
                means[rows] = self.kernel.weighted_sum(embedded, self.runs, self.alpha)
                continue
            cross_covariance = self.kernel.between(embedded, self.runs)
            means[rows] = cross_covariance @ self.alpha
            # The prior variance, less k*ᵀ C⁻¹ k*, plus the constant's uncertainty (R&W 2.42).
            whitened, constant_weights = self._whiten(cross_covariance)
            variances[rows] = self.kernel.diagonal(embedded) - (whitened**2).sum(axis=1)
            variances[rows] += self.variance_of_constant * constant_weights**2
        means += self.constant
        if not return_std:
            return means
        return means, np.sqrt(np.outer(variances.clip(0) + self.noise, self.scale))

    def covariance(self, points: Floats) -> Floats:
        """Return the posterior covariance (R&W 2.42), without the noise and before any `scale`."""
        embedded = self.kernel.embed(points)
        whitened, constant_weights = self._whiten(self.kernel.between(embedded, self.runs))
        covariance = self.kernel.between(embedded, embedded) - whitened @ whitened.T
        return covariance + self.variance_of_constant * np.outer(constant_weights, constant_weights)

    def predict_swaps(self, pairs: Floats, membership: Flags) -> Floats:
        """Return the means at the points of `swap_groups`."""
        return self.constant + self.kernel.sums_at_swaps(pairs, membership, self.runs, self.alpha)

    @property
    def precision_root(self) -> Floats:
        """A matrix R such that Rᵀ R is C⁻¹ with the unknown constant projected out."""
        ones = self.whitened_ones
        return self.whitening - np.outer(ones, ones @ self.whitening * self.variance_of_constant)

    def leave_out(self, labels: Integers) -> tuple[Floats, Floats]:
        """Return each run's mean and standard deviation, given the runs with other `labels`.

        The kernel is not tuned again. With the precision matrix P, a single run has the variance
        1 / Pᵢᵢ and the residual alphaᵢ / Pᵢᵢ (R&W 5.12). For a block of runs, the inverse of their
        block of P takes the place of 1 / Pᵢᵢ.
        """
        root = self.precision_root
        variances = 1 / np.maximum(np.einsum("ij,ij->j", root, root), 1e-300)
        residuals = self.alpha * variances[:, None]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            rows = np.flatnonzero(labels == label)
            # The block is inverted through its root, as forming it would square the condition.
            _, singular_values, axes = np.linalg.svd(root[:, rows], full_matrices=False)
            inverse_root = axes.T / np.maximum(singular_values, 1e-150)
            residuals[rows] = inverse_root @ (inverse_root.T @ self.alpha[rows])
            variances[rows] = (inverse_root**2).sum(axis=1)
        return self.y - residuals, np.sqrt(np.outer(variances, self.scale))

    def term_gains(self, columns: Floats) -> Floats:
        """Return the fall in chi-square if each column c joined the mean: (cᵀ alpha)² / cᵀ P c."""
        precisions = ((self.precision_root @ columns) ** 2).sum(axis=0)
        return ((columns.T @ self.alpha) ** 2 / self.scale).sum(axis=1) / (precisions + 1e-9)

    def error_correlation(self, first: Floats, second: Floats) -> float:
        """Return the mean posterior correlation between the errors at two random points.

        That is the posterior variance of the mean over the inputs, over that of a single point. The
        former is computed as the covariance of the means over two independent sets of points, so
        that the sampling error of either set does not add to it.
        """
        sets = self.kernel.embed(first), self.kernel.embed(second)
        cross_covariance = [self.kernel.between(points, self.runs).mean(axis=0) for points in sets]
        whitened, constant_weights = self._whiten(np.array(cross_covariance))
        variance_of_mean = self.kernel.between(*sets).mean() - whitened[0] @ whitened[1]
        variance_of_mean += constant_weights.prod() * self.variance_of_constant
        deviations = self.predict(first, return_std=True)[1][:, 0]
        return min(abs(variance_of_mean) * self.scale[0] / np.mean(deviations**2), 1)


#: The bounds of the logarithm of the nugget. Below the lower one, the Cholesky factorisation fails.
NUGGET_BOUNDS = (-28, 4)

#: Maps a kernel's parameters to minus their log posterior, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


class Deviance(NamedTuple):
    """Minus the log likelihood, and its derivatives with respect to the kernel and the nugget."""

    value: float
    grad_matrix: Floats
    grad_log_nugget: float


def restricted_deviance(matrix: Floats, log_nugget: float, y: Floats) -> Deviance:
    """Return minus the restricted log likelihood of a kernel `matrix`, which is overwritten.

    Each column of `y` has an unknown constant mean and the covariance ``scale * C``, where
    ``C = matrix + noise * I`` and the noise is the nugget times the mean diagonal of `matrix`. The
    constant is integrated out (R&W 2.45), and the scale is set to its most likely value. With the
    generalised least-squares residuals r, the value is the mean over the columns of

        (rᵀ C⁻¹ r / scale + (n - 1) log scale + log |C| + log 1ᵀ C⁻¹ 1) / 2.

    Raises ``LinAlgError`` if C is not positive definite.
    """
    n, k = y.shape
    mean_diagonal = matrix.trace() / n
    noise = np.exp(log_nugget) * mean_diagonal
    matrix.flat[:: n + 1] += noise

    # With C = L Lᵀ, the whitened residuals L⁻¹ r are L⁻¹ y less its projection on L⁻¹ 1.
    whitening = inverse_cholesky(matrix)
    whitened_ones, whitened = whitening.sum(axis=1), whitening @ y
    constant_precision = whitened_ones @ whitened_ones
    whitened -= np.outer(whitened_ones, whitened_ones @ whitened / constant_precision)
    squares = (whitened**2).sum(axis=0)
    scales = _most_likely_scale(squares, n, noise)
    value = np.mean(squares / scales + (n - 1) * np.log(scales)) / 2
    value += np.log(constant_precision) / 2 - np.log(whitening.diagonal()).sum()

    # The gradient with respect to C is (C⁻¹ - alpha alphaᵀ) / 2, with alpha = C⁻¹ r / √scale
    # (R&W 5.9). The first column is for the constant, which takes one more outer product off C⁻¹.
    alphas = whitening.T @ np.column_stack(
        [whitened_ones / np.sqrt(constant_precision), whitened / np.sqrt(k * scales)]
    )
    grad_matrix = whitening.T @ whitening
    grad_matrix -= alphas @ alphas.T
    grad_matrix /= 2
    # The second term is zero unless a scale is at its lower limit, which falls as the noise rises.
    grad_log_noise = noise * grad_matrix.trace() - np.mean(n - 1 - squares / scales) / 2
    # The diagonal of `matrix` also acts through the noise, which is proportional to its mean.
    grad_matrix.flat[:: n + 1] += grad_log_noise / (n * mean_diagonal)
    return Deviance(value, grad_matrix, grad_log_noise)


def _most_likely_scale(squares: Floats, n: int, noise: float) -> Floats:
    """Return each output's scale from its sum of squared whitened residuals, with a lower limit.

    On a grid, most combinations of an additive model's outputs are exactly zero. Without the
    limit, they would drive the scale to zero, and with it the uncertainty between the levels.
    """
    return np.maximum(squares / max(n - 1, 1), tuned.OUTPUT_PRECISION**2 / noise)


def inverse_cholesky(matrix: Floats) -> Floats:
    """Return the inverse of the lower Cholesky factor of a symmetric `matrix`, overwriting it."""
    cholesky, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return lapack.dtrtri(cholesky, lower=True, overwrite_c=True)[0]


def minimise_objective(objective: Objective, start: Floats, bounds: Any) -> Floats:
    """Return the parameters that minimise `objective`, of which the last is the log nugget."""
    values: list[float] = []

    def safe_objective(parameters: Floats) -> tuple[float, Floats]:
        try:
            return objective(parameters)
        except np.linalg.LinAlgError:  # this gradient leads to a larger nugget, which cures it
            return 1e6, np.append(np.zeros(len(start) - 1), -1)

    def stop_if_stalled(intermediate_result: Any) -> None:
        values.append(intermediate_result.fun)
        if len(values) > 5 and values[-6] - values[-1] < tuned.MIN_LOG_POSTERIOR_GAIN:
            raise StopIteration

    steps = tuned.MAX_SEARCH_STEPS
    return minimize(
        safe_objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_if_stalled,
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "maxcor": 50},
    ).x
