"""What the reader of values does not tell about an .xlsx workbook: its extent and its formulas.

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

from ._cells import UNCALCULATED, UNCONFIRMED_ZERO

HOW_TO_CALCULATE = (
    "Open the workbook in a spreadsheet, recalculate all (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in "
    "LibreOffice), and save it."
)
_WORKBOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_FORMULA_TAG = re.compile(rb"f[ >/](?<=[<:]f.)")  # the letter comes first, which is far quicker
_ADDRESS = re.compile(r"\$?([A-Z]+)\$?(\d+)")
_FILLED_CELL = re.compile(rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')

Grid = list[list[Any]]


class _Formula(NamedTuple):
    """The cell of a formula, counted from 0."""

    row: int
    column: int
    #: Whether its value is stored as text, which may rightly be empty.
    stores_text: bool


def sheet_extent(xml: IO[bytes]) -> tuple[str, int]:
    """Return the letters of the last column, and the last row, in which a sheet has values."""
    columns, last_row = set[bytes](), 0
    for chunk in _chunks(xml, overlap=200):
        if cells := _FILLED_CELL.findall(chunk):
            columns.update(letters for letters, _ in cells)
            last_row = max(last_row, int(cells[-1][1]))
    return max(map(bytes.decode, columns), key=column_number, default=""), last_row


def mark_formulas(data: bytes, grids: dict[str, Grid]) -> dict[str, str]:
    """Mark placeholders in the sheets' `grids`, and return where each has its first formula."""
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
        if (name := sheet.get("name", "")) not in grids:
            continue
        relation_id = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        member = f"xl/{targets[relation_id]}"
        # Most sheets have no formulas, and a search for the tag takes far less time than parsing.
        if not any(map(_FORMULA_TAG.search, _chunks(archive.open(member), overlap=2))):
            continue
        if formulas := list(_formulas_in(archive.open(member), grids[name])):
            _mark_placeholders(grids[name], formulas, awaits_calculation)
            first_formulas[name] = f"row {formulas[0].row + 1}, column {formulas[0].column + 1}"
    return first_formulas


def _chunks(xml: IO[bytes], overlap: int) -> Iterator[bytes]:
    """Yield the file in pieces that share `overlap` bytes, so that no tag is missed at a cut."""
    tail = b""
    while chunk := xml.read(2**22):
        yield tail + chunk
        tail = chunk[-overlap:]


def _formulas_in(xml: IO[bytes], grid: Grid) -> Iterator[_Formula]:
    """Yield the cells with formulas. A row or cell without an address follows the one before it."""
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


def _mark_placeholders(grid: Grid, formulas: list[_Formula], awaits_calculation: bool) -> None:
    """Put `UNCALCULATED` or `UNCONFIRMED_ZERO` into the `grid` where a formula has no sure value.

    Two signs suggest that a stored 0 is a placeholder: the workbook awaits calculation, and no
    formula in the column has another value. Both together count as proof. One alone does not, since
    a program may supply true values, and a column may be truly 0. The first sign is lost when a
    spreadsheet saves the workbook without calculating it.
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
        value = grid[row][column]
        signs = (awaits_calculation, column not in columns_with_values)
        is_zero = type(value) in (int, float) and value == 0
        if (value == "" and not stores_text) or (is_zero and all(signs)):
            grid[row][column] = UNCALCULATED
        elif is_zero and any(signs):
            grid[row][column] = UNCONFIRMED_ZERO


def _position(address: str) -> tuple[int, int]:
    """Return the row and the column of an address such as ``AB12``, counted from 0."""
    if (parts := _ADDRESS.fullmatch(address.upper())) is None:
        raise ValueError(f"{address!r} is not the address of a cell")
    return int(parts[2]) - 1, column_number(parts[1]) - 1


def column_number(letters: str) -> int:
    """Return 1 for ``A``, 26 for ``Z``, 27 for ``AA``, and so on."""
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
