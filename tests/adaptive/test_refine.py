import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.stats import qmc
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import lhsamplers as lhs
from lhsamplers.adaptive._refinement import ErrorCovariance, most_informative
from lhsamplers.surrogates._domain import Domain
from lhsamplers.surrogates._process import Process
from lhsamplers.surrogates._radial import tune_radial
from lhsamplers.targets import weights_by_cells

NORMAL = stats.norm()


def bilinear(x):
    a, b = x[:, :2].astype(float).T
    return a + 2 * a * b


MODEL = lhs.Integrand(bilinear)


def refined(runs, n=6, model=MODEL, **options):
    return model.evaluate(lhs.refine(runs, n, **options), finished=runs)


@pytest.fixture(scope="module")
def first():
    return MODEL.evaluate(lhs.LatinHypercube(2, rng=0).design(20))


@pytest.fixture(scope="module")
def runs(first):
    return refined(first, 8)


def test_the_old_points_stay_and_the_new_ones_repeat(first, runs):
    np.testing.assert_array_equal(runs.design.x[:20], first.design.x)
    assert len(np.unique(runs.design.x, axis=0)) == 28
    np.testing.assert_array_equal(lhs.refine(first, 8).x, runs.design.x)
    assert (lhs.refine(first, 2, rng=1).x[20:] != runs.design.x[20:22]).all()
    np.testing.assert_array_equal(first.extend(runs.design, runs.y[20:]).y, runs.y)


@pytest.mark.parametrize(
    "estimator",
    [
        lhs.MeanEstimator(),
        lhs.VarianceEstimator(),
        lhs.CDFEstimator(at=1),
        lhs.QuantileEstimator(q=0.5),
    ],
)
def test_plain_estimators_use_the_space_filling_part_and_say_so(first, runs, estimator):
    result, expected = estimator.from_runs(runs), estimator.from_runs(first)
    assert (result.value, result.interval) == (expected.value, expected.interval)
    assert "Only the 20 space-filling runs count here. The 8 chosen" in result.method
    assert result.runs is runs


def test_so_do_main_effects_and_plots(first, runs):
    effects = lhs.main_effects(runs)
    np.testing.assert_array_equal(effects.shares, lhs.main_effects(first).shares)
    assert "Only the 20 space-filling runs" in str(effects)
    for draw in lhs.plot.histogram, lhs.plot.cdf:
        assert "20 space-filling runs" in draw(runs).get_title()
        plt.close("all")


def test_all_runs_serve_the_summary(runs):
    summary = lhs.summarize(runs, quantiles=0.5)
    assert len(summary.mean.surrogate.y_train_) == 28
    assert summary.mean.value == pytest.approx(1, abs=1e-5)
    # The ANOVA terms have the variances 4/12, 1/12 and 4/144.
    assert summary.std.value == pytest.approx(2 / 3, abs=1e-4)
    np.testing.assert_allclose(summary.sobol_indices.first_order, [0.75, 0.1875], atol=1e-3)


def test_a_failed_chosen_run_does_not_stop_a_plain_estimate(first, runs):
    spoilt = lhs.Runs(runs.design, np.append(runs.y[:-1], np.nan))
    assert lhs.MeanEstimator().from_runs(spoilt).value == lhs.MeanEstimator().from_runs(first).value
    with pytest.raises(lhs.NonFiniteOutputError):
        lhs.SurrogateMeanEstimator().from_runs(spoilt)


SKEWED = {"a": stats.gamma(3), "b": NORMAL}
DEPENDENT = lhs.Inputs({"a": NORMAL, "b": NORMAL}, lhs.GaussianCopula(0.6))
ORDERED = lhs.Inputs([(0, 1)] * 2, constraints=lambda x: x[:, 0] < x[:, 1])
ON_A_LINE = lhs.Inputs([(0, 1)] * 3, constraints=LinearConstraint([[1, 1, 0]], 1, 1))
#: Each with the exact mean of `bilinear`.
DESIGNS = {
    "anchor": (lambda: lhs.LatinHyperRectangle(inputs=SKEWED, rng=0).design(20), 3),
    "replicates": (lambda: lhs.BOSLHS(2, rng=0).design(32, replicates=2), 1),
    "one slice": (lambda: lhs.SlicedLHS(2, slices=2, rng=0).design(40).select_slice(1), 1),
    "copula": (lambda: lhs.LatinHypercube(inputs=DEPENDENT, rng=0).design(20), 1.2),
    "ranks": (lambda: lhs.DependentLHS(inputs=DEPENDENT, method="rank", rng=0).design(20), 1.2),
    "inequality": (lambda: lhs.LatinHypercube(inputs=ORDERED, rng=0).design(20), 1 / 3 + 1 / 2),
    "equality": (lambda: lhs.LatinHypercube(inputs=ON_A_LINE, rng=0).design(20), 1 / 2 + 1 / 3),
    "categories": (
        lambda: lhs.LatinHypercube(inputs=[range(3), (0, 1), ["oak", "elm"]], rng=0).design(24),
        2,
    ),
}
QUICK = ("anchor",)


@pytest.mark.filterwarnings("ignore::lhsamplers.BiasWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in DESIGNS]
)
def test_any_design_is_refined_twice_through_a_file(name, tmp_path):
    draw, truth = DESIGNS[name]
    first = MODEL.evaluate(draw())
    runs = refined(refined(first, 3), 3)
    assert runs.to_frame().index.is_unique
    if name.endswith("equality"):
        assert (runs.design.x[:, 0] < runs.design.x[:, 1]).all() or name == "equality"
        assert np.allclose(runs.design.x[:, :2].sum(axis=1), 1) or name == "inequality"
    low, high = lhs.SurrogateMeanEstimator().from_runs(runs).interval
    assert truth - 0.02 < low < truth < high < truth + 0.02
    if name != "inequality":  # a file cannot keep a function
        runs.save(tmp_path / "runs")
        runs = lhs.Runs.load(tmp_path / "runs")
    plain = lhs.MeanEstimator(calibrate=False)
    assert plain.from_runs(runs).interval == plain.from_runs(first).interval


@pytest.mark.slow
def test_a_table_without_inputs_keeps_the_distribution_of_its_own_rows():
    x = np.random.default_rng(0).random((30, 2))
    table = lhs.Runs.from_frame({"a": x[:, 0], "b": x[:, 1], "y": x.sum(axis=1)}, "y")
    runs = refined(table, 20, lhs.Integrand(lambda x: x.sum(axis=1)))
    assert np.isin(runs.design["a"], x[:, 0]).all()
    assert len(np.unique(runs.design.x, axis=0)) == 50
    summary = lhs.summarize(runs)
    assert summary.mean.value == pytest.approx(x.sum(axis=1).mean())
    shares = x.var(axis=0) / x.var(axis=0).sum()
    np.testing.assert_allclose(summary.sobol_indices.first_order, shares, atol=0.005)
    low, high = lhs.shapley_effects(runs).interval
    assert ((low < shares) & (shares < high)).all()


def test_new_points_serve_the_output_that_is_named():
    def model(x):
        return {"of a": np.sin(9 * x[:, 0]), "of b": np.sin(9 * x[:, 1])}

    u = qmc.LatinHypercube(2, rng=0).random(20) * 0.7  # the runs leave a gap in both inputs
    runs = lhs.Integrand(model).evaluate(lhs.Design.from_array(u))
    for column, name in enumerate(runs.output_names):
        assert lhs.refine(runs, 1, output=name).x[-1, column] > 0.85


def test_a_regressor_of_the_users(first):
    regressor = make_pipeline(PolynomialFeatures(2), LinearRegression())
    runs = refined(first, surrogate=regressor)
    result = lhs.SurrogateMeanEstimator(surrogate=regressor).from_runs(runs)
    assert result.value == pytest.approx(1, abs=1e-3)


def test_a_constant_output_and_a_large_step_get_evenly_spread_points(first):
    design = lhs.refine(lhs.Runs(first.design, np.ones(20)), 300)
    assert len(np.unique(design.x, axis=0)) == 320
    assert (
        qmc.discrepancy(design.x[20:])
        < qmc.discrepancy(np.random.default_rng(0).random((300, 2))) / 10
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "`n`"),
        ({"n": 10**9}, "`n` is 1000000000, but a surrogate takes at most"),
        ({"output": "cost"}, "no output 'cost'"),
        ({"surrogate": "kriging"}, "`surrogate`"),
        ({"runs": np.ones(3)}, "`runs` must be Runs"),
        ({"runs": MODEL.evaluate(lhs.LatinHypercube(2).design(9))}, "at least 16 runs"),
    ],
)
def test_bad_arguments(first, arguments, message):
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        lhs.refine(**{"runs": first, "n": 4} | arguments)


def test_the_covariance_is_that_of_kriging_with_a_wide_prior_on_the_constant():
    x, new = np.random.default_rng(0).random((2, 12, 2))
    y = np.sin(5 * x[:, :1]) + np.random.default_rng(1).normal(0, 0.1, (12, 1))
    kernel = tune_radial(Domain.of_data(list(x.T), 12), x, y)
    process, points = Process(kernel, x, y), kernel.embed(np.vstack([x, new]))
    prior = kernel.between(points, points) + 1e6
    of_runs = prior[:12, :12] + process.noise * np.eye(12)
    expected = prior[12:, 12:] - prior[12:, :12] @ np.linalg.solve(of_runs, prior[:12, 12:])
    np.testing.assert_allclose(process.covariance(new), expected, atol=1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(3, 9))
def test_each_pick_is_the_best_by_brute_force(seed, count):
    root = np.random.default_rng(seed).normal(size=(count, count))
    covariance, chosen = root @ root.T, []
    noise = 0.1 + lhs._tuned.RELATIVE_NUGGET * covariance.diagonal()

    def posterior(rows):
        of_runs = covariance[np.ix_(rows, rows)] + np.diag(noise[rows])
        return covariance - covariance[:, rows] @ np.linalg.solve(of_runs, covariance[rows])

    for _ in range(3):
        before, others = posterior(chosen), [j for j in range(count) if j not in chosen]
        after = [posterior([*chosen, j]) for j in others]
        left = [matrix.sum() / before.sum() + matrix.trace() / before.trace() for matrix in after]
        chosen.append(others[np.argmin(left)])
    errors = ErrorCovariance(covariance.copy(), np.full(count, 0.1), np.ones((count, 1)))
    assert most_informative([errors], np.ones(count), 3).tolist() == chosen


def test_weights_undo_a_crowd_of_runs_among_idle_inputs():
    rng = np.random.default_rng(0)
    x, points = rng.random((120, 10)), rng.random((4000, 10))
    x[:60, 3] /= 10  # so 55% of the runs lie where the probability is 10%
    weights = weights_by_cells(x, x[:, [3]], points)
    assert weights.sum() == pytest.approx(1)
    # The cell at the edge of the crowd has a probability of about 1/60.
    assert weights[x[:, 3] < 0.1].sum() == pytest.approx(0.1, abs=2 / 60)


@pytest.mark.slow
def test_the_runs_of_a_search_for_a_small_probability_serve_the_summary(tmp_path):
    sampler = lhs.LatinHypercube(inputs=[stats.norm(50, 4), stats.norm(30, 3)], rng=0)
    search = lhs.RareEventEstimator(sampler)
    runs = search.tell(batch := search.ask(100), batch.x[:, 0] - batch.x[:, 1])
    summary = lhs.summarize(runs, quantiles=[0.5, 0.005])
    assert (summary.mean.value, summary.std.value) == pytest.approx((20, 5), rel=1e-3)
    np.testing.assert_allclose(
        summary.quantiles.value, stats.norm(20, 5).ppf([0.5, 0.005]), atol=0.1
    )
    np.testing.assert_allclose(summary.sobol_indices.first_order, [0.64, 0.36], atol=1e-3)
    summary.to_html(tmp_path / "page.html")
    noise = lhs.Runs(runs.design, np.random.default_rng(0).normal(size=len(runs)))
    with pytest.warns(lhs.ErrorBarWarning, match="no part of these runs is a sample"):
        assert np.isnan(lhs.CDFEstimator(at=9, surrogate=lhs.Surrogate()).from_runs(noise).value)
