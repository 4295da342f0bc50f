"""Tables of existing runs, which have no design: which rows are runs, and which columns inputs."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Flags, Values
from ..._checks import listing
from ..._exceptions import StorageError, StorageWarning, warn
from ._cells import BAD_ID, NO_ID, UNCALCULATED, normalise_label, run_ids
from ._table import Table, check_same_unit

#: The names of rows that summarise the others.
_SUMMARY = re.compile(
    r"\b((sub)?totals?|sum(me)?|mean|mittelwert|average|avg|median|min(imum)?|max(imum)?|sd|st(d|dev)"
    r"|standard deviation|variance|count)\b",
    re.IGNORECASE,
)
_MIN_ROWS_TO_JUDGE, _MIN_ROWS_TO_SUM = 8, 3

#: The columns in which known tools log their runs. For each tool, the headings that identify its
#: table come first, starting with the run number, and then its other headings.
_TOOLS = {
    "Dakota": (("eval_id",), ("interface",)),
    "NetLogo": (("[run number]",), ("[step]",)),
    "Optuna": (("number", "datetime_start"), ("datetime_complete", "duration", "state")),
}
#: Other tools' headings, as `normalise_label` spells them. Any of them may also name a real input.
_USUAL_HEADINGS = re.compile(
    r"(trial|job|task|sim(ulation)?|eval(uation)?|exp(eriment)?|iter(ation)?|rep(licate|lication)"
    r"|repetition|realization|row)(id|index|number|no|nr)?|index|idx|(random|rng)?seed|timestamp"
    r"|(run|trial)?status|(wall|cpu|run|elapsed)time|elapsed|host(name)?"
)
_MIN_COUNTER_ROWS = 8
#: A counter's range is at most this many times its rows. Failed runs may have left gaps in it.
_MAX_COUNTER_SPAN = 1.25


def existing_columns(
    files: Sequence[Sequence[Table]],
    outputs: Sequence[str],
    stated_inputs: dict[str, bool] | None,
    ignore: Sequence[str],
) -> tuple[dict[str, Values], list[str]]:
    """Return the columns of the inputs and outputs over all files, and the outputs' labels.

    `stated_inputs` tells for each input whether it is numeric. Without it, the inputs are guessed
    from the first file.
    """
    input_names = list(stated_inputs or ())
    tables = [_sheet_with_outputs(sheets, outputs, input_names) for sheets in files]
    labels = list(tables[0].find_outputs(outputs, input_names))
    reserved = [*labels, *input_names, *ignore]
    tables = [table.take(_are_runs(table, labels, reserved)) for table in tables]
    for table in tables:
        _warn_of_missing_header(table)
        _warn_of_repeated_runs(table)
    if stated_inputs is None:
        inputs = _guess_inputs(tables[0], reserved, ignore)
    else:  # an input without a column may be a constant, which needs none
        present = tables[0].find(reserved)
        inputs = {name: stated_inputs[name] for name in present if name in stated_inputs}

    parts: dict[str, list[Values]] = {name: [] for name in (*inputs, *labels)}
    units: dict[str, tuple[str, Table]] = {}
    for table in tables:
        positions = table.find(parts)
        for name, part in parts.items():
            if (j := positions.get(name)) is None:
                raise table.no_column_error(name)
            check_same_unit(units, name, table, j)
            part.append(_read_input(table, j, inputs[name]) if name in inputs else table.values(j))
    columns = {name: np.concatenate(part) for name, part in parts.items()}
    order = _row_order(tables, reserved, columns.values())
    columns = {name: column[order] for name, column in columns.items()}
    for name in inputs if stated_inputs is None else ():
        _warn_of_bookkeeping(tables[0], name, columns[name])
    return columns, labels


def _sheet_with_outputs(
    tables: Sequence[Table], outputs: Sequence[str], inputs: list[str]
) -> Table:
    """Return the one sheet of a file that has all `outputs`."""
    lacking = [[name for name in outputs if not t.find_outputs([name], inputs)] for t in tables]
    complete = [table for table, names in zip(tables, lacking, strict=True) if not names]
    if not complete:
        best = min(range(len(tables)), key=lambda k: (len(lacking[k]), -len(tables[k].rows)))
        raise tables[best].no_column_error(lacking[best][0])
    if len(complete) > 1:
        sources = listing([table.sheet.source for table in complete])
        raise StorageError(f"Several sheets have these outputs: {sources}. Choose one `sheet`.")
    return complete[0]


def _find_run_ids(table: Table, reserved: Sequence[str]) -> tuple[int | None, Values | None]:
    """Return the column of run ids if there is one, and its ids if most rows have distinct ones."""
    if (column := table.id_column(reserved)) is None:
        return None, None
    cells = table.columns[column]
    ids = run_ids(cells)
    present = ids[ids != NO_ID]
    # "ID" may be an inner diameter, and "case" a category, so these must also look like a count.
    if not normalise_label(table.labels[column]).startswith("run"):
        has_wide_gaps = len(present) and np.ptp(present) > 2 * len(present)
        is_measured = BAD_ID in present or (has_wide_gaps and table.numbers(column).is_numeric)
        if is_measured or 2 * len(set(cells.tolist())) <= len(cells):
            return None, None
    are_usable = 2 * len(present) >= len(ids) and 2 * len(set(present)) > len(present)
    return column, ids if are_usable else None


def _are_runs(table: Table, outputs: Sequence[str], reserved: Sequence[str]) -> Flags:
    """Tell the runs, even failed ones, from rows of units, repeated headers, notes and totals.

    Run ids decide, if there are any. Otherwise a run has a number or a sign of failure, and is no
    total. A row with numbers is left out only with a warning.
    """
    if not len(table.rows):
        raise table.error("has no rows below its header.")
    output_columns = set(table.find(outputs).values())
    id_column, ids = _find_run_ids(table, reserved)
    columns = [j for j, label in enumerate(table.labels) if label and not table.is_remarks(j)]
    numeric = [j for j in columns if j in output_columns or table.numbers(j).is_numeric]
    has_numbers = np.any([table.numbers(j).is_number for j in numeric], axis=0)
    if ids is not None:
        is_run = ids != NO_ID
    else:
        is_run = has_numbers | np.any([_shows_failure(table, j) for j in numeric], axis=0)
        categories = [j for j in columns if j not in (*numeric, id_column)]
        # If all inputs are categories, a failed run has no number at all, but has every category.
        if categories and len(numeric) == len(output_columns):
            is_filled = np.ones(len(table.rows), dtype=bool)
            for j in categories:
                is_filled &= (table.columns[j] != "") & (table.columns[j] != table.labels[j])
            is_filled[0] &= not any(table.numbers(j).is_text[0] for j in output_columns)  # units
            is_run |= is_filled
        is_run &= ~_are_totals(table, numeric, is_run)
    table.check_no_other_header(~is_run)
    if not is_run.any():
        raise table.error("has no rows of numbers below its header.")
    if (left_out := table.rows[has_numbers & ~is_run]).size:
        reason = "seem to hold totals" if ids is None else "have no run id like the others"
        table.warn(f"the rows {listing(left_out)} {reason}, so they are left out.")
    return is_run


def _shows_failure(table: Table, column: int) -> Flags:
    """Return the cells that hold a sign of failure, such as ``#DIV/0!``, but not a mere dash."""
    numbers = table.numbers(column)
    return ~(numbers.is_number | numbers.is_text) & (np.strings.str_len(table.columns[column]) > 1)


def _are_totals(table: Table, numeric: list[int], is_run: Flags) -> Flags:
    """Return the rows with a name such as "Mean", and an unnamed last row that sums the others."""
    first_column = next(cells for cells in table.columns if (cells != "").any())
    counts = Counter(first_column.tolist())  # a name that occurs over twice is a category
    names = [cell for cell, count in counts.items() if count <= 2 and _SUMMARY.search(cell)]
    totals = np.isin(first_column, np.array(names, dtype=first_column.dtype))
    rows = np.flatnonzero(is_run & ~totals)
    texts = (cells for j, cells in enumerate(table.columns) if j not in numeric)
    if len(rows) > _MIN_ROWS_TO_SUM and not any(cells[rows[-1]] for cells in texts):
        # An ambiguous cell counts with its smaller reading.
        values = np.array([np.fmin(*table.numbers(j).readings)[rows] for j in numeric])
        sums, last = np.nansum(values[:, :-1], axis=1), values[:, -1]
        agree = np.isclose(sums, last, rtol=1e-4, atol=0) & (last != 0)
        totals[rows[-1]] = agree.any() and (agree | np.isnan(last)).all()
    return totals


def _guess_inputs(table: Table, reserved: Sequence[str], ignore: Sequence[str]) -> dict[str, bool]:
    """Return the label of each column that seems to be an input, and whether it is numeric."""
    positions, n = table.find(reserved), len(table.rows)
    if unknown := [name for name in ignore if name not in positions]:
        raise table.no_column_error(unknown[0])
    taken = {*positions.values(), _find_run_ids(table, reserved)[0], *_tool_columns(table)}
    inputs = {}
    for j, (label, cells) in enumerate(zip(table.labels, table.columns, strict=True)):
        if j in taken or not label or table.is_remarks(j) or (cells == "").all():
            continue
        if (cells == UNCALCULATED).any():
            table.check_calculated(j)
        numbers, distinct_count = table.numbers(j), len(set(cells.tolist()))
        # A few repeated values, not all of which are plain numbers, are codes such as 1, 2, 2b.
        has_few_values = distinct_count <= min(_MIN_ROWS_TO_JUDGE, n / 2)
        are_codes = has_few_values and (numbers.is_text | numbers.has_other_unit).any()
        if numbers.is_numeric and not are_codes:
            inputs[label] = True
        elif (cells == "").any() or (n >= _MIN_ROWS_TO_JUDGE and distinct_count > n / 2):
            reason = "has gaps" if (cells == "").any() else "differs in most rows"
            table.warn(
                f"the text in column {label!r} {reason}, so it is taken for remarks, and not for "
                "an input."
            )
        else:
            inputs[label] = False
    return inputs


def _read_input(table: Table, column: int, is_numeric: bool) -> Values:
    """Return an input's column as text, as integers if all its numbers are whole, or as floats."""
    if not is_numeric:
        table.check_calculated(column)
        return np.array(table.texts(column), dtype=object)
    values = table.values(column)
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
    """Return the rows to keep. If all have ids, they are sorted, and exact repeats are dropped."""
    parts = [ids for table in tables if (ids := _find_run_ids(table, reserved)[1]) is not None]
    if len(parts) < len(tables):
        return np.arange(sum(len(table.rows) for table in tables))
    all_ids = np.concatenate(parts)
    order = np.argsort(all_ids, kind="stable")
    is_repeat = np.ones(len(order) - 1, dtype=bool)
    for column in (all_ids, *columns):
        row, previous = column[order[1:]], column[order[:-1]]
        is_repeat &= (row == previous) | ((row != row) & (previous != previous))  # NaN equals NaN
    return order[np.append(True, ~is_repeat)]


def _tool_columns(table: Table) -> list[int]:
    """Return the bookkeeping columns of a known tool that wrote the table, its run number first."""
    columns = {normalise_label(label).lstrip("%"): j for j, label in enumerate(table.labels)}
    for identifying, others in _TOOLS.values():
        if columns.keys() >= set(map(normalise_label, identifying)):
            headings = map(normalise_label, (*identifying, *others))
            return [columns[heading] for heading in headings if heading in columns]
    return []


def _warn_of_missing_header(table: Table) -> None:
    """Warn of numbers as headings. It is no error, since the times of a curve can be headings."""
    labels = [label for label in table.labels if label]
    pandas_defaults = list(map(str, range(len(labels))))
    if table.has_numbers_for_header() and labels != pandas_defaults:
        warn(
            f"{table.sheet.source} may have no header: its row {listing(labels)} is taken for the "
            "names of the columns. If that is a run, it is left out. Add a first row with names.",
            StorageWarning,
        )


def _warn_of_repeated_runs(table: Table) -> None:
    """Warn of several rows for one run: NetLogo's for each step, or Dakota's for each interface."""
    for column in _tool_columns(table)[:1]:
        if (run_count := len(set(table.texts(column)))) < len(table.rows):
            warn(
                f"{table.sheet.source} has {len(table.rows)} rows, but only {run_count} different "
                f"values of {table.labels[column]!r}. Each row counts as a run of its own. If they "
                "are steps of the same runs, keep one row for each run, such as its last.",
                StorageWarning,
            )


def _warn_of_bookkeeping(table: Table, name: str, column: Values) -> None:
    """Warn if a column that was taken for an input may be an unknown tool's counter or log."""
    is_counter = (  # in any order, since parallel runs are written as they finish
        column.dtype.kind == "i"
        and _MIN_COUNTER_ROWS <= len(column) == len(np.unique(column))
        and np.ptp(column) < _MAX_COUNTER_SPAN * len(column)
    )
    if is_counter and (np.diff(column) == 1).all():
        return  # `Runs.from_frame` warns of it
    if is_counter or _USUAL_HEADINGS.fullmatch(normalise_label(name)):
        sign = "seems to number the rows" if is_counter else "is named like a log of the runs"
        table.warn(
            f"column {name!r} {sign}, but is taken for an input. If it is none, pass over it with "
            "`ignore`."
        )
