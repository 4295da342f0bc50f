"""Matching the rows and columns of saved tables to the runs of a design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Integers
from ..._checks import listing
from ..._exceptions import StorageWarning, warn
from ...design import AnchorRuns, Batch, Design, Names, Runs, batch_of, differs, make_runs
from ._formulas import HOW_TO_CALCULATE
from ._numbers import UNCALCULATED
from ._run_ids import NO_ID, run_ids
from ._table import Table, check_same_unit, normalise_label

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
    #: In the design, for each of the table's.
    rows: Integers
    outputs: dict[str, int]
    has_inputs: bool


def returned_runs(
    files: Sequence[Sequence[Table]],
    design: Design,
    outputs: Sequence[str] | None,
    ignore: Sequence[str],
    decimal: str | None,
) -> Returned:
    """Each of `files` has one table, or one for each sheet. They may split rows or columns."""
    batch, parts = batch_of(design, with_anchor=True), list[_MatchedTable]()
    reserved = [*design.names, *(outputs or ()), *ignore]
    ignore = [*ignore, *[SLICE] * (design.slices is not None)]
    for tables in files:
        with_ids = [(table, j) for table in tables if (j := table.id_column(reserved)) is not None]
        if not with_ids:
            raise _no_ids_error(max(tables, key=lambda table: len(table.rows)))
        parts += [
            _match_table(*table_and_column, batch, outputs, ignore) for table_and_column in with_ids
        ]
    columns = _merge_outputs(parts, batch, decimal)
    if outputs is not None:
        for name in outputs:
            if not any(label == name or label.startswith(f"{name}[") for label in columns):
                raise parts[0].table.no_column_error(name)
    elif not columns:
        raise _no_outputs_error(parts[0].table, design.names, decimal)
    y, n = np.column_stack(list(columns.values())), len(design)
    y = y[:, 0] if len(columns) == 1 else y
    has_anchor = design.anchor is not None and np.isfinite(y[n]).all()
    at_anchor = AnchorRuns(np.array(y[n]), 1) if has_anchor else None
    listed = np.zeros(len(batch.ids), dtype=bool)
    for part in parts:
        listed[part.rows] |= bool(part.outputs) or len(parts) == 1
    runs = make_runs(design, y[:n], Names(columns), at_anchor)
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


def _no_outputs_error(table: Table, inputs: Sequence[str], decimal: str | None) -> Exception:
    if not len(table.rows):
        return table.error("has no rows with run ids below its header.")
    taken = {*table.find(inputs).values(), table.id_column(inputs)}
    for j, label in enumerate(table.labels):
        if label and j not in taken and table.numbers(j).is_garbled.all():
            table.values(j, decimal)  # which names a cell
    return table.error(
        f"has no outputs: of its columns {listing(list(filter(None, table.labels)))}, none but the "
        "run ids and the inputs holds numbers. Add a column for each output. If they are formulas, "
        "open the file in a spreadsheet and save it, so that their values are stored."
    )


def _match_table(
    table: Table, column: int, batch: Batch, outputs: Sequence[str] | None, ignore: Sequence[str]
) -> _MatchedTable:
    if (table.columns[column] == UNCALCULATED).sum() > 1:  # one may count the rows above it
        table.check_calculated(column)
    ids = run_ids(table.columns[column])
    if (no_run := ids == NO_ID).any():  # such as units, totals and footnotes
        table.check_no_other_header(no_run)
        _warn_of_irregular_ids(table.take(no_run), column)
        table, ids = table.take(~no_run), ids[~no_run]
    rows = np.searchsorted(batch.ids, ids).clip(max=len(batch.ids) - 1)
    if (unknown := batch.ids[rows] != ids).any():
        from_one = ids.min() == batch.ids[0] + 1 and ids.max() == batch.ids[-1] + 1
        raise table.error(
            f"is no run of this design, whose ids go from {batch.ids[0]} to {batch.ids[-1]}. "
            + ("These seem to count from 1; " if from_one else "It may be another design's; ")
            + "use the ids in the design's table.",
            column,
            unknown,
        )
    positions = table.find([*batch.names, *ignore, *(outputs or ())])
    inputs = {name: positions[name] for name in batch.names if name in positions}
    sent = batch.columns() if inputs else {}
    for name, j in inputs.items():
        _check_input(table, j, sent[name], rows, batch.ids)
    if outputs is None:
        output_columns = _guess_outputs(table, {column, *positions.values()})
    else:
        output_columns = table.find_outputs(outputs, batch.names)
    return _MatchedTable(table, rows, output_columns, bool(inputs))


def _warn_of_irregular_ids(table: Table, column: int) -> None:
    """A row of numbers under an id such as ``7b`` may be meant to replace run 7."""
    is_irregular = np.array([any(map(str.isdecimal, text)) for text in table.texts(column)])
    is_irregular &= np.any(
        [table.numbers(j).is_number for j in range(len(table.labels)) if j != column], 0
    )
    if is_irregular.any():
        problem = "is not written as the other run ids are, so its row is left out."
        warn(str(table.error(problem, column, is_irregular)), StorageWarning)


def _check_input(table: Table, column: int, sent: Floats, rows: Integers, ids: Integers) -> None:
    """Refuse a table made for another design, or in which only some columns were sorted."""
    if sent.dtype == object:
        filled = table.columns[column] != ""
        wrong = filled & differs(np.array(table.texts(column), dtype=object), sent, rows)
    else:
        numbers = table.numbers(column)
        wrong = numbers.is_number & np.all(
            [differs(x, sent, rows) for x in numbers.readings], axis=0
        )
    if wrong.any():
        row = rows[np.argmax(wrong)]
        raise table.error(
            f"is not the design's input in run {ids[row]}, which is {sent[row]}. These results may "
            "be for another design, or out of step with their ids. If they are right, and the "
            "column is only rounded or in other units, remove or rename it.",
            column,
            wrong,
        )


def _guess_outputs(table: Table, taken: set[int]) -> dict[str, int]:
    labels, uncalculated = [], []
    for j, label in enumerate(table.labels):
        if j in taken or not (label or j > min(taken)):  # before the ids, it is a saved index
            continue
        numbers, cells = table.numbers(j), table.columns[j]
        all_failed = (
            len(cells) and not numbers.is_text.any() and (np.strings.str_len(cells) > 1).all()
        )
        if label and numbers.is_numeric and not table.is_remarks(j):
            labels.append(label)
        elif (cells == UNCALCULATED).any() and not table.is_remarks(j):
            uncalculated.append(j)
        elif all_failed or numbers.is_number.sum() > len(cells) * (
            0.5 if table.is_remarks(j) else 0.2
        ):
            name = repr(label) if label else f"{j + 1}, without a heading,"
            warn(
                f"In {table.sheet.source}, column {name} is left out, although it may be an "
                "output. If it is, name it among the `outputs`.",
                StorageWarning,
            )
    for j in uncalculated:
        if not labels:
            table.check_calculated(j)
        warn(
            f"In {table.sheet.source}, column {table.labels[j] or j + 1!r} is left out, since its "
            f"formulas were never calculated. {HOW_TO_CALCULATE}",
            StorageWarning,
        )
    return table.find(labels)


def _merge_outputs(
    parts: Sequence[_MatchedTable], batch: Batch, decimal: str | None
) -> dict[str, Floats]:
    """A run that failed in one place may be made good in another."""
    columns: dict[str, Floats] = {}
    units: dict[str, tuple[str, Table]] = {}
    for table, rows, outputs, _ in parts:
        by_spelling = {normalise_label(name): name for name in columns if name not in outputs}
        for label, j in outputs.items():
            name = label if label in columns else by_spelling.pop(normalise_label(label), label)
            check_same_unit(units, name, table, j)
            y, values = (
                columns.setdefault(name, np.full(len(batch.ids), np.nan)),
                table.values(j, decimal),
            )
            is_finite = np.isfinite(values)
            new = is_finite & np.isnan(y[rows])
            y[rows[new]] = values[new]
            if (conflicts := is_finite & ~np.isclose(y[rows], values, rtol=1e-14, atol=0)).any():
                row = rows[np.argmax(conflicts)]
                raise table.error(
                    f"is given for run {batch.ids[row]}, and elsewhere {y[row]}. Keep one of the "
                    f"two rows{', or choose one `sheet`' * (table.sheet.separator is None)}.",
                    j,
                    conflicts,
                )
    return columns
