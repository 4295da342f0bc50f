"""Estimates from `Surrogate`, and the calibrated interval of a plain mean."""

import gc
import warnings
import weakref
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import lhsamplers as lhs
from lhsamplers.estimators import _fit
from lhsamplers.surrogates import Effort, _regression

from ..sampling import Study, agrees, mean_by_rule

#: The sum of these has the distribution gamma(5), from which all truths follow.
INPUTS, SUM = lhs.Inputs([stats.gamma(2), stats.gamma(3)]), stats.gamma(5)
MEAN, VARIANCE = SUM.expect(np.sqrt), SUM.mean() - SUM.expect(np.sqrt) ** 2
CUBIC = make_pipeline(PolynomialFeatures(3), LinearRegression())
TARGETS = {
    "mean": (lhs.SurrogateMeanEstimator, MEAN),
    "variance": (lhs.VarianceEstimator, VARIANCE),
    "probability": (partial(lhs.CDFEstimator, at=2.7, exceedance=True), SUM.sf(2.7**2)),
    "quantile": (partial(lhs.QuantileEstimator, q=0.9), SUM.ppf(0.9) ** 0.5),
}


def model(x):
    return np.sqrt(x.sum(axis=1))


def runs_on(engine=lhs.LatinHypercube, seed=0, n=64, func=model, inputs=INPUTS, **options):
    return lhs.Integrand(func).evaluate(engine(inputs=inputs, rng=seed, **options).design(n))


def quietly(estimator, runs):
    with warnings.catch_warnings(action="ignore", category=lhs.ErrorBarWarning):
        return estimator.from_runs(runs)


@pytest.mark.slow
@pytest.mark.parametrize(("surrogate", "gain"), [(lhs.Surrogate(), 5), (CUBIC, 1.1)])
def test_every_estimate_gains_and_covers(surrogate, gain):
    studies = [runs_on(seed=seed) for seed in range(100)]
    for name, (make, truth) in TARGETS.items():
        plain = lhs.MeanEstimator() if name == "mean" else make()
        ours, theirs = (
            Study.of((quietly(estimator, runs) for runs in studies), truth)
            for estimator in (make(surrogate=surrogate), plain)
        )
        assert ours.covers_at_least(0.95, widest=4), name
        assert ours.true_error < theirs.true_error / (gain if gain > 2 or name > "n" else 0.9), name


def test_one_fit_serves_every_estimator_and_is_freed_with_the_runs(monkeypatch):
    calls, stack = [], _regression.Stack
    monkeypatch.setattr(_regression, "Stack", lambda *a: calls.append(1) or stack(*a))
    runs = runs_on(lhs.BOSLHS)
    for make, truth in TARGETS.values():
        result = make(surrogate=lhs.Surrogate()).from_runs(runs)
        plain = mean_by_rule() if make is lhs.SurrogateMeanEstimator else make()
        assert (
            abs(result.value - truth)
            < 4 * result.standard_error
            < quietly(plain, runs).standard_error
        )
        assert "Gaussian process" in result.method
    assert len(calls) == 1
    fit = weakref.ref(*_fit._CACHE[runs].values())
    del runs, result
    gc.collect()
    assert fit() is None


def test_a_result_does_not_depend_on_what_was_estimated_before():
    one, other = runs_on(), runs_on()
    for surrogate in lhs.Surrogate(), CUBIC:
        quietly(lhs.QuantileEstimator(q=0.8, surrogate=surrogate), one)
        variance = lhs.VarianceEstimator(surrogate=surrogate)
        assert quietly(variance, one).interval == quietly(variance, other).interval


@pytest.mark.parametrize("make", [make for make, _ in TARGETS.values()], ids=TARGETS)
def test_a_surrogate_that_has_not_earned_trust_gives_the_plain_estimate(make):
    runs = runs_on(func=lambda x: np.sin(1e6 * x.prod(axis=1)) + 2)
    result = make(surrogate=lhs.Surrogate()).from_runs(runs)
    plain = (lhs.MeanEstimator if make is lhs.SurrogateMeanEstimator else make)().from_runs(runs)
    assert (result.value, result.interval) == (plain.value, plain.interval)
    assert "this is the plain estimate" in result.method


def test_each_output_has_its_own_method():
    runs = runs_on(func=lambda x: {"smooth": model(x), "rough": np.sin(1e6 * model(x))})
    result = lhs.SurrogateMeanEstimator().from_runs(runs)
    assert "For rough, the surrogate was of no use" in result.method
    assert result["smooth"].method.endswith("of the variance.")
    assert result["rough"].method.endswith("this is the plain estimate.")


def test_probabilities_rise_and_are_not_extrapolated_far():
    at, runs = np.array([9, 2.5, 3, 1.3, 1.5, 2, 0]), runs_on()
    result = lhs.CDFEstimator(at=at, surrogate=lhs.Surrogate()).from_runs(runs)
    plain = lhs.CDFEstimator(at=at).from_runs(runs)
    assert (np.diff(np.array([result.value, *result.interval])[:, at.argsort()]) >= 0).all()
    assert_allclose(result.value, SUM.cdf(at**2), atol=0.002)
    assert result.interval[1][-1] >= plain.interval[1][-1] / 2
    assert "For P(y <= 9), P(y <= 0), the surrogate was of no use" in result.method


def test_an_output_that_repeats_its_values_keeps_the_plain_quantile():
    runs = runs_on(func=lambda x: np.round(10 * model(x)))
    result = lhs.QuantileEstimator(q=0.5, surrogate=lhs.Surrogate()).from_runs(runs)
    assert result.value == lhs.QuantileEstimator(q=0.5).from_runs(runs).value


def test_a_peak_that_the_fit_does_not_follow_is_warned_of():
    def peak(x):
        return np.exp(-60 * ((x - 0.4) ** 2).sum(axis=1)) - 0.01

    with pytest.warns(lhs.ErrorBarWarning, match="few runs stand out"):
        lhs.SurrogateMeanEstimator().from_runs(runs_on(func=peak, inputs=[(0, 1)] * 3))

    both = runs_on(func=lambda x: {"peak": peak(x), "sum": x.sum(axis=1)}, inputs=[(0, 1)] * 3)
    with pytest.warns(lhs.ErrorBarWarning, match="few runs stand out"):
        result = lhs.SurrogateMeanEstimator().from_runs(both)
    assert "stand out" in result["peak"].method
    assert "stand out" not in result["sum"].method


@pytest.mark.parametrize(
    "options",
    [{"scramble": False}, pytest.param({"optimization": "maximin"}, marks=pytest.mark.slow)],
)
def test_biased_designs_lose_their_bias(options):
    def squares(x):
        return ((x - 0.5) ** 2).prod(axis=1) + x[:, 0] ** 4

    studies = [
        runs_on(seed=k, n=32, func=squares, inputs=[(0, 1)] * 2, **options) for k in range(12)
    ]
    truth = 1 / 144 + 1 / 5
    with pytest.warns(lhs.BiasWarning, match="SurrogateMeanEstimator gives the mean without"):
        plain = Study.of(map(lhs.MeanEstimator().from_runs, studies), truth)
    ours = Study.of((quietly(lhs.SurrogateMeanEstimator(), runs) for runs in studies), truth)
    assert agrees(ours.errors, 0)
    assert ours.true_error < plain.true_error / 5
    with pytest.warns(lhs.BiasWarning, match="cannot make up for that"):
        quietly(
            lhs.SurrogateMeanEstimator(), runs_on(func=lambda x: np.sin(1e6 * model(x)), **options)
        )


def test_dependent_and_conditional_inputs():
    joint = stats.multivariate_normal([1, 0], [[1, 0.8], [0.8, 1]])
    chain = lhs.Conditionals(
        [stats.norm(1), lambda z, before: 0.8 * (before[:, 0] - 1) + 0.6 * stats.norm.ppf(z)]
    )
    for inputs in joint, chain:
        runs = runs_on(lhs.DependentLHS, func=lambda x: x.prod(axis=1), inputs=inputs)
        result = lhs.SurrogateMeanEstimator().from_runs(runs)
        assert abs(result.value - 0.8) < 4 * result.standard_error < 0.005


def test_runs_that_the_fit_has_no_room_for_correct_it(monkeypatch):
    def noisy(x):
        return model(x) + np.random.default_rng(0).normal(0, 0.1, len(x))

    runs = runs_on(lhs.MonteCarlo, n=4000, func=noisy)
    monkeypatch.setattr(Effort.__new__, "__defaults__", (("anova",), 128, Effort().most_stacks))
    result = lhs.SurrogateMeanEstimator().from_runs(runs)
    assert result.standard_error == pytest.approx(0.1 / 4000**0.5, rel=0.2)
    assert abs(result.value - MEAN) < 4 * result.standard_error


def test_it_runs_until_a_tolerance_is_met():
    estimator = lhs.SurrogateMeanEstimator(lhs.LatinHypercube(inputs=INPUTS, rng=0), model)
    result = estimator.estimate_until(atol=1e-3, max_runs=256)
    assert result.converged
    assert abs(result.value - MEAN) < 2e-3


ONE_DESIGN = {
    "BOSLHS": (lhs.BOSLHS, 64),
    "net": (lhs.ScrambledNet, 81),
    "array": (partial(lhs.LatinHypercube, strength=2), 49),
    **{
        engine.__name__: (
            lambda inputs, rng, engine=engine: lhs.WrappedEngine(engine(3, rng=rng), inputs=inputs),
            64,
        )
        for engine in (qmc.Sobol, qmc.Halton)
    },
}


def smooth(x):
    return np.sin(x.sum(axis=1)) - x[:, 0] ** 2


SMOOTH_MEAN = (((np.exp(1j) - 1) / 1j) ** 3).imag - 1 / 3


@pytest.mark.parametrize("repeats", [3, pytest.param(80, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("engine", "n"), ONE_DESIGN.values(), ids=ONE_DESIGN)
def test_one_design_gets_a_calibrated_interval(engine, n, repeats):
    studies = [runs_on(engine, seed, n, smooth, [(0, 1)] * 3) for seed in range(repeats)]
    ours, rule = (
        Study.of(map(estimator.from_runs, studies), SMOOTH_MEAN)
        for estimator in (lhs.MeanEstimator(), mean_by_rule())
    )
    assert_array_equal(ours.errors, rule.errors)
    # A fit that looks spiky leaves the rule's error as it is.
    assert (ours.standard_errors <= rule.standard_errors).all()
    assert np.median(ours.standard_errors / rule.standard_errors) < 0.8
    assert ours.covered.all() if repeats == 3 else ours.covers_at_least(0.95, widest=2)


def test_it_stays_conservative_where_the_fit_is_not_to_be_trusted():
    def wave(x):
        return np.cos(2 * np.pi * x.sum(axis=1))

    runs = runs_on(lhs.BOSLHS, func=wave, inputs=[(0, 1)] * 5)
    assert str(lhs.MeanEstimator().from_runs(runs)) == str(mean_by_rule().from_runs(runs))


@pytest.mark.parametrize("rare", [stats.bernoulli(0.005), lhs.Choice(["a", "b"], [0.995, 0.005])])
def test_a_category_that_no_run_drew_is_not_taken_to_be_like_the_others(rare):
    def model(x):
        return np.exp(x[:, 1].astype(float)) + [value in (1, "b") for value in x[:, 0]]

    runs = runs_on(lhs.BOSLHS, n=32, func=model, inputs=[rare, (0, 1)])
    assert len(set(runs.design.x[:, 0])) == 1
    for estimator in lhs.MeanEstimator(), lhs.SurrogateMeanEstimator():
        low, high = estimator.from_runs(runs).interval
        assert low < np.e - 1 + 0.005 < high


@pytest.mark.parametrize(
    "first",
    [
        stats.zipf(3),
        stats.geninvgauss(1, 1),
        lhs.Choice([10**400, 1]),
        lhs.Choice([np.inf, 1.0, 2.0]),
        lhs.Choice([0, 1], [1 - 1e-20, 1e-20]),
    ],
    ids=["zipf", "slow", "huge", "infinite", "all but constant"],
)
def test_no_input_keeps_a_plain_mean_from_its_interval(first):
    runs = runs_on(
        lhs.BOSLHS, n=32, func=lambda x: np.exp(x[:, 1].astype(float)), inputs=[first, (0, 1)]
    )
    low, high = lhs.MeanEstimator().from_runs(runs).interval
    assert low < np.e - 1 < high


def test_a_tail_beyond_the_quadrature_counts_as_error():
    runs = runs_on(func=lambda x: x.sum(axis=1), inputs=[stats.pareto(1.2), (0, 1)])
    low, high = quietly(lhs.SurrogateMeanEstimator(), runs).interval
    assert low < 6.5 < high


@pytest.mark.parametrize("surrogate", [lhs.Surrogate(), CUBIC])
def test_outputs_with_separate_values_keep_their_plain_probabilities(surrogate):
    def model(x):
        return np.c_[x.sum(axis=1) / 7, x[:, 0] > 20, np.ones(len(x))]

    runs = runs_on(n=32, func=model, inputs=[range(50), range(70)])
    for make in partial(lhs.CDFEstimator, at=60 / 7), partial(lhs.QuantileEstimator, q=0.5):
        with_surrogate = quietly(make(surrogate=surrogate), runs)  # the jump is warned of
        assert_array_equal(with_surrogate.value, make().from_runs(runs).value)


def test_compare_fits_nothing_for_intervals_that_it_does_not_report(monkeypatch):
    monkeypatch.setattr(_regression, "Stack", pytest.fail)
    for options in {"truth": SMOOTH_MEAN}, {"estimator": lhs.MeanEstimator()}:
        table = lhs.compare([lhs.BOSLHS(3, rng=0)], smooth, 32, repeats=4, **options)
        assert np.isnan(table.coverage).all()


@pytest.mark.parametrize("outputs", [1, 2])
def test_a_nearly_exact_surrogate_reports_no_tiny_percentage(outputs):
    design = lhs.LatinHypercube(2, rng=0).design(32)
    runs = lhs.Runs(design, design.x @ np.array([[1.0, 2.0], [3.0, 1.0]])[:, :outputs])
    method = lhs.SurrogateMeanEstimator().from_runs(runs).method
    assert "predictions miss under 0.01% of the variance" in method
