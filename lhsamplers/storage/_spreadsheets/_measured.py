"""Measurements of a model's outputs, from a table as people save it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..._checks import listing, suggestion
from ._sheets import read_sheets
from ._table import Table, normalise_label, read_table


def read_measured(
    path: Path,
    names: Sequence[str],
    units: Mapping[str, str],
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, Floats]:
    """The columns that the table has of these `names`, with NaN where nothing was measured."""
    tables = [read_table(part, names) for part in read_sheets(path, names, encoding, sheet)]
    table, *others = [table for table in tables if table.find(names)] or tables[:1]
    if others:
        raise table.error(
            f"has measurements, and so has {others[0].sheet.source}. Choose a `sheet`."
        )
    if not (columns := table.find(names)):
        raise table.no_column_error(names[0])
    _check_other_columns(table, set(columns.values()), names)
    values = {name: table.values(column, decimal) for name, column in columns.items()}
    has_numbers = np.asarray(~np.isnan(list(values.values())).all(axis=0))
    table.check_no_other_header(~has_numbers)
    for name, column in columns.items():
        if np.isnan(values[name]).all():
            raise table.error(
                f"has no number under {table.labels[column]!r}. Fill it, or remove it."
            )
        unit, expected = table.unit(column), units.get(name, "")
        if unit and expected and unit != expected.translate(dict.fromkeys(b" ()[]")):
            raise table.error(f"has {name!r} in {unit}, but the study has it in {expected}.")
    return {name: column[has_numbers] for name, column in values.items()}


def _check_other_columns(table: Table, used: set[int], names: Sequence[str]) -> None:
    """A misspelt heading must not drop a measurement unnoticed. A saved index has no heading."""
    for column, label in enumerate(table.labels):
        is_exempt = (
            column in used or table.is_remarks(column) or not (normalise_label(label) or column)
        )
        if not is_exempt and table.numbers(column).is_numeric:
            raise table.error(
                f"has numbers under {label!r}, which is not among the outputs and their axes, "
                f"{listing(names)}.{suggestion(label, names)} Rename or remove that column."
            )
