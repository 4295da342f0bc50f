"""Points from elsewhere that do not follow the inputs' distribution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.design import ObservedBias, sample_of

RANDOM = np.random.default_rng(0).random((1000, 3))
CORRELATED = lhs.GaussianCopula([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]).inverse_rosenblatt(RANDOM)


@pytest.mark.parametrize(
    "u",
    [
        CORRELATED,
        CORRELATED[:40],
        (stats.rankdata(CORRELATED, axis=0) - RANDOM) / 1000,
        np.column_stack([RANDOM[:, 0], abs(2 * RANDOM[:, 0] - 1), RANDOM[:, 2]]),
    ],
    ids=["many", "few", "Latin", "not monotone"],
)
def test_dependent_columns_warn_at_each_step(u, tmp_path):
    dependent = r"columns are dependent \(x0 and x1"
    with pytest.warns(lhs.BiasWarning, match=dependent) as caught:
        design = lhs.Design.from_array(u)
    assert caught[0].filename == __file__
    lhs.Runs(design, u @ [1, -1, 1]).save(tmp_path / "runs.npz")
    for analyse in lhs.main_effects, lhs.MeanEstimator().from_runs:
        with pytest.warns(lhs.BiasWarning, match=dependent):
            assert "dependent" in str(analyse(lhs.Runs.load(tmp_path / "runs.npz")))


@pytest.mark.parametrize(
    "u",
    [
        0.1 + 0.3 * RANDOM,
        0.1 + 0.3 * RANDOM[:10],
        RANDOM[:100] * [1, 0.5, 1],
        RANDOM[:200] ** 3,
        RANDOM[:30] * [1, 0, 1] + [0, 0.3, 0],
        0.1 + 0.3 * lhs.LatinHypercube(3, scramble=False, rng=0).random(20),
    ],
    ids=["many", "few", "one column", "skewed", "a fixed value", "a grid"],
)
def test_data_in_their_own_units_warn(u):
    with pytest.warns(lhs.BiasWarning, match="cover little of the unit cube"):
        lhs.Design.from_array(u)
    with pytest.warns(lhs.BiasWarning) as caught:
        lhs.LatinHypercube(inputs=[stats.norm()] * 3, rng=0).extend(u, len(u))
    assert "cover little" in str(caught[0].message)


@given(
    st.sampled_from([lhs.MonteCarlo, lhs.LatinHypercube, lhs.SlicedLHS, lhs.BOSLHS, qmc.Halton]),
    st.integers(1, 8),
    st.sampled_from([2, 4, 8, 32, 128, 1024]),
    st.integers(0, 2**32),
)
def test_fair_points_do_not(engine, d, n, seed):
    design = lhs.Design.from_array(engine(d, rng=seed).random(n))
    assert not any(isinstance(bias, ObservedBias) for bias in sample_of(design).biases)


def test_constants_and_categories_may_have_any_value_that_stands_for_them():
    u = lhs.LatinHypercube(3, rng=0).random(200)
    u[:, 1] = 0
    assert "Latin" in repr(lhs.Design.from_array(u, [(0, 1), 9.81, (0, 1)]))
    u[:, 2] = np.where(u[:, 2] < 0.5, 0.1, 0.6)
    assert lhs.Design.from_array(u, [(0, 1), 9.81, range(2)]).x[:, 2].mean() == 0.5


@pytest.mark.parametrize("marginal", [stats.poisson(20), range(100), stats.bernoulli(0.5)])
def test_discrete_inputs_are_checked_by_their_counts(marginal):
    lhs.Design.from_array(RANDOM[:200], [marginal] * 3)
    with pytest.warns(lhs.BiasWarning, match="cover little of the unit cube"):
        lhs.Design.from_array(0.1 + 0.3 * RANDOM[:200], [marginal] * 3)


@pytest.mark.parametrize(("d", "n"), [(30, 64), (10, 50), (20, 500)])
def test_sobol_points_in_many_dimensions_are_not_biased(d, n):
    assert not sample_of(lhs.Design.from_array(qmc.Sobol(d, rng=0).random(512)[:n])).biases
