"""A changed set of outputs discards no run, and hides no output."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import lhsamplers as lhs

from .studies import lines

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")

DESIGN = lhs.LatinHypercube(inputs={"a": (1, 2)}, rng=0).design(6)
A = DESIGN["a"]
SOLVER = "echo ran >> ../../log; printf 'y = {{a}}\\nz = -{{a}}\\ntime T\\n0 0\\n2 {{a}}\\n'"
OUTPUTS = {
    "y": r"y = (\S+)",
    "z": r"z = (\S+)",
    "T": {"column": "T", "index": "time"},
}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(names, checkpoint="study.db", model_id=None, **changed):
    outputs = {name: OUTPUTS[name] for name in names} | changed
    command = lhs.Command(["sh", "-c", SOLVER], outputs=outputs)
    return lhs.Integrand(command, checkpoint=checkpoint, model_id=model_id)


def accepted(integrand):
    integrand.accept_changes()
    return integrand


def test_runs_that_lack_an_added_output_are_shown_in_part_and_made_again():
    model("y").evaluate(DESIGN, only=range(4))
    larger = accepted(model("yT"))
    with pytest.warns(lhs.StorageWarning, match="4 runs .* lack 'T'. They are made again"):
        larger.evaluate(DESIGN, only=range(5))
    assert len(lines("log")) == 9
    assert_array_equal(larger.evaluate(DESIGN).y, np.c_[A, 0 * A, A])
    assert_array_equal(lhs.read_checkpoint("study.db").y, np.c_[A, 0 * A, A])
    assert len(lines("log")) == 10


@pytest.mark.parametrize("model_id", [None, "1"])
def test_a_reader_sees_the_old_runs_and_the_new_output(model_id):
    model("y", model_id=model_id).evaluate(DESIGN, only=range(5))
    larger = model("zy", model_id=model_id)
    (larger if model_id else accepted(larger)).evaluate(DESIGN, only=[5])
    with pytest.warns(lhs.StorageWarning, match="5 runs .* lack 'z'. They have NaN there"):
        runs = lhs.read_checkpoint("study.db")
    assert runs.output_names == ("z", "y")
    assert_array_equal(runs.y, np.c_[[*[np.nan] * 5, -A[5]], A])


def test_a_removed_output_costs_no_run_and_can_come_back():
    model("yzT").evaluate(DESIGN, only=range(4))
    assert_array_equal(accepted(model("z")).evaluate(DESIGN).y[:, 0], -A)
    assert_array_equal(
        accepted(model("zy")).evaluate(DESIGN, only=range(4)).y[:4], np.c_[-A, A][:4]
    )
    assert len(lines("log")) == 6


def test_a_curve_on_other_steps_is_another_output():
    model("T").evaluate(DESIGN)
    halfway = accepted(model("", T=OUTPUTS["T"] | {"at": [1, 2]}))
    with pytest.warns(lhs.StorageWarning, match="lack 'T'"):
        assert_array_equal(halfway.evaluate(DESIGN).y, np.c_[A / 2, A])
    assert_array_equal(lhs.read_checkpoint("study.db").output_axis("T"), [1, 2])


def test_finished_runs_are_fitted_to_the_outputs_too():
    finished = model("yz", checkpoint=None).evaluate(DESIGN, only=range(4))
    assert_array_equal(model("z", checkpoint=None).evaluate(DESIGN, finished).y[:, 0], -A)
    assert len(lines("log")) == 6
    with pytest.warns(lhs.SolverWarning, match="so they are made again"):
        runs = model("yT", checkpoint=None).evaluate(DESIGN, finished)
    assert_array_equal(runs.y, np.c_[A, 0 * A, A])


@pytest.mark.filterwarnings("ignore:The input .b. never reaches")
def test_the_anchor_gains_the_output_and_stays_where_it_was():
    design = lhs.LatinHyperRectangle(inputs=dict.fromkeys("ab", stats.gamma(3)), rng=0).design(4)
    model("y").evaluate(design)
    with pytest.warns(lhs.StorageWarning, match="lack 'z'"):
        accepted(model("yz")).evaluate(design)
    assert_array_equal(
        lhs.read_checkpoint("study.db").y_anchor, [design.anchor[0], -design.anchor[0]]
    )


def function(names):
    def outputs(a):
        return {name: {"y": a, "z": -a, "error": 1}[name] for name in names}

    return lhs.Integrand(outputs, vectorized=False, by_name=True, checkpoint="study.db")


@pytest.mark.parametrize(
    ("before", "after", "message"), [("y", "yz", "4 runs .* lack 'z'"), ("yz", "y", "without 'z'")]
)
def test_a_functions_new_runs_are_not_outvoted_after_an_accepted_change(before, after, message):
    function(before).evaluate(DESIGN, only=range(4))
    with pytest.warns(lhs.StorageWarning, match=message):
        runs = accepted(function(after)).evaluate(DESIGN)
    assert_array_equal(runs.y, np.c_[A, -A][:, : len(after)])


def test_a_function_that_breaks_down_after_an_accepted_change_is_still_outvoted():
    function("yz").evaluate(DESIGN, only=range(4))
    with pytest.raises(lhs.IntegrandError, match="in rows 4, 5") as caught:
        accepted(function(["error"])).evaluate(DESIGN)
    assert_array_equal(caught.value.runs.y[:4], np.c_[A, -A][:4])
