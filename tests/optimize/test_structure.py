"""What each engine is named for survives every criterion."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import lhsamplers as lhs
from lhsamplers import metrics

from ..sampling import latin_by_counting
from .criteria import CRITERIA

each_criterion = pytest.mark.parametrize("criterion", CRITERIA)
quick = st.builds(lhs.Optimizer, st.sampled_from(list(CRITERIA)), st.just(0.1))


def before_and_after(engine, criterion, n, d, **options):
    return (engine(d, optimization=o, rng=0, **options).design(n) for o in (None, criterion))


def has_strength(z, strength, levels):
    return all(
        np.ptp(np.histogramdd(z[:, columns], levels, [(0, 1)] * strength)[0]) == 0
        for columns in itertools.combinations(range(z.shape[1]), strength)
    )


@each_criterion
@pytest.mark.parametrize(("n", "strength", "levels"), [(25, 2, 5), (18, 2, 3), (27, 3, 3)])
def test_strength(criterion, n, strength, levels):
    start, optimized = before_and_after(lhs.LatinHypercube, criterion, n, 4, strength=strength)
    assert latin_by_counting(optimized.z)
    assert has_strength(optimized.z, strength, levels)
    assert not has_strength(lhs.LatinHypercube(4, rng=0).random(n), strength, levels)
    assert CRITERIA[criterion](optimized.z) < CRITERIA[criterion](start.z)


@each_criterion
@pytest.mark.parametrize("slices", [3, (8, 11, 17)])
def test_slices_improve_as_well_as_the_whole(criterion, slices):
    start, optimized = before_and_after(lhs.SlicedLHS, criterion, 36, 3, slices=slices)
    whole_only = lhs.LatinHypercube(3, optimization=criterion, rng=0).random(36)
    measure = CRITERIA[criterion]

    def of_slices(z):
        return np.mean([np.log(measure(z[optimized.slices == c])) for c in range(3)])

    assert measure(optimized.z) < measure(start.z)
    assert of_slices(optimized.z) < min(of_slices(start.z), of_slices(whole_only))


@given(st.lists(st.integers(0, 9), min_size=1, max_size=5).filter(sum), quick, st.booleans())
def test_slices_of_any_sizes_stay_latin(sizes, optimizer, scramble):
    engine = lhs.SlicedLHS(3, slices=sizes, optimization=optimizer, scramble=scramble, rng=0)
    design = engine.design(sum(sizes))
    assert latin_by_counting(design.z)
    assert all(latin_by_counting(design.z[design.slices == c]) for c in range(len(sizes)))


def assert_boslhs(z):
    assert latin_by_counting(z)
    assert metrics.is_binning_optimal(z)
    assert_allclose(z[::2] + z[1::2], 1, rtol=0, atol=1e-15)


@each_criterion
@pytest.mark.parametrize(("method", "n", "d"), [("net", 32, 3), ("reflect", 32, 4)])
def test_boslhs_improves(criterion, method, n, d):
    measure = CRITERIA[criterion]
    optimized = lhs.BOSLHS(d, method=method, optimization=criterion, rng=0).random(n)
    assert_boslhs(optimized)
    plain = [measure(lhs.BOSLHS(d, method=method, rng=seed).random(n)) for seed in range(5)]
    assert measure(optimized) < np.median(plain)


@given(st.integers(1, 7), st.sampled_from([2, 3, 4, 5, 7, 70]), quick, st.booleans())
def test_boslhs_of_any_size_keeps_its_properties_call_after_call(m, d, optimizer, scramble):
    engine = lhs.BOSLHS(d, optimization=optimizer, scramble=scramble, rng=0)
    assert_boslhs(engine.random(2**m))
    assert_boslhs(engine.random(8))


@each_criterion
def test_extension_moves_only_the_new_points(criterion):
    old = lhs.LatinHypercube(3, rng=0).design(24, replicates=2)
    plain, optimized = (
        lhs.LatinHypercube(3, optimization=o, rng=1).extend(old, 48) for o in (None, criterion)
    )
    assert_array_equal(optimized.z[:24], old.z)
    for rows in (optimized.replicates == 0, optimized.replicates == 1):
        assert latin_by_counting(optimized.z[rows])
        assert CRITERIA[criterion](optimized.z[rows]) <= CRITERIA[criterion](plain.z[rows])
    assert not np.array_equal(optimized.z, plain.z)


@pytest.mark.parametrize("criterion", ["maximin", "maxpro"])
def test_repeated_old_points_do_not_hide_the_new_ones(criterion):
    old = np.repeat(lhs.LatinHypercube(3, rng=0).random(8), 2, axis=0)

    def clearance(optimization):
        with pytest.warns(lhs.BiasWarning, match="not an exact Latin") as caught:
            z = lhs.LatinHypercube(3, optimization=optimization, rng=1).extend(old, 20).z
        assert caught[0].filename == __file__
        return min(cdist(z[16:], old).min(), metrics.min_distance(z[16:]))

    assert clearance(criterion) > 1.2 * clearance(None)


@each_criterion
def test_a_plain_boslhs_gets_optimised_new_points_once(criterion):
    old = lhs.BOSLHS(3, rng=0).design(16)
    engine = lhs.BOSLHS(3, optimization=criterion, rng=1)
    with pytest.raises(ValueError, match="power of two, not 24"):
        engine.extend(old, 8)
    optimized, plain = engine.extend(old, 48), lhs.BOSLHS(3).extend(old, 48)
    assert_array_equal(optimized.z[:16], old.z)
    assert_boslhs(optimized.z)
    assert CRITERIA[criterion](optimized.z) < CRITERIA[criterion](plain.z)
    with pytest.raises(ValueError, match="no longer the start of a sequence"):
        lhs.BOSLHS(3, rng=0).extend(optimized, 64)
