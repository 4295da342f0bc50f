import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhsamplers.metrics import condition_number

from .samples import grid, seeds, uniform


@given(st.integers(8, 40), st.integers(1, 5), seeds)
def test_agrees_with_the_correlation_matrix_about_the_centre(n, d, seed):
    points = uniform(n, d, seed)
    # With their mirror images, the points have the centre as their mean.
    correlation = np.atleast_2d(np.corrcoef(np.vstack([points, 1 - points]).T))
    assert condition_number(points) == pytest.approx(np.linalg.cond(correlation))


def test_orthogonal_and_dependent_columns():
    assert condition_number(grid(3, 4)) == pytest.approx(1)
    a, half = uniform(1, 50)[0] / 3, uniform(3, 4) / 3
    dependent = [half, np.vstack([half, 1 - half])]
    dependent += [np.column_stack([a, b]) for b in (1 - a, 0 * a + 0.5, 0.5 + (a - 0.5) / 1e4)]
    assert [condition_number(points) for points in dependent] == [np.inf] * 5
