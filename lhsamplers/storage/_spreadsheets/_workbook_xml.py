"""The formulas of an .xlsx workbook, and whether the values that it stores for them are real.

Programs that write workbooks do not calculate. For a formula, openpyxl stores no value and
XlsxWriter stores 0, and both set ``fullCalcOnLoad`` (ECMA-376, part 1, 18.2.2) so that a
spreadsheet calculates it on opening. The reader of values shows none of that.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from ._numbers import UNCALCULATED, UNCONFIRMED_ZERO

HOW_TO_CALCULATE = (
    "Open the workbook in a spreadsheet, recalculate all (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in "
    "LibreOffice), and save it."
)
_WORKBOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_FORMULA_TAG = re.compile(rb"f[ >/](?<=[<:]f.)")  # the letter comes first, which is far quicker
_ADDRESS = re.compile(r"\$?([A-Z]+)\$?(\d+)")

Grid = list[list[Any]]


class _Formula(NamedTuple):
    """The cell of a formula, counted from 0."""

    row: int
    column: int
    #: Whether its value is stored as text, which may rightly be empty.
    stores_text: bool


def mark_formulas(data: bytes, grids: dict[str, Grid]) -> dict[str, str]:
    """Mark placeholders in the sheets' `grids`. Return where the first formula of each is."""
    archive, first_formulas = zipfile.ZipFile(io.BytesIO(data)), {}
    if not {_WORKBOOK, _RELATIONS} <= set(archive.namelist()):  # as in .ods and .xlsb files
        return {}
    workbook = ElementTree.fromstring(archive.read(_WORKBOOK))
    awaits_calculation = any(
        options.get("fullCalcOnLoad") in ("1", "true")
        or options.get("calcOnSave") in ("0", "false")
        for options in workbook.iterfind("{*}calcPr")
    )
    targets = {
        relation.get("Id"): relation.get("Target", "").removeprefix("/").removeprefix("xl/")
        for relation in ElementTree.fromstring(archive.read(_RELATIONS))
    }
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        name = sheet.get("name", "")
        relation_id = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if name in grids and _may_have_formulas(archive.open(part := f"xl/{targets[relation_id]}")):
            formulas = list(_formulas_in(archive.open(part), grids[name]))
            if formulas:
                _mark(grids[name], formulas, awaits_calculation)
                first_formulas[name] = f"row {formulas[0].row + 1}, column {formulas[0].column + 1}"
    return first_formulas


def _may_have_formulas(xml: IO[bytes]) -> bool:
    """Most sheets have none, and a search for the tag takes far less time than parsing."""
    overlap = b""
    while chunk := xml.read(2**22):
        if _FORMULA_TAG.search(overlap + chunk):
            return True
        overlap = chunk[-2:]
    return False


def _formulas_in(xml: IO[bytes], grid: Grid) -> Iterator[_Formula]:
    """A row or a cell that states no address follows the one before it."""
    row, width = -1, max(map(len, grid), default=0)
    for _, element in ElementTree.iterparse(xml):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            column = _position(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if (formula := cell.find("{*}f")) is None:
                continue
            stores_text = cell.get("t") == "str" and cell.find("{*}v") is not None
            yield _Formula(row, column, stores_text)
            if formula.get("t") == "array":  # only the first cell of its range has the tag
                last_row, last_column = _position(formula.get("ref", "A1").rpartition(":")[2])
                rows = range(row, min(last_row + 1, len(grid)))
                columns = range(column, min(last_column + 1, width))
                yield from (_Formula(*place, stores_text) for place in product(rows, columns))
        element.clear()


def _mark(grid: Grid, formulas: list[_Formula], awaits_calculation: bool) -> None:
    """A stored 0 is a placeholder on two signs together, and may be one on either sign alone.

    One is that the workbook awaits calculation, but a program may also have supplied true values.
    The other is that no formula in the column has another value, but that may also be true. The
    first sign is lost when a spreadsheet saves the workbook without calculating it.
    """
    # The grid ends at the last stored value, and formulas without one may lie beyond that.
    grid += [[] for _ in range(len(grid), max(formula.row for formula in formulas) + 1)]
    width = max(max(formula.column for formula in formulas) + 1, *map(len, grid))
    for cells in grid:
        cells += [""] * (width - len(cells))
    columns_with_values = {
        column for row, column, _ in formulas if grid[row][column] not in ("", 0)
    }
    for row, column, stores_text in formulas:
        value, signs = grid[row][column], (awaits_calculation, column not in columns_with_values)
        is_zero = type(value) in (int, float) and value == 0
        if (value == "" and not stores_text) or (is_zero and all(signs)):
            grid[row][column] = UNCALCULATED
        elif is_zero and any(signs):
            grid[row][column] = UNCONFIRMED_ZERO


def _position(address: str) -> tuple[int, int]:
    """The row and the column of an address such as ``AB12``, counted from 0."""
    if (parts := _ADDRESS.fullmatch(address.upper())) is None:
        raise ValueError(f"{address!r} is no address of a cell")
    column = 0
    for letter in parts[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(parts[2]) - 1, column - 1
