import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhsamplers.metrics import is_symmetric

from .samples import grid, rearranged, seeds, uniform


@given(st.integers(1, 12), st.integers(1, 4), st.integers(2, 7), st.booleans(), seeds)
def test_agrees_with_integers_despite_ties_and_rounding(half, d, top, shuffle_a_column, seed):
    rng = np.random.default_rng(seed)
    levels = rng.integers(top + 1, size=(half, d))
    levels = rng.permutation(np.vstack([levels, top - levels]))
    if shuffle_a_column:  # each column stays symmetric by itself
        rng.shuffle(levels[:, 0])
    points = np.clip(levels / top + rng.uniform(-1e-15, 1e-15, levels.shape), 0, 1)
    assert is_symmetric(points) == (sorted(levels.tolist()) == sorted((top - levels).tolist()))


@given(st.integers(1, 50), st.integers(1, 5), seeds)
def test_one_coordinate_slightly_off_breaks_it(half, d, seed):
    points = uniform(half, d, seed) * 0.9
    points = rearranged(np.vstack([points, 1 - points, np.full((1, d), 0.5)]), seed)
    assert is_symmetric(points)
    points[0, -1] += 1e-11
    assert not is_symmetric(points)


def test_near_ties_at_any_distance_may_sort_either_way():
    for gap in np.geomspace(1e-17, 1e-11, 60):
        points = np.array([[0.1, 0.2], [0.1 + gap, 0.7], [0.9 - 3e-14, 0.8], [0.9 - gap, 0.3]])
        assert is_symmetric(points)


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (np.empty((0, 3)), True),
        ([[0.5, 0.5]], True),
        ([[0.5, 0.4]], False),
        ([[0.2], [0.2], [0.8]], False),
        (grid(3, 5), True),
    ],
)
def test_the_centre_and_repeated_points(sample, expected):
    assert is_symmetric(sample) is expected
