import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import lhsamplers as lhs
from lhsamplers.estimators import summary_estimates
from lhsamplers.summary import summary_of

TIMES = np.linspace(0, 1, 12)


def runs_of(func, inputs=None, n=40, engine=lhs.LatinHypercube):
    inputs = inputs or {"a": stats.norm(1, 3), "b": stats.norm(2, 4)}
    return lhs.Integrand(func).evaluate(engine(inputs=inputs, rng=0).design(n))


def several(x):
    return {"sum": x.sum(axis=1), "fixed": 0 * x[:, 0], "curve": x[:, :1] + x[:, 1:] * TIMES}


@pytest.fixture(scope="module")
def summary():
    return lhs.summarize(runs_of(several))


def test_the_figures_are_those_of_a_normal_sum(summary):
    normal, frame = stats.norm(3, 5), summary.to_frame().loc["sum"]
    truth = [3, 5, *normal.ppf([0.05, 0.5, 0.95]), 0.36, 0.64, 0.36, 0.64]
    assert list(frame.index[[0, 1, 4, 5, 8]]) == [
        *("mean", "standard deviation", "quantile 0.95", "first order: a", "total order: b")
    ]
    np.testing.assert_allclose(frame["value"], truth, atol=0.02)
    assert ((frame["low"] <= truth) & (truth <= frame["high"])).all()
    assert float(summary["sum"].std) == frame["value"].iloc[1]
    assert not summary["sum"].caveats


def test_text_and_notebook_show_each_output_with_its_caveats(summary):
    for shown in str(summary), summary._repr_html_():
        assert all(part in shown for part in ("standard deviation", "0.640", "curve[11]: mean"))
        assert shown.count("The output is constant") == 1
    assert all(caveat.startswith("For fixed: ") for caveat in summary.caveats)


def test_there_is_one_fit(monkeypatch):
    fits, fit = [], lhs.Surrogate._fit
    monkeypatch.setattr(lhs.Surrogate, "_fit", lambda *args: fits.append(1) or fit(*args))
    runs = runs_of(lambda x: x.prod(axis=1), n=32, engine=lhs.BOSLHS)
    quick, whole = (
        summary_of(
            summary_estimates(runs, (0.05, 0.5, 0.95), None, None, 0.95, False, with_indices=False)
        ),
        lhs.summarize(runs),
    )
    assert len(fits) == 1
    assert quick.sobol_indices is None
    assert quick.mean.interval == whole.mean.interval


def test_too_few_runs_give_plain_figures_and_say_so():
    runs = runs_of(lambda x: x.sum(axis=1), n=10)
    summary = lhs.summarize(runs, quantiles=0.9, confidence=0.9)
    assert summary.mean.interval == lhs.MeanEstimator(confidence=0.9).from_runs(runs).interval
    assert summary.sobol_indices is None
    assert re.search("too few runs: Sobol.*too few runs to bound", " ".join(summary.caveats))


def test_failed_runs_follow_the_rule():
    runs = runs_of(lambda x: x.sum(axis=1))
    runs = lhs.Runs(runs.design, np.where(np.arange(40) < 2, np.nan, runs.y))
    surrogate = LinearRegression()
    with pytest.raises(lhs.NonFiniteOutputError):
        lhs.summarize(runs)
    with pytest.warns(lhs.BiasWarning, match="2 of its 40 runs failed"):
        summary = lhs.summarize(runs, drop_failed=True, surrogate=surrogate)
    assert str(summary).count("2 of its 40 runs failed") == 1
    with pytest.warns(lhs.BiasWarning):  # the same object, with which a fit is kept
        again = summary_of(
            summary_estimates(
                runs, 0.5, None, surrogate, 0.95, drop_failed=True, with_indices=False
            )
        )
    assert again.runs is summary.runs
    with pytest.raises(ValueError, match=r"`quantiles`.*divide by 100"):
        lhs.summarize(runs, quantiles=[5, 95])


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def test_the_bars_are_the_indices_largest_first(summary, ax):
    lhs.plot.sobol_indices(summary.sobol_indices, output="sum", ax=ax)
    widths = [bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose(widths, [0.64, 0.36, 0.64, 0.36, 0], atol=1e-3)
    with pytest.raises(ValueError, match="Choose one of the 3 outputs"):
        lhs.plot.sobol_indices(summary.sobol_indices)


def test_the_indices_of_a_curve_are_lines(summary, ax):
    lhs.plot.sobol_indices(summary.sobol_indices, output="curve", times=TIMES, ax=ax)
    truth = np.column_stack([TIMES, 9 / (9 + 16 * TIMES**2)])
    np.testing.assert_allclose(ax.lines[0].get_xydata(), truth, atol=1e-3)


def test_effect_curves_come_from_the_surrogate(summary, ax):
    lhs.plot.main_effects(summary.sobol_indices, names=["b"], output="curve[11]", ax=ax)
    x, effect = ax.lines[-1].get_data()
    np.testing.assert_allclose(effect, x - 2, atol=0.05)
    assert ax.get_title() == "64.0%"


def weighted():
    sampler = lhs.Stratified(1, strata=[((0,), (0.8,)), ((0.8,), (1,))], allocation=[1, 3], rng=0)
    return sampler.design(4000)


def test_the_histogram_counts_by_weight(ax):
    design = weighted()
    lhs.plot.histogram(lhs.Runs(design, design.x[:, 0]), bins=[0, 0.8, 1], ax=ax)
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], [0.8, 0.2])


def test_the_band_counts_by_weight(ax):
    design = weighted()
    lhs.plot.band(lhs.Runs(design, design.x * TIMES), times=TIMES, levels=[0.8], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), TIMES / 2, atol=0.05)  # four errors
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.9, abs=0.01)
    with pytest.raises(ValueError, match="12 steps"):
        lhs.plot.band(lhs.Runs(design, design.x * TIMES), times=[0, 1])
    with pytest.raises(ValueError, match="is a curve"):
        lhs.plot.band(lhs.Runs(design, design.x[:, 0]))


def test_the_scatter_marks_failed_runs(ax):
    design = lhs.LatinHypercube(2, rng=0).design(10)
    y = np.where(design.x[:, 1] > 0.8, np.nan, design.x[:, 0])
    lhs.plot.scatter(lhs.Runs(design, y), names=["x1"], ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), design.x[y == y, ::-1])
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), design.x[y != y, 1])


@pytest.fixture(scope="module")
def of_dependent_inputs():
    """Where the output is `a`, it has 1 - 0.8² / 2 of the variance."""
    inputs = lhs.Inputs({"a": stats.norm(), "b": stats.norm()}, lhs.GaussianCopula(0.8))
    runs = runs_of(lambda x: {"first": x[:, 0], "curve": x[:, :1] * [1, 2]}, inputs)
    return lhs.summarize(runs, surrogate=LinearRegression())


def test_shapley_effects_show_only_where_inputs_are_dependent(summary, of_dependent_inputs):
    assert summary.shapley_effects is None
    assert "Shapley" not in str(summary)
    assert str(of_dependent_inputs).count("Shapley effect") == 2
    figures = of_dependent_inputs.to_dict()["outputs"]["first"]["Shapley effect: b"]
    assert 0.31 < figures["low"] < 0.32 < figures["high"] < 0.33


def test_the_bars_are_the_shapley_effects(of_dependent_inputs, ax):
    lhs.plot.shapley_effects(of_dependent_inputs.shapley_effects, output="first", ax=ax)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [0.68, 0.32, 0], atol=0.005)
    with pytest.raises(TypeError, match="shapley_effects"):
        lhs.plot.shapley_effects(of_dependent_inputs.sobol_indices)


def test_the_shapley_effects_of_a_curve_are_lines(of_dependent_inputs, ax):
    lhs.plot.shapley_effects(of_dependent_inputs.shapley_effects, output="curve", ax=ax)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 0.32, atol=0.005)
