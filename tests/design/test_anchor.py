import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import lhsamplers as lhs


@pytest.fixture
def design():
    inputs = {"a": stats.expon(1), "b": stats.gamma(3), "kind": ["p", "q", "r"]}
    return lhs.LatinHyperRectangle(inputs=inputs, rng=0).design(6)


def test_it_is_the_last_row_of_the_frame(design):
    frame = design.to_frame()
    assert list(frame.index) == list(range(7))
    assert frame.loc[6].tolist() == list(design.anchor) == [1, 2, "q"]
    assert frame["a"].dtype == np.float64
    assert repr(design).startswith("Design(6 points and an anchor, Latin hyper-rectangle")
    assert not pickle.loads(pickle.dumps(design)).anchor.flags.writeable


@pytest.mark.parametrize("columns", ["a", ["a", "b"]])
def test_its_output_comes_back_with_the_others_or_apart(design, columns):
    y = design.to_frame()[columns]
    y = y if y.ndim == 1 else y.add_prefix("out_")
    for arguments in (
        [y[::-1]],
        [y.to_numpy()[:-1], y.to_numpy()[-1]],
        [y[:6][::-1], y.loc[6]],
        [y[:6], y[6:]],
    ):
        runs = lhs.Runs(design, *arguments)
        assert_array_equal(runs.y, y[:6])
        assert_array_equal(runs.y_anchor, y.loc[6], strict=True)
    assert_array_equal(runs.to_frame().iloc[:, 3], design.to_frame()["a"])
    without = lhs.Runs(design, y[:6])
    assert (without.y_anchor, len(without.to_frame())) == (None, 6)


def test_mistakes_are_named(design):
    y = design.to_frame()["a"]
    with pytest.raises(ValueError, match="missing: 0"):
        lhs.Runs(design, y[1:])
    for arguments in ([y, 1.0], [y.to_numpy()]):
        with pytest.raises(lhs.OutputError, match=r"7 rows for 6 points.*y\[:-1\], y\[-1\]"):
            lhs.Runs(design, *arguments)
    with pytest.raises(lhs.OutputError, match=r"one run's output, shape \(\)"):
        lhs.Runs(design, y[:6], [1.0, 2.0])
    with pytest.raises(lhs.OutputError, match=r"one run's output, shape \(2,\)"):
        lhs.Runs(design, np.ones((6, 2)), 1.0)
    with pytest.raises(lhs.NonFiniteOutputError, match=r"anchor, run 6.*medians") as raised:
        lhs.MeanEstimator().from_runs(lhs.Runs(design, y[:6], -np.inf))
    assert_array_equal(raised.value.runs.y, y[:6])
