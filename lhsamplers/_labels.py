"""Labelled data of any library, matched by label or refused.

`read_labelled` knows the kinds of data, `match` holds the rule, and `by_label` applies the one to
the other. docs/reference/labels.md states the rule for users.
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
        """Those along the last axis: a table's columns, or the index of a Series."""
        return plain_labels(self.index if self.columns is None else self.columns)

    def array(self) -> Values:
        if self.columns is None:
            return self.data[0]
        kinds = {column.dtype.kind for column in self.data}
        if len(kinds) > 1 and not kinds <= set("biuf"):  # or NumPy would turn numbers into text
            # As objects, times would pass for numbers.
            texts = [c.astype(str) if c.dtype.kind in "mM" else c for c in self.data]
            return np.column_stack([column.astype(object) for column in texts])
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
    """The argument `name` as an array whose last axis follows `wanted`; see `match`.

    What has no labels comes back as it is, and the caller checks the shape in either case.
    """
    if holds_labelled(value):
        return [
            by_label(row, expected, name, of, strict=strict, numbered=numbered) for row in value
        ]
    if (table := read_labelled(value, name)) is None:
        return value
    labels = table.labels
    is_series = table.columns is None and not isinstance(value, Mapping)
    if is_series and labels == tuple(range(len(labels))):
        # A Series cannot be without an index, so this one may mean nothing.
        expected_labels = labels if expected is None else plain_labels(expected)
        if expected_labels != labels and set(expected_labels) == set(labels):
            raise ValueError(
                f"`{name}` has the index 0, 1, 2, ..., and the {of} are these numbers in another "
                f"order. Pass `dict({name})` to match by label, or `{name}.to_numpy()` to match by "
                "position."
            )
        return table.array()
    strict |= isinstance(value, Mapping)
    return table.array()[..., match(labels, expected, name, of, strict=strict, numbered=numbered)]


def by_own_labels(value: Any, name: str) -> Any:
    """As `by_label`, where there is nothing to match but one row to another."""
    if holds_labelled(value):
        return by_label(value, own_labels(value, name), name, "labels of its first row")
    table = read_labelled(value, name)
    return value if table is None else table.array()


def own_labels(value: Any, name: str) -> Labels | None:
    """Those of the last axis of what `by_own_labels` returns."""
    table = read_labelled(value[0] if holds_labelled(value) else value, name)
    return None if table is None else table.labels


def match(
    labels: Iterable[Any],
    expected: Sequence[Any] | None,
    name: str,
    of: str = "inputs",
    *,
    strict: bool = False,
    numbered: bool = True,
    report: Callable[[str], object] | None = None,
) -> list[int]:
    """The place among `labels` of each of `wanted`, which are called `of` in messages.

    Labels that contradict the order given raise a ``ValueError``. Where they say nothing about it,
    that order stands, with a warning; `strict` refuses unknown names even then. With `numbered`,
    the labels 0, 1, 2 in any order are positions. Only those count if `wanted` is ``None``.
    `report` takes the warning's text, for a caller who must first put finished runs away.
    """
    actual = plain_labels(labels)
    original_order, positions = list(range(len(actual))), as_positions(actual) if numbered else None
    if expected is None:
        return positions or original_order
    expected_labels = plain_labels(expected)
    if actual == expected_labels:
        return original_order
    places = find(actual, expected_labels)
    matched_places = [place for place in places if place is not None]
    if len(actual) == len(expected_labels) == len(set(matched_places)) == len(matched_places):
        return np.argsort(matched_places).tolist()
    expects_defaults = counts_up(expected_labels)
    if positions and len(actual) == len(expected_labels):
        if positions != original_order and not matched_places:
            return positions
        if positions == original_order and expects_defaults:
            return original_order
    has_names = any(isinstance(label, str) for label in actual)
    if len(actual) != len(expected_labels):
        if not (has_names and (matched_places or strict)):
            return original_order  # for the caller's message on the shape
        is_contradicted = True
    elif (
        expects_defaults or positions == original_order
    ):  # as x1, x2 for x0, x1, which only count from elsewhere
        is_contradicted = has_names and matched_places != sorted(set(matched_places))
    else:
        is_displaced = any(place not in (None, j) for j, place in enumerate(places))
        is_contradicted = has_names and (is_displaced or strict)
    comparison = f"`{name}` is labelled {_quoted_list(actual)}, but the {of} are {_quoted_list(expected_labels)}"
    if is_contradicted:
        raise ValueError(
            f"{comparison} ({_describe_mismatch(actual, expected_labels, places)}). Give it exactly these labels, in any order, "
            f"or pass an array to match by position.{_spelling_hint(actual, expected_labels, places)}"
        )
    (report or warn)(
        f"{comparison}, so it is read by position. Give both the same labels to match by label, or pass "
        "an array if the order is right."
    )
    return original_order


def find(labels: Labels, expected: Labels) -> list[int | None]:
    """The place of each label in `wanted`: exactly, or else as someone may have retyped it."""
    exact_places = {label: place for place, label in enumerate(expected)}
    matched = exact_places.keys() & labels
    if len(matched) == len(labels):
        return [exact_places[label] for label in labels]
    unmatched = [
        (as_typed(label), place) for label, place in exact_places.items() if label not in matched
    ]
    counts = Counter(text for text, _ in unmatched)
    loose_places = {text: place for text, place in unmatched if counts[text] == 1}
    return [
        exact_places[label] if label in exact_places else loose_places.get(as_typed(label))
        for label in labels
    ]


def as_typed(text: Any) -> str:
    """Without the differences that editors and people make."""
    return unicodedata.normalize("NFC", str(text)).lstrip("\ufeff").strip().casefold()


def as_positions(labels: Labels) -> list[int] | None:
    """The places of the first, the second and so on, if the labels only number them from 0."""
    matches = [_NUMBERED.fullmatch(str(label)) for label in labels]
    suffixes = [
        int(parts[2]) for parts in matches if parts and matches[0] and parts[1] == matches[0][1]
    ]
    return np.argsort(suffixes).tolist() if sorted(suffixes) == list(range(len(labels))) else None


def counts_up(labels: Labels) -> bool:
    """Whether these are default labels, in their own order."""
    return as_positions(labels) == list(range(len(labels)))


def looks_reordered(index: Any) -> bool:
    """Whether a pandas `index` is 0, 1, 2, ... in another order."""
    if getattr(index, "is_monotonic_increasing", True):
        return False
    return set(index) == set(range(len(index)))


def are_names(labels: Labels) -> bool:
    """Whether inputs could take these labels for their names."""
    texts = all(isinstance(label, str) for label in labels)
    return texts and len(set(labels)) == len(labels) and as_positions(labels) is None


def plain_labels(labels: Iterable[Any]) -> Labels:
    """Labels as text or finite numbers, which can be compared, sorted and saved."""
    return tuple(label if type(label) in (str, int) else _plain_label(label) for label in labels)


def _plain_label(label: Any) -> str | float:
    if isinstance(label, (np.datetime64, np.timedelta64)):
        label = label.astype(f"{label.dtype.kind}8[us]").item()
    if isinstance(label, datetime.datetime) and label == label:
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
    """A frame, Series, mapping, named tuple or structured array; ``None`` for all else.

    Frames are known by what they offer, so no library of them is imported, or needed for another.
    """
    value_type = type(value)
    if isinstance(value, np.ndarray):
        fields = value.dtype.names if value.ndim == 1 else None
        return (
            None if fields is None else _table_from_columns([(f, value[f]) for f in fields], name)
        )
    if isinstance(value, (list, tuple)):
        fields = getattr(value, "_fields", None)
        if fields is None or any(map(np.ndim, value)):
            return None
        return _read_mapping(dict(zip(fields, value, strict=False)), name)
    if hasattr(value_type, "coords") and hasattr(value_type, "to_pandas"):  # xarray
        return read_labelled(value.to_pandas(), name) if value.indexes and value.ndim < 3 else None
    if isinstance(value, Mapping):
        return _read_mapping(value, name)
    if hasattr(value_type, "iloc") and hasattr(value_type, "reindex"):  # pandas, and its likes
        if value.ndim == 1:
            return Labelled([_read_column(value)], None, value.index)
        return Labelled(
            [_read_column(column) for _, column in value.items()], tuple(value.columns), value.index
        )
    if type(getattr(value, "dtype", None)).__name__ == "Struct":  # a Polars Series of records
        return read_labelled(value.struct.unnest(), name)
    if not hasattr(value_type, "columns") and not hasattr(value, "columns"):
        return None
    if hasattr(value_type, "collect_schema") and hasattr(value_type, "collect"):
        value = value.collect()
    if hasattr(value_type, "column_names"):  # Arrow's `columns` are the data
        return _table_from_columns(zip(value.column_names, value.columns, strict=True), name)
    return _table_from_columns([(label, value[label]) for label in value.columns], name)


def holds_labelled(value: Any) -> bool:
    """Whether `value` is a list of Series or the like, at any depth."""
    if not isinstance(value, (list, tuple)) or hasattr(value, "_fields") or not value:
        return False
    if isinstance(value[0], numbers.Number):
        return False
    attributes = ("reindex", "columns", "keys", "_fields", "__dataclass_fields__")
    row_types = set(map(type, value))
    return any(
        hasattr(row_type, attribute) for row_type in row_types for attribute in attributes
    ) or holds_labelled(value[0])


def _read_mapping(mapping: Mapping[Any, Any], name: str) -> Labelled:
    if not any(map(np.ndim, mapping.values())):
        values = np.array(list(mapping.values()))
        if values.dtype.kind not in "biu":  # so that no entry changes its type
            values = np.fromiter(mapping.values(), dtype=object, count=len(mapping))
        return Labelled([values], None, tuple(mapping))
    table, index = _table_from_columns(mapping.items(), name), None
    for j, (label, column) in enumerate(mapping.items()):
        if hasattr(column, "iloc") and column.ndim == 1:
            index = column.index if index is None else index
            if not column.index.equals(index):
                column_name, of = f"{name}[{label!r}]", "rows of the first Series"
                table.data[j] = table.data[j][
                    match(column.index, index, column_name, of, numbered=False)
                ]
    return table._replace(index=index)


def _table_from_columns(labelled_columns: Iterable[tuple[Any, Any]], name: str) -> Labelled:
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
    """Each library marks missing values in ways of its own."""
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


def _quoted_list(labels: Iterable[Any]) -> str:
    return listing(list(map(repr, labels)))


def _describe_mismatch(actual: Labels, expected: Labels, places: list[int | None]) -> str:
    counts = Counter(places)
    faults = {
        "missing": [label for j, label in enumerate(expected) if not counts[j]],
        "repeated": [label for j, label in enumerate(expected) if counts[j] > 1],
        "unknown": [label for label, place in zip(actual, places, strict=True) if place is None],
    }
    return "; ".join(
        f"{fault}: {_quoted_list(labels)}" for fault, labels in faults.items() if labels
    )


def _spelling_hint(actual: Labels, expected: Labels, places: list[int | None]) -> str:
    missing = [
        label for j, label in enumerate(expected) if j not in places and isinstance(label, str)
    ]
    return suggestion(actual[places.index(None)], missing) if None in places else ""
