from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lhsamplers as lhs
from lhsamplers.metrics import binning, is_binning_optimal

from .samples import grid, seeds, uniform


def by_counting(points, base):
    n, d = points.shape
    depth = next(k for k in range(n) if base ** (k * d) >= n)
    counts = [Counter(map(tuple, (points * base**k).astype(int))) for k in range(depth + 1)]
    even = [set(c.values()) == {n / base ** (k * d)} for k, c in enumerate(counts)]
    s = max(counts[depth].values())
    if s == 1 and even[depth - 1]:
        return 0, 1
    return next(g for g in range(1, depth + 1) if even[depth - g]), s


@settings(max_examples=150)
@given(st.sampled_from([2, 3, 5]), st.integers(1, 3), st.integers(0, 2), st.integers(2, 9), seeds)
def test_agrees_with_counting(base, d, even_depth, points_per_bin, seed):
    side = min(base**even_depth, 9 if base < 5 else 5)
    centres = np.tile(grid(side, d), (points_per_bin, 1))
    points = centres + (uniform(*centres.shape, seed) - 0.5) / side
    expected = by_counting(points, base)
    assert binning(points, base) == expected
    assert is_binning_optimal(points, base) == (expected == (0, 1))


@pytest.mark.parametrize(("base", "depth"), [(2, 10), (3, 5), (5, 3), (7, 4), (11, 2)])
def test_points_on_edges_count_for_the_cell_above_and_1_for_the_last(base, depth):
    points = np.arange(base**depth)[:, None] / base**depth
    assert binning(points, base) == (0, 1)
    assert binning(np.nextafter(np.append(points[1:], 1), 0)[:, None], base) == (0, 1)
    points[-1] = 1
    assert binning(points, base) == (0, 1)


@pytest.mark.parametrize("base", [2, 3])
@pytest.mark.parametrize("column", [0, 62, 63, 64, 999])
def test_any_one_of_many_columns_tells_bins_apart(base, column):
    points = np.full((2, 1000), 0.9)
    assert binning(points, base) == (1, 2)
    points[1, column] = 0.1
    assert binning(points, base) == (0, 1)


def test_sizes_that_are_no_power_of_the_base():
    points = lhs.Stratified(2, bins=4, rng=0).random(16)
    not_in_corner = ~((points % 0.5) < 0.25).all(axis=1)
    assert binning(points[not_in_corner]) == (0, 1)
    assert binning(points[1:]) == (2, 1)


def test_the_smallest_samples():
    assert binning(np.empty((0, 2))) == (0, 0)
    assert binning([[0.3, 1]])._asdict() == {"g": 0, "s": 1}
    assert is_binning_optimal(np.empty((0, 2)))


@pytest.mark.parametrize("base", [-2, 1, 4, 9, 2.0, "2", True, 2**61 - 1])
def test_refuses_a_base_that_is_no_usable_prime(base):
    with pytest.raises((ValueError, TypeError), match="`base` must be"):
        binning([[0.5]], base)
