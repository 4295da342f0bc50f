"""[failure], [calibration] and chosen runs, on y = a + a b, whose answers quadrature gives."""

import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import lhsamplers as lhs
from lhsamplers.cli._questions import question_of
from lhsamplers.cli._study_file import StudyFile
from lhsamplers.design import Role, sample_of

SAMPLES = Path(__file__).parents[1] / "samples"
FAILURE = '[failure]\noutput = "y"\nabove = 20\nmax_runs = 60'
CURVE = "T = { file = 'T.csv', column = 'T', index = 'time', at = [1, 2, 3], unit = 'K' }"


def ask(cli, question, n=16):
    cli.edit("n = 12", f"n = {n}\n{question}")


def exceedance(threshold):
    return integrate.quad(lambda a: stats.expon.sf(threshold / a - 1, scale=2), 0, 1)[0]


def covers(record, truth):
    return record["low"] < truth < record["high"]


def fill_in(table, results, model=lambda a, b: {"y": a + a * b}):
    with Path(table).open() as file:
        rows = [row | model(float(row["a"]), float(row["b"])) for row in csv.DictReader(file)]
    with Path(results).open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return len(rows)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ("[failure]\nabove = 1", "failure: The key 'output' is missing"),
        ("[failure]\noutput = 'y'", "failure: Give the threshold as either `above` or `below`"),
        ("[failure]\noutput = 'y'\nabove = 1\nbelow = 0", "either `above` or `below`"),
        ("[failure]\noutput = 'y'\nabov = 1", "Did you mean 'above'"),
        ("[failure]\noutput = 'Y'\nabove = 1", "`output` names 'Y', but the outputs are T, y"),
        ("[failure]\noutput = 0\nabove = 1", "`output` must be a name"),
        ("[failure]\noutput = 'T'\nabove = 1", "'T' is a curve"),
        ("[failure]\noutput = 'T[time=5]'\nabove = 1", "no output 'T[time=5]'"),
        ("[failure]\noutput = 'y'\nabove = '1 mm'", "`above` must be a finite number"),
        ("[failure]\noutput = 'y'\nbelow = nan", "`below` must be a finite number"),
        pytest.param(f"[failure]\noutput = 'y'\nabove = {10**400}", "failure: ", id="overflow"),
        ("[failure]\noutput = ['y', 'T']\nbelow = [1]", "one for each `output`"),
        (f"{FAILURE}\nsystem = 'any'", "failure: `system`"),
        (f"{FAILURE}\nbatch_size = 0", "failure: `batch_size`"),
        (FAILURE.replace("60", "18"), "`max_runs` is 18, but counts the design's 20 runs"),
        (f"{FAILURE}\n[calibration]", "both [failure] and [calibration]"),
        ("[calibration]\nobserved = 2", "calibration: `observed` must name the outputs"),
        ("[calibration]\nobserved = {}", "`observed` is empty"),
        ("[calibration]\nobserved.z = 2", "`observed` names 'z'"),
        ("[calibration]\nobserved.y = '2'", "`observed.y` must hold numbers"),
        ("[calibration]\nobserved.y = [2, 3]", "give their mean"),
        ("[calibration]\nobserved.T = [2, 3]", "2 values of the curve 'T', which has 3 steps"),
        ("[calibration]\nobserved.y = 2\nnoise.y = 0", "calibration: `noise` must be finite"),
        ("[calibration]\nobserved = { y = 2, T = [1, 2, 3] }\nnoise = [1, 1, 1, 1]", "by name"),
        ("[calibration]\nobserved.y = 2\nnoise = true", "`noise` must hold numbers"),
        ("[calibration]\nobserved.y = 2\nnoise.z = 1", "`noise` names 'z'"),
        ("[calibration]\nobserved.y = 2\nmax_runs = 9999", "`max_runs` is 9999"),
        ("[calibration]\nobserved = 'm.csv'", "calibration: There is no file"),
    ],
)
def test_a_bad_question_is_refused_by_its_key_before_any_run(cli, question, message):
    ask(cli, question, n=20)
    cli.edit("outputs = { ", f"outputs = {{ {CURVE}, ")
    assert message in cli("run study.toml", 2).err
    assert cli.calls() == 0
    assert not Path("study.design.npz").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run study.toml --until 1", "such as 1% or 0.01"),
        ("run study.toml --until 1%", "at least 16 runs, not 12"),
        ("run study.toml --until 1% --task 1/2", "--task cannot choose runs"),
        ("run study.toml --max-runs 50", "--max-runs limits --until"),
        ("design study.toml --refine 4", "no design yet"),
        ("design study.toml --refine 4 --add 4", "not allowed with"),
        ("design study.toml points.csv", "use -o"),
        ("report study.toml --above 15", "such as sag=15.5"),
        ("report study.toml --above y=1,5", "such as sag=15.5"),
    ],
)
def test_bad_options_are_refused_before_any_run(cli, line, message):
    assert message in cli(line, 2).err
    assert cli.calls() == 0


def observed_in(cli, text):
    ask(cli, "[calibration]\nobserved = 'm.csv'")
    cli.edit("outputs = { ", f"outputs = {{ {CURVE}, ")
    Path("m.csv").write_text(text)
    return question_of(StudyFile(Path("study.toml"))).estimator(None).observed


def test_measurements_are_matched_by_heading_and_by_their_place_on_the_axis(cli):
    observed = observed_in(cli, "Test 4\nY;Time;T [K];Notes\n;3;30,5;\n0,25;1;10,5;7 tries\n")
    np.testing.assert_equal(observed, {"T": [10.5, np.nan, 30.5], "y": 0.25})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,T,yy\n1,2,3", "numbers under 'yy'"),
        ("T\n1\n2\n3", "needs a column 'time'"),
        ("time,T\n1.5,2", "'T' at time = 1.5, but the curve's steps"),
        ("time,T\n1,2\nmean,2", "whose time is no number"),
        ("time,T\n1,2\n1,3", "give their mean"),
        ("y\n1\n2", "give their mean"),
        ("time,T (C)\n1,2", "has 'T' in C, but the study has it in K"),
        ("time,T,y\n1,2,seven", "no number under 'y'"),
    ],
)
def test_doubtful_measurements_are_refused(cli, text, message):
    with pytest.raises(ValueError, match=message):
        observed_in(cli, text)


def test_no_batch_is_chosen_while_runs_are_waiting(cli):
    ask(cli, FAILURE)
    cli("design study.toml --out points.csv")
    assert "16 waiting" in cli("design study.toml --refine 8", 1).err


def test_a_stored_search_is_still_read_and_tells_what_its_runs_were_chosen_for(cli):
    ask(cli, FAILURE)
    shutil.copy(SAMPLES / "study-v3-chosen.design.npz", "study.design.npz")
    cli("design study.toml -o points.csv")
    assert fill_in("points.csv", "results.csv") == 36
    assert "another question" not in cli("status study.toml results.csv").out
    assert "Use --refine" in cli("design study.toml --add 16", 2).err
    cli.edit("above = 20", "above = 20.0")
    assert "another question" not in cli("status study.toml results.csv").out
    cli.edit("above = 20.0", "above = 21")
    shown = cli("status study.toml results.csv").out
    assert "20 runs were chosen for another question, and 0 for the present [failure]" in shown
    assert "is not finished" in shown


def test_a_plain_probability_never_takes_failed_runs_for_safe(cli):
    cli.edit("n = 12", "n = 400")
    cli("design study.toml -o points.csv")
    # Only 12 finish, which spares the test a surrogate. All those with a large y fail.
    fill_in("points.csv", "results.csv", lambda a, b: {"y": a + a * b if a < 0.03 else ""})
    (record,) = cli.report("results.csv --above y=1 --drop-failed")["probabilities"]
    assert record["value"] == 0
    assert covers(record, exceedance(1))
    assert "no output 'z'" in cli("report study.toml results.csv --above z=1 --drop-failed", 2).err


@pytest.mark.slow
def test_plain_probabilities_and_the_advice_where_runs_are_too_few(cli):
    cli.edit("n = 12", "n = 32")
    cli("run study.toml")
    report = cli.report("--above y=3 --above y=20 --below y=3 --no-indices")
    common, rare, below = report["probabilities"]
    assert covers(common, exceedance(3))
    assert covers(below, 1 - exceedance(3))
    assert covers(rare, exceedance(20))
    assert ["[failure]" in record["method"] for record in (common, rare)] == [False, True]
    assert "first order: a" not in report["outputs"]["y"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.slow
def test_an_interrupted_search_and_job_arrays_make_the_runs_of_one_command(cli):
    ask(cli, FAILURE)
    for name in ("whole", "arrays"):
        shutil.copy("study.toml", f"{name}.toml")
    command = [sys.executable, "-m", "lhsamplers", "run", "study.toml"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while cli.calls() < 39 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert "is not finished" in cli("status study.toml").out
    assert "60 finished" in cli("run study.toml").out
    assert cli.calls() <= 61  # one may have been under way
    report = cli.report("--no-indices")
    assert covers(report["failure"], exceedance(20))
    assert "not finished" not in str(report)

    cli("run whole.toml --jobs 2")
    is_growing = True
    while is_growing:
        cli("run arrays.toml --task 1/2")
        cli("run arrays.toml --task 2/2")
        is_growing = "new runs" in cli("design arrays.toml --refine 8").out
    for name in ("whole", "arrays"):
        runs = lhs.load_study(f"{name}.toml").runs
        np.testing.assert_array_equal(runs.y, lhs.load_study("study.toml").runs.y)


@pytest.mark.slow
def test_a_search_goes_on_after_failed_runs_and_never_takes_them_for_safe(cli, monkeypatch):
    ask(cli, FAILURE)
    monkeypatch.setenv("FAIL_ABOVE", "0.9")  # where most of the probability lies
    assert "60 runs" in cli("run study.toml", 1).out
    assert "--drop-failed" in cli("report study.toml", 1).err
    failure = cli.report("--drop-failed --no-indices")["failure"]
    assert covers(failure, exceedance(20))
    assert "gave no output" in failure["caveats"][0]


@pytest.mark.slow
def test_a_changed_question_keeps_all_runs_and_is_searched_anew(cli):
    ask(cli, FAILURE)
    cli("run study.toml")
    before = lhs.load_study("study.toml").runs
    cli.edit("above = 20", "below = 1e-4")
    assert "No run was chosen for the present [failure]" in cli("run study.toml").err
    assert "No run was chosen" in str(cli.report("--no-indices")["failure"]["caveats"])
    cli.edit("max_runs = 60", "max_runs = 100")
    cli("run study.toml")
    after = lhs.load_study("study.toml").runs
    np.testing.assert_array_equal(after.y[:60], before.y)
    assert cli.calls() == len(after)
    assert set(sample_of(after.design).kind.roles[:60]) == {Role.PREEXISTING, Role.FIRST}
    failure = cli.report("--no-indices")["failure"]
    assert covers(failure, 1e-4 * stats.expon(scale=2).expect(lambda b: 1 / (1 + b)))
    assert "44 runs were chosen for another question" in str(failure["caveats"])


@pytest.mark.slow
def test_the_order_of_the_outputs_does_not_change_the_answer(cli):
    ask(cli, FAILURE)
    cli.edit('print("y =",', 'print("z =", a, "\\ny =",', "solver.py")
    cli.edit("outputs = { ", "outputs = { z = 'z = (\\S+)', ")
    cli("run study.toml")
    cli("export study.toml -o all.csv")
    expected = cli.report("--no-indices --outputs z")["failure"]
    assert cli.report("all.csv --no-indices --outputs y")["failure"] == expected
    estimator = lhs.RareEventEstimator(output="y", at=20, exceedance=True)
    assert estimator.from_runs(lhs.load_study("study.toml").runs).value == expected["value"]


@pytest.mark.slow
def test_a_calibration_to_a_curve_by_tables_that_are_handed_out(cli):
    def model(a, b):
        return {f"T[time={t}]": a + a * b * t for t in (0, 1, 2)}

    Path("study.toml").write_text(Path("study.toml").read_text().partition("[model]")[0])
    ask(cli, "[calibration]\nobserved = 'm.csv'\nnoise = { T = 0.05 }\nmax_runs = 32")
    Path("m.csv").write_text("time,T\n2,2.1\n0,0.5\n")
    cli("design study.toml -o points.csv")
    tables = []
    for count in (16, 8, 8):
        tables.append(f"results-{len(tables)}.csv")
        assert fill_in("points.csv", tables[-1], model) == count
        shown = cli(f"design study.toml {' '.join(tables)} --refine 8 -o points.csv").out
    assert "The search has ended, with 32 runs" in shown
    posterior = cli.report(f"{' '.join(tables)} --no-indices")["calibration"]["inputs"]
    a, b = np.meshgrid(np.linspace(0, 1, 500), np.linspace(0, 8, 500))
    weights = np.exp(-b / 2 - ((a - 0.5) ** 2 + (a + 2 * a * b - 2.1) ** 2) / (2 * 0.05**2))
    for name, x in ("a", a), ("b", b):
        mean = np.average(x, weights=weights)
        sd = np.average((x - mean) ** 2, weights=weights) ** 0.5
        assert posterior[name]["mean"] == pytest.approx(mean, abs=0.15 * sd)
        assert posterior[name]["standard deviation"] == pytest.approx(sd, rel=0.15)
    Path("m.csv").write_text("time,T\n2,2.2\n0,0.5\n")
    assert "16 runs were chosen for another" in cli(f"status study.toml {' '.join(tables)}").out


@pytest.mark.slow
def test_until_stops_at_the_tolerance_or_says_that_it_did_not(cli):
    cli.edit("n = 12", "n = 16")
    cli.edit("a + a * b", "abs(a - 0.3) + a * b", "solver.py")
    assert "NOT met: 24 runs" in cli("run study.toml --until 0.001% --max-runs 24").err
    assert "Every mean is known to within" in cli("run study.toml --until 0.5%").out
    mean, calls = cli.report("--no-indices")["outputs"]["y"]["mean"], cli.calls()
    assert covers(mean, 1.29)
    assert mean["high"] - mean["low"] < 0.01 * 1.29
    cli("run study.toml --until 0.5%")
    assert cli.calls() == calls


@pytest.mark.slow
def test_until_ends_a_search_sooner(cli):
    ask(cli, FAILURE.replace("60", "200"))
    assert "The probability is known to within" in cli("run study.toml --until 20%").out
    failure = cli.report("--no-indices")["failure"]
    assert covers(failure, exceedance(20))
    assert cli.calls() < 200
    assert failure["caveats"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "engine", ["'SlicedLHS'\nslices = 2", "'LatinHyperRectangle'", "'Sobol'\nreplicates = 2"]
)
def test_refining_any_design_repeats_no_run(cli, engine):
    cli.edit("n = 12", f"n = 16\nengine = {engine}")
    cli("run study.toml")
    calls = cli.calls()
    assert "The new runs are 16 to 19" in cli("design study.toml --refine 4").out
    assert "20 finished" in cli("run study.toml").out
    assert cli.calls() == calls + 4
    report = json.loads(cli("report study.toml --json --no-indices").out)
    assert covers(report["outputs"]["y"]["mean"], 1.5)
    cli("export study.toml -o all.csv")
