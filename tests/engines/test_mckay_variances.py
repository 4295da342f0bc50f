"""McKay, Beckman and Conover's (3.2), for N = 4 runs of K = 2 inputs."""

import itertools

import numpy as np
import pytest

import lhsamplers as lhs

from ..sampling import agrees

N, K, REPEATS = 4, 2, 20_000
MEAN, VARIANCE = 2 / 3, 28 / 45 - 4 / 9  # of x1 * (1 + x2**2)


def cell_means(bins):
    edges = np.linspace(0, 1, bins + 1)
    return np.outer(bins * np.diff(edges**2) / 2, 1 + bins * np.diff(edges**3) / 3)


def latin_covariance_sum():
    deviations = cell_means(N) - MEAN
    pairs = itertools.product(np.ndindex(N, N), repeat=2)
    return sum(deviations[a] * deviations[b] for a, b in pairs if a[0] != b[0] and a[1] != b[1])


FORMULAS = {
    lhs.MonteCarlo: VARIANCE / N,
    lhs.Stratified: VARIANCE / N - ((cell_means(2) - MEAN) ** 2).sum() / N**2,
    lhs.LatinHypercube: VARIANCE / N + (N - 1) / N * latin_covariance_sum() / (N * (N - 1)) ** K,
}


@pytest.mark.parametrize("engine", FORMULAS)
def test_each_plan_has_the_variance_of_its_formula_and_of_no_other(engine):
    x = engine(K, rng=0).design(N * REPEATS, replicates=REPEATS).x
    errors = (x[:, 0] * (1 + x[:, 1] ** 2)).reshape(REPEATS, N).mean(axis=1) - MEAN
    assert agrees(errors, 0)
    assert [plan for plan, variance in FORMULAS.items() if agrees(errors**2, variance)] == [engine]
