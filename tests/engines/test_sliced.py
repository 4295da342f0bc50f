from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers.engines._constructions import _latin_points, _slice_matching

from ..sampling import SMALLEST_P_VALUE, agrees, is_uniform, latin_by_counting
from .contract import EngineContract


class TestEqualSlices(EngineContract):
    def make(self, d=None, **options):
        return lhs.SlicedLHS(d, slices=4, **options)


class TestUnequalSlices(EngineContract):
    def make(self, d=None, **options):
        return lhs.SlicedLHS(d, slices=3, **options)


def columns(slices, n, count):
    """Independent columns, one a row."""
    return lhs.SlicedLHS(count, slices=slices, rng=0).random(n).T


def fits(observed, probabilities):
    """Whether counts have these probabilities, by a chi-squared test."""
    possible = probabilities > 0
    expected = observed.sum() * probabilities[possible]
    return not observed[~possible].any() and (
        stats.chisquare(observed[possible], expected).pvalue > SMALLEST_P_VALUE
    )


def is_latin_with_its_slices(design):
    parts = [design.z[design.slices == c] for c in np.unique(design.slices)]
    return all(latin_by_counting(z) and lhs.metrics.is_latin(z) for z in [design.z, *parts])


@given(
    st.lists(st.integers(0, 30), min_size=1, max_size=7).filter(sum),
    st.integers(1, 4),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_whole_and_each_slice_are_latin_for_any_sizes(sizes, d, scramble, seed):
    design = lhs.SlicedLHS(d, slices=sizes, scramble=scramble, rng=seed).design(sum(sizes))
    assert_array_equal(design.slices, np.repeat(range(len(sizes)), sizes))
    assert is_latin_with_its_slices(design)


@given(st.integers(1, 60), st.integers(1, 12))
def test_a_count_gives_sizes_within_one_of_each_other(n, count):
    design = lhs.SlicedLHS(2, slices=count, rng=0).design(n)
    sizes = [len(design.select_slice(c)) for c in range(count)]
    assert sizes == [len(part) for part in np.array_split(range(n), count)]
    assert is_latin_with_its_slices(design)


def test_the_slices_of_a_plain_hypercube_would_fail_that():
    assert not latin_by_counting(lhs.LatinHypercube(2, rng=0).random(40)[:10])


@pytest.mark.parametrize(("m", "t"), [(3, 2), (2, 3), (3, 3)])
def test_lemma_1(m, t):
    n = m * t
    cells = (columns(t, n, 40_000) * n).astype(int)
    u, v = np.indices((n, n))
    same_block = u // t == v // t
    in_one_slice = ~same_block / (n * (n - t))
    in_two_slices = ~same_block / n**2 + (same_block & (u != v)) / (n * (n - m))
    in_a_plain_hypercube = (u != v) / (n * (n - 1))

    def pairs(row, other):
        return np.bincount(n * cells[:, row] + cells[:, other], minlength=n * n).reshape(n, n)

    assert all(fits(np.bincount(row), np.full(n, 1 / n)) for row in cells.T)
    assert fits(pairs(0, m - 1), in_one_slice)
    assert fits(pairs(0, m), in_two_slices)
    assert fits(pairs(1, n - 1), in_two_slices)
    assert not fits(pairs(0, m), in_a_plain_hypercube)


@pytest.mark.parametrize("index", range(3))
def test_lemma_2_a_slice_is_distributed_as_an_ordinary_hypercube(index):
    """Its cells come in a uniform order, and each point lies independently anywhere in its own."""

    def is_ordinary(points):
        cells, offsets = np.divmod(3 * points, 1)
        orders = [Counter(map(tuple, cells))[order] for order in sorted(set(map(tuple, cells)))]
        joint = np.column_stack([(cells[:, 0] + 0.5) / 3, offsets])
        return len(orders) == 6 and fits(np.array(orders), np.ones(6) / 6) and is_uniform(joint, 3)

    assert is_ordinary(columns(3, 9, 20_000)[:, 3 * index : 3 * index + 3])
    assert not is_ordinary(columns([3, 1], 4, 20_000)[:, :3])  # unequal slices are not


@pytest.mark.parametrize("sizes", [(2, 3, 7), (1, 5), (4, 4, 3), (1, 1, 2, 0, 6)])
def test_every_point_of_unequal_slices_is_uniform(sizes):
    n = sum(sizes)
    points = columns(sizes, n, 30_000)
    assert all(is_uniform(row[:, None], bins=6 * n) for row in points.T)
    assert is_uniform(points[:, 0].reshape(-1, 2))  # the columns are independent
    centres = (np.floor(points[:, :1] * n) + 0.5) / n
    assert not is_uniform(centres, bins=6 * n)


@pytest.mark.parametrize(("m", "t"), [(1, 7), (7, 1), (50, 3), (3, 300), (70_000, 2), (2, 70_000)])
@pytest.mark.parametrize("scramble", [True, False])
def test_the_compiled_path_gives_the_same_bits(monkeypatch, m, t, scramble):
    def draws(compiled):
        monkeypatch.setattr(_latin_points, "is_large", lambda n, d: compiled)
        engine = lhs.SlicedLHS(2, slices=t, scramble=scramble, rng=0)
        return engine.random(m * t), engine.random(m * t)

    assert_array_equal(draws(True), draws(False))


def test_compiled_rounding_gives_the_same_bits(monkeypatch):
    plain = lhs.SlicedLHS(3, slices=[17, 40, 40, 101], rng=0).random(198)
    monkeypatch.setattr(_slice_matching, "_COMPILED_MIN_EDGES", 0)
    assert_array_equal(plain, lhs.SlicedLHS(3, slices=[17, 40, 40, 101], rng=0).random(198))


@pytest.mark.parametrize("slices", [10, [9_999, 20_000, 70_001]])
def test_large_designs_are_latin(slices):
    assert is_latin_with_its_slices(lhs.SlicedLHS(10, slices=slices, rng=0).design(100_000))


def test_each_replicate_has_all_the_slices():
    design = lhs.SlicedLHS(2, slices=[2, 3], rng=0).design(15, replicates=3)
    assert_array_equal(design.slices, [0, 0, 1, 1, 1] * 3)
    part = design.select_slice(1)
    assert_array_equal(part.replicates, np.repeat([0, 1, 2], 3))
    assert all(map(latin_by_counting, part.z.reshape(3, 3, 2)))


def test_each_slice_balances_the_levels_of_a_category():
    sampler = lhs.SlicedLHS(inputs={"kind": ["a", "b", "c"], "x": (0, 1)}, slices=[6, 9], rng=0)
    design = sampler.design(15)
    assert Counter(design.select_slice(0).x[:, 0]) == dict.fromkeys("abc", 2)
    assert Counter(design.select_slice(1).x[:, 0]) == dict.fromkeys("abc", 3)


@pytest.mark.parametrize("slices", [2, [3, 5]])
@pytest.mark.parametrize("d", [1, 2])
def test_each_slice_is_unbiased_in_unequal_cells(slices, d):
    base = lhs.SlicedLHS(d, slices=slices, rng=0)
    sampler = lhs.LatinHyperRectangle(inputs=[stats.lognorm(1)] * d, base=base)
    design = sampler.design(8 * 4000, replicates=4000)
    for part in map(design.select_slice, range(2)):
        y, at_anchor = part.x.sum(axis=1), part.anchor.sum()
        means = at_anchor + 4000 * np.bincount(part.replicates, part.weights * (y - at_anchor))
        assert agrees(means, d * np.exp(0.5))
        assert not agrees(y.reshape(4000, -1).mean(axis=1), d * np.exp(0.5))


def test_a_slice_is_a_design_of_its_own():
    design = lhs.SlicedLHS(inputs={"a": (0, 5), "b": (1, 2)}, slices=[2, 0, 4], rng=0).design(6)
    part = design.select_slice(2)
    assert_array_equal(part.x, design.x[2:])
    assert_allclose(part.weights, 1 / 4)
    assert list(part.to_frame().index) == [2, 3, 4, 5]
    assert_array_equal(part.select_slice(2).x, part.x)
    assert len(design.select_slice(1)) == 0
    with pytest.raises(ValueError, match="one slice already"):
        part.select_slice(0)
    with pytest.raises(ValueError, match="slices are 0 to 2"):
        design.select_slice(3)
    with pytest.raises(ValueError, match="no slices"):
        lhs.LatinHypercube(2).design(6).select_slice(0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"slices": 0}, ValueError, "`slices` must be an integer of at least 1"),
        ({"slices": 2.5}, ValueError, "`slices` must be"),
        ({"slices": "3"}, TypeError, "`slices` must be"),
        ({"slices": [2, -1]}, ValueError, r"`slices\[1\]` must be a non-negative integer"),
        ({"slices": [0.5, 0.5]}, ValueError, r"`slices\[0\]` must be"),
        ({"slices": []}, ValueError, "at least one size above zero"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        lhs.SlicedLHS(2, **options)


def test_sizes_must_sum_to_n():
    with pytest.raises(ValueError, match=r"\(2, 3, 7\) sum to 12, not to n = 10"):
        lhs.SlicedLHS(2, slices=np.array([2, 3, 7])).random(10)
