"""Labelled data are matched by label or refused, at every entry and from every library."""

import copy
import pickle
import sqlite3
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.validation import check_is_fitted

import lhsamplers as lhs
from lhsamplers._labels import match_labels
from lhsamplers.design import batch_of, select_rows

from .sampling import run_python

AB = {"a": (0, 1), "b": (10, 20)}
ABC = {"a": (0, 1), "b": (10, 20), "c": (-5, 0)}
DESIGN = lhs.LatinHypercube(inputs=AB, rng=0).design(40)
U = lhs.LatinHypercube(3, rng=0).random(12)
CORR = np.array([[1, 0.2, 0.7], [0.2, 1, -0.3], [0.7, -0.3, 1]])
SKEWED = {"a": stats.expon(), "b": stats.gamma(3)}

TABLES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": lambda columns: pytest.importorskip("pyarrow").table(columns),
    "structured": lambda columns: pd.DataFrame(columns).to_records(index=False),
}
each_table = pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
orders = st.permutations(range(3))
few = settings(max_examples=6)


def columns(array, order, names="abc"):
    return {names[j]: array[:, j] for j in order}


def series(values, order, names="abc"):
    return pd.Series(values, index=list(names)).iloc[list(order)]


# The rule


@pytest.mark.parametrize(
    ("labels", "wanted", "places"),
    [
        ("cab", "abc", [1, 2, 0]),
        (["C", " a", "B "], "abc", [1, 2, 0]),
        ("Tt", "tT", [1, 0]),
        ([2, 0, 1], "abc", [1, 2, 0]),
        (["column_1", "column_0"], "ab", [1, 0]),
        ([0, 1], ["x0", "x1"], [0, 1]),
        (["x2", "x1"], ["x1", "x2"], [1, 0]),
    ],
)
def test_labels_that_match(labels, wanted, places):
    assert match_labels(labels, wanted, "u") == places


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [
        ("pq", "ab"),
        ("aq", "ab"),
        ([0, 1], "ab"),
        ("ba", ["x0", "x1"]),
        (["x1", "x2"], ["x0", "x1"]),
        (["x0", "x1"], ["x1", "x2"]),
        ([1, 2], [0, 1]),
    ],
)
def test_ambiguous_labels_are_read_by_position_with_a_warning(labels, wanted):
    with pytest.warns(lhs.LabelWarning, match="`u`.*by position") as caught:
        assert match_labels(labels, wanted, "u") == [0, 1]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("labels", "wanted", "message"),
    [
        ("bq", "ab", "missing: 'a'; unknown: 'q'"),
        ("aa", "ab", "missing: 'b'; repeated: 'a'"),
        ("abc", "ab", "unknown: 'c'"),
        ("b", "ab", "missing: 'a'"),
        (["x1", "x0", "y"], ["x0", "x1", "x2"], "missing: 'x2'"),
        (["span", "lod"], ["load", "span"], "Did you mean 'load'"),
    ],
)
def test_labels_that_contradict_their_places_are_refused(labels, wanted, message):
    with pytest.raises(ValueError, match=message):
        match_labels(labels, wanted, "u")


# Points


LABELLED_COPULA = lhs.StudentCopula(pd.DataFrame(CORR, columns=list("abc")), 4)
TAKE_POINTS = [
    lambda u: lhs.Design.from_array(u, ABC).x,
    lambda u: lhs.LatinHypercube(inputs=ABC, rng=1).extend(u, 12).x,
    lhs.Inputs(ABC, LABELLED_COPULA).transform,
    lhs.Inputs(ABC, lhs.ClaytonCopula(2, 3)).inverse_rosenblatt,
    lhs.Conditionals({"a": (0, 1), "b": lambda z, x: z + x[:, 0], "c": (1, 2)}).transform,
    LABELLED_COPULA.inverse_rosenblatt,
    LABELLED_COPULA.rosenblatt,
    LABELLED_COPULA.logpdf,
    lambda u: lhs.metrics.kl_divergence(u, LABELLED_COPULA, k=2),
    lhs.metrics.discrepancy,
    lhs.metrics.min_distance,
]


@pytest.mark.parametrize(
    "table",
    [*TABLES.values(), dict, lambda by_name: [row for _, row in pd.DataFrame(by_name).iterrows()]],
    ids=[*TABLES, "dict", "rows"],
)
@few
@given(order=orders)
def test_columns_of_points_may_come_in_any_order(table, order):
    for entry in TAKE_POINTS:
        assert_allclose(entry(table(columns(U, order))), entry(U))


@each_table
def test_a_table_names_the_inputs_where_nothing_else_does(table):
    points = table(columns(U, [1, 0]))
    design = lhs.Design.from_array(points)
    assert design.names == lhs.LatinHypercube(2, rng=0).extend(points, 12).names == ("b", "a")
    assert_array_equal(design.x, U[:, [1, 0]])
    assert len(lhs.LatinHypercube(inputs=[(0, 1)] * 2, rng=0).extend(design, 12)) == 24
    assert lhs.plot.pairs(points, ax=Figure().subplots()).get_xlabel() == "b"


def test_default_labels_name_nothing():
    for points in (pd.DataFrame(U), pl.DataFrame(U), pd.DataFrame(U)[[2, 0, 1]]):
        design = lhs.Design.from_array(points)
        assert design.names == ("x0", "x1", "x2")
        assert_array_equal(design.x, U)


def test_points_with_shuffled_run_ids_are_not_renumbered_in_silence():
    with pytest.warns(lhs.LabelWarning, match="sort_index"):
        lhs.Design.from_array(pd.DataFrame(U).rename_axis("run")[::-1])


@each_table
def test_weights_and_problems_match_columns(table):
    sampler = lhs.LatinHyperRectangle(inputs=SKEWED, rng=0)
    u = sampler.random(10)
    assert_array_equal(sampler.weights(table(columns(u, [1, 0]))), sampler.weights(u))
    problems = lhs.problems
    for problem in (problems.flood, problems.borehole, problems.ishigami, problems.log_roots[1]):
        design = lhs.LatinHypercube(inputs=problem.inputs, rng=0).design(8)
        backwards = table(columns(design.x, range(problem.inputs.d)[::-1], design.names))
        assert_allclose(problem.func(backwards), problem.func(design.x))


def test_a_conditional_that_reorders_its_rows_warns():
    with pytest.warns(lhs.LabelWarning, match="reordered"):
        lhs.Conditionals([lambda z, x: pd.Series(z).sort_values()]).transform(U[:, :1])


# Correlation matrices


def joined(copula):
    return lhs.Inputs(ABC, copula).transform(U)


@pytest.mark.parametrize(
    "make",
    [
        lhs.GaussianCopula,
        lhs.GaussianCopula.from_spearman,
        lambda tau: lhs.GaussianCopula.from_kendall(tau, nearest=True),
        lambda corr: lhs.StudentCopula(corr, 3),
        lambda tau: lhs.StudentCopula.from_kendall(tau, 3, nearest=True),
    ],
)
@few
@given(rows=orders, order=orders, names=st.sampled_from(["abc", "ABC"]))
def test_a_matrix_may_be_labelled_in_any_order_and_on_either_side(make, rows, order, names):
    both = pd.DataFrame(CORR, list(names), list(names))
    square = both.iloc[order, order]
    for matrix in (
        both.iloc[rows, order],
        pd.DataFrame(square.to_numpy(), index=square.index),
        pd.DataFrame(square.to_numpy(), columns=square.columns),
        pl.DataFrame(square.to_dict("list")),
        pl.DataFrame(both.iloc[rows, order].reset_index().to_dict("list")),
    ):
        assert_allclose(joined(make(matrix)), joined(make(CORR)), atol=1e-4)


def test_integer_labels_are_positions():
    order = [2, 0, 1]
    square = pd.DataFrame(CORR).iloc[order, order]
    for matrix in (square, pd.DataFrame(CORR)[order], square.reset_index(drop=True)):
        assert_allclose(joined(lhs.GaussianCopula(matrix)), joined(lhs.GaussianCopula(CORR)))
    in_key_order = joined({(2, 0, 1): lhs.GaussianCopula(square.to_numpy())})
    assert_allclose(joined({(2, 0, 1): lhs.GaussianCopula(square)}), in_key_order)


def test_a_matrix_of_other_names_warns_or_is_refused():
    def copula(names):
        return lhs.GaussianCopula(pd.DataFrame(CORR, list(names), list(names)))

    with pytest.warns(lhs.LabelWarning, match="'p', 'q', 'r'"):
        assert_array_equal(joined(copula("pqr")), joined(lhs.GaussianCopula(CORR)))
    with pytest.raises(ValueError, match="missing: 'b'; unknown: 'q'"):
        joined(copula("caq"))
    assert lhs.LatinHypercube(inputs=copula("pqr")).d == 3


@each_table
def test_a_fit_is_matched_by_the_columns_of_its_data(table):
    data = lhs.MonteCarlo(inputs=lhs.GaussianCopula(CORR), rng=0).random(60)
    fit = lhs.fit_copula(table(columns(data, [2, 0, 1])), families="gaussian")
    assert fit.names == ("c", "a", "b")
    assert_allclose(joined(fit), joined(lhs.fit_copula(data, families="gaussian")), atol=0.01)


def test_series_in_a_dict_are_aligned():
    frame = pd.DataFrame(columns(lhs.GaussianCopula(CORR).inverse_rosenblatt(U), [0, 2]))
    data = {"a": frame["a"], "c": frame["c"].sort_values()}
    assert str(lhs.fit_copula(data, families="frank")) == str(
        lhs.fit_copula(frame, families="frank")
    )


# Arguments of engines and estimators


@few
@given(orders)
def test_arguments_by_input_stratum_or_slice(order):
    def draw(engine, n, **options):
        return engine(inputs=ABC, rng=0, **options).random(n)

    bins = series([1, 2, 3], order)
    for labelled in (bins, dict(bins)):
        points = draw(lhs.Stratified, 6, bins=labelled)
        assert_array_equal(points, draw(lhs.Stratified, 6, bins=[1, 2, 3]))
    boxes = [[(0, 0, 0), (0.5, 1, 1)], [(0.5, 0, 0), (1, 1, 1)]]
    for strata in (
        [[series(corner, order) for corner in box] for box in boxes],
        [pl.DataFrame(columns(np.array(box), order)) for box in boxes],
    ):
        assert_array_equal(lhs.Stratified(inputs=ABC, strata=strata).strata, boxes)
    numbered = series([2, 3, 4], order, range(3))
    assert_array_equal(lhs.Stratified(1, bins=3, allocation=numbered).allocation, [2, 3, 4])
    sliced = lhs.SlicedLHS(1, slices=numbered, rng=0).design(9)
    assert_array_equal(np.bincount(sliced.slices), [2, 3, 4])
    runs = lhs.Runs(sliced, sliced.x[:, 0])
    values = [lhs.EnsembleEstimator(coefficients=c).from_runs(runs) for c in (numbered, [2, 3, 4])]
    assert values[0].value == values[1].value
    low, high = series([0, 10, 20], order), series([1, 11, 21], order[::-1])
    assert lhs.MonteCarlo(inputs=ABC).integers(low, u_bounds=high).tolist() == [[0, 10, 20]]


@each_table
def test_a_square_table_of_cell_probabilities_is_read_by_its_columns(table):
    cells = {"b": [0.45, 0.55], "a": [0.6, 0.4]}
    sampler = lhs.LatinHyperRectangle(inputs=SKEWED, probabilities=table(cells))
    assert_allclose(sampler.probabilities, [cells["a"], cells["b"]])


def test_the_truth_is_matched_to_outputs_and_probabilities():
    def model(x):
        return pd.DataFrame(columns(x, [1, 0]))

    def bias(func, truth, **options):
        samplers = [lhs.LatinHypercube(inputs=AB, rng=0)]
        return abs(lhs.compare(samplers, func, 200, repeats=2, truth=truth, **options).bias).max()

    means, quantiles = pd.Series({"a": 0.5, "b": 15}), lhs.QuantileEstimator(q=[0.2, 0.8])
    exact = pd.DataFrame({"a": [0.8, 0.2], "b": [18, 12]}, index=[0.8, 0.2])
    assert bias(model, means) < 0.1
    assert bias(model, exact, estimator=quantiles) < 0.1
    assert bias(lambda x: x[:, 1], exact["b"], estimator=quantiles) < 0.1
    with pytest.warns(lhs.LabelWarning, match="`truth`"):
        bias(lambda x: x, means)
    runs = lhs.Integrand(model).evaluate(DESIGN)
    for estimator, truth, line in ((lhs.MeanEstimator(), means, 15), (quantiles, exact, 12)):
        ax = Figure().subplots()
        lhs.plot.convergence(estimator.from_runs(runs), truth=truth, output=0, ax=ax)
        assert ax.lines[-1].get_ydata()[0] == line


# Outputs that come back as tables


@each_table
@few
@given(rows=st.permutations(range(40)), order=st.permutations(["run", "a", "y"]))
def test_rows_are_matched_by_run_id(table, rows, order):
    sheet = {"run": np.arange(40), "a": DESIGN.x[:, 0], "y": DESIGN.x[:, 1]}
    runs = lhs.Runs(DESIGN, table({name: sheet[name][rows] for name in order}))
    assert_array_equal(runs.y, DESIGN.x[:, 1:])


def test_rows_that_are_series_are_matched_by_run_id():
    rows = [pd.Series({"y": y, "run": run}) for run, y in enumerate(DESIGN.x[:, 1])]
    assert_array_equal(lhs.Runs(DESIGN, rows[::-1]).y, DESIGN.x[:, 1:])


def test_a_result_of_scipys_is_a_tuple_of_outputs():
    model = lhs.Integrand(lambda p: stats.pearsonr([0, *p], [0, 1, 2]), vectorized=False)
    assert model.evaluate(DESIGN).y.shape == (40, 2)


def test_polars_gets_the_checks_that_pandas_gets():
    sheet = pl.DataFrame({"run": range(40), "y": [None, *range(39)]})
    assert_array_equal(lhs.Runs(DESIGN, sheet.reverse()).y[:2, 0], [np.nan, 0])
    assert lhs.Runs(DESIGN, sheet["y"]).y.shape == (40,)
    with pytest.warns(lhs.RunIdWarning, match="design's order"):
        lhs.Runs(DESIGN, sheet.drop("run"))
    for bad, message in [
        (sheet.head(39), "missing: 39"),
        (sheet.with_columns(a=0.5), "not the design's input"),
        (sheet.with_columns(y=pl.lit("3,5")), "has text: '3,5' in run 0"),
        (sheet.rename({"run": ""}), "saved index"),
    ]:
        with pytest.raises(ValueError, match=message):
            lhs.Runs(DESIGN, bad)


def test_polars_needs_neither_pandas_nor_arrow():
    script = """
import sys
sys.modules["pandas"] = sys.modules["pyarrow"] = None
import lhsamplers as lhs, polars as pl
inputs = {"a": (0, 1), "soil": ["clay", "sand"]}
design = lhs.Design.from_array(pl.DataFrame({"soil": [0.9, 0.1], "a": [0.2, 0.7]}), inputs)
sheet = pl.LazyFrame({"run": [1, 0], "soil": ["clay", "sand"], "y": [5, None]})
print(lhs.Runs(design, sheet).y.tolist())
"""
    assert run_python("-c", script) == "[[nan], [5.0]]\n"


def outputs_of(design, order, table=pd.DataFrame):
    return table({"run": batch_of(design).ids, **columns(design.x, order, "qp")})


@each_table
def test_the_outputs_of_parts_are_matched(table, tmp_path):
    sampler = lhs.LatinHypercube(inputs=AB, rng=1)
    lhs.Runs(DESIGN, outputs_of(DESIGN, [0, 1])).save(tmp_path / "runs.npz")
    larger = sampler.extend(DESIGN, 40)
    new = outputs_of(select_rows(larger, np.arange(40, 80)), [1, 0], table)
    assert_array_equal(lhs.Runs.load(tmp_path / "runs.npz").extend(larger, new).y, larger.x)
    sliced = lhs.SlicedLHS(inputs=AB, rng=0).design(8)
    days = [sliced.select_slice(1), sliced.select_slice(0)]
    parts = [lhs.Runs(day, outputs_of(day, [1 - c, c], table)) for c, day in enumerate(days)]
    assert_array_equal(lhs.Runs.join(sliced, parts).y, sliced.x)


def test_the_anchors_outputs_are_matched():
    design = lhs.LatinHyperRectangle(inputs=SKEWED, rng=0).design(8)
    for anchor in (pd.Series({"p": 2, "q": 1}), pl.DataFrame({"p": [2], "q": [1]})):
        assert_array_equal(lhs.Runs(design, outputs_of(design, [0, 1]), anchor).y_anchor, [1, 2])
    with pytest.raises(ValueError, match=r"`y_anchor`.*unknown: 'r'"):
        lhs.Runs(design, outputs_of(design, [0, 1]), pd.Series({"p": 2, "r": 1}))


# A model's outputs


def varying(point):
    return series(point, [1, 0] if point[0] * 1000 % 2 < 1 else [0, 1], "ab")


def varying_frame(x):
    return pd.DataFrame(x, columns=["a", "b"])[varying(x[0]).index]


def backwards(point):
    return series(point, [1, 0], "ab")


def as_tuple(point):
    output = varying(point)
    return namedtuple("Output", output.index)(*output)


MODELS = {
    "series": (varying, {"vectorized": False}),
    "series in batches": (varying, {"vectorized": False, "batch_size": 7}),
    "named tuples": (as_tuple, {"vectorized": False}),
    "list of series": (lambda x: list(map(varying, x)), {}),
    "frames": (varying_frame, {"batch_size": 3}),
    "squeezed": (lambda x: varying_frame(x).squeeze(), {"batch_size": 3}),
    "polars": (lambda x: pl.LazyFrame(varying_frame(x).to_dict("list")), {"batch_size": 3}),
}


@pytest.mark.parametrize(("func", "options"), MODELS.values(), ids=MODELS)
def test_outputs_in_varying_order_are_sorted_by_label(func, options, tmp_path):
    design = lhs.LatinHyperRectangle(inputs=SKEWED, rng=0).design(30)
    path = tmp_path / "study.db"
    for runs in (
        lhs.Integrand(func, **options).evaluate(design),
        lhs.Integrand(func, checkpoint=path, model_id="m", **options).evaluate(design),
        lhs.Integrand(pytest.fail, checkpoint=path, model_id="m").evaluate(design),
        lhs.read_checkpoint(path),
    ):
        assert_array_equal(runs.y, design.x)
        assert_array_equal(runs.y_anchor, runs.design.anchor)


def test_the_means_of_series_in_varying_order():
    sampler, model = lhs.LatinHypercube(inputs=AB, rng=0), lhs.Integrand(varying, vectorized=False)
    assert_allclose(lhs.MeanEstimator(sampler, model).estimate(40).value, [0.5, 15], atol=0.05)


def test_outputs_in_one_order_keep_it(tmp_path):
    model = lhs.Integrand(backwards, vectorized=False, checkpoint=tmp_path / "study.db")
    for runs in (model.evaluate(DESIGN), model.evaluate(DESIGN)):
        assert_array_equal(runs.y, DESIGN.x[:, ::-1])
    with closing(sqlite3.connect(model.checkpoint)) as file:
        assert file.execute("SELECT * FROM labels").fetchall() == [(1, 40, '["b", "a"]')]


@pytest.mark.parametrize("slow", [["a", "b"], ["b", "a"]])
def test_the_order_does_not_depend_on_which_run_finishes_first(slow):
    def model(point):
        time.sleep(0.02 * (list(varying(point).index) == slow))
        return varying(point)

    with ThreadPoolExecutor(20) as threads:
        runs = lhs.Integrand(model, vectorized=False, executor=threads).evaluate(DESIGN)
    assert_array_equal(runs.y, DESIGN.x)


@pytest.mark.parametrize("first", [["a", "b"], ["b", "a"]])
def test_a_resumed_study_has_the_order_of_an_unbroken_one(first, tmp_path):
    def broken(point):
        return varying(point) if list(varying(point).index) == first else 1 / 0

    stored = {"vectorized": False, "checkpoint": tmp_path / "study.db", "model_id": "m"}
    with pytest.raises(lhs.IntegrandError) as caught:
        lhs.Integrand(broken, **stored).evaluate(DESIGN)
    assert_array_equal(lhs.Integrand(varying, **stored).evaluate(DESIGN).y, DESIGN.x)
    resumed = lhs.Integrand(varying, vectorized=False).evaluate(DESIGN, caught.value.runs)
    assert_array_equal(resumed.y, DESIGN.x)


def test_runs_without_labels_are_doubted_only_if_the_order_varies():
    y = np.where(np.arange(40)[:, None] < 20, DESIGN.x[:, ::-1], np.nan)
    runs = lhs.Integrand(backwards, vectorized=False).evaluate(DESIGN, lhs.Runs(DESIGN, y))
    assert_array_equal(runs.y, DESIGN.x[:, ::-1])
    with pytest.raises(lhs.LabelWarning, match="some runs have no labels") as caught:
        lhs.Integrand(varying, vectorized=False).evaluate(DESIGN, lhs.Runs(DESIGN, y))
    assert np.isfinite(caught.value.runs.y).all()


def test_the_halves_of_a_square_design_and_the_models_of_slices_are_matched():
    square, orders = lhs.LatinHypercube(inputs=AB, rng=0).design(2), iter([[1, 0], [0, 1]])
    runs = lhs.Integrand(lambda x: pd.DataFrame(columns(x, next(orders)))).evaluate(square)
    assert_array_equal(runs.y, square.x)
    sampler = lhs.LatinHyperRectangle(inputs=SKEWED, base=lhs.SlicedLHS(2, rng=0))
    models = [lambda x, c=c: pl.DataFrame(columns(x, [c, 1 - c])) for c in (0, 1)]
    runs = lhs.EnsembleEstimator(sampler, models).estimate(20).runs
    assert_array_equal(runs.y, runs.design.x)
    assert_array_equal(runs.select_slice(1).y_anchor, runs.select_slice(1).design.anchor)


def test_other_names_fail_that_run_and_lose_none():
    def model(point):
        return series(point, [0, 1], "ab" if point[0] != DESIGN.x[3, 0] else "ac")

    with pytest.raises(lhs.OutputError, match=r"Row 3.*missing: 'b'; unknown: 'c'") as caught:
        lhs.Integrand(model, vectorized=False, batch_size=10).evaluate(DESIGN)
    assert caught.value.outputs == {3: dict(zip("ac", DESIGN.x[3], strict=True))}
    assert_array_equal(np.delete(caught.value.runs.y, 3, 0), np.delete(DESIGN.x, 3, 0))


@pytest.mark.parametrize("index", [lambda t: [0, t], lambda t: pd.to_timedelta([0, t], "s")])
def test_an_index_of_times_that_differ_by_run_warns_once(index):
    model = lhs.Integrand(lambda point: pd.Series(point, index(point[1])), vectorized=False)
    with pytest.warns(lhs.LabelWarning) as caught:
        assert_array_equal(model.evaluate(DESIGN).y, DESIGN.x)
    assert len(caught) == 1


# Surrogates


def surrogate_of(y, regressor=None, design=DESIGN):
    return lhs.SurrogateMeanEstimator(surrogate=regressor).from_runs(lhs.Runs(design, y)).surrogate


@pytest.mark.parametrize("y", [DESIGN.x[:, 1], DESIGN.x[:, [1, 1]]], ids=["one", "two"])
@pytest.mark.parametrize(
    "regressor",
    [
        None,
        LinearRegression(),
        make_pipeline(StandardScaler(), LinearRegression()),
        make_pipeline(make_column_transformer(("passthrough", ["b"])), LinearRegression()),
    ],
    ids=["default", "regressor", "pipeline", "by name"],
)
def test_a_surrogate_matches_columns(regressor, y):
    fitted = surrogate_of(y, regressor)
    for surrogate in (fitted, pickle.loads(pickle.dumps(fitted)), copy.deepcopy(fitted)):
        assert (list(surrogate.feature_names_in_), surrogate.n_features_in_) == (["a", "b"], 2)
        point = {"b": [12.0], "a": [0.5]}
        for x in (pd.DataFrame(point), pl.DataFrame(point), np.array([[0.5, 12]])):
            assert_allclose(surrogate.predict(x), 12, atol=1e-3)
    assert fitted.score(X=DESIGN.to_frame()[["b", "a"]], y=y) > 0.999
    for names in ("pq", "aq", "bq", "a"):
        with pytest.raises(ValueError, match=r"'b'|'a'"):
            fitted.predict(pd.DataFrame({name: [1.0] for name in names}))


def test_a_surrogate_is_still_the_users_regressor():
    y, frame = DESIGN.x[:, 1], DESIGN.to_frame()[["b", "a"]]
    line = surrogate_of(y, LinearRegression())
    assert isinstance(line, LinearRegression)
    assert is_regressor(line)
    assert (repr(line), type(clone(line))) == ("LinearRegression()", LinearRegression)
    assert_allclose(line.coef_, [0, 1], atol=1e-9)
    check_is_fitted(line)
    assert permutation_importance(line, frame, y, n_repeats=1).importances_mean.argmax() == 0
    assert list(line.fit(frame, y).feature_names_in_) == ["b", "a"]
    assert_allclose(line.predict(frame), y)
    steps = surrogate_of(y, make_pipeline(StandardScaler(), LinearRegression()))
    assert isinstance(steps, Pipeline)
    assert steps[-1] is steps.named_steps["linearregression"]
    assert len(steps) == 2


def test_a_score_matches_outputs_and_rows():
    surrogate = surrogate_of(outputs_of(DESIGN, [0, 1]), LinearRegression())
    y = outputs_of(DESIGN, [1, 0]).set_index("run")[::-1]
    assert surrogate.score(DESIGN.to_frame(), y) == pytest.approx(1)


def test_a_surrogate_of_categories_matches_columns():
    design = lhs.LatinHypercube(inputs={"a": (0, 1), "soil": ["clay", "sand"]}, rng=0).design(16)
    y = design.x[:, 0].astype(float) + (design.x[:, 1] == "sand")
    encode = make_column_transformer((OneHotEncoder(), ["soil"]), remainder="passthrough")
    for regressor in (None, make_pipeline(encode, LinearRegression())):
        surrogate = surrogate_of(y, regressor, design)
        point = pl.DataFrame({"soil": ["sand"], "a": [0.5]})
        assert_allclose(surrogate.predict(point), 1.5, atol=0.01)
        assert_allclose(surrogate.predict(design.x), y, atol=0.01)
        with pytest.warns(lhs.LabelWarning, match="no inputs"):
            assert_allclose(surrogate.predict(design.to_frame().assign(y=y)), y, atol=0.01)
