"""A task: some rows that travel to a worker with the model, and the report that comes back."""

import pickle
import threading
import time
import traceback
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import brief
from .._exceptions import OutputError
from .._labels import Labels
from ..design import read_outputs
from ._fingerprint._comparison import Fingerprint, differences
from ._fingerprint._fingerprint import imported_parts
from ._model import Arguments, call_vectorized, other_shape, read_batch

MOST_DESCRIBED = 5  # of the failures, in an error's message
_loading = threading.Lock()
_last_loaded: dict[str, tuple[Callable[..., Any], set[str]]] = {}
_agreed: set[tuple[str, ...]] = set()


class Parcel:
    """A model that is pickled once and only if it must be, lambdas and closures included."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self._func = func
        self._packed: tuple[str, bytes, Fingerprint] | None = None
        self.error: TypeError | None = None

    @property
    def size(self) -> int:
        return 0 if self._packed is None else len(self._packed[1])

    def open(self) -> tuple[Callable[..., Any], set[str]]:
        """The model, and the parts in which it differs from the one that was sent."""
        return self._func, set()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        if self._packed is None:
            try:
                data = cloudpickle.dumps(self._func)
            except Exception as error:
                self.error = TypeError(
                    f"The integrand cannot be sent to another process: {error}. Let it open files, "
                    "locks and connections for itself, or pass a ThreadPoolExecutor as `executor`."
                )
                raise self.error from error
            self._packed = uuid.uuid4().hex, data, imported_parts(self._func)
        return _SentParcel, self._packed


class _SentParcel:
    """Unpickled only within the task, where a failure can be reported."""

    def __init__(self, token: str, data: bytes, parts: Fingerprint) -> None:
        self._token, self._data, self._parts = token, data, parts

    def open(self) -> tuple[Callable[..., Any], set[str]]:
        with _loading:
            if self._token not in _last_loaded:
                _last_loaded.clear()
                func = pickle.loads(self._data)
                _last_loaded[self._token] = func, self._differences(imported_parts(func))
            return _last_loaded[self._token]

    def _differences(self, here: Fingerprint) -> set[str]:
        """A part that agreed once has been changed since by the model itself, as it ran here."""
        # A worker may well lack a part: what the model has built here, or the script has imported.
        paths = differences(self._parts, here) & self._parts.keys() & here.keys()
        _agreed.update((path, *self._parts[path]) for path in self._parts.keys() - paths)
        return {path for path in paths if (path, *self._parts[path]) not in _agreed}


class Carried:
    """An exception or a bad output on its way back. What will not pickle arrives as its text."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        value, data = self.value, b""
        with suppress(Exception):
            data = cloudpickle.dumps(value)
        if not isinstance(value, BaseException):
            return _arrive, (data, brief(value), None)
        return _arrive, (data, repr(value), "".join(traceback.format_exception(value)))


class _WorkerTraceback(Exception):
    """Shows where an exception arose in another process."""


def _arrive(data: bytes, text: str, trace: str | None) -> Carried:
    try:
        value = pickle.loads(data)
    except Exception:
        value = text if trace is None else RuntimeError(text)
    if trace is not None:
        value.__cause__ = _WorkerTraceback(f"\n{trace.rstrip()}")
    return Carried(value)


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
