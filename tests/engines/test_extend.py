import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.engines import _latin_hypercube

from ..sampling import Study, agrees, is_uniform, latin_by_counting
from .contract import DEPENDENT

MIXED = {"kind": ["a", "b", "c"], "count": range(4), "size": stats.gamma(2)}


def extend_inexactly(sampler, design, k):
    with pytest.warns(lhs.BiasWarning, match="only nearly Latin"):
        return sampler.extend(design, k)


def filled_cells(points, n):
    return np.array([len(set((column * n).astype(int))) for column in points.T])


@given(st.integers(1, 25), st.integers(1, 4), st.integers(1, 3), st.integers(0, 99))
def test_a_multiple_is_exactly_latin_and_can_be_extended_again(n, times, d, seed):
    sampler = lhs.LatinHypercube(d, rng=seed)
    design = sampler.design(n)
    for _ in range(2):
        old, design = design, sampler.extend(design, times * len(design))
        assert_array_equal(design.z[: len(old)], old.z)
        assert latin_by_counting(design.z)
        assert_allclose(design.weights, 1 / len(design))
        assert "inexact" not in repr(design)


@given(st.integers(2, 40), st.integers(1, 60), st.booleans(), st.integers(0, 99))
def test_every_new_point_fills_a_cell_of_its_own(n, k, latin, seed):
    old = (lhs.LatinHypercube if latin else lhs.MonteCarlo)(3, rng=seed).random(n)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design = lhs.LatinHypercube(3, rng=seed).extend(old, k)
    assert_array_equal(design.u[:n], old)
    assert_array_equal(filled_cells(design.u, n + k), filled_cells(old, n + k) + k)
    exact = k % n == 0 and latin_by_counting(old)
    assert ("inexact" in repr(design)) == bool(caught) == (not exact)


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.DependentLHS, lhs.MonteCarlo])
@pytest.mark.parametrize("inputs", [MIXED, DEPENDENT])
def test_old_rows_stay_and_new_ones_have_the_same_law(engine, inputs):
    sampler = engine(inputs=inputs, rng=0)
    old = sampler.design(12)
    design = sampler.extend(old, 24)
    for name in "xuz":
        assert_array_equal(getattr(design, name)[:12], getattr(old, name))
    assert_array_equal(design.x, sampler.inputs.transform(design.z))
    assert list(design.to_frame().dtypes) == list(old.to_frame().dtypes)
    assert latin_by_counting(design.z) == (engine is not lhs.MonteCarlo)
    assert sampler.num_generated == 36


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.MonteCarlo])
def test_new_points_are_uniform_even_from_the_seed_of_the_old(engine):
    """A later process will often make its engine just as the first did."""
    designs = np.array(
        [engine(2, rng=s).extend(engine(2, rng=s).design(3), 3).z for s in range(1500)]
    )
    assert is_uniform(designs[:, 3], bins=6)
    assert is_uniform(designs[:, [0, 3], 0] * 6 % 1)
    assert not is_uniform(designs[:, [0, 0], 0] * 6 % 1)


def test_takes_a_scipy_design_under_a_copula_or_without():
    old = qmc.LatinHypercube(2, rng=0).random(10)
    design = lhs.LatinHypercube(inputs=[(0, 10), (5, 6)], rng=0).extend(old, 10)
    assert_allclose(design.x[:10], qmc.scale(old, [0, 5], [10, 6]))
    assert latin_by_counting(design.u)
    sampler = lhs.DependentLHS(inputs=DEPENDENT, rng=0)
    u = sampler.random(10)
    design = sampler.extend(u, 10)
    assert_array_equal(design.u[:10], u)
    assert latin_by_counting(design.z)


def test_each_replicate_is_extended():
    sampler = lhs.LatinHypercube(2, rng=0)
    design = sampler.extend(sampler.design(12, replicates=3), 24)
    assert all(latin_by_counting(design.z[design.replicates == r]) for r in range(3))
    assert_array_equal(np.bincount(design.replicates), [12] * 3)
    with pytest.raises(ValueError, match="3 replicates of `design` cannot share k = 4"):
        sampler.extend(design, 4)


def study_of_extension(problem, n, k, repeats):
    sampler, results = lhs.LatinHypercube(inputs=problem.inputs, rng=0), []
    for _ in range(repeats):
        design = sampler.design(n)
        design = extend_inexactly(sampler, design, k) if k % n else sampler.extend(design, k)
        y = problem.func(design.x)
        r = lhs.MeanEstimator().from_runs(lhs.Runs(design, y))
        assert ("extended inexactly" in r.method) == bool(k % n)
        results.append(r)
    return Study.of(results, problem.mean)


@pytest.mark.parametrize("problem", [lhs.problems.log_product, lhs.problems.ishigami], ids=repr)
@pytest.mark.parametrize(("n", "k"), [(30, 60), (70, 20)])
@pytest.mark.slow
def test_the_error_bar_of_an_extended_design_holds(problem, n, k):
    result = study_of_extension(problem, n, k, 300)
    assert agrees(result.errors, 0)
    assert result.covers_at_least(0.95)
    assert 0.8 <= result.width <= 1.4
    assert np.median(result.naive_standard_errors) > 1.4 * result.true_error


@pytest.mark.parametrize(("n", "k"), [(70, 20), (50, 1)])
def test_an_inexact_extension_has_far_less_bias_than_a_free_choice_of_cells(monkeypatch, n, k):
    def errors():
        sampler = lhs.LatinHypercube(3000, rng=0)
        z = extend_inexactly(sampler, sampler.design(n), k).z
        return (stats.norm.ppf(z) ** 2).mean(axis=0) - 1

    assert agrees(errors(), 0)
    monkeypatch.setattr(_latin_hypercube, "_chances_of_two", lambda n, total: np.ones(total))
    assert not agrees(errors(), 0)


@pytest.mark.parametrize(
    ("slices", "func", "mean", "adopt"),
    [
        ([2, 98], lambda x: x.sum(axis=1), 1, False),
        ([2, 98], lambda x: x.sum(axis=1), 1, True),
        (50, lambda x: np.sign(x - 0.5).prod(axis=1), 0, False),
    ],
)
@pytest.mark.slow
def test_the_error_bar_remembers_that_the_old_points_were_sliced(slices, func, mean, adopt):
    sliced, plain = lhs.SlicedLHS(2, slices=slices, rng=0), lhs.LatinHypercube(2, rng=0)
    designs = (
        plain.extend(sliced.random(100) if adopt else sliced.design(100), 100) for _ in range(400)
    )
    results = [lhs.MeanEstimator().from_runs(lhs.Runs(d, func(d.x))) for d in designs]
    estimates = Study.of(results, mean)
    assert estimates.covers_at_least(0.95)
    regular = lhs.MeanEstimator(plain, func).estimate(200).variance
    assert estimates.true_error**2 > 1.2 * regular


def test_independent_points_do_not_hide_an_inexact_extension():
    sampler = lhs.LatinHypercube(2, rng=0)
    design = lhs.MonteCarlo(2, rng=0).extend(extend_inexactly(sampler, sampler.design(9), 2), 5)
    assert "inexactly" in lhs.MeanEstimator().from_runs(lhs.Runs(design, design.x[:, 0])).method


def test_an_exact_extension_has_the_variance_of_one_hypercube():
    sampler = lhs.LatinHypercube(5000, rng=0)
    errors = sampler.extend(sampler.design(10), 10).z.mean(axis=0) - 0.5
    assert agrees(errors**2, 1 / (12 * 20**3))
    separate = np.vstack([sampler.random(10), sampler.random(10)]).mean(axis=0) - 0.5
    assert not agrees(separate**2, 1 / (12 * 20**3))


def test_the_warning_names_the_sizes_that_are_exact_and_inexact_stays_so():
    sampler = lhs.LatinHypercube(2, rng=0)
    with pytest.warns(lhs.BiasWarning, match="add 50 or 100 points") as caught:
        design = sampler.extend(sampler.design(50), 70)
    assert caught[0].filename == __file__
    assert "inexact" in repr(extend_inexactly(sampler, design, 120))


def test_the_bias_of_the_old_points_is_remembered():
    old = lhs.LatinHypercube(2, optimization="random-cd", rng=0).design(10)
    design = lhs.LatinHypercube(2, rng=0).extend(old, 10)
    with pytest.warns(lhs.BiasWarning, match="optimised"):
        lhs.MeanEstimator().from_runs(lhs.Runs(design, design.x.prod(axis=1)))


@pytest.mark.parametrize("sequence", [qmc.Sobol, qmc.Halton])
def test_a_sequence_continues(sequence):
    whole = sequence(2, rng=0).random(64)
    sampler = lhs.WrappedEngine(sequence(2, rng=0), inputs=[(0, 2), (0, 2)])
    design = sampler.extend(sampler.design(16), 16)
    assert_allclose(sampler.extend(design, 32).x, 2 * whole)
    later = lhs.WrappedEngine(sequence(2, rng=0))
    assert_allclose(later.extend(whole[:16], 16).u, whole[:32])
    assert_allclose(later.random(32), whole[32:])
    with pytest.raises(ValueError, match="not the start of this"):
        lhs.WrappedEngine(sequence(2, rng=1)).extend(whole[:16], 16)


def test_scipys_hypercube_extends_when_wrapped():
    sampler = lhs.WrappedEngine(qmc.LatinHypercube(2, rng=0))
    assert latin_by_counting(sampler.extend(sampler.design(5), 10).z)


def test_nothing_to_add_or_nothing_to_add_to():
    sampler = lhs.LatinHypercube(2, rng=0)
    design = sampler.design(5)
    assert sampler.extend(design, 0) is design
    assert latin_by_counting(sampler.extend(np.empty((0, 2)), 7).z)


@pytest.mark.parametrize(
    ("sampler", "reason"),
    [
        (lhs.SlicedLHS(2), "every slice Latin"),
        (lhs.Stratified(2), "laid out for one size"),
        (lhs.ScrambledNet(2), "no sequence"),
        (lhs.LatinHyperRectangle(2), "cells and weights change"),
        (lhs.LatinHypercube(2, strength=2), "strength of 2"),
        (lhs.WrappedEngine(qmc.PoissonDisk(2)), "no sequence"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_engine_that_cannot_extend_says_why(sampler, reason):
    with pytest.raises(ValueError, match=f"cannot extend a design: .*{reason}"):
        sampler.extend(lhs.LatinHypercube(2).design(9), 9)


@pytest.mark.parametrize(
    ("design", "k", "error", "message"),
    [
        (lhs.LatinHypercube(3).design(4), 4, ValueError, "has 3 inputs, but this engine has d = 2"),
        (np.full((4, 3), 0.5), 4, ValueError, r"`design`.*\(4, 3\)"),
        ([[0.2, 1.5]], 1, ValueError, "`design`.*unit cube"),
        ([[0.2, np.nan]], 1, ValueError, "`design`"),
        (lhs.LatinHypercube(inputs=[(0, 1), (0, 2)]).design(4), 4, ValueError, "x1 differ"),
        (lhs.LatinHyperRectangle(inputs=[stats.expon()] * 2).design(4), 4, ValueError, "weights"),
        (lhs.Runs(lhs.MonteCarlo(2).design(2), [1, 2]), 2, TypeError, r"runs\.design"),
        (lhs.LatinHypercube(2).design(4), -1, ValueError, "`k` must be a non-negative"),
    ],
)
def test_bad_input(design, k, error, message):
    with pytest.raises(error, match=message):
        lhs.LatinHypercube(2).extend(design, k)
