"""One small study on every kind of design."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

from ..sampling import CONSERVATIVE, Study

#: The sum of the two has the law gamma(5), with mean and variance 5.
INPUTS = lhs.Inputs([stats.gamma(2), stats.gamma(3)])
LAW = stats.gamma(5)
TAIL_STRATA = [((0, 0), (0.8, 1)), ((0.8, 0), (1, 1))]

#: Each makes an engine, and goes with a number of replicates.
PLANS = {
    "random": (lambda rng=0: lhs.MonteCarlo(inputs=INPUTS, rng=rng), 1),
    "latin": (lambda rng=0: lhs.LatinHypercube(inputs=INPUTS, rng=rng), 1),
    "array": (lambda rng=0: lhs.LatinHypercube(inputs=INPUTS, strength=2, rng=rng), 1),
    "sliced": (lambda rng=0: lhs.SlicedLHS(inputs=INPUTS, slices=4, rng=rng), 1),
    "strata": (
        lambda rng=0: lhs.Stratified(
            inputs=INPUTS, strata=TAIL_STRATA, allocation="equal", rng=rng
        ),
        1,
    ),
    "rectangle": (lambda rng=0: lhs.LatinHyperRectangle(inputs=INPUTS, rng=rng), 1),
    "symmetric": (lambda rng=0: lhs.BOSLHS(inputs=INPUTS, rng=rng), 1),
    "sobol": (lambda rng=0: lhs.WrappedEngine(qmc.Sobol(2, rng=rng), inputs=INPUTS), 4),
}
each_plan = pytest.mark.parametrize(("make", "replicates"), PLANS.values(), ids=PLANS)


def total(x):
    return x.sum(axis=1)


def repeated(estimator, make, truth, repeats=150, n=64):
    # A sequence would go on with one scramble, and other engines take long to set up.
    sampler = make()
    samplers = map(make, range(repeats)) if isinstance(sampler, lhs.BOSLHS) else [sampler] * repeats
    estimates = (estimator.set_params(sampler=s, integrand=total).estimate(n) for s in samplers)
    return Study.of(estimates, truth)


def widest(make):
    sampler = make()
    return CONSERVATIVE if type(sampler) is lhs.BOSLHS or getattr(sampler, "strength", 1) > 1 else 3


def runs_of(y):
    """Outputs on independent points."""
    return lhs.Runs(lhs.MonteCarlo(1, rng=0).design(len(y)), np.asarray(y))


def some_runs(make, replicates, func=total, n=64):
    return lhs.Integrand(func).evaluate(make().design(n, replicates))
