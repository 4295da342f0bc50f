import ast
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lhsamplers as lhs

from .studies import PYTHON, lines, wait_until_ended

# Most solvers here stand for a way to fail, and need no inputs.
pytestmark = pytest.mark.filterwarnings("ignore:The input .* never reaches the solver")

DESIGN = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (2, 3)}, rng=0).design(4)
A, B = DESIGN.x.T
AREA = {"area": r"area = (\S+)"}
SOLVER = """
import sys
a, b = map(float, open("deck.in").read().split())
open(sys.argv[1], "a").write("ran\\n")
print("area = 0")
print("area =", a * b * float(open("mesh/scale").read()))
open("out.dat", "w").write(f"{a + b:.17E}".replace("E", "D"))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mesh").mkdir()
    for name, text in {"solver.py": SOLVER, "deck.in": "{{a}} {{ b }}", "mesh/scale": "1"}.items():
        Path(name).write_text(text)


def solver(*args, **options):
    return lhs.Command(
        [*PYTHON, Path("solver.py").absolute(), Path("log").absolute(), *args],
        **{"outputs": AREA | {"sum": ("out.dat", r"\S+")}} | options,
        templates=["deck.in"],
        files=["mesh"],
    )


def script(source, *args, **options):
    return lhs.Command([*PYTHON, "-c", source, *args], **{"outputs": AREA} | options)


def test_an_estimator_takes_it_and_no_digit_is_lost():
    sampler = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (2, 3)}, rng=0)
    runs = lhs.MeanEstimator(sampler, solver()).estimate(4).runs
    assert runs.output_names == ("area", "sum")
    assert_array_equal(runs.y, np.c_[A * B, A + B])
    assert os.listdir("runs") == []


def test_no_folder_is_shared():
    source = "import os; assert len(os.listdir()) == 2; open('stale', 'w'); assert {{run}} != 1"
    command = script(f"print('area = 1'); {source}", keep="all")
    with ThreadPoolExecutor(3) as threads:
        for _ in range(2):
            with pytest.raises(lhs.IntegrandError, match="1 of 4 runs, in rows 1"):
                lhs.Integrand(command, executor=threads, retries=1).evaluate(DESIGN)
    assert sorted(int(name.split("-")[1]) for name in os.listdir("runs")) == sorted(
        [0, 1, 1, 2, 3] * 2
    )


def test_a_value_stays_one_argument_and_templates_keep_their_bytes():
    values = ["two words", "$(touch x); 'q\" *", "{{n}}\\1", "", "grün\n"]
    Path("deck.in").write_bytes(b"\xb5m\r\n{{{n:03d}}} {{x:.2e}} {{run}}\r\n")
    deck_paths = {}

    def read(folder):
        deck_paths[ast.literal_eval((folder / "stdout.txt").read_text())] = folder / "deck.in"
        return 1

    design = lhs.LatinHypercube(inputs={"v": values, "n": 7, "x": 0.5}, rng=0).design(5)
    options = {"outputs": read, "templates": "deck.in", "keep": "all"}
    command = script("import sys; print(ascii(tuple(sys.argv[1:])))", "{{v}}", "n={{n}}", **options)
    lhs.Integrand(command).evaluate(design)
    assert set(deck_paths) == {(value, "n=7") for value in values}
    assert deck_paths[design.x[2, 0], "n=7"].read_bytes() == b"\xb5m\r\n{007} 5.00e-01 2\r\n"


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (
            "print('area = 1'); raise SystemExit('no mesh')",
            {},
            r"status 1.*stdout.txt.*stderr.txt:\s+no mesh",
        ),
        ("print(*range(9999), sep='\\n')", {}, r"'area' is missing.*nothing matches.*9998"),
        ("print('area = 1\\narea = ****')", {}, r"finds '\*\*\*\*', which is not a finite number"),
        ("print('area = NaN')", {}, "not a finite number"),
        ("pass", {"outputs": {"y": ("out", "(.+)")}}, "out: No such file.*printed nothing"),
        ("pass", {"outputs": {"y": ("mesh/scale", ".")}, "files": "mesh"}, "as it was copied in"),
        ("pass", {"outputs": lambda folder: 1 / 0}, "`outputs` raised ZeroDivisionError"),
        ("pass", {"outputs": lambda folder: None}, "got None"),
    ],
)
def test_a_failure_shows_the_folder_and_the_end_of_the_log(source, options, message):
    design = lhs.LatinHypercube(1, rng=0).design(1)
    with pytest.raises(lhs.IntegrandError, match=f"(?s){message}") as caught:
        lhs.Integrand(script(source, **options)).evaluate(design)
    (kept,) = Path("runs").absolute().iterdir()
    assert f"Its folder is {kept}." in str(caught.value)
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: solver("{{A}}"), ValueError, r"{{A}} in `args` names no input.*mean 'a'"),
        (lambda: solver("{{a:d}}"), ValueError, "cannot format"),
        (
            lambda: Path("deck.in").write_text("{{c}}") and solver(),
            ValueError,
            "c}} in the template",
        ),
        (lambda: script("", templates=["none.in"]), FileNotFoundError, "`templates` lists"),
        (lambda: (solver(), Path("deck.in").unlink())[0], FileNotFoundError, "deck.in"),
        (lambda: script("", files=["deck.in"], templates=["deck.in"]), ValueError, "two files"),
        (lambda: lhs.Command(["no such -x"], outputs=AREA), FileNotFoundError, "item of its own"),
        (lambda: lhs.Command("solver deck.in", outputs=AREA), TypeError, "No shell"),
        (lambda: solver(outputs={"y": "("}), ValueError, "not a valid regular expression"),
        (lambda: solver(outputs={"y": ("../out", ".")}), ValueError, "outside the run's folder"),
        (lambda: solver(outputs=["y"]), TypeError, "`outputs` must map"),
        (lambda: solver(workdir="deck.in/runs"), PermissionError, "`workdir`"),
        (lambda: solver(keep=True), TypeError, "`keep`"),
        (lambda: solver(timeout=0), ValueError, "`timeout`"),
    ],
)
def test_a_slip_is_refused_before_any_run(make, error, message):
    with pytest.raises(error, match=message):
        lhs.Integrand(make()).evaluate(DESIGN)
    assert not os.path.exists("runs")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a script that starts by itself")
def test_the_program_may_be_a_copied_file_or_a_relative_path():
    Path("run.sh").write_text('#!/bin/sh\necho "area = $1"')
    with pytest.raises(PermissionError, match="not executable"):
        lhs.Command(["./run.sh"], outputs=AREA)
    assert lhs.Command(["./run.sh", "{{a}}"], outputs=AREA, files="run.sh")(a=2) == {"area": 2}
    Path("run.sh").chmod(0o755)
    model = lhs.Integrand(lhs.Command(["./run.sh", "{{a}}"], outputs=AREA), checkpoint="study.db")
    assert_array_equal(model.evaluate(DESIGN).y[:, 0], A)
    Path("run.sh").write_text('#!/bin/sh\necho "area = -$1"')
    with pytest.raises(lhs.StorageError, match=r"args\[0\]"):
        model.evaluate(DESIGN)


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda: Path("deck.in").write_text("{{b}} {{a}}"), r"templates\['deck.in'\]"),
        (lambda: Path("mesh/scale").write_text("2"), r"files\['mesh'\]"),
        (lambda: Path("solver.py").write_text(SOLVER + "print('area = 1')"), r"args\[3\]"),
    ],
)
def test_a_checkpoint_knows_the_contents_of_its_files(edit, named):
    def study(command):
        return lhs.Integrand(command, checkpoint="study.db").evaluate(DESIGN)

    study(command := solver())
    assert study(solver(timeout=99, workdir="other", keep="all")).output_names == ("area", "sum")
    for other in (solver("--fine"), solver(outputs=AREA)):
        with pytest.raises(lhs.StorageError, match="another model"):
            study(other)
    edit()
    with pytest.raises(lhs.StorageError, match=named):
        study(command)
    assert len(lines("log")) == 4


@pytest.mark.parametrize("name", ["solve.ps1", "solve.vbs", "solve", "--script=solve.awk"])
def test_a_checkpoint_knows_any_script_by_its_absolute_path_but_no_log(name):
    option, equals, name = name.rpartition("=")
    Path(name).write_text("print('area = 1')")
    for log in ("log", "status", "errors"):
        Path(log).write_text("of a trial by hand\n")
    source = """
import sys
script, log, status, errors = (arg.rpartition("=")[2] for arg in sys.argv[1:])
exec(open(script).read())
open(log, "a").write("ran\\n")
open(status, "w").write("{{run}}")
open(errors, "a").write("slow\\n" * ({{run}} == 1))
"""
    paths = map(os.path.abspath, ("log", "status", "errors"))
    command = script(source, option + equals + os.path.abspath(name), *paths)
    model = lhs.Integrand(command, checkpoint="study.db")
    for only in ([0, 1], [2]):
        model.evaluate(DESIGN, only=only)
    Path(name).write_text("print('area = 1')\nprint('area = 2')")
    with pytest.raises(lhs.StorageError, match=f"{name}, which the command names, has changed"):
        model.evaluate(DESIGN)
    model.accept_changes()
    assert model.evaluate(DESIGN).y[:, 0].tolist() == [1, 1, 1, 2]
    assert len(lines("log")) == 5


def test_an_edit_in_mid_study_neither_reaches_the_runs_nor_passes_for_the_same_model():
    Path("solver.py").write_text(SOLVER + f"open({os.path.abspath('deck.in')!r}, 'w').write('1 1')")
    model = lhs.Integrand(solver(), checkpoint="study.db")
    assert_array_equal(model.evaluate(DESIGN).y[:, 0], A * B)
    with pytest.raises(lhs.StorageError, match=r"deck\.in"):
        model.evaluate(DESIGN)


def test_what_a_study_writes_among_its_files_is_no_change():
    command = script("print('area = 1')", files="mesh", workdir="mesh/out/runs", keep="all")
    for _ in range(2):
        lhs.Integrand(command, checkpoint="mesh/study.db").evaluate(DESIGN)
    assert len(os.listdir("mesh/out/runs")) == 4


SPAWNS = """
import os, subprocess, sys, time
sleep = [sys.executable, "-I", "-S", "-c", "import time; time.sleep(600)"]
if {{run}} == 1 and not os.path.exists(sys.argv[1]):
    ways = [{}, {"start_new_session": True}, {"env": {}}, {"env": {}, "start_new_session": True}]
    pids = [os.getpid(), *(subprocess.Popen(sleep, **way).pid for way in ways[: int(sys.argv[2])])]
    open(sys.argv[1], "w").write("\\n".join(map(str, pids)))
    END
print("area =", {{a}})
"""


@pytest.mark.parametrize(("end", "children"), [("time.sleep(600)", 4), ("os._exit(1)", 3)])
def test_a_run_that_hangs_or_crashes_leaves_no_process_and_is_retried(end, children):
    command = script(SPAWNS.replace("END", end), Path("pids").absolute(), children)
    with ThreadPoolExecutor(2) as threads:
        runs = lhs.Integrand(command, executor=threads, timeout=2, retries=1).evaluate(DESIGN)
    assert_array_equal(runs.y[:, 0], A)
    assert len(lines("pids")) == children + 1
    wait_until_ended(lines("pids"))


def test_the_time_limit_is_named():
    with pytest.raises(TimeoutError, match=r"time limit of 0\.05 s\. Its folder"):
        script("import time; time.sleep(600)", timeout=0.05)()
