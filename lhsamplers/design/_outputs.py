"""Reading a model's outputs as numbers, in columns that mean the same in every run.

Runs hold one flat row of numbers each, and a label for each column. An array's columns are labelled
``curve[0]``, ``curve[1]`` and so on. Its name and shape are read back from those labels, so they
survive wherever labels do: in files, checkpoints and frames, and in a CSV file made of a frame.
A curve that has an axis keeps that in its labels too, as in ``T[time=0.5]``.
"""

import dataclasses
import math
import numbers
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers, read_only
from .._checks import brief, listing, suggestion
from .._exceptions import warn
from .._labels import (
    Labels,
    default_label_order,
    is_list_of_labelled,
    locate_labels,
    match_labels,
    read_labelled,
)

_OTHER_RUNS = "outputs of other runs"
_ELEMENT = re.compile(r"(.+)\[([0-9]+(?:,[0-9]+)*)\]", re.DOTALL)
# The output, the axis and its value in a label such as T[time=0.5]. The axis may hold brackets.
_POINT_OF_CURVE = re.compile(
    r"(.+?)\[((?:[^][]|\[[^][]*\])+)=(-?[0-9]+(?:\.[0-9]+)?(?:e[+-][0-9]+)?)\]", re.DOTALL
)


class Axis(NamedTuple):
    """What a curve runs over, such as time, and its value at each step."""

    name: str
    values: tuple[float, ...]

    def labels(self, output: str) -> list[str]:
        # Twelve digits hide the rounding of a solver that adds up its steps; + 0.0 turns -0 into 0.
        return [f"{output}[{self.name}={value + 0.0:.12g}]" for value in self.values]

    def has_distinct_steps(self) -> bool:
        return len(set(self.labels(""))) == len(self.values)


class Curve(np.ndarray[Any, np.dtype[np.float64]]):
    """One run's values along an `axis`. Arrays that are computed from it have no axis."""

    axis: Axis | None = None

    @classmethod
    def along(cls, axis: Axis, values: Floats) -> "Curve":
        curve = values.view(cls)
        curve.axis = axis
        return curve

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)


class OutputNames(tuple[str, ...]):
    """Labels from a mapping or a dataclass. Unlike an index, they are never read by position."""

    __slots__ = ()


class UnknownOutputError(KeyError, ValueError):
    """A bad key where a result is indexed, and a bad value where it is an argument."""

    __str__ = ValueError.__str__


class OutputOrder:
    """Puts the labelled outputs of many runs in one order, whichever order each run has.

    Columns are held in the `first` order that was seen, which depends on which run finished first.
    They are handed out in the `final` order, which does not: it is sorted, unless all runs agree.
    """

    def __init__(self) -> None:
        self.first: Labels | None = None
        self._order_varies = self._has_unlabelled_runs = self._has_warned = False
        self._warning = ""

    def take(self, y: Floats, labels: Labels | None) -> Floats:
        """Return `y` with its last axis in the `first` order, or refuse it for other labels."""
        if (labels is not None and labels == self.first) or np.isnan(y).all():
            return y
        if labels is None:
            self._has_unlabelled_runs = True
            return y
        if self.first is None:
            self.first = labels
            return y
        if len(labels) != len(self.first):
            return y  # the caller refuses it for its shape
        # Only labels that have nothing to do with the first ones may be read by position.
        are_names = OutputNames in (type(labels), type(self.first))
        strict = are_names or any(
            position is not None for position in locate_labels(labels, self.first)
        )
        positions = match_labels(
            labels,
            self.first,
            "output",
            _OTHER_RUNS,
            strict=strict,
            numbered=False,
            report=self._defer_warning,
        )
        self._order_varies |= positions != sorted(positions)
        return y[..., positions]

    def final(self) -> Labels | None:
        if self.first is None or not self._order_varies:
            return self.first
        return type(self.first)(sorted(self.first, key=_label_sort_key))

    def emit_deferred_warning(self) -> None:
        """Give any warning, once. `take` must not, since a warning may be raised and lose a run."""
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
    """Return what a model returned as numbers, with any labels of the columns.

    For `one_run`, the index of a Series labels the outputs; otherwise it labels the runs. The
    message of a ``ValueError`` says what `output` is instead, and is to follow "but got".
    """
    if type(output) is np.ndarray and output.dtype.names is None:
        return _as_numbers(output), None
    if not one_run and is_list_of_labelled(output):
        rows, order = [read_outputs(row, one_run=True) for row in output], OutputOrder()
        try:
            aligned = [order.take(*row) for row in rows]
        except ValueError as error:
            raise ValueError(f"rows with different labels: {str(error).rstrip('.')}") from None
        order.emit_deferred_warning()
        return reorder_columns(order.final(), _as_numbers(aligned), order.first), order.final()
    if type(output) in (tuple, list, int):
        return _as_numbers(output), None
    if (record := as_record(output, one_run)) is not None:
        return _read_one_record(record) if one_run else _read_record_of_columns(record)
    if (table := read_labelled(output, "output")) is None:
        return _as_numbers(output), None
    if one_run or table.columns:
        return _as_numbers(table.array()), table.labels
    return _as_numbers(table.array()), name_of_series(output)


def read_one_run(output: Any) -> tuple[Floats, Labels | None]:
    """Return the outputs of one run and their labels. A ``ValueError`` has a whole sentence."""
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
    """Return the name of a Series as a label. It only names the output, and is never matched."""
    name = getattr(output, "name", None)
    return (name,) if isinstance(name, str) and name else None


def _read_one_record(record: Mapping[Any, Any]) -> tuple[Floats, Labels]:
    arrays, shapes = [np.empty(0)], []
    for name, value in iter_named_values(record, one_run=True):
        array = _as_numbers(value, name)
        axis = value.axis if isinstance(value, Curve) else None
        arrays.append(array.ravel())
        shapes.append((name, axis or array.shape))
    return np.concatenate(arrays), _column_labels(tuple(shapes))


def _read_record_of_columns(record: Mapping[Any, Any]) -> tuple[Floats, Labels]:
    columns = as_columns(record)
    if len({len(column) for column in columns.values()}) != 1:
        lengths = [
            f"{len(value)} for {name!r}" for name, value in iter_named_values(record, one_run=False)
        ]
        raise ValueError(f"outputs with different numbers of rows: {listing(lengths) or 'none'}")
    table = read_labelled(columns, "output")
    assert table is not None
    return np.column_stack(list(map(_as_numbers, table.data, columns))), OutputNames(columns)


def as_columns(record: Mapping[Any, Any]) -> dict[str, Any]:
    """Split outputs that have a row for each run into single columns. A Series keeps its index."""
    columns: dict[str, Any] = {}
    for name, value in iter_named_values(record, one_run=False):
        array = np.asanyarray(value) if hasattr(value, "shape") else _as_numbers(value, name)
        if array.ndim == 1 and array.dtype == object and len(array) and np.ndim(array[0]):
            array = _as_numbers(list(array), name)  # each cell holds an array
        if array.ndim == 0:
            raise ValueError(f"the single value {brief(value)} for {name!r}, not one for each run")
        parts = [value] if array.ndim == 1 else list(array.reshape(len(array), -1).T)
        if hasattr(value, "iloc") and array.ndim > 1:
            parts = [type(value)(part, index=value.index) for part in parts]
        columns.update(zip(element_labels(name, array.shape[1:]), parts, strict=True))
    return columns


def _as_numbers(output: Any, name: str | None = None) -> Floats:
    """Return `output` as a new float64 array, with NaN for masked values."""
    where = "" if name is None else f", for the output {name!r}"
    try:
        array = np.asarray(output)
    except ValueError:
        raise ValueError(f"rows of different lengths: {brief(output)}{where}") from None
    if array.dtype.kind not in "biuf":
        # Casting would read None as NaN, parse text, and drop imaginary parts.
        for value in array.ravel().tolist():
            if array.dtype != object or not isinstance(value, (numbers.Real, np.bool_)):
                raise ValueError(f"{brief(value)}, of type {type(value).__name__}{where}")
    values = np.array(array, dtype=np.float64, order="C")
    if isinstance(output, np.ma.MaskedArray):
        values[np.ma.getmaskarray(output)] = np.nan
    return values


def as_record(output: Any, one_run: bool) -> Mapping[Any, Any] | None:
    """Return `output` as a mapping from names to values, or ``None`` to have it read as an array.

    Mappings, dataclasses and structured arrays are always records. A named tuple, a Series or a
    table is one if it holds more than numbers, and so is a table that holds `one_run`.
    """
    if isinstance(output, Mapping):
        return output
    if dataclasses.is_dataclass(output) and not isinstance(output, type):
        return {field.name: getattr(output, field.name) for field in dataclasses.fields(output)}
    if isinstance(output, tuple) and hasattr(output, "_fields"):
        record = dict(zip(output._fields, output, strict=False))
        return record if any(map(_is_nested, output)) else None
    if isinstance(output, (np.void, np.ndarray)) and output.dtype.names:
        return {name: output[name] for name in output.dtype.names}
    if isinstance(output, (list, tuple)) or (table := read_labelled(output, "output")) is None:
        return None
    labels, columns = table.labels, table.data
    is_nested = any(column.dtype == object and any(map(_is_nested, column)) for column in columns)
    if table.columns is None:  # a Series
        return dict(zip(labels, columns[0], strict=True)) if one_run and is_nested else None
    if not columns or len(set(labels)) < len(labels) or not (one_run or is_nested):
        return None
    if one_run and len(columns[0]) == 1:  # a single row holds a number for each output
        values = [column[0] for column in columns]
    elif one_run and table.index is None:  # each column is an array
        values = columns
    else:  # the library's own columns keep their index
        values = [output[heading] for heading in table.columns]
    return dict(zip(labels, values, strict=True))


def _is_nested(value: Any) -> bool:
    return isinstance(value, (list, tuple, Mapping)) or bool(getattr(value, "ndim", 0))


def iter_named_values(
    record: Mapping[Any, Any], one_run: bool, prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Yield each number or array with its name. A ``mass`` within ``wing`` is ``wing.mass``."""
    for key, value in record.items():
        name = f"{prefix}{key}"
        if (inner := _nested_record(value, one_run)) is not None:
            yield from iter_named_values(inner, one_run, f"{name}.")
        elif one_run and hasattr(value, "iloc"):  # a curve, indexed by time for example
            yield name, value.sort_index()
        else:
            yield name, value


def _nested_record(value: Any, one_run: bool) -> Mapping[Any, Any] | None:
    """Do as `as_record` within a record, where named tuples and text indexes always give names."""
    if isinstance(value, (float, int)):  # the commonest case by far
        return None
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=False))
    if hasattr(value, "iloc") and value.ndim == 1:
        by_name = one_run and value.index.is_unique and value.index.dtype.kind in "OUTb"
        return dict(value) if by_name else None
    if hasattr(value, "iloc") and not one_run:
        return dict(value.items())
    return as_record(value, one_run)


@lru_cache(maxsize=8)  # every run of a study has the same labels, which may be many
def _column_labels(shapes: tuple[tuple[str, tuple[int, ...] | Axis], ...]) -> OutputNames:
    """Return the label of each column, from the name of each output and its shape or axis."""
    labels = []
    for name, shape in shapes:
        labels += shape.labels(name) if isinstance(shape, Axis) else element_labels(name, shape)
    if len(set(labels)) < len(labels):
        raise ValueError(f"outputs that share a name: {listing([name for name, _ in shapes])}")
    return OutputNames(labels)


def element_labels(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def _label_sort_key(label: str | float) -> tuple[Any, ...]:
    """Sort numbers first, and then names, with the elements of an array together and in order."""
    return (True, *_split_label(label)) if isinstance(label, str) else (False, label)


def _split_label(label: str) -> tuple[str, tuple[Any, ...]]:
    """Return the output's name, and the label's position in that array or on that curve."""
    if point := _POINT_OF_CURVE.fullmatch(label):
        return point[1], (float(point[3]),)
    element = _ELEMENT.fullmatch(label)
    return (element[1], tuple(map(int, element[2].split(",")))) if element else (label, ())


def are_output_names(labels: Labels | None) -> bool:
    """Return whether these labels name outputs, and do not merely number them."""
    if not labels or not all(isinstance(label, str) for label in labels):
        return False
    return isinstance(labels, OutputNames) or (
        len(set(labels)) == len(labels) and default_label_order(labels) is None
    )


@lru_cache(maxsize=8)
def columns_by_name(labels: tuple[str, ...]) -> dict[str, Integers]:
    """Return the column numbers of each output, as an array in the shape of that output."""
    groups: dict[str, dict[tuple[Any, ...], int]] = {}  # by name, the column of each position
    for column, label in enumerate(labels):
        name, index = _split_label(label)
        if index in groups.get(name, ()):  # as for T[time=1] beside T[depth=1]
            name, index = label, ()
        groups.setdefault(name, {})[index] = column
    by_name = {}
    for name, group in groups.items():
        is_curve = () not in group and axis_of([labels[column] for column in group.values()])
        if is_curve:  # its steps stay in the order of the columns
            by_name[name] = np.array(list(group.values()))
        elif (shape := _shape_filled_by(group)) is not None:
            by_name[name] = np.array([group[index] for index in sorted(group)]).reshape(shape)
        else:  # the elements form no whole array, so each label counts as an output
            by_name |= {labels[column]: np.array(column) for column in group.values()}
    return {name: read_only(columns) for name, columns in by_name.items()}


def _shape_filled_by(positions: Collection[tuple[Any, ...]]) -> tuple[int, ...] | None:
    """Return the shape of the array that has exactly these indices, if there is one."""
    if not all(type(index) is int for position in positions for index in position):
        return None
    shape = tuple(last + 1 for last in max(positions))
    is_whole = len(positions) == math.prod(shape) and sorted(positions) == list(np.ndindex(shape))
    return shape if is_whole else None


def axis_of(labels: Sequence[Any]) -> Axis | None:
    """Return the axis in these labels, if they are those of a single curve that has one."""
    points = [point for label in labels if (point := _POINT_OF_CURVE.fullmatch(str(label)))]
    if len(points) < len(labels) or len({point.group(1, 2) for point in points}) != 1:
        return None
    return Axis(points[0][2], tuple(float(point[3]) for point in points))


def labels_by_output(labels: Labels, names: Iterable[str]) -> dict[str, list[str]]:
    """Return the labels that belong to each of `names`, leaving out names that have none."""
    texts = tuple(map(str, labels))
    by_name = columns_by_name(texts)
    return {
        name: [texts[column] for column in by_name[name].flat] if name in by_name else [name]
        for name in names
        if name in by_name or name in texts
    }


def find_output(output: Any, labels: tuple[str, ...], argument: str) -> Integers:
    """Return the columns of `output`: a name, the label of one element, or a position."""
    by_name = columns_by_name(labels)
    if isinstance(output, str):
        if output in by_name or output in labels:
            return by_name[output] if output in by_name else np.array(labels.index(output))
        raise UnknownOutputError(
            f"There is no output {brief(output)}; the outputs are {listing(list(by_name))}."
            + suggestion(output, by_name)
        )
    if isinstance(output, bool) or not isinstance(output, (int, np.integer)):
        raise TypeError(f"{argument} must be an output's name or position, not {brief(output)}.")
    if not -len(labels) <= output < len(labels):
        raise IndexError(f"{argument} is {output}, but the outputs are at 0 to {len(labels) - 1}.")
    return np.array(output % len(labels))


def reorder_columns(order: Labels | None, y: Floats, labels: Labels | None) -> Floats:
    """Return `y` with its last axis in this `order`. The caller has warned of any odd `labels`."""
    if order is None or labels is None or y.shape[-1:] != (len(labels),):
        return y
    return y[..., match_labels(labels, order, "output", _OTHER_RUNS, report=lambda message: None)]


def has_row_per_run(y: Floats, n: int) -> bool:
    """Return whether `y` has shape ``(n,)``, or ``(n, k)`` with at least one output."""
    return y.ndim in (1, 2) and len(y) == n and 0 not in y.shape[1:]


def reshaping_hint(shape: tuple[int, ...], n: int) -> str:
    """Return a sentence on how to repair outputs of the wrong `shape`, or an empty string."""
    if len(shape) == 2 and shape[1] == n:
        return " It looks transposed: runs go in rows, outputs in columns."
    if len(shape) > 2 and shape[0] == n:
        return " Flatten each run's outputs with reshape(n, -1)."
    return ""


def is_finite_row(y: Floats) -> Flags:
    finite = np.isfinite(y)
    return finite if finite.ndim == 1 else np.asarray(finite.all(axis=1))


def merge_more_finite_rows(y: Floats, rows: Integers, new: Floats) -> None:
    """Put `new` into these `rows` of `y`, except where a row has more finite outputs already."""
    old_counts = np.isfinite(y[rows]).reshape(len(rows), -1).sum(axis=1)
    is_better = np.isfinite(new).reshape(len(rows), -1).sum(axis=1) >= old_counts
    y[rows[is_better]] = new[is_better]
