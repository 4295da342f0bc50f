"""The distribution function and the quantiles."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs

from ..sampling import agrees
from .designs import LAW, PLANS, each_plan, repeated, runs_of, some_runs, total, widest

Y = np.random.default_rng(0).normal(size=200)
Q = np.array([0.1, 0.5, 0.9])


def test_independent_points_get_clopper_and_pearsons_interval():
    at = [-9, -2, 0.3, 9]
    result = lhs.CDFEstimator(at=at, confidence=0.9).from_runs(runs_of(Y))
    counts = (Y[:, None] <= at).sum(axis=0)
    assert_allclose(result.value, counts / 200)
    expected = [stats.binomtest(k, 200).proportion_ci(0.9) for k in counts]
    assert_allclose(np.transpose(result.interval), expected, atol=1e-9)


@pytest.mark.parametrize("q", [0.05, 0.5, 0.9])
def test_independent_points_get_the_order_statistics(q):
    result = lhs.QuantileEstimator(q=q).from_runs(runs_of(Y))
    assert result.value == pytest.approx(np.quantile(Y, q, method="hazen"))
    assert result.interval == tuple(stats.quantile_test(Y, p=q).confidence_interval())


@each_plan
def test_probabilities_are_unbiased_and_covered(make, replicates):
    estimates = repeated(lhs.CDFEstimator(at=LAW.ppf(Q), replicates=replicates), make, Q)
    assert agrees(estimates.errors, 0)
    assert estimates.covers_at_least(0.95, widest(make))


@each_plan
@pytest.mark.filterwarnings("ignore:There are too few runs to bound")  # in a few repeats
@pytest.mark.slow
def test_quantiles_are_covered(make, replicates):
    n = 128 if isinstance(make(), lhs.BOSLHS) else 64  # 32 pairs cannot bound these quantiles
    estimates = repeated(lhs.QuantileEstimator(q=Q, replicates=replicates), make, LAW.ppf(Q), n=n)
    assert (abs(estimates.errors.mean(axis=0)) < estimates.true_error / 2).all()
    assert estimates.covers_at_least(0.95, widest(make))


def test_ignoring_the_weights_would_fail():
    model = lhs.Integrand(total)
    sampler = lhs.LatinHyperRectangle(inputs=stats.expon(), rng=0)
    runs = [model.evaluate(sampler.design(64)) for _ in range(50)]
    assert agrees([lhs.QuantileEstimator(q=0.5).from_runs(one).value for one in runs], np.log(2))
    assert not agrees([np.median(one.y) for one in runs], np.log(2))


@pytest.mark.parametrize("estimator", [lhs.CDFEstimator(at=4.7), lhs.QuantileEstimator(q=0.5)])
def test_a_hypercubes_precision_shows_in_the_interval(estimator):
    widths = [
        np.ptp(estimator.from_runs(some_runs(*PLANS[plan], n=2000)).interval)
        for plan in ("latin", "random")
    ]
    assert widths[0] < 0.8 * widths[1]


@given(plan=st.sampled_from(list(PLANS)), at=st.lists(st.integers(-1, 20), min_size=1, max_size=8))
def test_all_rises_with_the_threshold_and_stays_inside(plan, at):
    runs = some_runs(*PLANS[plan], lambda x: total(x).round())
    below, above = (lhs.CDFEstimator(at=at, exceedance=up).from_runs(runs) for up in (False, True))
    (low, high), order = below.interval, np.argsort(at)
    assert ((low >= 0) & (low <= below.value) & (below.value <= high) & (high <= 1)).all()
    assert (high > low).all()
    assert (np.diff([low[order], below.value[order], high[order]]) >= 0).all()
    assert_allclose(
        [above.value, *above.interval], 1 - np.array([below.value, high, low]), atol=1e-6
    )


def test_replicates_that_agree_by_chance_still_have_an_interval():
    sampler = lhs.LatinHypercube(1, rng=0)
    estimator = lhs.CDFEstimator(sampler, lambda x: x[:, 0], at=0.505, replicates=8)
    assert all(
        low < 0.505 < high for low, high in (estimator.estimate(128).interval for _ in range(30))
    )


@each_plan
def test_shapes_labels_and_digits(make, replicates):
    runs = some_runs(make, replicates, lambda x: np.add.outer(total(x), [0, 1e9]), n=256)
    result = lhs.QuantileEstimator(q=[0.5, 0.25, 0.75]).from_runs(runs)
    for part in (result.value, *result.interval):
        assert_allclose(part[:, 1] - 1e9, part[:, 0], atol=1e-6)
    assert str(result).splitlines()[3].startswith("quantile 0.25, output 1: 100000000")
    assert_array_equal(lhs.QuantileEstimator(q=0.25).from_runs(runs).value, result.value[1])
    shares = lhs.CDFEstimator(at=[5, 1e9 + 5]).from_runs(runs)
    assert shares.value[0, 0] == pytest.approx(shares.value[1, 1])
    assert repr(shares).startswith("Estimate(4 values")


def test_a_quantile_beyond_the_runs_has_no_upper_limit():
    with pytest.warns(lhs.ErrorBarWarning, match=r"quantile 0\.999 .* at least 3688"):
        result = lhs.QuantileEstimator(q=0.999).from_runs(runs_of(Y))
    assert (result.value, result.interval[1], result.standard_error) == (Y.max(), np.inf, np.inf)
    assert "inf" in str(result)


def test_quantiles_of_counts_are_counts():
    result = lhs.QuantileEstimator(q=[0.3, 0.9]).from_runs(runs_of([0, 1] * 100))
    assert lhs.QuantileEstimator(q=0.499).from_runs(result.runs).value == 0
    assert_array_equal([result.value, *result.interval], [[0, 1]] * 3)


@pytest.mark.parametrize(
    ("estimator", "error", "message"),
    [
        (lhs.QuantileEstimator(), ValueError, "`q` is missing"),
        (lhs.QuantileEstimator(q=0), ValueError, "strictly between 0 and 1"),
        (lhs.QuantileEstimator(q=[0.5, 95]), ValueError, "divide by 100"),
        (lhs.QuantileEstimator(q="0.5"), TypeError, "must be a number"),
        (lhs.CDFEstimator(), ValueError, "`at` is missing"),
        (lhs.CDFEstimator(at=[]), ValueError, "flat list"),
        (lhs.CDFEstimator(at=[[1]]), ValueError, "flat list"),
        (lhs.CDFEstimator(at=np.nan), ValueError, "finite"),
        (lhs.CDFEstimator(at=1, exceedance="no"), TypeError, "True or False"),
    ],
)
def test_bad_parameters_are_refused_before_any_run(estimator, error, message):
    with pytest.raises(error, match=message):
        estimator.set_params(sampler=lhs.MonteCarlo(1), integrand=pytest.fail).estimate(10)


@pytest.mark.parametrize(
    ("scale", "line"),
    [(1, r"19\.\d, 95% interval \(1\d\.\d, inf\)"), (1e-20, r"1\.9\de-19, .*e-19, inf\)")],
)
def test_an_unbounded_quantile_is_printed_as_precisely_as_its_other_limit(scale, line):
    design = lhs.MonteCarlo(1, rng=0).design(20)
    with pytest.warns(lhs.ErrorBarWarning):
        result = lhs.QuantileEstimator(q=0.95).from_runs(lhs.Runs(design, scale * np.arange(1, 21)))
    assert re.search(line, str(result))
