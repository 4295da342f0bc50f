"""Running tasks on the user's executor, which is never shut down."""

import time
from collections.abc import Collection
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any

from .._task import Report, Task, run_task
from ._base import Workers

_ASSUMED_WORKERS = 64
_FEWEST_ON_A_CLUSTER = 4  # an adaptive cluster starts workers only for tasks that wait
_SECONDS_BETWEEN_COUNTS = 2.0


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
