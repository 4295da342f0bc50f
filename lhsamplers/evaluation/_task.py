"""A task: some rows that travel to a worker with the model, and the report that comes back."""

import pickle
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._checks import brief
from .._exceptions import OutputError
from .._labels import Labels
from ..design import read_one_run
from ._fingerprint._comparison import Fingerprint, differences
from ._fingerprint._fingerprint import imported_parts
from ._model import Arguments, add_by_name_hint, fails_only_its_run, read_batch
from ._output_warnings import collecting_warnings

MAX_DESCRIBED_FAILURES = 5  # in an error's message
_loading = threading.Lock()
#: In a worker: the latest model and its differing parts, by the token of its pickle.
_last_loaded: dict[str, tuple[Callable[..., Any], set[str]]] = {}
#: In a worker: the path and the digests of each part that has once matched the sender's.
_matched_parts: set[tuple[str, ...]] = set()


class PackedModel:
    """Wraps a model, lambdas included, so that it is pickled once, and only if it is sent away."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self._func = func
        self._packed: tuple[str, bytes, Fingerprint] | None = None
        self.error: TypeError | None = None

    @property
    def size(self) -> int:
        return 0 if self._packed is None else len(self._packed[1])

    def open(self) -> tuple[Callable[..., Any], set[str]]:
        """Return the model, and the paths of the parts in which it differs from the sender's."""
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
        return _ReceivedModel, self._packed


class _ReceivedModel:
    """A `PackedModel` in a worker. It is unpickled in the task, which can report a failure."""

    def __init__(self, token: str, data: bytes, parts: Fingerprint) -> None:
        self._token, self._data, self._parts = token, data, parts

    def open(self) -> tuple[Callable[..., Any], set[str]]:
        with _loading:
            if self._token not in _last_loaded:
                _last_loaded.clear()
                func = pickle.loads(self._data)
                _last_loaded[self._token] = func, self._differences(imported_parts(func))
            return _last_loaded[self._token]

    def _differences(self, local_parts: Fingerprint) -> set[str]:
        """Return the paths of the imported parts that differ from the sender's.

        A part that matched earlier does not count, as the model itself has changed it while it ran
        here. Nor does a part that only one side has, such as what the sender's script has imported.
        """
        paths = differences(self._parts, local_parts) & self._parts.keys() & local_parts.keys()
        _matched_parts.update((path, *self._parts[path]) for path in self._parts.keys() - paths)
        return {path for path in paths if (path, *self._parts[path]) not in _matched_parts}


class Portable:
    """Wraps an exception or a bad output for the way back. If it will not pickle, its text does."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        value, data = self.value, b""
        with suppress(Exception):
            data = cloudpickle.dumps(value)
        if not isinstance(value, BaseException):
            return _unpickle_portable, (data, brief(value), None)
        return _unpickle_portable, (data, repr(value), "".join(traceback.format_exception(value)))


class _WorkerTraceback(Exception):
    """Shows where an exception arose in another process."""


def _unpickle_portable(data: bytes, text: str, trace: str | None) -> Portable:
    try:
        value = pickle.loads(data)
    except Exception:
        value = text if trace is None else RuntimeError(text)
    if trace is not None:
        value.__cause__ = _WorkerTraceback(f"\n{trace.rstrip()}")
    return Portable(value)


class Task:
    """Some rows for a worker. A point-by-point model starts no more once `seconds` have passed.

    `shape` is that of one run's outputs, if it is known. This is not a dataclass, because Dask
    would take one apart.
    """

    def __init__(
        self,
        model: PackedModel,
        arguments: Arguments,
        shape: tuple[int, ...] | None,
        seconds: float,
    ) -> None:
        self.model, self.arguments, self.shape, self.seconds = model, arguments, shape, seconds
        self.token = uuid.uuid4().hex  # without it, Dask would answer a retry with the first result


class OutputBlock(NamedTuple):
    """Some rows of a task whose outputs have the same shape and labels, with a row of `y` each."""

    rows: list[int]
    y: Any
    labels: Labels | None


@dataclass
class Report:
    """What became of a task's rows, which count from 0."""

    n_tried: int = 0  # the remaining rows are handed back
    blocks: list[OutputBlock] = field(default_factory=list)
    #: The rows in which the model raised or gave no usable output, and the first few causes.
    failed: list[int] = field(default_factory=list)
    causes: list[Portable] = field(default_factory=list)
    #: By row, what the model returned where that could not be used.
    unusable: dict[int, Portable] = field(default_factory=dict)
    fatal_error: Portable | None = None  # it ends the study
    #: The paths of the parts in which the worker's model is not the one that was sent.
    differing_parts: set[str] = field(default_factory=set)
    warnings: set[str] = field(default_factory=set)
    seconds: float = 0.0

    def record_failure(self, rows: Sequence[int], cause: BaseException) -> None:
        self.failed += rows
        if len(self.causes) < MAX_DESCRIBED_FAILURES:
            self.causes.append(Portable(cause))
        if isinstance(cause, OutputError):
            self.unusable[rows[0]] = Portable(cause.output)


def run_task(task: Task, on_start: Callable[[], object] = lambda: None) -> Report:
    """Run the task's rows, and call `on_start` once the model is loaded.

    This never raises, so that finished rows come back whatever happens to a later one.
    """
    report = Report()
    try:
        func, report.differing_parts = task.model.open()
    except Exception as error:
        error.add_note("A worker could not load the integrand. It needs the same modules as here.")
        report.fatal_error = Portable(error)
        return report
    start = time.perf_counter()
    try:
        on_start()
        with collecting_warnings(report.warnings):
            if task.arguments.vectorized:
                _run_vectorized(func, task, report)
            else:
                _run_pointwise(func, task, report, start + task.seconds)
    except BaseException as error:
        report.fatal_error = Portable(error)
    report.seconds = time.perf_counter() - start
    # A Ctrl-C may have left a block without rows, or with one more output than rows.
    report.blocks = [
        OutputBlock(rows, np.asarray(y[: len(rows)], dtype=np.float64), labels)
        for rows, y, labels in report.blocks
        if rows
    ]
    return report


def _run_pointwise(func: Callable[..., Any], task: Task, report: Report, deadline: float) -> None:
    call, clock = task.arguments.call_on_row, time.perf_counter
    block_form = None
    for row in range(task.arguments.n):
        try:
            output = call(func, row)
            y, labels = (output, None) if isinstance(output, float) else _read_point(output)
        except BaseException as error:
            if not fails_only_its_run(error):
                raise
            add_by_name_hint(error)
            report.record_failure([row], error)
        else:
            form = getattr(y, "shape", ()), labels
            if form != block_form:
                block_form, block = form, OutputBlock([], [], labels)
                report.blocks.append(block)
            block.y.append(y)
            block.rows.append(row)
        report.n_tried = row + 1
        if clock() > deadline:
            return


def _read_point(output: Any) -> tuple[Any, Labels | None]:
    try:
        return read_one_run(output)
    except ValueError as error:
        raise OutputError(str(error), output=output) from None


def _run_vectorized(func: Callable[..., Any], task: Task, report: Report) -> None:
    rows = list(range(task.arguments.n))
    try:
        y, labels = read_batch(task.arguments.call_on_all(func), task.arguments, task.shape)
        report.blocks.append(OutputBlock(rows, y, labels))
    except BaseException as error:
        if not fails_only_its_run(error):
            raise
        report.record_failure(rows, error)
    report.n_tried = len(rows)
