"""Intervals where a heavy stratum has few runs, and often no hit or no spread."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lhsamplers as lhs
from lhsamplers.estimators import _unseen

from ..sampling import Study, study

pytestmark = pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning")

LOAD = stats.gumbel_r(10, 2)
CUT = LOAD.cdf(18)


def margin(x):
    return x[:, 0] - x[:, 1]


def tail_strata(deviation=3, allocation=(1, 4)):
    strata = [((0, 0), (CUT, 1)), ((CUT, 0), (1, 1))]
    inputs = [LOAD, stats.norm(22, deviation)]
    return lhs.Stratified(inputs=inputs, strata=strata, allocation=allocation, rng=0)


def exceedance(at, deviation=3):
    scores, weights = np.polynomial.hermite_e.hermegauss(60)
    return weights @ LOAD.sf(at + 22 + deviation * scores) / weights.sum()


def quantile(q, deviation=3):
    return optimize.brentq(lambda at: exceedance(at, deviation) - 1 + q, -30, 30)


def losses(x):
    """An indicator, a loss that is mostly zero, and a cost with a penalty or with that loss."""
    y = margin(x)
    loss = np.maximum(y, 0)
    return np.column_stack([y > 0, loss, 1000 * (y > 0) + x[:, 1], 1000 * loss + x[:, 1]])


def true_losses(deviation):
    p, loss = exceedance(0, deviation), integrate.quad(exceedance, 0, 60, (deviation,))[0]
    return [p, loss, 1000 * p + 22, 1000 * loss + 22]


def test_the_truths_are_the_known_ones():
    assert (round(quantile(0.99), 3), round(exceedance(0), 5)) == (-0.624, 0.0074)


@pytest.mark.parametrize(
    ("deviation", "allocation", "n", "replicates"),
    [
        (3, (1, 4), 200, 1),
        (3, (1, 4), 1000, 1),
        (3, (1, 4), 200, 5),
        (5, (1, 4), 200, 1),
        (5, (1, 19), 1000, 1),
    ],
)
@pytest.mark.slow
def test_means_probabilities_and_quantiles_are_covered(deviation, allocation, n, replicates):
    sampler, p = tail_strata(deviation, allocation), exceedance(0, deviation)
    designs = [sampler.design(n, replicates) for _ in range(100)]

    def study_of(estimator, func, truth):
        return Study.of((estimator.from_runs(lhs.Runs(d, func(d.x))) for d in designs), truth)

    # The size of a missed loss is taken from the largest one seen, which errs wide.
    assert study_of(lhs.MeanEstimator(), losses, true_losses(deviation)).covers_at_least(
        0.95, widest=np.array([3, 20, 3, 20])
    )
    assert study_of(lhs.CDFEstimator(at=0, exceedance=True), margin, p).covers_at_least(0.95)
    variance = study_of(lhs.VarianceEstimator(), lambda x: margin(x) > 0, p * (1 - p))
    assert variance.covers_at_least(0.95, widest=20)
    # The heavy stratum has too few runs for the second to have an upper limit.
    truths = [quantile(q, deviation) for q in (0.5, 0.99)]
    quantiles = study_of(lhs.QuantileEstimator(q=[0.5, 0.99]), margin, truths)
    assert quantiles.covers_at_least(0.95, widest=np.array([3, np.inf]))


@pytest.mark.parametrize(
    ("estimator", "func"),
    [
        (lhs.MeanEstimator(), lambda x: margin(x) > 0),
        (lhs.CDFEstimator(at=0, exceedance=True), margin),
    ],
)
def test_the_spread_alone_would_not_cover(monkeypatch, estimator, func):
    monkeypatch.setattr(_unseen, "needs_missed_run", lambda design: False)
    options = {"repeats": 100, "truth": exceedance(0), "estimator": estimator}
    assert lhs.compare([tail_strata()], func, 200, **options).coverage < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lhsamplers.WeightWarning")
def test_the_users_own_cells_are_like_strata():
    cells = np.repeat([CUT / 40, (1 - CUT) / 160], [40, 160])
    sampler = lhs.LatinHyperRectangle(
        inputs=[LOAD, stats.norm(22, 3)], probabilities={"x0": cells}, rng=0
    )
    options = {"estimator": lhs.CDFEstimator, "at": 0, "exceedance": True}
    assert study(sampler, margin, exceedance(0), 200, 80, **options).covers_at_least(0.95)


def test_a_stratum_without_hits_adds_about_its_own_binomial_limit():
    design = tail_strata().design(200)
    runs = lhs.Runs(design, design.strata)  # all of the tail, and nothing else
    limit = 1 - CUT + CUT * stats.binomtest(0, 40).proportion_ci().high
    for estimator in lhs.MeanEstimator(), lhs.CDFEstimator(at=0.5, exceedance=True):
        result = estimator.from_runs(runs)
        assert 0.8 * limit < result.interval[1] < 1.05 * limit
        assert result.standard_error == pytest.approx(CUT / 40, rel=0.01)
        assert "Stratum 0 has too few runs, 40 for 98.2% of the probability" in result.method


def test_enough_runs_in_the_heavy_stratum_bound_the_quantile():
    with pytest.warns(lhs.ErrorBarWarning, match="too few runs"):
        thin = lhs.QuantileEstimator(tail_strata(), margin, q=0.99).estimate(1000)
    assert thin.interval[1] == np.inf
    assert "Stratum 0 has too few runs" in thin.method
    options = {"estimator": lhs.QuantileEstimator, "q": 0.99}
    ample = study(tail_strata(allocation=(4, 1)), margin, quantile(0.99), 1000, 100, **options)
    assert ample.covers_at_least(0.95)


def test_one_stratum_is_nearly_independent_points():
    design = lhs.Stratified(1, bins=1, rng=0).design(200)
    runs, q = lhs.Runs(design, design.x[:, 0]), [0.1, 0.5, 0.9]
    expected = [stats.quantile_test(runs.y, p=p).confidence_interval() for p in q]
    assert_allclose(np.transpose(lhs.QuantileEstimator(q=q).from_runs(runs).interval), expected)
    exact = stats.binomtest(int((runs.y <= 0.03).sum()), 200).proportion_ci()
    assert_allclose(lhs.CDFEstimator(at=0.03).from_runs(runs).interval, exact)


def test_a_smooth_output_keeps_its_gain_even_if_it_is_rounded():
    runs = lhs.Integrand(lambda x: np.exp(x[:, 0] / 2.5)).evaluate(tail_strata().design(1000))
    exact, rounded = (
        lhs.MeanEstimator().from_runs(lhs.Runs(runs.design, y)) for y in (runs.y, runs.y.round())
    )
    assert rounded.standard_error == pytest.approx(exact.standard_error, rel=0.01)
    assert "missed" not in exact.method + rounded.method
