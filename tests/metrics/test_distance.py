import pytest
from scipy.spatial.distance import pdist

from lhsamplers.metrics import min_distance

from .samples import grid, uniform


@pytest.mark.parametrize("shape", [(2, 1), (30, 4), (1500, 1), (1500, 6), (1281, 20), (200, 1000)])
def test_agrees_with_all_pairs(shape):
    points = uniform(*shape)
    assert min_distance(points) == pytest.approx(pdist(points).min(), rel=1e-12, abs=0)
    points[-1] = points[0] * (1 - 1e-12)
    assert min_distance(points) == pytest.approx(pdist(points[[0, -1]])[0], rel=1e-12, abs=0)
    points[-1] = points[-2]
    assert min_distance(points) == 0


def test_a_grid_has_its_spacing():
    assert min_distance(grid(16, 3)) == 1 / 16
