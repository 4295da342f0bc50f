"""One small study on every kind of design."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs

#: The sum of the two has the law gamma(5), with mean and variance 5.
INPUTS = lhs.Inputs([stats.gamma(2), stats.gamma(3)])
LAW = stats.gamma(5)
TAIL_STRATA = [((0, 0), (0.8, 1)), ((0.8, 0), (1, 1))]

#: Each makes an engine, and goes with a number of replicates.
PLANS = {
    "random": (lambda: lhs.MonteCarlo(inputs=INPUTS, rng=0), 1),
    "latin": (lambda: lhs.LatinHypercube(inputs=INPUTS, rng=0), 1),
    "array": (lambda: lhs.LatinHypercube(inputs=INPUTS, strength=2, rng=0), 1),
    "sliced": (lambda: lhs.SlicedLHS(inputs=INPUTS, slices=4, rng=0), 1),
    "strata": (
        lambda: lhs.Stratified(inputs=INPUTS, strata=TAIL_STRATA, allocation="equal", rng=0),
        1,
    ),
    "rectangle": (lambda: lhs.LatinHyperRectangle(inputs=INPUTS, rng=0), 1),
    "symmetric": (lambda: lhs.BOSLHS(inputs=INPUTS, rng=0), 1),
    "sobol": (lambda: lhs.WrappedEngine(qmc.Sobol(2, rng=0), inputs=INPUTS), 4),
}
each_plan = pytest.mark.parametrize(("make", "replicates"), PLANS.values(), ids=PLANS)


def total(x):
    return x.sum(axis=1)


def repeated(estimator, make, truth, repeats=150, n=64):
    return lhs.compare([make()], total, n, repeats=repeats, truth=truth, estimator=estimator)


def runs_of(y):
    """Outputs on independent points."""
    return lhs.Runs(lhs.MonteCarlo(1, rng=0).design(len(y)), np.asarray(y))


def some_runs(make, replicates, func=total, n=64):
    return lhs.Integrand(func).evaluate(make().design(n, replicates))
