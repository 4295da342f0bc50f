"""The truths are closed forms, from Shapley's formula over all subsets of the inputs."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression, Ridge

import lhsamplers as lhs
from lhsamplers.targets._conditional_draws import Block, Pairs
from lhsamplers.targets._shapley import PathSampler

NORMAL = stats.norm()
CORR = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
SLOPES = np.array([2.0, 0, 1])
CORRELATED = lhs.Inputs(dict.fromkeys("abc", NORMAL), lhs.GaussianCopula(CORR))
quiet = pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning")


class Exact(BaseEstimator):
    """The model itself as a regressor, which takes no time to fit."""

    def __init__(self, func):
        self.func = func

    def fit(self, x, y):
        return self

    def predict(self, x):
        return self.func(np.asarray(x))


def from_subsets(count, explained):
    """From the variance of the conditional mean given each subset."""
    effects = np.zeros(count)
    for size in range(count):
        for known in map(list, itertools.combinations(range(count), size)):
            for j in set(range(count)) - set(known):
                gain = explained([*known, j]) - (explained(known) if known else 0)
                effects[j] += gain / math.comb(count - 1, size)
    return effects / effects.sum()


def of_linear(covariance, slopes, groups=None):
    """For any inputs whose conditional means are linear, as those of normal inputs and shares."""
    groups = groups or [[j] for j in range(len(slopes))]

    def explained(known):
        columns = [j for group in known for j in groups[group]]
        with_output = covariance[columns] @ slopes
        return with_output @ np.linalg.pinv(covariance[np.ix_(columns, columns)]) @ with_output

    return from_subsets(len(groups), explained)


def runs_of(inputs, func, n=32, rng=0, engine=lhs.LatinHypercube):
    design = engine(inputs=inputs, rng=rng).design(n)
    return lhs.Runs(design, func(design.x))


def table_of(inputs, func, n, rng):
    return lhs.Runs.from_frame(runs_of(inputs, func, n, rng, lhs.MonteCarlo).to_frame(), "y")


def check_covers(result, truth, half_width):
    """Twice the interval is about four standard errors, which allows for the many comparisons."""
    low, high = result.interval
    reach = np.maximum(high - result.effects, result.effects - low)
    assert (abs(result.effects - truth) <= 2 * reach).all()
    assert reach.max() < half_width


def several(x):
    return {"level": x @ SLOPES, "fixed": 0 * x[:, 0], "curve": x[:, :1] + x[:, 2:] * [0, 1, 2]}


@pytest.fixture(scope="module")
def named():
    with pytest.warns(lhs.ErrorBarWarning, match="fixed: The output is constant.* no Shapley"):
        return lhs.shapley_effects(runs_of(CORRELATED, several), surrogate=LinearRegression())


def test_a_linear_model_of_correlated_normals_has_the_closed_form():
    result = lhs.shapley_effects(runs_of(CORRELATED, lambda x: x @ SLOPES, 64))
    truth = of_linear(CORR, SLOPES)
    check_covers(result, truth, 0.005)
    assert result.effects.shape == (3,)
    assert result.caveats == ()
    assert truth[1] > 0.25  # the model ignores it, so a method that ignored the copula would fail


def test_each_output_has_its_own_effects(named):
    assert named.effects.shape == named.interval[0].shape == (3, 5)
    check_covers(named["level"], of_linear(CORR, SLOPES), 0.005)
    assert np.isnan(named["fixed"].effects).all()
    slopes = np.array([[1, 0, step] for step in range(3)])
    variances = ((slopes @ CORR) * slopes).sum(axis=1)
    truth = variances @ [of_linear(CORR, row) for row in slopes] / variances.sum()
    check_covers(named["curve"].aggregate(), truth, 0.005)


def test_the_result_prints_travels_and_stays_as_it_is(named):
    level = pickle.loads(pickle.dumps(named))["level"]
    frame = level.to_frame()
    assert list(frame.columns) == ["effect", "low", "high"]
    np.testing.assert_array_equal(frame.T, [level.effects, *level.interval])
    assert repr(level) == "ShapleyEffects(a, b, c)"
    for shown in str(named), named._repr_html_():
        assert "level: input" in shown
        assert f"{level.effects[1]:.3f}" in shown
    with pytest.raises(ValueError, match="read-only"):
        level.effects[0] = 0


def test_a_group_may_separate_dependent_inputs():
    runs = runs_of(CORRELATED, lambda x: x @ SLOPES)
    result = lhs.shapley_effects(runs, groups={"ac": ["a", "c"]}, surrogate=LinearRegression())
    assert result.groups == {"ac": ("a", "c"), "b": ("b",)}
    check_covers(result, of_linear(CORR, SLOPES, [[0, 2], [1]]), 0.005)


def test_bad_input_is_refused_by_name():
    runs = runs_of(CORRELATED, lambda x: x @ SLOPES)
    with pytest.raises(ValueError, match="Shapley effects of 3 inputs need at least 16, not 8"):
        lhs.shapley_effects(runs_of(CORRELATED, lambda x: x @ SLOPES, 8))
    with pytest.raises(ValueError, match="unknown input 'd'"):
        lhs.shapley_effects(runs, groups=[["a", "d"]])
    with pytest.raises(ValueError, match="confidence"):
        lhs.shapley_effects(runs, confidence=95)
    with pytest.raises(TypeError, match="`surrogate` must be"):
        lhs.shapley_effects(runs, surrogate=Ridge)
    with pytest.raises(lhs.NonFiniteOutputError):
        lhs.shapley_effects(lhs.Runs(runs.design, np.where(runs.y > 2, np.nan, runs.y)))


def pair(first_explains, second_explains):
    """Of two inputs, from the part of the variance that each explains alone."""
    return (1 + np.array([1, -1]) * (first_explains - second_explains)) / 2


def first(x):
    return x[:, 0].astype(float)


def vine():
    pv = pytest.importorskip("pyvinecopulib")
    edge = pv.Bicop(family=pv.families.gaussian, parameters=np.array([[0.8]]))
    copula = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), pair_copulas=[[edge]])
    return lhs.Inputs([NORMAL] * 2, copula), first, pair(1, 0.64)


def student():
    shape = np.array([[1, 0.5, 0.2], [0.5, 1, 0], [0.2, 0, 1]])
    inputs = lhs.Inputs(stats.multivariate_t(shape=shape, df=12))
    return inputs, lambda x: x @ SLOPES, of_linear(shape, SLOPES)


def shares():
    law = stats.dirichlet([1, 2, 3])
    return lhs.Inputs(law), lambda x: x @ SLOPES, of_linear(law.cov(), SLOPES)


def triangle():
    """The lesser of two uniform values has a correlation of a half with the greater."""
    return lhs.Inputs([(0, 1)] * 2, constraints=lambda x: x[:, 0] < x[:, 1]), first, pair(1, 1 / 4)


def equality():
    inputs = lhs.Inputs([NORMAL] * 3, constraints=LinearConstraint([[1, 1, 1]], 0, 0))
    return inputs, lambda x: x @ SLOPES, of_linear(np.eye(3) - 1 / 3, SLOPES)


def parabola():
    """The inputs are uncorrelated, so the regression alone would give the first nothing."""
    inputs = lhs.Conditionals([(-1, 1), lambda z, before: before[:, 0] ** 2 + z])
    return inputs, lambda x: x[:, 1], pair((4 / 45) / (4 / 45 + 1 / 12), 1)


def categories():
    """The side of a normal score explains 2 / pi of its variance."""
    inputs = lhs.Inputs([NORMAL, ["low", "high"]], lhs.GaussianCopula(0.8))
    return inputs, first, pair(1, 0.64 * 2 / np.pi)


def interaction():
    """Half the variance is in a product of two inputs, which they divide equally.

    A constant tells nothing, even within a copula.
    """
    inputs = lhs.Inputs([NORMAL] * 4 + [5], {(2, 4): lhs.GaussianCopula(0.5)})
    return inputs, lambda x: x[:, 0] * x[:, 1] + x[:, 2], [0.25, 0.25, 0.5, 0, 0]


@quiet
@pytest.mark.parametrize(
    "case",
    [
        *(parabola, categories, interaction),
        *(pytest.param(case, marks=pytest.mark.slow) for case in (vine, student, shares)),
        *(pytest.param(case, marks=pytest.mark.slow) for case in (triangle, equality)),
    ],
)
def test_every_kind_of_dependence(case):
    inputs, func, truth = case()
    result = lhs.shapley_effects(runs_of(inputs, func), surrogate=Exact(func))
    check_covers(result, truth, 0.025)
    assert (result.effects[np.equal(truth, 0)] == 0).all()


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32 - 1), st.integers(2, 5), st.booleans())
def test_paths_keep_the_known_inputs_and_draw_values_that_occur(seed, d, is_gaussian):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.standard_normal((2, 64, d)) @ rng.standard_normal((d, d)))
    x[..., 0] = x[..., 0].clip(max=3).round()
    blocks = [Block(list(range(d - 1)), is_gaussian), Block([d - 1])]
    sampler = PathSampler(Pairs(*x), blocks, [[j] for j in range(d)], seed)
    paths = sampler.paths(np.arange(64), np.arange(64), 4)
    is_known = np.arange(d + 1)[:, None, None] > paths.places.T
    assert (paths.x == x[0])[is_known].all()
    assert all(np.isin(paths.x[..., j], x[..., j]).all() for j in range(d))
    # The last input is independent, so it changes only when it becomes known.
    assert (paths.x[..., -1] == x[1, :, -1])[~is_known[..., -1]].all()


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(st.floats(-0.95, 0.95), st.sampled_from([1e-30, -3.0, 1e30]))
def test_effects_sum_to_one_in_any_units(rho, unit):
    inputs = lhs.Inputs([NORMAL, stats.norm(1e6, 1e3)], lhs.GaussianCopula(rho))
    runs = runs_of(inputs, lambda x: unit * (x[:, 0] + 7))
    result = lhs.shapley_effects(runs, surrogate=LinearRegression())
    assert result.effects.sum() == pytest.approx(1)
    check_covers(result, pair(1, rho**2), 0.005)


def test_a_table_needs_no_assumption_unless_its_rows_are_few():
    result = lhs.shapley_effects(
        table_of(CORRELATED, lambda x: x @ SLOPES, 400, 0), surrogate=LinearRegression()
    )
    check_covers(result, of_linear(CORR, SLOPES), 0.1)
    assert "independent" not in str(result)
    wide = table_of([NORMAL] * 5, first, 16, 0)
    caveats = lhs.shapley_effects(wide, surrogate=LinearRegression()).caveats
    assert "Shapley effects take the table's columns to be independent" in " ".join(caveats)


@pytest.mark.slow
def test_twenty_correlated_inputs():
    """By symmetry only the number of known inputs matters, and whether the first is among them."""
    rho, d = 0.5, 20
    inputs = lhs.Inputs([NORMAL] * d, lhs.GaussianCopula(rho + (1 - rho) * np.eye(d)))
    of_first = np.mean([1 - k * rho**2 / (1 + (k - 1) * rho) for k in range(d)])
    truth = [of_first] + [(1 - of_first) / (d - 1)] * (d - 1)
    check_covers(lhs.shapley_effects(runs_of(inputs, first, 64)), truth, 0.005)


def noisy(rng):
    """The noise is a fifth of the variance, and belongs to no input."""
    noise = np.random.default_rng([rng, 1]).normal(0, np.sqrt(SLOPES @ CORR @ SLOPES / 4), 64)
    return runs_of(CORRELATED, lambda x: x @ SLOPES + noise, 64, rng), 0.8, LinearRegression()


def biased_regressor(rng):
    """It shrinks the slopes by a fifth or more, so its own effects would be wrong."""
    return runs_of(CORRELATED, lambda x: x @ SLOPES, 64, rng), 1, Ridge(12)


def from_a_table(rng):
    return table_of(CORRELATED, lambda x: x @ SLOPES, 60, rng), 1, LinearRegression()


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("case", [noisy, biased_regressor, from_a_table])
def test_intervals_cover(case):
    hits, errors, lower_reaches = [], [], []
    for rng in range(50):
        runs, explained, surrogate = case(rng)
        result, truth = lhs.shapley_effects(runs, surrogate=surrogate), of_linear(CORR, SLOPES)
        low, high = result.interval
        hits.append((low <= explained * truth) & (explained * truth <= high))
        errors.append(result.effects - explained * truth)
        lower_reaches.append(result.effects - low)
    assert np.mean(hits) > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / np.size(hits))
    # The upper limits hold all that is unexplained, so the lower ones show the width.
    assert np.median(lower_reaches) < 6 * np.sqrt(np.mean(np.square(errors)))
