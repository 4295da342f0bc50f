import numpy as np
import pytest
from numpy.testing import assert_allclose

import lhsamplers as lhs

from ..sampling import agrees
from .designs import each_plan, repeated, runs_of, some_runs, total, widest


def test_independent_points_get_the_usual_estimate():
    y = np.random.default_rng(0).normal(size=(30, 2))
    assert_allclose(lhs.VarianceEstimator().from_runs(runs_of(y)).value, y.var(axis=0, ddof=1))


@each_plan
@pytest.mark.slow
def test_is_unbiased_and_covers(make, replicates):
    estimates = repeated(lhs.VarianceEstimator(replicates=replicates), make, 5)
    assert agrees(estimates.errors, 0)
    assert estimates.covers_at_least(0.93, widest(make))


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.ScrambledNet])
def test_corrects_by_the_designs_own_variance_of_the_mean(engine):
    """McKay's (4.2), where neither n nor n - 1 is the right divisor."""
    sampler = engine(inputs=[(0, 1), (-1, 1)], rng=0)
    n = 27
    results = [
        lhs.VarianceEstimator(sampler, lambda x: x[:, 0] + x[:, 1] / 8).estimate(n)
        for _ in range(400)
    ]
    truth = 1 / 12 + 1 / 192
    assert agrees([result.value for result in results], truth)
    assert not agrees([result.runs.y.var(ddof=1) for result in results], truth)


def test_the_correction_is_not_left_out():
    design = lhs.LatinHypercube(inputs=[(-1, 1)] * 2, rng=0).design(10_000, replicates=1000)
    runs = [
        lhs.Runs(lhs.Design.from_array(z), x.prod(axis=1))
        for z, x in zip(np.split(design.z, 1000), np.split(design.x, 1000), strict=True)
    ]
    assert agrees([lhs.VarianceEstimator().from_runs(one).value for one in runs], 1 / 9)
    assert not agrees([one.y.var() for one in runs], 1 / 9)


@each_plan
def test_keeps_its_digits_far_from_zero_and_for_each_output(make, replicates):
    runs = some_runs(
        make, replicates, lambda x: np.outer(total(x), [1, 1, -1e-100]) + np.array([0, 1e9, 0])
    )
    result = lhs.VarianceEstimator().from_runs(runs)
    for part in (result.value, result.standard_error, *result.interval):
        assert_allclose(part, part[0] * np.array([1, 1, 1e-200]), rtol=1e-5)


def test_replicates_that_agree_on_a_jump_leave_an_interval():
    sampler = lhs.LatinHypercube(1, rng=0)
    estimator = lhs.VarianceEstimator(sampler, lambda x: x[:, 0] < 0.1, replicates=4)
    intervals = [estimator.estimate(128).interval for _ in range(20)]
    assert all(low < 0.09 < high for low, high in intervals)


def test_a_fair_coin_has_an_interval():
    low, high = lhs.VarianceEstimator().from_runs(runs_of([0, 1] * 20)).interval
    assert low < 0.25 < high


def test_constant_outputs_warn():
    with pytest.warns(lhs.ErrorBarWarning, match="no spread"):
        assert lhs.VarianceEstimator().from_runs(runs_of([3] * 9)).interval == (0, 0)


def test_a_wild_anchor_cannot_make_it_negative():
    sampler = lhs.LatinHyperRectangle(inputs=lhs.problems.weibull_borehole.inputs, rng=0)
    for design in (sampler.design(10) for _ in range(10)):
        assert lhs.VarianceEstimator().from_runs(lhs.Runs(design, design.z[:, 0], 100)).value > 0
