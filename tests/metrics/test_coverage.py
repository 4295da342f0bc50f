import math

import numpy as np
import pytest
from scipy.spatial import QhullError

from lhsamplers.metrics import _coverage, coverage

from ..sampling import agrees
from .samples import grid, uniform


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_a_box_and_a_cross_polytope(d):
    assert coverage(grid(3, d)) == pytest.approx((2 / 3) ** d)
    axes = 0.5 + np.vstack([np.eye(d), -np.eye(d)]) / 2
    assert coverage(axes) == pytest.approx(1 / math.factorial(d))


def test_a_simplex_in_many_dimensions():
    corners = np.vstack([np.zeros(30), np.eye(30)])
    assert coverage(corners) * math.factorial(30) == pytest.approx(1)


def test_a_random_triangle_covers_11_144ths():
    areas = [coverage(uniform(3, 2, seed)) for seed in range(600)]
    assert agrees(areas, 11 / 144)
    assert not agrees(areas, 1 / 9)


def test_flat_sets_cover_nothing():
    a, b = uniform(2, 50)
    flat = [np.empty((0, 2)), [[0.3]], [[0.3], [0.3]], uniform(40, 40), np.full((900, 9), 0.1)]
    flat += [np.column_stack([a, b, (a + b) / 2]), np.column_stack([a, 1 - a])]
    assert [coverage(points) for points in flat] == [0] * len(flat)


@pytest.mark.parametrize("thickness", [1e-6, 1e-13])
def test_a_thin_box(thickness):
    assert coverage(grid(2, 3) * [1, 1, thickness]) / thickness == pytest.approx(1 / 8, rel=1e-5)


def test_joggles_the_points_where_qhull_gives_up(monkeypatch):
    hull = _coverage.ConvexHull

    def fussy(points, qhull_options=None):
        if qhull_options is None:
            raise QhullError
        return hull(points, qhull_options=qhull_options)

    monkeypatch.setattr(_coverage, "ConvexHull", fussy)
    assert coverage(grid(3, 4)) == pytest.approx((2 / 3) ** 4, rel=1e-5)


@pytest.mark.parametrize(("n", "d", "limit"), [(1024, 8, 640), (40, 20, 26), (200, 100, 100)])
def test_refuses_a_hull_with_too_many_facets(n, d, limit):
    with pytest.raises(ValueError, match=f"at most {limit} points in {d} dimensions"):
        coverage(uniform(n, d))
