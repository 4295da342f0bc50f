import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs

from ...sampling import agrees

CORR = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
Z = np.random.default_rng(0).random((5000, 3))


def test_each_column_is_its_conditional_quantile():
    """Mondal and Mandal's (4.1) and (4.2)."""
    scores = stats.norm.ppf(lhs.GaussianCopula(CORR).inverse_rosenblatt(Z))
    for k in (1, 2):
        slopes = np.linalg.solve(CORR[:k, :k], CORR[k, :k])
        conditional = stats.norm(scores[:, :k] @ slopes, np.sqrt(1 - slopes @ CORR[k, :k]))
        assert_allclose(conditional.cdf(scores[:, k]), Z[:, k], atol=1e-10)


def test_has_the_rank_correlation_of_the_closed_form():
    u = lhs.GaussianCopula(0.6).inverse_rosenblatt(Z[:, :2])
    products = 12 * (u - 0.5).prod(axis=1)
    assert agrees(products, 6 / np.pi * np.arcsin(0.3))
    assert not agrees(products, 0.6**2)
    assert_array_equal(u[:, 0], Z[:, 0])


@given(st.integers(1, 6), st.integers(0, 2**32))
def test_rosenblatt_undoes_it(d, seed):
    rng = np.random.default_rng(seed)
    copula = lhs.GaussianCopula(np.atleast_2d(np.corrcoef(rng.normal(size=(d, 3 * d)))))
    z = rng.random((20, d))
    assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(z)), z, atol=1e-9)


def test_perfect_correlation():
    copula = lhs.GaussianCopula([[1, -1, 0.5], [-1, 1, -0.5], [0.5, -0.5, 1]])
    u = copula.inverse_rosenblatt(Z)
    assert_allclose(u[:, 0] + u[:, 1], 1)
    assert_allclose(u[:, ::2], lhs.GaussianCopula(0.5).inverse_rosenblatt(Z[:, ::2]))
    with pytest.raises(ValueError, match="singular"):
        copula.rosenblatt(u)


@given(st.integers(2, 30), st.integers(1, 5), st.integers(0, 2**32))
def test_singular_matrices_keep_their_correlations(d, rank, seed):
    corr = np.corrcoef(np.random.default_rng(seed).normal(size=(d, rank + 1)))
    unit_scores = stats.norm.cdf(np.eye(d))
    factor = stats.norm.ppf(lhs.GaussianCopula(corr).inverse_rosenblatt(unit_scores))
    assert_allclose(factor.T @ factor, corr, atol=1e-6)


@pytest.mark.parametrize(("d", "length"), [(20, 0.3), (26, 0.2), (100, 0.1), (200, 1)])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_smooth_random_field_keeps_its_correlations(d, length, precision):
    places = np.linspace(0, 1 / length, d)
    corr = np.exp(-(np.subtract.outer(places, places) ** 2) / 2).astype(precision)
    factor = stats.norm.ppf(lhs.GaussianCopula(corr).inverse_rosenblatt(stats.norm.cdf(np.eye(d))))
    assert_allclose(factor.T @ factor, corr, atol=1e-6 if precision is np.float32 else 1e-8)


def test_the_corners_stay_strictly_inside():
    u = lhs.GaussianCopula(0.7).inverse_rosenblatt([[0, 0], [1, 1], [0, 1]])
    assert ((u > 0) & (u < 1)).all()


@pytest.mark.parametrize(
    ("corr", "message"),
    [
        (1.2, "between -1 and 1"),
        (np.nan, "NaN"),
        ([0.5, 0.5], "square"),
        ([[4, 1], [1, 9]], "covariance"),
        ([[1, 0.5], [0.1, 1]], r"symmetric.*\(0, 1\)"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "positive semidefinite.*-0.8"),
    ],
)
def test_refuses_what_is_no_correlation_matrix(corr, message):
    with pytest.raises(ValueError, match=message):
        lhs.GaussianCopula(corr)


def test_an_empty_matrix_is_refused_for_its_shape():
    with pytest.raises(ValueError, match=r"`corr` must be .* not of shape \(0,\)"):
        lhs.GaussianCopula([])
