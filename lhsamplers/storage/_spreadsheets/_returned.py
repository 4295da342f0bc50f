"""Matching the rows and columns of saved tables to the runs of a design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Integers, Values
from ..._checks import listing
from ..._exceptions import StorageWarning, warn
from ...design import (
    AnchorRuns,
    Batch,
    Design,
    OutputNames,
    Runs,
    batch_of,
    differs_from_input,
    make_runs,
)
from ._cells import NO_ID, UNCALCULATED, normalise_label, run_ids
from ._table import Table, check_same_unit
from ._workbook_xml import HOW_TO_CALCULATE

#: The column in which a sliced design's table tells each run's slice.
SLICE = "slice"


class Returned(NamedTuple):
    runs: Runs
    #: The design's rows that some table lists, whether they finished or failed.
    listed: Flags
    #: Whether inputs in the tables showed that they are for this design.
    is_checked: bool


class _MatchedTable(NamedTuple):
    table: Table
    #: The design's row for each row of the table.
    rows: Integers
    #: The table's column for each output.
    outputs: dict[str, int]
    has_inputs: bool


def returned_runs(
    files: Sequence[Sequence[Table]],
    design: Design,
    outputs: Sequence[str] | None,
    ignore: Sequence[str],
) -> Returned:
    """Collect the outputs of all sheets with run ids. Each may hold some runs or some outputs."""
    batch, n = batch_of(design, with_anchor=True), len(design)
    reserved = [*design.names, *(outputs or ()), *ignore]
    ignore = ignore if design.slices is None else [*ignore, SLICE]
    parts = []
    for tables in files:
        with_ids = [(table, j) for table in tables if (j := table.id_column(reserved)) is not None]
        if not with_ids:
            raise _no_ids_error(max(tables, key=lambda table: len(table.rows)))
        parts += [_match_table(table, j, batch, outputs, ignore) for table, j in with_ids]
    columns = _merge_outputs(parts, batch.ids)
    for name in outputs or ():
        if not any(label == name or label.startswith(f"{name}[") for label in columns):
            raise parts[0].table.no_column_error(name)
    if not columns:
        raise _no_outputs_error(parts[0].table, design.names)
    y = np.column_stack(list(columns.values()))
    y = y[:, 0] if len(columns) == 1 else y
    has_anchor = design.anchor is not None and np.isfinite(y[n]).all()
    at_anchor = AnchorRuns(np.array(y[n]), 1) if has_anchor else None
    listed = np.zeros(len(batch.ids), dtype=bool)
    for part in parts:  # a sheet without outputs beside others is only a copy of the design
        listed[part.rows] |= bool(part.outputs) or len(parts) == 1
    runs = make_runs(design, y[:n], OutputNames(columns), at_anchor)
    return Returned(runs, listed[:n], all(part.has_inputs for part in parts))


def _no_ids_error(table: Table) -> Exception:
    if not len(table.rows):
        return table.error("holds no table: it has no rows below a header.")
    if table.has_numbers_for_header():
        return table.no_header_error("run")
    return table.error(
        "has no column 'run' with the run ids of the design's table; its header seems to be "
        f"{listing(list(map(repr, table.labels)))}. Add or rename that column, since rows are "
        "never matched by their order."
    )


def _no_outputs_error(table: Table, inputs: Sequence[str]) -> Exception:
    if not len(table.rows):
        return table.error("has no rows with run ids below its header.")
    taken = {*table.find(inputs).values(), table.id_column(inputs)}
    for j, label in enumerate(table.labels):
        if label and j not in taken and table.numbers(j).is_garbled.all():
            table.values(j)  # this raises a better error, which names a cell
    return table.error(
        f"has no outputs: of its columns {listing(list(filter(None, table.labels)))}, none but the "
        "run ids and the inputs holds numbers. Add a column for each output. If they are formulas, "
        "open the file in a spreadsheet and save it, so that their values are stored."
    )


def _match_table(
    table: Table, id_column: int, batch: Batch, outputs: Sequence[str] | None, ignore: Sequence[str]
) -> _MatchedTable:
    """Match a table's rows to the design by their ids, check its inputs, and find its outputs."""
    if (table.columns[id_column] == UNCALCULATED).sum() > 1:  # a single one may count the rows
        table.check_calculated(id_column)
    ids = run_ids(table.columns[id_column])
    if (has_no_id := ids == NO_ID).any():  # such as units, totals and footnotes
        table.check_no_other_header(has_no_id)
        _warn_of_irregular_ids(table.take(has_no_id), id_column)
        table, ids = table.take(~has_no_id), ids[~has_no_id]
    rows = np.searchsorted(batch.ids, ids).clip(max=len(batch.ids) - 1)
    if (is_unknown := batch.ids[rows] != ids).any():
        first, last = batch.ids[0], batch.ids[-1]
        is_shifted = ids.min() == first + 1 and ids.max() == last + 1
        cause = "These seem to count from 1" if is_shifted else "It may be another design's"
        problem = (
            f"is no run of this design, whose ids go from {first} to {last}. {cause}; use the ids "
            "in the design's table."
        )
        raise table.error(problem, id_column, is_unknown)
    positions = table.find([*batch.names, *ignore, *(outputs or ())])
    inputs = {name: positions[name] for name in batch.names if name in positions}
    sent = batch.columns() if inputs else {}
    for name, j in inputs.items():
        _check_input(table, j, sent[name], rows, batch.ids)
    if outputs is None:
        output_columns = _guess_outputs(table, {id_column, *positions.values()})
    else:
        output_columns = table.find_outputs(outputs, batch.names)
    return _MatchedTable(table, rows, output_columns, bool(inputs))


def _warn_of_irregular_ids(table: Table, id_column: int) -> None:
    """Warn of a row of numbers under an id such as ``7b``, which may be meant to replace run 7."""
    has_digits = np.array([any(map(str.isdecimal, text)) for text in table.texts(id_column)])
    others = [table.numbers(j).is_number for j in range(len(table.labels)) if j != id_column]
    if (is_irregular := has_digits & np.any(others, axis=0)).any():
        problem = "is not written as the other run ids are, so its row is left out."
        warn(str(table.error(problem, id_column, is_irregular)), StorageWarning)


def _check_input(table: Table, column: int, sent: Values, rows: Integers, ids: Integers) -> None:
    """Refuse a table made for another design, or in which only some columns were sorted."""
    if sent.dtype == object:
        texts = np.array(table.texts(column), dtype=object)
        is_wrong = (table.columns[column] != "") & differs_from_input(texts, sent, rows)
    else:  # a number is right if it is under either decimal mark
        numbers = table.numbers(column)
        differences = [differs_from_input(reading, sent, rows) for reading in numbers.readings]
        is_wrong = numbers.is_number & np.all(differences, axis=0)
    if is_wrong.any():
        row = rows[np.argmax(is_wrong)]
        raise table.error(
            f"is not the design's input in run {ids[row]}, which is {sent[row]}. These results may "
            "be for another design, or out of step with their ids. If they are right, and the "
            "column is only rounded or in other units, remove or rename it.",
            column,
            is_wrong,
        )


def _guess_outputs(table: Table, taken: set[int]) -> dict[str, int]:
    """Return the numeric columns that are not `taken`, and warn of others that may be outputs."""
    labels, uncalculated = [], []
    for j, (label, cells) in enumerate(zip(table.labels, table.columns, strict=True)):
        is_saved_index = not label and j < min(taken)
        if j in taken or is_saved_index:
            continue
        numbers, is_remarks = table.numbers(j), table.is_remarks(j)
        all_failed = len(cells) and (~numbers.is_text & (np.strings.str_len(cells) > 1)).all()
        if label and numbers.is_numeric and not is_remarks:
            labels.append(label)
        elif (cells == UNCALCULATED).any() and not is_remarks:
            uncalculated.append(j)
        elif all_failed or numbers.is_number.sum() > len(cells) * (0.5 if is_remarks else 0.2):
            name = repr(label) if label else f"{j + 1}, without a heading,"
            table.warn(
                f"column {name} is left out, although it may be an output. If it is, name it among "
                "the `outputs`."
            )
    for j in uncalculated:
        if not labels:
            table.check_calculated(j)
        table.warn(
            f"column {table.labels[j] or j + 1!r} is left out, since its formulas were never "
            f"calculated. {HOW_TO_CALCULATE}"
        )
    return table.find(labels)


def _merge_outputs(parts: Sequence[_MatchedTable], ids: Integers) -> dict[str, Floats]:
    """Return each output over all runs. A run may fail in one table and succeed in another."""
    columns: dict[str, Floats] = {}
    units: dict[str, tuple[str, Table]] = {}
    for table, rows, outputs, _ in parts:
        # A heading may be a retyped form of one in an earlier table.
        earlier = {normalise_label(name): name for name in columns if name not in outputs}
        for label, j in outputs.items():
            name = label if label in columns else earlier.pop(normalise_label(label), label)
            check_same_unit(units, name, table, j)
            y = columns.setdefault(name, np.full(len(ids), np.nan))
            values = table.values(j)
            is_new = np.isfinite(values) & np.isnan(y[rows])
            y[rows[is_new]] = values[is_new]
            conflicts = np.isfinite(values) & ~np.isclose(y[rows], values, rtol=1e-14, atol=0)
            if conflicts.any():
                row = rows[np.argmax(conflicts)]
                advice = ", or choose one `sheet`" if table.sheet.separator is None else ""
                problem = f"is given for run {ids[row]}, and elsewhere {y[row]}."
                raise table.error(f"{problem} Keep one of the two rows{advice}.", j, conflicts)
    return columns
