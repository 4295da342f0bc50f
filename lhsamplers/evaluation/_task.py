"""Running a model on a batch of rows, wherever that is, and reporting on each of them."""

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._exceptions import OutputError
from .._labels import Labels
from ..design._outputs import read_outputs
from ._arguments import Arguments
from ._failures import MOST_DESCRIBED
from ._vectorized import call_vectorized, read_batch
from ._workers._transport import Carried, Parcel


class Task:
    """`size` rows. A point-by-point model starts no more of them once `seconds` have passed.

    `shape` is that of one run's outputs, if it is known. This is no dataclass, which Dask would
    take apart.
    """

    def __init__(
        self,
        model: Parcel,
        vectorized: bool,
        arguments: Arguments,
        size: int,
        shape: tuple[int, ...] | None,
        seconds: float,
    ) -> None:
        self.model, self.vectorized, self.arguments = model, vectorized, arguments
        self.size, self.shape, self.seconds = size, shape, seconds
        self._token = uuid.uuid4().hex  # or Dask would answer a retry with the first result


@dataclass
class Report:
    """What became of a task's rows, which count from 0.

    Attributes
    ----------
    tried
        How many of them were run, from the first.
    finished, y
        The rows that gave outputs, and those. A lone NaN is none, however many others have.
    labels
        From each of these places in `finished` on, the labels of the outputs; at first, none.
    failed, causes
        The rows in which the model raised, and what it raised in the first few.
    misfit
        A row whose output cannot be used, why not, and that output.
    stop
        Whatever else ends the study.
    differing
        The parts in which the worker's model is not the one that was sent.
    """

    tried: int = 0
    finished: list[int] = field(default_factory=list)
    y: Any = field(default_factory=list)
    labels: dict[int, Labels | None] = field(default_factory=lambda: {0: None})
    failed: list[int] = field(default_factory=list)
    causes: list[Carried] = field(default_factory=list)
    misfit: tuple[int, str, Carried] | None = None
    stop: Carried | None = None
    differing: set[str] = field(default_factory=set)
    seconds: float = 0.0


def run_task(task: Task) -> Report:
    """Never raises, so that finished rows come back whatever happens to a later one."""
    report = Report()
    try:
        func, report.differing = task.model.open()
    except Exception as error:
        error.add_note("A worker could not load the integrand. It needs the same modules as here.")
        report.stop = Carried(error)
        return report
    start = time.perf_counter()
    try:
        if task.vectorized:
            _run_together(func, task, report)
        else:
            _run_each(func, task, report, start + task.seconds)
    except BaseException as error:
        report.stop = Carried(error)
    report.seconds = time.perf_counter() - start
    report.y = np.asarray(report.y[: len(report.finished)], dtype=np.float64)
    return report


def _run_each(func: Callable[..., Any], task: Task, report: Report, deadline: float) -> None:
    shape, call, clock = task.shape, task.arguments.call, time.perf_counter
    last: Labels | None = None
    for row in range(task.size):
        try:
            output = call(func, row)
        except Exception as error:
            report.failed.append(row)
            if len(report.causes) < MOST_DESCRIBED:
                report.causes.append(Carried(error))
        else:
            is_float = isinstance(output, (float, np.floating))
            if not (is_float and output != output):
                try:
                    y, labels = (
                        (output, None) if is_float and shape == () else _read_point(output, shape)
                    )
                except OutputError as error:
                    report.misfit = row, str(error), Carried(output)
                    return
                shape = y.shape if shape is None else shape
                if labels != last:
                    last = report.labels[len(report.finished)] = labels
                report.y.append(y)
                report.finished.append(row)
        report.tried = row + 1
        if clock() > deadline:
            return


def _read_point(output: Any, shape: tuple[int, ...] | None) -> tuple[Any, Labels | None]:
    try:
        y, labels = read_outputs(output, one_run=True)
    except ValueError as error:
        raise OutputError(f"The integrand must return real numbers, but got {error}.") from None
    if y.ndim > 1 or y.size == 0:
        raise OutputError(
            f"The integrand must return a number or a flat array for a point, not shape {y.shape}."
        )
    if shape not in (None, y.shape):
        raise OutputError(other_shape(y.shape, shape))
    return y, labels


def _run_together(func: Callable[..., Any], task: Task, report: Report) -> None:
    try:
        output = call_vectorized(func, task.arguments, 0, task.size)
    except Exception as error:
        report.failed, report.causes = list(range(task.size)), [Carried(error)]
    else:
        try:
            y, report.labels[0] = read_batch(output, task.size, task.arguments, task.shape)
        except OutputError as error:
            report.misfit = 0, str(error), Carried(output)
            return
        if y.ndim > 1 or not np.isnan(y).all():
            report.y, report.finished = y, list(range(task.size))
    report.tried = task.size


def other_shape(shape: tuple[int, ...], earlier: tuple[int, ...] | None) -> str:
    return f"The integrand returned shape {shape} for a run, after {earlier} in earlier ones."
