import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import lhsamplers as lhs
from lhsamplers.engines._constructions._partitions import Grid
from lhsamplers.engines._stratified import allocate

from ..sampling import agrees
from .contract import EngineContract

BOXES = [((0, 0), (0.8, 1)), ((0.8, 0), (1, 0.75)), ((0.8, 0.75), (1, 1))]
VOLUMES = np.array([0.8, 0.15, 0.05])
BINS = st.lists(st.integers(1, 5), min_size=1, max_size=4)


class TestStratified(EngineContract):
    def make(self, d=None, **options):
        return lhs.Stratified(d, **options)


@given(BINS, st.integers(1, 3), st.integers(0, 2**32))
def test_every_cell_of_a_grid_gets_its_share(bins, per_cell, seed):
    n = np.prod(bins) * per_cell
    design = lhs.Stratified(len(bins), bins=bins, rng=seed).design(n)
    cells = np.ravel_multi_index(np.floor(design.z * bins).astype(int).T, bins)
    assert_array_equal(cells, design.strata)
    assert set(np.bincount(cells, minlength=np.prod(bins))) == {per_cell}
    assert_allclose(design.weights, 1 / n)


@given(BINS)
def test_the_path_visits_every_cell_in_single_steps(bins):
    path = Grid(tuple(bins)).path()
    assert sorted(path) == list(range(np.prod(bins)))
    assert (abs(np.diff(np.unravel_index(path, bins))).sum(axis=0) == 1).all()


def test_centred_it_is_the_tensor_grid():
    points = lhs.Stratified(2, bins=(2, 3), scramble=False).random(6)
    assert_allclose(points, [(a, b) for a in (1 / 4, 3 / 4) for b in (1 / 6, 1 / 2, 5 / 6)])


@pytest.mark.parametrize(
    ("allocation", "n", "counts"),
    [
        (None, 20, [16, 3, 1]),
        ("proportional", 33, [26, 5, 2]),
        (None, 4, [2, 1, 1]),
        ("equal", 9, [3, 3, 3]),
        ([2, 3, 7], 12, [2, 3, 7]),
        ([0.5, 0.25, 0.25], 8, [4, 2, 2]),
    ],
)
def test_boxes_get_their_points_and_weights(allocation, n, counts):
    design = lhs.Stratified(2, strata=BOXES, allocation=allocation, rng=0).design(n)
    assert_array_equal(np.bincount(design.strata), counts)
    lower, upper = np.array(BOXES)[design.strata].swapaxes(0, 1)
    assert ((lower < design.z) & (design.z < upper)).all()
    assert_allclose(design.weights, (VOLUMES / counts)[design.strata])


def test_only_the_weighted_mean_is_unbiased():
    design = lhs.Stratified(2, strata=BOXES, allocation=[2, 3, 7], rng=0).design(12_000, 1000)
    y = design.x.prod(axis=1)
    assert agrees(1000 * np.bincount(design.replicates, design.weights * y), 1 / 4)
    assert not agrees(y.reshape(1000, 12).mean(axis=1), 1 / 4)


@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=12), st.integers(0, 200))
def test_allocation_uses_all_points_and_skips_no_stratum(shares, extra):
    shares, n = np.array(shares), len(shares) + extra
    counts, quotas = allocate(shares, n), n * shares / sum(shares)
    assert counts.sum() == n
    assert counts.min() >= 1
    if quotas.min() >= 1:
        assert abs(counts - quotas).max() < 1


@pytest.mark.parametrize(
    ("options", "nearest"), [({"bins": 3}, "27 and 36"), ({"strata": BOXES}, "20 and 40")]
)
def test_random_warns_when_rounding_makes_weights_unequal(options, nearest):
    with pytest.warns(lhs.WeightWarning, match=nearest):
        lhs.Stratified(2, **options).random(30)


def quad(engine, n):
    return integrate.qmc_quad(lambda x: x[0], [0, 0], [1, 1], n_points=n, qrng=engine)


def test_qmc_quad_works_only_with_equal_weights():
    engine = lhs.Stratified(2, strata=BOXES, rng=0)
    engine.design(99)  # an earlier weighted draw is no obstacle
    result = quad(engine, 100)
    assert abs(result.integral - 0.5) < 4 * result.standard_error
    with pytest.raises(ValueError, match="unequal weights"):
        quad(lhs.Stratified(2, strata=BOXES, allocation="equal"), 99)
    with pytest.raises(ValueError, match="unequal weights"), pytest.warns(lhs.WeightWarning):
        quad(lhs.Stratified(2, strata=BOXES), 99)


@pytest.mark.parametrize(
    ("options", "n", "message"),
    [
        ({"d": 3}, 10, "8 and 27"),
        ({"d": 3}, 26, "8 and 27"),
        ({"d": 2, "bins": 3}, 8, "9 strata.*is 9"),
        ({"d": 100, "bins": 2}, 10, str(2**100)),
        ({"d": 2, "bins": 2, "scramble": False}, 8, "repeat.*is 4"),
    ],
)
def test_an_impossible_size_names_the_nearest(options, n, message):
    with pytest.raises(ValueError, match=message):
        lhs.Stratified(**options).design(n)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "`bins` must be an integer of at least 1"),
        ({"bins": [2, 2, 2]}, "each of the 2 inputs"),
        ({"bins": 2, "strata": BOXES}, "not both"),
        ({"allocation": "equal"}, "needs strata"),
        ({"bins": 2, "allocation": "equl"}, "Did you mean 'equal'"),
        ({"bins": 2, "allocation": [1, 2]}, "each of the 4 strata"),
        ({"strata": BOXES, "allocation": [1, 0, 2]}, "must be positive"),
        ({"strata": BOXES[:2]}, "sum to 0.95"),
        ({"strata": [((0, 0), (0.5, 1)), ((0, 0), (1, 0.5))]}, "0 and 1 .* overlap"),
        ({"strata": [((0, 0.5), (0, 1)), ((0.5, 1), (0, 1))]}, "lower corner, upper corner"),
        ({"strata": [((0, 0), (7, 9))]}, "as probabilities"),
        ({"strata": [(0, 1)]}, r"shape \(boxes, 2, 2\)"),
        ({"optimization": "lloyd"}, "out of their strata"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        lhs.Stratified(2, **options)
