"""Checks whose tolerance is the sampling error, and others that several tests share."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
from scipy import stats

import lhsamplers as lhs

#: A right method fails a check at this many standard errors once in 16,000 times.
SIGMAS = 4
SMALLEST_P_VALUE = 1e-4


def agrees(values, expected):
    """Whether the mean of independent `values` is `expected`, to within its standard error."""
    values = np.asarray(values, dtype=float)
    return bool(np.all(abs(values.mean(axis=0) - expected) <= SIGMAS * stats.sem(values, axis=0)))


def is_uniform(points, bins=4):
    """Whether independent points fill the cells of a grid evenly, by a chi-squared test."""
    d = np.shape(points)[1]
    counts, _ = np.histogramdd(points, bins=bins, range=[(0, 1)] * d)
    return stats.chisquare(counts.ravel()).pvalue > SMALLEST_P_VALUE


def latin_by_counting(points):
    cells = np.sort(np.floor(points * len(points)), axis=0)
    return bool((cells == np.arange(len(points))[:, None]).all())


class Study(NamedTuple):
    """Repeated estimates of a known mean."""

    errors: np.ndarray
    standard_errors: np.ndarray
    covered: np.ndarray
    naive_standard_errors: np.ndarray

    @property
    def true_error(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def width(self):
        """The median standard error over the true one."""
        return np.median(self.standard_errors) / self.true_error

    @property
    def coverage(self):
        return self.covered.mean()

    def covers_at_least(self, level):
        return self.coverage >= level - SIGMAS * np.sqrt(level * (1 - level) / len(self.covered))


def study(sampler, func, mean, n, repeats, **options):
    estimator = lhs.MeanEstimator(sampler, func, **options)
    rows = [
        (
            r.value - mean,
            r.standard_error,
            r.interval[0] <= mean <= r.interval[1],
            r.runs.y.std(ddof=1) / n**0.5,
        )
        for r in (estimator.estimate(n) for _ in range(repeats))
    ]
    return Study(*np.transpose(rows))


def run_python(*arguments):
    """What a new interpreter prints; warnings count as errors."""
    finished = subprocess.run(
        [sys.executable, "-W", "error", *arguments], capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def anchored_estimates(sampler, func, n, repeats):
    """Independent estimates ``c + weights @ (y - c)``, worked out without an estimator."""
    design = sampler.design(n * repeats, replicates=repeats)
    c = 0 if design.anchor is None else func(design.anchor[None])[0]
    return c + repeats * np.bincount(design.replicates, design.weights * (func(design.x) - c))


def covers(comparison, level):
    """Whether all coverages in the result of `compare` reach `level`, to within their error."""
    error = np.sqrt(level * (1 - level) / comparison.values.shape[1])
    return bool((comparison.coverage >= level - SIGMAS * error).all())
