import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import lhsamplers as lhs

DESIGN = lhs.LatinHypercube(inputs={"x": (0, 1), "y": (0, 1)}, rng=0).design(4)
Y = np.array([10.0, 11, 12, 13])


def test_keeps_a_locked_copy_of_the_outputs():
    y = Y.copy()
    runs = lhs.Runs(DESIGN, y)
    y[0] = 0
    for kept in (runs, pickle.loads(pickle.dumps(runs))):
        assert_array_equal(kept.y, Y)
        assert not kept.y.flags.writeable


def test_frame_adds_outputs_without_overwriting_an_input():
    assert list(lhs.Runs(DESIGN, Y).to_frame()) == ["x", "y", "y_"]
    frame = lhs.Runs(DESIGN, np.c_[Y, -Y]).to_frame()
    assert list(frame) == ["x", "y", "y0", "y1"]
    assert_array_equal(frame["y1"], -Y)


def test_pandas_outputs_are_matched_by_run_id():
    shuffled = pd.Series(Y).rename_axis("run").iloc[[2, 0, 3, 1]]
    assert_array_equal(lhs.Runs(DESIGN, shuffled).y, Y)
    frame = pd.DataFrame({"run": shuffled.index, "out": shuffled.to_numpy()})
    assert_array_equal(lhs.Runs(DESIGN, frame).y, Y[:, None])


@pytest.mark.parametrize(
    ("ids", "message"),
    [([1, 2, 3, 4], "missing: 0; unknown: 4"), ([0, 1, 1, 3], "missing: 2; repeated: 1")],
)
def test_wrong_run_ids_are_named(ids, message):
    with pytest.raises(ValueError, match=message):
        lhs.Runs(DESIGN, pd.Series(Y, index=ids))


def test_a_saved_index_is_not_taken_for_an_output():
    with pytest.raises(ValueError, match="index_col=0"):
        lhs.Runs(DESIGN, pd.read_csv(io.StringIO(pd.Series(Y).to_csv())))


def test_masked_outputs_become_nan():
    assert np.isnan(lhs.Runs(DESIGN, np.ma.masked_equal(Y, 11)).y[1])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y[:3], r"shape \(4,\) or \(4, k\).*not \(3,\)"),
        (np.zeros((2, 4)), "transposed"),
        (np.zeros((4, 2, 2)), "reshape"),
        (np.zeros((4, 0)), "shape"),
        (Y + 1j, "complex"),
        (["1", "2", "3", "4"], "'1', of type str"),
        ([1, None, 3, 4], "None"),
        ([[1], [1, 2], [1], [1]], "different lengths"),
    ],
)
def test_bad_outputs(y, message):
    with pytest.raises(lhs.OutputError, match=message):
        lhs.Runs(DESIGN, y)


def test_bad_design_or_anchor():
    with pytest.raises(TypeError, match=r"Design\.from_array"):
        lhs.Runs(DESIGN.x, Y)
    with pytest.raises(ValueError, match="no anchor"):
        lhs.Runs(DESIGN, Y, y_anchor=1.0)
