import json
import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.problems import flood

from ..samples import FOLDER

NORMAL = stats.Normal(mu=1.0, sigma=2.0)
MARGINALS = {
    "bounds": lambda: (2, 3),
    "constant": lambda: 9.81,
    "range": lambda: range(3, 2**40, 7),
    "choice": lambda: lhs.Choice(["oak", (1, 2), None, Fraction(1, 3)], [0.1, 0.2, 0.3, 0.4]),
    "numpy choice": lambda: lhs.Choice(np.array([1, 5, 9])),
    "data": lambda: lhs.Empirical([1, 2, 2, 7]),
    "interpolated": lambda: lhs.Empirical([1, 2, 2, 7], interpolate=True),
    "frozen": lambda: stats.beta(2, b=3, scale=np.float64(4)),
    "infinite": lambda: stats.truncnorm(-1, np.inf, 5, 2),
    "discrete": lambda: stats.poisson(4, 1),
    "table": lambda: stats.rv_discrete(values=([1, 4], [0.3, 0.7])),
    "histogram": lambda: stats.rv_histogram(([1, 3], [0, 1, 5]), density=False),
    "new": lambda: NORMAL,
    "truncated": lambda: stats.truncate(2 * stats.make_distribution(stats.gamma)(a=3.0) + 1, 2),
    "exponential": lambda: stats.exp(NORMAL),
    "folded": lambda: stats.abs(NORMAL),
    "mixture": lambda: stats.Mixture([NORMAL, stats.Uniform(a=4.0, b=6.0)], weights=[0.3, 0.7]),
}


def through_json(inputs):
    return lhs.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict(), allow_nan=False)))


@pytest.mark.parametrize("make", MARGINALS.values(), ids=MARGINALS)
def test_a_marginal_comes_back(make):
    inputs, z = lhs.Inputs({"a": make()}), np.random.default_rng(0).random((20, 1))
    restored, wanted = through_json(inputs).transform(z), inputs.transform(z)
    assert restored.dtype == wanted.dtype
    (assert_array_equal if restored.dtype == object else assert_allclose)(restored, wanted)


@given(st.permutations("abcde"), st.floats(0.1, 0.6))
def test_copulas_come_back_with_their_order_of_conditioning(order, tau):
    corr = [[1, tau, 0.1], [tau, 1, -0.2], [0.1, -0.2, 1]]
    z = np.random.default_rng(0).random((5, 5))
    for three, two in [
        (lhs.GaussianCopula(corr), lhs.ClaytonCopula.from_kendall(tau)),
        (lhs.StudentCopula(corr, 4), lhs.FrankCopula.from_kendall(tau)),
        (lhs.GumbelCopula.from_kendall(tau, 3), lhs.GaussianCopula(-tau)),
    ]:
        blocks = {("d", "a", "c"): three, ("e", "b"): two}
        inputs = lhs.Inputs(dict.fromkeys("abcde", (0, 1)), blocks, order=order)
        assert_allclose(through_json(inputs).transform(z), inputs.transform(z))


class CustomDistribution(stats.rv_continuous):
    def _ppf(self, q):
        return q**2


def test_what_cannot_be_kept_is_named_when_it_is_needed(tmp_path):
    inputs = lhs.Inputs({"a": (0, 1), "own": CustomDistribution(name="norm")(), "b": stats.norm()})
    with pytest.raises(ValueError, match="cannot describe the input 'own'"):
        inputs.to_dict()
    design = lhs.LatinHypercube(inputs=inputs, rng=0).design(32)
    lhs.Runs(design, design.x.sum(axis=1)).save(tmp_path / "runs")
    lhs.Runs.load(tmp_path / "runs").save(tmp_path / "runs")
    with warnings.catch_warnings(action="ignore", category=lhs.ErrorBarWarning):  # of z's tails
        result = lhs.SurrogateMeanEstimator().from_runs(lhs.Runs.load(tmp_path / "runs"))
    assert "cannot describe the input 'own'" in result.method
    with pytest.raises(ValueError, match="Conditionals"):
        lhs.Conditionals([lambda z, before: z]).to_dict()


def test_saved_runs_and_checkpoints_need_no_sampler(tmp_path):
    model = lhs.Integrand(flood.func, checkpoint=tmp_path / "study.db")
    sampler = lhs.DependentLHS(inputs=flood.inputs, rng=0)
    result = lhs.SurrogateMeanEstimator(sampler, model).estimate(48)
    result.runs.save(tmp_path / "runs")
    for runs in lhs.Runs.load(tmp_path / "runs"), lhs.read_checkpoint(tmp_path / "study.db"):
        again = lhs.SurrogateMeanEstimator().from_runs(runs)
        assert again.value == pytest.approx(result.value, abs=result.standard_error / 5)
        assert again.surrogate is not None


def test_the_sample_of_format_2_has_its_inputs():
    design = lhs.Design.load(FOLDER / "design-v2.npz")
    assert_allclose(design.inputs.transform(design.z), design.x)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"distribution": "nrom"}, "no distribution 'nrom'. Did you mean 'norm'"),
        ({"distribution": "test"}, "no distribution"),
        ({"distribution": "norm", "mean": 1}, "'mean'"),
        ({"low": 1}, "'high' is missing"),
        ({"transform": "eval", "of": {"distribution": "norm"}}, "'eval' is missing or unknown"),
        ([0, 1], "must be a dict"),
    ],
)
def test_a_bad_record_names_its_input(record, message):
    with pytest.raises(ValueError, match=f"Input 'load'.*{message}"):
        lhs.Inputs.from_dict({"marginals": {"load": record}})
