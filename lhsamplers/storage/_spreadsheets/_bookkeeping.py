"""Columns in which other tools count and log their runs, and which are no inputs of the model."""

import re

import numpy as np

from ..._arrays import Values
from ..._exceptions import StorageWarning, warn
from ._table import Table, normalise_label

#: For each tool: the headings that identify its table, of which the first numbers the runs, and
#: its other headings. These are fixed by the tool, so they need no guess.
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
#: A counter spans at most this many values for each row. Failed runs may have left gaps in it.
_MAX_COUNTER_SPAN = 1.25


def bookkeeping_columns(table: Table) -> list[int]:
    """Those of the known tool that wrote the table, with its run number first."""
    columns = {normalise_label(label).lstrip("%"): j for j, label in enumerate(table.labels)}
    for identifying, others in _TOOLS.values():
        if columns.keys() >= set(map(normalise_label, identifying)):
            headings = map(normalise_label, (*identifying, *others))
            return [columns[heading] for heading in headings if heading in columns]
    return []


def warn_of_repeated_runs(table: Table) -> None:
    """NetLogo can write a row for every step of a run, and Dakota one for every interface."""
    for column in bookkeeping_columns(table)[:1]:
        if (run_count := len(set(table.texts(column)))) < len(table.rows):
            warn(
                f"{table.sheet.source} has {len(table.rows)} rows, but only {run_count} different "
                f"values of {table.labels[column]!r}. Each row counts as a run of its own. If they "
                "are steps of the same runs, keep one row for each run, such as its last.",
                StorageWarning,
            )


def warn_of_bookkeeping(source: str, inputs: dict[str, Values]) -> None:
    """Name the columns that were taken for `inputs`, but may be an unknown tool's bookkeeping."""
    for name, column in inputs.items():
        is_counter = _is_counter(column)
        if is_counter and (np.diff(column) == 1).all():
            continue  # `Runs.from_frame` warns of it
        if is_counter or _USUAL_HEADINGS.fullmatch(normalise_label(name)):
            sign = "seems to number the rows" if is_counter else "is named as a log of the runs is"
            warn(
                f"In {source}, column {name!r} {sign}, but is taken for an input. If it is none, "
                "pass over it with `ignore`.",
                StorageWarning,
            )


def _is_counter(column: Values) -> bool:
    """In any order, since parallel runs are written as they finish."""
    return bool(
        column.dtype.kind == "i"
        and _MIN_COUNTER_ROWS <= len(column) == len(np.unique(column))
        and np.ptp(column) < _MAX_COUNTER_SPAN * len(column)
    )
