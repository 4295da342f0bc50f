import pickle
import warnings
from collections import Counter
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import lhsamplers as lhs
from lhsamplers.model_selection import _candidates
from lhsamplers.model_selection._candidates import draw_candidates

from .sampling import latin_by_counting

X, Y = load_iris(return_X_y=True)


def candidates(space, n, sampler=None, seed=0):
    return draw_candidates(space, n, sampler, np.random.RandomState(seed))


def counts(param_sets, name):
    return Counter(candidate[name] for candidate in param_sets)


@pytest.mark.parametrize(
    ("estimator", "space"),
    [(Ridge(), {"alpha": [0.1, 1]}), (LogisticRegression(), {"C": [0.1, 1]})],
)
def test_passes_the_estimator_checks_that_the_random_search_passes(estimator, space):
    def passed(search):
        options = {"cv": 2, "n_iter": 1, "error_score": "raise", "random_state": 0}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = check_estimator(search(estimator, space, **options), on_fail=None)
        return Counter(result["check_name"] for result in results if result["status"] == "passed")

    theirs = passed(RandomizedSearchCV)
    assert len(theirs) > 30
    assert passed(lhs.LatinHypercubeSearchCV) >= theirs


def test_has_the_random_searchs_arguments_and_attributes():
    arguments = SVC(), {"C": stats.loguniform(0.1, 10)}
    ours, theirs = (
        cls(*arguments, n_iter=2).fit(X, Y)
        for cls in (lhs.LatinHypercubeSearchCV, RandomizedSearchCV)
    )
    assert ours.get_params() == theirs.get_params() | {"sampler": None}
    assert set(vars(ours)) == {*vars(theirs), "sampler"}
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()


@pytest.mark.slow
def test_pipelines_spaces_objects_metrics_and_workers_give_the_grids_scores():
    pipeline = Pipeline([("reduce", "passthrough"), ("model", SVC())])
    spaces = [
        {"reduce": [PCA(1), "passthrough"], "model__C": [0.01, 1]},
        {"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": [1, None]},
    ]
    options = {"scoring": ["accuracy", "f1_macro"], "refit": "accuracy", "cv": 3}
    search = lhs.LatinHypercubeSearchCV(pipeline, spaces, n_iter=6, n_jobs=2, **options).fit(X, Y)
    grid = GridSearchCV(pipeline, spaces, **options).fit(X, Y)
    scores = (sorted(one.cv_results_["mean_test_f1_macro"]) for one in (search, grid))
    assert_allclose(*scores)
    assert pickle.loads(pickle.dumps(search)).score(X, Y) > 0.95


@pytest.mark.parametrize(
    "sampler", [None, qmc.Sobol, lhs.BOSLHS(5, rng=0)], ids=["plain", "class", "engine"]
)
def test_a_seed_decides_the_candidates(sampler):
    space = {"C": stats.loguniform(0.1, 10), "degree": stats.randint(1, 4)}
    search = lhs.LatinHypercubeSearchCV(
        SVC(), space, n_iter=4, cv=2, sampler=sampler, random_state=1
    )
    first, again = (one.fit(X, Y).cv_results_["params"] for one in (search, clone(search)))
    assert first == again == search.fit(X, Y).cv_results_["params"]
    search.set_params(random_state=np.random.RandomState(1))
    assert search.fit(X, Y).cv_results_["params"] == first


@pytest.mark.parametrize("sampler", [None, qmc.Sobol, partial(lhs.LatinHypercube, strength=2)])
def test_distributions_are_latin_and_integers_stay_integers(sampler):
    laws = {"a": stats.loguniform(1e-3, 1), "b": stats.norm(3, 2)}
    param_sets = candidates(
        {**laws, "depth": stats.randint(1, 5), "c": [None, (1, 2), "x"], "d": [7]}, 16, sampler
    )
    assert latin_by_counting(
        np.array([[law.cdf(one[k]) for k, law in laws.items()] for one in param_sets])
    )
    assert counts(param_sets, "depth") == dict.fromkeys(range(1, 5), 4)
    assert {type(one["depth"]) for one in param_sets} == {int}
    assert sorted(counts(param_sets, "c").values()) == [5, 5, 6]


@given(st.lists(st.integers(1, 6), min_size=1, max_size=4), st.floats(0, 1), st.integers(0, 99))
def test_a_finite_space_is_balanced_and_repeats_nothing(levels, share, seed):
    n = max(round(share * min(np.prod(levels), 150)), 1)
    space = {
        f"p{j}": stats.randint(0, size) if j % 2 else range(size) for j, size in enumerate(levels)
    }
    param_sets = candidates(space, n, seed=seed)
    assert len({tuple(one.values()) for one in param_sets}) == n
    for name, size in zip(space, levels, strict=True):
        assert np.ptp(np.bincount([one[name] for one in param_sets], minlength=size)) <= 1


def test_unequal_probabilities_give_way_to_distinct_candidates():
    table = stats.rv_discrete(values=([2, 5, 9], [0.9, 0.05, 0.05]))
    assert (
        len(
            {tuple(one.values()) for one in candidates({"a": table, "b": stats.bernoulli(0.99)}, 6)}
        )
        == 6
    )
    assert len(candidates({"a": stats.poisson(0.1)}, 5)) == 5


def test_repeats_move_only_to_likely_values():
    assert max(counts(candidates({"a": stats.binom(100, 0.1)}, 15), "a")) < 25
    with pytest.warns(UserWarning, match="only 1 candidates"):
        assert candidates({"a": stats.bernoulli(0)}, 2) == [{"a": 0}]


def test_distributions_without_usable_quantiles_are_drawn_as_scikit_learn_would():
    space = {"a": stats.uniform(1, 0), "b": stats.randint(0, 2**62), "c": stats.uniform([1, 9], 1)}
    first, *_ = candidates(space, 2)
    assert (first["a"], type(first["b"]), first["c"].shape) == (1, int, (2,))


@pytest.mark.parametrize("bounds", [(0.1, 10), (1e-5, 0.1, "log-uniform")])
def test_a_tuple_that_looks_like_bounds_warns(bounds):
    with pytest.warns(UserWarning, match=r"'C'.*stats.uniform"):
        param_sets = candidates({"C": bounds}, len(bounds))
    assert set(counts(param_sets, "C")) == set(bounds)
    candidates({"a": list(bounds), "b": (1, 5, 7), "c": ((1, 1), (1, 2)), "d": (True, False)}, 4)


def test_a_discrete_distribution_with_unrounded_quantiles_is_drawn_at_random():
    law = SimpleNamespace(pmf=None, ppf=lambda u: 4 * u, rvs=stats.randint(1, 5).rvs)
    assert set(counts(candidates({"k": law}, 40), "k")) == {1, 2, 3, 4}


def test_spaces_share_the_budget_as_far_as_they_can():
    param_sets = candidates([{"a": [1, 2]}, {"b": stats.norm()}, {"c": range(10**12)}, {}], 13)
    assert Counter(tuple(one) for one in param_sets) == {("a",): 2, ("b",): 5, ("c",): 5, (): 1}
    with pytest.warns(UserWarning, match="only 3 candidates"):
        assert len(candidates([{"a": [1, 2]}, {}], 10)) == 3


def test_a_distribution_with_only_rvs_is_drawn_at_random():
    class Layers:
        def rvs(self, random_state):
            return (random_state.randint(100),) * 2

    assert len(counts(candidates({"layers": Layers()}, 8), "layers")) > 4


@pytest.mark.parametrize(
    ("space", "sampler", "error", "message"),
    [
        ({"kernel": "rbf"}, None, TypeError, "'kernel' needs"),
        ({"C": []}, None, ValueError, "empty|non-empty"),
        ({"C": 1.0}, None, TypeError, "not iterable"),
        ({"C": stats.uniform()}, "sobol", TypeError, "`sampler` must be an engine"),
        ({"C": stats.uniform(), "gamma": [1, 2]}, qmc.Sobol(1), ValueError, "each of the 2 param"),
        ({"C": stats.uniform()}, lhs.MonteCarlo(inputs=[(1, 2)]), ValueError, "no `inputs`"),
    ],
)
def test_bad_arguments(space, sampler, error, message):
    with pytest.raises(error, match=message):
        lhs.LatinHypercubeSearchCV(SVC(), space, sampler=sampler).fit(X, Y)


def test_a_scikit_learn_without_the_hook_for_candidates_gets_a_warning(monkeypatch):
    for cls in RandomizedSearchCV.__mro__:
        if "_run_search" in vars(cls):
            monkeypatch.delattr(cls, "_run_search")
    with pytest.warns(RuntimeWarning, match="drawn at random, as in RandomizedSearchCV"):
        lhs.LatinHypercubeSearchCV(SVC(), {"C": [1, 2]})


def test_a_table_whose_values_scipy_hides_gives_no_other_values(monkeypatch):
    table = stats.rv_discrete(values=([2, 5, 9], [0.9, 0.05, 0.05]))
    monkeypatch.setattr(
        _candidates, "hasattr", lambda of, name: name != "xk" and hasattr(of, name), raising=False
    )
    with pytest.warns(RuntimeWarning, match="candidates may repeat.*Choice"):
        assert set(counts(candidates({"a": table}, 6), "a")) <= {2, 5, 9}
