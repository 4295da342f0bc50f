"""What the dispatcher asks of its workers, and the simplest of them: this process."""

from collections.abc import Collection
from concurrent.futures import Future

from .._task import Report, Task, run_task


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
