"""Handing rows to workers in tasks of a fitting size, and keeping every output that comes back."""

import math
import queue
import warnings
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import OutputError, WorkerWarning
from .._labels import Labels
from ..design import Batch, Design
from ._collector import MinorityFormError, OutputCollector
from ._fingerprint._comparison import describe
from ._first_runs import FirstRuns
from ._model import Arguments, CallingConventionError, Failures
from ._output_warnings import issue_warnings, one_per_subject
from ._task import MAX_DESCRIBED_FAILURES, PackedModel, Report, Task
from ._workers import Workers

_BYTES_SENT_PER_SECOND_OF_WORK = 1e7  # a large model travels with each task
_SECONDS_BETWEEN_POLLS = 0.5  # at the workers' number, and on Windows at Ctrl-C
_FASTEST_GROWTH = 4
_MAX_ROWS = 20_000  # of a point-by-point task, whose outputs are held as Python objects
# So many unusable outputs without a usable one are a slip, such as a missing `return`. A model that
# fails in half of its runs would start so in one study of 65,000.
_MAX_UNUSABLE_AT_START = 16
# A lost task of up to so many rows is not halved, which would repeat a crash at each level.
_MAX_SUSPECTS_OF_A_TASK = 32
# More lost tasks than this point to the cluster, as when its jobs reach their time limit. Running
# them one at a time would take too long, so they are first tried together once more.
_MAX_LOST_TASKS_ISOLATED = 8
_REQUIRED_TIME_RATIO = (
    0.65  # a larger call must cut the time per row to this share, or it is not worth the risk
)


@dataclass(frozen=True)
class Plan:
    """How a model is to be run."""

    model: PackedModel
    vectorized: bool
    by_name: bool
    with_run_id: bool
    retries: int
    batch_size: int | None


class Remarks(NamedTuple):
    """On some runs: the parts in which their worker's model differed, and doubts about outputs."""

    differing_parts: Collection[str] = ()
    warnings: Collection[str] = ()


def _nowhere(*arguments: Any, late: bool = False) -> None:
    pass


class Store(NamedTuple):
    """Where outputs go as they arrive, besides memory. By default that is nowhere."""

    #: Takes some rows, their outputs and labels, their time, and any remarks.
    add: Callable[[Integers, Floats, Labels | None, float, Remarks], None] = _nowhere
    #: Nothing else has arrived for now.
    commit: Callable[[], None] = _nowhere
    #: Nothing else is expected. It is `late` if the study was interrupted before.
    finish: Callable[..., None] = _nowhere


class Dispatcher:
    """Runs the rows of `batch` that `outputs` lacks, and fills them in.

    `advance` counts the settled rows. `design_of` gives an `OutputError` the design of some rows.
    With `first_runs`, it stops if those all fail.
    """

    def __init__(
        self,
        plan: Plan,
        workers: Workers,
        store: Store,
        batch: Batch,
        outputs: OutputCollector,
        design_of: Callable[[Integers], Design | None],
        advance: Callable[[int], object],
        first_runs: FirstRuns | None = None,
    ) -> None:
        self._first_runs = first_runs
        self._plan, self._workers, self._store, self._advance = plan, workers, store, advance
        self._outputs, self._design_of = outputs, design_of
        self._arguments = Arguments.of(batch, plan.by_name, plan.with_run_id)
        missing = outputs.missing()
        self._n_missing, self._waiting = len(missing), deque([missing][: len(missing)])
        #: Rows that were lost with their worker while others were in flight, and so may be
        #: innocent.
        self._suspects: deque[Integers] = deque()
        self._lost_tasks, self._has_rerun_suspects = 0, False
        self._warnings: list[str] = []
        self._in_flight: dict[Future[Report], Integers] = {}
        self._sent_alone: Future[Report] | None = None
        self._arrived: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()
        self._sizes = _sizes_for(plan, len(batch.names))
        self._tries = np.zeros(len(batch.ids), dtype=np.int32)
        self._failed = np.zeros(len(batch.ids), dtype=bool)
        self._causes: dict[int, BaseException] = {}
        self._unusable: dict[int, Any] = {}
        self._largest_good_call = 0
        self._fatal_error: BaseException | None = None
        self._breakdown: Exception | None = None
        self._has_warned = False

    def run(self) -> Failures:
        try:
            self._work()
        except BaseException:
            self._abandon()
            raise
        finally:
            self._store.finish()
        if self._fatal_error is not None:
            raise self._fatal_error
        issue_warnings(self._warnings)
        if self._waiting and self._breakdown is None and (reason := self._reason_to_stop()):
            self._breakdown = RuntimeError(reason)
        missing = self._outputs.requested & ~self._outputs.finished
        outputs = {row: output for row, output in self._unusable.items() if missing[row]}
        causes = {row: cause for row, cause in self._causes.items() if missing[row]}
        for row, (output, problem) in self._outputs.minority_outputs().items():
            self._failed[row], outputs[row] = True, output
            causes.setdefault(row, MinorityFormError(str(problem), output=output))
        rows = np.flatnonzero(missing & (self._failed | (self._breakdown is not None)))
        return Failures(rows, causes, dict(sorted(outputs.items())), self._breakdown)

    def _work(self) -> None:
        """An error ends the sending of tasks; only an interrupt ends the wait for those sent."""
        while self._in_flight or self._may_send():
            try:
                while len(self._in_flight) < self._workers.capacity() and self._may_send():
                    self._send()
                self._receive()
            except Exception as error:
                self._halt(error)
            if isinstance(self._fatal_error, (KeyboardInterrupt, SystemExit)):
                raise self._fatal_error

    def _may_send(self) -> bool:
        """Suspects run last, one at a time. Then the vote is in, and the rows that lost it run."""
        if self._fatal_error is not None or self._breakdown is not None:
            return False
        if self._reason_to_stop():  # a run that is still in flight may yet succeed
            return False
        if not self._waiting and not self._in_flight:
            are_many = self._lost_tasks > _MAX_LOST_TASKS_ISOLATED
            if are_many and not self._has_rerun_suspects:
                self._waiting, self._suspects = self._suspects, deque()
                self._has_rerun_suspects = True
            elif self._suspects:
                self._waiting.append(self._suspects.popleft())
            elif (lost := self._outputs.outvoted & (self._tries <= self._plan.retries)).any():
                self._waiting.append(np.flatnonzero(lost))
        return bool(self._waiting)

    def _reason_to_stop(self) -> str | None:
        if self._first_runs is None:
            return None
        return self._first_runs.reason_to_stop(self._tries, self._failed)

    def _halt(self, error: BaseException) -> None:
        if self._fatal_error is None or isinstance(error, KeyboardInterrupt):
            self._fatal_error = error
            self._workers.withdraw(list(self._in_flight))

    def _send(self) -> None:
        plan = self._plan
        seconds = self._workers.task_seconds + plan.model.size / _BYTES_SENT_PER_SECOND_OF_WORK
        rows = self._next_rows(seconds)
        limit = 2 * seconds if plan.batch_size is None else math.inf
        arguments, shape = self._arguments.take(rows), self._outputs.shape
        task = Task(plan.model, plan.vectorized, arguments, len(rows), shape, limit)
        try:
            future = self._workers.submit(task)
        except Exception as error:
            if plan.model.error is not None:
                raise plan.model.error from None
            self._breakdown = RuntimeError(f"The workers take no more tasks ({error!r})")
            self._breakdown.__cause__ = error
        else:
            self._sent_alone = None if self._in_flight else future
            self._in_flight[future] = rows
            future.add_done_callback(self._arrived.put)

    def _next_rows(self, seconds: float) -> Integers:
        rows = self._waiting.popleft()
        size = min(self._sizes.next(seconds), len(rows))
        if self._plan.batch_size is None:
            size = min(size, math.ceil(self._n_missing / self._workers.capacity()))
        if self._first_runs and self._first_runs.are_undecided():
            size = 1
        if self._plan.vectorized and not self._plan.by_name and size == self._arguments.d > 1:
            size -= 1  # on a square array, a model that wants (d, n) would go unnoticed
        if size < len(rows):
            self._waiting.appendleft(rows[size:])
        return rows[:size]

    def _receive(self) -> None:
        """Wait for a task, and take all that have arrived."""
        try:
            with suppress(queue.Empty):
                wait = _SECONDS_BETWEEN_POLLS * bool(self._in_flight)
                future = self._arrived.get(timeout=wait)
                while True:
                    self._handle_finished(future)
                    future = self._arrived.get_nowait()
        finally:
            self._store.commit()
        self._advance(0)  # so that the bar shows, and its clock goes on, during long runs

    def _handle_finished(self, future: Future[Report]) -> None:
        # It counts as in flight until its outputs are kept, so that a Ctrl-C cannot drop them.
        rows, report = self._in_flight[future], _report_in(future)
        try:
            if report is not None:
                self._store_outputs(rows, report)
        except Exception as error:
            self._halt(error)
        del self._in_flight[future]
        if report is not None:
            self._follow_up(rows, report)
        elif self._plan.model.error is not None:
            self._halt(self._plan.model.error)
        elif future.cancelled():
            self._bisect_failure(rows, CancelledError())
        elif self._may_be_innocent(rows, future):
            self._suspects.extend(rows[:, None])
            self._lost_tasks += 1
        else:
            self._bisect_failure(rows, future.exception() or CancelledError())

    def _may_be_innocent(self, rows: Integers, future: Future[Report]) -> bool:
        """Whether the rows of a task that was lost with its worker are each to be tried alone."""
        if not self._workers.share_processes:
            return False
        return (
            future is not self._sent_alone
            if len(rows) == 1
            else len(rows) <= _MAX_SUSPECTS_OF_A_TASK
        )

    def _store_outputs(self, rows: Integers, report: Report) -> None:
        remarks = Remarks(report.differing_parts, one_per_subject(report.warnings))
        self._warnings = one_per_subject([*self._warnings, *remarks.warnings])
        for task_rows, y, labels in report.blocks:
            self._outputs.add_outputs(rows[task_rows], y, labels)
            seconds = report.seconds * len(task_rows) / max(report.n_tried, len(task_rows))
            self._store.add(rows[task_rows], y, labels, seconds, remarks)

    def _follow_up(self, rows: Integers, report: Report) -> None:
        if report.fatal_error is not None:
            self._halt(report.fatal_error.value)
        if report.n_tried < len(rows):
            self._waiting.appendleft(rows[report.n_tried :])
        causes = [cause.value for cause in report.causes]
        if not (self._plan.vectorized and report.failed and len(rows) > 1):
            self._unusable |= {int(rows[i]): output.value for i, output in report.unusable.items()}
        if self._plan.vectorized and report.failed:
            if isinstance(causes[0], CallingConventionError) and self._largest_good_call < min(
                len(rows), 2
            ):
                self._halt(self._calling_error(rows, causes[0]))
            self._bisect_failure(rows, causes[0])
        elif report.n_tried:
            self._largest_good_call = max(self._largest_good_call, report.n_tried)
            self._sizes.record(report.n_tried, report.seconds)
            self._record_tries(rows[: report.n_tried], rows[report.failed], causes)
        if len(self._unusable) >= _MAX_UNUSABLE_AT_START and self._outputs.shape is None:
            self._breakdown = self._breakdown or RuntimeError(
                f"The study was stopped, as {len(self._unusable)} runs gave unusable outputs and "
                "none a usable one"
            )
        if report.differing_parts and not self._has_warned:
            self._has_warned = True
            _warn_of_other_model(report.differing_parts)

    def _bisect_failure(self, rows: Integers, cause: BaseException) -> None:
        """Halve a task that failed as a whole, until the rows that are to blame stand alone."""
        if len(rows) == 1:
            self._record_tries(rows, rows, [cause])
        else:
            self._waiting.extendleft(reversed(np.array_split(rows, 2)))

    def _record_tries(self, rows: Integers, failed: Integers, causes: list[BaseException]) -> None:
        """Queue the rows without finite outputs behind all others, if they have retries left."""
        self._tries[rows] += 1
        has_tries = self._tries[rows] <= self._plan.retries
        if len(retried := rows[has_tries & ~self._outputs.has_finite(rows)]):
            self._waiting.append(retried)
        if len(failed):
            self._failed[failed] = self._tries[failed] > self._plan.retries
            all_causes = self._causes | dict(zip(failed.tolist(), causes, strict=False))
            described = [row for row in sorted(all_causes) if self._failed[row]][
                :MAX_DESCRIBED_FAILURES
            ]
            self._causes = {row: all_causes[row] for row in described}
            if self._first_runs and self._waiting and not self._outputs.finished.any():
                waiting = np.concatenate(self._waiting)
                self._waiting = deque([self._first_runs.reordered(waiting, self._tries)])
        self._advance(int((self._tries[rows] == 1).sum()))

    def _calling_error(self, rows: Integers, error: OutputError) -> OutputError:
        """This stops the study, as the next call would be wrong too."""
        where = f"In row{'s' * (len(rows) > 1)} {listing(rows)}"
        message = f"{where}, t{str(error)[1:]} What it returned is in this error's `output`."
        return OutputError(message, output=error.output, design=self._design_of(rows))

    def _abandon(self) -> None:
        """Keep what has finished, and let tasks that cannot be stopped still reach the store."""
        try:
            self._workers.abandon(list(self._in_flight))
        finally:
            for future, rows in self._in_flight.items():
                if not future.done():
                    future.add_done_callback(partial(self._store_late_outputs, rows))
                elif (report := _report_in(future)) is not None:
                    self._store_outputs(rows, report)

    def _store_late_outputs(self, rows: Integers, future: Future[Report]) -> None:
        if (report := _report_in(future)) is not None:
            self._store_outputs(rows, report)
            self._store.finish(late=True)


def _sizes_for(plan: Plan, d: int) -> "TaskSizes":
    if plan.batch_size is not None:
        return TaskSizes(plan.batch_size)
    return VectorizedSizes(0 if plan.by_name else d) if plan.vectorized else PointwiseSizes()


def _report_in(future: Future[Report]) -> Report | None:
    return None if future.cancelled() or future.exception() is not None else future.result()


def _warn_of_other_model(parts: set[str]) -> None:
    warnings.warn(
        f"A worker's model differs from this process's in {describe(parts)}. Workers import your "
        "modules afresh, so they miss what was set in them since, or have another copy of them. If "
        "that matters to the outputs, these are wrong: pass such values as arguments instead.",
        WorkerWarning,
        stacklevel=2,
    )


class TaskSizes:
    """Always `size` rows."""

    def __init__(self, size: int) -> None:
        self._size = size

    def next(self, seconds: float) -> int:
        """The size of the next task, which should take about `seconds`."""
        return self._size

    def record(self, rows: int, seconds: float) -> None:
        """Learn that a task's `rows` took `seconds`."""


class PointwiseSizes(TaskSizes):
    """As many rows as fill the time. A task that turns out slower hands the rest back."""

    def __init__(self) -> None:
        self._rows, self._seconds = 0, 1.0

    def next(self, seconds: float) -> int:
        rows = int(self._rows * min(seconds / self._seconds, _FASTEST_GROWTH))
        return min(max(rows, 1), _MAX_ROWS)

    def record(self, rows: int, seconds: float) -> None:
        self._rows, self._seconds = rows, max(seconds, 1e-9)


class VectorizedSizes(TaskSizes):
    """Calls double in size while they are quick, or while that saves much of the time per row.

    A model that is slow for each row thus gets single rows, and one that is slow for each call
    gets many. No call has `d` rows, which would hide a model that wants them transposed.
    """

    def __init__(self, d: int) -> None:
        self._d = d
        self._seconds: dict[int, float] = {}

    def next(self, seconds: float) -> int:
        smaller, size = 0, 1
        while size in self._seconds:
            if smaller and self._is_too_large(size, smaller, seconds):
                return smaller
            smaller, size = size, 2 * size * (1 + (2 * size == self._d))
        return size

    def record(self, rows: int, seconds: float) -> None:
        self._seconds[rows] = seconds

    def _is_too_large(self, size: int, smaller: int, seconds: float) -> bool:
        time_of_size, time_of_smaller = self._seconds[size], self._seconds[smaller]
        # A slow call after a very quick one is an accident, such as a worker's first imports.
        is_slow = time_of_size > seconds and time_of_smaller > seconds / 8
        return is_slow and time_of_size / size > _REQUIRED_TIME_RATIO * time_of_smaller / smaller
