import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.optimize._lattices import best_lattice
from lhsamplers.optimize._lloyd import nearest_points

from ..sampling import SIGMAS
from .criteria import ANNEALED, CRITERIA


def draw(n, d, optimization, seed=0, **options):
    return lhs.LatinHypercube(d, optimization=optimization, rng=seed, **options).random(n)


@pytest.mark.parametrize(("n", "d"), [(6, 2), (4, 3)])
@pytest.mark.parametrize(
    ("criterion", "scramble"),
    # Off the centres, the least correlation is a chance cancellation, which no search is sure of.
    [*((name, False) for name in ANNEALED), *((name, True) for name in list(ANNEALED)[:-1])],
)
def test_tiny_designs_are_the_best_of_all(criterion, scramble, n, d):
    values, measure = draw(n, d, None, scramble=scramble).T, ANNEALED[criterion]
    orders = itertools.product(*(itertools.permutations(column) for column in values[1:]))
    best = min(measure(np.column_stack([values[0], *order])) for order in orders)
    for seed in range(1 if scramble else 3):  # centres are the same for any seed
        optimized = draw(n, d, lhs.Optimizer(criterion, effort=30), seed, scramble=scramble)
        assert_allclose(measure(optimized), best, rtol=1e-9, atol=1e-15)


@given(
    st.sampled_from(list(ANNEALED)),
    st.integers(3, 40),
    st.integers(2, 12),
    st.sampled_from([1e-9, 1e-3, 0.1]),
    st.booleans(),
    st.integers(0, 99),
)
def test_only_reorders_and_is_never_worse(criterion, n, d, effort, scramble, seed):
    start = draw(n, d, None, seed, scramble=scramble)
    optimized = draw(n, d, lhs.Optimizer(criterion, effort), seed, scramble=scramble)
    assert_array_equal(np.sort(optimized, axis=0), np.sort(start, axis=0))
    assert ANNEALED[criterion](optimized) <= ANNEALED[criterion](start) * (1 + 1e-9) + 1e-15


@pytest.mark.parametrize("criterion", CRITERIA)
def test_beats_the_best_of_many_plain_designs(criterion):
    measure = CRITERIA[criterion]
    plain = min(measure(draw(30, 3, None, seed)) for seed in range(30))
    assert all(measure(draw(30, 3, criterion, seed)) < plain for seed in range(3))


@pytest.mark.parametrize("criterion", ["maximin", "random-cd"])
def test_more_effort_gives_better_designs(criterion):
    low, high = (
        [ANNEALED[criterion](draw(30, 6, lhs.Optimizer(criterion, effort), s)) for s in range(12)]
        for effort in (0.03, 1)
    )
    gains = np.subtract(low, high)
    assert gains.mean() > SIGMAS * gains.std(ddof=1) / len(gains) ** 0.5


def test_has_a_lower_discrepancy_than_scipys():
    theirs = qmc.LatinHypercube(4, optimization="random-cd", rng=0).random(30)
    assert qmc.discrepancy(draw(30, 4, "random-cd")) < qmc.discrepancy(theirs)


@pytest.mark.parametrize(
    ("n", "d", "catalogue"), [(50, 2, 52), (100, 2, 109), (20, 10, 645), (50, 5, 834)]
)
def test_reaches_the_catalogues_distances(n, d, catalogue):
    points = draw(n, d, lhs.Optimizer("maximin", effort=30), scramble=False)
    assert round(pdist(n * points, "sqeuclidean").min()) >= catalogue


@pytest.mark.parametrize("criterion", ANNEALED)
def test_improves_designs_too_large_for_a_table(criterion):
    measure = lhs.metrics.maxpro if criterion == "maxpro" else ANNEALED[criterion]
    optimized = draw(500, 2, lhs.Optimizer(criterion, effort=0.2))
    assert measure(optimized) < measure(draw(500, 2, None)) / 1.5


def test_maxpro_does_not_overflow_in_many_dimensions():
    optimized = draw(10, 600, lhs.Optimizer("maxpro", effort=0.01))
    assert lhs.metrics.maxpro(optimized) < lhs.metrics.maxpro(draw(10, 600, None))


def test_refuses_a_discrepancy_beyond_the_range_of_floats():
    with pytest.raises(ValueError, match="'wrap-around' in 7,000 dimensions is beyond the range"):
        draw(3, 7000, "wrap-around")


@given(st.integers(3, 60), st.integers(2, 5), st.integers(0, 300))
def test_lattices_are_latin(n, d, candidates):
    ranks = best_lattice(n, d, candidates, np.random.default_rng(candidates), lambda count: None)
    assert_array_equal(np.sort(ranks, axis=0), np.tile(np.arange(n), (d, 1)).T)


@pytest.mark.parametrize(("n", "d"), [(7, 5), (1500, 2)], ids=["all pairs", "tree"])
def test_finds_the_nearest_points(n, d):
    points, probes = np.split(np.random.default_rng(0).random((n + 700, d)), [n])
    squares, owners = nearest_points(points, probes, 2, lambda: None)
    expected = cdist(probes, points, "sqeuclidean")
    assert_array_equal(owners, expected.argmin(axis=1))
    assert_allclose(squares, expected.min(axis=1))
