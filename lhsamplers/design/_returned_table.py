"""Reading the outputs `y` that a user hands to `Runs`, and matching a table's rows to the runs."""

import math
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Integers, Values
from .._checks import brief, listing
from .._exceptions import OutputError, RunIdWarning, warn
from .._labels import (
    Labelled,
    Labels,
    by_label,
    is_list_of_labelled,
    last_axis_labels,
    locate_labels,
    match_labels,
    normalised_label,
    plain_labels,
    read_labelled,
)
from .._tables import RUN_ID
from ._design import Batch, Design, all_run_ids, batch_of
from ._outputs import (
    OutputNames,
    as_columns,
    as_record,
    element_labels,
    iter_named_values,
    name_of_series,
    read_outputs,
)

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


def read_rows(y: Any, design: Design) -> tuple[Floats, Labels | None, bool]:
    """Return the outputs in the design's order, their labels, and whether their rows had run ids.

    Rows with ids may include the anchor's, which then comes last. The caller checks the shape.
    """
    try:
        table, expects_ids = _as_table(y, design.names)
    except ValueError as error:
        raise OutputError(
            f"`y` cannot be read as outputs: {error}", output=y, design=design
        ) from None
    if table is None:
        return *_read_numbers(y, "y", design), False
    batch, n = batch_of(design, with_anchor=True), len(design)
    table, has_named_ids = _indexed_by_id(table)
    table = _without_blanks(table)
    has_ids = table.index is not None
    if has_ids:
        positions, ids = _rows_by_id(table.index, batch.ids, n, has_named_ids)
        table = Labelled([column[positions] for column in table.data], table.columns, ids)
    if has_ids or (table.data and len(table.data[0]) == n):
        table = _without_inputs(table, batch, n)
        _check_no_text(table, y, design)
        if not has_named_ids and (expects_ids or has_ids):
            warn(_MATCHED_BY_INDEX if has_ids else _MATCHED_BY_POSITION, RunIdWarning)
    outputs, _ = _read_numbers(table.array(), "y", design)
    labels = table.labels if table.columns else None
    if isinstance(y, Mapping):
        labels = OutputNames(map(str, table.labels))
    return outputs, labels or name_of_series(y), has_ids


def read_anchor(y_anchor: Any, y: Floats, labels: Labels | None, design: Design) -> Floats:
    """Return `y_anchor` in the shape and order of a row of `y`, which has these `labels`."""
    output, anchor_labels = _read_numbers(y_anchor, "y_anchor", design, one_run=True)
    if output.size != math.prod(y.shape[1:]) or output.squeeze().ndim > 1:
        raise OutputError(
            f"`y_anchor` must be one run's output, shape {y.shape[1:]} like a row of `y`, not "
            f"{output.shape}.",
            output=y_anchor,
            design=design,
        )
    if anchor_labels is not None and len(anchor_labels) == output.size > 1:
        output = output.ravel()[match_labels(anchor_labels, labels, "y_anchor", "columns of `y`")]
    return output.reshape(y.shape[1:])


def _read_numbers(
    output: Any, name: str, design: Design, one_run: bool = False
) -> tuple[Floats, Labels | None]:
    try:
        return read_outputs(output, one_run)
    except ValueError as error:
        raise OutputError(
            f"`{name}` must hold real numbers, but got {error}.", output=output, design=design
        ) from None


def _as_table(y: Any, input_names: tuple[str, ...]) -> tuple[Labelled | None, bool]:
    """Return `y` as a table if it is labelled, and whether to warn if it has no run ids.

    A frame should have ids. A dict of arrays or a list of records, like an array, needs none.
    """
    if (record := as_record(y, one_run=False)) is not None:
        if isinstance(y, Mapping) and y and all(isinstance(key, Integral) for key in y):
            raise ValueError(
                "the keys of a dict are the outputs' names, and these are whole numbers. If they "
                "are run ids, pass `pandas.DataFrame.from_dict(y, orient='index')`."
            )
        return read_labelled(as_columns(record), "y"), hasattr(y, "columns")
    if is_list_of_labelled(y):  # a list of records is a table only if it has ids or inputs to check
        first_row = _flatten_record(y[0])
        labels = last_axis_labels(first_row, "y") or ()
        has_inputs = first_row is not y[0] and set(labels) & set(input_names)
        if has_inputs or any(map(_is_id, labels)):
            records = list(map(_flatten_record, y))
            rows = by_label(records, labels, "y", "labels of its first row", strict=True)
            return Labelled(list(np.array(rows, dtype=object).T), labels), False
    return read_labelled(y, "y"), True


def _flatten_record(row: Any) -> Any:
    """Return one run's record as a dict with a key for each array element; other rows unchanged."""
    if (record := as_record(row, one_run=True)) is None:
        return row
    cells: dict[str, Any] = {}
    for name, value in iter_named_values(record, one_run=True):
        cells.update(zip(element_labels(name, np.shape(value)), np.ravel(value), strict=True))
    return cells


def _is_id(label: Any) -> bool:
    return normalised_label(label) == RUN_ID


def _drop_columns(table: Labelled, dropped: list[int]) -> Labelled:
    if table.columns is None:
        return table
    remaining = np.setdiff1d(np.arange(len(table.data)), dropped)
    labels = tuple(table.columns[j] for j in remaining)
    return Labelled([table.data[j] for j in remaining], labels, table.index)


def _indexed_by_id(table: Labelled) -> tuple[Labelled, bool]:
    """Make any level or column named ``run`` the index, and return whether there was one."""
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
    return _drop_columns(table, [position])._replace(index=table.data[position]), True


def _is_empty(column: Values) -> Flags:
    if column.dtype == object:
        return np.array([isinstance(v, float) and v != v for v in column], dtype=bool)
    return np.asarray(column != column, dtype=bool)


def _without_blanks(table: Labelled) -> Labelled:
    """Drop the rows and columns that a spreadsheet leaves, with neither a label nor a value."""
    unnamed = [  # the last two are what pandas and Polars call a column without a heading
        j
        for j, label in enumerate(table.columns or ())
        if label == "" or str(label).startswith(("Unnamed: ", "_duplicated_"))
    ]
    table = _drop_columns(table, [j for j in unnamed if _is_empty(table.data[j]).all()])
    if table.index is None:
        return table
    has_gaps = getattr(table.index, "nlevels", 0) == 1 and table.index.hasnans
    ids = np.asarray(table.index.to_numpy(na_value=np.nan) if has_gaps else table.index)
    rows = ~np.all([_is_empty(column) for column in (ids, *table.data)], axis=0)
    return Labelled([column[rows] for column in table.data], table.columns, ids[rows])


def _rows_by_id(index: Values, ids: Integers, n: int, has_named_ids: bool) -> tuple[Any, Any]:
    """Return the row of `index` for each of the design's `ids`, and the ids that it has.

    The first `n` of `ids` must occur once each. Any other is the anchor's, which may be missing.
    """
    if index.dtype.kind in "iuf":  # a short cut for large tables with nothing wrong
        rows = index.argsort()
        if len(index) >= n and np.array_equal(index[rows], ids[: len(index)]):
            return rows, index[rows]
    labels = plain_labels(index.astype(str) if index.dtype.kind in "mM" else index)
    rule = f"`y` is matched to the design by its index or its {RUN_ID!r} column"
    remark = "" if has_named_ids else f" No column or index is named {RUN_ID!r}."
    if texts := [label for label in labels if isinstance(label, str) and label != "nan"]:
        # One cell that is no number makes pandas read its whole column as text, so it comes first.
        texts.sort(key=lambda text: parse_float(text) is not None)
        shown = listing(list(map(brief, texts)))
        raise ValueError(f"{rule}, but ids there are text: {shown}.{remark} {_ADVICE_ON_TEXT}")
    counts: Counter[Any] = Counter(labels)
    expected = ids[:n].tolist() + [run for run in ids[n:].tolist() if run in counts]
    expected_set = set(expected)
    faults = {
        "missing": [run for run in expected if run not in counts],
        "repeated": [run for run, count in counts.items() if count > 1],
        "unknown": [run for run in counts if run not in expected_set],
    }
    if problems := [f"{fault}: {listing(runs)}" for fault, runs in faults.items() if runs]:
        is_range = expected and expected[-1] - expected[0] == len(expected) - 1
        which = (
            f"run id from {expected[0]} to {expected[-1]}"
            if is_range
            else "of the design's run ids"
        )
        raise ValueError(
            f"{rule}, which must hold each {which} once ({'; '.join(problems)}).{remark} If the "
            "rows are in the design's order and have no ids, pass `y.to_numpy()`."
        )
    return match_labels(labels, expected, "y", "run ids"), expected


def _without_inputs(table: Labelled, batch: Batch, n: int) -> Labelled:
    """Check any columns of inputs against the design, and drop them.

    This catches a table that was made for another design, or in which only some columns were
    sorted. Only the first `n` rows are checked, since a spare point may have replaced the anchor.
    """
    if table.columns is None:
        return table
    inputs = {j: k for j, k in enumerate(locate_labels(table.labels, batch.names)) if k is not None}
    if not inputs:
        return table
    if len(inputs) == len(table.columns):
        if table.index is None:  # it is read like an array, all of whose columns are outputs
            return table
        raise ValueError(
            f"`y` has no outputs: its columns {listing(table.columns)} are named as the design's "
            "inputs. Add the outputs, under names of their own."
        )
    design_columns = list(batch.take(np.arange(len(table.data[0]))).columns().values())
    for j, k in inputs.items():
        returned, sent = table.data[j], design_columns[k]
        if (rows := np.flatnonzero(differs_from_input(returned, sent)[:n])).size:
            raise ValueError(
                f"Column {table.columns[j]!r} of `y` is not the design's input in runs "
                f"{listing(batch.ids[rows])}: the first has {returned[rows[0]]} for "
                f"{sent[rows[0]]}. These results may be for another design, or out of step with "
                "their ids. If they are right, pass only the outputs' columns, under names of "
                "their own."
            )
    return _drop_columns(table, list(inputs))


def differs_from_input(
    returned: Values, sent: Values, rows: Integers | slice = slice(None)
) -> Flags:
    """Return where an input's `returned` column differs from ``sent[rows]`` beyond rounding."""
    if sent.dtype == object:  # a text file keeps too little of other objects, so only text counts
        differs = [
            isinstance(a, str) and isinstance(b, str) and normalised_label(a) != normalised_label(b)
            for a, b in zip(returned, sent[rows], strict=True)
        ]
        return np.array(differs, dtype=bool)
    if returned.dtype.kind not in "biuf":  # text becomes NaN, and so counts as different
        returned = np.array(list(map(parse_float, returned)), dtype=np.float64)
    sent, returned = sent.astype(np.float64), returned.astype(np.float64)
    finite = sent[np.isfinite(sent)]
    tolerance = _ROUNDING_TOLERANCE * (np.ptp(finite) or abs(finite[0])) if finite.size else 0
    return ~np.isclose(returned, sent[rows], rtol=1e-5, atol=tolerance, equal_nan=True)


def _check_no_text(table: Labelled, y: Any, design: Design) -> None:
    """Refuse text among the outputs, and name its runs. Text that is no number is shown first."""
    labels = [getattr(y, "name", None)] if table.columns is None else table.columns
    for label, column in zip(labels, table.data, strict=True):
        if column.dtype.kind in "biuf":
            continue
        cells = zip(all_run_ids(design), column.tolist(), strict=False)
        if texts := {run: cell for run, cell in cells if isinstance(cell, str)}:
            words = {run: text for run, text in texts.items() if parse_float(text) is None}
            examples = [f"{brief(text)} in run {run}" for run, text in (words or texts).items()]
            where = "`y`" if label is None else f"Column {label!r} of `y`"
            advice = (
                f"Select the outputs' columns, and make failed runs NaN. {_ADVICE_ON_TEXT}"
                if words
                else "These are numbers that arrived as text: convert them with `.astype(float)`."
            )
            message = f"{where} must hold real numbers, but has text: {listing(examples)}. {advice}"
            raise OutputError(message, output=y, design=design)


def parse_float(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
