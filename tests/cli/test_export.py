"""A study's runs outside the command line: in a table, and in Python."""

import csv
from pathlib import Path

import numpy as np
import pytest

import lhsamplers as lhs
from lhsamplers.estimators import summary_estimates


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def test_export_gives_every_runs_inputs_outputs_and_status(cli, monkeypatch):
    cli.edit("n = 12", "n = 4")
    cli("design study.toml")
    cli("export study.toml -o all.csv")
    assert [row["status"] for row in rows_of("all.csv")] == ["waiting"] * 4
    monkeypatch.setenv("FAIL_ABOVE", "0.75")
    cli("run study.toml", 1)
    cli("design study.toml --add 4")
    cli("export study.toml -o all.csv")
    for row in rows_of("all.csv"):
        a, b = float(row["a"]), float(row["b"])
        status = "waiting" if int(row["run"]) >= 4 else "failed" if a > 0.75 else "finished"
        assert row["status"] == status
        assert ("status 1" in row["problem"]) == (status == "failed")
        assert float(row["y"] or 0) == pytest.approx((a + a * b) * (status == "finished"))
    monkeypatch.delenv("FAIL_ABOVE")
    cli("run study.toml")
    cli("export study.toml -o all.csv")
    cli("export study.toml -o all.xlsx")
    assert cli.report("all.csv") == cli.report()
    study = lhs.load_study("study.toml")
    np.testing.assert_allclose(lhs.read_results("all.xlsx", study.design).y, study.runs.y.ravel())


def test_export_keeps_curves_and_overwrites_no_results(cli):
    cli.edit("n = 12", "n = 2")
    cli("design study.toml")
    Path("first.csv").write_text("run,T[time=1],T[time=2],status\n0,1,2,3\n")
    Path("second.csv").write_text(second := "run,T[time=1],T[time=2],status\n1,4,5,6\n")
    assert "may hold other results" in cli("export study.toml first.csv -o second.csv", 2).err
    assert Path("second.csv").read_text() == second
    cli("export study.toml first.csv second.csv -o all.csv")
    assert list(rows_of("all.csv")[1].items())[3:7] == [
        *{"T[time=1]": "4.0", "T[time=2]": "5.0", "status": "6.0", "status_": "finished"}.items()
    ]
    np.testing.assert_array_equal(lhs.load_study(".").runs.y, [[1, 2, 3], [4, 5, 6]])


def test_load_study_gives_the_same_study_from_any_folder(cli, monkeypatch, tmp_path):
    cli.edit("n = 12", "n = 4")
    before = lhs.load_study("study.toml")
    assert before.runs is None
    cli("run study.toml")
    monkeypatch.chdir(tmp_path.parent)
    study = lhs.load_study(tmp_path)
    assert study.inputs.names == ("a", "b")
    for design in (before.design, study.sampler.design(4), study.runs.design):
        np.testing.assert_array_equal(design.x, study.design.x)
    runs = study.model.evaluate(study.sampler.extend(study.design, 4))
    a, b = runs.design.x.T
    np.testing.assert_allclose(runs.y.ravel(), a + a * b)
    monkeypatch.chdir(tmp_path)
    assert cli.calls() == 8
    assert cli("status study.toml") == (0, "4 runs: 4 finished, 0 failed, 0 waiting.\n", "")


def test_a_title_and_units_change_neither_the_design_nor_the_model(cli):
    cli.edit("n = 12", "n = 4")
    cli("run study.toml")
    before = cli.report()
    cli.edit("[inputs]", 'title = "Beam"\n[inputs]')
    cli.edit("high = 1 }", 'high = 1, unit = "m" }')
    cli.edit("y = 'y = (\\S+)'", "y = { pattern = 'y = (\\S+)', unit = 'mm' }")
    assert cli("run study.toml").err == ""
    assert cli.calls() == 4
    assert cli.report() == before | {"title": "Beam", "units": {"a": "m", "y": "mm"}}
    assert cli("report study.toml").out.startswith("Beam\nUnits: a in m, y in mm.\n4 runs")
    cli.edit('unit = "m"', "unit = 1")
    assert "inputs.a.unit: It must be text" in cli("report study.toml", 2).err


def test_the_means_are_printed_before_the_indices_are_begun(cli, monkeypatch):
    def interrupt(*args, **options):
        if options["with_indices"]:
            raise KeyboardInterrupt
        return summary_estimates(*args, **options)

    cli.edit("n = 12", "n = 4")
    cli("run study.toml")
    monkeypatch.setattr("lhsamplers.cli._report.summary_estimates", interrupt)
    assert "quantile 0.95" in cli("report study.toml", 130).out
    cli("report study.toml --no-indices")
