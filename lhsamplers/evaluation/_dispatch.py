"""Handing rows to workers in tasks of a fitting size, and keeping every output that comes back."""

import math
import queue
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Integers
from .._checks import listing
from .._exceptions import WorkerWarning, warn
from ..design import Design, batch_of
from ._checkpoint._writer import Writer
from ._collector import Job, OutputCollector
from ._command._command import Command
from ._command._folders import failed_runs
from ._fingerprint._comparison import describe
from ._model import Arguments, CallingConventionError, Options
from ._output_warnings import issue_warnings, one_per_subject
from ._task import MAX_DESCRIBED_FAILURES, PackedModel, Report, Task
from ._workers import Workers

_BYTES_SENT_PER_SECOND_OF_WORK = 1e7  # a large model travels with each task
_SECONDS_BETWEEN_POLLS = 0.5  # to notice new workers, and on Windows a Ctrl-C
_MAX_GROWTH = 4  # of the number of rows, from one point-by-point task to the next
_MAX_ROWS = 20_000  # of a point-by-point task, whose outputs are held as Python objects
# This many unusable outputs without a usable one point to a slip, such as a missing `return`. A
# model that fails in half of its runs starts like that in one study of 2**16.
_MAX_UNUSABLE_AT_START = 16
# A `Command` that fails at half of its points starts with this many failures in one study of 256.
_MAX_FAILURES_AT_START = 8
# A lost task of up to so many rows is not halved, which would repeat a crash at each level.
_MAX_SUSPECTS_OF_A_TASK = 32
# More lost tasks than this point to the cluster, as when its jobs reach their time limit. Running
# them one at a time would take too long, so they are first tried together once more.
_MAX_LOST_TASKS_ISOLATED = 8
# A larger call must cut the time per row to this share, since more work is lost if it fails.
_REQUIRED_TIME_RATIO = 0.65


class Failures(NamedTuple):
    """The rows that failed, and by row the first few causes and all unusable outputs."""

    rows: Integers
    causes: dict[int, BaseException]
    outputs: dict[int, Any]
    #: Why the study stopped before it had tried all rows, if it did.
    stop_reason: BaseException | None = None


class Dispatcher:
    """Runs the missing rows of a job. Outputs go to its collector and to the checkpoint's `writer`.

    Waiting rows are cut into tasks and sent to the workers. A row that fails goes to the back of
    the queue while it has retries. A task that fails as a whole is halved until the rows to blame
    stand alone. If a task is lost with a worker that ran other tasks too, its rows are *suspects*:
    they may not have caused the crash, so each runs alone at the end, without using up a retry.
    """

    def __init__(
        self,
        options: Options,
        model: PackedModel,
        workers: Workers,
        writer: Writer | None,
        job: Job,
        advance_bar: Callable[[int], object],
    ) -> None:
        self._options, self._model, self._workers, self._writer = options, model, workers, writer
        self._job, self._outputs, self._advance_bar = job, job.outputs, advance_bar
        n, d = job.batch.x.shape
        # On a square array, a model that wants shape (d, n) would go unnoticed.
        self._square_size = d if options.vectorized and not options.by_name else 0
        self._sizes = VectorizedSizes(self._square_size) if options.vectorized else PointwiseSizes()
        self._first_runs = None
        if isinstance(options.func, Command) and job.design is not None:
            self._first_runs = _FirstRuns(job.outputs, options.func.workdir, job.design)

        self._waiting = deque([job.outputs.missing()])
        self._n_missing = len(self._waiting[0])
        self._suspects: deque[Integers] = deque()
        self._n_lost_tasks, self._has_rerun_suspects = 0, False
        self._in_flight: dict[Future[Report], Integers] = {}
        self._sent_alone: Future[Report] | None = None  # the only task in flight since it was sent
        self._arrived: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()

        self._tries = np.zeros(n, dtype=np.int32)
        self._failed = np.zeros(n, dtype=bool)  # and without retries left
        self._causes: dict[int, BaseException] = {}
        self._unusable: dict[int, Any] = {}
        self._warnings: list[str] = []
        self._largest_good_call, self._has_warned_of_worker = 0, False
        # Either of these ends the sending of tasks. The first is raised, and the second returned.
        self._fatal_error: BaseException | None = None
        self._stop_reason: Exception | None = None

    def run(self) -> Failures:
        try:
            self._send_and_receive()
        except BaseException:
            self._abandon()
            raise
        finally:
            if self._writer:
                self._writer.finish()
        if self._fatal_error is not None:
            raise self._fatal_error
        issue_warnings(self._warnings)
        if self._waiting and self._stop_reason is None:
            self._stop_reason = self._bad_start()
        missing = self._outputs.requested & ~self._outputs.finished
        outputs = {row: output for row, output in self._unusable.items() if missing[row]}
        causes = {row: cause for row, cause in self._causes.items() if missing[row]}
        for row, error in self._outputs.minority_outputs().items():
            self._failed[row], outputs[row] = True, error.output
            causes.setdefault(row, error)
        rows = np.flatnonzero(missing if self._stop_reason else missing & self._failed)
        return Failures(rows, causes, dict(sorted(outputs.items())), self._stop_reason)

    def _send_and_receive(self) -> None:
        """Keep the workers busy. Only an interrupt ends the wait for the tasks in flight."""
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
        """Return whether rows are ready. Once all others are done, queue those that run last."""
        # A bad start is not final, as a run that is still in flight may yet succeed.
        if self._fatal_error is not None or self._stop_reason or self._bad_start():
            return False
        if not self._waiting and not self._in_flight:
            if self._n_lost_tasks > _MAX_LOST_TASKS_ISOLATED and not self._has_rerun_suspects:
                self._waiting, self._suspects = self._suspects, deque()
                self._has_rerun_suspects = True
            elif self._suspects:
                self._waiting.append(self._suspects.popleft())
            else:  # the vote on the outputs' form is complete, so the rows that lost it can retry
                may_retry = self._outputs.outvoted & (self._tries <= self._options.retries)
                if may_retry.any():
                    self._waiting.append(np.flatnonzero(may_retry))
        return bool(self._waiting)

    def _bad_start(self) -> Exception | None:
        if self._first_runs is None:
            return None
        return self._first_runs.reason_to_stop(self._tries, self._failed)

    def _halt(self, error: BaseException) -> None:
        if self._fatal_error is None or isinstance(error, KeyboardInterrupt):
            self._fatal_error = error
            self._workers.withdraw(list(self._in_flight))

    def _send(self) -> None:
        seconds = self._workers.task_seconds + self._model.size / _BYTES_SENT_PER_SECOND_OF_WORK
        rows = self._next_rows(seconds)
        time_limit = 2 * seconds if self._options.batch_size is None else math.inf
        arguments = Arguments(self._job.batch.take(rows), self._options)
        task = Task(self._model, arguments, self._outputs.shape, time_limit)
        try:
            future = self._workers.submit(task)
        except Exception as error:
            if self._model.error is not None:
                raise self._model.error from None
            self._stop_reason = RuntimeError(f"The workers take no more tasks ({error!r})")
            self._stop_reason.__cause__ = error
        else:
            self._sent_alone = None if self._in_flight else future
            self._in_flight[future] = rows
            future.add_done_callback(self._arrived.put)

    def _next_rows(self, seconds: float) -> Integers:
        """Take from the queue the rows of a task that should last about `seconds`."""
        rows = self._waiting.popleft()
        size = self._options.batch_size
        if size is None:
            fair_share = math.ceil(self._n_missing / self._workers.capacity())
            size = min(self._sizes.next(seconds), fair_share)
        size = min(size, len(rows))
        if self._first_runs and self._first_runs.are_undecided():
            size = 1
        if size == self._square_size > 1:
            size -= 1
        if size < len(rows):
            self._waiting.appendleft(rows[size:])
        return rows[:size]

    def _receive(self) -> None:
        """Wait for a task, and handle all that have arrived."""
        try:
            with suppress(queue.Empty):
                future = self._arrived.get(timeout=_SECONDS_BETWEEN_POLLS if self._in_flight else 0)
                while True:
                    self._handle_finished(future)
                    future = self._arrived.get_nowait()
        finally:
            if self._writer:
                self._writer.commit()
        self._workers.fail_unanswerable(self._in_flight)
        self._advance_bar(0)  # so that the bar shows, and its clock goes on, during long runs

    def _handle_finished(self, future: Future[Report]) -> None:
        # A task counts as in flight until its outputs are stored, so that Ctrl-C cannot drop them.
        rows, report = self._in_flight[future], _report_in(future)
        try:
            if report is not None:
                self._store_outputs(rows, report)
        except Exception as error:
            self._halt(error)
        del self._in_flight[future]
        if report is not None:
            self._follow_up(rows, report)
        elif self._model.error is not None:
            self._halt(self._model.error)
        elif future.cancelled():
            self._bisect_failure(rows, CancelledError())
        elif self._are_suspects(rows, future):
            self._suspects.extend(rows[:, None])
            self._n_lost_tasks += 1
        else:
            self._bisect_failure(rows, future.exception() or CancelledError())

    def _are_suspects(self, rows: Integers, future: Future[Report]) -> bool:
        """Return whether each row of a task that was lost with its worker is to be tried alone."""
        if not self._workers.share_processes:
            return False
        if len(rows) == 1:
            return future is not self._sent_alone
        return len(rows) <= _MAX_SUSPECTS_OF_A_TASK

    def _store_outputs(self, rows: Integers, report: Report) -> None:
        self._warnings = one_per_subject([*self._warnings, *report.warnings])
        for task_rows, y, labels in report.blocks:
            self._outputs.add_outputs(rows[task_rows], y, labels)
            if self._writer:
                self._writer.add(self._job, rows[task_rows], y, labels, report)

    def _follow_up(self, rows: Integers, report: Report) -> None:
        """Act on all of a report but its outputs: queue rows again, record failures, or stop."""
        if report.fatal_error is not None:
            self._halt(report.fatal_error.value)
        if report.n_tried < len(rows):
            self._waiting.appendleft(rows[report.n_tried :])
        causes = [cause.value for cause in report.causes]
        call_failed = self._options.vectorized and report.failed
        if not call_failed or len(rows) == 1:  # a larger failed call is halved and run again
            self._unusable |= {int(rows[i]): output.value for i, output in report.unusable.items()}
        if call_failed:
            # A shape that suggests another calling convention ends the study, unless a call has
            # worked. One that worked on a single row proves nothing for several rows.
            has_worked = self._largest_good_call >= min(len(rows), 2)
            if isinstance(causes[0], CallingConventionError) and not has_worked:
                where = f"In row{'s' * (len(rows) > 1)} {listing(rows)}"
                problem = f"{where}, the{str(causes[0]).removeprefix('The')}"
                self._halt(self._job.output_error(problem, causes[0].output, rows))
            self._bisect_failure(rows, causes[0])
        elif report.n_tried:
            self._largest_good_call = max(self._largest_good_call, report.n_tried)
            self._sizes.record(report.n_tried, report.seconds)
            self._record_tries(rows[: report.n_tried], rows[report.failed], causes)
        if len(self._unusable) >= _MAX_UNUSABLE_AT_START and self._outputs.shape is None:
            self._stop_reason = self._stop_reason or RuntimeError(
                f"The study was stopped, as {len(self._unusable)} runs gave unusable outputs and "
                "none a usable one"
            )
        if report.differing_parts and not self._has_warned_of_worker:
            self._has_warned_of_worker, parts = True, describe(report.differing_parts)
            warn(
                f"A worker's model differs from this process's in {parts}. Workers import your "
                "modules afresh, so they miss what was set in them since, or have another copy of "
                "them. If that matters to the outputs, these are wrong: pass such values as "
                "arguments instead.",
                WorkerWarning,
            )

    def _bisect_failure(self, rows: Integers, cause: BaseException) -> None:
        """Queue the two halves of a task that failed as a whole. A single row has itself failed."""
        if len(rows) == 1:
            self._record_tries(rows, rows, [cause])
        else:
            self._waiting.extendleft(reversed(np.array_split(rows, 2)))

    def _record_tries(self, rows: Integers, failed: Integers, causes: list[BaseException]) -> None:
        """Count a try of `rows`, and queue those without finite outputs that have retries left."""
        self._tries[rows] += 1
        has_retries = self._tries[rows] <= self._options.retries
        retried = rows[has_retries & ~self._outputs.any_finite[rows]]
        if len(retried):
            self._waiting.append(retried)
        if len(failed):
            self._failed[failed] = self._tries[failed] > self._options.retries
            all_causes = self._causes | dict(zip(failed.tolist(), causes, strict=False))
            final_rows = [row for row in sorted(all_causes) if self._failed[row]]
            self._causes = {row: all_causes[row] for row in final_rows[:MAX_DESCRIBED_FAILURES]}
            if self._first_runs and self._waiting and not self._outputs.finished.any():
                waiting = np.concatenate(self._waiting)
                self._waiting = deque([self._first_runs.reorder(waiting, self._tries)])
        self._advance_bar(int((self._tries[rows] == 1).sum()))

    def _abandon(self) -> None:
        """Store what has finished, and arrange that for tasks that cannot be stopped."""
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
            if self._writer:
                self._writer.finish(late=True)


def _report_in(future: Future[Report]) -> Report | None:
    return None if future.cancelled() or future.exception() is not None else future.result()


class _FirstRuns:
    """Stops a `Command` whose first runs all fail, as they do with a broken input deck.

    It has a say only until two runs agree on the form of the outputs.
    """

    def __init__(self, outputs: OutputCollector, workdir: Path, design: Design) -> None:
        self._outputs, self._workdir, self._design = outputs, workdir, design
        self._is_decided = False

    def are_undecided(self) -> bool:
        self._is_decided = self._is_decided or self._outputs.finished.sum() > 1
        return not self._is_decided

    def reason_to_stop(self, tries: Integers, failed: Flags) -> Exception | None:
        if not self.are_undecided():
            return None
        stopped = "The study was stopped, as"
        if not self._outputs.finished.any() and failed.sum() >= _MAX_FAILURES_AT_START:
            return RuntimeError(f"{stopped} its first {failed.sum()} runs all failed")
        if (self._outputs.outvoted & (tries > 0)).sum() >= _MAX_FAILURES_AT_START:
            return RuntimeError(f"{stopped} no two of its first runs gave outputs of one form")
        return None

    def reorder(self, waiting: Integers, tries: Integers) -> Integers:
        """Return the `waiting` rows in the order in which to try them while no run has succeeded.

        A design's first rows may share a corner in which the solver fails, so the rows are
        shuffled. Those that failed in an earlier study come last, so that repeating a stopped study
        tries others. Once enough rows have been tried, their retries come first.
        """
        is_retry = tries[waiting] > 0
        is_postponed = ~is_retry if (tries > 0).sum() >= _MAX_FAILURES_AT_START else is_retry
        shuffled = np.random.default_rng(0).permutation(len(tries))[waiting]
        return waiting[np.lexsort((shuffled, self._failed_earlier[waiting], is_postponed))]

    @cached_property
    def _failed_earlier(self) -> Flags:
        return np.isin(batch_of(self._design).ids, list(failed_runs(self._workdir, self._design)))


class PointwiseSizes:
    """Chooses as many rows as fill the time. A task that turns out slower hands the rest back."""

    def __init__(self) -> None:
        self._rows, self._seconds = 0, 1.0

    def next(self, seconds: float) -> int:
        """Return the size of the next task, which should take about `seconds`."""
        rows = int(self._rows * min(seconds / self._seconds, _MAX_GROWTH))
        return min(max(rows, 1), _MAX_ROWS)

    def record(self, rows: int, seconds: float) -> None:
        self._rows, self._seconds = rows, max(seconds, 1e-9)


class VectorizedSizes:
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
            smaller, size = size, 2 * size
            if size == self._d:
                size *= 2
        return size

    def record(self, rows: int, seconds: float) -> None:
        self._seconds[rows] = seconds

    def _is_too_large(self, size: int, smaller: int, seconds: float) -> bool:
        time_of_size, time_of_smaller = self._seconds[size], self._seconds[smaller]
        # A slow call after a very quick one is an accident, such as a worker's first imports.
        is_slow = time_of_size > seconds and time_of_smaller > seconds / 8
        return is_slow and time_of_size / size > _REQUIRED_TIME_RATIO * time_of_smaller / smaller
