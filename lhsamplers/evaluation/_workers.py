"""Where tasks run: in this process, in processes of our own, or on an executor."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Collection
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from typing import Any

from ._task import Report, Task, run_task

_ASSUMED_WORKERS = 64
_FEWEST_ON_A_CLUSTER = 4  # an adaptive cluster starts workers only for tasks that wait
_SECONDS_BETWEEN_COUNTS = 2.0
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_SECONDS_KEPT_IDLE = 2.0
_SECONDS_TO_REPORT_BACK = 0.5
_idle_lock = threading.Lock()


class Workers:
    """Runs each task at once, here. Subclasses run them elsewhere."""

    #: How long a task should take: enough to hide the cost of sending it, and little to lose.
    task_seconds = 0.04

    def capacity(self) -> int:
        """How many tasks may be in flight."""
        return 1

    def submit(self, task: Task) -> Future[Report]:
        future: Future[Report] = Future()
        future.set_result(run_task(task))
        return future

    def withdraw(self, futures: Collection[Future[Report]]) -> None:
        """Cancel those of `futures` that are known not to have started."""

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        """Stop all work that can be stopped."""

    def release(self) -> None:
        """There are no more tasks for now."""


class OnExecutor(Workers):
    """Keeps `limit` tasks in flight, or else two for each worker, so that none waits for us."""

    task_seconds = 0.2

    def __init__(self, executor: Executor, limit: int | None) -> None:
        self._executor, self._limit = executor, limit
        self._workers, self._next_count = _ASSUMED_WORKERS, 0.0

    def capacity(self) -> int:
        if self._limit is not None:
            return self._limit
        if time.monotonic() >= self._next_count:
            with suppress(Exception):  # a lost cluster shows at the next task
                self._workers = _count_workers(self._executor)
            self._next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS
        return 2 * self._workers

    def submit(self, task: Task) -> Future[Report]:
        return self._executor.submit(run_task, task)

    def withdraw(self, futures: Collection[Future[Report]]) -> None:
        # Dask marks none as running, and would throw away the results of those that are.
        if any(future.running() for future in futures):
            self.abandon(futures)

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        for future in futures:
            future.cancel()


def _count_workers(executor: Any) -> int:
    """The interface has no way to ask, so this knows Dask's, MPI's and the standard library's."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(sum(client.nthreads().values()), _FEWEST_ON_A_CLUSTER)  # type: ignore[union-attr]
    known = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return int(known or _ASSUMED_WORKERS)


_idle: list["Processes"] = []


class Processes(Workers):
    """Each process is a pool of its own, since a pool that loses one kills all the others' runs."""

    task_seconds = 0.2

    def __init__(self, count: int, setting: tuple[Any, ...]) -> None:
        self._count, self._setting = count, setting
        self._latest: dict[Any, Future[Report]] = {}
        self._lifeline = multiprocessing.Pipe(duplex=False)
        self._timer: threading.Timer | None = None

    @classmethod
    def for_model(cls, func: Any, n_jobs: int) -> "Processes":
        """New ones, unless this very model has just left some, as between rounds of a study."""
        import joblib  # noqa: F401  (it adds to the environment, which is compared below)

        count = process_count(n_jobs)
        setting = (count, id(func), os.getpid(), os.getcwd(), dict(os.environ), list(sys.path))
        with _idle_lock:
            idle = _idle.pop() if _idle else None
        if idle is not None and idle._timer is not None:
            idle._timer.cancel()
            if idle._setting[1:] == setting:
                return idle
            idle._shut_down()
        return cls(count, (func, *setting))  # holding `func` keeps its id from being reused

    def capacity(self) -> int:
        return self._count

    def submit(self, task: Task) -> Future[Report]:
        for pool in [pool for pool, future in self._latest.items() if future.done()]:
            with suppress(BrokenExecutor):
                self._latest[pool] = pool.submit(run_task, task)
                return self._latest[pool]
            del self._latest[pool]
            pool.shutdown()
        pool = self._new_pool()
        self._latest[pool] = pool.submit(run_task, task)
        return self._latest[pool]

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        try:
            # A terminal's Ctrl-C reaches the workers too, and they send what they have.
            wait(futures, timeout=_SECONDS_TO_REPORT_BACK)
        finally:
            self._stop_pools(kill=True)

    def release(self) -> None:
        if multiprocessing.parent_process() is not None:  # at its end it would wait for idle ones
            self._shut_down()
            return
        self._timer = threading.Timer(_SECONDS_KEPT_IDLE, self._expire)
        self._timer.daemon = True
        with _idle_lock:
            earlier, _idle[:] = _idle[:], [self]
        self._timer.start()
        for processes in earlier:
            processes._shut_down()

    def _expire(self) -> None:
        with _idle_lock:
            if self not in _idle:
                return
            _idle.remove(self)
        self._shut_down()

    def _new_pool(self) -> Any:
        from joblib import cpu_count
        from joblib.externals.loky import ProcessPoolExecutor

        threads = str(max(cpu_count() // self._count, 1))
        limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
        return ProcessPoolExecutor(
            1, initializer=_end_with_parent, initargs=(self._lifeline[0],), env=limits
        )

    def _stop_pools(self, kill: bool) -> None:
        while self._latest:
            self._latest.popitem()[0].shutdown(kill_workers=kill)

    def _shut_down(self) -> None:
        self._stop_pools(kill=False)
        for end in self._lifeline:
            end.close()


def process_count(n_jobs: int) -> int:
    """As in joblib, -1 means all cores, -2 all but one, and so on."""
    if n_jobs > 0:
        return n_jobs
    from joblib import cpu_count

    return max(int(cpu_count()) + 1 + n_jobs, 1)


def _end_with_parent(lifeline: Any) -> None:
    """In a worker: after a SIGKILL of the study, nobody else would end it."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
