import logging
import os
import threading
from concurrent.futures import Future
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import lhsamplers as lhs

from .studies import DESIGN, PYTHON, A, Y, finished_in, lines, log, product, wait_until


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        yield client


def test_results_are_those_of_this_process(client):
    problem = lhs.problems.flood
    design = lhs.DependentLHS(inputs=problem.inputs, rng=0).design(300)
    runs = lhs.Integrand(problem.func, executor=client.get_executor()).evaluate(design)
    assert_array_equal(runs.y, problem.func(design.x))
    with pytest.raises(TypeError, match="get_executor"):
        lhs.Integrand(product, executor=client)


def test_a_command_keeps_to_its_time_limit(client, tmp_path):
    source = "import time; time.sleep(600 * ({{run}} == 3)); print({{a}} * {{b}})"
    command = lhs.Command([*PYTHON, "-c", source], outputs={"y": ".+"}, workdir=tmp_path, timeout=2)
    with pytest.raises(lhs.IntegrandError, match=r"in rows 3\..*time limit") as caught:
        lhs.Integrand(command, executor=client.get_executor()).evaluate(DESIGN)
    assert_array_equal(caught.value.runs.y[4:, 0], Y[4:])


def test_a_retry_is_run_and_not_answered_from_dasks_memory(client, tmp_path):
    def flaky(x):
        log(tmp_path / "log", x[0])
        return product(x) / (lines(tmp_path / "log").count(str(x[0])) > 1 or None)

    options = {"executor": client.get_executor(), "retries": 1, "batch_size": 1}
    assert_array_equal(lhs.Integrand(flaky, vectorized=False, **options).evaluate(DESIGN).y, Y)


def test_a_model_that_cannot_be_sent_is_named(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to another process"):
        lhs.Integrand(lambda x: lock and x, executor=client.get_executor()).evaluate(DESIGN)


@pytest.mark.slow
def test_a_run_that_kills_its_worker_is_tried_once_more_alone_and_not_four_times(client, tmp_path):
    def model(x):
        log(tmp_path / "log", x[0])
        return os._exit(1) if x[0] == A[5] else product(x)

    with pytest.raises(lhs.IntegrandError, match=r"1 of 12 runs, in rows 5\..*worker ended"):
        lhs.Integrand(model, vectorized=False, executor=client.get_executor()).evaluate(DESIGN)
    assert lines(tmp_path / "log").count(str(A[5])) == 2


def held_up_at_row_8(folder):
    def model(x):
        log(folder / "log", x[0])
        if x[0] == A[8] and lines(folder / "log").count(str(A[8])) == 1:
            log(folder / "pid", os.getpid())
            wait_until((folder / "go").exists)
        return product(x)

    return model


def study_during(event, client, folder):
    """Run a study, and call `event` while it is in row 8. Return the rows stored by then too."""
    stored = []

    def interfere():
        wait_until(lambda: lines(folder / "pid") and finished_in(folder / "study.db").sum() >= 4)
        stored.extend(finished_in(folder / "study.db"))
        event()

    thread = threading.Thread(target=interfere)
    thread.start()
    options = {"executor": client.get_executor(), "checkpoint": folder / "study.db", "n_jobs": 3}
    model = lhs.Integrand(held_up_at_row_8(folder), vectorized=False, batch_size=1, **options)
    try:
        return model.evaluate(DESIGN), stored
    finally:
        (folder / "go").touch()
        thread.join()


def test_a_client_that_is_closed_in_mid_study_ends_it_clearly(client, tmp_path):
    with pytest.raises(lhs.IntegrandError) as caught:
        study_during(client.close, client, tmp_path)
    assert 8 in caught.value.rows
    assert finished_in(tmp_path / "study.db").sum() == 12 - len(caught.value.rows) >= 4


def test_a_task_that_a_closing_client_never_answers_does_not_hang_the_study():
    class Closing:
        _client = SimpleNamespace(status="running", nthreads=dict)

        def submit(self, *args):
            if self._client.status == "closed":
                raise RuntimeError("closed")
            self._client.status = "closed"
            return Future()

    with pytest.raises(lhs.IntegrandError, match="take no more tasks") as caught:
        lhs.Integrand(product, executor=Closing(), n_jobs=1).evaluate(DESIGN)
    assert len(caught.value.rows) == 12


def test_a_worker_that_is_killed_in_mid_study_costs_nothing_finished(client, tmp_path):
    def kill():
        psutil.Process(int(lines(tmp_path / "pid")[0])).kill()

    runs, stored = study_during(kill, client, tmp_path)
    assert_array_equal(runs.y, Y)
    tries = lines(tmp_path / "log").count
    assert tries(str(A[8])) == 2
    assert {tries(str(a)) for a in A[stored]} == {1}
