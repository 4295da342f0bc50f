"""The posterior against closed forms and grids."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.special import softmax
from sklearn.linear_model import LinearRegression

import lhsamplers as lhs
from lhsamplers import _tuned as tuned
from lhsamplers.estimators._calibration._analysis import posterior_of
from lhsamplers.estimators._calibration._observed import Observed
from lhsamplers.surrogates import Effort
from lhsamplers.targets import Particles
from lhsamplers.targets._posterior import ErrorCovariance

from . import linear
from .linear import OBSERVED, TIMES, TOLERANCE, agrees, exact

WHITE = 0.01 * np.eye(16)


def calibrated(inputs, model, n=24, **options):
    runs = lhs.Integrand(model).evaluate(lhs.LatinHypercube(inputs=inputs, rng=0).design(n))
    return lhs.CalibrationEstimator(**options).from_runs(runs)


def weighted_moments(x, log_weights):
    weights = softmax(log_weights)
    return weights @ x, np.atleast_2d(np.cov(x.T, aweights=weights))


def test_a_linear_model_has_the_conjugate_posterior():
    result = linear.result()
    assert agrees(result.samples[:, :2], *exact(WHITE))
    assert not agrees(result.samples[:, :2], *exact(1.5 * WHITE))
    assert stats.kstest(result.samples[:, 2], "expon").statistic < 2 / 32
    assert result.converged
    assert result.reducible.max() < tuned.NOTABLE_REDUCIBLE
    least_squares = np.linalg.lstsq(linear.MATRIX, OBSERVED)[0]
    assert (abs(result.best[:2] - least_squares) < 0.2 * result.std[:2]).all()


@pytest.mark.slow
def test_a_covariance_and_gaps():
    covariance = WHITE + 0.04 * np.exp(-abs(TIMES[:, None] - TIMES) / 0.3)
    rows = np.arange(16) % 3 > 0
    estimator = lhs.CalibrationEstimator(
        observed=np.where(rows, OBSERVED, np.nan), noise=covariance
    )
    samples = estimator.from_runs(linear.runs()).samples[:, :2]
    assert agrees(samples, *exact(covariance, rows))
    assert not agrees(samples, *exact(np.diag(covariance.diagonal()), rows))


@pytest.mark.slow
def test_inferred_noise_is_integrated_out():
    result = lhs.CalibrationEstimator(observed=OBSERVED).from_runs(linear.runs())
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 400)] * 2), axis=-1).reshape(-1, 2)
    squares = ((grid @ linear.MATRIX.T - OBSERVED) ** 2).sum(axis=1)
    # Under a prior that is uniform in log(noise), the likelihood is the sum of squares to the -k/2.
    logs = -8 * np.log(squares) - (grid**2).sum(axis=1) / 2
    assert agrees(result.samples[:, :2], *weighted_moments(grid, logs))
    median = np.sqrt(squares.min() / stats.chi2.median(14))
    assert result.noise == {"y": pytest.approx(median, rel=TOLERANCE / 4)}
    assert "inferred standard deviation" in str(result)


@pytest.mark.slow
def test_each_named_output_gets_its_noise_level():
    def model(x):
        return {"small": linear.line(x), "large": 1000 * linear.line(x)}

    errors = np.random.default_rng(1).standard_normal((2, 16))
    truth = linear.MATRIX @ [0.5, -0.8]
    observed = {"large": 1000 * truth + 300 * errors[0], "small": truth + 0.01 * errors[1]}
    noise = calibrated(linear.PRIOR, model, observed=observed).noise
    # The logarithm of a level from 16 values has a standard error of 1 / √32.
    assert abs(np.log([noise["large"] / 300, noise["small"] / 0.01])).max() < 3 / 32**0.5


@pytest.mark.slow
def test_two_modes_keep_their_weights():
    prior = stats.norm(0.3, 1)
    result = calibrated({"a": prior}, lambda x: x[:, 0] ** 2, observed=1, noise=0.05)
    share = prior.pdf(1) / (prior.pdf(1) + prior.pdf(-1))
    assert np.mean(result.samples > 0) == pytest.approx(share, abs=TOLERANCE / 2)
    assert abs(share - 0.5) > TOLERANCE
    assert "separate modes" in str(result)
    x = lhs.LatinHypercube(inputs=result.inputs, rng=0).design(200).x
    assert np.mean(abs(abs(x) - 1) < 0.1) > 0.99


PRIORS = {
    "copula": lambda: lhs.Inputs([(0, 1), stats.expon(), (0, 1)], lhs.ClaytonCopula(3, d=3)),
    "function": lambda: lhs.Inputs([(0, 1)] * 3, constraints=lambda x: x[:, 0] < x[:, 2]),
    "equality": lambda: lhs.Inputs(
        [stats.norm(0.3, 0.3), stats.beta(2, 3), (0, 1)],
        constraints=LinearConstraint([[1, 1, 1]], 1, 1),
    ),
    "shares": lambda: lhs.Inputs(stats.dirichlet([2, 3, 1])),
    "conditionals": lambda: lhs.Conditionals(
        [(0, 1), lambda z, before: z * before[:, 0], stats.norm()]
    ),
    "integers": lambda: lhs.Inputs([(0, 1), stats.poisson(0.5), (0, 1)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIORS)
def test_any_prior_agrees_with_weighted_draws_from_it(name):
    def model(x):
        return x[:, 0] + 0.5 * x[:, 1]

    prior = PRIORS[name]()
    result = calibrated(prior, model, observed=0.7, noise=0.1)
    x = lhs.MonteCarlo(inputs=prior, rng=1).design(20_000).x
    moments = weighted_moments(x[:, :2], -(((model(x) - 0.7) / 0.1) ** 2) / 2)
    assert agrees(result.samples[:, :2], *moments)
    assert not agrees(x[:, :2], *moments)
    further = lhs.LatinHypercube(inputs=result.inputs, rng=0).design(4096).x
    assert agrees(further[:, :2], *moments)
    if name in ("equality", "shares"):
        np.testing.assert_allclose(further.sum(axis=1), 1, atol=1e-6)
    if name == "function":
        assert (further[:, 0] < further[:, 2]).all()


@pytest.mark.slow
def test_categories_get_their_posterior_probabilities():
    shifts = {"steel": 0.0, "wood": 1.0, "glass": 9.0}

    def model(x):
        return x[:, 0].astype(float) + [shifts[name] for name in x[:, 1]]

    inputs = {"load": stats.norm(), "material": list(shifts), "fixed": 2.5}
    result = calibrated(inputs, model, observed=1.2, noise=0.2)
    chances = softmax(stats.norm.logpdf(1.2, list(shifts.values()), np.hypot(1, 0.2)))
    further = lhs.LatinHypercube(inputs=result.inputs, rng=0).design(2048).x
    for x in result.samples, further:
        assert np.mean(x[:, 1] == "wood") == pytest.approx(chances[1], abs=TOLERANCE / 2)
        assert model(x).std() == pytest.approx(0.2, rel=TOLERANCE)
    assert np.isnan(result.mean[1])
    assert (result.mean[2], result.std[2]) == (2.5, 0)
    assert "material: wood" in str(result)
    assert "fixed," not in str(result)
    lhs.plot.posterior(result)


@pytest.mark.slow
def test_another_regressor_can_be_the_surrogate():
    estimator = lhs.CalibrationEstimator(
        observed=np.where(np.arange(16) % 8 == 0, OBSERVED, np.nan),
        noise=0.1,
        surrogate=LinearRegression(),
    )
    assert agrees(estimator.from_runs(linear.runs()).samples[:, :2], *exact(WHITE, [0, 8]))


def wave(x):
    return np.sin(9 * x[:, :1] * np.linspace(0.8, 1, 100)) * 0.1 + x[:, :1] + abs(x[:, 1:] - 0.5)


@pytest.mark.slow
def test_a_poor_surrogate_gives_wide_intervals_that_cover_and_says_so(monkeypatch):
    """Its errors hardly change along the curve, so 100 steps do not average them out."""
    prior = lhs.Inputs([(0, 1)] * 2)
    runs = lhs.Integrand(wave).evaluate(lhs.LatinHypercube(inputs=prior, rng=0).design(16))

    def hits():
        rng = np.random.default_rng(0)
        for truth in rng.random((12, 2)):
            observed = Observed(wave(truth[None])[0] + 1e-4 * rng.standard_normal(100), 1e-4)
            posterior = posterior_of(runs, prior, observed, lhs.Surrogate(), Effort())
            x = posterior.inputs_at(Particles(posterior, 256, rng).points)[1]
            yield 0.025 < np.mean(x[:, 0] < truth[0]) < 0.975

    fewest = stats.binom.ppf(0.001, 12, 0.95)
    assert sum(hits()) >= fewest
    with pytest.warns(lhs.ErrorBarWarning, match="More runs could remove"):
        lhs.CalibrationEstimator(observed=wave(np.array([[0.6, 0.3]]))[0], noise=1e-3).from_runs(
            runs
        )
    # The control takes the errors beyond the principal axes for independent.
    monkeypatch.setattr(ErrorCovariance, "powers", lambda self, size: np.ones(len(self.counts)))
    assert sum(hits()) < fewest


@pytest.mark.slow
def test_chosen_runs_find_a_narrow_posterior_among_kinks():
    strain = np.linspace(0.1, 2, 5)

    def model(x):
        return np.minimum(x[:, :1] * strain, x[:, 1:])

    inputs, observed = [(0.5, 2), (0.5, 1.5)], model(np.array([[1.3, 1.0]]))[0]
    # Two measurements lie on the slope, and three on the plateau.
    covariance = np.diag([1 / (strain[:2] ** 2).sum(), 1 / 3]) * 1e-3**2
    sampler = lhs.LatinHypercube(inputs=inputs, rng=0)
    result = lhs.CalibrationEstimator(sampler, model, observed=observed, noise=1e-3).estimate(64)
    assert agrees(result.samples, np.array([1.3, 1.0]), covariance)
