"""Outputs that have names, some of which may be arrays.

Runs hold one flat row of numbers each, and a label for each column. An array's columns are labelled
``curve[0]``, ``curve[1]`` and so on. Its name and shape are read back from those labels, so they
survive wherever labels do: in files, checkpoints and frames, and in a CSV file made of a frame.
A curve that has an axis keeps that in its labels too, as in ``T[time=0.5]``.
"""

import dataclasses
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Integers, read_only
from .._checks import brief, listing, suggestion
from .._labels import Labels, as_positions, read_labelled

_ELEMENT = re.compile(r"(.+)\[([0-9]+(?:,[0-9]+)*)\]", re.DOTALL)
_POINT_OF_CURVE = re.compile(
    r"(.+?)\[((?:[^][]|\[[^][]*\])+)=(-?[0-9]+(?:\.[0-9]+)?(?:e[+-][0-9]+)?)\]", re.DOTALL
)


class Axis(NamedTuple):
    """What a curve runs over, such as time, and its value at each step."""

    name: str
    values: tuple[float, ...]

    def labels(self, output: str) -> list[str]:
        """Twelve digits hide the rounding of a solver that adds up its time steps."""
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


class Names(tuple[str, ...]):
    """Labels from a mapping or a dataclass. Unlike an index, they are never read by position."""

    __slots__ = ()


def as_record(output: Any, one_run: bool) -> Mapping[Any, Any] | None:
    """The entries of a mapping or dataclass, or of labelled data that hold more than numbers."""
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
    nested = any(column.dtype == object and any(map(_is_nested, column)) for column in table.data)
    if table.columns is None:
        return dict(zip(table.labels, table.data[0], strict=True)) if one_run and nested else None
    if not table.data or len(set(table.labels)) < len(table.labels) or not (one_run or nested):
        return None
    if one_run and (len(table.data[0]) == 1 or table.index is None):  # numbers, or else arrays
        return {
            k: c[0] if len(c) == 1 else c for k, c in zip(table.labels, table.data, strict=True)
        }
    return {
        label: output[column] for label, column in zip(table.labels, table.columns, strict=True)
    }


def _is_nested(value: Any) -> bool:
    return isinstance(value, (list, tuple, Mapping)) or bool(getattr(value, "ndim", 0))


def entries(
    record: Mapping[Any, Any], one_run: bool, prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Each number or array by name. What is nested in ``wing`` is named ``wing.mass``."""
    for key, value in record.items():
        name = f"{prefix}{key}"
        if (
            not isinstance(value, (float, int))
            and (inner := _nested_record(value, one_run)) is not None
        ):
            yield from entries(inner, one_run, f"{name}.")
        elif one_run and hasattr(value, "iloc"):  # a curve, indexed by time for example
            yield name, value.sort_index()
        else:
            yield name, value


def _nested_record(value: Any, one_run: bool) -> Mapping[Any, Any] | None:
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=False))
    if hasattr(value, "iloc") and value.ndim == 1:
        by_name = one_run and value.index.is_unique and value.index.dtype.kind in "OUTb"
        return dict(value) if by_name else None
    if hasattr(value, "iloc") and not one_run:
        return dict(value.items())
    return as_record(value, one_run)


@lru_cache(maxsize=8)  # every run of a study has the same ones, which may be many
def names_for(shapes: tuple[tuple[str, tuple[int, ...] | Axis], ...]) -> Names:
    """The label of each column, from the name of each output and its shape or axis."""
    labels = Names(
        chain.from_iterable(
            shape.labels(name) if isinstance(shape, Axis) else element_labels(name, shape)
            for name, shape in shapes
        )
    )
    if len(set(labels)) < len(labels):
        raise ValueError(f"outputs that share a name: {listing([name for name, _ in shapes])}")
    return labels


def element_labels(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def label_order(label: str | float) -> tuple[Any, ...]:
    """A key to sort by, which keeps the elements of an array together and in order."""
    return (True, *_split_label(label)) if isinstance(label, str) else (False, label)


def _split_label(label: str) -> tuple[str, tuple[Any, ...]]:
    """An output's name, and the label's position in that array or on that curve."""
    if point := _POINT_OF_CURVE.fullmatch(label):
        return point[1], (float(point[3]),)
    element = _ELEMENT.fullmatch(label)
    return (element[1], tuple(map(int, element[2].split(",")))) if element else (label, ())


def are_output_names(labels: Labels | None) -> bool:
    """Whether these labels name outputs, and do not merely count them or hold numbers."""
    if not labels or not all(isinstance(label, str) for label in labels):
        return False
    return isinstance(labels, Names) or (
        len(set(labels)) == len(labels) and as_positions(labels) is None
    )


@lru_cache(maxsize=8)
def columns_by_name(labels: tuple[str, ...]) -> dict[str, Integers]:
    """Each output's columns, in the shape of that output."""
    groups: dict[str, dict[tuple[Any, ...], int]] = {}
    for column, label in enumerate(labels):
        name, index = _split_label(label)
        if index in groups.get(name, ()):  # as for T[time=1] beside T[depth=1]
            name, index = label, ()
        groups.setdefault(name, {})[index] = column
    by_name = {}
    for name, group in groups.items():
        if () not in group and axis_of([labels[column] for column in group.values()]):
            by_name[name] = np.array(list(group.values()))
        elif (shape := _shape_filled_by(group)) is not None:
            by_name[name] = np.array([group[index] for index in sorted(group)]).reshape(shape)
        else:  # no whole array, so each label is a name of its own
            by_name |= {labels[column]: np.array(column) for column in group.values()}
    return {name: read_only(columns) for name, columns in by_name.items()}


def _shape_filled_by(positions: Collection[tuple[Any, ...]]) -> tuple[int, ...] | None:
    if not all(type(index) is int for position in positions for index in position):
        return None
    shape = tuple(last + 1 for last in max(positions))
    is_whole = len(positions) == math.prod(shape) and sorted(positions) == list(np.ndindex(shape))
    return shape if is_whole else None


def axis_of(labels: Sequence[Any]) -> Axis | None:
    """The axis in these labels, if they are those of a single curve that has one."""
    points = [point for label in labels if (point := _POINT_OF_CURVE.fullmatch(str(label)))]
    if len(points) < len(labels) or len({point.group(1, 2) for point in points}) != 1:
        return None
    return Axis(points[0][2], tuple(float(point[3]) for point in points))


def labels_by_output(labels: Labels, names: Iterable[str]) -> dict[str, list[str]]:
    """The labels of those of the named outputs that are among `labels`."""
    texts = tuple(map(str, labels))
    by_name = columns_by_name(texts)
    return {
        name: [texts[column] for column in by_name[name].flat] if name in by_name else [name]
        for name in names
        if name in by_name or name in texts
    }


def find_output(output: Any, labels: tuple[str, ...], argument: str) -> Integers:
    """The columns of the output with this name, of one element of it, or at this position."""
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


class UnknownOutputError(KeyError, ValueError):
    """A bad key where a result is indexed, and a bad value where it is an argument."""

    __str__ = ValueError.__str__
