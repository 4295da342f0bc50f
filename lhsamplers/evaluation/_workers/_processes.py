"""Running tasks in joblib's worker processes."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Collection
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any

from .._task import Report, Task, run_task
from ._base import Workers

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
