"""Calling a model in the form in which it takes its inputs, and reading what it returns."""

import inspect
import traceback
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from .._arrays import Floats, Integers
from .._checks import listing
from .._exceptions import OutputError
from .._labels import Labels, looks_reordered
from .._tables import RUN_ID
from ..design import (
    Batch,
    as_record,
    has_row_per_run,
    iter_named_values,
    read_one_run,
    read_outputs,
    reshaping_hint,
)
from ..inputs import StandIn

_WANTS_ONE_POINT = "If it takes one point at a time, pass Integrand(func, vectorized=False)."


class Options(Protocol):
    """The attributes of an `Integrand`, for the modules that `_integrand` itself imports."""

    func: Callable[..., Any]
    vectorized: bool
    by_name: bool
    with_run_id: bool
    n_jobs: int | None
    executor: Executor | None
    checkpoint: Path | None
    model_id: str | None
    retries: int
    timeout: float | None
    batch_size: int | None
    progress: bool | Literal["auto"]

    @property
    def _runs_in_batches(self) -> bool: ...


class Arguments:
    """`n` points of `d` inputs, in the form in which the model takes them. It gets copies."""

    def __init__(self, batch: Batch, options: Options) -> None:
        self.n, self.d = batch.x.shape
        self.vectorized, self.by_name = options.vectorized, options.by_name
        self._x = None if options.by_name else batch.x
        self._keywords = batch.columns() if options.by_name else {}
        if options.with_run_id:
            self._keywords[RUN_ID] = batch.ids

    def call_on_row(self, func: Callable[..., Any], row: int) -> Any:
        positional = () if self._x is None else (self._x[row].copy(),)
        if not self._keywords:  # a short cut for very quick models
            return func(*positional)
        return func(
            *positional, **{name: column.item(row) for name, column in self._keywords.items()}
        )

    def call_on_all(self, func: Callable[..., Any]) -> Any:
        """Call a vectorised model. An error that a wrong shape may have caused gains a hint."""
        positional = () if self._x is None else (self._x.copy(),)
        keywords = {name: column.copy() for name, column in self._keywords.items()}
        try:
            return func(*positional, **keywords)
        except (IndexError, TypeError, ValueError) as error:
            if add_by_name_hint(error):
                raise
            error.add_note(
                f"The integrand was called on {self.n} points at once, as shape (n, d) = "
                f"{(self.n, self.d)} or by name. If it wants (d, n), pass `lambda x: func(x.T)`. "
                f"{_WANTS_ONE_POINT}"
            )
            if self._x is not None and self._x.dtype == object:
                error.add_note(
                    "Not all inputs are numbers, so x holds objects, which NumPy's functions "
                    "refuse. Integrand(func, by_name=True) gives each input in its own type."
                )
            raise


def check_signature(options: Options, names: tuple[str, ...]) -> None:
    """Refuse a model that cannot take these inputs."""
    if options.by_name and options.with_run_id and RUN_ID in names:
        raise ValueError(
            f"An input is named {RUN_ID!r}, as the run's id is. Give that input another name."
        )
    try:
        signature = inspect.signature(options.func, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may have no signature
        return
    if options.by_name:
        positional, keywords = [], dict.fromkeys(names)
        convention = f"with the inputs by name ({listing(names)})"
    else:
        positional, keywords = [None], {}
        convention = (
            "with one array of inputs; for one argument an input, use Integrand(func, by_name=True)"
        )
    if options.with_run_id:
        keywords[RUN_ID] = None
        convention += f", and with the run's id as `{RUN_ID}=`"
    try:
        signature.bind(*positional, **keywords)
    except TypeError as error:
        raise TypeError(
            f"The integrand takes {signature}, but is called {convention}: {error}."
        ) from None


def fails_only_its_run(error: BaseException) -> bool:
    """Return false for Ctrl-C and for a signal handler's exit, which end the whole study."""
    if not isinstance(error, SystemExit):
        return isinstance(error, Exception)
    # A signal handler is recognised by its arguments, which include the frame that it interrupted.
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for caller, frame in pairwise(frames):
        for value in frame.f_locals.values():
            arguments = value if type(value) is tuple else (value,)  # a handler may take *args
            if any(argument is caller for argument in arguments):
                return False
    return True


def check_no_stand_ins(batch: Batch, rows: Integers) -> None:
    """Refuse to run a loaded design whose file kept only the names of some category objects."""
    for name, dtype, column in zip(batch.names, batch.dtypes, batch.x.T, strict=True):
        if dtype == "object" and StandIn in set(map(type, column[rows])):
            raise ValueError(
                f"This design came from a file, which holds only the names of the objects that are "
                f"categories of {name!r}, so it cannot be run. Draw it again from the same seed; "
                "loaded runs can then be passed as `finished`."
            )


def add_by_name_hint(error: BaseException) -> bool:
    """Add a hint if `error` is NumPy's refusal of a name as an index, and return whether it is."""
    if not (isinstance(error, IndexError) and str(error).startswith("only integers, slices")):
        return False
    error.add_note(
        "An array has no names, so x['a'] fails. To get names, write the model as func(a, b) or "
        "func(**x), and pass Integrand(func, by_name=True)."
    )
    return True


class CallingConventionError(OutputError):
    """Outputs whose shape suggests that the model wants to be called in another way."""


def read_batch(
    output: Any, arguments: Arguments, shape: tuple[int, ...] | None = None
) -> tuple[Floats, Labels | None]:
    """Return a vectorised model's outputs and labels. `shape` is one run's, if that is known."""
    try:
        return _read_rows(output, arguments, shape)
    except OutputError as error:
        # For a single row, the model may have squeezed its named outputs to those of one point.
        if arguments.n == 1 and as_record(output, one_run=False) is not None:
            with suppress(ValueError):
                y, labels = read_one_run(output)
                return y[None], labels
        error.output = output
        raise


def _read_rows(
    output: Any, arguments: Arguments, shape: tuple[int, ...] | None
) -> tuple[Floats, Labels | None]:
    n, d = arguments.n, arguments.d
    try:
        y, labels = read_outputs(output)
    except ValueError as error:
        raise OutputError(f"The integrand must return real numbers, but got {error}.") from None
    if n == 1 and y.ndim == 0:
        return y.reshape(1), None
    if n == 1 and y.ndim == 1:
        # Exactly d numbers may instead come from a model that took the d inputs for d points.
        is_squeezed = len(y) > 1 and (arguments.by_name or len(y) != d)
        if is_squeezed or y.shape == shape:
            return y[None], read_outputs(output, one_run=True)[1]
    if not has_row_per_run(y, n):
        hint = "" if np.isnan(y).all() else _shape_hint(y.shape, n, d)
        raise (CallingConventionError if hint else OutputError)(
            f"The integrand must return shape ({n},) or ({n}, k) for x of shape {(n, d)}, one "
            f"point a row, but returned {y.shape}.{hint}"
        )
    record = as_record(output, one_run=False)
    parts = [output, *(value for _, value in iter_named_values(record or {}, one_run=False))]
    if any(looks_reordered(getattr(part, "index", None)) for part in parts):
        raise CallingConventionError(
            "The integrand returned pandas rows whose index says that they were reordered. "
            "Return `.sort_index()` if they were, or `.to_numpy()` if not."
        )
    return y, labels


def _shape_hint(shape: tuple[int, ...], n: int, d: int) -> str:
    if not shape:
        return f" {_WANTS_ONE_POINT} If it sums over the inputs, it needs axis=1."
    if hint := reshaping_hint(shape, n):
        return hint
    if d not in shape:
        return ""
    return (
        " It looks as if it wants shape (d, n), as qmc_quad passes it, with x[0] for the first "
        f"input. Write x[:, 0], or pass `lambda x: func(x.T)`. {_WANTS_ONE_POINT}"
    )
