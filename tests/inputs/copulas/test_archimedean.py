import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from lhsamplers import ClaytonCopula, FrankCopula, GumbelCopula

from . import exact


@pytest.mark.parametrize(
    "copula",
    [
        *(
            ClaytonCopula(theta, d)
            for theta, d in [(1e-9, 3), (2, 3), (0.4, 5), (200, 3), (-0.3, 3), (-0.2, 4)]
        ),
        *(GumbelCopula(theta, d) for theta, d in [(1 + 1e-9, 3), (2, 3), (1.3, 5), (100, 4)]),
        *(
            FrankCopula(theta, d)
            for theta, d in [(1e-9, 3), (5, 3), (2, 5), (400, 4), (-400, 2), (-1e-9, 2)]
        ),
    ],
    ids=repr,
)
def test_agrees_with_numerical_derivatives_of_the_copula(copula):
    z = np.random.default_rng(0).random((6, copula.d))
    u = copula.inverse_rosenblatt(z)
    maps, densities = zip(*(exact.archimedean(copula, point) for point in u), strict=True)
    assert_allclose(z, maps, rtol=1e-9)
    assert_allclose(copula.rosenblatt(u), maps, rtol=1e-9)
    assert_allclose(copula.logpdf(u), densities, atol=1e-9)


@pytest.mark.parametrize(
    "copula",
    [
        *(
            family.from_kendall(tau, 3)
            for family in (ClaytonCopula, GumbelCopula, FrankCopula)
            for tau in (1e-6, 0.5, 0.99)
        ),
        FrankCopula(-30),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "z", [(1e-80, 0.3, 1e-60), (0.4, 1e-90, 0.6), (1e-50, 1e-50, 1e-50), (1e-9, 1 - 1e-9, 0.5)]
)
def test_keeps_its_digits_in_the_far_tails(copula, z):
    z = np.array([z[: copula.d]])
    u = copula.inverse_rosenblatt(z)
    expected, density = exact.archimedean(copula, u[0], digits=1000)
    for uniforms in (z[0], copula.rosenblatt(u)[0]):
        assert_allclose(uniforms, expected, rtol=1e-8)
        assert_allclose(1 - uniforms, 1 - np.array(expected), rtol=1e-5)
    assert_allclose(copula.logpdf(u), density, atol=1e-8)


def test_negative_clayton_has_an_empty_corner():
    copula, corner = ClaytonCopula(-0.4, 3), [[0.01, 0.01, 0.5], [0.1, 0.2, 0.3]]
    assert (copula.logpdf(corner) == -np.inf).all()
    assert (copula.rosenblatt(corner)[:, 2] < 1e-300).all()


def test_claytons_parameter_1_is_the_papers_logistic_copula():
    z = np.random.default_rng(0).random((100, 2))
    first, root = z[:, 0], np.sqrt(z[:, 1])
    expected = first * root / (1 - root + first * root)
    assert_allclose(ClaytonCopula(1).inverse_rosenblatt(z)[:, 1], expected, rtol=1e-13)


@pytest.mark.parametrize("theta", [0.05, 0.999, 1.001, 8, 400])
def test_franks_tau_is_the_debye_integral(theta):
    debye = integrate.quad(lambda t: t / np.expm1(t), 0, theta, epsabs=0, epsrel=1e-13)[0] / theta
    tau = 1 - 4 * (1 - debye) / theta
    assert FrankCopula(-theta).kendall[0, 1] == pytest.approx(-tau, rel=1e-9)
    assert FrankCopula.from_kendall(tau).theta == pytest.approx(theta, rel=1e-9)


@pytest.mark.parametrize(
    ("make", "arguments", "error", "message"),
    [
        (ClaytonCopula, (-1.1,), ValueError, "at least -1, not -1.1"),
        (ClaytonCopula, (-0.6, 3), ValueError, "of 3 inputs .* at least -0.5"),
        (ClaytonCopula, (np.inf,), ValueError, "finite.*perfect dependence"),
        (GumbelCopula, (0.9,), ValueError, "at least 1.*negative dependence"),
        (GumbelCopula, (np.nan,), ValueError, "must be finite"),
        (FrankCopula, (-2, 3), ValueError, "of 3 inputs .* at least 0"),
        (FrankCopula, (-np.inf,), ValueError, "must be finite"),
        (FrankCopula, (np.eye(2),), TypeError, "(?s)one number.*GaussianCopula"),
        (FrankCopula, (2, 1), ValueError, "`d` must be an integer of at least 2"),
        (ClaytonCopula.from_kendall, (-0.4, 3), ValueError, "`tau` .* at least -0.333333"),
        (ClaytonCopula.from_kendall, (1,), ValueError, "below 1.*perfect"),
        (GumbelCopula.from_kendall, (-0.1,), ValueError, "at least 0 and below 1"),
        (FrankCopula.from_kendall, (-1,), ValueError, "above -1"),
        (FrankCopula.from_kendall, (-0.2, 3), ValueError, "of 3 inputs must be at least 0"),
        (FrankCopula.from_kendall, (np.nan,), ValueError, "not nan"),
    ],
)
def test_refuses_parameters_outside_the_range_for_that_dimension(make, arguments, error, message):
    with pytest.raises(error, match=message):
        make(*arguments)
