import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs

INPUTS = lhs.Inputs({"a": stats.expon(), "b": stats.gamma(3), "k": range(1, 4)})
MEDIANS = [np.log(2), stats.gamma(3).median(), 2]


@pytest.fixture
def design():
    return lhs.LatinHyperRectangle(inputs=INPUTS, rng=0).design(10)


def by_name(a, b, k):
    assert np.asarray(k).dtype == np.int64
    return a + b + k


@pytest.mark.parametrize(
    "integrand",
    [
        lhs.Integrand(lambda x: x.sum(axis=1)),
        lhs.Integrand(lambda x: x.sum(axis=1).squeeze()),
        lhs.Integrand(sum, vectorized=False),
        lhs.Integrand(by_name, by_name=True),
        lhs.Integrand(by_name, by_name=True, vectorized=False),
    ],
)
def test_every_kind_of_model_runs_the_anchor(design, integrand):
    runs = integrand.evaluate(design)
    assert (runs.design, runs.y.shape, runs.y_anchor.shape) == (design, (10,), ())
    assert runs.y_anchor == pytest.approx(4)


@pytest.mark.parametrize("func", [lambda x: x[:, :2], lambda x: x[:, :2].squeeze()])
def test_several_outputs(design, func):
    assert_allclose(lhs.Integrand(func).evaluate(design).y_anchor, [0, 2])


@pytest.mark.parametrize(
    ("func", "vectorized"),
    [
        (lambda x: np.log(x[:, 0]), True),
        (lambda x: math.log(x[0]), False),
        (lambda x: np.log(x[:, 0] + 1e-300), True),
        (lambda x: np.nan_to_num(np.log(x[:, 0])), True),
    ],
)
def test_the_medians_stand_in_where_the_mode_fails_or_is_extreme(design, func, vectorized):
    points = []

    def counted(x):
        points.extend(np.atleast_2d(x))
        return func(x)

    runs = lhs.Integrand(counted, vectorized=vectorized).evaluate(design)
    assert_allclose(runs.design.anchor, MEDIANS)
    assert_array_equal(runs.design.x, design.x)
    assert runs.y_anchor == pytest.approx(np.log(MEDIANS[0]))
    result = lhs.MeanEstimator().from_runs(runs)
    assert result.n_evaluations == len(points) == 12
    assert "bias" not in result.method


def test_a_model_that_is_singular_at_the_medians_gets_a_point_beside_them():
    sampler = lhs.LatinHyperRectangle(inputs=[stats.norm()] * 2, rng=0)
    result = lhs.MeanEstimator(sampler, lambda x: np.log(abs(x[:, 0] - x[:, 1]))).estimate(20)
    assert_allclose(result.runs.design.anchor, 0, atol=0.26)
    assert (result.n_evaluations, np.isfinite(result.runs.y_anchor)) == (22, True)


def test_an_extreme_output_is_kept_and_named_where_the_medians_fail(design):
    def model(x):
        return x[:, 0] if len(x) > 1 else np.where(x[:, 0] == 0, 1e6, np.nan)

    result = lhs.MeanEstimator().from_runs(lhs.Integrand(model).evaluate(design))
    assert (result.runs.y_anchor, result.runs.design, result.n_evaluations) == (1e6, design, 13)
    assert "far from all others" in result.method


def test_the_runs_survive_a_model_that_fails_at_every_anchor(design):
    def model(x):
        if len(x) == 1:
            raise RuntimeError("batch too small")
        return x[:, 0]

    with pytest.warns(lhs.BiasWarning, match="normalised.*RuntimeError: batch too small"):
        runs = lhs.Integrand(model).evaluate(design)
    assert runs.y_anchor is None
    assert "normalised" in lhs.MeanEstimator().from_runs(runs).method
    with pytest.raises(lhs.BiasWarning) as raised:  # the tests turn warnings into errors
        lhs.Integrand(model).evaluate(design)
    assert_array_equal(raised.value.runs.y, design.x[:, 0])


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_interrupt_at_the_anchor_keeps_the_runs(design, vectorized):
    def model(x):
        if not x[..., 0].all():
            raise KeyboardInterrupt
        return x[..., 0]

    with pytest.raises(KeyboardInterrupt) as raised:
        lhs.Integrand(model, vectorized=vectorized).evaluate(design)
    assert_array_equal(raised.value.runs.y, design.x[:, 0])
    assert len(raised.value.__notes__) == 1


@pytest.mark.parametrize(
    ("bad", "error"),
    [(lambda: np.nan, lhs.NonFiniteOutputError), (lambda: 1 / 0, lhs.IntegrandError)],
)
def test_the_anchor_is_kept_when_other_runs_fail(design, bad, error):
    model = lhs.Integrand(lambda x: bad() if x[2] == 3 else x[1], vectorized=False)
    with pytest.raises(error) as raised:
        model.evaluate(design)
    assert raised.value.runs.y_anchor == 2
