import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lhsamplers as lhs
from lhsamplers.distributions import from_quantiles, lognormal, pert, triangular, truncated

Q = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-100, 100), st.floats(0, 1), st.floats(0.01, 100))
def test_three_point_estimates_have_the_textbook_moments(low, place, width):
    mode, high = low + place * width, low + width
    mean = (low + 4 * mode + high) / 6
    moments = pert(low, mode, high).stats("mv")
    assert_allclose(moments, [mean, (mean - low) * (high - mean) / 7], atol=1e-9)
    assert triangular(low, mode, high).mean() == pytest.approx((low + mode + high) / 3, abs=1e-9)


def test_a_lognormal_has_its_mean_and_deviation():
    assert_allclose(lognormal(mean=30, sd=6).stats("mv"), [30, 36])


@pytest.mark.parametrize(
    ("truth", "q", "fixed"),
    [
        (stats.norm(-3e6, 2), [0.1, 0.9], {}),
        (stats.lognorm(1.5, scale=1e-7), [0.1, 0.9], {}),
        (stats.lognorm(0.5, 40, 3), [0.1, 0.5, 0.9], {}),
        (stats.weibull_min(7, scale=300), [0.05, 0.5], {}),
        (stats.gamma(0.4, 10, 2), [0.5, 0.99], {"loc": 10}),
        (stats.beta(2, 9), [0.1, 0.9], {}),
        (stats.t(4, 1, 2), [0.1, 0.9], {"df": 4}),
        (stats.genextreme(-0.2, 5, 2), [0.1, 0.5, 0.99], {}),
        (stats.lognorm(6.3, scale=3e-8), [0.05, 0.95], {}),
        (stats.expon(scale=4), [0.9], {}),
    ],
)
def test_quantiles_give_back_their_distribution(truth, q, fixed):
    fitted = from_quantiles(truth.dist.name, dict(zip(q, truth.ppf(q), strict=True)), **fixed)
    assert_allclose(fitted.ppf(Q[1:-1]), truth.ppf(Q[1:-1]), rtol=1e-6)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (9, 12), (-12, -9), (0.5, np.inf)])
def test_truncation_agrees_with_scipys_far_into_the_tails(low, high):
    distribution = truncated(stats.norm(10, 2), 10 + 2 * low, 10 + 2 * high)
    truth = stats.truncnorm(low, high, 10, 2)
    for instance in (distribution, pickle.loads(pickle.dumps(distribution))):
        assert_allclose(instance.ppf(Q), x := truth.ppf(Q), rtol=1e-7)
    assert_allclose([distribution.cdf(x), distribution.sf(x)], [Q, 1 - Q], atol=1e-7)
    assert distribution.mean() == pytest.approx(truth.mean())


def test_truncated_moments_at_any_scale():
    assert_allclose(lognormal(mean=1e-9, sd=3e-9, truncate=(0, None)).stats("mv"), [1e-9, 9e-18])
    assert truncated(stats.norm(2e11, 1e3), 2e11).std() == pytest.approx(1e3 * stats.halfnorm.std())
    assert truncated(stats.cauchy(), high=0).stats("mv") == (-np.inf, np.inf)
    assert truncated(stats.t(2), 0).stats("mv") == (pytest.approx(2**0.5), np.inf)
    assert truncated(stats.cauchy(), 0, 1).mean() == pytest.approx(2 * np.log(2) / np.pi)


@pytest.mark.filterwarnings("ignore:.*After truncation")
def test_each_can_be_truncated_and_kept_as_plain_data():
    cut = {"truncate": (3, 8)}
    stated = [pert(2, 4, 9, **cut), triangular(2, 4, 9, **cut), lognormal(mean=5, sd=3, **cut)]
    inputs = lhs.Inputs([*stated, from_quantiles("norm", {0.1: 2, 0.9: 9}, **cut)])
    z = np.repeat(Q[:, None], 4, axis=1)
    assert_allclose(inputs.transform(z)[[0, -1]], [[3] * 4, [8] * 4], atol=1e-6)
    again = lhs.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict(), allow_nan=False)))
    assert_allclose(again.transform(z), inputs.transform(z))


@pytest.mark.filterwarnings("ignore:.*After truncation")
def test_plain_data_may_state_them_as_engineers_do():
    records = {
        "a": {"distribution": "pert", "low": 2, "mode": 4, "high": 9},
        "b": {"distribution": "lognormal", "mean": 30, "sd": 6, "truncate": [25, None]},
        "c": {"distribution": "lognorm", "quantiles": {"0.1": 10, "0.9": 40}},
    }
    quantiles = lhs.Inputs.from_dict({"marginals": records}).transform([[0.5, 0, 0.5]])
    assert_allclose(quantiles, [[pert(2, 4, 9).median(), 25, 20]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pert(2, 9, 4), "order low, mode, high"),
        (lambda: triangular(3, 3, 3), "For a constant"),
        (lambda: pert(2, "4", 9), "`mode` must be a finite number"),
        (lambda: lognormal(mean=-1, sd=1), "above 0"),
        (lambda: from_quantiles("lognorm", {10: 1, 90: 2}), "divide by 100"),
        (lambda: from_quantiles("norm", {0.1: 2, 0.9: 1}), "must rise"),
        (lambda: from_quantiles("lognorm", {0.1: -1, 0.9: 200}), "No lognorm distribution"),
        (lambda: from_quantiles("lognorm", {0.1: 0, 0.9: 200}), "No lognorm distribution"),
        (lambda: from_quantiles("lognorm", {0.1: 1, 0.5: 10, 0.9: 1e3}, loc=0), "The nearest has"),
        (lambda: from_quantiles("norm", {0.1: 1, 0.5: 2, 0.9: 9}), "The nearest has"),
        (lambda: from_quantiles("t", {0.1: 1, 0.9: 2}), "cannot settle"),
        (lambda: from_quantiles("lognormel", {0.1: 1, 0.9: 2}), "mean 'lognormal'"),
        (lambda: from_quantiles("pert", {0.1: 1, 0.9: 2}), "`low`, `mode` and `high`"),
        (lambda: from_quantiles("poisson", {0.1: 1, 0.9: 2}), "continuous"),
        (lambda: pert(2, 4, 9, truncate=(10, 12)), "No probability lies"),
        (lambda: truncated(stats.poisson(2), 1), "continuous"),
    ],
)
def test_impossible_figures_are_refused_with_the_reason(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_the_table_shows_a_slip():
    inputs = lhs.Inputs({"meant 2 to 9": stats.uniform(2, 9), "t": stats.t(2), "<b>": ["x", "y"]})
    _, slip, heavy, text = str(inputs).splitlines()
    assert slip.split()[-7:] == ["6.5", "2.598", "2.09", "2.9", "6.5", "10.1", "10.91"]
    assert heavy.split()[2:4] == ["0", "inf"]
    assert text.endswith("Choice(['x', 'y'])")
    assert "<b>" not in inputs._repr_html_()
