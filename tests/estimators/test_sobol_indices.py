import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import lhsamplers as lhs
from lhsamplers.problems import borehole, ishigami

UNIT, NORMAL = (0, 1), stats.norm()
quiet = pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning")


def runs_of(inputs, func, n=64, rng=0, engine=lhs.LatinHypercube):
    return lhs.Integrand(func).evaluate(engine(inputs=inputs, rng=rng).design(n))


def covered(interval, truth):
    return (interval[0] <= np.add(truth, 1e-12)) & (np.subtract(truth, 1e-12) <= interval[1])


def assert_holds(indices, first, total, atol):
    np.testing.assert_allclose(
        [indices.first_order, indices.total_order], [first, total], atol=atol
    )
    assert covered(indices.first_order_interval, first).all()
    assert covered(indices.total_order_interval, total).all()


def of_product(ratios):
    """First-order and total indices, from each factor's variance over its squared mean."""
    whole = np.prod(1 + ratios)
    return ratios / (whole - 1), ratios * whole / (1 + ratios) / (whole - 1)


ONE, TWO, ONE_THREE = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
ISHIGAMI = np.array([[ONE, TWO, 0], [ONE + ONE_THREE, TWO, ONE_THREE]]) / (ONE + TWO + ONE_THREE)
WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99])


def g_function(x):
    return ((abs(4 * x - 2) + WEIGHTS) / (1 + WEIGHTS)).prod(axis=1)


def test_ishigamis_three_kinds_of_index():
    indices = lhs.sobol_indices(runs_of(ishigami.inputs, ishigami.func, 128))
    assert_holds(indices, *ISHIGAMI, atol=0.003)
    second = np.zeros((3, 3))
    second[0, 2] = second[2, 0] = ISHIGAMI[1, 2]
    np.testing.assert_allclose(indices.second_order, second, atol=0.003)
    assert covered(indices.second_order_interval, second).all()
    assert np.ptp(indices.total_order_interval, axis=0).max() < 0.01
    assert indices.unexplained < 1e-4


def test_sobols_g_function():
    indices = lhs.sobol_indices(runs_of([UNIT] * 6, g_function, 128))
    assert_holds(indices, *of_product(1 / 3 / (1 + WEIGHTS) ** 2), atol=0.03)


@pytest.mark.parametrize("shift", [0, -1], ids=["perhaps as a logarithm", "as it is"])
def test_a_product_of_lognormals_whose_variance_lies_far_beyond_the_runs(shift):
    sigmas = np.array([1.2, 0.8, 0.5])
    indices = lhs.sobol_indices(
        runs_of(list(map(stats.lognorm, sigmas)), lambda x: x.prod(axis=1) + shift)
    )
    first, total = of_product(np.expm1(sigmas**2))
    assert_holds(indices, first, total, atol=1e-4)
    assert indices.second_order[0, 1] == pytest.approx(first[0] * np.expm1(0.64), abs=1e-4)


def correlated(kind):
    """a and b have correlation 0.6, and c is independent."""
    marginals, pair = dict.fromkeys("abc", NORMAL), lhs.GaussianCopula(0.6)
    if kind == "conditionals":
        given_a = {"b": lambda z, before: NORMAL.ppf(z) * 0.8 + 0.6 * before[:, 0]}
        return lhs.Conditionals(marginals | given_a)
    if kind == "one matrix":
        return lhs.Inputs(marginals, lhs.GaussianCopula([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]))
    return lhs.Inputs(marginals, {("a", "b"): pair}, order=["b"] if kind == "b first" else None)


@pytest.mark.parametrize("kind", ["a first", "b first", "one matrix", "conditionals"])
def test_a_correlated_pair_is_one_group(kind):
    indices = lhs.sobol_indices(runs_of(correlated(kind), lambda x: x @ [1, 2, 3]))
    assert indices.groups == {"a+b": ("a", "b"), "c": ("c",)}
    truth = np.array([1 + 4 + 4 * 0.6, 9]) / 16.4  # without the correlation, 0.357 and 0.643
    assert_holds(indices, truth, truth, atol=0.003)


@pytest.mark.filterwarnings("ignore::lhsamplers.BiasWarning")
def test_columns_that_were_paired_by_ranks_get_the_indices_of_the_stated_distribution():
    sampler = lhs.DependentLHS(inputs=correlated("a first"), method="iman-conover", rng=0)
    indices = lhs.sobol_indices(lhs.Integrand(lambda x: x @ [1, 2, 3]).evaluate(sampler.design(64)))
    np.testing.assert_allclose(indices.first_order, np.array([7.4, 9]) / 16.4, atol=0.003)


def bilinear(x):
    return x[:, 0] * x[:, 1] + x[:, 2]


#: Of `bilinear`, for an exponential, a uniform and a normal input.
MIXED, BILINEAR = [stats.expon(), UNIT, NORMAL], np.array([[3, 1, 12], [4, 2, 12]]) / 17


@pytest.mark.parametrize(
    "sampler",
    [
        lhs.MonteCarlo(inputs=MIXED, rng=0),
        lhs.LatinHyperRectangle(inputs=MIXED, rng=0),
        lhs.Stratified(inputs=MIXED, rng=0),
        lhs.SlicedLHS(inputs=MIXED, slices=4, rng=0),
        lhs.BOSLHS(inputs=MIXED, rng=0),
        lhs.ScrambledNet(inputs=MIXED, rng=0),
        lhs.WrappedEngine(qmc.Halton(3, rng=0), inputs=MIXED),
        lhs.LatinHypercube(inputs=MIXED, scramble=False, rng=0),
    ],
    ids=lambda sampler: type(sampler).__name__,
)
def test_any_engine_will_do(sampler):
    n = 81 if isinstance(sampler, lhs.ScrambledNet) else 64
    indices = lhs.sobol_indices(lhs.Integrand(bilinear).evaluate(sampler.design(n)))
    np.testing.assert_allclose([indices.first_order, indices.total_order], BILINEAR, atol=0.003)


def test_the_unexplained_part_counts_each_run_by_its_weight():
    strata = [((0, 0), (0.9, 1)), ((0.9, 0), (1, 1))]
    design = lhs.Stratified(2, strata=strata, allocation=[1, 1], rng=0).design(400)
    noise = np.random.default_rng(0).standard_normal(400) * (design.x[:, 0] > 0.9) * 0.3
    indices = lhs.sobol_indices(lhs.Runs(design, design.x[:, 1] + noise))
    truth = 0.009 / (0.009 + 1 / 12)  # unweighted, it would be 0.35
    assert indices.unexplained == pytest.approx(truth, rel=4 * (2 / 200) ** 0.5)


def test_categories_constants_and_unused_inputs():
    inputs = {"kind": lhs.Choice(["oak", "ash", "elm"], [0.5, 0.25, 0.25]), "x": UNIT}
    inputs |= {"g": 9.81, "unused": NORMAL}
    factor = {"oak": 1.0, "ash": 4.0, "elm": 2.0}
    runs = runs_of(inputs, lambda x: np.array([factor[k] * value for k, value in x[:, :2]]))
    indices, (first, total) = lhs.sobol_indices(runs), of_product(np.array([1.5 / 4, 1 / 3, 0, 0]))
    assert_holds(indices, first, total, atol=0.003)
    assert indices.total_order_interval[1][2] == 0
    _, kinds, effect = indices.curve("kind")
    assert list(kinds) == ["oak", "ash", "elm"]
    np.testing.assert_allclose(effect, [-0.5, 1, 0], atol=0.01)
    _, x, effect = indices.curve("x")
    np.testing.assert_allclose(effect, 2 * x - 1, atol=0.01)


@pytest.mark.parametrize(
    ("groups", "name"),
    [
        ({"ends": ["x3", "x1"]}, "ends"),
        ([[0, 2]], "x1+x3"),
        (["ends", "x2", "ends"], "ends"),
        (pd.Series({"x2": "x2", "x1": 0, "x3": 0}), "0"),
    ],
)
def test_a_group_holds_the_interactions_within_it(groups, name):
    indices = lhs.sobol_indices(runs_of(ishigami.inputs, ishigami.func, 100), groups=groups)
    assert indices.names == (name, "x2")
    truth = [ISHIGAMI[1, 0], ISHIGAMI[1, 1]]
    np.testing.assert_allclose([indices.first_order, indices.total_order], [truth] * 2, atol=0.005)


def test_a_curve_at_each_step_and_aggregated():
    times = np.linspace(0, 2, 9)

    def model(x):
        return {"mass": x[:, 1], "curve": x[:, :1] * times + x[:, 1:] * times**2}

    indices = lhs.sobol_indices(runs_of({"a": UNIT, "b": UNIT}, model, 32))
    assert indices.first_order.shape == (2, 10)
    np.testing.assert_allclose(indices["mass"].total_order, [0, 1], atol=1e-4)
    curve = indices["curve"]
    assert np.isnan(curve.first_order[:, 0]).all()
    np.testing.assert_allclose(curve.first_order[0, 1:], 1 / (1 + times[1:] ** 2), atol=1e-4)
    truth = (times**2).sum() / (times**2 + times**4).sum()
    assert_holds(curve.aggregate(), [truth, 1 - truth], [truth, 1 - truth], atol=1e-4)
    assert indices.to_frame().loc[("a", "curve[4]"), "total_order"] == pytest.approx(0.5, abs=1e-4)
    assert "aggregated over 9 values" in str(indices)
    with pytest.raises(ValueError, match=r"different units.*result\['curve'\].aggregate"):
        indices.aggregate()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(indices)).total_order, indices.total_order
    )


def test_one_named_output_has_one_index_for_each_input():
    indices = lhs.sobol_indices(runs_of([UNIT] * 2, lambda x: {"cost": x @ [1, 2]}, 20))
    assert indices.first_order.shape == indices["cost"].first_order.shape == (2,)
    assert list(indices.to_frame().index) == ["x0", "x1"]
    assert not indices.first_order.flags.writeable


def test_a_regressor_is_corrected_by_its_residuals():
    runs = runs_of([UNIT] * 3, lambda x: x @ [1, 2, 0], 200)

    class Shrunken(LinearRegression):
        def fit(self, X, y):
            super().fit(X, y)
            self.coef_[0] *= 0.7
            return self

    indices = lhs.sobol_indices(runs, surrogate=Shrunken())
    # The regressor's own first index is 0.109. The correction leaves only the error's square.
    assert_holds(indices, [0.2, 0.8, 0], [0.2, 0.8, 0], atol=0.04)


@pytest.mark.parametrize("surrogate", [None, LinearRegression()])
def test_a_poor_fit_gives_no_confident_ranking(surrogate):
    runs = runs_of([UNIT] * 3, lambda x: x[:, 0] + np.sin(900 * x[:, 1] * x[:, 2]), 100)
    with pytest.warns(lhs.ErrorBarWarning, match="misses .*% of the variance"):
        indices = lhs.sobol_indices(runs, surrogate=surrogate)
    assert indices.total_order.argmax() == 0
    assert covered(indices.total_order_interval, np.array([1, 6, 6]) / 7).all()
    assert indices.total_order_interval[1].min() > indices.total_order_interval[0].max()


def test_a_main_effect_too_fine_for_the_fit_widens_its_first_order_interval():
    runs = runs_of([UNIT] * 8, lambda x: x[:, 0] + 0.15 * np.sin(110 * x[:, 1]), 128)
    indices, share = lhs.sobol_indices(runs), 0.01125 / (0.01125 + 1 / 12)
    assert indices.first_order[1] < share / 2 < share < indices.first_order_interval[1][1]
    assert indices.first_order_interval[1][2:].max() < share / 2


def noisy(rng):
    design = lhs.LatinHypercube(3, rng=rng).design(64)
    noise = np.random.default_rng([rng, 1]).standard_normal(64) / 4
    return lhs.Runs(design, design.x @ [1, 2, 0] + noise), np.array([[4, 16, 0]] * 2) / 23


def heavy_tailed(rng):
    inputs = [stats.lognorm(0.7), NORMAL, UNIT]
    runs = runs_of(inputs, lambda x: x[:, 0] * abs(x[:, 1]) + 3 * x[:, 2], 64, rng)
    means, squares = np.array([np.exp(0.49), 2 / np.pi]), np.array([np.exp(0.98), 1])
    terms = [np.append((squares - means) * other[::-1], 0.75) for other in (means, squares)]
    return runs, np.array(terms) / (squares.prod() - means.prod() + 0.75)


def from_a_table(rng):
    frame = runs_of(MIXED, bilinear, 64, rng, lhs.MonteCarlo).to_frame()
    return lhs.Runs.from_frame(frame, "y"), BILINEAR


@quiet
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*seldom chance")  # as it is in one table of forty
@pytest.mark.parametrize(
    ("case", "surrogate"),
    [(noisy, None), (heavy_tailed, None), (from_a_table, None), (noisy, KNeighborsRegressor())],
)
def test_intervals_cover(case, surrogate):
    hits, errors, widths = [], [], []
    for rng in range(60):
        runs, truth = case(rng)
        indices = lhs.sobol_indices(runs, surrogate=surrogate)
        limits = np.swapaxes([indices.first_order_interval, indices.total_order_interval], 0, 1)
        hits.append(covered(limits, truth).mean())
        errors.append(abs(indices.first_order - truth[0]).max())
        widths.append((limits[1, 0] - limits[0, 0]).max() / 2)
    assert np.mean(hits) > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / 60)
    assert np.median(widths) < 8 * np.sqrt(np.mean(np.square(errors)))


def test_it_agrees_with_scipy():
    indices = lhs.sobol_indices(runs_of(borehole.inputs, borehole.func, 100))
    scipys = stats.sobol_indices(
        func=lambda u: borehole.func(borehole.inputs.transform(u.T))[None],
        n=2**14,
        dists=[stats.uniform()] * 8,
        rng=0,
    )
    np.testing.assert_allclose(indices.first_order, scipys.first_order, atol=0.003)
    np.testing.assert_allclose(indices.total_order, scipys.total_order, atol=0.003)


@quiet
@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([1e-150, -3.0, 1e150]), st.floats(0, 30))
def test_indices_are_ordered_and_ignore_the_outputs_unit(rng, unit, frequency):
    runs = runs_of(
        [UNIT] * 3, lambda x: np.sin(frequency * x[:, 0] * x[:, 1]) + x[:, 2] - 1, 24, rng
    )
    indices, scaled = (lhs.sobol_indices(lhs.Runs(runs.design, k * runs.y)) for k in (1, unit))
    assert (indices.first_order <= indices.total_order).all()
    for kind in ("first_order", "total_order", "second_order"):
        value, (low, high) = getattr(indices, kind), getattr(indices, f"{kind}_interval")
        assert ((low >= 0) & (low <= value) & (value <= high) & (high <= 1)).all()
        assert covered((low, high), getattr(scaled, kind)).all()


def test_the_fit_is_shared_with_the_estimators(monkeypatch):
    runs = runs_of([UNIT] * 2, lambda x: x.prod(axis=1), 20)
    lhs.SurrogateMeanEstimator().from_runs(runs)
    monkeypatch.delattr(lhs.Surrogate, "_fit")
    np.testing.assert_allclose(lhs.sobol_indices(runs).first_order, 3 / 7, atol=0.003)


def test_failed_runs_are_refused_unless_they_may_be_dropped():
    runs = runs_of([UNIT] * 2, lambda x: x @ [1, 2], 24)
    failed = lhs.Runs(runs.design, np.where(np.arange(24) == 3, np.nan, runs.y))
    with pytest.raises(lhs.NonFiniteOutputError, match="rows 3"):
        lhs.sobol_indices(failed)
    with pytest.warns(lhs.BiasWarning, match="1 of its 24 runs failed"):
        indices = lhs.sobol_indices(failed, drop_failed=True)
    np.testing.assert_allclose(indices.first_order, [0.2, 0.8], atol=1e-4)


def test_runs_that_lost_their_inputs(tmp_path):
    lhs.Runs.save(runs_of(correlated("conditionals"), lambda x: x @ [1, 2, 3]), tmp_path / "runs")
    runs = lhs.Runs.load(tmp_path / "runs")
    with pytest.raises(ValueError, match=r"dependent inputs.*Surrogate\(inputs\)"):
        lhs.sobol_indices(runs)
    indices = lhs.sobol_indices(runs, surrogate=lhs.Surrogate(correlated("conditionals")))
    assert indices.first_order[1] == pytest.approx(9 / 16.4, abs=0.003)


def test_a_constant_output_beside_others_is_named():
    runs = runs_of([UNIT] * 2, lambda x: {"a": x[:, 0], "b": 0 * x[:, 0]}, 20)
    with pytest.warns(lhs.ErrorBarWarning, match="For b: The output is constant"):
        indices = lhs.sobol_indices(runs)
    assert np.isnan(indices["b"].total_order).all()


@pytest.mark.parametrize(
    ("n", "y", "options", "message"),
    [
        (20, np.ones, {}, "output is constant"),
        (15, np.arange, {}, "too few runs.*at least 16, not 15"),
        (20, np.arange, {"groups": [["a"]]}, "separates a, b, which are dependent"),
        (20, np.arange, {"groups": [["a", "b", "cc"]]}, "unknown input 'cc'.*Did you mean 'c'"),
        (20, np.arange, {"groups": [["a", "b", "c"], ["c"]]}, "'c' twice"),
        (20, np.arange, {"groups": {"c": ["a", "b"]}}, "another name"),
        (20, np.arange, {"groups": ["a", "b"]}, r"write \[\['a', 'b'\]\]"),
        (20, np.arange, {"groups": {"none": []}}, "no empty group"),
        (20, np.arange, {"groups": "a"}, "must be a dict"),
        (20, np.arange, {"confidence": 95}, "`confidence`"),
        (20, np.arange, {"surrogate": LinearRegression}, "`surrogate`"),
    ],
)
def test_bad_input_names_its_cause(n, y, options, message):
    design = lhs.LatinHypercube(inputs=correlated("a first"), rng=0).design(n)
    with pytest.raises((TypeError, ValueError), match=message):
        lhs.sobol_indices(lhs.Runs(design, y(n)), **options)


def test_thousands_of_runs():
    indices = lhs.sobol_indices(
        runs_of([UNIT] * 2, lambda x: x @ [1, 2], 3000), surrogate=LinearRegression()
    )
    assert_holds(indices, [0.2, 0.8], [0.2, 0.8], atol=0.003)
