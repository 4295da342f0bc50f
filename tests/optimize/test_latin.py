import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import qmc

import lhsamplers as lhs

from ..sampling import SIGMAS, latin_by_counting

OPTIMIZATIONS = ["random-cd", "Lloyd"]


@pytest.mark.parametrize("optimization", OPTIMIZATIONS)
@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.DependentLHS])
def test_stays_latin_and_replays(engine, optimization):
    sampler = engine(3, optimization=optimization, seed=np.random.RandomState(0))
    first, second = sampler.random(20), sampler.random(20)
    assert latin_by_counting(first)
    assert_array_equal(sampler.reset().random(20), first)
    assert_array_equal(sampler.reset().fast_forward(20).random(20), second)


@pytest.mark.parametrize(
    ("optimization", "merit"),
    [("random-cd", lambda z: -qmc.discrepancy(z)), ("lloyd", qmc.geometric_discrepancy)],
)
def test_improves_its_criterion(optimization, merit):
    def score(seed, **options):
        return merit(lhs.LatinHypercube(2, rng=seed, **options).random(30))

    gains = [score(s, optimization=optimization) - score(s) for s in range(20)]
    assert np.mean(gains) > SIGMAS * np.std(gains) / np.sqrt(len(gains))


@pytest.mark.parametrize("optimization", OPTIMIZATIONS)
@pytest.mark.parametrize(("n", "d"), [(0, 2), (1, 2), (2, 2), (3, 2), (4, 2), (5, 1), (3, 5)])
def test_tiny_designs(optimization, n, d):
    points = lhs.LatinHypercube(d, optimization=optimization, rng=0).random(n)
    assert points.shape == (n, d)
    assert latin_by_counting(points)


def test_estimates_are_marked_as_biased():
    sampler = lhs.LatinHypercube(2, optimization="random-cd", rng=0)
    with pytest.warns(lhs.BiasWarning, match="optimised"):
        lhs.MeanEstimator(sampler, lambda x: x.prod(axis=1)).estimate(16)


def test_refuses_to_undo_an_orthogonal_array():
    with pytest.raises(ValueError, match="undo the balance of strength 2"):
        lhs.LatinHypercube(2, strength=2, optimization="random-cd")
