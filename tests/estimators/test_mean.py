import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import qmc
from sklearn.base import clone

import lhsamplers as lhs

DESIGNS = {
    "independent": lhs.MonteCarlo(3, rng=0).design(64),
    "strata": lhs.Stratified(3, bins=2, allocation=range(1, 9), rng=0).design(40),
    "latin": lhs.LatinHypercube(3, rng=0).design(64),
    "replicates": lhs.LatinHypercube(3, rng=0).design(64, replicates=4),
}
every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def model(x):
    return np.exp(x.sum(axis=1))


def never_run(x):
    raise AssertionError("the model was run")


def estimate(design, y, **options):
    return lhs.MeanEstimator(**options).from_runs(lhs.Runs(design, y))


@every_design
def test_one_output_gives_floats(design):
    result = estimate(design, model(design.x))
    assert result.value == pytest.approx(design.weights @ model(design.x), rel=1e-13)
    assert result.variance == pytest.approx(result.standard_error**2)
    assert np.mean(result.interval) == pytest.approx(result.value)
    assert {type(number) for number in (result.value, result.variance, *result.interval)} == {float}
    assert (result.n_evaluations, result.confidence) == (len(design), 0.95)


@every_design
def test_a_curve_is_estimated_like_each_of_its_steps(design):
    times = np.linspace(0, 10, 200)
    curves = np.exp(-np.outer(design.x[:, 0], times)) * np.cos(np.outer(design.x[:, 1], times))
    result = estimate(design, curves)
    assert result.value.shape == result.interval[0].shape == (200,)
    assert (result.value[0], result.standard_error[0]) == (1, 0)
    assert "no spread in 1 of 200 outputs" in result.method
    for step in (1, 20, 199):
        alone = estimate(design, curves[:, step])
        assert_allclose([bound[step] for bound in result.interval], alone.interval, rtol=1e-7)
    assert len(str(result).splitlines()) == 8


@every_design
@given(st.sampled_from([(1e9, 1), (-3, -2), (0, 1e-200), (0, 1e200)]))
def test_follows_a_change_of_units(design, units):
    shift, scale = units
    plain, moved = (
        estimate(design, model(design.x)),
        estimate(design, shift + scale * model(design.x)),
    )
    assert (moved.value - shift) / scale == pytest.approx(plain.value, rel=1e-7)
    assert moved.standard_error / abs(scale) == pytest.approx(plain.standard_error, rel=1e-5)


@every_design
def test_runs_without_spread_warn(design):
    with pytest.warns(lhs.ErrorBarWarning, match="rare outcome"):
        assert estimate(design, np.full(len(design), 0.1)).interval == (0.1, 0.1)


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, qmc.LatinHypercube, qmc.Sobol, qmc.Halton])
@pytest.mark.parametrize("replicates", [1, 4])
def test_each_call_takes_the_samplers_next_design(engine, replicates):
    sampler = engine(2, rng=0)
    estimator = lhs.MeanEstimator(sampler, model, replicates=replicates)
    first = estimator.estimate(32)
    assert estimator.estimate(32).value != first.value
    assert estimator.from_runs(first.runs).interval == first.interval
    sampler.reset()
    assert estimator.estimate(32).value == first.value


def test_scipys_latin_hypercube_gets_the_same_result_as_ours():
    ours, theirs = (lhs.MeanEstimator(m.LatinHypercube(2, rng=0), model) for m in (lhs, qmc))
    assert str(ours.estimate(50)) == str(theirs.estimate(50))


def test_follows_scikit_learns_parameter_rules():
    stored = {"sampler": "anything", "integrand": 3, "replicates": -1, "confidence": 95}
    assert lhs.MeanEstimator(**stored).get_params() == stored | {"calibrate": True}
    estimator = lhs.MeanEstimator(lhs.LatinHypercube(2, rng=0), model).set_params(confidence=0.5)
    twin, unpickled = clone(estimator), pickle.loads(pickle.dumps(estimator))
    assert len({instance.estimate(20).interval for instance in (estimator, twin, unpickled)}) == 1


@pytest.mark.parametrize(
    ("options", "n", "error", "message"),
    [
        ({"sampler": None}, 8, ValueError, "`sampler`, which is None"),
        ({"integrand": None}, 8, ValueError, "`integrand`, which is None"),
        ({"sampler": model}, 8, TypeError, "`sampler` must be an engine"),
        ({"integrand": [1, 2]}, 8, TypeError, "from_runs"),
        ({"confidence": 95}, 8, ValueError, "such as 0.95"),
        ({"confidence": "0.9"}, 8, TypeError, "such as 0.95"),
        ({"replicates": 3}, 8, ValueError, "6 and 9"),
        ({}, 1, ValueError, "at least 2"),
        ({}, 10.5, ValueError, "`n` must be an integer"),
        ({"sampler": lhs.LatinHypercube(2, scramble=False)}, 8, lhs.BiasWarning, "biased"),
    ],
)
def test_faults_show_before_any_run(options, n, error, message):
    estimator = lhs.MeanEstimator(lhs.LatinHypercube(2), never_run).set_params(**options)
    with pytest.raises(error, match=message):
        estimator.estimate(n)


def test_an_error_after_the_runs_carries_them():
    with pytest.raises(lhs.ErrorBarWarning) as caught:  # the tests turn warnings into errors
        lhs.MeanEstimator(lhs.MonteCarlo(1), lambda x: x[:, 0] > 1).estimate(9)
    assert len(caught.value.runs) == 9


def test_from_runs_refuses_what_it_cannot_use():
    design = DESIGNS["latin"]
    with pytest.raises(lhs.NonFiniteOutputError, match=r"1 of 64 runs.*rows 63"):
        estimate(design, [*range(63), np.nan])
    with pytest.raises(ValueError, match="cannot be split"):
        estimate(design, range(64), replicates=4)
    with pytest.raises(ValueError, match="at least 2 runs"):
        estimate(lhs.MonteCarlo(1).design(1), [0.0])
    with pytest.raises(TypeError, match=r"Runs\(design, y\)"):
        lhs.MeanEstimator().from_runs(design)


@pytest.mark.parametrize(
    ("y", "text"),
    [
        ([1, 2], "1.50, 50% interval (1.00, 2.00), standard error 0.50"),
        ([1000, 2000], "1500, 50% interval (1000, 2000), standard error 500"),
        ([1e-20, 2e-20], "1.50e-20, 50% interval (1.00e-20, 2.00e-20), standard error 5.0e-21"),
    ],
)
def test_prints_to_the_second_digit_of_the_error(y, text):
    result = estimate(lhs.MonteCarlo(1).design(2), np.multiply(y, 1 + 1e-9), confidence=0.5)
    assert str(result) == f"{text}\n2 runs; error from the spread of independent points."
