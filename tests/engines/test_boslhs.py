import warnings
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.engines._constructions._reflection import spaced_octants
from lhsamplers.engines._constructions._sobol_matrices import sobol_columns
from lhsamplers.engines._constructions._symmetric_net import generating_columns

from ..sampling import SIGMAS, agrees, is_uniform, latin_by_counting
from .contract import EngineContract


class TestNet(EngineContract):
    rows_come_shuffled = False

    def make(self, d=None, **options):
        return lhs.BOSLHS(d, **options)


class TestReflect(EngineContract):
    rows_come_shuffled = False

    def make(self, d=None, **options):
        return lhs.BOSLHS(d, method="reflect", **options)

    def test_smallest_sizes_have_scipys_shapes(self):
        assert self.make(0).random(4).shape == (4, 0)
        assert self.make(2).random(0).shape == (0, 2)

    def test_draws_one_point_by_default(self):
        with pytest.raises(ValueError, match="power of two from 4, not 1"):
            self.make(2).random()


def is_mirrored(points):
    return np.array_equal(points[::2], 1 - points[1::2])


def bins_optimally_by_counting(points):
    n, d = points.shape
    depth = next(p for p in range(1, 99) if 2 ** (p * d) >= n)
    fine, coarse = (Counter(map(bytes, (points * 2**p).astype(int))) for p in (depth, depth - 1))
    return len(fine) == n and set(coarse.values()) == {n >> (depth - 1) * d}


def has_all_three(points):
    return latin_by_counting(points) and is_mirrored(points) and bins_optimally_by_counting(points)


@pytest.mark.parametrize("d", [*range(1, 35), 100, 1000])
def test_nets_have_the_three_properties(d):
    points = lhs.BOSLHS(d, rng=d).random(2**13 if d < 14 else 2**10)
    assert all(has_all_three(points[: 2**m]) for m in range(1, len(points).bit_length()))
    assert has_all_three(points[192:256])
    assert has_all_three(lhs.BOSLHS(d, scramble=False, rng=0).random(64))


@pytest.mark.parametrize("d", [1, 2, 4, 8, 16])
@pytest.mark.parametrize("scramble", [True, False])
def test_reflected_designs_have_the_three_properties(d, scramble):
    engine = lhs.BOSLHS(d, method="reflect", scramble=scramble, rng=d)
    sizes = [2**m for m in range(d.bit_length(), 14)] + [2**17] * (d >= 8 and scramble)
    assert all(has_all_three(engine.random(n)) for n in sizes)


def test_sobol_points_and_plain_hypercubes_would_fail_that():
    sobol = qmc.Sobol(4, rng=0).random(256)
    assert not is_mirrored(sobol)
    assert not bins_optimally_by_counting(sobol)
    assert not bins_optimally_by_counting(lhs.LatinHypercube(2, rng=0).random(64))


def rank(matrix):
    matrix, n_pivots = matrix.astype(bool), 0
    for column in matrix.T:
        if (rows := np.flatnonzero(column)).size:
            matrix[rows] ^= matrix[rows[0]].copy()
            n_pivots += 1
    return n_pivots


@pytest.mark.parametrize("d", [*range(1, 35), 1000])
def test_the_matrices_have_the_ranks_for_every_size_up_to_2_to_the_30(d):
    digits = generating_columns(d, 30).T >> np.arange(30)[::-1, None, None] & 1
    by_input = digits.swapaxes(0, 1)
    assert (np.tril(by_input) == np.eye(30)).all()
    for m in range(1, 31):
        depth = -(-m // d)
        assert rank(digits[:depth, :, :m].reshape(-1, m)) == m
        assert rank(digits[: depth - 1, :, :m].reshape(-1, m)) == (depth - 1) * d


def test_the_matrices_stay_the_same_in_every_release():
    assert sum(int(generating_columns(d, 30).sum()) for d in range(1, 41)) == 13116394122540


@pytest.mark.parametrize("d", [1, 2, 7, 200])
def test_sobols_recurrence_gives_scipys_columns(d):
    points = qmc.Sobol(d, scramble=False).random(2**14)
    assert_array_equal(sobol_columns(d, 14), points[2 ** np.arange(1, 15) - 1] * 2**30)


@pytest.mark.filterwarnings("ignore::lhsamplers.StructureWarning")
@given(st.lists(st.integers(0, 3000), min_size=1, max_size=5), st.sampled_from([1, 3, 40]))
def test_a_net_is_a_sequence_however_it_is_cut(sizes, d):
    whole, engine = lhs.BOSLHS(d, rng=0).random(sum(sizes)), lhs.BOSLHS(d, rng=0)
    assert_array_equal(np.vstack([engine.random(n) for n in sizes]), whole)
    start = sum(sizes[:-1])
    assert_array_equal(engine.reset().fast_forward(start).random(sizes[-1]), whole[start:])


@pytest.mark.parametrize("d", [3, 1000])
def test_fast_forward_reaches_the_end_of_the_sequence(d):
    engine = lhs.BOSLHS(d, rng=0).fast_forward(2**30 - 256)
    assert has_all_three(engine.random(256))
    with pytest.raises(ValueError, match=r"at most 2\*\*30"):
        engine.random(1)


def test_a_stretch_that_is_no_net_warns():
    engine = lhs.BOSLHS(2, rng=0)
    with pytest.warns(lhs.StructureWarning, match="100 points.*64 and 128") as caught:
        assert "antithetic pairs" in repr(engine.design(100))
    assert caught[0].filename == __file__
    with pytest.warns(lhs.StructureWarning, match="from number 100.*multiple of 8"):
        engine.random(8)
    with pytest.warns(lhs.StructureWarning, match="12 points in each replicate"):
        engine.design(24, replicates=2)


@pytest.mark.parametrize("method", ["net", "reflect"])
def test_scrambled_designs_are_unbiased_where_centred_ones_are_not(method):
    def means(scramble):
        sampler = lhs.BOSLHS(4, method=method, scramble=scramble, rng=0)
        z = sampler.design(8 * 1500, replicates=1500).z
        outputs = np.column_stack([(z - 0.5).prod(axis=1), (z**8).sum(axis=1)])
        return z[3::8], outputs.reshape(1500, 8, 2).mean(axis=1)

    rows, scrambled = means(True)
    assert is_uniform(rows, bins=3)
    assert is_uniform(rows[:, :2] * 8 % 1)
    assert agrees(scrambled, [0, 4 / 9])
    assert not agrees(means(False)[1], [0, 4 / 9])


def mean_discrepancy(engines, n, method="CD"):
    return [np.sqrt(qmc.discrepancy(engine.random(n), method=method)) for engine in engines]


@pytest.mark.parametrize(
    ("d", "centred", "wrapped"), [(4, 0.155417, 0.264011), (8, 0.284038, 0.732593)]
)
def test_the_start_is_the_papers(d, centred, wrapped):
    engine = [lhs.BOSLHS(d, method="reflect", scramble=False, rng=0)]
    discrepancies = [*mean_discrepancy(engine, 2 * d), *mean_discrepancy(engine, 2 * d, "WD")]
    assert discrepancies == pytest.approx([centred, wrapped], abs=1e-6)


@pytest.mark.parametrize("d", [2, 4, 8, 16])
def test_the_start_is_orthogonal(d):
    centred = lhs.BOSLHS(d, method="reflect", scramble=False, rng=0).random(2 * d) - 0.5
    assert_array_equal(centred.T @ centred, np.diag((centred**2).sum(axis=0)))


@pytest.mark.parametrize(("d", "n", "printed"), [(4, 256, 0.0171111), (8, 512, 0.0430124)])
def test_reflect_has_the_papers_discrepancy(d, n, printed):
    ours = mean_discrepancy([lhs.BOSLHS(d, method="reflect", scramble=False, rng=0)] * 40, n)
    assert np.mean(ours) == pytest.approx(printed, rel=0.05)
    plain = mean_discrepancy([lhs.LatinHypercube(d, scramble=False, rng=0)] * 10, n)
    assert np.mean(plain) > 1.2 * printed


@pytest.mark.parametrize(("d", "distances"), [(8, {8: 4, 64: 2}), (16, {16: 8, 64: 6, 1024: 4})])
def test_runs_of_octants_are_as_far_apart_as_the_best_codes(d, distances):
    octants = spaced_octants(d)
    assert len(set(np.minimum(octants, octants ^ 2**d - 1))) == 2 ** (d - 1)
    for length, distance in distances.items():
        apart = np.bitwise_count(octants[-length:-1] ^ octants[-1])
        assert np.minimum(apart, d - apart).min() == distance


@pytest.mark.parametrize(("d", "n"), [(4, 256), (4, 1024), (8, 256), (8, 1024)])
def test_nets_have_at_most_a_tenth_more_discrepancy_than_sobol_points(d, n):
    ours, sobol, reflected = (
        mean_discrepancy([engine(d, rng=seed, **options) for seed in range(8)], n)
        for engine, options in (
            (lhs.BOSLHS, {}),
            (qmc.Sobol, {}),
            (lhs.BOSLHS, {"method": "reflect"}),
        )
    )
    assert np.mean(ours) < 1.1 * np.mean(sobol) < np.mean(reflected)
    assert SIGMAS * stats.sem(ours) < 0.15 * np.mean(ours)


@pytest.mark.parametrize(("d", "n"), [(3, 8), (3, 256), (5, 32), (6, 128), (7, 512)])
def test_dropped_columns_are_the_best_by_binning_and_a_shortfall_warns(d, n):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        points = lhs.BOSLHS(d, method="reflect", scramble=False, rng=0).random(n)
    full = lhs.BOSLHS(1 << d.bit_length(), method="reflect", scramble=False, rng=0).random(n)
    subsets = [full[:, columns] for columns in combinations(range(full.shape[1]), d)]
    scores = [(*lhs.metrics.binning(u), round(qmc.discrepancy(u), 10)) for u in [points, *subsets]]
    assert scores[0] == min(scores[1:])
    assert latin_by_counting(points)
    assert is_mirrored(points)
    assert bool(caught) != bins_optimally_by_counting(points)


def test_extend_doubles_a_net_from_any_engine():
    old = lhs.BOSLHS(5, rng=0).design(32)
    other = lhs.BOSLHS(5, rng=1)
    design = other.extend(other.extend(old, 32), 192)
    assert_array_equal(design.z, lhs.BOSLHS(5, rng=0).random(256))
    assert "symmetric Latin hypercube" in repr(design)


def test_extend_moves_the_sequence_on_and_takes_bare_points():
    whole, engine = lhs.BOSLHS(3, rng=0).random(64), lhs.BOSLHS(3, rng=0)
    assert_array_equal(engine.extend(whole[:16], 16).u, whole[:32])
    assert_array_equal(engine.random(32), whole[32:])
    with pytest.raises(ValueError, match="not the start of this BOSLHS's sequence"):
        lhs.BOSLHS(3, rng=1).extend(whole[:16], 16)


def test_a_later_block_and_each_replicate_double_too():
    engine = lhs.BOSLHS(3, rng=0).fast_forward(48)
    design = engine.design(16)
    for _ in range(3):
        assert has_all_three((design := engine.extend(design, len(design))).z)
    assert not np.isin(engine.random(128), design.z).any()
    design = engine.extend(engine.extend(engine.design(24, replicates=3), 24), 48)
    assert all(has_all_three(design.z[design.replicates == r]) for r in range(3))


def test_any_stretch_extends_and_warns_until_it_is_a_net():
    engine = lhs.BOSLHS(3, rng=0)
    with pytest.warns(lhs.StructureWarning, match="21 points in all") as caught:
        design = engine.extend(engine.design(16), 5)
    assert caught[0].filename == __file__
    assert has_all_three(engine.extend(design, 11).z)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"method": "reflect"}, "moves the old points"), ({"scramble": False}, "on the edges")],
)
def test_what_is_no_sequence_cannot_extend(options, reason):
    engine = lhs.BOSLHS(2, **options)
    with pytest.raises(ValueError, match=reason):
        engine.extend(engine.design(8), 8)


@pytest.mark.parametrize(
    ("d", "n", "options", "message"),
    [
        (17, 64, {"method": "reflect"}, 'at most 16 inputs.*method="net"'),
        (4, 100, {"method": "reflect"}, '64 and 128. method="net"'),
        (5, 8, {"method": "reflect"}, 'works is 16. method="net"'),
        (30_000, 4, {}, "at most 21201 inputs"),
        (2, 2**31, {}, r"at most 2\*\*30|`n` is too large"),  # as memory allows
        (2, 4, {"method": "nets"}, "Did you mean 'net'"),
        (2, 6, {"optimization": "random-cd"}, "power of two, not 6.*4 and 8"),
    ],
)
def test_bad_input(d, n, options, message):
    with pytest.raises(ValueError, match=message):
        lhs.BOSLHS(d, **options).random(n)
