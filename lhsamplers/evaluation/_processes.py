"""Worker processes of our own, which can be killed one by one."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Collection
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any

from ._family import Family, kill_together
from ._task import Report, Task, run_task
from ._workers import Workers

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
_SECONDS_BETWEEN_POLLS = 0.1
_idle_lock = threading.Lock()
_idle: list["Processes"] = []
#: In a worker: where it tells the study that a run has started.
_start_pipe: Any = None


class _Worker:
    """A pool of one process, since a pool that loses one kills all the others' runs."""

    def __init__(self, threads: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self._family, self._pipe = Family(), multiprocessing.Pipe(duplex=False)
        limits = {name: os.environ.get(name, str(threads)) for name in _THREAD_LIMITS}
        self._pool = ProcessPoolExecutor(
            1,
            initializer=_initialize_worker,
            initargs=(self._pipe[1],),
            env=limits | self._family.environment,
        )
        self._latest: Future[Report] | None = None
        self._is_killed = False

    @property
    def is_free(self) -> bool:
        return self._latest is None or self._latest.done()

    def submit(self, task: Task, timeout: float | None) -> Future[Report]:
        """Raises ``BrokenExecutor`` if the process has ended."""
        if self._is_killed:  # which the pool may not have noticed yet
            raise BrokenExecutor
        pool_future = self._pool.submit(run_task if timeout is None else _run_timed, task)
        self._latest = future = Future[Report]()
        if timeout is None:
            pool_future.add_done_callback(lambda _: self._forward_outcome(pool_future, future))
        else:
            arguments = pool_future, future, timeout * task.size
            threading.Thread(target=self._enforce_timeout, args=arguments, daemon=True).start()
        return future

    def _enforce_timeout(
        self, pool_future: Future[Report], future: Future[Report], seconds: float
    ) -> None:
        """The clock starts with the run, and not while the worker imports the model's modules."""
        with suppress(OSError, EOFError):  # the workers were stopped meanwhile
            while not (pool_future.done() or self._pipe[0].poll(_SECONDS_BETWEEN_POLLS)):
                pass
            while self._pipe[0].poll():
                self._pipe[0].recv_bytes()
        if wait([pool_future], min(seconds, threading.TIMEOUT_MAX)).done:
            self._forward_outcome(pool_future, future)
            return
        self._is_killed = True
        self._family.kill()
        wait([pool_future])
        # If its solver died first, the model may still have returned, with half a result.
        future.set_exception(
            TimeoutError(f"The run was killed at its time limit of {seconds:g} s.")
        )

    def _forward_outcome(self, pool_future: Future[Report], future: Future[Report]) -> None:
        # A model that handles SIGTERM may have gone on without its solver, to half a result.
        is_void = pool_future.cancelled() or (self._is_killed and pool_future.exception() is None)
        if (error := BrokenExecutor() if is_void else pool_future.exception()) is None:
            future.set_result(pool_future.result())
            return
        if isinstance(error, BrokenExecutor) and not self._is_killed:
            self._family.kill()  # a solver may have outlived the crash
        future.set_exception(error)

    @staticmethod
    def kill_all(workers: Collection["_Worker"]) -> None:
        for worker in workers:
            worker._is_killed = True
        kill_together([worker._family for worker in workers])

    def stop(self, kill: bool) -> None:
        self._pool.shutdown(kill_workers=kill)
        self._family.close()
        for end in self._pipe:
            end.close()


def _initialize_worker(start_pipe: Any) -> None:
    global _start_pipe
    _start_pipe = start_pipe


def _run_timed(task: Task) -> Report:
    return run_task(task, lambda: _start_pipe.send_bytes(b""))


class Processes(Workers):
    """`count` workers. One whose run takes more than `timeout` seconds is killed and replaced."""

    task_seconds = 0.2

    def __init__(self, count: int, timeout: float | None, reuse_key: tuple[Any, ...]) -> None:
        self._count, self._timeout, self._reuse_key = count, timeout, reuse_key
        self._workers: list[_Worker] = []
        self._timer: threading.Timer | None = None

    @classmethod
    def for_model(cls, func: Any, count: int, timeout: float | None) -> "Processes":
        """New ones, unless this very model has just left some, as between rounds of a study."""
        import joblib  # noqa: F401  (it adds to the environment, which is compared below)

        process_state = os.getpid(), os.getcwd(), dict(os.environ), list(sys.path)
        reuse_key = (count, timeout, id(func), *process_state)
        with _idle_lock:
            idle = _idle.pop() if _idle else None
        if idle is not None and idle._timer is not None:
            idle._timer.cancel()
            if idle._reuse_key[1:] == reuse_key:
                return idle
            idle._stop(kill=False)
        return cls(count, timeout, (func, *reuse_key))  # holding `func` keeps its id from reuse

    def capacity(self) -> int:
        return self._count

    def submit(self, task: Task) -> Future[Report]:
        from joblib import cpu_count

        for worker in [worker for worker in self._workers if worker.is_free]:
            with suppress(BrokenExecutor):
                return worker.submit(task, self._timeout)
            self._workers.remove(worker)
            worker.stop(kill=False)
        self._workers.append(_Worker(max(cpu_count() // self._count, 1)))
        return self._workers[-1].submit(task, self._timeout)

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        try:
            # A terminal's Ctrl-C reaches the workers too, and they send what they have.
            wait(futures, timeout=_SECONDS_TO_REPORT_BACK)
        finally:
            self._stop(kill=True)

    def release(self) -> None:
        if multiprocessing.parent_process() is not None:  # at its end it would wait for idle ones
            self._stop(kill=False)
            return
        self._timer = threading.Timer(_SECONDS_KEPT_IDLE, self._expire)
        self._timer.daemon = True
        with _idle_lock:
            earlier, _idle[:] = _idle[:], [self]
        self._timer.start()
        for processes in earlier:
            processes._stop(kill=False)

    def _expire(self) -> None:
        with _idle_lock:
            if self not in _idle:
                return
            _idle.remove(self)
        self._stop(kill=False)

    def _stop(self, kill: bool) -> None:
        if kill and self._workers:
            _Worker.kill_all(self._workers)
        while self._workers:
            self._workers.pop().stop(kill)


def process_count(n_jobs: int) -> int:
    """As in joblib, -1 means all cores, -2 all but one, and so on."""
    if n_jobs > 0:
        return n_jobs
    from joblib import cpu_count

    return max(int(cpu_count()) + 1 + n_jobs, 1)


def can_start_workers() -> bool:
    """Python forbids that to a daemonic process, as the workers of a pool or of Dask are."""
    return not multiprocessing.current_process().daemon
