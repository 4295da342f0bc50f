"""Calling a model on some points, in the form in which it takes them, and keeping its answers."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Values
from .._checks import listing
from .._exceptions import OutputError
from .._labels import Labels, looks_reordered
from ..design import (
    Batch,
    OutputOrder,
    has_row_per_run,
    is_finite_row,
    keep_better,
    read_outputs,
    reshaping_hint,
)
from ..inputs import StandIn

_WANTS_COLUMNS = (
    "It looks as if it wants shape (d, n), as qmc_quad passes it, with x[0] for the first input. "
    "Write x[:, 0], or pass `lambda x: func(x.T)`."
)
_WANTS_ONE_POINT = "If it takes one point at a time, pass Integrand(func, vectorized=False)."


class Arguments:
    """Points as one array, or as a column for each name. The model gets copies of them."""

    def __init__(self, x: Values | dict[str, Values]) -> None:
        self._x = x

    @classmethod
    def of(cls, batch: Batch, by_name: bool) -> "Arguments":
        return cls(batch.columns() if by_name else batch.x)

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
        if isinstance(self._x, dict):
            return Arguments({name: column[rows] for name, column in self._x.items()})
        return Arguments(self._x[rows])

    def call(self, func: Callable[..., Any], rows: int | slice) -> Any:
        """Run the model on one row, or on a slice of rows."""
        if not isinstance(self._x, dict):
            return func(self._x[rows].copy())
        if isinstance(rows, slice):
            return func(**{name: column[rows].copy() for name, column in self._x.items()})
        return func(**{name: column.item(rows) for name, column in self._x.items()})


def check_signature(func: Callable[..., Any], names: tuple[str, ...], by_name: bool) -> None:
    """Refuse a model that cannot take these inputs."""
    try:
        signature = inspect.signature(func, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may not tell
        return
    try:
        signature.bind(**dict.fromkeys(names)) if by_name else signature.bind(None)
    except TypeError as error:
        how = (
            f"with the inputs by name ({listing(names)})"
            if by_name
            else "with one array of inputs; for one argument an input, use "
            "Integrand(func, by_name=True)"
        )
        raise TypeError(f"The integrand takes {signature}, but is called {how}: {error}.") from None


def check_no_stand_ins(batch: Batch, rows: Integers) -> None:
    """Refuse to give a model the mere names that a file keeps of some objects."""
    for name, dtype, column in zip(batch.names, batch.dtypes, batch.x.T, strict=True):
        if dtype == "object" and StandIn in set(map(type, column[rows])):
            raise ValueError(
                f"This design came from a file, which holds only the names of the objects that are "
                f"categories of {name!r}, so it cannot be run. Draw it again from the same seed; "
                "loaded runs can then be passed as `finished`."
            )


def call_vectorized(func: Callable[..., Any], arguments: Arguments, start: int, stop: int) -> Any:
    """Call the model on some rows. Errors that a wrong shape may have caused gain a hint."""
    n, d = stop - start, arguments.d
    try:
        return arguments.call(func, slice(start, stop))
    except (IndexError, TypeError, ValueError) as error:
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


def read_batch(
    output: Any, n: int, arguments: Arguments, shape: tuple[int, ...] | None = None
) -> tuple[Floats, Labels | None]:
    """The outputs for `n` rows, and their labels. `shape` is that of one run's, if it is known."""
    d = arguments.d
    try:
        y, labels = read_outputs(output)
    except ValueError as error:
        problem = f"The integrand must return real numbers, but got {error}."
    else:
        if n == 1 and y.ndim == 0:
            return y.reshape(1), None
        if n == 1 and y.ndim == 1 and (y.shape == shape or _is_squeezed(len(y), arguments)):
            return y[None], read_outputs(output, one_run=True)[1]
        if not has_row_per_run(y, n):
            problem = (
                f"The integrand must return shape ({n},) or ({n}, k) for x of shape {(n, d)}, one "
                f"point a row, but returned {y.shape}.{_shape_hint(y.shape, n, d)}"
            )
        elif hasattr(output, "index") and looks_reordered(output.index):
            problem = (
                "The integrand returned pandas rows whose index says that they were reordered. "
                "Return `.sort_index()` if they were, or `.to_numpy()` if not."
            )
        else:
            return y, labels
    raise OutputError(f"{problem} What it returned is in this error's `output`.")


def _is_squeezed(k: int, arguments: Arguments) -> bool:
    """Whether `k` numbers for one row are its outputs, and not one each for a transposed `x`."""
    return k > 1 and (arguments.by_name or k != arguments.d)


def _shape_hint(shape: tuple[int, ...], n: int, d: int) -> str:
    if not shape:
        return f" {_WANTS_ONE_POINT} If it sums over the inputs, it needs axis=1."
    if hint := reshaping_hint(shape, n):
        return hint
    return f" {_WANTS_COLUMNS} {_WANTS_ONE_POINT}" if d in shape else ""


class Collected:
    """The outputs of `n` runs as they arrive: NaN at first, and with the columns of `order`."""

    def __init__(self, n: int, order: OutputOrder, shape: tuple[int, ...] | None = None) -> None:
        self.y: Floats = np.full((n, *(shape or ())), np.nan)
        self.order = order
        #: Of one run's outputs, once any has given some.
        self.shape = shape

    def put(self, rows: Integers, y: Floats) -> None:
        """Keep `y`, which is in that order already. Another shape is a ``ValueError``."""
        shape, failed = y.shape[1:], bool(np.isnan(y).all())
        if self.shape is None:
            if shape != self.y.shape[1:]:
                self.y = np.full((len(self.y), *shape), np.nan)
            self.shape = None if failed else shape
        elif shape != self.shape and not failed:
            raise ValueError(other_shape(shape, self.shape))
        if not failed:
            keep_better(self.y, rows, y)

    def missing(self) -> Integers:
        return np.flatnonzero(~is_finite_row(self.y))


class Failures(NamedTuple):
    """The rows that failed, what the first few raised, and any breakdown of the workers."""

    rows: Integers
    causes: dict[int, BaseException]
    breakdown: BaseException | None = None


def other_shape(shape: tuple[int, ...], earlier: tuple[int, ...] | None) -> str:
    return f"The integrand returned shape {shape} for a run, after {earlier} in earlier ones."
