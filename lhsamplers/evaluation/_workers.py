"""Where tasks run: in this process, or on an executor."""

import os
import threading
import time
from collections.abc import Collection
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from typing import Any

from .._optional import import_optional
from ._family import Family
from ._task import Report, Task, run_task

_ASSUMED_WORKERS = 64
_FEWEST_ON_A_CLUSTER = 4  # an adaptive cluster starts workers only for tasks that wait
_SECONDS_BETWEEN_COUNTS = 2.0


class Workers:
    """Runs each task at once, here. Subclasses run them elsewhere."""

    #: How long a task should take: enough to hide the cost of sending it, and little to lose.
    task_seconds = 0.04
    #: Whether a run that crashes its process may take another with it.
    share_processes = False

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

    def abandon(self, futures: Collection[Future[Report]]) -> None:
        for future in futures:
            future.cancel()


def _dask_client(executor: Any) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _run_once_on_dask(task: Task) -> Report:
    """Dask starts a task again when its worker dies, by default three times, and tells nobody.

    A flag on the scheduler shows that the task has started before, and leaves that to the study.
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
    """The interface has no way to ask, so this knows Dask's, MPI's and the standard library's."""
    if client := _dask_client(executor):
        return max(sum(client.nthreads().values()), _FEWEST_ON_A_CLUSTER)
    count = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return int(count or _ASSUMED_WORKERS)


def _as_future(job: Any) -> Future[Report]:
    """For a job that can only be waited for, as submitit's."""
    future: Future[Report] = Future()

    def wait() -> None:
        with suppress(InvalidStateError):  # it was cancelled
            try:
                future.set_result(job.result())
            except Exception as error:
                future.set_exception(error)

    future.add_done_callback(lambda future_: future_.cancelled() and job.cancel())
    threading.Thread(target=wait, daemon=True).start()
    return future
