"""Labelled data of any library, matched by label or refused.

`read_labelled` reads any kind of labelled data, `match_labels` holds the rule for matching, and
`by_label` does both. docs/reference/labels.md states the rule for users.
"""

import datetime
import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Values
from ._checks import brief, listing, suggestion
from ._exceptions import warn

Labels = tuple[str | float, ...]

# What pandas, Polars and our own frames call the columns that were given no name.
_NUMBERED = re.compile(r"(column_|x|y|)(0|[1-9][0-9]*)")


class Labelled(NamedTuple):
    """A table as one array a column, or a Series as a single one with `columns` of ``None``.

    `index` labels the rows, where the library has such a thing. Missing values are NaN.
    """

    data: list[Values]
    columns: tuple[Any, ...] | None
    index: Any = None

    @property
    def labels(self) -> Labels:
        """The labels of the last axis: a table's columns, or the index of a Series."""
        return plain_labels(self.index if self.columns is None else self.columns)

    def array(self) -> Values:
        """Return the values as one array, of objects if the columns mix numbers and text."""
        if self.columns is None:
            return self.data[0]
        kinds = {column.dtype.kind for column in self.data}
        if len(kinds) > 1 and not kinds <= set("biuf"):  # or NumPy would turn numbers into text
            # Times become text, since as objects they would pass for numbers.
            columns = [c.astype(str) if c.dtype.kind in "mM" else c for c in self.data]
            return np.column_stack([column.astype(object) for column in columns])
        return np.column_stack(self.data) if self.data else np.empty((0, 0))


def by_label(
    value: Any,
    expected: Sequence[Any] | None,
    name: str,
    of: str = "inputs",
    *,
    strict: bool = False,
    numbered: bool = True,
) -> Any:
    """Return the argument `name` as an array whose last axis follows `expected`, by `match_labels`.

    A value without labels is returned as it is. The caller checks the shape in either case.
    """
    if is_list_of_labelled(value):
        return [
            by_label(row, expected, name, of, strict=strict, numbered=numbered) for row in value
        ]
    if (table := read_labelled(value, name)) is None:
        return value
    labels = table.labels
    is_series = table.columns is None and not isinstance(value, Mapping)
    if is_series and labels == tuple(range(len(labels))):
        # Every Series has an index, so this default one may not be meant as labels.
        expected_labels = labels if expected is None else plain_labels(expected)
        if expected_labels != labels and set(expected_labels) == set(labels):
            raise ValueError(
                f"`{name}` has the index 0, 1, 2, ..., and the {of} are these numbers in another "
                f"order. Pass `dict({name})` to match by label, or `{name}.to_numpy()` to match by "
                "position."
            )
        return table.array()
    strict |= isinstance(value, Mapping)
    return table.array()[
        ..., match_labels(labels, expected, name, of, strict=strict, numbered=numbered)
    ]


def labelled_to_array(value: Any, name: str) -> Any:
    """Return labelled data as an array. The rows of a list are matched to the first row."""
    if is_list_of_labelled(value):
        return by_label(value, last_axis_labels(value, name), name, "labels of its first row")
    table = read_labelled(value, name)
    return value if table is None else table.array()


def last_axis_labels(value: Any, name: str) -> Labels | None:
    """Return the labels of the last axis of `labelled_to_array`, if there are any."""
    table = read_labelled(value[0] if is_list_of_labelled(value) else value, name)
    return None if table is None else table.labels


def match_labels(
    labels: Iterable[Any],
    expected: Sequence[Any] | None,
    name: str,
    of: str = "inputs",
    *,
    strict: bool = False,
    numbered: bool = True,
    report: Callable[[str], object] | None = None,
) -> list[int]:
    """Return the index in `labels` of each `expected` label.

    Labels that cannot all be matched raise a ``ValueError`` if they contradict the expected order.
    Otherwise they are read by position, with a warning. `strict` refuses unknown names even then,
    unless either side has default labels in order, such as x0, x1. Too many or too few labels raise
    only if they include names, and one matches or `strict` is set; the caller must check the shape.
    With `numbered`, default labels in any order are positions. Only those are reordered if
    `expected` is ``None``. Messages call the argument `name`, and the expected labels `of`.
    `report` receives the warning's text instead, for a caller that must first save finished runs.
    """
    actual = plain_labels(labels)
    unchanged = list(range(len(actual)))
    positions = default_label_order(actual) if numbered else None
    if expected is None:
        return positions or unchanged
    expected = plain_labels(expected)
    if actual == expected:
        return unchanged
    places = locate_labels(actual, expected)  # in `expected`, so the inverse of the result
    matched = [place for place in places if place is not None]
    has_names = any(isinstance(label, str) for label in actual)
    if len(actual) != len(expected):
        if not (has_names and (matched or strict)):
            return unchanged  # the caller's message on the shape says more
        is_contradicted = True
    elif len(set(matched)) == len(expected):
        return np.argsort(matched).tolist()
    elif positions and positions != unchanged and not matched:
        return positions
    elif positions == unchanged and are_default_labels(expected):
        return unchanged  # neither side has names
    elif positions == unchanged or are_default_labels(expected):
        # The labels x1, x2 for x0, x1 only count from another start, so a shift is allowed.
        is_contradicted = has_names and matched != sorted(set(matched))
    else:
        is_displaced = any(place not in (None, j) for j, place in enumerate(places))
        is_contradicted = has_names and (is_displaced or strict)
    comparison = f"`{name}` is labelled {_quoted(actual)}, but the {of} are {_quoted(expected)}"
    if is_contradicted:
        raise _mismatch_error(comparison, actual, expected, places)
    (report or warn)(
        f"{comparison}, so it is read by position. Give both the same labels to match by label, or "
        "pass an array if the order is right."
    )
    return unchanged


def _quoted(labels: Iterable[Any]) -> str:
    return listing(list(map(repr, labels)))


def _mismatch_error(
    comparison: str, actual: Labels, expected: Labels, places: list[int | None]
) -> ValueError:
    counts = Counter(places)
    missing = [label for j, label in enumerate(expected) if not counts[j]]
    repeated = [label for j, label in enumerate(expected) if counts[j] > 1]
    unknown = [label for label, place in zip(actual, places, strict=True) if place is None]
    faults = {"missing": missing, "repeated": repeated, "unknown": unknown}
    details = "; ".join(f"{fault}: {_quoted(labels)}" for fault, labels in faults.items() if labels)
    missing_names = [label for label in missing if isinstance(label, str)]
    hint = suggestion(unknown[0], missing_names) if unknown else ""
    return ValueError(
        f"{comparison} ({details}). Give it exactly these labels, in any order, or pass an array "
        f"to match by position.{hint}"
    )


def locate_labels(labels: Labels, expected: Labels) -> list[int | None]:
    """Return the index in `expected` of each label, or ``None`` where it has no match.

    A label without an exact match may match in its normalised form, if only one other does so.
    """
    exact = {label: place for place, label in enumerate(expected)}
    matched = exact.keys() & labels
    if len(matched) == len(labels):
        return [exact[label] for label in labels]
    unmatched = [
        (normalised_label(label), place) for label, place in exact.items() if label not in matched
    ]
    counts = Counter(text for text, _ in unmatched)
    loose = {text: place for text, place in unmatched if counts[text] == 1}
    return [
        exact[label] if label in exact else loose.get(normalised_label(label)) for label in labels
    ]


def normalised_label(text: Any) -> str:
    """Return the text without differences of case, outer spaces, Unicode form or a leading BOM."""
    return unicodedata.normalize("NFC", str(text)).lstrip("\ufeff").strip().casefold()


def escape_dollars(name: str) -> str:
    """Keep Matplotlib from reading the text between two dollar signs as a formula."""
    return name.replace("$", r"\$")


def default_label_order(labels: Labels) -> list[int] | None:
    """Return the order that sorts default labels, such as x2, x0, x1, or ``None`` for others."""
    matches = list(filter(None, (_NUMBERED.fullmatch(str(label)) for label in labels)))
    suffixes = [int(parts[2]) for parts in matches if parts[1] == matches[0][1]]
    return np.argsort(suffixes).tolist() if sorted(suffixes) == list(range(len(labels))) else None


def are_default_labels(labels: Labels) -> bool:
    """Tell whether these are default labels in their usual order, such as x0, x1, x2."""
    return default_label_order(labels) == list(range(len(labels)))


def looks_reordered(index: Any) -> bool:
    """Tell whether a pandas `index` is 0, 1, 2, ... in another order."""
    if getattr(index, "is_monotonic_increasing", True):
        return False
    return set(index) == set(range(len(index)))


def are_names(labels: Labels) -> bool:
    """Tell whether inputs could take these labels for their names."""
    are_strings = all(isinstance(label, str) for label in labels)
    return are_strings and len(set(labels)) == len(labels) and default_label_order(labels) is None


def plain_labels(labels: Iterable[Any]) -> Labels:
    """Return the labels as text or finite numbers, which can be compared, sorted and saved."""
    return tuple(label if type(label) in (str, int) else _plain_label(label) for label in labels)


def _plain_label(label: Any) -> str | float:
    """Convert one label. Times become seconds, and dates seconds since 1970."""
    if isinstance(label, (np.datetime64, np.timedelta64)):
        label = label.astype(f"{label.dtype.kind}8[us]").item()
    if isinstance(label, datetime.datetime) and label == label:  # pandas' NaT is unequal to itself
        label = label - datetime.datetime(1970, 1, 1, tzinfo=label.tzinfo and datetime.UTC)
    if isinstance(label, datetime.timedelta):
        return label.total_seconds()
    if isinstance(label, (np.bool_, bool)):
        return bool(label)
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, numbers.Real) and math.isfinite(label):
        return float(label)
    return str(plain_labels(label) if isinstance(label, tuple) else label)


def read_labelled(value: Any, name: str) -> Labelled | None:
    """Read a frame, Series, mapping, named tuple or structured array; return ``None`` for others.

    Frames are recognised by their attributes, so that none of their libraries has to be imported.
    """
    cls = type(value)
    if isinstance(value, np.ndarray):
        fields = value.dtype.names if value.ndim == 1 else None
        return None if fields is None else _read_table([(f, value[f]) for f in fields], name)
    if isinstance(value, (list, tuple)):
        fields = getattr(value, "_fields", None)
        if fields is None or any(map(np.ndim, value)):
            return None
        return _read_mapping(dict(zip(fields, value, strict=False)), name)
    if hasattr(cls, "coords") and hasattr(cls, "to_pandas"):  # xarray
        return read_labelled(value.to_pandas(), name) if value.indexes and value.ndim < 3 else None
    if isinstance(value, Mapping):
        return _read_mapping(value, name)
    if hasattr(cls, "iloc") and hasattr(cls, "reindex"):  # pandas, and libraries like it
        if value.ndim == 1:
            return Labelled([_read_column(value)], None, value.index)
        columns = [_read_column(column) for _, column in value.items()]
        return Labelled(columns, tuple(value.columns), value.index)
    if type(getattr(value, "dtype", None)).__name__ == "Struct":  # a Polars Series of records
        return read_labelled(value.struct.unnest(), name)
    if not hasattr(cls, "columns") and not hasattr(value, "columns"):
        return None
    if hasattr(cls, "collect_schema") and hasattr(cls, "collect"):  # a Polars LazyFrame
        value = value.collect()
    if hasattr(cls, "column_names"):  # Arrow's `columns` are the data
        return _read_table(zip(value.column_names, value.columns, strict=True), name)
    return _read_table([(label, value[label]) for label in value.columns], name)


def is_list_of_labelled(value: Any) -> bool:
    """Tell whether `value` is a list of Series or the like, at any depth."""
    if not isinstance(value, (list, tuple)) or hasattr(value, "_fields") or not value:
        return False
    if isinstance(value[0], numbers.Number):
        return False
    attributes = ("reindex", "columns", "keys", "_fields", "__dataclass_fields__")
    if any(hasattr(cls, attribute) for cls in set(map(type, value)) for attribute in attributes):
        return True
    return is_list_of_labelled(value[0])


def _read_mapping(mapping: Mapping[Any, Any], name: str) -> Labelled:
    """Read scalars as a Series, and columns as a table whose Series are aligned to the first."""
    if not any(map(np.ndim, mapping.values())):
        values = np.array(list(mapping.values()))
        if values.dtype.kind not in "biu":  # so that no entry changes its type
            values = np.fromiter(mapping.values(), dtype=object, count=len(mapping))
        return Labelled([values], None, tuple(mapping))
    table, index = _read_table(mapping.items(), name), None
    for j, (label, column) in enumerate(mapping.items()):
        if hasattr(column, "iloc") and column.ndim == 1:
            index = column.index if index is None else index
            if not column.index.equals(index):
                column_name, of = f"{name}[{label!r}]", "rows of the first Series"
                rows = match_labels(column.index, index, column_name, of, numbered=False)
                table.data[j] = table.data[j][rows]
    return table._replace(index=index)


def _read_table(labelled_columns: Iterable[tuple[Any, Any]], name: str) -> Labelled:
    columns: list[tuple[Any, Values]] = []
    for label, source in labelled_columns:
        column = _read_column(source)
        if column.ndim == 2 and hasattr(source, "arr"):  # a Polars column of arrays
            columns += [(f"{label}[{j}]", part) for j, part in enumerate(column.T)]
        elif column.ndim == 1:
            columns.append((label, column))
        else:
            raise ValueError(
                f"Column {label!r} of `{name}` must be one column of values, not {brief(source)}. "
                "Pass a pandas, Polars or Arrow table, a dict of columns, or an array."
            )
    if len(lengths := sorted({len(column) for _, column in columns})) > 1:
        raise ValueError(f"The columns of `{name}` must have one length, not {listing(lengths)}.")
    return Labelled([column for _, column in columns], tuple(label for label, _ in columns))


def _read_column(source: Any) -> Values:
    """Return a column as an array, with NaN for whatever its library marks as missing."""
    column = np.asarray(source)
    if np.ma.is_masked(source):
        return np.where(np.ma.getmaskarray(source), np.nan, column.astype(object))
    if column.dtype != object or column.ndim != 1:
        return column
    missing = source.isna() if hasattr(source, "isna") else [value is None for value in column]
    column = np.where(missing, np.nan, column)
    if type(getattr(source, "dtype", None)).__name__ == "Decimal":  # Polars
        return column.astype(np.float64)
    return column
