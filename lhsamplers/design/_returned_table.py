"""Matching outputs that come back as a pandas Series or frame to their runs."""

import sys
import unicodedata
import warnings
from typing import Any

import numpy as np

from .._arrays import Flags, Values
from .._checks import brief, listing
from .._exceptions import OutputError, RunIdWarning
from ._design import Design
from ._frames import RUN_ID, is_pandas

_ROUNDING = 0.01  # of an input's range: a spreadsheet may keep only the digits that it shows
_ABOUT_TEXT = (
    "Check the file's header rows, and `sep`, `decimal`, `thousands` and `na_values` in `read_csv`."
)


def in_run_order(y: Any, design: Design) -> Any:
    """The outputs in a pandas Series or frame, in the order of their run ids; pass all else.

    The anchor's run comes last, and may be missing.
    """
    if not is_pandas(y):
        return y
    table = _without_blanks(_indexed_by_id(y))
    labelled = any(map(_is_id, [*y.index.names, *_columns(y)]))
    _check_ids(table.index.to_flat_index(), design, labelled)
    table = _without_inputs(table.sort_index(), design)
    _check_numbers(table, y, design)
    if not labelled:
        warnings.warn(
            f"`y` has no index or column named {RUN_ID!r}, so its index is taken for the run ids. "
            "If that only counts the rows of a file, outputs may be attached to the wrong points: "
            f"read the file with `index_col={RUN_ID!r}`. If it does hold the ids, say so with "
            f"`y.rename_axis({RUN_ID!r})`; for rows in the design's order, pass `y.to_numpy()`.",
            RunIdWarning,
            stacklevel=3,
        )
    return _with_nan_for_missing(table)


def _columns(table: Any) -> list[Any]:
    return list(table.columns) if table.ndim == 2 else []


def _is_id(label: Any) -> bool:
    return _as_typed(label) == RUN_ID


def _as_typed(text: Any) -> str:
    """Without the differences that editors and people make."""
    return unicodedata.normalize("NFC", str(text)).lstrip("\ufeff").strip().casefold()


def _indexed_by_id(y: Any) -> Any:
    if "Unnamed: 0" in _columns(y) and y["Unnamed: 0"].notna().any():
        raise ValueError(
            "`y` has the column 'Unnamed: 0', a saved index that would count as an output. Read "
            "the file with `index_col=0`, or select the outputs' columns."
        )
    if levels := list(filter(_is_id, y.index.names)):
        return y.set_axis(y.index.get_level_values(levels[0]))
    labels = list(filter(_is_id, _columns(y)))
    if not labels:
        return y
    if labels.count(labels[0]) > 1:
        raise ValueError(f"`y` has {labels.count(labels[0])} columns {labels[0]!r}. Keep one.")
    return y.set_index(RUN_ID if RUN_ID in labels else labels[0])


def _without_blanks(table: Any) -> Any:
    """Drop the rows and columns that a spreadsheet leaves, with neither a label nor a value."""
    empty = table.isna().to_numpy()
    if table.ndim == 2:
        unnamed = np.array([str(label).startswith("Unnamed: ") for label in table.columns], bool)
        table, empty = table.loc[:, ~(unnamed & empty.all(axis=0))], empty.all(axis=1)
    return table[~(empty & table.index.to_flat_index().isna())]


def _check_ids(ids: Any, design: Design, labelled: bool) -> None:
    unlabelled = f" No column or index is named {RUN_ID!r}." * (not labelled)
    if text := [label for label in ids if isinstance(label, str)]:
        raise ValueError(
            f"`y` is matched to the design by its index or its {RUN_ID!r} column, but ids there "
            f"are text: {listing(list(map(brief, _worst_first(text))))}.{unlabelled} "
            f"{_ABOUT_TEXT}"
        )
    run_ids = design._ids(with_anchor=True)
    with_anchor = design.anchor is not None and int(run_ids[-1]) in ids
    expected = sys.modules["pandas"].Index(design._ids(with_anchor))
    faults = {
        "missing": expected[~expected.isin(ids)],
        "repeated": ids[ids.duplicated()].unique(),
        "unknown": ids[~ids.isin(expected)],
    }
    found = [
        f"{fault}: {listing(list(map(repr, bad)))}" for fault, bad in faults.items() if len(bad)
    ]
    if found:
        raise ValueError(
            f"`y` is matched to the design by its index or its {RUN_ID!r} column, which must hold "
            f"each {_describe(expected)} once ({'; '.join(found)}).{unlabelled} If the rows "
            "are in the design's order and have no ids, pass `y.to_numpy()`."
        )


def _describe(ids: Any) -> str:
    if len(ids) and ids[-1] - ids[0] == len(ids) - 1:
        return f"run id from {ids[0]} to {ids[-1]}"
    return "of the design's run ids"


def _without_inputs(table: Any, design: Design) -> Any:
    """Drop the inputs' columns, once they are seen to be right."""
    loosely = {_as_typed(name): name for name in design.names if name not in _columns(table)}
    names = [
        label if label in design.names else loosely.get(_as_typed(label))
        for label in _columns(table)
    ]
    if not any(names):
        return table
    if None not in names:
        raise ValueError(
            f"`y` has no outputs: its columns {listing(_columns(table))} are named as the design's "
            "inputs. Add the outputs, under names of their own."
        )
    columns = design._columns(with_anchor=len(table) > len(design))
    for name, (label, column) in zip(names, table.items(), strict=True):
        if name is not None:
            _check_input(label, column.to_numpy(), columns[name], design)
    return table.loc[:, [name is None for name in names]]


def _check_input(label: Any, returned: Values, sent: Values, design: Design) -> None:
    """Refuse a table made for another design, or in which only some columns were sorted."""
    # The anchor is left out: a spare may have stood in for it.
    rows = np.flatnonzero(_differs(returned, sent)[: len(design)])
    if rows.size:
        raise ValueError(
            f"Column {label!r} of `y` is not the design's input in runs "
            f"{listing(design._ids()[rows])}: the first has {returned[rows[0]]} for "
            f"{sent[rows[0]]}. These results may be for another design, or out of step with their "
            "ids. If they are right, pass only the outputs' columns, under names of their own."
        )


def _differs(returned: Values, sent: Values) -> Flags:
    if sent.dtype != object:
        if returned.dtype.kind not in "biuf":  # so that an output of this name is not just dropped
            returned = sys.modules["pandas"].to_numeric(returned, errors="coerce")
        sent, returned = sent.astype(np.float64), returned.astype(np.float64)
        finite = sent[np.isfinite(sent)]
        spread = (np.ptp(finite) or abs(finite[0])) if finite.size else 0
        return ~np.isclose(returned, sent, rtol=1e-5, atol=_ROUNDING * spread, equal_nan=True)
    # A text file keeps too little of other values to tell, so only words are compared.
    return np.array(
        [
            isinstance(a, str) and isinstance(b, str) and _as_typed(a) != _as_typed(b)
            for a, b in zip(returned, sent, strict=True)
        ],
        dtype=bool,
    )


def _check_numbers(table: Any, given: Any, design: Design) -> None:
    for label, column in table.items() if table.ndim == 2 else [(table.name, table)]:
        if column.dtype.kind in "biuf":
            continue
        text = {run: value for run, value in column.items() if isinstance(value, str)}
        if text:
            worst = {value for value in text.values() if not _reads_as_number(value)}
            shown = [
                f"{brief(v)} in run {run}" for run, v in text.items() if v in worst or not worst
            ]
            where = "`y`" if label is None else f"Column {label!r} of `y`"
            advice = (
                f"Select the outputs' columns, and make failed runs NaN. {_ABOUT_TEXT}"
                if worst
                else "These are numbers that arrived as text: convert them with `.astype(float)`."
            )
            raise OutputError(
                f"{where} must hold real numbers, but has text: {listing(shown)}. {advice}",
                output=given,
                design=design,
            )


def _worst_first(texts: list[str]) -> list[str]:
    """One cell that is no number makes pandas read its whole column as text."""
    return sorted(texts, key=_reads_as_number)


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _with_nan_for_missing(table: Any) -> Any:
    """Pandas marks a missing value in several ways, all of which mean a failed run."""
    values = table.to_numpy()
    return np.where(table.isna().to_numpy(), np.nan, values) if values.dtype == object else values
