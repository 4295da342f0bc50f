import sys

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lhsamplers as lhs
from lhsamplers import plot
from lhsamplers.plot._axes import output_index
from lhsamplers.plot._calibration import _level_label

INPUTS = {"load": stats.expon(), "span": (3, 4), "metal": ["tin", "iron", "zinc"]}


@pytest.fixture(autouse=True)
def draw_and_close():
    plt.switch_backend("agg")
    plt.close("all")
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_pairs_show_cells_in_the_inputs_units_and_weights_as_areas():
    sampler = lhs.LatinHyperRectangle(inputs=INPUTS, rng=0)
    design, axes = sampler.design(9), plot.pairs(sampler.reset().design(9))
    first = axes[0, 0]
    assert_array_equal(first.collections[0].get_offsets(), design.x[:, :2].astype(float))
    assert np.ptp(first.collections[0].get_sizes() / design.weights) < 1e-9
    assert_allclose(
        [line.get_xdata()[0] for line in first.lines[:8]], sampler.cells(9).boundaries[0, 1:-1]
    )
    assert (first.get_ylabel(), axes[1, 1].get_xlabel(), axes[0, 1].get_visible()) == (
        "span",
        "span",
        False,
    )
    assert [label.get_text() for label in axes[1, 0].get_yticklabels()] == INPUTS["metal"]


def test_pairs_colour_the_slices_on_the_users_axes():
    design, (_, ax) = lhs.SlicedLHS(inputs=INPUTS, slices=3, rng=0).design(12), plt.subplots()
    assert plot.pairs(design, names=["metal", 0], units="z", ax=ax) is ax
    for c, points in enumerate(ax.collections):
        assert_array_equal(points.get_offsets(), design.z[design.slices == c][:, [2, 0]])
        assert tuple(points.get_facecolor()[0]) == to_rgba(f"C{c}")
    assert len(ax.lines) == 22


@pytest.mark.parametrize(
    ("design", "lines"),
    [
        (lhs.MonteCarlo(2).design(5), 0),
        (lhs.LatinHypercube(2).random(5), 8),
        (lhs.LatinHypercube(2).design(10, replicates=2), 8),
        (lhs.LatinHypercube(2).design(100), 0),
        (lhs.LatinHypercube(inputs=lhs.GaussianCopula(0.5)).design(5), 4),
    ],
)
def test_pairs_draw_only_the_cells_that_there_are(design, lines):
    assert len(plot.pairs(design).lines) == lines


def test_convergence_shows_every_look():
    estimator = lhs.MeanEstimator(
        lhs.LatinHypercube(2, rng=0), lambda x: np.outer(x.prod(axis=1), [1, 2])
    )
    result = estimator.estimate_until(atol=0.03)
    ax = plot.convergence(result, truth=0.5, output=1, label="Latin")
    runs, values = ax.lines[0].get_data()
    assert (list(runs), values[-1]) == ([32, 64, 128, 256][: len(runs)], result.value[1])
    assert len(runs) > 1
    assert_allclose(ax.collections[0].get_segments()[-1][:, 1], np.transpose(result.interval)[1])
    assert ax.get_legend().get_texts()[0].get_text() == "Latin"


def test_cdf_is_the_estimators():
    design = lhs.LatinHyperRectangle(inputs=stats.expon(), rng=0).design(300)
    runs = lhs.Runs(design, design.x[:, 0])
    ax = plot.cdf(runs)
    at, shares = ax.lines[0].get_data()
    assert_allclose(shares, stats.expon.cdf(at), atol=design.weights.max())
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.column_stack([[0.5, 1, 2], stats.expon.cdf([0.5, 1, 2])])).all()


def test_cdf_keeps_an_atom_among_many_values():
    design = lhs.LatinHypercube(1, rng=0).design(1000)
    u = design.x[:, 0]
    at, shares = (
        plot.cdf(lhs.Runs(design, np.where(u < 0.7, np.minimum(u, 0.3), u + 5))).lines[0].get_data()
    )
    assert shares[np.searchsorted(at, 3) - 1] == pytest.approx(0.7)


@pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning")
def test_convergence_marks_an_interval_without_a_limit():
    estimator = lhs.QuantileEstimator(lhs.MonteCarlo(1, rng=0), np.sin, q=0.99)
    ax = plot.convergence([estimator.estimate(n) for n in (16, 1024)], truth=[np.sin(0.99)])
    assert [arrow.xy for arrow in ax.texts] == [(16, 1)]


def test_main_effects_come_largest_first():
    design = lhs.LatinHypercube(inputs=INPUTS, rng=0).design(60)
    effects = lhs.main_effects(lhs.Runs(design, 10 * design.z[:, 1] + (design.x[:, 2] == "iron")))
    axes = plot.main_effects(effects)
    assert [ax.get_xlabel() for ax in axes] == ["span", "metal", "load"]
    span, effect = axes[0].lines[1].get_data()
    assert_allclose(effect, 10 * (span - 3.5), atol=0.05)
    user_axes = plt.subplots(1, 2)[1]
    assert list(plot.main_effects(effects, names=["load", 1], ax=user_axes)) == list(user_axes)
    assert user_axes[0].get_ylim() == user_axes[1].get_ylim()


def test_comparison_shows_each_samplers_spread():
    samplers = [lhs.MonteCarlo(1, rng=0), lhs.LatinHypercube(1, rng=0)]
    table = lhs.compare(samplers, lambda x: x[:, 0], 10, truth=0.5)
    ax = plot.comparison(table)
    assert_allclose(
        np.array(ax.collections[1].get_segments())[:, :, 0].T,
        np.quantile(table.values, [0.25, 0.75], axis=1),
    )
    assert ax.lines[1].get_xdata()[0] == pytest.approx(0.5)
    assert ax.get_yticklabels()[1].get_text().startswith("LatinHypercube")


TWO_OUTPUTS = lhs.Runs(lhs.MonteCarlo(2).design(4), np.eye(4)[:, :2])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: plot.pairs(lhs.MonteCarlo(1).design(4)), ValueError, "from 2 to 12 inputs"),
        (lambda: plot.pairs(TWO_OUTPUTS.design, names=["x0", "y"]), ValueError, "unknown input"),
        (lambda: plot.pairs(lhs.MonteCarlo(3).design(4), ax=plt.gca()), ValueError, "2 by 2"),
        (lambda: plot.cdf(TWO_OUTPUTS), ValueError, "one of the 2 outputs"),
        (lambda: plot.cdf(lhs.Runs(TWO_OUTPUTS.design, [np.nan] * 4)), ValueError, "NaN"),
        (lambda: plot.convergence([]), TypeError, "list of them"),
        (lambda: plot.main_effects(TWO_OUTPUTS), TypeError, "must be MainEffects"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_without_matplotlib_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"extra `plot`.*pip install matplotlib"):
        plot.pairs(TWO_OUTPUTS.design)


def test_dependent_points_can_be_drawn_without_a_warning():
    u = lhs.DependentLHS(inputs=lhs.GaussianCopula(0.9), rng=0).random(100)
    assert len(lhs.plot.pairs(u).collections[0].get_offsets()) == 100


def test_a_name_is_suggested_only_where_it_would_pick_one_entry():
    with pytest.raises(ValueError, match="or by name"):
        output_index(None, 2, ("a", "b"))
    with pytest.raises(ValueError, match=r"from 0 to 3\.$"):
        output_index(None, 4, ("a", "b"))


def test_large_whole_levels_keep_different_labels():
    assert list(map(_level_label, [1000001.0, 1000002.0, 1 / 3])) == [
        "1000001",
        "1000002",
        "0.333333",
    ]
