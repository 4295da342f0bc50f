"""A Gaussian process with a given kernel and an unknown constant, conditioned on the runs.

This is ordinary kriging. Equations are those of Rasmussen and Williams, "Gaussian Processes for
Machine Learning" (2006).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Integers, Values
from ._likelihood import inverse_cholesky, most_likely_scale


class Kernel(ABC):
    """A tuned covariance function. Points are rows of numbers, as `Domain.encode` gives them."""

    #: The variance of the noise, over the mean variance of the rest.
    nugget: float

    @abstractmethod
    def embed(self, points: Floats) -> Any:
        """The points in the form that the other methods take."""

    @abstractmethod
    def between(self, first: Any, second: Any) -> Floats:
        """The matrix of covariances between two sets of embedded points."""

    @abstractmethod
    def diagonal(self, embedded: Any) -> Floats:
        """The variance at each of these points."""

    @abstractmethod
    def retune(self, points: Floats, y: Floats) -> "Kernel":
        """The most probable kernel of this kind for these runs, searched from this one."""

    def weighted_sum(self, embedded: Any, runs: Any, alpha: Floats) -> Floats:
        """``between(embedded, runs) @ alpha``."""
        sums = np.empty((len(embedded), alpha.shape[1]))
        for rows in cache_blocks(len(embedded), len(alpha)):
            sums[rows] = self.between(embedded[rows], runs) @ alpha
        return sums

    def embed_swaps(self, pairs: Floats, membership: Flags) -> Any:
        return self.embed(swap_groups(pairs, membership).reshape(-1, pairs.shape[2]))

    def sums_at_swaps(self, pairs: Floats, membership: Flags, runs: Any, alpha: Floats) -> Floats:
        """`weighted_sum` at the `swaps` of some `pairs`."""
        sums = self.weighted_sum(self.embed_swaps(pairs, membership), runs, alpha)
        return sums.reshape(2, 1 + len(membership), pairs.shape[1], -1)


def cache_blocks(count: int, runs: int) -> Iterator[slice]:
    """Of so many points, so that their covariances with the runs stay in the processor's cache."""
    step = max(2**14 // runs, 32)
    return (slice(start, start + step) for start in range(0, count, step))


def swap_groups(pairs: Values, membership: Flags) -> Values:
    """From `pairs` by side, pair and column, to points by side, swap, pair and column.

    The first swap changes nothing. Each other takes one group's columns from the other side.
    """
    is_taken = np.vstack([np.zeros_like(membership[:1]), membership])
    return np.where(is_taken[:, None], pairs[::-1, None], pairs[:, None])


def totals_at_swaps(terms: Floats, membership: Flags) -> Floats:
    """The sum of the inputs' `terms` at the `swaps`, from terms by side, input, pair and output."""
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
    """For standardised outputs `y` in shape (n, k), each with a constant and a scale of its own.

    Attributes
    ----------
    constant, scale
        Of each output. The kernel's variances are multiplied by `scale`.
    noise
        The variance of the noise, before it is multiplied by `scale`.
    alpha
        The prediction is ``constant + kernel.between(points, runs) @ alpha``.
    deviance
        Minus the restricted log likelihood, as a mean over the outputs.
    """

    def __init__(self, kernel: Kernel, points: Floats, y: Floats) -> None:
        n, self.kernel, self.y, self.runs = len(y), kernel, y, kernel.embed(points)
        matrix = kernel.between(self.runs, self.runs)
        if not np.isfinite(matrix).all():
            raise FloatingPointError("The surrogate's kernel is not finite.")
        self.noise = kernel.nugget * matrix.trace() / n
        while True:
            noisy = matrix.copy()
            noisy.flat[:: n + 1] += self.noise
            try:
                self.whitening = inverse_cholesky(noisy)
                break
            except np.linalg.LinAlgError:  # fewer runs tuned it, with a better conditioned matrix
                self.noise *= 10
        self.whitened_ones, whitened = self.whitening.sum(axis=1), self.whitening @ y
        self.variance_of_constant = 1 / (self.whitened_ones @ self.whitened_ones)
        self.constant = self.whitened_ones @ whitened * self.variance_of_constant
        whitened -= np.outer(self.whitened_ones, self.constant)
        squares = (whitened**2).sum(axis=0)
        self.scale = most_likely_scale(squares, n, self.noise)
        self.alpha = self.whitening.T @ whitened
        self.deviance = np.mean(squares / self.scale + (n - 1) * np.log(self.scale)) / 2
        self.deviance -= np.log(self.whitening.diagonal()).sum()
        self.deviance -= np.log(self.variance_of_constant) / 2

    def predict(self, points: Floats, return_std: bool = False) -> Any:
        """The mean (2.25) at some points, and the standard deviation of a new run (2.42)."""
        means, variances = np.empty((len(points), len(self.constant))), np.empty(len(points))
        for start in range(0, len(points), step := 2**11):  # this bounds the memory
            rows = slice(start, start + step)
            embedded = self.kernel.embed(points[rows])
            if not return_std:
                means[rows] = self.kernel.weighted_sum(embedded, self.runs, self.alpha)
                continue
            cross_covariance = self.kernel.between(embedded, self.runs)
            means[rows], whitened = (
                cross_covariance @ self.alpha,
                cross_covariance @ self.whitening.T,
            )
            variances[rows] = self.kernel.diagonal(embedded) - (whitened**2).sum(axis=1)
            variances[rows] += self.variance_of_constant * (1 - whitened @ self.whitened_ones) ** 2
        means += self.constant
        if not return_std:
            return means
        return means, np.sqrt(np.outer(variances.clip(0) + self.noise, self.scale))

    def covariance(self, points: Floats) -> Floats:
        """Of the errors at some points (2.24), without the noise and before any `scale`."""
        embedded = self.kernel.embed(points)
        whitened = self.kernel.between(embedded, self.runs) @ self.whitening.T
        constant_weights = 1 - whitened @ self.whitened_ones
        covariance = self.kernel.between(embedded, embedded) - whitened @ whitened.T
        return covariance + self.variance_of_constant * np.outer(constant_weights, constant_weights)

    def predict_swaps(self, pairs: Floats, membership: Flags) -> Floats:
        """The mean at the `swaps` of some `pairs`."""
        return self.constant + self.kernel.sums_at_swaps(pairs, membership, self.runs, self.alpha)

    @property
    def projection(self) -> Floats:
        """Its columns' inner products are the precision matrix, with the constant unknown."""
        ones = self.whitened_ones
        return self.whitening - np.outer(ones, ones @ self.whitening * self.variance_of_constant)

    def leave_out(self, labels: Integers) -> tuple[Floats, Floats]:
        """As `predict`, for each run from the runs with other `labels`. The kernel stays as it is.

        This is (5.12) for blocks of runs: their errors have the inverse of their block of the
        precision matrix as their covariance.
        """
        projection = self.projection
        variances = 1 / np.maximum(np.einsum("ij,ij->j", projection, projection), 1e-300)
        residuals = self.alpha * variances[:, None]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            rows = np.flatnonzero(labels == label)
            # Through the singular values, as the block's own condition number is their square.
            _, singular, axes = np.linalg.svd(projection[:, rows], full_matrices=False)
            root = axes.T / np.maximum(singular, 1e-150)
            residuals[rows] = root @ (root.T @ self.alpha[rows])
            variances[rows] = (root**2).sum(axis=1)
        return self.y - residuals, np.sqrt(np.outer(variances, self.scale))

    def term_gains(self, columns: Floats) -> Floats:
        """For each column, how much of the whitened squares it would explain as a further term."""
        precisions = ((self.projection @ columns) ** 2).sum(axis=0)
        return ((columns.T @ self.alpha) ** 2 / self.scale).sum(axis=1) / (precisions + 1e-9)

    def error_correlation(self, first: Floats, second: Floats) -> float:
        """The mean posterior correlation between the errors at two points of the inputs.

        That is the posterior variance of the mean over the inputs, over that of a single point. The
        first is found as the covariance of the means over two independent sets of points, which is
        free of the sets' own errors.
        """
        sets = self.kernel.embed(first), self.kernel.embed(second)
        cross_covariance = [self.kernel.between(points, self.runs).mean(axis=0) for points in sets]
        whitened = np.array(cross_covariance) @ self.whitening.T
        constant_weights = 1 - whitened @ self.whitened_ones
        variance_of_mean = self.kernel.between(*sets).mean() - whitened[0] @ whitened[1]
        variance_of_mean += constant_weights.prod() * self.variance_of_constant
        deviations = self.predict(first, return_std=True)[1][:, 0]
        return min(abs(variance_of_mean) * self.scale[0] / np.mean(deviations**2), 1)
