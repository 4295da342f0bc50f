"""Handing rows to workers in batches, and keeping every output that comes back."""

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
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import OutputError, WorkerWarning, keeping_runs
from .._labels import Labels
from ..design._design import Design
from ..design._outputs import OutputOrder
from ..design._parts import is_finite_row
from ..design._runs import Runs, finished_runs
from ._arguments import Arguments
from ._batch_sizes import BatchSizes, PointwiseSizes, VectorizedSizes
from ._failures import MOST_DESCRIBED, failure
from ._fingerprint._comparison import describe
from ._task import Report, Task, other_shape
from ._workers._base import Workers
from ._workers._transport import Parcel

_BYTES_SENT_PER_SECOND_OF_WORK = 1e7  # a large model travels with each task
_SECONDS_BETWEEN_LOOKS = 0.5  # at the workers' number, and on Windows at Ctrl-C


@dataclass(frozen=True)
class Plan:
    """How a model is to be run."""

    model: Parcel
    vectorized: bool
    by_name: bool
    retries: int
    batch_size: int | None


class Store:
    """Where outputs go as they arrive, besides memory. This one is nowhere."""

    def add(
        self,
        rows: Integers,
        y: Floats,
        labels: Labels | None,
        seconds: float,
        differing: Collection[str],
    ) -> None:
        """Take the outputs of some rows, and the parts in which their worker's model differed."""

    def commit(self) -> None:
        """Nothing else has arrived for now."""

    def finish(self, late: bool = False) -> None:
        """Nothing else is expected. It is `late` if the study was interrupted before."""


class _Batch(NamedTuple):
    rows: Integers
    failures: int = 0


class Dispatch:
    """Runs the rows of `design` in which `y` is not finite, and fills them in.

    `shape` is that of one run's outputs if it is known, and `advance` counts the settled rows. The
    columns of `y` are those of `order`.
    """

    def __init__(
        self,
        plan: Plan,
        workers: Workers,
        store: Store,
        design: Design,
        y: Floats,
        shape: tuple[int, ...] | None,
        order: OutputOrder,
        advance: Callable[[int], object],
    ) -> None:
        self._plan, self._workers, self._store, self._advance = plan, workers, store, advance
        self._design, self._y, self._shape, self._order = design, y, shape, order
        self._arguments = Arguments.of(design, plan.by_name)
        missing = np.flatnonzero(~is_finite_row(y))
        self._total, self._waiting = len(missing), deque([_Batch(missing)][: len(missing)])
        self._in_flight: dict[Future[Report], _Batch] = {}
        self._arrived: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()
        self._sizes = _sizes_for(plan, len(design.names))
        self._failed = np.zeros(len(design), dtype=bool)
        self._causes: dict[int, BaseException] = {}
        self._mislabelled: dict[int, dict[str | float, float]] = {}
        self._stop: BaseException | None = None
        self._breakdown: Exception | None = None
        self._warned = False

    def run(self) -> Runs:
        with keeping_runs(self._runs):
            try:
                self._work()
            except BaseException:
                self._abandon()
                raise
            finally:
                self._store.finish()
            if self._stop is not None:
                raise self._stop
        if self._breakdown is not None:
            self._failed = ~is_finite_row(self._y)
        if self._failed.any():
            raise failure(self._runs(), np.flatnonzero(self._failed), self._causes, self._breakdown)
        return self._runs()

    def _runs(self) -> Runs:
        return finished_runs(self._design, self._y, self._order)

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
        batch = self._next_batch(seconds)
        limit = 2 * seconds if plan.batch_size is None else math.inf
        arguments, size = self._arguments.take(batch.rows), len(batch.rows)
        task = Task(plan.model, plan.vectorized, arguments, size, self._shape, limit)
        try:
            future = self._workers.submit(task)
        except Exception as error:
            if plan.model.error is not None:
                raise plan.model.error from None
            self._breakdown = error
        else:
            self._in_flight[future] = batch
            future.add_done_callback(self._arrived.put)

    def _next_batch(self, seconds: float) -> _Batch:
        rows, failures = self._waiting.popleft()
        size = min(self._sizes.next(seconds), len(rows))
        if self._plan.batch_size is None:
            size = min(size, math.ceil(self._total / self._workers.capacity()))
        if self._plan.vectorized and not self._plan.by_name and size == self._arguments.d > 1:
            size -= 1  # on a square array, a model that wants (d, n) would go unnoticed
        if size < len(rows):
            self._waiting.appendleft(_Batch(rows[size:], failures))
        return _Batch(rows[:size], failures)

    def _receive(self) -> None:
        """Wait for a task, and take all that have arrived."""
        try:
            with suppress(queue.Empty):
                wait = _SECONDS_BETWEEN_LOOKS * bool(self._in_flight)
                future = self._arrived.get(timeout=wait)
                while True:
                    self._take(future)
                    future = self._arrived.get_nowait()
        finally:
            self._store.commit()
        self._advance(0)  # so that the bar shows, and its clock goes on, during long runs

    def _take(self, future: Future[Report]) -> None:
        # It counts as in flight until its outputs are kept, so that a Ctrl-C cannot drop them.
        batch, report = self._in_flight[future], _report_in(future)
        try:
            if report is not None:
                self._keep(batch.rows, report)
        except Exception as error:
            self._halt(error)
        del self._in_flight[future]
        if report is not None:
            self._follow_up(batch, report)
        elif self._plan.model.error is not None:
            self._halt(self._plan.model.error)
        else:  # its worker crashed, or it was cancelled
            cause = CancelledError() if future.cancelled() else future.exception()
            self._fail_together(batch, cause or CancelledError())

    def _keep(self, rows: Integers, report: Report) -> None:
        if not report.finished:
            return
        rows, shape = rows[report.finished], report.y.shape[1:]
        if self._shape is None:
            self._y, self._shape = np.full((len(self._y), *shape), np.nan), shape
        if shape != self._shape:
            raise self._misfit(rows, other_shape(shape, self._shape), report.y)
        misfit = None
        for start, stop in pairwise([*report.labels, len(rows)]):
            own, y, labels = rows[start:stop], report.y[start:stop], report.labels[start]
            try:
                self._y[own] = self._order.take(y, labels)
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

    def _follow_up(self, batch: _Batch, report: Report) -> None:
        rows, failures = batch
        if report.stop is not None:
            self._halt(report.stop.value)
        if report.misfit is not None:
            row, problem, output = report.misfit
            concerned = rows if self._plan.vectorized else rows[row : row + 1]
            self._halt(self._misfit(concerned, problem, output.value))
        if report.tried < len(rows):
            self._waiting.appendleft(_Batch(rows[report.tried :], failures))
        if self._plan.vectorized and report.failed:
            self._fail_together(batch, report.causes[0].value)
        elif report.tried:
            self._sizes.record(report.tried, report.seconds)
            causes = [cause.value for cause in report.causes]
            self._settle(_Batch(rows[: report.tried], failures), rows[report.failed], causes)
        if report.differing and not self._warned:
            self._warned = True
            _warn_of_other_model(report.differing)

    def _fail_together(self, batch: _Batch, cause: BaseException) -> None:
        """Halve a batch that failed as a whole, until the rows that are to blame stand alone."""
        if len(batch.rows) == 1:
            self._settle(batch, batch.rows, [cause])
        else:
            for half in reversed(np.array_split(batch.rows, 2)):
                self._waiting.appendleft(_Batch(half, batch.failures))

    def _settle(self, batch: _Batch, failed: Integers, causes: list[BaseException]) -> None:
        """Queue the rows without finite outputs behind all others, if they have retries left."""
        again = batch.rows[:0]
        if batch.failures < self._plan.retries:
            again = batch.rows[~is_finite_row(self._y[batch.rows])]
            if len(again):
                self._waiting.append(_Batch(again, batch.failures + 1))
        elif len(failed):
            self._failed[failed] = True
            self._causes.update(zip(failed.tolist(), causes, strict=False))
            self._causes = {row: self._causes[row] for row in sorted(self._causes)[:MOST_DESCRIBED]}
        self._advance(len(batch.rows) - len(again))

    def _misfit(self, rows: Integers, problem: str, output: object) -> OutputError:
        """A bad output stops the study, as the next would be bad too."""
        where = f"In row{'s' * (len(rows) > 1)} {listing(rows)}"
        design = self._design._some_points(rows) if self._plan.vectorized else self._design
        return OutputError(f"{where}, t{problem[1:]}", output=output, design=design)

    def _abandon(self) -> None:
        """Keep what has finished, and let tasks that cannot be stopped still reach the store."""
        try:
            self._workers.abandon(list(self._in_flight))
        finally:
            for future, batch in self._in_flight.items():
                if not future.done():
                    future.add_done_callback(partial(self._keep_late, batch.rows))
                elif (report := _report_in(future)) is not None:
                    with suppress(OutputError):
                        self._keep(batch.rows, report)

    def _keep_late(self, rows: Integers, future: Future[Report]) -> None:
        if (report := _report_in(future)) is not None:
            with suppress(OutputError):
                self._keep(rows, report)
            self._store.finish(late=True)


def _sizes_for(plan: Plan, d: int) -> BatchSizes:
    if plan.batch_size is not None:
        return BatchSizes(plan.batch_size)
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
