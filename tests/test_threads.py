"""The library limits BLAS for its own small matrices, and for nothing else."""

import threading

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from threadpoolctl import ThreadpoolController

import lhsamplers as lhs

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not BLAS.info(), reason="this BLAS cannot be controlled")


def threads():
    return {library["num_threads"] for library in BLAS.info()}


@pytest.fixture(autouse=True)
def two_threads():
    with BLAS.limit(limits=2):
        yield
        assert threads() == {2}


@pytest.fixture
def in_fits(monkeypatch):
    """The settings under which matrices are factorised."""
    seen, cholesky = set(), np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda a: seen.update(threads()) or cholesky(a))
    return seen


def sampler():
    return lhs.SlicedLHS(2, rng=0)


@pytest.mark.parametrize(
    "estimator",
    [
        lhs.MeanEstimator(),
        lhs.VarianceEstimator(),
        lhs.CDFEstimator(at=0.2),
        lhs.QuantileEstimator(q=0.5),
        lhs.EnsembleEstimator(),
        lhs.SurrogateMeanEstimator(),
    ],
    ids=repr,
)
def test_fits_take_one_thread_and_the_model_keeps_its_own(estimator, in_fits):
    in_model = set()

    def model(x):
        in_model.update(threads())
        return x.prod(axis=1)

    runs = estimator.set_params(sampler=sampler(), integrand=model).estimate(32).runs
    lhs.main_effects(runs)
    lhs.compare([sampler()], model, 32, repeats=2, estimator=estimator)
    assert (in_fits, in_model) == ({1}, {2})


class Watching(LinearRegression):
    seen = frozenset()

    def fit(self, x, y):
        Watching.seen |= threads()
        return super().fit(x, y)

    def predict(self, x):
        Watching.seen |= threads()
        return super().predict(x)


def test_so_does_the_users_regressor(in_fits):
    lhs.SurrogateMeanEstimator(sampler(), lambda x: x**2, surrogate=Watching()).estimate(32)
    assert (in_fits, Watching.seen) == ({1}, {2})


def test_an_error_restores_them(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", lambda a: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        lhs.MeanEstimator(sampler(), lambda x: x[:, 0]).estimate(32)
    assert threads() == {2}


def test_a_fit_in_another_thread_does_not_limit_a_running_model(in_fits):
    design = sampler().design(32)

    def model(x):
        other = threading.Thread(target=lhs.main_effects, args=[lhs.Runs(design, design.x[:, 0])])
        other.start()
        other.join()
        return x[:, 0]

    lhs.Integrand(model).evaluate(design)
    assert in_fits == {2}
