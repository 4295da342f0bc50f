import json
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lhsamplers as lhs

from ..sampling import run_python

INPUTS = {"a": (0, 1), "b": stats.expon(scale=2)}


def model(x):
    return {"y": x[:, 0] + x[:, 0] * x[:, 1]}


def in_python(n=12, engine=lhs.LatinHypercube):
    return lhs.summarize(
        lhs.Integrand(model).evaluate(engine(inputs=INPUTS, rng=0).design(n))
    ).to_dict()


def start(line):
    return subprocess.Popen(
        [sys.executable, "-m", "lhsamplers", *line.split()], stdout=subprocess.DEVNULL
    )


def write_results(path="results.csv", with_inputs=False):
    design = lhs.Design.load("study.design.npz")
    table = lhs.Runs(design, model(design.x)).to_frame()
    (table if with_inputs else table[["y"]]).to_csv(path)


def test_help_imports_nothing_heavy():
    script = """
import sys, contextlib, io, lhsamplers.cli
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    lhsamplers.cli.main(["report", "--help"])
print("numpy" in sys.modules)
"""
    assert run_python("-c", script) == "False\n"


def test_init_overwrites_nothing(cli):
    assert "study.toml exists" in cli("init", 2).err
    assert not Path("beam.in").exists()


@pytest.mark.parametrize("other_question", ["failure", "calibration"])
def test_every_line_that_init_comments_out_works(cli, other_question):
    cli("init new")
    study = Path("new/study.toml")
    text = re.sub(rf"# \[{other_question}\].*\n(#.*\n)*", "", study.read_text())
    text = re.sub(r"(?m)^# (\[|(?!files)\w+ = )", r"\1", text)
    study.write_text(text)
    assert "depth, strength, flow" in cli("design new").out
    design = lhs.Design.load("new/study.design.npz")
    assert (design["load"] + 10 * design["span"]).max() <= 95


def test_a_study_gives_the_librarys_numbers_and_resumes(cli):
    assert "0 finished, 0 failed, 12 waiting" in cli("status study.toml").out
    cli("run study.toml")
    cli("run study.toml")
    assert cli.calls() == 12
    assert cli.report() == in_python()


def test_paths_are_relative_to_the_study_which_may_move(cli):
    Path("one").mkdir()
    for name in ("study.toml", "solver.py"):
        Path(name).rename(f"one/{name}")
    cli("run one/study.toml --task 1/2")
    Path("one").rename("two")
    cli("run two/study.toml")
    assert cli.calls() == 12
    assert json.loads(cli("report two --json").out) == in_python()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
@pytest.mark.parametrize("command", ['"solve"', '"bin/solve"', '"sh", "bin/solve"'])
def test_a_program_beside_the_study_is_found(cli, command):
    Path("one/bin").mkdir(parents=True)
    for script in (Path("one/solve"), Path("one/bin/solve")):
        script.write_text("#!/bin/sh\necho y = $1\n")
        script.chmod(0o755)
    text = re.sub(
        r"command = .*", f'command = [{command}, "{{{{a}}}}"]', Path("study.toml").read_text()
    )
    Path("one/study.toml").write_text(text)
    assert "12 finished" in cli("run one/study.toml").out


def test_failed_runs_are_named_refused_and_made_good(cli, monkeypatch):
    monkeypatch.setenv("FAIL_ABOVE", "0.75")
    assert "diverged" in cli("run study.toml", 1).err
    shown = cli("status study.toml", 1).out
    assert "9 finished, 3 failed, 0 waiting" in shown
    folders = re.findall(r"run \d+: (\S+): The program exited with status 1", shown)
    assert [Path(folder, "stderr.txt").read_text() for folder in folders] == ["diverged\n"] * 3
    assert "--drop-failed" in cli("report study.toml", 1).err
    assert "3 of its 12 runs failed" in " ".join(cli.report("--drop-failed")["caveats"])
    monkeypatch.delenv("FAIL_ABOVE")
    cli("run study.toml")
    assert cli.calls() == 15
    assert "12 finished, 0 failed" in cli("status study.toml").out
    assert cli.report() == in_python()


def test_failures_of_an_earlier_design_do_not_count(cli, monkeypatch):
    monkeypatch.setenv("FAIL_ABOVE", "-1")
    cli.edit("n = 12", "n = 3")
    cli.edit("[model]", "[model]\nretries = 1")
    cli("run study.toml", 1)
    assert cli.calls() == 6
    cli.edit("n = 3", "n = 3\nseed = 1")
    cli("design study.toml")
    assert "0 failed, 3 waiting" in cli("status study.toml").out


def test_a_run_past_its_time_limit_fails(cli):
    Path("solver.py").write_text("import time; time.sleep(60)")
    cli.edit("n = 12", "n = 2")
    cli.edit("[model]", "[model]\ntimeout = 0.1")
    assert cli("run study.toml", 1).out.count("time limit of 0.1 s") == 2


@pytest.mark.parametrize("engine", [lhs.LatinHypercube, lhs.LatinHyperRectangle])
@pytest.mark.parametrize("tasks", [(0, 1, 2), (1, 2, 3)])
def test_tasks_share_the_rows_and_the_anchor(cli, engine, tasks):
    inputs = '{ distribution = "expon" }'
    cli.edit("{ low = 0, high = 1 }", inputs)
    cli.edit("n = 12", f'n = 12\nengine = "{engine.__name__}"')
    design = engine(inputs=INPUTS | {"a": stats.expon()}, rng=0).design(12)
    for task in tasks:
        assert "4 runs: 4 finished" in cli(f"run study.toml --task {task}/3").out
    assert cli.calls() == 12 + (design.anchor is not None)
    assert cli.report() == lhs.summarize(lhs.Integrand(model).evaluate(design)).to_dict()


def test_another_number_of_tasks_repeats_no_run_even_of_equal_points(cli):
    cli.edit("{ low = 0, high = 1 }", "{ values = [1, 2] }")
    cli.edit('{ distribution = "expon", scale = 2 }', "3")
    cli("run study.toml --task 1/2")
    assert "6 finished, 0 failed, 6 waiting" in cli("report study.toml", 1).err
    for task in range(1, 21):
        cli(f"run study.toml --task {task}/20")
    cli("run study.toml")
    assert cli.calls() == 12
    assert cli.report()["outputs"]["y"]["mean"]["value"] == pytest.approx(6)


def test_four_processes_at_once_give_the_numbers_of_one(cli):
    assert [job.wait() for job in [start(f"run study.toml --task {k}/4") for k in range(4)]] == [
        0
    ] * 4
    assert cli.calls() == 12
    assert len(list(Path("study.checkpoints").iterdir())) == 4
    assert cli.report() == in_python()


@pytest.mark.slow
def test_jobs_and_a_dask_cluster_give_the_numbers_of_one(cli):
    cli("run study.toml --task 1/2 --jobs 2")
    script = """
import subprocess, sys
from distributed import LocalCluster
if __name__ == "__main__":
    with LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        line = f"-m lhsamplers run study.toml --scheduler {cluster.scheduler_address}"
        subprocess.run([sys.executable, *line.split()], check=True)
"""
    Path("cluster.py").write_text(script)
    subprocess.run([sys.executable, "cluster.py"], check=True)
    assert cli.calls() == 12
    assert cli.report() == in_python()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_job_that_its_scheduler_ends_resumes(cli):
    cli.edit("import os, sys", "import os, sys, time\ntime.sleep(0.1)", "solver.py")
    job = start("run study.toml")
    while cli.calls() < 4 and job.poll() is None:
        time.sleep(0.01)
    job.send_signal(signal.SIGTERM)
    assert job.wait() == 130
    assert " 0 failed" in cli("status study.toml").out
    cli("run study.toml")
    assert cli.calls() <= 13
    assert cli.report() == in_python()


def test_the_runs_of_two_models_are_never_mixed(cli):
    cli("run study.toml --task 1/2")
    cli.edit("a + a * b", "a * b + a", "solver.py")
    for line in ("", "--task 1/2", "--task 2/2", "--task 1/3"):
        message = cli(f"run study.toml {line}", 2).err
        assert "another model" in message
        assert "solver.py" in message
    assert "another model" in cli("report study.toml --drop-failed").err
    Path("study.checkpoints/task-1-of-2.db").rename("first.db")
    cli("run study.toml --task 2/2")
    assert (
        "different models" in cli("report study.toml first.db study.checkpoints/task-2-of-2.db").err
    )
    Path("first.db").rename("study.checkpoints/task-1-of-2.db")
    assert "different models" in cli("report study.toml", 2).err


def test_a_harmless_edit_is_accepted_once_and_the_next_is_noticed(cli):
    cli("run study.toml --task 1/3")
    cli("run study.toml --task 2/3")
    cli.edit("a + a * b", "a * b + a", "solver.py")
    assert "lhsamplers accept study.toml" in cli("run study.toml", 2).err
    cli("accept study.toml")
    cli("run study.toml --task 3/3")
    assert cli.calls() == 12
    assert cli.report() == in_python()
    cli.edit("a * b + a", "2 * a", "solver.py")
    assert "another model" in cli("run study.toml", 2).err


@pytest.mark.parametrize(
    "more",
    ["", 'engine = "MonteCarlo"', 'engine = "BOSLHS"', 'engine = "Sobol"\nreplicates = 2'],
)
def test_added_points_keep_the_old_runs_and_a_latin_design(cli, more):
    cli.edit("n = 12", f"n = 8\n{more}")
    cli("run study.toml")
    old = lhs.Design.load("study.design.npz")
    cli("design study.toml --add 8")
    cli.edit("n = 8", "n = 16")
    cli("design study.toml --add 16 -o design.csv")
    new = lhs.Design.load("study.design.npz")
    np.testing.assert_array_equal(new.x[:8], old.x)
    rows = slice(None) if new.replicates is None else new.replicates == 0
    assert lhs.metrics.is_latin(new.z[rows]) == ("Monte" not in more)
    assert len(Path("design.csv").read_text().splitlines()) == 33
    assert "8 finished, 0 failed, 24 waiting" in cli("status study.toml").out


@pytest.mark.parametrize("where", ["checkpoint", "beside", "design.csv", "reported"])
def test_a_design_with_results_is_never_replaced(cli, where):
    cli("design study.toml -o design.csv")
    if where == "checkpoint":
        cli("run study.toml --task 1/12")
    elif where == "reported":
        Path("far").mkdir()
        write_results("far/results.csv")
        cli("report study.toml far/results.csv")
    else:
        write_results("results.csv" if where == "beside" else where, with_inputs=where != "beside")
    before = [Path(name).read_bytes() for name in ("study.design.npz", "design.csv")]
    cli.edit("n = 12", "n = 20")
    for line in ("design study.toml -o design.csv", "run study.toml"):
        assert re.search("design.n: It has changed.*has results.*--add K", cli(line, 2).err)
    assert "design.n" in cli("report study.toml", 2).err
    assert before == [Path(name).read_bytes() for name in ("study.design.npz", "design.csv")]


def test_a_table_with_results_is_not_overwritten_and_nothing_is_added(cli):
    cli("design study.toml -o design.csv")
    write_results("design.csv", with_inputs=True)
    assert "may be results" in cli("design study.toml --add 12 -o design.csv", 2).err
    assert len(lhs.Design.load("study.design.npz")) == 12


def test_a_design_without_results_is_put_aside_and_late_results_are_doubted(cli):
    cli("design study.toml -o design.xlsx")
    cli.edit("a = ", "c = 1\na = ")
    assert "study.design-1.npz" in cli("design study.toml -o design.xlsx").err
    write_results()
    assert "another design before" in cli("report study.toml results.csv").err
    write_results(with_inputs=True)
    assert cli("report study.toml results.csv").err == ""


def test_results_from_elsewhere_need_no_solver_and_take_the_studys_names(cli):
    cli("design study.toml")
    cli.edit(json.dumps(sys.executable), '"a-solver-that-is-elsewhere"')
    write_results()
    header, *rows = Path("results.csv").read_text().split()
    Path("one.csv").write_text(
        "\n".join([header.upper() + ",seconds", *(f"{r},5" for r in rows[:6])])
    )
    Path("two.csv").write_text("\n".join([header, *rows[6:]]))
    assert "6 finished, 0 failed, 6 waiting" in cli("status study.toml one.csv").out
    assert cli.report("one.csv two.csv") == in_python()


def test_an_ambiguous_table_names_the_option(cli):
    cli("design study.toml")
    Path("results.csv").write_text("run;y\n" + "".join(f"{k};1,{k:03}\n" for k in range(12)))
    assert "--decimal ','" in cli("report study.toml results.csv", 2).err
    assert cli.report("results.csv --decimal ,")["outputs"]["y"]["mean"]["value"] == pytest.approx(
        1.0055
    )


def test_any_table_can_be_reported_as_text_json_and_a_page(cli):
    runs = lhs.Integrand(model).evaluate(lhs.LatinHypercube(inputs=INPUTS, rng=1).design(32))
    table = runs.to_frame().assign(seconds=np.arange(32.0) % 5)
    table.to_csv("table.csv")
    for study, inputs in (("", None), ("study.toml", INPUTS)):
        line = f"report {study} --data table.csv --outputs y --ignore seconds --quantiles 0.5"
        expected = lhs.summarize(lhs.Runs.from_frame(runs.to_frame(), "y", inputs), quantiles=0.5)
        assert json.loads(cli(f"{line} --json").out) == expected.to_dict()
    assert cli(f"{line} --html page.html").out == f"{expected}\n"
    assert "<svg" in Path("page.html").read_text(encoding="utf-8")
    assert "Did you mean 'seconds'" in cli("report --data table.csv --outputs second", 2).err


@pytest.mark.parametrize(
    ("line", "module", "extra"),
    [
        ("design study.toml -o d.xlsx", "xlsxwriter", "excel"),
        ("report study.toml --html p.html", "matplotlib", "plot"),
        ("run study.toml --scheduler tcp://127.0.0.1:1", "distributed", "dask"),
    ],
)
def test_a_missing_extra_is_named(cli, monkeypatch, line, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"`{extra}`" in cli(line, 2).err
    assert not Path("d.xlsx").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("run study.toml --task 5/4", "at most N"),
        ("run study.toml --jbos 2", "Did you mean --jobs"),
        ("design study.toml --add 0", "at least 1"),
        ("design study.toml -o study.toml", "must end in .csv"),
        ("run studdy.toml", "Did you mean 'study.toml'"),
        ("report", "Name a study file"),
        ("report study.toml", "no design yet"),
        ("report study.toml --html study.toml", "would overwrite"),
        ("report --data table.csv", "--outputs"),
    ],
)
def test_bad_usage_has_its_own_status(cli, line, message):
    assert message in cli(line, 2).err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_ngspice_study_finds_the_mean_of_the_formula(cli):
    shutil.copytree(
        Path(__file__).parents[2] / "examples" / "filter",
        "filter",
        ignore=shutil.ignore_patterns("study.*s", "*.npz"),
    )
    cli("run filter/study.toml")
    mean = json.loads(cli("report filter/study.toml --json").out)["outputs"]["corner"]["mean"]
    exact = np.log(1050 / 950) / 100 * np.log(110 / 90) / 20e-9 / (2 * np.pi)
    assert [mean["low"], mean["high"]] == pytest.approx([exact, exact], rel=1e-4)


def test_a_data_file_among_the_arguments_must_be_listed_and_is_never_shared(cli):
    Path("solver.py").write_text("import sys; print('y =', open(sys.argv[3]).read())")
    Path("data").mkdir()
    Path("data/k.txt").write_text("7")
    cli.edit('"{{b}}"', '"{{b}}", "data/k.txt"')
    cli.edit("n = 12", "n = 2")
    assert "It has no data/k.txt; list that in `files`" in cli("run study.toml", 1).err
    cli.edit("[model]", '[model]\nfiles = ["data"]')
    cli("run study.toml")
    Path("data/k.txt").write_text("8")
    assert "another model" in cli("run study.toml", 2).err
    assert "There is no output 'z'" in cli("report study.toml --outputs z", 2).err


@pytest.mark.slow
def test_a_report_on_correlated_inputs_has_shapley_effects(cli):
    """The output is `a`, which leaves `b` half of the 64% that it can explain."""
    normal = '{ distribution = "norm" }'
    Path("pair.toml").write_text(
        f'[inputs]\na = {normal}\nb = {normal}\n[[correlations]]\ninputs = ["a", "b"]\ncorr = 0.8\n'
    )
    a, other = np.random.default_rng(0).standard_normal((2, 32))
    columns = np.column_stack([a, 0.8 * a + 0.6 * other, a])
    np.savetxt("table.csv", columns, delimiter=",", header="a,b,y", comments="")
    line = "report pair.toml --data table.csv --outputs y"
    assert "Shapley effect" in cli(line).out
    figures = json.loads(cli(f"{line} --json").out)["outputs"]["y"]
    assert figures["Shapley effect: b"]["value"] == pytest.approx(0.32, abs=0.005)
