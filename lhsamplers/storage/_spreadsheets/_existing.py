"""The columns of saved tables that belong to no design."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Flags, Values
from ..._checks import listing
from ..._exceptions import StorageError, StorageWarning, warn
from ._bookkeeping import bookkeeping_columns, warn_of_bookkeeping, warn_of_repeated_runs
from ._numbers import UNCALCULATED
from ._run_ids import BAD_ID, NO_ID, run_ids
from ._table import Table, check_same_unit, normalise_label

_SUMMARY = re.compile(
    r"\b((sub)?totals?|sum(me)?|mean|mittelwert|average|avg|median|min(imum)?|max(imum)?|sd|st(d|dev)"
    r"|standard deviation|variance|count)\b",
    re.IGNORECASE,
)
_MIN_ROWS_TO_JUDGE, _MIN_ROWS_TO_SUM = 8, 3


def existing_columns(
    files: Sequence[Sequence[Table]],
    outputs: Sequence[str],
    inputs: dict[str, bool] | None,
    ignore: Sequence[str],
    decimal: str | None,
) -> tuple[dict[str, Values], list[str]]:
    """The inputs' and outputs' columns, and the outputs' labels.

    `inputs` tells of each whether it takes numbers. Without it, the first table decides that.
    """
    tables = [_sheet_with_outputs(sheets, outputs, list(inputs or ())) for sheets in files]
    labels = list(tables[0].find_outputs(outputs, list(inputs or ())))
    reserved = [*labels, *(inputs or ()), *ignore]
    tables = [table.take(_are_runs(table, labels, reserved)) for table in tables]
    for table in tables:
        _warn_of_lost_row(table)
        warn_of_repeated_runs(table)
    has_stated_inputs = inputs is not None
    if inputs is None:
        inputs = _guess_inputs(tables[0], reserved, ignore)
    else:  # one that is lacking may be a constant, which needs no column
        inputs = {name: inputs[name] for name in tables[0].find(reserved) if name in inputs}
    parts: dict[str, list[Values]] = {name: [] for name in (*inputs, *labels)}
    units: dict[str, tuple[str, Table]] = {}
    for table in tables:
        positions = table.find(parts)
        for name, part in parts.items():
            if name not in positions:
                raise table.no_column_error(name)
            j = positions[name]
            check_same_unit(units, name, table, j)
            part.append(
                _read_input(table, j, inputs[name], decimal)
                if name in inputs
                else table.values(j, decimal)
            )
    columns = {name: np.concatenate(part) for name, part in parts.items()}
    order = _row_order(tables, reserved, columns.values())
    columns = {name: column[order] for name, column in columns.items()}
    if not has_stated_inputs:
        warn_of_bookkeeping(tables[0].sheet.source, {name: columns[name] for name in inputs})
    return columns, labels


def _warn_of_lost_row(table: Table) -> None:
    """Numbers can be headings, as the times of a curve are. pandas numbers unnamed columns."""
    labels = [label for label in table.labels if label]
    if table.has_numbers_for_header() and labels != list(map(str, range(len(labels)))):
        warn(
            f"{table.sheet.source} may have no header: its row {listing(labels)} is taken for the "
            "names of the columns. If that is a run, it is left out. Add a first row with names.",
            StorageWarning,
        )


def _sheet_with_outputs(
    tables: Sequence[Table], outputs: Sequence[str], inputs: list[str]
) -> Table:
    """The one sheet that has them all."""
    lacking = [[n for n in outputs if not table.find_outputs([n], inputs)] for table in tables]
    complete = [table for table, names in zip(tables, lacking, strict=True) if not names]
    if not complete:
        best = min(range(len(tables)), key=lambda k: (len(lacking[k]), -len(tables[k].rows)))
        raise tables[best].no_column_error(lacking[best][0])
    if len(complete) > 1:
        sources = listing([table.sheet.source for table in complete])
        raise StorageError(f"Several sheets have these outputs: {sources}. Choose one `sheet`.")
    return complete[0]


def _find_run_ids(table: Table, reserved: Sequence[str]) -> tuple[int | None, Values | None]:
    """The column of run ids, and the ids if they are numbered. ``ID`` may also be a diameter."""
    if (column := table.id_column(reserved)) is None:
        return None, None
    cells = table.columns[column]
    ids = run_ids(cells)
    present = ids[ids != NO_ID]
    if not normalise_label(table.labels[column]).startswith("run"):
        is_spread = (
            len(present) and np.ptp(present) > 2 * len(present) and table.numbers(column).is_numeric
        )
        if is_spread or BAD_ID in present or 2 * len(set(cells.tolist())) <= len(cells):
            return None, None
    return column, ids if 2 * len(present) >= len(ids) and 2 * len(set(present)) > len(
        present
    ) else None


def _are_runs(table: Table, outputs: Sequence[str], reserved: Sequence[str]) -> Flags:
    """All rows but units, repeated headers, footnotes and totals. A failed run must stay."""
    if not len(table.rows):
        raise table.error("has no rows below its header.")
    output_columns, (id_column, ids) = (
        {*table.find(outputs).values()},
        _find_run_ids(table, reserved),
    )
    columns = [j for j, label in enumerate(table.labels) if label and not table.is_remarks(j)]
    numeric = [j for j in columns if j in output_columns or table.numbers(j).is_numeric]
    has_numbers = np.any([table.numbers(j).is_number for j in numeric], axis=0)
    if ids is not None:
        is_run = ids != NO_ID
    else:
        is_run = has_numbers | np.any([_has_error(table, j) for j in numeric], axis=0)
        categories = [j for j in columns if j not in (*numeric, id_column)]
        if categories and len(numeric) == len(
            output_columns
        ):  # then a failed run has no number at all
            cells = [(table.columns[j], table.labels[j]) for j in categories]
            is_filled = np.all(
                [(column != "") & (column != label) for column, label in cells], axis=0
            )
            is_filled[:1] &= not any(
                table.numbers(j).is_text[:1].any() for j in output_columns
            )  # units
            is_run |= is_filled
        is_run &= ~_are_totals(table, numeric, is_run)
    table.check_no_other_header(~is_run)
    if not is_run.any():
        raise table.error("has no rows of numbers below its header.")
    if (left_out := table.rows[has_numbers & ~is_run]).size:
        reason = "seem to hold totals" if ids is None else "have no run id like the others"
        warn(
            f"In {table.sheet.source}, the rows {listing(left_out)} {reason}, so they are left out.",
            StorageWarning,
        )
    return is_run


def _has_error(table: Table, column: int) -> Flags:
    numbers = table.numbers(column)
    return ~(numbers.is_number | numbers.is_text) & (np.strings.str_len(table.columns[column]) > 1)


def _are_totals(table: Table, numeric: list[int], is_run: Flags) -> Flags:
    """Rows named so, unless that is a category; and an unnamed last one that sums the others."""
    first = next(cells for cells in table.columns if (cells != "").any())
    counts = Counter(first.tolist())
    names = [cell for cell, count in counts.items() if count <= 2 and _SUMMARY.search(cell)]
    totals = np.isin(first, np.array(names, dtype=first.dtype))
    rows = np.flatnonzero(is_run & ~totals)
    texts = (cells for j, cells in enumerate(table.columns) if j not in numeric)
    if len(rows) > _MIN_ROWS_TO_SUM and not any(cells[rows[-1]] for cells in texts):
        values = np.array([np.fmin(*table.numbers(j).readings)[rows] for j in numeric])
        sums, last = np.nansum(values[:, :-1], axis=1), values[:, -1]
        agree = np.isclose(sums, last, rtol=1e-4, atol=0) & (last != 0)
        totals[rows[-1]] = agree.any() and (agree | np.isnan(last)).all()
    return totals


def _guess_inputs(table: Table, reserved: Sequence[str], ignore: Sequence[str]) -> dict[str, bool]:
    positions, n = table.find(reserved), len(table.rows)
    if unknown := [name for name in ignore if name not in positions]:
        raise table.no_column_error(unknown[0])
    inputs, taken = (
        {},
        {*positions.values(), _find_run_ids(table, reserved)[0], *bookkeeping_columns(table)},
    )
    for j, (label, cells) in enumerate(zip(table.labels, table.columns, strict=True)):
        if j in taken or not label or table.is_remarks(j) or (cells == "").all():
            continue
        if (cells == UNCALCULATED).any():
            table.check_calculated(j)
        numbers, distinct = table.numbers(j), len(set(cells.tolist()))
        are_codes = (
            distinct <= _MIN_ROWS_TO_JUDGE and (numbers.is_text | numbers.has_other_unit).any()
        )
        if numbers.is_numeric and not (are_codes and 2 * distinct <= n):
            inputs[label] = True
        elif (cells == "").any() or (n >= _MIN_ROWS_TO_JUDGE and 2 * distinct > n):
            reason = "has gaps" if (cells == "").any() else "differs in most rows"
            warn(
                f"In {table.sheet.source}, the text in column {label!r} {reason}, so it is taken for "
                "remarks, and not for an input.",
                StorageWarning,
            )
        else:
            inputs[label] = False
    return inputs


def _read_input(table: Table, column: int, takes_numbers: bool, decimal: str | None) -> Values:
    if not takes_numbers:
        table.check_calculated(column)
        return np.array(table.texts(column), dtype=object)
    values = table.values(column, decimal)
    if (gaps := ~np.isfinite(values)).any():
        raise table.error(
            "is no number, and a run needs all its inputs. Fill the cell, remove the row if it is "
            "no run, or `ignore` the column if it is no input.",
            column,
            gaps,
        )
    is_whole = (values == values.round()).all() and abs(values).max() < 2**53
    return values.astype(np.int64) if is_whole else values


def _row_order(
    tables: Sequence[Table], reserved: Sequence[str], columns: Iterable[Values]
) -> Values:
    """By run id where all rows have one, and each run once if files overlap."""
    parts = [
        column for table in tables if (column := _find_run_ids(table, reserved)[1]) is not None
    ]
    if len(parts) < len(tables):
        return np.arange(sum(len(table.rows) for table in tables))
    ids = np.concatenate(parts)
    order = np.argsort(ids, kind="stable")
    ordered = [column[order] for column in (ids, *columns)]
    is_duplicate = np.all(
        [
            (column[1:] == column[:-1]) | (column != column)[1:] & (column != column)[:-1]
            for column in ordered
        ],
        0,
    )
    return order[np.append(True, ~is_duplicate)]
