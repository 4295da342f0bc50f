import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import GammaRegressor, LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

import lhsamplers as lhs
from lhsamplers.problems import borehole, flood, log_product

from ..sampling import SIGMAS, SMALLEST_P_VALUE, agrees, mean_by_rule, study
from .designs import each_plan, some_runs

QUADRATIC = make_pipeline(PolynomialFeatures(2), LinearRegression())


@pytest.mark.parametrize("repeats", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_cuts_the_boreholes_error_and_keeps_the_surrogate(repeats):
    estimator = lhs.SurrogateMeanEstimator(
        lhs.LatinHypercube(inputs=borehole.inputs, rng=0), borehole.func
    )
    results = [estimator.estimate(128) for _ in range(repeats)]
    assert np.sqrt(np.mean([(result.value - borehole.mean) ** 2 for result in results])) < 0.84 / 50
    x = lhs.MonteCarlo(inputs=borehole.inputs, rng=1).design(100).x
    assert_allclose(results[0].surrogate.predict(x), borehole.func(x), atol=2)
    assert clone(estimator).from_runs(results[0].runs).value == results[0].value


@each_plan
def test_works_on_every_design(make, replicates):
    runs = some_runs(
        make, replicates, lambda x: 1e9 + np.column_stack([x.prod(axis=1), -x[:, 0] * x[:, 1]])
    )
    result = lhs.SurrogateMeanEstimator(confidence=1 - SMALLEST_P_VALUE).from_runs(runs)
    assert (abs(result.value - 1e9 - [6, -6]) < result.interval[1] - result.value).all()
    assert (result.standard_error < mean_by_rule().from_runs(runs).standard_error / 2).all()
    assert result.surrogate.predict(runs.design.x).shape == (64, 2)


@pytest.mark.slow
def test_an_exact_surrogate_leaves_the_error_of_its_own_integration():
    options = {"estimator": lhs.SurrogateMeanEstimator, "surrogate": LinearRegression()}
    sampler = lhs.MonteCarlo(inputs=[(-1, 1), range(3)], rng=0)
    estimates = study(sampler, lambda x: x[:, 1], 1, 16, 80, **options)
    assert 0 < estimates.true_error < 1e-3
    assert estimates.covers_at_least(0.95, widest=6)  # the error is lumpy, and its floor errs wide


@pytest.mark.slow
def test_a_surrogate_that_learns_its_runs_by_heart_is_still_honest():
    """Fitted to all runs, it would leave no residual, and its integral would be biased."""
    tree = DecisionTreeRegressor(random_state=0)
    options = {"estimator": lhs.SurrogateMeanEstimator, "surrogate": tree}
    estimates = study(lhs.MonteCarlo(2, rng=0), lambda x: x.prod(axis=1), 0.25, 32, 80, **options)
    assert agrees(estimates.errors, 0)
    assert estimates.covers_at_least(0.95)
    assert estimates.true_error < np.sqrt(7 / 144 / 32)


@pytest.mark.parametrize(
    "engine",
    [lhs.LatinHypercube(5, rng=0), qmc.Sobol(5, rng=0)],
    ids=lambda engine: type(engine).__name__,
)
def test_the_design_and_not_the_outputs_variance_is_what_must_be_beaten(engine):
    """The surrogate explains most of an additive model's variance, but the design does better."""
    estimator = lhs.SurrogateMeanEstimator(engine, log_product.func, surrogate=QUADRATIC)
    result = estimator.estimate(128)
    assert result.surrogate.score(result.runs.design.x, result.runs.y) > 0.8
    plain = mean_by_rule().from_runs(result.runs)
    assert_allclose([result.value, *result.interval], [plain.value, *plain.interval])
    assert "plain estimate" in result.method


@pytest.mark.parametrize(
    "surrogate",
    [
        None,
        make_pipeline(
            make_column_transformer((OneHotEncoder(), ["metal"]), remainder="passthrough"),
            QUADRATIC,
        ),
    ],
)
def test_categories_and_named_columns(surrogate):
    inputs = {"metal": ["iron", "tin", "zinc"], "load": (0, 2), "g": 9.81}
    model = lhs.Integrand(
        lambda metal, load, g: load * np.where(metal == "tin", 6, 0), by_name=True
    )
    result = lhs.SurrogateMeanEstimator(
        lhs.MonteCarlo(inputs=inputs, rng=0), model, surrogate=surrogate
    ).estimate(60)
    assert result.value == pytest.approx(2, abs=0.01)
    assert_allclose(
        result.surrogate.predict(result.runs.design.to_frame()), result.runs.y, atol=0.01
    )


def test_takes_the_bias_out_of_a_design_paired_by_ranks():
    law = stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])
    sampler = lhs.DependentLHS(inputs=law, method="rank", rng=0)
    with pytest.warns(lhs.BiasWarning):
        result = lhs.SurrogateMeanEstimator(
            sampler, lambda x: x.prod(axis=1), surrogate=QUADRATIC
        ).estimate(64)
    assert result.value == pytest.approx(0.9, abs=0.005)


@pytest.mark.slow
def test_a_design_without_its_law_takes_the_samplers_or_falls_back_on_z():
    sampler = lhs.DependentLHS(inputs=flood.inputs, rng=0)
    result = lhs.SurrogateMeanEstimator(sampler, flood.func).estimate(48)
    bare = lhs.Runs(dataclasses.replace(result.runs.design, _transform=None), result.runs.y)
    assert lhs.SurrogateMeanEstimator(sampler).from_runs(bare).value == result.value
    on_z = lhs.SurrogateMeanEstimator().from_runs(bare)
    assert (on_z.surrogate, "fitted in the unit cube" in on_z.method) == (None, True)
    assert abs(on_z.value - flood.mean) < SIGMAS * on_z.standard_error
    with pytest.raises(ValueError, match="other inputs"):
        lhs.SurrogateMeanEstimator(lhs.MonteCarlo(inputs=borehole.inputs)).from_runs(bare)


@pytest.mark.filterwarnings("ignore::lhsamplers.BiasWarning")
def test_a_design_paired_by_ranks_needs_its_law_even_after_a_drop():
    sampler = lhs.DependentLHS(inputs=lhs.GaussianCopula(0.5), method="rank", rng=0)
    design = dataclasses.replace(sampler.design(30), _transform=None)
    runs = lhs.Runs(design, np.append(np.nan, design.x[1:].prod(axis=1)))
    with pytest.raises(ValueError, match="paired by ranks"):
        lhs.SurrogateMeanEstimator(lhs.MonteCarlo(2)).from_runs(runs, drop_failed=True)
    result = lhs.SurrogateMeanEstimator(sampler).from_runs(runs, drop_failed=True)
    assert result.value == pytest.approx(1 / 4 + np.arcsin(1 / 4) / (2 * np.pi), abs=1e-3)


def test_runs_pickle_even_if_their_inputs_do_not():
    chain = lhs.Conditionals([lambda z, before: z])
    designs = [lhs.MonteCarlo(inputs=inputs).design(3) for inputs in (chain, flood.inputs)]
    laws = [pickle.loads(pickle.dumps(design)).inputs for design in designs]
    assert (laws[0], laws[1].names) == (None, flood.inputs.names)


def test_constant_outputs_warn():
    with pytest.warns(lhs.ErrorBarWarning):
        result = lhs.SurrogateMeanEstimator(
            lhs.LatinHypercube(2), lambda x: np.ones(len(x))
        ).estimate(16)
    assert result.value == 1


@pytest.mark.parametrize(
    ("surrogate", "message"),
    [(GammaRegressor(), "failed to fit 14 runs"), (KNeighborsRegressor(15), "failed to predict")],
)
def test_a_surrogate_that_fails_hands_the_runs_back(surrogate, message):
    estimator = lhs.SurrogateMeanEstimator(
        lhs.MonteCarlo(1), lambda x: -x[:, 0], surrogate=surrogate
    )
    with pytest.raises(ValueError, match=message) as caught:
        estimator.estimate(16)
    assert_allclose(caught.value.runs.y, -caught.value.runs.design.x[:, 0])


@pytest.mark.parametrize(
    ("surrogate", "n", "error", "message"),
    [
        (LinearRegression, 20, TypeError, "scikit-learn regressor"),
        (np.sin, 20, TypeError, "scikit-learn regressor"),
        (None, 15, ValueError, "at least 16 runs"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(surrogate, n, error, message):
    with pytest.raises(error, match=message):
        lhs.SurrogateMeanEstimator(lhs.MonteCarlo(1), pytest.fail, surrogate=surrogate).estimate(n)
