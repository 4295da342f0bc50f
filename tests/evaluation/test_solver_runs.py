"""Launchers, time limits, studies that fail from the start, and the folders that they leave."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import lhsamplers as lhs
from lhsamplers import _process_tree
from lhsamplers.evaluation._command import _execution

from .studies import PATIENCE, has_ended, lines, wait_until, wait_until_ended

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a shell and signals")

STEP = {"step": r"step (\S+)"}
#: It goes on only once its launcher, whose pid it is given, has ended.
SOLVER = """
echo step 1
while kill -0 $1 2>/dev/null; do sleep 0.01; done
sleep 0.1; echo step 2; sleep 0.1; echo step 3
"""


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HERE", str(tmp_path))
    Path("solver.sh").write_text(SOLVER)


def shell(source, **options):
    return lhs.Command(["sh", "-c", source], **{"outputs": STEP} | options)


def design_of(n):
    return lhs.LatinHypercube(inputs={"a": (0, 1)}, rng=0).design(n)


@pytest.mark.parametrize("start", ["", "nohup", "setsid", "setsid env -i", "env -i"])
def test_a_solver_in_the_background_is_waited_for(start):
    assert shell(f"{start} /bin/sh $HERE/solver.sh $$ &")() == {"step": 3}


def test_one_that_never_ends_fails_at_the_time_limit():
    with pytest.raises(TimeoutError):
        shell("echo step 1; sleep 600 & echo $! > $HERE/pid", timeout=0.3)()
    wait_until_ended(lines("pid"))


def test_an_idle_helper_is_ended_with_a_warning(monkeypatch):
    monkeypatch.setattr(_execution, "IDLE_SECONDS", 0.2)
    with pytest.warns(lhs.SolverWarning, match="may be incomplete.*in the background"):
        assert shell("sleep 600 & echo $! > $HERE/pid; echo step 3")() == {"step": 3}
    wait_until_ended(lines("pid"))


def test_a_daemon_is_neither_waited_for_nor_ended():
    daemon = "setsid sh -c 'echo $$ > $HERE/pid; exec sleep 600' < /dev/null > /dev/null 2>&1"
    source = f"cd /; {daemon} & until [ -s $HERE/pid ]; do sleep 0.01; done; echo step 3"
    try:
        assert shell(source)() == {"step": 3}
        assert not has_ended(lines("pid")[0])
    finally:
        psutil.Process(int(lines("pid")[0])).kill()


@pytest.mark.slow
def test_one_that_keeps_the_runs_folder_does_not_use_up_the_time_limit():
    daemon = "setsid sh -c 'echo $$ > $HERE/pid; exec sleep 600'"
    try:
        with pytest.warns(lhs.SolverWarning, match="any daemon in another folder"):
            assert shell(f"{daemon} & echo step 3", timeout=8)() == {"step": 3}
        assert not has_ended(lines("pid")[0])
    finally:
        psutil.Process(int(lines("pid")[0])).kill()


def run_to_its_limit(source, monkeypatch):
    """The limit comes once the solver has written its pid, however slow the machine is."""
    timer = _execution.threading.Timer

    def once_ready(seconds, stop):
        return timer(0, lambda: (wait_until(lambda: lines("pid")), stop()))

    monkeypatch.setattr(_execution.threading, "Timer", once_ready)
    with pytest.raises(TimeoutError):
        shell(source, timeout=1)()
    wait_until_ended(lines("pid"))


def test_a_wrapper_can_give_back_its_licence_and_its_last_words_do_not_count(monkeypatch):
    monkeypatch.setattr(_process_tree, "GRACE_SECONDS", PATIENCE)
    trap = "trap 'sleep 0.1 && echo returned >> $HERE/licence; echo step 1; exit 0' TERM"
    solver = "sh -c 'echo $$ > $HERE/pid; exec sleep 600'"
    run_to_its_limit(f"{trap}; {solver} & wait", monkeypatch)
    assert lines("licence") == ["returned"]


def test_a_solver_that_ignores_sigterm_is_killed_and_a_bystander_is_not(monkeypatch):
    monkeypatch.setattr(_process_tree, "GRACE_SECONDS", 0.1)
    with subprocess.Popen(["sleep", "600"]) as bystander:
        try:
            run_to_its_limit("trap '' TERM; sleep 600 & echo $! > $HERE/pid; wait", monkeypatch)
            assert bystander.poll() is None
        finally:
            bystander.kill()


FAILS_BELOW = "echo {{run}} >> $HERE/log; [ {{run}} -ge $LIMIT ] && echo step {{a}}"


def study(n, limit, monkeypatch, **options):
    monkeypatch.setenv("LIMIT", str(limit))
    with pytest.raises(lhs.IntegrandError) as caught:
        lhs.Integrand(shell(FAILS_BELOW), **options).evaluate(design_of(n))
    return caught.value


@pytest.mark.parametrize("retries", [0, 2])
def test_a_broken_deck_costs_eight_runs(retries, monkeypatch):
    error = study(100, 100, monkeypatch, retries=retries)
    assert error.stop_reason == "The study was stopped, as its first 8 runs all failed."
    assert (len(set(lines("log"))), len(lines("log"))) == (8, 8 * (retries + 1))


def test_repeating_a_stopped_study_tries_other_runs(monkeypatch):
    for _ in range(2):
        study(100, 100, monkeypatch)
    assert len(set(lines("log"))) == 15  # each starts with run 0


def test_failures_in_the_first_rows_do_not_stop_a_study(monkeypatch):
    error = study(30, 12, monkeypatch)
    assert (error.stop_reason, error.rows.tolist()) == (None, list(range(12)))


@pytest.mark.slow
def test_a_slow_success_among_quick_failures_lets_the_study_go_on():
    wait = "until [ $(ls $HERE/runs/*/lhsamplers-failure.txt | wc -l) -ge 8 ]; do sleep 0.01; done"
    command = shell(
        f"echo {{{{run}}}} >> $HERE/log; [ {{{{run}}}} = 0 ] && {wait} && echo step {{{{a}}}}"
    )
    with ThreadPoolExecutor(2) as threads, pytest.raises(lhs.IntegrandError) as caught:
        lhs.Integrand(command, executor=threads, n_jobs=2).evaluate(design_of(16))
    assert (caught.value.stop_reason, len(lines("log"))) == (None, 16)


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("echo '*ERROR: no material'; seq 50; echo; echo", r"stdout.txt:\s+\*ERROR: no material"),
        ("(echo Fortran runtime error: Bad real; seq 50) >&2; exit 2", "runtime error: Bad real"),
        ("printf 'FOAM FATAL IO ERROR:\\nnu is undefined\\n' > log.run", r"log.run:.*nu is undef"),
    ],
)
def test_the_solvers_own_error_line_is_shown_and_no_residual(source, shown):
    residuals = "echo 'continuity error = 1.5e-9'; echo 'relative error 1e-3'; echo 0 errors"
    with pytest.raises((RuntimeError, ValueError), match=f"(?s)Error lines in .*{shown}") as caught:
        shell(f"{residuals}; {source}")()
    assert "continuity" not in str(caught.value).partition("The end of")[0]


@pytest.mark.parametrize(("keep", "left"), [("failed", 0), ("all", 4)])
def test_the_folders_of_earlier_tries_go_once_the_run_has_succeeded(keep, left):
    source = "mkdir $HERE/tried-{{run}} && exit 1; echo step {{a}}"
    lhs.Integrand(shell(source, keep=keep), retries=1).evaluate(design_of(2))
    assert len(os.listdir("runs")) == left


def test_those_of_another_command_or_design_stay():
    with pytest.raises(lhs.IntegrandError):
        lhs.Integrand(shell("exit {{a}}")).evaluate(design_of(2))
    command = shell("[ -e $HERE/mended ] && echo step {{a}}")
    with pytest.raises(RuntimeError):
        command(a=7.0)
    Path("mended").touch()
    lhs.Integrand(command).evaluate(design_of(2))
    assert len(os.listdir("runs")) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_the_folder_of_an_interrupted_run_goes_but_not_while_it_is_under_way(number):
    source = "mkdir $HERE/started && sleep 600; echo step {{a}}"
    script = f"""
import signal, lhsamplers as lhs
signal.signal(signal.SIGINT, signal.default_int_handler)
lhs.Command(["sh", "-c", {source!r}], outputs={STEP!r})(a={float(design_of(1).x[0, 0])})
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as other:
        try:
            wait_until(Path("started").exists)
            lhs.Integrand(shell(source)).evaluate(design_of(1))
            assert len(list(Path("runs").glob("*/stdout.txt"))) == 1
        finally:
            with suppress(ProcessLookupError):
                other.send_signal(number)
    assert np.isfinite(lhs.Integrand(shell(source)).evaluate(design_of(1)).y).all()
    assert os.listdir("runs") == []


def test_an_interrupt_while_a_folder_is_removed_still_ends_the_study(monkeypatch):
    def interrupted_after_closing(folder, ignore_errors):
        try:
            raise KeyboardInterrupt
        finally:
            raise OSError(9, "Bad file descriptor")

    monkeypatch.setattr("shutil.rmtree", interrupted_after_closing)
    with pytest.raises(KeyboardInterrupt):
        lhs.Integrand(shell("echo step {{a}}; echo >> $HERE/starts")).evaluate(design_of(3))
    assert Path("starts").read_text() == "\n"
