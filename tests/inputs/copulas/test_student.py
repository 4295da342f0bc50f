import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lhsamplers as lhs
from lhsamplers.inputs._copulas._student_angles import angles_of, probabilities_of

from . import exact
from .test_gaussian import CORR, Z


@pytest.mark.parametrize("df", [0.02, 0.7, 1, 4.3, 60])
@pytest.mark.parametrize(
    "z", [(0.3, 0.8, 0.1), (1e-120, 0.3, 1e-6), (0.4, 1e-90, 1e-3), (1e-9, 0.45, 0.99)]
)
def test_agrees_with_the_conditionals_of_the_multivariate_t(df, z):
    copula = lhs.StudentCopula(abs(CORR), df)
    u = copula.inverse_rosenblatt([z])
    expected, density = exact.student(copula, u[0])
    # Next to 1, a float cannot hold `u` closely enough to give `z` back.
    if u.max() < 1 - 1e-7:
        assert_allclose(z, expected, rtol=1e-7)
    assert_allclose(copula.rosenblatt(u)[0], expected, rtol=1e-9)
    assert_allclose(copula.logpdf(u), density, atol=1e-8)


def test_the_density_is_scipys():
    t = stats.t(5).ppf(Z[:100])
    expected = stats.multivariate_t(shape=CORR, df=5).logpdf(t) - stats.t(5).logpdf(t).sum(axis=1)
    assert_allclose(lhs.StudentCopula(CORR, 5).logpdf(Z[:100]), expected, atol=1e-8)


@pytest.mark.parametrize("df", [1e-3, 0.5, 1, 1.01, 2, 4.3, 30, 1e4, 1e12])
def test_tabled_and_searched_quantiles_invert_the_distribution_function(df):
    p = np.concatenate([Z[:, 0] / 2, 10 ** -np.linspace(0.4, 290, 500), [0.5]])
    assert_allclose(probabilities_of(angles_of(p, df), df), p, rtol=2e-11)
    assert_allclose(angles_of(p[::20], df), angles_of(p, df)[::20], rtol=1e-11, atol=1e-13)


def test_many_degrees_of_freedom_give_the_gaussian_copula():
    student, gaussian = lhs.StudentCopula(CORR, 1e13), lhs.GaussianCopula(CORR)
    for method in ("inverse_rosenblatt", "rosenblatt", "logpdf"):
        assert_allclose(getattr(student, method)(Z), getattr(gaussian, method)(Z), atol=1e-9)


def test_a_repeated_input_tells_nothing_new():
    u = lhs.StudentCopula([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]], 3).inverse_rosenblatt(Z)
    assert_allclose(u[:, 1], u[:, 0])
    assert_allclose(u[:, ::2], lhs.StudentCopula(0.5, 3).inverse_rosenblatt(Z[:, ::2]))


@pytest.mark.parametrize(
    ("df", "error", "message"),
    [
        (0, ValueError, "above 0"),
        (np.nan, ValueError, "not nan"),
        (np.inf, ValueError, "GaussianCopula"),
        ("4", TypeError, "`df`"),
    ],
)
def test_refuses_bad_degrees_of_freedom(df, error, message):
    with pytest.raises(error, match=message):
        lhs.StudentCopula(0.5, df)
