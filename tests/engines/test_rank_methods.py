import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.design import sample_of

from ..inputs.copulas.test_gaussian import CORR
from ..sampling import agrees, latin_by_counting, study
from .contract import DEPENDENT

each_method = pytest.mark.parametrize("method", ["rank", "iman-conover"])


@each_method
@given(n=st.integers(1, 40), corr=st.floats(-1, 1), scramble=st.booleans(), seed=st.integers(0, 99))
def test_every_marginal_is_latin(method, n, corr, scramble, seed):
    inputs = lhs.Inputs([stats.expon()] * 4, {(3, 1): lhs.GaussianCopula(corr)})
    sampler = lhs.DependentLHS(inputs=inputs, method=method, scramble=scramble, rng=seed)
    design = sampler.design(n)
    assert latin_by_counting(design.u)
    assert_allclose(design.x, stats.expon.ppf(design.u))
    assert_array_equal(sampler.reset().random(n), design.u)


def test_stein_keeps_the_ranks_of_a_random_sample_from_any_copula():
    copula = lhs.ClaytonCopula(3, d=3)
    u = lhs.DependentLHS(inputs=copula, method="rank", rng=0).random(50)
    assert_array_equal(
        u.argsort(axis=0), lhs.MonteCarlo(inputs=copula, rng=0).random(50).argsort(0)
    )


def test_iman_conover_comes_nearer_to_the_rank_correlations():
    inputs = lhs.Inputs([(0, 1)] * 4, {(0, 1, 2): lhs.GaussianCopula.from_spearman(CORR)})
    wanted = np.pad(CORR, (0, 1)) + np.diag([0, 0, 0, 1])

    def misses(method):
        sampler = lhs.DependentLHS(inputs=inputs, method=method, rng=0)
        return np.array([stats.spearmanr(sampler.random(500))[0] - wanted for _ in range(30)])

    assert agrees(misses("iman-conover")[:, *np.triu_indices(4, 1)], 0)
    assert misses("iman-conover").std() < misses("rank").std() / 2


def test_without_a_copula_only_iman_conover_differs_from_a_plain_hypercube():
    plain = lhs.LatinHypercube(5, rng=0).random(50)
    assert_array_equal(lhs.DependentLHS(5, method="rank", rng=0).random(50), plain)
    uncorrelated = lhs.DependentLHS(5, method="iman-conover", rng=0).random(50)
    assert lhs.metrics.condition_number(uncorrelated) < lhs.metrics.condition_number(plain)


@each_method
def test_the_bias_is_real_and_the_estimator_says_so(method):
    sampler = lhs.DependentLHS(inputs=DEPENDENT, method=method, rng=0)
    products = sampler.design(6 * 2000, replicates=2000).x.prod(axis=1)
    assert not agrees(products.reshape(-1, 6).mean(axis=1), 0.6)
    with pytest.warns(lhs.BiasWarning, match="paired by ranks"):
        result = lhs.MeanEstimator(sampler, lambda x: x.prod(axis=1)).estimate(40)
    assert "biased" in result.method


@pytest.mark.filterwarnings("ignore::lhsamplers.BiasWarning")
def test_the_error_bar_allows_for_what_ranking_adds_to_the_residual():
    """The spread among equally correlated inputs, whose fitted residual is far too small."""
    law = stats.multivariate_normal(cov=np.where(np.eye(5), 1, 0.8))
    sampler = lhs.DependentLHS(inputs=law, method="rank", rng=0)
    estimates = study(sampler, lambda x: x.var(axis=1, ddof=1), 0.2, 300, 150)
    ratio = np.median(estimates.standard_errors) / estimates.errors.std()
    assert ratio > 1 - 4 / np.sqrt(2 * 150)
    assert ratio / np.sqrt(sample_of(sampler.design(2)).kind.inflation) < 1 - 4 / np.sqrt(2 * 150)


@each_method
def test_discrete_inputs_in_a_copula_are_balanced(method):
    inputs = lhs.Inputs([range(4), range(5)], lhs.GaussianCopula(0.7))
    x = lhs.WrappedEngine(lhs.DependentLHS(inputs=inputs, method=method)).design(40).x
    assert set(np.bincount(x[:, 1].astype(int))) == {8}


@each_method
def test_refuses_what_would_undo_the_dependence(method):
    sampler = lhs.DependentLHS(inputs=DEPENDENT, method=method)
    plain = lhs.LatinHypercube(inputs=DEPENDENT)
    for engine, design in [(sampler, plain.design(5)), (plain, sampler.design(5))]:
        with pytest.raises(ValueError, match=r"extend.*ranks"):
            engine.extend(design, 5)
    with pytest.raises(ValueError, match="`base` pairs its columns by ranks"):
        lhs.LatinHyperRectangle(base=sampler)
    with pytest.raises(ValueError, match="undo their dependence"):
        lhs.DependentLHS(inputs=DEPENDENT, method=method, optimization="random-cd")


def test_iman_conover_refuses_a_copula_that_is_more_than_a_matrix():
    with pytest.raises(ValueError, match=r"StudentCopula.*method='rank'"):
        lhs.DependentLHS(inputs=lhs.StudentCopula(0.5, 3), method="iman-conover")
