"""Reading runs and measurements from tables as people save them."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._checks import brief, check_option, check_path, listing, suggestion
from ..._exceptions import StorageWarning, warn
from ...design import Design, Runs, batch_of, check_design, column_names
from ...inputs import as_inputs, numeric_inputs
from ._cells import DECIMAL_MARKS, normalise_label
from ._existing import existing_columns
from ._returned import Returned, returned_runs
from ._sheets import read_sheets
from ._table import Table, read_table

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read_results(
    path: Paths,
    design: Design | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    inputs: Any = None,
    ignore: str | Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Runs:
    """Read a model's outputs from CSV, TSV or Excel files, as people save them.

    The encoding, the separator and the decimal mark are found from the file. Titles, units, empty
    rows and columns of remarks are passed over, and headers may differ in letter case and spaces.
    What remains ambiguous is refused. Workbooks need the ``excel`` extra.

    Parameters
    ----------
    path : str or path, or a list of them
        Several files, or a workbook's sheets, may each hold some of the runs or of the outputs.
    design : Design, optional
        The design that was run. Rows are matched to it by their ``run`` column, in any order; the
        ids may have a common prefix, as in ``Run_7``. Any inputs' columns are checked against it.
        Without a design, the table holds inputs and outputs, as for `Runs.from_frame`.
    outputs : str or list of str, optional
        The columns that hold outputs. With a design, the default is all other columns of numbers.
    inputs : Inputs or marginals, optional
        Without a design, the distribution that the runs were drawn from.
    ignore : str or list of str
        Columns that are neither inputs nor outputs.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which ``1,234`` could be either.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1250"``. It matters only for
        names, and is found if the design has names or categories that tell it.
    sheet : str, optional
        The one sheet to read. By default, all visible sheets that fit are read.

    Returns
    -------
    Runs
        An output is NaN where its cell is empty or holds an error or a word, and where the run has
        no row. Estimators refuse such failed runs unless they are told to drop them.

    Raises
    ------
    StorageError
        If a cell is ambiguous or no number, a run is unknown or has two different outputs, or an
        input differs from the design's, or a formula was never calculated. The message names the
        file, the row and the column. Also if a file has more than 1,000 MB, unpacked, a line more
        than 20 MB, or a sheet more than 50 million cells.

    Warns
    -----
    StorageWarning
        If some runs have no row, or a column with many numbers is left out. Without a design and
        `inputs`, also if a column that is taken for an input looks like a counter or a seed.

    See Also
    --------
    write_table : Writes the design for the program or the people who run it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"span": (3, 4)}, rng=0).design(3)
    >>> lines = ["Beam trials", "Run;Sag;Notes", ";mm;", "Run_2;0,47;", "Run_0;0,33;again",
    ...          "Run_1;#DIV/0!;"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "results.csv")
    ...     _ = path.write_text("\\n".join(lines), encoding="utf-16")
    ...     lhs.read_results(path, design).y
    array([0.33,  nan, 0.47])
    """
    if design is not None:
        if inputs is not None:
            raise ValueError("`design` has its own inputs. Leave `inputs` out, or `design`.")
        runs, listed, _ = read_results_for_design(
            path, design, outputs, ignore, decimal, encoding, sheet
        )
        if not listed.all():
            absent = listing(batch_of(design).ids[~listed])
            message = f"The results have no row for the runs {absent}, which count as failed."
            warn(message, StorageWarning)
        return runs

    ignored = _column_names(ignore, "ignore")
    if outputs is None:
        raise ValueError("Give the `design` that was run, or else name the table's `outputs`.")
    names, is_numeric = _column_names(outputs, "outputs"), None
    if inputs is not None:
        inputs = as_inputs(inputs)
        is_numeric = dict(zip(inputs.names, numeric_inputs(inputs), strict=True))
    headings = [*names, *(is_numeric or ()), *ignored]
    files = _read_tables(path, headings, (), decimal, encoding, sheet)
    columns, labels = existing_columns(files, names, is_numeric, ignored)
    categories = [np.unique(column) for column in columns.values() if column.dtype == object]
    _warn_of_guessed_encoding(files, chain(columns, *categories))
    return Runs.from_frame(columns, labels, inputs)


def read_results_for_design(
    path: Paths,
    design: Design,
    outputs: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    usual: Sequence[str] = (),
) -> Returned:
    """Do as `read_results` for a design. `outputs` defaults to `usual` if the tables have those."""
    check_design(design)
    names = None if outputs is None else _column_names(outputs, "outputs")
    ignored = _column_names(ignore, "ignore")
    if both := [name for name in names or () if name in design.names]:
        raise ValueError(f"`outputs` names {listing(both)}, which the design has as inputs.")
    objects = design.x.flat if design.x.dtype == object else ()
    categories = {value for value in objects if isinstance(value, str)}
    headings = [*design.names, *(names or usual)]
    files = _read_tables(path, headings, categories, decimal, encoding, sheet)
    if names is None and usual:
        present = [table.find_outputs(usual, design.names) for table in chain(*files)]
        names = list(usual) if set().union(*present) == set(usual) else None
    returned = returned_runs(files, design, names, ignored)
    _warn_of_guessed_encoding(files, column_names(returned.runs) if names is None else ())
    return returned


def read_measurements(
    path: Path,
    names: Sequence[str],
    units: Mapping[str, str],
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, Floats]:
    """Return the measurements of those outputs and axes in `names` that the table has.

    NaN marks what was not measured. A unit in the table must agree with the study's `units`.
    """
    sheets = read_sheets(path, names, encoding, sheet)
    tables = [read_table(part, names, decimal) for part in sheets]
    table, *others = [table for table in tables if table.find(names)] or tables[:1]
    if others:
        raise table.error(
            f"has measurements, and so has {others[0].sheet.source}. Choose a `sheet`."
        )
    if not (columns := table.find(names)):
        raise table.no_column_error(names[0])
    # A misspelt heading must not drop a measurement unnoticed.
    for j, label in enumerate(table.labels):
        is_saved_index = j == 0 and not normalise_label(label)
        is_exempt = j in columns.values() or table.is_remarks(j) or is_saved_index
        if not is_exempt and table.numbers(j).is_numeric:
            raise table.error(
                f"has numbers under {label!r}, which is not among the outputs and their axes, "
                f"{listing(names)}.{suggestion(label, names)} Rename or remove that column."
            )
    values = {name: table.values(column) for name, column in columns.items()}
    has_numbers = np.asarray(~np.isnan(list(values.values())).all(axis=0))
    table.check_no_other_header(~has_numbers)
    for name, column in columns.items():
        if np.isnan(values[name]).all():
            raise table.error(
                f"has no number under {table.labels[column]!r}. Fill it, or remove it."
            )
        unit, expected = table.unit(column), units.get(name, "")
        if unit and expected and unit != re.sub(r"[][() ]", "", expected):
            raise table.error(f"has {name!r} in {unit}, but the study has it in {expected}.")
    return {name: column[has_numbers] for name, column in values.items()}


def _read_tables(
    path: Any,
    names: list[str],
    categories: Collection[str],
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> list[list[Table]]:
    """Return the tables of each file. `names` and `categories` are the texts expected in them."""
    paths = list(path) if np.iterable(path) and not isinstance(path, (str, bytes)) else [path]
    if not paths:
        raise ValueError("`path` lists no file.")
    for file in paths:
        check_path(file, "path")
    files = []
    for file in paths:
        sheets = read_sheets(Path(file).expanduser(), [*names, *categories], encoding, sheet)
        files.append([read_table(part, names, decimal) for part in sheets])
    if decimal is not None:
        check_option(decimal, "decimal", DECIMAL_MARKS)
    return files


def _column_names(value: Any, argument: str) -> list[str]:
    names = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if not all(isinstance(name, str) for name in names) or not (names or argument == "ignore"):
        raise TypeError(f"`{argument}` must name a column, or list several, not {brief(value)}.")
    return names


def _warn_of_guessed_encoding(files: list[list[Table]], texts: Iterable[str]) -> None:
    """Warn if a wrong guess of the encoding may have misspelt any of these `texts`."""
    sheets = [table.sheet for table in chain(*files) if table.sheet.guessed_encoding]
    if sheets and (non_ascii := [text for text in texts if not text.isascii()]):
        warn(
            f"{sheets[0].source} is not Unicode, and was read as {sheets[0].guessed_encoding}. Its "
            f"numbers are right in any case. If {non_ascii[0]!r} is misspelt, name the `encoding`.",
            StorageWarning,
        )
