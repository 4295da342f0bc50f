"""Matching outputs that come back as a table or a Series to their runs."""

from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Flags, Integers, Values
from .._checks import brief, listing
from .._exceptions import OutputError, RunIdWarning, warn
from .._labels import (
    Labelled,
    as_typed,
    by_label,
    find,
    holds_labelled,
    match,
    own_labels,
    plain_labels,
    read_labelled,
)
from .._tables import RUN_ID
from ._design import Batch
from ._named_outputs import as_record, element_labels, entries
from ._outputs import as_columns

_ROUNDING_TOLERANCE = (
    0.01  # of an input's range: a spreadsheet may keep only the digits that it shows
)
_ADVICE_ON_TEXT = (
    "Read the file with `read_results`, or check its header rows, and `sep`, `decimal`, "
    "`thousands` and `na_values` in `read_csv`."
)
_MATCHED_BY_INDEX = (
    f"`y` has no index or column named {RUN_ID!r}, so its index is taken for the run ids. If that "
    "only counts the rows of a file, outputs may be attached to the wrong points: read the file "
    f"with `index_col={RUN_ID!r}`. If it does hold the ids, say so with "
    f"`y.rename_axis({RUN_ID!r})`; for rows in the design's order, pass `y.to_numpy()`."
)
_MATCHED_BY_POSITION = (
    f"`y` has no column named {RUN_ID!r}, so its rows are taken to be in the design's order. Add "
    "that column, with the run ids; for rows in the design's order, pass `y.to_numpy()`."
)


def in_run_order(y: Any, batch: Batch, n: int) -> Labelled | None:
    """The outputs in a table or a Series, in the order of their run ids; ``None`` for all else.

    The first `n` runs of `batch` must be there, and one more may be. The result's `index` holds
    the ids, if `y` has any.
    """
    try:
        table, is_frame = _as_table(y, batch.names)
    except ValueError as error:
        raise OutputError(f"`y` cannot be read as outputs: {error}", output=y) from None
    if table is None:
        return None
    table, has_named_ids = _indexed_by_id(table)
    table = _without_blanks(table)
    if table.index is not None:
        positions, ids = _rows_by_id(table.index, batch.ids, n, has_named_ids)
        table = Labelled([column[positions] for column in table.data], table.columns, ids)
    elif not table.data or len(table.data[0]) != n:
        return table  # to be refused for its shape
    table = _without_inputs(table, batch, n)
    _check_numbers(table, y, batch.ids)
    if not has_named_ids and (is_frame or table.index is not None):
        warn(_MATCHED_BY_POSITION if table.index is None else _MATCHED_BY_INDEX, RunIdWarning)
    return table


def _as_table(y: Any, inputs: tuple[str, ...]) -> tuple[Labelled | None, bool]:
    """Also whether it is a frame. A dict of arrays, like an array, needs no run ids."""
    if (record := as_record(y, one_run=False)) is not None:
        if isinstance(y, Mapping) and y and all(isinstance(key, Integral) for key in y):
            raise ValueError(
                "the keys of a dict are the outputs' names, and these are whole numbers. If they "
                "are run ids, pass `pandas.DataFrame.from_dict(y, orient='index')`."
            )
        return read_labelled(as_columns(record), "y"), hasattr(y, "columns")
    if holds_labelled(y):
        first = _flatten_record(y[0])
        labels = own_labels(first, "y") or ()
        if any(map(_is_id, labels)) or (first is not y[0] and set(labels) & set(inputs)):
            rows = by_label(
                list(map(_flatten_record, y)), labels, "y", "labels of its first row", strict=True
            )
            return Labelled(list(np.array(rows, dtype=object).T), labels), False
    return read_labelled(y, "y"), True


def _flatten_record(row: Any) -> Any:
    """One run's record, with an entry for each element of its arrays."""
    if (record := as_record(row, one_run=True)) is None:
        return row
    return {
        label: element
        for name, value in entries(record, one_run=True)
        for label, element in zip(
            element_labels(name, np.shape(value)), np.ravel(value), strict=True
        )
    }


def _is_id(label: Any) -> bool:
    return as_typed(label) == RUN_ID


def _select_columns(table: Labelled, is_selected: list[bool]) -> Labelled:
    if table.columns is None:
        return table
    positions = np.flatnonzero(is_selected)
    data, columns = [table.data[j] for j in positions], tuple(table.columns[j] for j in positions)
    return Labelled(data, columns, table.index)


def _indexed_by_id(table: Labelled) -> tuple[Labelled, bool]:
    """Also whether the index is known to hold the ids."""
    columns = table.columns or ()
    for label, column in zip(columns, table.data, strict=False):
        if label in ("Unnamed: 0", "") and not _is_empty(column).all():
            raise ValueError(
                f"`y` has the column {label!r}, a saved index that would count as an output. Read "
                f"the file with `index_col=0`, name that column {RUN_ID!r} if it holds the ids, or "
                "select the outputs' columns."
            )
    if levels := list(filter(_is_id, getattr(table.index, "names", ()))):
        return table._replace(index=table.index.get_level_values(levels[0])), True
    labels = list(filter(_is_id, columns))
    if not labels:
        return table, False
    if labels.count(labels[0]) > 1:
        raise ValueError(f"`y` has {labels.count(labels[0])} columns {labels[0]!r}. Keep one.")
    position = columns.index(RUN_ID if RUN_ID in labels else labels[0])
    others = _select_columns(table, [j != position for j in range(len(columns))])
    return others._replace(index=table.data[position]), True


def _is_empty(column: Values) -> Flags:
    if column.dtype == object:
        return np.array([isinstance(v, float) and v != v for v in column], dtype=bool)
    return np.asarray(column != column, dtype=bool)


def _without_blanks(table: Labelled) -> Labelled:
    """Drop the rows and columns that a spreadsheet leaves, with neither a label nor a value."""
    is_selected = [
        not (str(label).startswith(("Unnamed: ", "_duplicated_")) or label == "")
        or not _is_empty(column).all()
        for label, column in zip(table.columns or (), table.data, strict=False)
    ]
    table = _select_columns(table, is_selected)
    if table.index is None:
        return table
    ids = np.asarray(table.index.to_numpy(na_value=np.nan) if _has_gaps(table) else table.index)
    rows = ~np.all([_is_empty(column) for column in (ids, *table.data)], axis=0)
    return Labelled([column[rows] for column in table.data], table.columns, ids[rows])


def _has_gaps(table: Labelled) -> bool:
    return getattr(table.index, "nlevels", 0) == 1 and table.index.hasnans


def _rows_by_id(index: Values, ids: Integers, n: int, has_named_ids: bool) -> tuple[Any, Any]:
    """The row of each of the design's runs, and their ids."""
    if index.dtype.kind in "iuf":  # a million rows need no look at each
        rows = index.argsort()
        if len(index) >= n and np.array_equal(index[rows], ids[: len(index)]):
            return rows, index[rows]
    labels = plain_labels(index.astype(str) if index.dtype.kind in "mM" else index)
    expected = _check_ids(labels, ids, n, has_named_ids)
    return match(labels, expected, "y", "run ids"), expected


def _check_ids(
    ids: tuple[Any, ...], design_ids: Integers, n: int, has_named_ids: bool
) -> list[int]:
    """Return the ids that are expected, once `ids` are seen to be those."""
    remark = f" No column or index is named {RUN_ID!r}." * (not has_named_ids)
    if text := [label for label in ids if isinstance(label, str) and label != "nan"]:
        raise ValueError(
            f"`y` is matched to the design by its index or its {RUN_ID!r} column, but ids there "
            f"are text: {listing(list(map(brief, _non_numbers_first(text))))}.{remark} "
            f"{_ADVICE_ON_TEXT}"
        )
    counts = Counter(ids)
    expected: list[int] = design_ids.tolist()
    expected[n:] = [run for run in expected[n:] if run in counts]
    expected_set = set(expected)
    faults = {
        "missing": [run for run in expected if run not in counts],
        "repeated": [run for run, count in counts.items() if count > 1],
        "unknown": [run for run in counts if run not in expected_set],
    }
    if problems := [f"{fault}: {listing(runs)}" for fault, runs in faults.items() if runs]:
        raise ValueError(
            f"`y` is matched to the design by its index or its {RUN_ID!r} column, which must hold "
            f"each {_describe_ids(expected)} once ({'; '.join(problems)}).{remark} If the rows "
            "are in the design's order and have no ids, pass `y.to_numpy()`."
        )
    return expected


def _describe_ids(ids: list[int]) -> str:
    if len(ids) and ids[-1] - ids[0] == len(ids) - 1:
        return f"run id from {ids[0]} to {ids[-1]}"
    return "of the design's run ids"


def _without_inputs(table: Labelled, batch: Batch, n: int) -> Labelled:
    """Drop the inputs' columns, once they are seen to be right."""
    if table.columns is None:
        return table
    positions = find(table.labels, batch.names)
    if all(position is None for position in positions):
        return table
    if None not in positions:
        if table.index is None:  # as good as an array, whose columns all count
            return table
        raise ValueError(
            f"`y` has no outputs: its columns {listing(table.columns)} are named as the design's "
            "inputs. Add the outputs, under names of their own."
        )
    sent = list(batch.take(np.arange(len(table.data[0]))).columns().values())
    for position, label, column in zip(positions, table.columns, table.data, strict=True):
        if position is not None:
            _check_input(label, column, sent[position], batch.ids[:n])
    return _select_columns(table, [position is None for position in positions])


def _check_input(label: Any, returned: Values, sent: Values, ids: Integers) -> None:
    """Refuse a table made for another design, or in which only some columns were sorted."""
    # Only the runs of `ids` count: another point may have stood in for the one after them.
    rows = np.flatnonzero(differs(returned, sent)[: len(ids)])
    if rows.size:
        raise ValueError(
            f"Column {label!r} of `y` is not the design's input in runs "
            f"{listing(ids[rows])}: the first has {returned[rows[0]]} for "
            f"{sent[rows[0]]}. These results may be for another design, or out of step with their "
            "ids. If they are right, pass only the outputs' columns, under names of their own."
        )


def differs(returned: Values, sent: Values, rows: Integers | slice = slice(None)) -> Flags:
    """Where `returned` is not what was `sent` in these `rows`, even after rounding."""
    if sent.dtype != object:
        if returned.dtype.kind not in "biuf":  # so that an output of this name is not just dropped
            returned = np.array([float(v) if _reads_as_number(v) else np.nan for v in returned])
        sent, returned = sent.astype(np.float64), returned.astype(np.float64)
        finite = sent[np.isfinite(sent)]
        spread = (np.ptp(finite) or abs(finite[0])) if finite.size else 0
        return ~np.isclose(
            returned, sent[rows], rtol=1e-5, atol=_ROUNDING_TOLERANCE * spread, equal_nan=True
        )
    # A text file keeps too little of other values to tell, so only words are compared.
    return np.array(
        [
            isinstance(a, str) and isinstance(b, str) and as_typed(a) != as_typed(b)
            for a, b in zip(returned, sent[rows], strict=True)
        ],
        dtype=bool,
    )


def _check_numbers(table: Labelled, y: Any, ids: Integers) -> None:
    labels = [getattr(y, "name", None)] if table.columns is None else table.columns
    for label, column in zip(labels, table.data, strict=True):
        if column.dtype.kind in "biuf":
            continue
        cells = zip(ids, column.tolist(), strict=False)
        text_by_run = {run: value for run, value in cells if isinstance(value, str)}
        if text_by_run:
            non_numbers = {value for value in text_by_run.values() if not _reads_as_number(value)}
            examples = [
                f"{brief(v)} in run {run}"
                for run, v in text_by_run.items()
                if v in non_numbers or not non_numbers
            ]
            where = "`y`" if label is None else f"Column {label!r} of `y`"
            advice = (
                f"Select the outputs' columns, and make failed runs NaN. {_ADVICE_ON_TEXT}"
                if non_numbers
                else "These are numbers that arrived as text: convert them with `.astype(float)`."
            )
            raise OutputError(
                f"{where} must hold real numbers, but has text: {listing(examples)}. {advice}",
                output=y,
            )


def _non_numbers_first(texts: list[str]) -> list[str]:
    """One cell that is no number makes pandas read its whole column as text."""
    return sorted(texts, key=_reads_as_number)


def _reads_as_number(text: Any) -> bool:
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True
