import numpy as np
import pytest
from scipy import stats

import lhsamplers as lhs

from ..sampling import agrees
from .designs import INPUTS, each_plan, some_runs, total


def with_failures(runs, rows):
    y = runs.y.copy()
    y[rows] = np.nan
    return lhs.Runs(runs.design, y, runs.y_anchor)


@each_plan
@pytest.mark.parametrize(
    "estimator",
    [
        lhs.MeanEstimator(),
        lhs.VarianceEstimator(),
        lhs.CDFEstimator(at=5),
        lhs.QuantileEstimator(q=0.5),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_dropping_must_be_asked_for_and_is_reported(make, replicates, estimator):
    whole = some_runs(make, replicates)
    runs = with_failures(whole, [3, 40])
    with pytest.raises(lhs.NonFiniteOutputError, match="drop_failed=True"):
        estimator.from_runs(runs)
    with pytest.warns(lhs.BiasWarning, match="2 of its 64 runs failed and were dropped"):
        result = estimator.from_runs(runs, drop_failed=True)
    assert "biased" in result.method
    assert result.runs is runs
    assert (
        result.interval[0] < estimator.from_runs(whole, drop_failed=True).value < result.interval[1]
    )


@pytest.mark.filterwarnings("ignore::lhsamplers.BiasWarning")
def test_the_other_runs_keep_their_weights():
    strata = [(0, 0.9), (0.9, 1)]
    sampler = lhs.Stratified(inputs=stats.expon(), strata=strata, allocation="equal", rng=0)
    rng, results = np.random.default_rng(0), []
    for design in map(sampler.design, [200] * 200):
        runs = with_failures(lhs.Runs(design, design.x[:, 0]), rng.choice(200, 10))
        results.append(lhs.MeanEstimator().from_runs(runs, drop_failed=True))
    values = [result.value for result in results]
    assert agrees(values, 1)
    assert np.median([result.standard_error for result in results]) > np.std(values)


def test_an_ensemble_averages_what_is_left_of_each_slice():
    design = lhs.SlicedLHS(inputs=INPUTS, rng=0).design(20)
    runs = with_failures(lhs.Runs(design, total(design.x)), [0, 1, 2])
    with pytest.warns(lhs.BiasWarning):
        result = lhs.EnsembleEstimator(coefficients=[1, -1]).from_runs(runs, drop_failed=True)
    assert result.value == pytest.approx(runs.y[3:10].mean() - runs.y[10:].mean())
    assert result.standard_error == pytest.approx(
        np.hypot(stats.sem(runs.y[3:10]), stats.sem(runs.y[10:]))
    )


@pytest.mark.parametrize("y", [[1, np.nan, np.inf], [np.nan] * 3])
def test_too_few_are_left(y):
    with pytest.raises(ValueError, match=r"at least 2 runs|All runs failed"):
        lhs.MeanEstimator().from_runs(lhs.Runs(lhs.MonteCarlo(1).design(3), y), drop_failed=True)
