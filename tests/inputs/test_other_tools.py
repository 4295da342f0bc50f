import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import Bounds

import lhsamplers as lhs

Z = np.random.default_rng(0).random((20, 7))
PROBLEM = {
    "num_vars": 7,
    "names": list("abcdefg"),
    "dists": ["unif", "logunif", "triang", "norm", "truncnorm", "lognorm", "weibull"],
    "bounds": [[1, 2], [1, 100], [2, 6, 0.25], [5, 2], [4, 9, 5, 2], [1, 0.5], [2, 3, 1]],
    "groups": ["g", "g", "h", "h", "h", "g", "k"],
}


@pytest.mark.parametrize(
    "arguments",
    [
        ([0, 10], [1, 30]),
        (np.array([[0, 1], [10, 30]]),),
        (Bounds([0, 10], [1, 30]),),
        (pd.DataFrame({"a": [0, 1], "b": [10, 30]}).agg(["min", "max"]),),
        (pd.DataFrame({"low": [0, 10], "high": [1, 30]}),),
        (pd.Series({"a": 0, "b": 10}), pd.Series({"b": 30, "a": 1})),
    ],
)
def test_bounds_in_any_form(arguments):
    assert lhs.Inputs.from_bounds(*arguments).transform([[0.5, 0.5]]).tolist() == [[0.5, 20]]


def test_bounds_with_names_a_constant_and_as_inputs():
    inputs = lhs.Inputs.from_bounds(0, [0, 2], names=["a", "b"])
    assert repr(inputs) == "Inputs({'a': 0.0, 'b': (0.0, 2.0)})"
    assert lhs.LatinHypercube(inputs=Bounds([5], [6]), scramble=False).design(1).x == 5.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2], [3, 4]), "one length"),
        (([[0, 1, 2], [3, 4, 5]],), r"a row \(low, high\)"),
        (([2], [1]), "swapped"),
        ((Bounds([0], [np.inf]),), "must be finite"),
        (([0, 0], [1, 1], ["a", "a"]), "different names"),
        (([datetime.date(2020, 1, 1)], [datetime.date(2021, 1, 1)]), "days since a start"),
        (([np.timedelta64(1, "D")], [np.timedelta64(36, "h")]), "days since a start"),
    ],
)
def test_bad_bounds(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lhs.Inputs.from_bounds(*arguments)


def test_salibs_distributions():
    truths = [stats.uniform(1, 1), stats.loguniform(1, 100), stats.triang(0.25, 2, 4)]
    truths += [stats.norm(5, 2), stats.truncnorm(-0.5, 2, 5, 2), stats.lognorm(0.5, scale=np.e)]
    wanted = lhs.Inputs([*truths, stats.weibull_min(2, 1, 3)]).transform(Z)
    assert_allclose(lhs.Inputs.from_salib(PROBLEM).transform(Z), wanted)


def test_salib_itself_agrees():
    scale = pytest.importorskip("SALib.util").scale_samples
    assert_allclose(lhs.Inputs.from_salib(PROBLEM).transform(Z), scale(Z.copy(), dict(PROBLEM)))


def test_salibs_groups_reach_the_indices_through_a_file(tmp_path):
    problem = {"names": list("abc"), "bounds": [[0, 1]] * 3, "groups": ["g", "h", "g"]}
    design = lhs.LatinHypercube(inputs=lhs.Inputs.from_salib(problem), rng=0).design(32)
    lhs.Runs(design, design.x.sum(axis=1)).save(tmp_path / "runs")
    runs = lhs.Runs.load(tmp_path / "runs")
    assert_allclose(lhs.sobol_indices(runs).first_order, [2 / 3, 1 / 3], atol=0.01)
    assert_allclose(lhs.sobol_indices(runs, groups=[]).first_order, [1 / 3] * 3, atol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"num_vars": 3}, "'num_vars' has 3"),
        ({"dists": ["normal"] * 7}, "Did you mean 'norm'"),
        ({"dists": ["truncnorm"] * 7}, "needs low, high, mean, sd"),
        ({"bounds": None}, "with 'bounds'"),
    ],
)
def test_bad_problems(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lhs.Inputs.from_salib(PROBLEM | change)


def test_openturns_marginals():
    ot = pytest.importorskip("openturns")
    theirs = [ot.Normal(2, 3), ot.Poisson(3), ot.Gumbel(558, 1013)]
    wanted = lhs.Inputs([stats.norm(2, 3), stats.poisson(3), stats.gumbel_r(1013, 558)])
    for marginals in (theirs, ot.JointDistribution(theirs)):
        inputs = lhs.Inputs.from_dict(lhs.Inputs(marginals).to_dict())
        assert_allclose(inputs.transform(Z[:, :3]), wanted.transform(Z[:, :3]))
    with pytest.raises(ValueError, match="dependent inputs"):
        lhs.Inputs(ot.JointDistribution(theirs[::2], ot.ClaytonCopula(2)))
    with pytest.raises(ValueError, match="no distribution 'Study'"):
        lhs.Inputs.from_dict({"marginals": {"a": {"openturns": "Study", "parameters": []}}})
