import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhsamplers.metrics import is_latin

from ..sampling import latin_by_counting


@given(st.integers(1, 4), st.integers(1, 2), st.integers(0, 2**32))
def test_agrees_with_counting(n, d, seed):
    points = np.random.default_rng(seed).random((n, d))
    assert is_latin(points) == latin_by_counting(points)


@pytest.mark.parametrize("levels", [np.arange(49) / 49, np.linspace(0, 1, 49)])
def test_points_on_edges_count_for_the_cell_above(levels):
    points = levels[::-1, None].copy()
    assert is_latin(points)
    assert points[0, 0] > points[1, 0]  # not sorted in place


@pytest.mark.parametrize("sample", [[[1.2]], [[np.nan]], [0.2, 0.7]])
def test_refuses_what_is_no_sample(sample):
    with pytest.raises(ValueError, match="`sample` must"):
        is_latin(sample)
