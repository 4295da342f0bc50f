"""Where tasks run: in this process, on the user's executor, or in worker processes of our own."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Collection
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError, wait
from contextlib import suppress
from typing import Any

from .._exceptions import warn
from .._optional import import_optional
from ._family import Family, kill_together
from ._model import Options
from ._task import Report, Task, run_task

_ASSUMED_WORKERS = 64  # of an executor that does not say how many it has
_MIN_ON_A_CLUSTER = 4  # an adaptive cluster starts workers only for tasks that wait
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_KEPT_IDLE = 2.0
_SECONDS_TO_REPORT_BACK = 0.5
_SECONDS_BETWEEN_POLLS = 0.1
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
#: The worker processes, if any, that the last study left for the next one.
_idle: list["Processes"] = []
_idle_lock = threading.Lock()
#: In a worker process: where it tells the study that a run has started.
_start_pipe: Any = None


class Workers:
    """The interface of all workers. By default, a task runs at once in this process."""

    #: How long a task should take: enough to hide the cost of sending it, and little to lose.
    task_seconds = 0.04
    #: Whether a run that crashes its process may take another with it.
    share_processes = False

    def capacity(self) -> int:
        """Return how many tasks may be in flight."""
        return 1

    def submit(self, task: Task) -> Future[Report]:
        future: Future[Report] = Future()
        future.set_result(run_task(task))
        return future

    def withdraw(self, futures: Collection[Future[Report]]) -> None:
        """Cancel those of `futures` that are known not to have started."""

    def fail_unanswerable(self, futures: Collection[Future[Report]]) -> None:
        """Fail those of `futures` that can never get a result."""

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        """Stop all work that can be stopped."""

    def release(self) -> None:
        """Free the workers, as there are no more tasks for now."""


class InThisProcess(Workers):
    """Marks the programs that the model starts, so that they end if this process is killed."""

    def __init__(self) -> None:
        self._family = Family()
        os.environ.update(self._family.environment)

    def release(self) -> None:
        for name in self._family.environment:
            os.environ.pop(name, None)
        self._family.close()


class OnExecutor(InThisProcess):
    """Keeps `limit` tasks in flight, or else two for each worker, so that none waits for us."""

    task_seconds = 0.2
    share_processes = True

    def __init__(self, executor: Executor, limit: int | None) -> None:
        super().__init__()  # its workers may be threads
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
        run = _run_once_on_dask if _dask_client(self._executor) else run_task
        future = self._executor.submit(run, task)
        return future if hasattr(future, "add_done_callback") else _as_future(future)

    def withdraw(self, futures: Collection[Future[Report]]) -> None:
        # Dask marks none as running, and would throw away the results of those that are.
        if any(future.running() for future in futures):
            self.abandon(futures)

    def fail_unanswerable(self, futures: Collection[Future[Report]]) -> None:
        # Dask never answers a task that was submitted while its client was being closed.
        if getattr(_dask_client(self._executor), "status", None) == "closed":
            for future in futures:
                with suppress(InvalidStateError):  # it has its answer already
                    future.set_exception(ConnectionError("The Dask client was closed."))

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        for future in futures:
            future.cancel()


def _dask_client(executor: Any) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _run_once_on_dask(task: Task) -> Report:
    """Run the task, unless it has been started before.

    Dask silently starts a task again when its worker dies, by default three times. A flag on the
    scheduler reveals that, so that the study can decide on retries itself.
    """
    has_started = import_optional("distributed", "dask").Event(f"lhsamplers-{task.token}")
    is_repeat = False
    with suppress(Exception):  # a busy scheduler must cost no run
        is_repeat = has_started.is_set()
        has_started.set()
    try:
        if is_repeat:
            raise ChildProcessError("The Dask worker ended during this run.")
        return run_task(task)
    finally:
        with suppress(Exception):
            has_started.clear()


def _count_workers(executor: Any) -> int:
    """Return the number of workers, as Dask, MPI or the standard library report it."""
    if client := _dask_client(executor):
        return max(sum(client.nthreads().values()), _MIN_ON_A_CLUSTER)
    count = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return int(count or _ASSUMED_WORKERS)


def _as_future(job: Any) -> Future[Report]:
    """Wrap a job that can only be waited for, such as submitit's, in a ``Future``."""
    future: Future[Report] = Future()

    def await_job() -> None:
        with suppress(InvalidStateError):  # it was cancelled
            try:
                future.set_result(job.result())
            except Exception as error:
                future.set_exception(error)

    future.add_done_callback(lambda _: future.cancelled() and job.cancel())
    threading.Thread(target=await_job, daemon=True).start()
    return future


class _Worker:
    """A pool of one process, since a larger pool that loses one kills all the others' runs."""

    def __init__(self, n_threads: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self.family, self.is_killed = Family(), False
        self._start_reader, self._start_writer = multiprocessing.Pipe(duplex=False)
        limits = {name: os.environ.get(name, str(n_threads)) for name in _THREAD_LIMITS}
        environment = limits | self.family.environment
        self._pool = ProcessPoolExecutor(
            1, initializer=_initialize_worker, initargs=(self._start_writer,), env=environment
        )
        self._latest: Future[Report] | None = None

    @property
    def is_free(self) -> bool:
        return self._latest is None or self._latest.done()

    def submit(self, task: Task, timeout: float | None) -> Future[Report]:
        """Start the task, or raise ``BrokenExecutor`` if the process has ended."""
        if self.is_killed:  # the pool may not have noticed that yet
            raise BrokenExecutor
        pool_future = self._pool.submit(run_task if timeout is None else _run_timed, task)
        self._latest = future = Future[Report]()
        if timeout is None:
            pool_future.add_done_callback(lambda _: self._forward_outcome(pool_future, future))
        else:
            arguments = pool_future, future, timeout * task.arguments.n
            threading.Thread(target=self._enforce_timeout, args=arguments, daemon=True).start()
        return future

    def _enforce_timeout(
        self, pool_future: Future[Report], future: Future[Report], seconds: float
    ) -> None:
        # The clock starts with the run, and not while the worker imports the model's modules.
        with suppress(OSError, EOFError):  # the workers were stopped meanwhile
            while not (pool_future.done() or self._start_reader.poll(_SECONDS_BETWEEN_POLLS)):
                pass
            while self._start_reader.poll():
                self._start_reader.recv_bytes()
        if wait([pool_future], min(seconds, threading.TIMEOUT_MAX)).done:
            self._forward_outcome(pool_future, future)
            return
        self.is_killed = True
        self.family.kill()
        wait([pool_future])
        # Any result is dropped: if its solver died first, the model may have returned half of one.
        future.set_exception(
            TimeoutError(f"The run was killed at its time limit of {seconds:g} s.")
        )

    def _forward_outcome(self, pool_future: Future[Report], future: Future[Report]) -> None:
        # A model that handles SIGTERM may have gone on without its solver, to half a result.
        is_void = pool_future.cancelled() or (self.is_killed and pool_future.exception() is None)
        error = BrokenExecutor() if is_void else pool_future.exception()
        if error is None:
            future.set_result(pool_future.result())
            return
        if isinstance(error, BrokenExecutor) and not self.is_killed:
            self.family.kill()  # a solver may have outlived the crash
        future.set_exception(error)

    def stop(self, kill: bool) -> None:
        self._pool.shutdown(kill_workers=kill)
        self.family.close()
        self._start_reader.close()
        self._start_writer.close()


def _initialize_worker(start_pipe: Any) -> None:
    global _start_pipe
    _start_pipe = start_pipe


def _run_timed(task: Task) -> Report:
    return run_task(task, lambda: _start_pipe.send_bytes(b""))


class Processes(Workers):
    """`count` workers. One whose run takes more than `timeout` seconds is killed and replaced."""

    task_seconds = 0.2

    def __init__(self, func: Any, count: int, timeout: float | None) -> None:
        import joblib  # noqa: F401  (it adds to the environment, which is recorded below)

        self._count, self._timeout = count, timeout
        self._func = func  # holding it keeps its id from being reused
        process_state = os.getpid(), os.getcwd(), dict(os.environ), list(sys.path)
        self._reuse_key = count, timeout, id(func), process_state
        self._workers: list[_Worker] = []
        self._timer: threading.Timer | None = None

    @classmethod
    def for_model(cls, func: Any, count: int, timeout: float | None) -> "Processes":
        """Return the workers that this model has just left idle, as between rounds, or new ones."""
        new = cls(func, count, timeout)
        with _idle_lock:
            idle = _idle.pop() if _idle else None
        if idle is not None and idle._timer is not None:
            idle._timer.cancel()
            if idle._reuse_key == new._reuse_key:
                return idle
            idle._stop(kill=False)
        return new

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
        """Keep the workers idle for a short time, in case the same model runs again."""
        if multiprocessing.parent_process() is not None:  # a child would wait for them at its exit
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
            for worker in self._workers:
                worker.is_killed = True
            kill_together([worker.family for worker in self._workers])
        while self._workers:
            self._workers.pop().stop(kill)


def count_processes(options: Options) -> int:
    """Return how many worker processes of our own a study needs, which may be 0."""
    count = 1 if options.n_jobs is None or options.executor else options.n_jobs
    if count < 0:  # as in joblib, -1 means all cores, -2 all but one, and so on
        from joblib import cpu_count

        count = max(int(cpu_count()) + 1 + count, 1)
    if count == 1 and options.timeout is None:
        return 0
    if not multiprocessing.current_process().daemon:
        return count
    where = "This process is a daemonic worker, as of a pool or of Dask, and cannot start others"
    if options.timeout is not None:
        raise ValueError(
            f"{where}, so `timeout` cannot be enforced. Make the model a Command, whose time limit "
            "holds anywhere, or run the study from the main process."
        )
    warn(f"{where}, so `n_jobs` is ignored and the runs are made one by one.", UserWarning)
    return 0
