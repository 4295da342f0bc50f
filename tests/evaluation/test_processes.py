import multiprocessing
import os
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import lhsamplers as lhs
from lhsamplers.evaluation._family import Family

from .studies import (
    DESIGN,
    PYTHON,
    A,
    Y,
    finished_in,
    lines,
    log,
    product,
    wait_until,
    wait_until_ended,
)


class Stubborn(Exception):
    """Pickles, but cannot be unpickled."""

    def __init__(self, code, reason):
        super().__init__(f"code {code}: {reason}")


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


def test_a_closure_runs_in_two_processes_which_serve_the_next_design_too(tmp_path, monkeypatch):
    monkeypatch.setattr("lhsamplers.evaluation._workers._SECONDS_KEPT_IDLE", 60)

    def model(a, b):
        log(tmp_path / "log", os.getpid())
        wait_until(lambda: len(set(lines(tmp_path / "log"))) > 1)
        return np.c_[a * b, a]

    integrand = lhs.Integrand(model, by_name=True, n_jobs=2)
    for _ in range(2):
        assert_array_equal(integrand.evaluate(DESIGN).y, np.c_[Y, A])
    assert len({*lines(tmp_path / "log"), str(os.getpid())}) == 3


def test_a_crashing_worker_takes_no_other_run_with_it(tmp_path):
    def model(x):
        log(tmp_path / "log", x[0])
        if x[0] == A[0]:  # is in flight during the other worker's crash
            wait_until(lambda: str(A[2]) in lines(tmp_path / "log"))
        if x[0] == A[1]:
            os._exit(9)
        return product(x)

    options = {"n_jobs": 2, "checkpoint": tmp_path / "study.db", "batch_size": 1, "retries": 1}
    with pytest.raises(
        lhs.IntegrandError, match=r"1 of 12 runs, in rows 1\..*Terminated"
    ) as caught:
        lhs.Integrand(model, vectorized=False, **options).evaluate(DESIGN)
    assert_array_equal(caught.value.runs.y, np.where(np.arange(12) == 1, np.nan, Y))
    assert finished_in(tmp_path / "study.db").sum() == 11
    assert sorted(lines(tmp_path / "log")) == sorted(map(str, [*A, A[1]]))


def test_a_run_past_its_time_limit_is_killed_with_its_solver_and_an_exit_fails_one_run(tmp_path):
    def model(x, run):
        log(tmp_path / "log", run)
        if run == 2:
            solver = subprocess.Popen([*PYTHON, "-c", "import time; time.sleep(600)"])
            log(tmp_path / "pids", f"{solver.pid}\n{os.getpid()}")
            solver.wait()
        return sys.exit(0) if run == 5 else product(x)

    # The limit is shorter than a worker's start, which must not count.
    integrand = lhs.Integrand(model, vectorized=False, with_run_id=True, timeout=0.5)
    with pytest.raises(
        lhs.IntegrandError, match=r"rows 2, 5.*limit of 0.5 s.*SystemExit"
    ) as caught:
        integrand.evaluate(DESIGN)
    assert_array_equal(np.delete(caught.value.runs.y, [2, 5]), np.delete(Y, [2, 5]))
    assert lines(tmp_path / "log") == list(map(str, range(12)))
    wait_until_ended(lines(tmp_path / "pids"))


def test_a_model_that_outlives_its_killed_solver_has_failed_all_the_same(tmp_path, monkeypatch):
    def model(x, run):
        if run == 2:
            solver = subprocess.Popen([*PYTHON, "-c", "import time; time.sleep(600)"])
            log(tmp_path / "solver", solver.pid)
            solver.wait()
        return product(x)

    def solver_first(family, kill=Family.kill):
        if (tmp_path / "solver").exists():
            psutil.Process(int(lines(tmp_path / "solver")[0])).kill()
            (tmp_path / "solver").unlink()
            time.sleep(0.2)
        kill(family)

    monkeypatch.setattr(Family, "kill", solver_first)
    with pytest.raises(lhs.IntegrandError, match=r"in rows 2\. .*time limit"):
        lhs.Integrand(model, vectorized=False, with_run_id=True, timeout=1).evaluate(DESIGN)


def test_a_time_limit_that_cannot_be_enforced_is_refused(pool):
    with pytest.raises(ValueError, match="cannot be enforced on an `executor`"):
        lhs.Integrand(product, executor=pool, timeout=1)


def test_an_executor_whose_jobs_can_only_be_waited_for():
    class Scheduler:
        def submit(self, function, *args):
            return SimpleNamespace(result=lambda: function(*args))

    assert_array_equal(lhs.Integrand(product, executor=Scheduler()).evaluate(DESIGN).y, Y)


def test_a_lambda_runs_on_the_standard_librarys_pool(pool):
    assert_array_equal(lhs.Integrand(lambda x: product(x), executor=pool).evaluate(DESIGN).y, Y)


@pytest.mark.parametrize("error", [lambda: KeyError("mesh"), lambda: Stubborn(3, "mesh")])
def test_the_traceback_comes_back_even_if_its_exception_cannot(pool, error):
    def solve(x):
        if x[0] == A[4]:
            raise error()
        return x[0]

    with pytest.raises(lhs.IntegrandError, match=r"in rows 4\..*mesh") as caught:
        lhs.Integrand(solve, vectorized=False, executor=pool).evaluate(DESIGN)
    assert "in solve" in "".join(traceback.format_exception(caught.value))


def test_a_model_that_cannot_be_sent_or_loaded_stops_the_study(pool):
    lock, unloadable = threading.Lock(), Stubborn(1, "")
    with pytest.raises(TypeError, match=r"cannot be sent to another process.*lock"):
        lhs.Integrand(lambda x: lock and x, executor=pool).evaluate(DESIGN)
    with pytest.raises(TypeError, match="could not load the integrand"):
        lhs.Integrand(lambda x: unloadable and x, executor=pool).evaluate(DESIGN)


def test_a_setting_that_workers_miss_is_named_but_their_own_counter_is_not(
    pool, tmp_path, monkeypatch
):
    source = "FACTOR, calls = 2, []\ndef run(x):\n    calls.append(1)\n    return FACTOR * x[:, 0]"
    (tmp_path / "own_simulator.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    pool.submit(exec, f"import sys; sys.path.append({str(tmp_path)!r})").result()
    simulator = __import__("own_simulator")
    try:
        integrand = lhs.Integrand(simulator.run, executor=pool)
        for _ in range(2):
            assert_array_equal(integrand.evaluate(DESIGN).y, 2 * A)
        simulator.FACTOR = 3
        with pytest.warns(lhs.WorkerWarning, match="in `FACTOR`"):
            integrand.evaluate(DESIGN)
        path = tmp_path / "study.db"
        for executor in (pool, None):  # the second study only recalls what the worker made
            with pytest.warns(lhs.WorkerWarning, match="in `FACTOR`"):
                lhs.Integrand(simulator.run, executor=executor, checkpoint=path).evaluate(DESIGN)
        with pytest.warns(lhs.WorkerWarning, match="holds runs.*in `FACTOR`"):
            assert_array_equal(lhs.read_checkpoint(path).y, 2 * A)
    finally:
        del sys.modules["own_simulator"]
