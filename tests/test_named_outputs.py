import dataclasses
import io
import pickle
from collections import namedtuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

import lhsamplers as lhs

DESIGN = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (10, 20)}, rng=0).design(24)
A, B = DESIGN.x.T
TIMES = np.arange(12.0)
Y = np.column_stack([A + B, np.outer(A, TIMES), B])
NAMES = ("cost", "curve", "mass")
Tuple, Record = namedtuple("Tuple", NAMES), dataclasses.make_dataclass("Record", NAMES)


def named(a, b):
    return {"cost": a + b, "curve": np.multiply.outer(a, TIMES), "mass": b}


def with_cells(outputs):
    return outputs | {"curve": list(outputs["curve"])}


RUNS = lhs.Runs(DESIGN, named(A, B))
FOR_ANY = {
    "dict": dict,
    "tuple": lambda outputs: Tuple(**outputs),
    "dataclass": lambda outputs: Record(**outputs),
}
FORMS = {
    **{f"{name}, by point": (form, {"vectorized": False}) for name, form in FOR_ANY.items()},
    **{f"{name}, at once": (form, {}) for name, form in FOR_ANY.items()},
    "dict, in batches": (dict, {"retries": 1}),
    "series": (pd.Series, {"vectorized": False}),
    "one row": (lambda outputs: pd.DataFrame([outputs]), {"vectorized": False}),
    "pandas": (lambda outputs: pd.DataFrame(with_cells(outputs)), {}),
    "polars": (pl.DataFrame, {}),
    "rows": (lambda outputs: [Record(*row) for row in zip(*outputs.values(), strict=True)], {}),
}


def assert_named(runs, y=Y):
    assert runs.output_names == NAMES
    assert_array_equal(runs.y, y)


@pytest.mark.parametrize(("form", "options"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_runs(form, options):
    model = lhs.Integrand(lambda a, b: form(named(a, b)), by_name=True, **options)
    assert_named(model.evaluate(DESIGN))
    if not options and form is not pl.DataFrame:
        y = form(named(A, B))
        y = y.rename_axis("run") if isinstance(y, pd.DataFrame) else y
        assert_named(lhs.Runs(DESIGN, y))


def test_rows_with_ids_may_come_in_any_order():
    assert_named(lhs.Runs(DESIGN, named(A[::-1], B[::-1]) | {"run": np.arange(24)[::-1]}))
    assert_named(lhs.Runs(DESIGN, [named(A[i], B[i]) | {"run": i} for i in range(24)[::-1]]))


@given(st.lists(st.permutations(NAMES), min_size=24, max_size=24))
def test_the_order_of_the_names_changes_nothing(orders):
    def model(a, b, run):
        return {name: named(a, b)[name] for name in orders[run]}

    runs = lhs.Integrand(model, vectorized=False, by_name=True, with_run_id=True).evaluate(DESIGN)
    assert_array_equal(runs.to_frame()[RUNS.to_frame().columns], RUNS.to_frame())


def test_names_survive_files_checkpoints_frames_and_joins(tmp_path):
    model = lhs.Integrand(named, vectorized=False, by_name=True, checkpoint=tmp_path / "study.db")
    model.evaluate(DESIGN).save(tmp_path / "runs")
    table = pd.read_csv(io.StringIO(RUNS.to_frame().to_csv()), dtype=str).map(float)
    for runs in (
        model.evaluate(DESIGN),
        lhs.read_checkpoint(tmp_path / "study.db"),
        lhs.Runs.load(tmp_path / "runs"),
        lhs.Runs(DESIGN, table),
        pickle.loads(pickle.dumps(RUNS)),
    ):
        assert_named(runs)
    larger = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (10, 20)}, rng=1).extend(DESIGN, 24)
    more = dict(reversed(named(*larger.x[24:].T).items()))
    assert_named(RUNS.extend(larger, more), lhs.Runs(larger, named(*larger.x.T)).y)


def test_an_estimate_by_name_is_that_of_the_output_alone():
    inputs = [stats.gamma(3), stats.gamma(4)]
    for sampler, estimator in [
        (lhs.LatinHypercube(inputs=inputs, rng=0), lhs.MeanEstimator()),
        (lhs.LatinHyperRectangle(inputs=inputs, rng=0), lhs.VarianceEstimator()),
        (lhs.SlicedLHS(inputs=inputs, rng=0), lhs.EnsembleEstimator()),
        (lhs.MonteCarlo(inputs=inputs, rng=0), lhs.QuantileEstimator(q=[0.4, 0.6])),
    ]:
        design = sampler.design(40)
        whole = estimator.from_runs(lhs.Integrand(lambda x: named(*x.T)).evaluate(design))
        for name in NAMES:
            alone = lhs.Integrand(lambda x, name=name: named(*x.T)[name]).evaluate(design)
            alone, part = estimator.from_runs(alone), whole[name]
            assert type(part.value) is type(alone.value)
            assert_allclose([part.value, *part.interval], [alone.value, *alone.interval], atol=1e-9)
            assert (part.runs.output_names, part.n_evaluations) == ((name,), alone.n_evaluations)
            assert_array_equal(part.runs.y_anchor, alone.runs.y_anchor)
            assert all(np.shape(one.value) == np.shape(part.value) for one in part.slices or ())


def test_arrays_keep_their_shape_and_records_nest():
    def model(x):
        return {"grid": x[0] * np.arange(6).reshape(2, 3), "wing": {"mass": x[1]}}

    runs = lhs.Integrand(model, vectorized=False).evaluate(DESIGN)
    result = lhs.MeanEstimator().from_runs(runs)
    assert runs.output_names == ("grid", "wing.mass")
    assert_allclose(result["grid"].value, A.mean() * np.arange(6).reshape(2, 3))
    assert result["grid[1,2]"].value == result[5].value == result["grid"].value[1, 2]
    assert "grid[1,2]: 2." in str(result["grid"])


def test_an_estimate_as_a_number_text_or_frame():
    result = lhs.MeanEstimator().from_runs(RUNS)
    cost = result["cost"]
    assert (float(cost), f"{cost:.1f}", f"{cost}") == (cost.value, "15.5", str(cost))
    assert [line.partition(":")[0] for line in str(result).splitlines()[:5]] == [
        *("cost", "curve[0]", "...", "curve[11]", "mass")
    ]
    assert "(cost, curve, mass)" in repr(RUNS)
    assert result.to_frame().loc["cost"].tolist() == [
        cost.value,
        cost.standard_error,
        *cost.interval,
    ]
    quantiles = lhs.QuantileEstimator(q=[0.4, 0.6]).from_runs(RUNS)
    assert quantiles.to_frame().loc[(0.6, "mass"), "value"] == quantiles["mass"].value[1]
    assert quantiles["mass"].to_frame().index.tolist() == [0.4, 0.6]
    with pytest.raises(TypeError, match=r"14 values.*result\['cost'\]"):
        float(result)
    with pytest.raises(KeyError, match="Did you mean 'cost'"):
        result["costs"]


def test_the_surrogate_of_one_output():
    result = lhs.SurrogateMeanEstimator(surrogate=LinearRegression()).from_runs(RUNS)
    assert_allclose(result["mass"].surrogate.predict(pd.DataFrame({"b": [12], "a": [0]})), [12])
    assert result["curve"].surrogate.predict(DESIGN.x).shape == (24, 12)


def test_main_effects_comparisons_and_plots_go_by_name():
    effects = lhs.main_effects(RUNS)
    assert_allclose(lhs.main_effects(RUNS, output="mass").shares, [0, 1], atol=1e-9)
    assert effects.to_frame().loc[("b", "mass"), "share"] == pytest.approx(1)
    assert str(effects).startswith("cost")
    samplers = [lhs.MonteCarlo(2, rng=0), lhs.LatinHypercube(2, rng=0)]
    table = lhs.compare(samplers, lambda x: named(*x.T), 10, repeats=4)
    assert table.to_frame().index[0] == ("MonteCarlo", "cost")
    assert lhs.plot.main_effects(effects, output="mass")[0].get_xlabel() == "b"
    assert lhs.plot.cdf(RUNS, output="mass").get_xlabel() == "mass"
    assert lhs.plot.comparison(table, output="curve[3]").get_xlim()[1] < 3
    ax = lhs.plot.convergence(lhs.MeanEstimator().from_runs(RUNS), output="mass")
    assert ax.lines[0].get_ydata() == pytest.approx(B.mean())
    with pytest.raises(ValueError, match=r"array of 12 values.*'curve\[0\]'"):
        lhs.plot.cdf(RUNS, output="curve")
    plt.close("all")


def test_columns_can_still_be_looked_up_as_release_0_1_named_them():
    frame = RUNS.to_frame()
    assert_array_equal([frame["y13"], frame.y13, frame[["a", "y13"]]["mass"]], [B] * 3)
    assert type(pickle.loads(pickle.dumps(frame))) is pd.DataFrame
    runs = lhs.Runs(DESIGN, pd.Series(B, name="heat").rename_axis("run"))
    assert (runs.output_names, list(runs.to_frame())) == (("heat",), ["a", "b", "y"])
    assert_array_equal(runs.to_frame()["heat"], B)


def test_the_rows_of_one_runs_frame_go_by_their_labels():
    def model(x):
        return pd.DataFrame({"mass": x}, index=["a", "b"]).iloc[:: 1 if x[0] < 0.5 else -1]

    runs = lhs.Integrand(model, vectorized=False).evaluate(DESIGN)
    assert runs.output_names == ("mass.a", "mass.b")
    assert_array_equal(runs.y, DESIGN.x)


def test_what_only_looks_like_named_outputs_is_refused():
    with pytest.raises(lhs.OutputError, match="If they are run ids"):
        lhs.Runs(DESIGN, dict(enumerate(np.eye(24))))
    with pytest.raises(ValueError, match="not the design's input"):
        lhs.Runs(DESIGN, [{"a": a, "cost": a} for a in A[::-1]])
    with pytest.raises(ValueError, match="unknown: 'mass'"):
        lhs.Runs.join(DESIGN, [lhs.Runs(DESIGN, {name: A}) for name in ("cost", "mass")])


def test_outputs_without_names():
    assert lhs.Runs(DESIGN, A).output_names == ("y",)
    assert lhs.Integrand(lambda x: pd.DataFrame(x)).evaluate(DESIGN).output_names == ("y0", "y1")
    assert lhs.Integrand(lambda x: pd.Series(A, name="a")).evaluate(DESIGN).output_names == ("y",)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"cost": A, "total": 1.0}, "single value 1.0 for 'total'"),
        ({"cost": A, "mass": B[1:]}, "24 for 'cost', 23 for 'mass'"),
        ({"cost": A, "state": ["ok"] * 24}, "'ok', of type str, for the output 'state'"),
        ({"cost": pd.Series(A)[::-1]}, "reordered"),
        ({"wing": {"cost": pd.Series(A)[::-1]}}, "reordered"),
        ({}, "none"),
    ],
)
def test_bad_entries_are_named(output, message):
    with pytest.raises(lhs.OutputError, match=message):
        lhs.Integrand(lambda x: output).evaluate(DESIGN)
