import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.metrics import _binning, t_value

from .samples import grid, seeds


def by_counting(points, base, m):
    def even(shares):
        bins = [base**share for share in shares]
        return np.ptp(np.histogramdd(points, bins, [(0, 1)] * len(bins))[0]) == 0

    grids = list(itertools.product(range(m + 1), repeat=points.shape[1]))
    return next(t for t in range(m + 1) if all(even(g) for g in grids if sum(g) == m - t))


@given(st.integers(0, 6), st.integers(1, 4), st.booleans(), seeds)
def test_agrees_with_counting(m, d, swap, seed):
    rng = np.random.default_rng(seed)
    points = qmc.Sobol(12, rng=seed).random(2**m)[:, rng.permutation(12)[:d]] + 2**-32
    if swap:
        rows = rng.integers(2**m, size=2)
        points[rows, -1] = points[rows[::-1], -1]
    assert t_value(points) == by_counting(points, 2, m)


@pytest.mark.parametrize(("base", "d", "m"), [(2, 2, 10), (3, 3, 5), (5, 5, 3)])
def test_a_perfect_net_has_0(base, d, m):
    assert t_value(lhs.ScrambledNet(d, base=base, rng=0).random(base**m), base) == 0


def test_a_grid_is_as_fine_as_one_axis():
    assert t_value(grid(9, 3), base=3) == 6 - 2


def test_finds_a_fault_in_two_of_many_columns():
    points = qmc.Sobol(100, rng=0).random(2**14)
    points[:, 3] = points[:, 0]
    assert t_value(points) == 13


def test_refuses_a_proof_beyond_its_limit(monkeypatch):
    monkeypatch.setattr(_binning, "_MAX_WORK", 10**6)
    net = lhs.ScrambledNet(11, base=11, rng=0).random(11**3)
    with pytest.raises(ValueError, match=r"at least 0, .* 286 grids, .* limit for 1,331 points"):
        t_value(net, base=11)


def test_names_the_nearest_powers():
    with pytest.raises(ValueError, match="8 and 16"):
        t_value(grid(3, 2))
    with pytest.raises(ValueError, match="prime"):
        t_value(grid(4, 2), base=4)
