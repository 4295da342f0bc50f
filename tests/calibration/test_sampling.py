"""The sampler, and the covariance of a surrogate's errors, each on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lhsamplers.targets import Particles, sample_posterior
from lhsamplers.targets._posterior import ErrorCovariance

from .linear import TOLERANCE


class Toy:
    """A standard normal prior, and a likelihood from a function for the sum of squares."""

    def __init__(self, d, squares):
        self.d, self.squares = d, squares

    def draw(self, count, rng):
        return rng.standard_normal((count, self.d))

    def evaluate(self, points):
        return -(points**2).sum(axis=1) / 2, self.squares(points)

    def log_likelihood(self, terms, precision):
        return -precision * terms / 2


def test_modes_of_unlike_widths_get_their_masses():
    def squares(x):
        return np.minimum((((x - 1) / 0.01) ** 2).sum(axis=1), (((x + 1) / 0.03) ** 2).sum(axis=1))

    points, converged = sample_posterior(Toy(2, squares), np.random.default_rng(0))
    assert converged
    assert np.mean(points[:, 0] > 0) == pytest.approx(0.1, abs=0.3 * TOLERANCE)


@pytest.mark.slow
def test_twelve_inputs_of_very_different_precision():
    widths = np.geomspace(1e-4, 10, 12)
    toy = Toy(12, lambda x: (((x - 1) / widths) ** 2).sum(axis=1))
    points, converged = sample_posterior(toy, np.random.default_rng(0))
    scores = (points - 1 / (1 + widths**2)) * np.sqrt(1 + widths**-2)
    assert converged
    assert abs(np.r_[scores.mean(axis=0), scores.std(axis=0) - 1]).max() < TOLERANCE


@pytest.mark.slow
def test_a_ring_too_thin_to_move_along_is_not_passed_as_converged():
    toy = Toy(2, lambda x: ((np.hypot(*x.T) - 1) / 1e-5) ** 2)
    assert not Particles(toy, 256, np.random.default_rng(0)).has_mixed


@given(st.integers(16, 40), st.integers(1, 30), st.integers(0, 99))
def test_no_error_is_lost_by_truncation_and_the_covariance_is_solved_exactly(n, k, seed):
    rng = np.random.default_rng(seed)
    errors = rng.standard_normal((n, k)).cumsum(axis=1)
    covariance = ErrorCovariance(errors, np.full(n, 1 / n))
    assert covariance.variances @ covariance.counts == pytest.approx((errors**2).sum() / n)
    axes, (*variances, rest) = covariance.axes, covariance.variances
    matrix = 2 * np.eye(k) + 3 * (axes.T * variances @ axes + rest * (np.eye(k) - axes.T @ axes))
    np.testing.assert_allclose(matrix @ covariance.solve(errors[0], 2, 3), errors[0], atol=1e-8)


def test_new_errors_are_no_larger_than_the_covariance_says():
    old, new = np.split(np.random.default_rng(0).standard_normal((440, 36)), [40])
    covariance = ErrorCovariance(old, np.full(40, 1 / 40))
    limit = stats.chi2.ppf(0.95, 36)
    assert np.median((covariance.squares(new) / covariance.variances).sum(axis=1)) < limit
    # The control is the plain sample covariance.
    assert np.median((new @ np.linalg.inv(old.T @ old / 40) * new).sum(axis=1)) > 2 * limit
