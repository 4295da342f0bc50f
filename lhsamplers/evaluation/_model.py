"""Calling a model on some points, in the form in which it takes them, and reading its answers."""

import inspect
import traceback
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Values
from .._checks import listing
from .._exceptions import OutputError
from .._labels import Labels, looks_reordered
from .._tables import RUN_ID
from ..design import (
    Batch,
    as_record,
    entries,
    has_row_per_run,
    read_outputs,
    read_point,
    reshaping_hint,
)
from ..inputs import StandIn

_WANTS_COLUMNS = (
    "It looks as if it wants shape (d, n), as qmc_quad passes it, with x[0] for the first input. "
    "Write x[:, 0], or pass `lambda x: func(x.T)`."
)
_WANTS_NAMES = (
    "An array has no names, so x['a'] fails. To get names, write the model as func(a, b) or "
    "func(**x), and pass Integrand(func, by_name=True)."
)
_WANTS_ONE_POINT = "If it takes one point at a time, pass Integrand(func, vectorized=False)."


class Arguments:
    """Points as one array, or as a column for each name. The model gets copies of them.

    It gets their `ids` too, as ``run=``, unless these are ``None``.
    """

    def __init__(self, x: Values | dict[str, Values], ids: Integers | None = None) -> None:
        self._x, self._ids = x, ids

    @classmethod
    def of(cls, batch: Batch, by_name: bool, with_run_id: bool) -> "Arguments":
        return cls(batch.columns() if by_name else batch.x, batch.ids if with_run_id else None)

    @property
    def by_name(self) -> bool:
        return isinstance(self._x, dict)

    @property
    def d(self) -> int:
        return len(self._x) if isinstance(self._x, dict) else self._x.shape[1]

    @property
    def holds_objects(self) -> bool:
        return not isinstance(self._x, dict) and self._x.dtype == object

    def take(self, rows: Integers) -> "Arguments":
        ids = None if self._ids is None else self._ids[rows]
        if isinstance(self._x, dict):
            return Arguments({name: column[rows] for name, column in self._x.items()}, ids)
        return Arguments(self._x[rows], ids)

    def call(self, func: Callable[..., Any], rows: int | slice) -> Any:
        """Run the model on one row, or on a slice of rows."""
        named = self._x if isinstance(self._x, dict) else {}
        if self._ids is not None:
            named = named | {RUN_ID: self._ids}
        points = () if isinstance(self._x, dict) else (self._x[rows].copy(),)
        if not named:
            return func(*points)
        if isinstance(rows, slice):
            return func(*points, **{name: column[rows].copy() for name, column in named.items()})
        return func(*points, **{name: column.item(rows) for name, column in named.items()})


def check_signature(
    func: Callable[..., Any], names: tuple[str, ...], by_name: bool, with_run_id: bool
) -> None:
    """Refuse a model that cannot take these inputs."""
    if by_name and with_run_id and RUN_ID in names:
        raise ValueError(
            f"An input is named {RUN_ID!r}, as the run's id is. Give that input another name."
        )
    try:
        signature = inspect.signature(func, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may not tell
        return
    keywords = dict.fromkeys([*names] * by_name + [RUN_ID] * with_run_id)
    try:
        signature.bind(*[None] * (not by_name), **keywords)
    except TypeError as error:
        convention = (
            f"with the inputs by name ({listing(names)})"
            if by_name
            else "with one array of inputs; for one argument an input, use "
            "Integrand(func, by_name=True)"
        )
        convention += f", and with the run's id as `{RUN_ID}=`" * with_run_id
        raise TypeError(
            f"The integrand takes {signature}, but is called {convention}: {error}."
        ) from None


def is_failure(error: BaseException) -> bool:
    """Whether a model's exception fails only its run. A signal handler's exit ends the study."""
    if not isinstance(error, SystemExit):
        return isinstance(error, Exception)
    # Only a handler is given the frame that it interrupts.
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for caller, frame in pairwise(frames):
        for value in frame.f_locals.values():
            if any(item is caller for item in (value if type(value) is tuple else (value,))):
                return False
    return True


def check_no_stand_ins(batch: Batch, rows: Integers) -> None:
    """Refuse to give a model the mere names that a file keeps of some objects."""
    for name, dtype, column in zip(batch.names, batch.dtypes, batch.x.T, strict=True):
        if dtype == "object" and StandIn in set(map(type, column[rows])):
            raise ValueError(
                f"This design came from a file, which holds only the names of the objects that are "
                f"categories of {name!r}, so it cannot be run. Draw it again from the same seed; "
                "loaded runs can then be passed as `finished`."
            )


def add_by_name_hint(error: BaseException) -> bool:
    """Add a hint if `error` is NumPy's refusal of a name as an index."""
    if is_name_lookup := isinstance(error, IndexError) and str(error).startswith(
        "only integers, slices"
    ):
        error.add_note(_WANTS_NAMES)
    return is_name_lookup


def call_vectorized(func: Callable[..., Any], arguments: Arguments, start: int, stop: int) -> Any:
    """Call the model on some rows. Errors that a wrong shape may have caused gain a hint."""
    n, d = stop - start, arguments.d
    try:
        return arguments.call(func, slice(start, stop))
    except (IndexError, TypeError, ValueError) as error:
        if add_by_name_hint(error):
            raise
        error.add_note(
            f"The integrand was called on {n} points at once, as shape (n, d) = {(n, d)} or by "
            f"name. If it wants (d, n), pass `lambda x: func(x.T)`. {_WANTS_ONE_POINT}"
        )
        if arguments.holds_objects:
            error.add_note(
                "Not all inputs are numbers, so x holds objects, which NumPy's functions refuse. "
                "Integrand(func, by_name=True) gives each input in its own type."
            )
        raise


class CallingConventionError(OutputError):
    """Outputs whose shape suggests that the model wants to be called in another way."""


def read_batch(
    output: Any, n: int, arguments: Arguments, shape: tuple[int, ...] | None = None
) -> tuple[Floats, Labels | None]:
    """The outputs for `n` rows, and their labels. `shape` is that of one run's, if it is known."""
    try:
        return _read_rows(output, n, arguments, shape)
    except OutputError:
        if n == 1 and as_record(output, one_run=False) is not None:  # it may have been squeezed
            with suppress(ValueError):
                y, labels = read_point(output)
                return y[None], labels
        raise


def _read_rows(
    output: Any, n: int, arguments: Arguments, shape: tuple[int, ...] | None
) -> tuple[Floats, Labels | None]:
    d = arguments.d
    try:
        y, labels = read_outputs(output)
    except ValueError as error:
        raise OutputError(f"The integrand must return real numbers, but got {error}.") from None
    if n == 1 and y.ndim == 0:
        return y.reshape(1), None
    if n == 1 and y.ndim == 1 and (y.shape == shape or _is_squeezed(len(y), arguments)):
        return y[None], read_outputs(output, one_run=True)[1]
    if not has_row_per_run(y, n):
        hint = "" if np.isnan(y).all() else _shape_hint(y.shape, n, d)
        raise (CallingConventionError if hint else OutputError)(
            f"The integrand must return shape ({n},) or ({n}, k) for x of shape {(n, d)}, one "
            f"point a row, but returned {y.shape}.{hint}"
        )
    record = as_record(output, one_run=False)
    parts = [output, *(value for _, value in entries(record or {}, one_run=False))]
    if any(looks_reordered(getattr(part, "index", None)) for part in parts):
        raise CallingConventionError(
            "The integrand returned pandas rows whose index says that they were reordered. "
            "Return `.sort_index()` if they were, or `.to_numpy()` if not."
        )
    return y, labels


def _is_squeezed(k: int, arguments: Arguments) -> bool:
    """Whether `k` numbers for one row are its outputs, and not one each for a transposed `x`."""
    return k > 1 and (arguments.by_name or k != arguments.d)


def _shape_hint(shape: tuple[int, ...], n: int, d: int) -> str:
    if not shape:
        return f" {_WANTS_ONE_POINT} If it sums over the inputs, it needs axis=1."
    if hint := reshaping_hint(shape, n):
        return hint
    return f" {_WANTS_COLUMNS} {_WANTS_ONE_POINT}" if d in shape else ""


class Failures(NamedTuple):
    """The rows that failed, what the first few raised, and why any others were not run."""

    rows: Integers
    causes: dict[int, BaseException]
    #: What the model returned, by row, where that could not be used.
    outputs: dict[int, Any]
    breakdown: BaseException | None = None
