import copy
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc

import lhsamplers as lhs
from lhsamplers.problems import flood, logistic

MIXED = {
    "load": stats.norm(),
    "bolts": stats.randint(1, 5),
    "kind": ["a", "b"],
    "on": [True, False],
}


def method_for(design):
    return lhs.MeanEstimator().from_runs(lhs.Runs(design, design.u[:, 0])).method


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]
)
def test_is_immutable_and_so_are_its_copies(duplicate):
    design = duplicate(lhs.Stratified(inputs=MIXED, bins=1).design(4, replicates=2))
    for name in ("x", "u", "z", "weights", "replicates", "strata"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(design, name)[0] = 0
        with pytest.raises(AttributeError):
            setattr(design, name, None)


def test_is_an_array_of_x():
    design = lhs.LatinHypercube(inputs=[(2, 3)], rng=0).design(5)
    assert np.asarray(design) is design.x
    assert np.array(design).flags.writeable
    assert np.asarray(design, dtype=np.float32).dtype == np.float32
    assert (design.slices, design.anchor, design.strata) == (None, None, None)


def test_frame_has_names_run_ids_and_each_inputs_own_type():
    design = lhs.LatinHypercube(inputs=MIXED, rng=0).design(8)
    frame = design.to_frame()
    assert frame.to_csv().splitlines()[0] == "run,load,bolts,kind,on"
    assert [frame[name].dtype.kind for name in ("load", "bolts", "on")] == ["f", "i", "b"]
    assert_array_equal(frame.to_numpy(), design.x)
    frame.loc[0, "load"] = 99
    assert design.x[0, 0] != 99


def test_without_pandas_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        lhs.LatinHypercube(1).design(2).to_frame()


class TestFromArray:
    def test_finds_a_latin_hypercube(self):
        points = qmc.LatinHypercube(2, rng=0).random(40)
        design = lhs.Design.from_array(points, {"a": (0, 10), "b": (1, 2)})
        assert_allclose(design.x, qmc.scale(points, [0, 1], [10, 2]))
        assert "Latin hypercube, assuming" in method_for(design)
        assert points.flags.writeable

    def test_treats_other_points_as_independent(self):
        points = np.random.default_rng(0).random((40, 2))
        assert "as if they were independent" in method_for(lhs.Design.from_array(points))

    @pytest.mark.parametrize(
        "points",
        [
            qmc.LatinHypercube(2, scramble=False, rng=0).random(2),
            qmc.LatinHypercube(2, scramble=False, rng=0).random(30).round(4),
            qmc.Sobol(2, scramble=False).random(32),
            lhs.Stratified(2, scramble=False).random(9),
        ],
    )
    def test_marks_evenly_spaced_points_as_biased(self, points):
        with pytest.warns(lhs.BiasWarning, match="evenly spaced"):
            method_for(lhs.Design.from_array(points))

    @pytest.mark.parametrize("problem", [flood, logistic])
    def test_recovers_z_under_a_copula(self, problem):
        original = lhs.DependentLHS(inputs=problem.inputs, rng=0).design(50)
        design = lhs.Design.from_array(original.u, problem.inputs)
        assert_allclose(design.z, original.z)
        assert_array_equal(design.x, original.x)
        assert "Latin" in method_for(design)

    def test_warns_of_points_that_may_lack_the_dependence(self):
        with pytest.warns(lhs.BiasWarning, match="inverse_rosenblatt"):
            lhs.Design.from_array(qmc.LatinHypercube(8, rng=0).random(50), flood.inputs)

    @pytest.mark.parametrize(
        ("points", "message"), [([[0.5, 7.0]], "rows 0.*own units"), ([[0.5]], r"\(n, 2\)")]
    )
    def test_refuses_bad_points(self, points, message):
        with pytest.raises(ValueError, match=message):
            lhs.Design.from_array(points, [(0, 1), (5, 9)])


def test_a_design_tells_the_inputs_that_it_was_drawn_from(tmp_path):
    inputs = lhs.Inputs({"depth": (2, 5), "layers": range(3)})
    design = lhs.SlicedLHS(inputs=inputs, slices=2, rng=0).design(6)
    design.save(tmp_path / "design.npz")
    for kept in (design, design.select_slice(1), lhs.Design.load(tmp_path / "design.npz")):
        assert kept.inputs.to_dict() == inputs.to_dict()
    assert lhs.LatinHypercube(2, rng=0).design(6).inputs is None
    assert lhs.Runs.from_frame({"a": [1.0, 4.0, 2.0], "y": [0, 1, 2]}, "y").design.inputs is None
