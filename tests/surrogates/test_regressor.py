import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import estimator_checks_generator

import lhsamplers as lhs
from lhsamplers import _tuned
from lhsamplers.problems import borehole, ishigami
from lhsamplers.surrogates import Effort, _regression


@pytest.mark.parametrize(("estimator", "check"), list(estimator_checks_generator(lhs.Surrogate())))
def test_scikit_learns_checks(estimator, check):
    if sklearn.__version__ == "1.6.0" and "check_positive_only_tag" in repr(check):
        pytest.skip("In this release the check fails on its own integers, before it fits.")
    check(estimator)


def points(problem, n, seed=0):
    return lhs.LatinHypercube(inputs=problem.inputs, rng=seed).design(n).x


@pytest.mark.parametrize("problem", [borehole, ishigami], ids=lambda problem: problem.name)
@pytest.mark.parametrize("knows_inputs", [True, False])
def test_its_own_measures_of_quality_hold_on_new_points(problem, knows_inputs):
    x, new = points(problem, 100), points(problem, 2000, 1)
    surrogate = lhs.Surrogate(problem.inputs if knows_inputs else None).fit(x, problem.func(x))
    predicted, deviation = surrogate.predict(new, return_std=True)
    errors = predicted - problem.func(new)
    assert 1 - surrogate.score(new, problem.func(new)) < 30 * (1 - surrogate.loo_score_) < 1e-3
    assert 0.3 < np.median(abs(errors) / deviation) / stats.norm.ppf(0.75) < 2.5
    assert surrogate.log_scale_ == (problem is borehole)


def test_frames_with_categories_constants_and_noise():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "soil": pd.Categorical(rng.choice(["clay", "sand", "silt"], 150)),
            "load": rng.lognormal(0, 1, 150) * 1e-6,
            "g": 9.81,
            "wet": rng.random(150) < 0.5,
        }
    )
    truth = np.log(1e6 * frame.load) * (frame.soil == "sand") + frame.wet
    y = truth + rng.normal(0, 0.1, 150)
    surrogate = pickle.loads(pickle.dumps(lhs.Surrogate().fit(frame, y)))
    predicted, deviation = surrogate.predict(frame, return_std=True)
    assert np.std(predicted - truth) < 0.04
    assert np.median(deviation) == pytest.approx(0.1, rel=0.2)
    backwards = pl.DataFrame({name: frame[name].tolist() for name in frame.columns[::-1]})
    assert_array_equal(surrogate.predict(backwards, return_std=True)[0], predicted)
    assert cross_val_score(lhs.Surrogate(), frame, y, cv=2).min() > 0.9
    for bad, message in [
        (frame.assign(soil="rock"), "'soil' of `X` has the unknown categories rock"),
        (frame.assign(load="1"), "'load' of `X` must hold numbers"),
        (frame.rename(columns={"load": "lode"}), "Did you mean 'load'"),
        (frame.assign(load=np.nan), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            surrogate.predict(bad)


@pytest.mark.parametrize("scale", [1e-200, -1, 1e200])
def test_the_size_and_sign_of_the_output_do_not_matter(scale):
    x = points(borehole, 40)
    ours, theirs = (lhs.Surrogate().fit(x, factor * borehole.func(x)) for factor in (1, scale))
    assert theirs.log_scale_
    assert_allclose(theirs.predict(1.01 * x) / scale, ours.predict(1.01 * x), rtol=0.01)


def test_rows_are_matched_by_index_and_growth_goes_on_beyond_the_runs():
    frame = pd.DataFrame(lhs.LatinHypercube(2, rng=0).random(40), columns=["a", "b"])
    surrogate = lhs.Surrogate({"a": (0, 1), "b": (0, 1)}).fit(
        frame, np.exp(frame.a + frame.b)[::-1]
    )
    assert_allclose(surrogate.predict([[2, 2], [3, 3]]), np.exp([4, 6]), rtol=0.01)


def test_many_outputs_share_few_kernels(monkeypatch):
    calls, stack = [], _regression.Stack
    monkeypatch.setattr(_regression, "Stack", lambda *a: calls.append(1) or stack(*a))
    x, new = np.split(lhs.MonteCarlo(2, rng=0).random(100), [60])

    def curves(x):
        return np.sin(np.linspace(0, 5, 50) * x[:, :1]) * (x[:, 1:] - 0.3)

    surrogate = lhs.Surrogate([(0, 1)] * 2).fit(x, curves(x))
    assert len(calls) <= 6
    assert_allclose(surrogate.predict(new), curves(new), atol=0.003)
    assert_array_equal(surrogate.estimators_[7].predict(new), surrogate.predict(new)[:, 7])


def test_runs_beyond_those_that_choose_the_members_still_help(monkeypatch):
    monkeypatch.setattr(_tuned, "MAX_TUNED_RUNS", 50)
    monkeypatch.setattr(_tuned, "MAX_SELECTION_RUNS", 100)
    x, new, errors = points(ishigami, 400), points(ishigami, 300, 1), []
    for most in 100, 400:
        surrogate = lhs.Surrogate()._fit(
            x, ishigami.func(x), ishigami.inputs, None, Effort(("anova",), most)
        )
        errors.append(np.std(surrogate.predict(new) - ishigami.func(new)))
        assert 1 / 5 < np.std(surrogate.loo_predictions_ - ishigami.func(x)) / errors[-1] < 5
    assert errors[1] < errors[0] / 3


def test_the_validation_plot():
    sampler = lhs.LatinHypercube(2, rng=0)
    estimator = lhs.SurrogateMeanEstimator(sampler, lambda x: {"a": x[:, 0], "top": x.max(axis=1)})
    result = estimator.estimate(40)
    ax = lhs.plot.validation(result, output="top")
    drawn = np.concatenate([bars.lines[0].get_xydata() for bars in ax.containers])
    fit = result["top"].surrogate
    assert_array_equal(np.sort(drawn, 0), np.sort(np.c_[fit.y_train_, fit.loo_predictions_], 0))
    assert ax.get_xlabel().startswith("top")
    with pytest.raises(TypeError, match="fitted Surrogate"):
        lhs.plot.validation(lhs.MeanEstimator().from_runs(result.runs))
    plt.close("all")
