"""Checkpoints of earlier formats and schemes resume without running a point twice."""

import runpy
import shutil
import sqlite3
import sys
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lhsamplers as lhs

from ..samples import COMMAND_FILES, COMMAND_INPUTS, COMMAND_OPTIONS, FOLDER, MODEL_OF_OBJECTS
from .studies import DESIGN, A, B, Counted, Y, lines


def versions(path):
    with closing(sqlite3.connect(path)) as connection:
        queries = ("PRAGMA user_version", "SELECT scheme FROM models")
        return [connection.execute(query).fetchone()[0] for query in queries]


@pytest.fixture
def resume(tmp_path):
    path = shutil.copy(FOLDER / "checkpoint-v1-objects.db", tmp_path)

    def resume(old="", new=""):
        (script := tmp_path / f"{len(list(tmp_path.iterdir()))}.py").write_text(
            MODEL_OF_OBJECTS.replace(old, new)
        )
        scope = runpy.run_path(str(script))
        model = lhs.Integrand(scope["sag"], vectorized=False, by_name=True, checkpoint=path)
        return model.evaluate(scope["DESIGN"])

    resume.path = path
    return resume


def test_categories_that_are_objects_are_found_by_name(resume, capsys):
    for new_runs in (3, 0):
        with pytest.warns(
            lhs.StorageWarning, match=r"categories Material\(stiffness=210"
        ) as caught:
            runs = resume("jobs=4", "jobs=8")
        assert (len(caught), capsys.readouterr().out.count("ran")) == (1, new_runs)
        assert runs.y.tolist() == [
            2 * load / material.stiffness for load, material in runs.design.x
        ]
        assert versions(resume.path) == [2, 2]
        assert np.isfinite(runs.y).all()


@pytest.mark.parametrize(
    ("old", "new"), [("scale=2.0", "scale=3.0"), ("arange(3.0)", "ones(3)"), ("load /", "load *")]
)
def test_a_changed_model_is_still_refused(resume, old, new):
    with pytest.raises(lhs.StorageError, match="they differ in"):
        resume(old, new)
    assert versions(resume.path) == [1, 1]


def test_one_that_was_spoilt_by_a_broken_run_resumes(tmp_path):
    path = shutil.copy(FOLDER / "checkpoint-v1-spoilt.db", tmp_path)
    assert lhs.read_checkpoint(path).y.shape == (12, 2)
    counted = Counted(12)
    for _ in range(2):
        options = {"vectorized": False, "checkpoint": path, "model_id": "1"}
        runs = lhs.Integrand(lambda x: np.full(5, counted(x)), **options).evaluate(DESIGN)
        assert_array_equal(runs.y.T, [Y] * 5)
    assert_array_equal(lhs.read_checkpoint(path).y, runs.y)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
@pytest.mark.parametrize("name", ["checkpoint-v2-command.db", "checkpoint-v2-command-notes.db"])
def test_a_commands_checkpoint_resumes_and_tells_if_it_had_numbers_of_21_characters(
    name, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    Path("mesh").mkdir()
    for file, text in COMMAND_FILES.items():
        Path(file).write_text(text)
    path = shutil.copy(FOLDER / name, tmp_path)
    model = lhs.Integrand(lhs.Command(**COMMAND_OPTIONS), checkpoint=path)
    design = lhs.read_checkpoint(path).design
    assert design.inputs.to_dict() == lhs.Inputs(COMMAND_INPUTS).to_dict()
    warning = pytest.warns(lhs.SolverWarning, match=r"earlier release, which wrote {{k}}")
    with nullcontext() if "notes" in name else warning:
        np.testing.assert_allclose(model.evaluate(design).y, design.x, rtol=1e-15)
    model.accept_changes()
    model.evaluate(design)
    assert len(lines("calls")) == 2


def test_the_samples_of_format_2_open():
    for runs in (
        lhs.read_checkpoint(FOLDER / "checkpoint-v2.db"),
        lhs.Runs.load(FOLDER / "runs-v2.npz"),
    ):
        assert runs.output_names == ("area", "sides")
        assert_array_equal(runs.y, np.c_[Y, A, B])
