import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers import problems

from .sampling import SIGMAS, agrees

ALL = [getattr(problems, name) for name in problems.__all__ if name not in ("Problem", "log_roots")]
ALL += problems.log_roots


@pytest.mark.parametrize("problem", ALL, ids=lambda problem: problem.name)
def test_the_stated_mean_agrees_with_sobol_points(problem):
    problem = pickle.loads(pickle.dumps(problem))
    sampler = lhs.WrappedEngine(qmc.Sobol(problem.inputs.d, rng=0), inputs=problem.inputs)
    result = lhs.MeanEstimator(sampler, problem.func, replicates=32).estimate(2**18)
    assert abs(result.value - problem.mean) < SIGMAS * result.standard_error
    assert result.standard_error < 2e-3


def test_the_logistic_mean_agrees_with_quadrature():
    def weighted_conditional_mean(x):  # E[x2 | x1] = 1 - log(1 + exp(-x1))
        return (1 - np.logaddexp(0, -x)) * np.log(abs(x)) * stats.logistic.pdf(x)

    halves = [integrate.quad(weighted_conditional_mean, *ends)[0] for ends in ((-50, 0), (0, 50))]
    assert sum(halves) == pytest.approx(problems.logistic.mean, abs=1e-7)


def test_the_logistic_inputs_have_gumbels_joint_law():
    x = lhs.MonteCarlo(inputs=problems.logistic.inputs, rng=0).design(20_000).x
    below = (x < [-1, 0.5]).all(axis=1)
    assert agrees(below, 1 / (1 + np.exp(1) + np.exp(-0.5)))
    assert not agrees(below, stats.logistic.cdf([-1, 0.5]).prod())


def test_the_floods_flow_is_a_truncated_gumbel():
    flow, parent = problems.flood.inputs._marginals["Q"].dist, stats.gumbel_r(1013, 558)
    x, mass = np.array([600, 1500, 2900]), parent.cdf(3000) - parent.cdf(500)
    assert_allclose(flow.support(), (500, 3000))
    assert_allclose(flow.pdf(x), parent.pdf(x) / mass)
    assert_allclose(flow.cdf(x), (parent.cdf(x) - parent.cdf(500)) / mass)
    assert_allclose(flow.ppf(flow.cdf(x)), x)


def test_the_centred_logistic_design_of_odd_size_is_not_finite():
    sampler = lhs.DependentLHS(inputs=problems.logistic.inputs, scramble=False, rng=0)
    with np.errstate(divide="ignore"), pytest.raises(lhs.NonFiniteOutputError, match=r"x1=0\.0"):
        lhs.Integrand(problems.logistic.func).evaluate(sampler.design(75))
