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
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import OutputError, WorkerWarning
from .._labels import Labels
from ..design import Batch, Design, is_finite_row
from ._fingerprint._comparison import describe
from ._model import Arguments, Collected, Failures, other_shape
from ._task import MOST_DESCRIBED, Parcel, Report, Task
from ._workers import Workers

_BYTES_SENT_PER_SECOND_OF_WORK = 1e7  # a large model travels with each task
_SECONDS_BETWEEN_POLLS = 0.5  # at the workers' number, and on Windows at Ctrl-C
_FASTEST_GROWTH = 4
_MOST_ROWS = 20_000  # of a point-by-point task, whose outputs are held as Python objects
_GAIN = 0.65  # a larger call must cut the time per row to this share, or it is not worth the risk


@dataclass(frozen=True)
class Plan:
    """How a model is to be run."""

    model: Parcel
    vectorized: bool
    by_name: bool
    retries: int
    batch_size: int | None


def _nowhere(*arguments: Any, late: bool = False) -> None:
    pass


class Store(NamedTuple):
    """Where outputs go as they arrive, besides memory. By default that is nowhere."""

    #: Takes some rows, their outputs and labels, their time, and how their worker's model differed.
    add: Callable[[Integers, Floats, Labels | None, float, Collection[str]], None] = _nowhere
    #: Nothing else has arrived for now.
    commit: Callable[[], None] = _nowhere
    #: Nothing else is expected. It is `late` if the study was interrupted before.
    finish: Callable[..., None] = _nowhere


class _Attempt(NamedTuple):
    rows: Integers
    failures: int = 0


class Dispatch:
    """Runs the rows of `batch` that `outputs` lacks, and fills them in.

    `advance` counts the settled rows. `design_of` gives an `OutputError` the design of some rows.
    """

    def __init__(
        self,
        plan: Plan,
        workers: Workers,
        store: Store,
        batch: Batch,
        outputs: Collected,
        design_of: Callable[[Integers], Design | None],
        advance: Callable[[int], object],
    ) -> None:
        self._plan, self._workers, self._store, self._advance = plan, workers, store, advance
        self._outputs, self._design_of = outputs, design_of
        self._arguments = Arguments.of(batch, plan.by_name)
        missing = outputs.missing()
        self._total, self._waiting = len(missing), deque([_Attempt(missing)][: len(missing)])
        self._in_flight: dict[Future[Report], _Attempt] = {}
        self._arrived: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()
        self._sizes = _sizes_for(plan, len(batch.names))
        self._failed = np.zeros(len(batch.ids), dtype=bool)
        self._causes: dict[int, BaseException] = {}
        self._mislabelled: dict[int, dict[str | float, float]] = {}
        self._stop: BaseException | None = None
        self._breakdown: Exception | None = None
        self._warned = False

    def run(self) -> Failures:
        try:
            self._work()
        except BaseException:
            self._abandon()
            raise
        finally:
            self._store.finish()
        if self._stop is not None:
            raise self._stop
        rows = np.flatnonzero(self._failed) if self._breakdown is None else self._outputs.missing()
        return Failures(rows, self._causes, self._breakdown)

    def _work(self) -> None:
        """An error ends the sending of tasks; only an interrupt ends the wait for those sent."""
        while self._in_flight or self._may_send():
            try:
                while self._may_send() and len(self._in_flight) < self._workers.capacity():
                    self._send()
                self._receive()
            except Exception as error:
                self._halt(error)
            if isinstance(self._stop, KeyboardInterrupt):
                raise self._stop

    def _may_send(self) -> bool:
        return bool(self._waiting) and self._stop is None and self._breakdown is None

    def _halt(self, error: BaseException) -> None:
        if self._stop is None or isinstance(error, KeyboardInterrupt):
            self._stop = error
            self._workers.withdraw(list(self._in_flight))

    def _send(self) -> None:
        plan = self._plan
        seconds = self._workers.task_seconds + plan.model.size / _BYTES_SENT_PER_SECOND_OF_WORK
        attempt = self._next_attempt(seconds)
        limit = 2 * seconds if plan.batch_size is None else math.inf
        arguments, size = self._arguments.take(attempt.rows), len(attempt.rows)
        task = Task(plan.model, plan.vectorized, arguments, size, self._outputs.shape, limit)
        try:
            future = self._workers.submit(task)
        except Exception as error:
            if plan.model.error is not None:
                raise plan.model.error from None
            self._breakdown = error
        else:
            self._in_flight[future] = attempt
            future.add_done_callback(self._arrived.put)

    def _next_attempt(self, seconds: float) -> _Attempt:
        rows, failures = self._waiting.popleft()
        size = min(self._sizes.next(seconds), len(rows))
        if self._plan.batch_size is None:
            size = min(size, math.ceil(self._total / self._workers.capacity()))
        if self._plan.vectorized and not self._plan.by_name and size == self._arguments.d > 1:
            size -= 1  # on a square array, a model that wants (d, n) would go unnoticed
        if size < len(rows):
            self._waiting.appendleft(_Attempt(rows[size:], failures))
        return _Attempt(rows[:size], failures)

    def _receive(self) -> None:
        """Wait for a task, and take all that have arrived."""
        try:
            with suppress(queue.Empty):
                wait = _SECONDS_BETWEEN_POLLS * bool(self._in_flight)
                future = self._arrived.get(timeout=wait)
                while True:
                    self._take(future)
                    future = self._arrived.get_nowait()
        finally:
            self._store.commit()
        self._advance(0)  # so that the bar shows, and its clock goes on, during long runs

    def _take(self, future: Future[Report]) -> None:
        # It counts as in flight until its outputs are kept, so that a Ctrl-C cannot drop them.
        attempt, report = self._in_flight[future], _report_in(future)
        try:
            if report is not None:
                self._keep(attempt.rows, report)
        except Exception as error:
            self._halt(error)
        del self._in_flight[future]
        if report is not None:
            self._follow_up(attempt, report)
        elif self._plan.model.error is not None:
            self._halt(self._plan.model.error)
        else:  # its worker crashed, or it was cancelled
            cause = CancelledError() if future.cancelled() else future.exception()
            self._fail_together(attempt, cause or CancelledError())

    def _keep(self, rows: Integers, report: Report) -> None:
        if not report.finished:
            return
        rows, shape = rows[report.finished], report.y.shape[1:]
        if self._outputs.shape not in (None, shape):
            raise self._misfit(rows, other_shape(shape, self._outputs.shape), report.y)
        misfit = None
        for start, stop in pairwise([*report.labels, len(rows)]):
            own, y, labels = rows[start:stop], report.y[start:stop], report.labels[start]
            try:
                self._outputs.put(own, self._outputs.order.take(y, labels))
            except ValueError as error:
                for row, output in zip(own.tolist(), y.tolist(), strict=True):
                    self._mislabelled[row] = dict(zip(labels or (), output, strict=True))
                problem = f"The integrand's {error} This error's `output` has such runs, by row."
                misfit = misfit or self._misfit(own, problem, self._mislabelled)
            else:
                seconds = report.seconds * len(own) / len(rows)
                self._store.add(own, y, labels, seconds, report.differing)
        if misfit is not None:
            raise misfit

    def _follow_up(self, attempt: _Attempt, report: Report) -> None:
        rows, failures = attempt
        if report.stop is not None:
            self._halt(report.stop.value)
        if report.misfit is not None:
            row, problem, output = report.misfit
            concerned = rows if self._plan.vectorized else rows[row : row + 1]
            self._halt(self._misfit(concerned, problem, output.value))
        if report.tried < len(rows):
            self._waiting.appendleft(_Attempt(rows[report.tried :], failures))
        if self._plan.vectorized and report.failed:
            self._fail_together(attempt, report.causes[0].value)
        elif report.tried:
            self._sizes.record(report.tried, report.seconds)
            causes = [cause.value for cause in report.causes]
            self._settle(_Attempt(rows[: report.tried], failures), rows[report.failed], causes)
        if report.differing and not self._warned:
            self._warned = True
            _warn_of_other_model(report.differing)

    def _fail_together(self, attempt: _Attempt, cause: BaseException) -> None:
        """Halve a task that failed as a whole, until the rows that are to blame stand alone."""
        if len(attempt.rows) == 1:
            self._settle(attempt, attempt.rows, [cause])
        else:
            for half in reversed(np.array_split(attempt.rows, 2)):
                self._waiting.appendleft(_Attempt(half, attempt.failures))

    def _settle(self, attempt: _Attempt, failed: Integers, causes: list[BaseException]) -> None:
        """Queue the rows without finite outputs behind all others, if they have retries left."""
        again = attempt.rows[:0]
        if attempt.failures < self._plan.retries:
            again = attempt.rows[~is_finite_row(self._outputs.y[attempt.rows])]
            if len(again):
                self._waiting.append(_Attempt(again, attempt.failures + 1))
        elif len(failed):
            self._failed[failed] = True
            self._causes.update(zip(failed.tolist(), causes, strict=False))
            self._causes = {row: self._causes[row] for row in sorted(self._causes)[:MOST_DESCRIBED]}
        self._advance(len(attempt.rows) - len(again))

    def _misfit(self, rows: Integers, problem: str, output: object) -> OutputError:
        """A bad output stops the study, as the next would be bad too."""
        where = f"In row{'s' * (len(rows) > 1)} {listing(rows)}"
        design = self._design_of(rows if self._plan.vectorized else np.arange(len(self._failed)))
        return OutputError(f"{where}, t{problem[1:]}", output=output, design=design)

    def _abandon(self) -> None:
        """Keep what has finished, and let tasks that cannot be stopped still reach the store."""
        try:
            self._workers.abandon(list(self._in_flight))
        finally:
            for future, attempt in self._in_flight.items():
                if not future.done():
                    future.add_done_callback(partial(self._keep_late, attempt.rows))
                elif (report := _report_in(future)) is not None:
                    with suppress(OutputError):
                        self._keep(attempt.rows, report)

    def _keep_late(self, rows: Integers, future: Future[Report]) -> None:
        if (report := _report_in(future)) is not None:
            with suppress(OutputError):
                self._keep(rows, report)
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
        return min(max(rows, 1), _MOST_ROWS)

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
        ours, theirs = self._seconds[size], self._seconds[smaller]
        # A slow call after a very quick one is an accident, such as a worker's first imports.
        slow = ours > seconds and theirs > seconds / 8
        return slow and ours / size > _GAIN * theirs / smaller
