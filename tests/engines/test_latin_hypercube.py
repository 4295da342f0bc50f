import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import integrate, stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers._unit_cube import place_in_cells
from lhsamplers.engines._constructions._latin_kernels import place_in_shuffled_cells

from ..sampling import is_uniform, latin_by_counting
from .contract import EngineContract


class TestLatinHypercube(EngineContract):
    def make(self, d=None, **options):
        return lhs.LatinHypercube(d, **options)


class TestStrength2(EngineContract):
    def make(self, d=None, **options):
        return lhs.LatinHypercube(d, strength=2, **options)


class TestStrength3(EngineContract):
    n = 27

    def make(self, d=None, **options):
        return lhs.LatinHypercube(d, strength=3, **options)


SOURCES = {
    "rng=int": lambda: {"rng": 5},
    "seed=int": lambda: {"seed": 5},
    "rng=Generator": lambda: {"rng": np.random.default_rng(5)},
    "seed=Generator": lambda: {"seed": np.random.default_rng(5)},
    "rng=SeedSequence": lambda: {"rng": np.random.SeedSequence(5)},
    "rng=Philox": lambda: {"rng": np.random.Philox(5)},
    "seed=RandomState": lambda: {"seed": np.random.RandomState(5)},
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("scramble", [True, False])
def test_gives_scipys_numbers_call_after_call(source, scramble):
    ours, theirs = (m.LatinHypercube(16, scramble=scramble, **source()) for m in (lhs, qmc))
    # The large sizes take the compiled path, on either side of a power of two.
    for n in (7, 0, 1, 2, 2**16, 100, 2**16 + 1, 3):
        assert_array_equal(ours.random(n), theirs.random(n))
    assert_array_equal(ours.fast_forward(9).random(5), theirs.fast_forward(9).random(5))
    assert_array_equal(ours.reset().random(5), theirs.reset().random(5))


@pytest.mark.parametrize("source", [np.random.default_rng, np.random.RandomState])
def test_shares_the_users_generator_as_scipy_does(source):
    def history(library):
        shared = source(3)
        draws = [library.LatinHypercube(2, seed=shared).random(5) for _ in range(2)]
        return np.vstack([*draws, shared.random(2)])

    assert_array_equal(history(lhs), history(qmc))


def test_scipys_consumers_give_scipys_numbers():
    def results(library):
        engine = library.LatinHypercube(2, rng=0)
        integral = integrate.qmc_quad(lambda x: x[0] * x[1], [0, 0], [1, 1], qrng=engine)
        return [*integral, *stats.Normal().sample(10, rng=engine)]

    assert results(lhs) == results(qmc)


@given(st.integers(1, 300), st.integers(1, 6), st.booleans(), st.integers(0, 2**32))
def test_is_latin(n, d, scramble, seed):
    assert latin_by_counting(lhs.LatinHypercube(d, scramble=scramble, rng=seed).random(n))


def test_centred_points_sit_in_the_middle_of_their_cells():
    points = lhs.LatinHypercube(3, scramble=False, strength=2).random(9)
    assert_array_equal(np.sort(points, axis=0).T, np.tile(np.arange(0.5, 9) / 9, (3, 1)))


EXTREME_OFFSETS = [0.0, 2.0**-53, 1e-13, 1 - 1e-13, 1 - 2.0**-53]


@given(st.integers(1, 2**40), st.floats(0, 1), st.sampled_from(EXTREME_OFFSETS))
def test_rounding_moves_no_point_out_of_its_cell(n, position, offset):
    cells = np.array([1, max(round(position * n), 1), n])
    points = place_in_cells(cells, np.full(3, offset), n)
    for cell, point in zip(cells.tolist(), points.tolist(), strict=True):
        assert cell - 1 < Fraction(point) * n < cell
        assert int(point * n) == cell - 1
        assert (cell - 1) / n < point < cell / n


@pytest.mark.parametrize("offset", EXTREME_OFFSETS)
def test_the_compiled_path_keeps_points_in_their_cells_too(offset):
    n = 49_999
    points = place_in_shuffled_cells(np.random.default_rng(0), np.full((n, 2), offset))
    assert latin_by_counting(points)
    assert lhs.metrics.is_latin(points)
    assert ((points > 0) & (points < 1)).all()
    assert not latin_by_counting((np.arange(1, n + 1)[:, None] - offset) / n)


def has_strength(points, q, strength):
    levels = np.floor(points * q).astype(int).T
    return all(
        set(np.bincount(np.ravel_multi_index(columns, (q,) * strength), minlength=q**strength))
        == {len(points) // q**strength}
        for columns in itertools.combinations(levels, strength)
    )


PRIME_POWERS = [2, 3, 4, 5, 7, 8, 9, 11, 13, 16, 25, 27, 32, 49]
ARRAYS = [
    *((2, q, q**2, q + 1) for q in [*PRIME_POWERS, 81]),
    *((2, q, 2 * q**2, 2 * q + 1) for q in PRIME_POWERS),
    *((3, q, q**3, q + 1 if q % 2 else q + 2) for q in PRIME_POWERS[:10]),
]


@pytest.mark.parametrize(("strength", "q", "n", "most_inputs"), ARRAYS)
def test_has_its_strength_up_to_the_most_inputs(strength, q, n, most_inputs):
    points = lhs.LatinHypercube(most_inputs, strength=strength, rng=q).random(n)
    assert latin_by_counting(points)
    assert has_strength(points, q, strength)
    with pytest.raises(ValueError, match=f"room for {most_inputs} inputs"):
        lhs.LatinHypercube(most_inputs + 1, strength=strength).random(n)


def test_the_check_of_strength_can_fail():
    assert not has_strength(lhs.LatinHypercube(3, rng=0).random(25), 5, 2)
    assert not has_strength(lhs.LatinHypercube(5, strength=2, rng=0).random(64), 4, 3)


def test_points_on_an_array_are_uniform_beyond_its_strength():
    engine = lhs.LatinHypercube(3, strength=2, rng=0)
    assert is_uniform(np.array([engine.random(9)[0] for _ in range(1500)]), bins=3)
    assert not is_uniform(np.tile(engine.random(9), (150, 1)), bins=3)


@pytest.mark.parametrize(
    ("strength", "d", "n", "nearest"),
    [
        (2, 3, 36, "32 and 49"),
        (2, 3, 100, "98 and 121"),
        (2, 2, 3, "is 4"),
        (2, 9, 49, "32 and 50"),
        (3, 3, 216, "125 and 343"),
        (3, 7, 64, "is 343"),
    ],
)
def test_an_impossible_size_names_the_nearest(strength, d, n, nearest):
    with pytest.raises(ValueError, match=nearest):
        lhs.LatinHypercube(d, strength=strength).random(n)


def test_an_impossible_size_of_replicates_says_whose_size_it_is():
    with pytest.raises(ValueError, match=r"4 replicates gets 10.*9 and 16"):
        lhs.LatinHypercube(2, strength=2).design(40, replicates=4)


@pytest.mark.parametrize("strength", [0, 4, "2", 1.5, None, [1, 2]])
def test_refuses_other_strengths(strength):
    with pytest.raises(ValueError, match="1, 2 or 3"):
        lhs.LatinHypercube(2, strength=strength)
