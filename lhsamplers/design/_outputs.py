"""Reading a model's outputs as numbers, in columns that mean the same in every run."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._checks import brief, listing
from .._exceptions import warn
from .._labels import Labels, find, holds_labelled, match, read_labelled
from ._named_outputs import Curve, Names, as_record, element_labels, entries, label_order, names_for


class OutputOrder:
    """Lines up the outputs of runs that label them, as a Series does, in whatever order.

    Columns are held in the `first` order that was seen, which depends on which run finished first.
    They are handed out in the `final` one, which does not: that of all runs, or else sorted.
    """

    def __init__(self) -> None:
        self.first: Labels | None = None
        self._order_varies = self._has_unlabelled_runs = self._has_warned = False
        self._warning = ""

    def take(self, y: Floats, labels: Labels | None) -> Floats:
        """`y` with its last axis in the first order; a ``ValueError`` if it has other outputs."""
        if (labels is not None and labels == self.first) or np.isnan(y).all():
            return y
        if labels is None:
            self._has_unlabelled_runs = True
            return y
        if self.first is None:
            self.first = labels
            return y
        if len(labels) != len(self.first):
            return y  # it is refused for its shape
        positions = match(
            labels,
            self.first,
            "output",
            "outputs of other runs",
            strict=Names in (type(labels), type(self.first))
            or any(place is not None for place in find(labels, self.first)),
            numbered=False,
            report=self._defer_warning,
        )
        self._order_varies |= positions != sorted(positions)
        return y[..., positions]

    def final(self) -> Labels | None:
        if self.first is None or not self._order_varies:
            return self.first
        return type(self.first)(sorted(self.first, key=label_order))

    def warn_of_doubts(self) -> None:
        """Once, and apart from `take`, since a warning may be raised before a run is kept."""
        if self._order_varies and self._has_unlabelled_runs:
            self._defer_warning(
                "The integrand's outputs come in varying order, but some runs have no labels, as "
                "arrays and the files of release 0.1 have none. Those are read by position, and "
                "may be mixed up: run them again, and return the same labels from every run."
            )
        if self._warning and not self._has_warned:
            self._has_warned = True
            warn(self._warning)

    def _defer_warning(self, message: str) -> None:
        self._warning = self._warning or message


def read_outputs(output: Any, one_run: bool = False) -> tuple[Floats, Labels | None]:
    """As `as_numbers`, with any labels of the columns. A Series has them if it is `one_run`."""
    if type(output) is np.ndarray and output.dtype.names is None:
        return as_numbers(output), None
    if not one_run and holds_labelled(output):
        rows, order = [read_outputs(row, one_run=True) for row in output], OutputOrder()
        try:
            aligned = [order.take(*row) for row in rows]
        except ValueError as error:
            raise ValueError(f"rows with different labels: {str(error).rstrip('.')}") from None
        order.warn_of_doubts()
        return in_order_of(order.final(), as_numbers(aligned), order.first), order.final()
    if type(output) in (tuple, list, int):
        return as_numbers(output), None
    if (record := as_record(output, one_run)) is not None:
        return _read_record(record) if one_run else _read_table(as_columns(record), record)
    if (table := read_labelled(output, "output")) is None:
        return as_numbers(output), None
    if one_run or table.columns:
        return as_numbers(table.array()), table.labels
    return as_numbers(table.array()), name_of_series(output)


def read_point(output: Any) -> tuple[Floats, Labels | None]:
    """The outputs of one run. The ``ValueError`` is a sentence on what is wrong with them."""
    try:
        y, labels = read_outputs(output, one_run=True)
    except ValueError as error:
        raise ValueError(f"The integrand must return real numbers, but got {error}.") from None
    if y.ndim > 1 or y.size == 0:
        raise ValueError(
            f"The integrand must return a number, a flat array or named outputs for a point, not "
            f"shape {y.shape}."
        )
    return y, labels


def name_of_series(output: Any) -> Labels | None:
    """The label of a single output. It only names it, and is never matched to another."""
    name = getattr(output, "name", None)
    return (name,) if isinstance(name, str) and name else None


def _read_record(record: Mapping[Any, Any]) -> tuple[Floats, Labels]:
    arrays, shapes = [np.empty(0)], []
    for name, value in entries(record, one_run=True):
        array = _numbers_of(name, value)
        arrays.append(array.ravel())
        shapes.append((name, (isinstance(value, Curve) and value.axis) or array.shape))
    return np.concatenate(arrays), names_for(tuple(shapes))


def as_columns(record: Mapping[Any, Any]) -> dict[str, Any]:
    """The flat columns of entries that have a row for each run. A Series keeps its index."""
    columns: dict[str, Any] = {}
    for name, value in entries(record, one_run=False):
        array = np.asanyarray(value) if hasattr(value, "shape") else _numbers_of(name, value)
        if array.ndim == 1 and array.dtype == object and len(array) and np.ndim(array[0]):
            array = _numbers_of(name, list(array))
        if array.ndim == 0:
            raise ValueError(f"the single value {brief(value)} for {name!r}, not one for each run")
        parts = [value] if array.ndim == 1 else list(array.reshape(len(array), -1).T)
        if hasattr(value, "iloc") and array.ndim > 1:
            parts = [type(value)(part, index=value.index) for part in parts]
        columns.update(zip(element_labels(name, array.shape[1:]), parts, strict=True))
    return columns


def _read_table(columns: dict[str, Any], record: Mapping[Any, Any]) -> tuple[Floats, Labels]:
    if len({len(column) for column in columns.values()}) != 1:
        lengths = [f"{len(value)} for {name!r}" for name, value in entries(record, one_run=False)]
        raise ValueError(f"outputs with different numbers of rows: {listing(lengths) or 'none'}")
    table = read_labelled(columns, "output")
    assert table is not None
    return np.column_stack(list(map(_numbers_of, columns, table.data))), Names(columns)


def _numbers_of(name: str, value: Any) -> Floats:
    try:
        return as_numbers(value)
    except ValueError as error:
        raise ValueError(f"{error}, for the output {name!r}") from None


def in_order_of(order: Labels | None, y: Floats, labels: Labels | None) -> Floats:
    """`y`, whose `labels` have been checked, with its last axis in the order `wanted`."""
    if order is None or labels is None or y.shape[-1:] != (len(labels),):
        return y
    return y[..., match(labels, order, "output", "outputs of other runs", report=str)]


def as_numbers(output: Any) -> Floats:
    """Return `output` as a new float64 array, with NaN for masked values.

    The message of the ``ValueError`` says what `output` is instead, to follow "but got".
    """
    try:
        array = np.asarray(output)
    except ValueError:
        raise ValueError(f"rows of different lengths: {brief(output)}") from None
    if array.dtype.kind not in "biuf":
        # Casting would read None as NaN, parse text, and drop imaginary parts.
        for value in array.ravel().tolist():
            if array.dtype != object or not isinstance(value, (numbers.Real, np.bool_)):
                raise ValueError(f"{brief(value)}, of type {type(value).__name__}")
    values = np.array(array, dtype=np.float64, order="C")
    if isinstance(output, np.ma.MaskedArray):
        values[np.ma.getmaskarray(output)] = np.nan
    return values


def has_row_per_run(y: Floats, n: int) -> bool:
    """Whether `y` has shape ``(n,)``, or ``(n, k)`` with at least one output."""
    return y.ndim in (1, 2) and len(y) == n and 0 not in y.shape[1:]


def reshaping_hint(shape: tuple[int, ...], n: int) -> str:
    """A sentence on how outputs of the wrong `shape` could be repaired, or nothing."""
    if len(shape) == 2 and shape[1] == n:
        return " It looks transposed: runs go in rows, outputs in columns."
    if len(shape) > 2 and shape[0] == n:
        return " Flatten each run's outputs with reshape(n, -1)."
    return ""


def is_finite_row(y: Floats) -> Flags:
    finite = np.isfinite(y)
    return finite if finite.ndim == 1 else np.asarray(finite.all(axis=1))


def keep_better(y: Floats, rows: Integers, new: Floats) -> None:
    """Put `new` in these rows of `y`, but for those that have more finite outputs already."""
    counts = [np.isfinite(outputs).reshape(len(rows), -1).sum(axis=1) for outputs in (new, y[rows])]
    better = counts[0] >= counts[1]
    y[rows[better]] = new[better]
