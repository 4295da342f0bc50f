"""The Gaussian process's parts, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.gaussian_process.kernels import Matern

import lhsamplers as lhs
from lhsamplers.surrogates import _radial
from lhsamplers.surrogates._anova import Anova, _NegativeLogPosterior, _prior_means, _Spectra
from lhsamplers.surrogates._domain import Domain
from lhsamplers.surrogates._process import Constant, Process, swap_groups

INPUTS = lhs.Inputs([(1, 3), stats.lognorm(1), ["a", "b", "c"], stats.binom(5, 0.3)])
DOMAIN = Domain.of_inputs(INPUTS, 30)
POINTS = DOMAIN.encode(lhs.LatinHypercube(inputs=INPUTS, rng=0).design(30).x)
Y = np.random.default_rng(0).normal(size=(30, 2))


def anova(domain=DOMAIN, inputs=range(4), log_nugget=-5):
    return Anova(domain, inputs, np.append(_prior_means(len(inputs)), log_nugget))


def radial(seed=0):
    """With a ridge of each shape. The category has three coordinates."""
    shapes, rng = (_radial.straight, _radial.kink, _radial.step), np.random.default_rng(seed)
    parts = [rng.normal(0, 0.2, shape) for shape in (6, 6, (3, 6), 3, 3, 3)]
    return _radial.Radial(DOMAIN, _radial.Parameters(*parts, np.array([-4.0])), shapes)


for_every_kernel = pytest.mark.parametrize(
    "kernel",
    [anova(), anova(inputs=[1, 2]), radial(), Constant()],
    ids=["anova", "sparse", "radial", "constant"],
)


@pytest.mark.parametrize(
    "dist",
    [stats.norm(3, 2), stats.lognorm(1.5), stats.t(4), stats.triang(0.2), stats.beta(0.5, 2)],
)
def test_a_basis_has_mean_zero(dist):
    (basis,) = Domain.of_inputs(lhs.Inputs([dist]), 128).bases
    means, _ = integrate.quad_vec(
        lambda s: (
            basis(np.array([dist.isf(stats.norm.sf(s))]))[0, [0, 1, 4, -1]] * stats.norm.pdf(s)
        ),
        -6.5,
        7,
        epsabs=1e-7,
        epsrel=0,
    )
    assert_allclose(means, 0, atol=2e-5)


def test_an_inputs_kernel_is_materns_once_centred():
    x = (np.arange(200) + 0.5) / 200
    (basis,) = Domain.of_inputs(lhs.Inputs([(-1, 0)]), 128).bases
    matrix = _Spectra([basis]).matrices(np.log([[1], [1], [0.8], [0.8], [2.5], [1]]))[0][0, 0]
    centring = np.eye(200) - 1 / 200
    expanded = basis(x - 1) @ matrix @ basis(x - 1).T
    for nu, matches in (2.5, True), (1.5, False):
        exact = centring @ Matern(0.8 / 12**0.5, nu=nu)(x[:, None]) @ centring
        assert (abs(expanded - exact / exact.diagonal().mean()).max() < 0.01) == matches


@settings(max_examples=10, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_anova_posteriors_gradient(seed):
    rng, posterior = (
        np.random.default_rng(seed),
        _NegativeLogPosterior(DOMAIN.bases, anova().embed(POINTS)[0], Y),
    )
    at, step = anova(log_nugget=-3).parameters + rng.normal(0, 0.7, 25), 1e-5 * rng.normal(size=25)
    difference = (posterior(at + step)[0] - posterior(at - step)[0]) / 2
    assert posterior(at)[1] @ step == pytest.approx(difference, rel=1e-4, abs=1e-9)


@settings(max_examples=10, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_radial_posteriors_gradient(seed):
    kernel = radial(seed)
    at = kernel.parameters.pack()
    step = 1e-6 * np.random.default_rng(seed).normal(size=len(at))

    def posterior(vector):
        trial = _radial.Radial(DOMAIN, kernel.parameters.unpack(vector), kernel.shapes)
        parts = trial._deviance(DOMAIN.coordinates(POINTS), Y), _radial._prior(trial.parameters)
        return sum(value for value, _ in parts), sum(gradient.pack() for _, gradient in parts)

    difference = (posterior(at + step)[0] - posterior(at - step)[0]) / 2
    assert posterior(at)[1] @ step == pytest.approx(difference, rel=1e-3, abs=1e-9)


def kriging(process, rows, others):
    """By the textbook's bordered system: the means and deviations of `rows`, given `others`."""
    matrix = process.kernel.between(process.runs, process.runs) + process.noise * np.eye(30)
    bordered = np.block([[matrix, np.ones((30, 1))], [np.ones(30), 0]])
    right = bordered[np.ix_([*others, 30], rows)]
    weights = np.linalg.solve(bordered[np.ix_([*others, 30], [*others, 30])], right)
    variances = matrix[rows, rows] - (weights * right).sum(axis=0)
    return weights[:-1].T @ Y[others], np.sqrt(np.outer(variances, process.scale))


@for_every_kernel
@pytest.mark.parametrize("labels", [np.arange(30), np.arange(30) % 4], ids=["runs", "blocks"])
def test_held_out_predictions_are_those_of_kriging_without_the_runs(kernel, labels):
    process = Process(kernel, POINTS, Y)
    rows, others = np.flatnonzero(labels == 2), np.flatnonzero(labels != 2)
    assert_allclose(np.array(process.leave_out(labels))[:, rows], kriging(process, rows, others))


@for_every_kernel
def test_predictions_are_those_of_kriging(kernel):
    whole, part = Process(kernel, POINTS, Y), Process(kernel, POINTS[:25], Y[:25])
    whole.noise, whole.scale = part.noise, part.scale
    expected = kriging(whole, np.arange(25, 30), np.arange(25))
    assert_allclose(part.predict(POINTS[25:], return_std=True), expected)
    assert_allclose(part.predict(POINTS[25:]), expected[0])


@for_every_kernel
def test_the_short_cut_for_swaps_gives_the_predictions_there(kernel):
    process, pairs = Process(kernel, POINTS, Y), POINTS[::-1].reshape(2, 15, 4)
    membership = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], dtype=bool)
    expected = process.predict(swap_groups(pairs, membership).reshape(-1, 4))
    assert_allclose(process.predict_swaps(pairs, membership).reshape(-1, 2), expected, atol=1e-9)


def test_the_anova_kernels_constant_is_its_mean_and_has_its_variance():
    inputs = lhs.Inputs([(1, 3), stats.norm(), range(4)])
    domain, x = Domain.of_inputs(inputs, 30), lhs.MonteCarlo(inputs=inputs, rng=0).design(30).x
    process = Process(anova(domain, range(3)), domain.encode(x), Y)
    sets = [domain.encode(lhs.BOSLHS(inputs=inputs, rng=k).design(2**k).x) for k in (11, 15)]
    assert_allclose(process.predict(sets[1]).mean(axis=0), process.constant, atol=0.005)
    of_point = np.mean(process.predict(sets[1], return_std=True)[1][:, 0] ** 2) / process.scale[0]
    of_mean = process.variance_of_constant - 1  # the product's own constant has a variance of one
    correlation = process.error_correlation(sets[0], sets[1][:2048])
    assert correlation == pytest.approx(of_mean / of_point, rel=0.2)
