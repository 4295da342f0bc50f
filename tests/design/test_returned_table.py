import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import lhsamplers as lhs

DESIGN = lhs.LatinHypercube(inputs={"a": (0, 1), "soil": ["clay", "sand"]}, rng=0).design(4)
Y = np.array([[10.5], [11.5], [12.5], [13.5]])


def table(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@given(st.permutations(range(7)))
def test_the_whole_sheet_may_come_back_in_any_order(order):
    inputs = {"a": stats.expon(), "b": stats.gamma(3), "soil": ["clay", "sand"]}
    design = lhs.LatinHyperRectangle(inputs=inputs, rng=0).design(6)
    sheet = design.to_frame().assign(out=np.arange(7.0)).iloc[list(order)]
    runs = lhs.Runs(design, table(sheet.to_csv(float_format="%.2f")))
    assert_array_equal(runs.y, np.arange(6.0)[:, None])
    assert runs.y_anchor == 6


@pytest.mark.parametrize(
    "text",
    [
        "Run,y\n3,13.5\n0,10.5\n2,12.5\n1,11.5\n",
        "y, run\n13.5, 3\n10.5, 0\n12.5, 2\n11.5, 1\n",
        "run,y,\n3,13.5,\n,,\n0,10.5,\n2,12.5,\n1,11.5,\n,,\n",
        ",run,y\n,3.0,13.5\n,0.0,10.5\n,2.0,12.5\n,1.0,11.5\n",
    ],
)
def test_what_spreadsheets_add_is_passed_over(text):
    assert_array_equal(lhs.Runs(DESIGN, table(text)).y, Y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('run,y\n0,1\n1,2\n2,"3,5"\n3,#DIV/0!\n', "'y'.*text: '3,5' in run 2, '#DIV/0!' in run 3"),
        ("run,y\n0,1\n1,2\n2,3\n3,4\nTotal,10\n", "ids there are text: 'Total'"),
        ("run,y\n0,1\n1,2\n1,3\n7,4\n", "missing: 2, 3; repeated: 1; unknown: 7"),
        ("run,y\n0,1\n1,2\n2,3\n,4\n", "missing: 3; unknown: nan"),
        ("run;y\n0;1\n1;2\n2;3\n3;4\n", "'run;y'.*`sep`"),
    ],
)
def test_faults_in_a_file_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        lhs.Runs(DESIGN, table(text))


def test_numbers_that_arrived_as_text_are_named():
    y = table("run,y\n0,1\n1,2\n2,3\n3,4\n", index_col="run", dtype={"y": str})["y"]
    with pytest.raises(lhs.OutputError, match=r"'1' in run 0.*arrived as text"):
        lhs.Runs(DESIGN, y)


@pytest.mark.parametrize("dtype", ["Float64", object])
def test_missing_values_are_failed_runs(dtype):
    y = pd.DataFrame(
        {"run": range(4), "p": [1, 2, 3, 4], "q": pd.array([1, pd.NA, 3, None], dtype)}
    )
    assert_array_equal(lhs.Runs(DESIGN, y).y, [[1, 1], [2, np.nan], [3, 3], [4, np.nan]])


def test_inputs_are_known_however_they_are_typed_and_never_taken_for_outputs():
    sheet = DESIGN.to_frame().assign(out=Y)
    retyped = sheet.rename(columns={"a": "A "}).assign(soil=" " + sheet["soil"].str.upper())
    for y in (retyped, sheet[["a", "out"]]):
        assert_array_equal(lhs.Runs(DESIGN, y).y, Y)


@pytest.mark.parametrize("name", DESIGN.names)
def test_inputs_that_are_out_of_step_with_their_ids_are_refused(name):
    sheet = DESIGN.to_frame().assign(out=Y)
    sheet[name] = np.roll(sheet[name].to_numpy(), 1)
    with pytest.raises(ValueError, match=f"Column '{name}' of `y` is not the design's input"):
        lhs.Runs(DESIGN, sheet)


def test_a_column_cut_off_from_its_ids_is_not_matched_in_silence():
    results = table("run,y\n3,13.5\n0,10.5\n2,12.5\n1,11.5\n")
    for y in (
        results["y"],
        results["y"] / results["run"].add(1),  # which has no name
        results.sort_values("run")["y"],
        results.rename(columns={"run": "id"}),
    ):
        with pytest.warns(lhs.RunIdWarning, match="index_col='run'") as caught:
            lhs.Runs(DESIGN, y)
        assert caught[0].filename == __file__


def test_a_table_of_inputs_alone_is_refused():
    for y in (DESIGN.to_frame(), DESIGN.to_frame()[["a"]].reset_index()):
        with pytest.raises(ValueError, match="no outputs"):
            lhs.Runs(DESIGN, y)


def test_an_input_cannot_share_its_name_with_the_ids():
    design = lhs.LatinHypercube(inputs={"run": (0, 1)}, rng=0).design(4)
    for source in (design, lhs.Runs(design, Y)):
        with pytest.raises(ValueError, match="input is named 'run'"):
            source.to_frame()


def test_the_id_may_be_one_level_of_the_index():
    y = pd.DataFrame({"job": list("abcd"), "run": [3, 2, 1, 0], "y": Y[::-1, 0]})
    assert_array_equal(lhs.Runs(DESIGN, y.set_index(["job", "run"])).y, Y)
