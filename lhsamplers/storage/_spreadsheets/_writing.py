"""`write_table`: a design or runs as a CSV, TSV or Excel file."""

import codecs
import csv
import io
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arrays import Values
from ..._checks import brief, check_path, listing
from ..._exceptions import StorageError
from ..._optional import import_optional
from ..._tables import RUN_ID, check_no_input_named_run
from ...design import Design, Runs, batch_of, columns_and_ids
from .._archive import replacing
from ._cells import escape_text
from ._returned import SLICE
from ._sheets import read_sheets
from ._table import read_table

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20, 2**14


def write_table(table: Design | Runs, path: str | os.PathLike[str]) -> None:
    """Write a design, or finished runs, as a CSV, TSV or Excel file with a row for each run.

    The first column is ``run``, the id by which `read_results` matches the outputs. Each input
    follows, then ``slice`` if the design has slices, and any outputs. An anchor is the last row.

    Parameters
    ----------
    table : Design or Runs
        The points to write, with or without outputs.
    path : str or path
        It ends in ``.csv``, ``.tsv`` or ``.xlsx``. Workbooks need the ``excel`` extra.

    Raises
    ------
    StorageError
        If the file exists and has other columns filled in, such as results, or has formulas, or
        no run ids.

    See Also
    --------
    read_results : Reads the outputs back.
    Design.save : Keeps what the analysis needs, which a table does not.

    Notes
    -----
    Names and categories stay text when a spreadsheet opens the file. In CSV and TSV, one that
    would be taken for a formula, a number or a date, such as ``=A1``, ``007`` or ``1-2``, gets a
    leading apostrophe, which `read_results` removes. These files are UTF-8, with a byte-order mark
    for Excel if any text is not ASCII. They hold every digit of a number, and a workbook 16.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lhsamplers as lhs
    >>> sampler = lhs.LatinHypercube(inputs={"bolts": range(2, 4), "grade": ["8.8", "A2"]}, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lhs.write_table(sampler.design(2), f"{folder}/design.csv")
    ...     print(pathlib.Path(folder, "design.csv").read_text(), end="")
    run,bolts,grade
    0,2,'8.8
    1,3,A2
    """
    file, columns = check_path(path, "path"), table_columns(table)
    check_replaceable(file, columns)
    write_columns(columns, file)


def table_columns(table: Any) -> dict[str, Values]:
    """Return the columns to write for a design or runs: ids, inputs, any slices, any outputs."""
    if isinstance(table, Runs):
        design, (columns, ids) = table.design, columns_and_ids(table)
    elif isinstance(table, Design):
        design, batch = table, batch_of(table, with_anchor=True)
        columns, ids = batch.columns(), batch.ids
    else:
        raise TypeError(f"`table` must be a Design or Runs, not {brief(table)}.")
    check_no_input_named_run(columns)
    first: dict[str, Values] = {RUN_ID: ids} | {name: columns[name] for name in design.names}
    if design.slices is not None and SLICE not in columns:
        first[SLICE] = np.array([*design.slices.tolist(), ""][: len(ids)], dtype=object)
    return first | columns


def check_replaceable(path: Path, labels: Iterable[str]) -> None:
    """Refuse an unknown suffix, or an existing table that holds more than these columns."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise ValueError(
            f"The name of a table must end in {listing(TABLE_SUFFIXES)}, unlike {path.name}."
        )
    names = list(labels)
    for sheet in read_sheets(path, names, hidden=True) if path.is_file() else ():
        if sheet.first_formula is not None:
            raise StorageError(
                f"{sheet.source} has formulas, the first in {sheet.first_formula}, which may be "
                "results and would be lost. Write to another file, or delete this one first."
            )
        table = read_table(sheet, names)
        # A table without run ids is none of ours, so none of its columns may be overwritten.
        rewritten = set(table.find(names).values()) if table.find([RUN_ID]) else set()
        filled = [j for j, cells in enumerate(table.columns) if (cells != "").any()]
        if lost := [repr(table.labels[j]) for j in filled if j not in rewritten]:
            raise StorageError(
                f"{sheet.source} has entries under {listing(lost)}, which may be results. Write to "
                "another file, or delete this one first."
            )


def write_columns(columns: dict[str, Values], path: Path) -> None:
    cells = [[name, *_as_cells(column)] for name, column in columns.items()]
    with replacing(path) as file:
        if path.suffix.lower() == ".xlsx":
            _write_workbook(cells, file)
        else:
            _write_text(cells, file, "\t" if path.suffix.lower() == ".tsv" else ",")


def _as_cells(column: Values) -> list[Any]:
    """Return the values as Python numbers, truth values or text. NaN becomes an empty cell."""
    if column.dtype != object and np.isfinite(column).all():
        return list(column.tolist())
    return list(map(_as_cell, column))


def _as_cell(element: Any) -> float | str:
    value = element.item() if isinstance(element, (np.number, np.bool_)) else element
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value if isinstance(value, (int, float)) else str(value)


def _write_text(columns: list[list[Any]], file: IO[bytes], separator: str) -> None:
    texts = {cell for column in columns for cell in set(column) if isinstance(cell, str)}
    if not all(map(str.isascii, texts)):
        file.write(codecs.BOM_UTF8)
    stream = io.TextIOWrapper(file, "utf-8", newline="")
    # The writer quotes only the characters of its line ending, which must so include any "\r".
    ending = "\r\n" if any("\r" in text for text in texts) else "\n"
    escaped = {text: escape_text(text) for text in texts}
    rows = zip(*([escaped.get(cell, cell) for cell in column] for column in columns), strict=True)
    csv.writer(stream, delimiter=separator, lineterminator=ending).writerows(rows)
    stream.detach()


def _write_workbook(columns: list[list[Any]], file: IO[bytes]) -> None:
    if len(columns[0]) > _EXCEL_ROWS or len(columns) > _EXCEL_COLUMNS:
        raise ValueError(
            f"A sheet holds {_EXCEL_ROWS:,} rows and {_EXCEL_COLUMNS:,} columns, and this table "
            f"has {len(columns[0]):,} and {len(columns):,}. Write it as CSV."
        )
    with import_optional("xlsxwriter", "excel").Workbook(file, {"constant_memory": True}) as book:
        sheet, as_text = book.add_worksheet("runs"), book.add_format({"num_format": "@"})
        sheet.freeze_panes(1, 1)
        sheet.set_column(1, len(columns), 14)
        for i, row in enumerate(zip(*columns, strict=True)):
            for j, cell in enumerate(row):
                # Excel has no infinity, and would round an integer of more than 15 digits.
                if isinstance(cell, str) or not abs(cell) < (1e15 if type(cell) is int else np.inf):
                    sheet.write_string(i, j, str(cell), as_text)
                else:
                    sheet.write(i, j, cell)
