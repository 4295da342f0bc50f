"""Tables whose rows lie unevenly under the stated inputs, or are autocorrelated."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.estimators._fair_sample import Predictions, autocorrelation, placement_error

from ..sampling import SIGMAS

INPUTS = {"a": (0, 1), "b": (0, 1)}
#: Of a + b, which has a triangular distribution.
TRUTHS = [
    (lhs.MeanEstimator(), 1),
    (lhs.VarianceEstimator(), 1 / 6),
    (lhs.CDFEstimator(at=1.5, exceedance=True), 1 / 8),
    (lhs.QuantileEstimator(q=0.75), 2 - 0.5**0.5),
]


def runs_at(x, inputs=INPUTS, y=None):
    table = {"a": x[:, 0], "b": x[:, 1], "y": x.sum(axis=1) if y is None else y}
    return lhs.Runs.from_frame(table, "y", inputs)


def without_a_corner(n, seed, limit=1.35):
    x = qmc.LatinHypercube(2, rng=seed).random(n)
    return x[x.sum(axis=1) < limit]


def chain(shape, correlation, seed):
    shocks = np.random.default_rng(seed).standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks, axis=0)


def covers(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def covered_and_warned(estimator, runs, truth):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = estimator.from_runs(runs)
    return covers(estimate, truth), any(w.category is lhs.BiasWarning for w in caught)


def test_a_deleted_corner_widens_each_interval_and_is_named():
    x = without_a_corner(100, 0)
    runs = runs_at(x)
    for estimator, truth in TRUTHS:
        assert covered_and_warned(estimator, runs, truth)[0]
        assert not covers(estimator.from_runs(runs_at(x, None)), truth)
    with pytest.warns(lhs.BiasWarning, match="no fair sample.*SurrogateMeanEstimator"):
        estimate = lhs.MeanEstimator().from_runs(runs)
    assert estimate.value == pytest.approx(runs.y.mean())
    assert "no fair sample" in estimate.method


def test_unevenness_that_cannot_move_an_output_leaves_its_interval():
    x = qmc.LatinHypercube(2, rng=0).random(60)
    x = x[x[:, 0] < 0.8]
    table = {"a": x[:, 0], "b": x[:, 1], "of a": x[:, 0], "of b": x[:, 1], "constant": 0 * x[:, 0]}
    runs = lhs.Runs.from_frame(table, ["of a", "of b", "constant"], INPUTS)
    with warnings.catch_warnings(action="ignore", category=lhs.BiasWarning):
        estimate = lhs.MeanEstimator().from_runs(runs)
    assert estimate["of a"].standard_error > stats.sem(x[:, 0])
    assert estimate.standard_error[1:] == pytest.approx([stats.sem(x[:, 1]), 0])


def test_rows_that_could_not_be_checked_say_so():
    x = np.random.default_rng(0).random((40, 2))
    assert "not checked" in lhs.MeanEstimator().from_runs(runs_at(x[:10])).method
    assert "not checked" in lhs.MeanEstimator(calibrate=False).from_runs(runs_at(x)).method


def test_limits_of_probabilities_still_rise():
    estimator = lhs.CDFEstimator(at=np.linspace(0, 2, 21))
    with warnings.catch_warnings(action="ignore", category=lhs.BiasWarning):
        limits = np.array(estimator.from_runs(runs_at(without_a_corner(40, 0))).interval)
    assert (np.diff(limits) >= 0).all()
    assert (limits.clip(0, 1) == limits).all()


@given(st.floats(-1, 1), st.sampled_from([1e-200, 1, 1e200]))
def test_the_shift_of_an_exact_surrogate_is_the_error_of_the_mean(offset, unit):
    y, fair = unit * (offset + np.linspace(0, 1, 20)[:, None]), unit * np.array([[-1.0], [1.0]])
    error = placement_error(y, Predictions(y, fair), lambda values, column: values[None])
    assert np.ravel(error) / unit == pytest.approx([offset + 0.5, 0, 20**-0.5], abs=1e-9)


def test_a_chain_is_warned_of_but_not_its_rows_once_sorted_or_shuffled():
    x = chain((2000, 2), 0.8, 0)
    table = {"time": 0.1 * np.arange(2000), "a": x[:, 0], "y": x.sum(axis=1)}
    with pytest.warns(lhs.BiasWarning, match="autocorrelated"):
        estimate = lhs.MeanEstimator().from_runs(lhs.Runs.from_frame(table, "y"))
    # The relative error of √((1 + r) / (1 - r)) is 1 / √(n (1 - r²)), and that of s is about alike.
    truth = np.sqrt(2 * 1.8 / 0.2 / 2000)
    assert estimate.standard_error == pytest.approx(truth, rel=SIGMAS * 2 / np.sqrt(2000 * 0.36))
    for key in x[:, 0], -x.sum(axis=1), np.random.default_rng(1).random(2000):
        estimate = lhs.MeanEstimator().from_runs(runs_at(x[key.argsort()], None))
        assert estimate.standard_error == pytest.approx(stats.sem(x.sum(axis=1)))


@pytest.mark.parametrize("cut", [None, 0, 1.9])
def test_the_serial_test_holds_its_level_also_for_rare_events(cut):
    series = chain((60, 2000), 0, 0)
    rejected = autocorrelation(series if cut is None else 1.0 * (series > cut))[1] < 0.01
    assert rejected.mean() < 0.01 + SIGMAS * np.sqrt(0.01 / 2000)
    assert (autocorrelation(chain((60, 200), 0.8, 0))[1] < 0.01).mean() > 0.9


@given(st.integers(0, 2**32), st.integers(2, 100))
def test_the_serial_test_ignores_direction_and_scale(seed, n):
    series = chain((n, 2), 0.5, seed)
    np.testing.assert_allclose(
        autocorrelation(series), autocorrelation(-np.exp(series[::-1])), atol=1e-9
    )


@pytest.mark.slow
def test_bad_tables_are_covered_or_warned_of_and_sound_ones_pass():
    repeats = 40

    def outcomes(rows, inputs=INPUTS):
        tables = (runs_at(rows(seed), inputs) for seed in range(repeats))
        return np.array([[covered_and_warned(e, r, truth) for e, truth in TRUTHS] for r in tables])

    def deleted(seed):
        return without_a_corner(50, seed, 1.4)

    def correlated(seed):
        return stats.norm.cdf(chain((60, 2), 0.8, seed))

    for bad in outcomes(deleted), outcomes(correlated, None):
        assert (bad.any(axis=2).mean(axis=0) >= 0.9).all()
    # Without the inputs, nothing can show that rows are missing.
    assert outcomes(deleted, None).any(axis=2).mean() < 0.8
    sound = outcomes(lambda seed: np.random.default_rng(seed).random((40, 2)))
    assert sound[..., 1].mean() <= 0.05


@pytest.mark.slow
def test_a_summary_is_cured_by_a_good_surrogate_and_otherwise_warns():
    x = without_a_corner(100, 0)
    assert lhs.summarize(runs_at(x)).mean.value == pytest.approx(1, abs=1e-3)
    noise = chain(len(x), 0.9, 0)
    for inputs in INPUTS, None:
        with pytest.warns(lhs.BiasWarning, match="autocorrelated"):
            assert "autocorrelated" in " ".join(lhs.summarize(runs_at(x, inputs, noise)).caveats)
