"""The rows of a text file, or of each sheet of a workbook, as lists of text."""

import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from ..._checks import listing, suggestion
from ..._exceptions import StorageError
from ..._labels import as_typed
from ..._optional import import_optional
from .._archive import DAMAGE, HEADER, SQLITE
from ._encoding import encoding_of
from ._formulas import mark_formulas
from ._numbers import EXACT, read_cell

#: Of a file, or of a workbook once unpacked. A million runs of 20 inputs take 0.4 GB as CSV.
MAX_BYTES = 10**9
#: Of one line of text. A spreadsheet holds 16,384 columns.
MAX_LINE_BYTES, MAX_COLUMNS = 2 * 10**7, 10**6
#: In the rectangle around a sheet's values, all of which the reader of workbooks holds.
MAX_CELLS = 5 * 10**7
#: The header must be among them.
HEADER_SEARCH_ROWS = 200

_SEPARATORS = "\t;,| "
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_BLOCK_BYTES = 2**16
_SENTINEL = "\ue001"


class Sheet(NamedTuple):
    source: str
    rows: Iterator[list[str]]
    #: ``None`` for a workbook.
    separator: str | None = None
    #: The code page, if it had to be guessed.
    guessed_encoding: str | None = None
    #: Where the first formula is, on a workbook's sheet that has any.
    first_formula: str | None = None


def read_sheets(
    path: Path,
    words: Collection[str],
    encoding: str | None,
    sheet: str | None,
    hidden: bool = False,
) -> list[Sheet]:
    """A file's kind is told by its contents, since people rename files."""
    if not path.exists():
        neighbours = [file.name for file in islice(path.parent.glob("*"), 10_000)]
        raise FileNotFoundError(f"There is no file {path}.{suggestion(path.name, neighbours)}")
    data = _read_bytes(path)
    if data.startswith((_ZIP, _OLE)):
        return _workbook_sheets(data, path, sheet, hidden)
    if data.startswith(SQLITE):
        raise StorageError(f"{path} is a database. If it is a checkpoint, use `read_checkpoint`.")
    text_encoding = encoding_of(data, str(path), words, encoding)
    lines = text_encoding.text(data)
    first_lines = list(islice(lines, HEADER_SEARCH_ROWS))
    for number, line in enumerate(first_lines, 1):
        if len(line) > MAX_COLUMNS and _max_cell_count(line) > MAX_COLUMNS:
            raise _long_line_error(path, number, f"{MAX_COLUMNS:,} cells")
    if first_lines and (declared := _DECLARED_SEPARATOR.fullmatch(first_lines[0])):
        separator, first_lines[0] = declared[1], "\n"
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _separator_score(candidate, first_lines))
    rows = _text_rows(chain(first_lines, lines), separator, path)
    return [
        Sheet(str(path), rows, separator, text_encoding.name if text_encoding.is_guess else None)
    ]


def _read_bytes(path: Path) -> bytes:
    """It is read in blocks, so that a line without end is refused before the rest is read."""
    _check_size(path.stat().st_size, path, "has")
    contents, line_start = io.BytesIO(), 0
    with path.open("rb") as file:
        is_text = not file.peek().startswith((_ZIP, _OLE, SQLITE))
        while block := file.read(_BLOCK_BYTES):
            if (line_break := max(block.rfind(b"\n"), block.rfind(b"\r"))) >= 0:
                line_start = contents.tell() + line_break + 1
            contents.write(block)
            _check_size(contents.tell(), path, "has over")  # a pipe tells no size
            if is_text and contents.tell() - line_start > MAX_LINE_BYTES:
                number = max(map(contents.getvalue().count, (b"\n", b"\r"))) + 1
                raise _long_line_error(path, number, f"{MAX_LINE_BYTES / 1e6:g} MB")
    return contents.getvalue()


def _max_cell_count(line: str) -> int:
    """Under any separator. Several spaces in a row are one."""
    words = line.split(maxsplit=MAX_COLUMNS)
    return max(len(words), *(line.count(mark) + 1 for mark in _SEPARATORS if mark != " "))


def _long_line_error(path: Path, number: int, limit: str) -> StorageError:
    return StorageError(
        f"{path} is no table: its line {number} is too long, with more than {limit}. A table has a "
        "line break after each run."
    )


def _check_size(size: int, path: Path, verb: str) -> None:
    if size > MAX_BYTES:
        raise StorageError(
            f"{path} {verb} {size / 1e6:,.0f} MB, and the limit for one table is "
            f"{MAX_BYTES / 1e6:,.0f} MB. Split it into several files, or remove what is not "
            "needed."
        )


def _separator_score(separator: str, lines: Sequence[str]) -> tuple[int, bool]:
    """The right separator leaves the most digits in cells that are numbers.

    `csv.Sniffer` takes decimal commas for separators, and is misled by titles. Spaces also split
    titles and remarks, so they must do twice as well as the others.
    """
    try:
        rows = [row for row in _csv_reader(lines, separator) if len(row) > 1]
    except csv.Error:
        return -1, False
    cells = (cell.strip() for row in rows for cell in row)
    digits = sum(len(cell) for cell in cells if read_cell(cell) and cell[-1] != ",")
    return digits // (2 if separator == " " else 1), bool(rows)


def _csv_reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _text_rows(lines: Iterable[str], separator: str, path: Path) -> Iterator[list[str]]:
    """A quotation mark that is never closed would swallow the rows after it, and our own last."""
    count, line, reader = 0, 0, _csv_reader(chain(lines, [_SENTINEL]), separator)
    try:
        for count, row in enumerate(reader, 1):  # noqa: B007
            if row == [_SENTINEL]:
                return
            if reader.line_num > line + 1 and _has_swallowed_rows(row, separator):
                break
            line = reader.line_num
            yield row
    except csv.Error as error:
        count += 1
        if "field limit" in str(error) and reader.line_num == line + 1:
            raise StorageError(
                f"{path} is no table: its line {line + 1} has a cell that is longer than the limit "
                f"of {csv.field_size_limit():,} characters. Check its separators and line breaks."
            ) from None
    raise StorageError(
        f"{path} is no table, or its row {count} has a quotation mark that is not closed there."
    )


def _has_swallowed_rows(row: list[str], separator: str) -> bool:
    """As between two ditto marks."""
    inner = (line.split(separator) for cell in row for line in cell.splitlines()[1:])
    return any(len(cells) >= len(row) and any(map(read_cell, cells)) for cells in inner)


def _workbook_sheets(data: bytes, path: Path, sheet_name: str | None, hidden: bool) -> list[Sheet]:
    if data.startswith(_ZIP):
        _check_unpacked(data, path)
    calamine = import_optional("python_calamine", "excel")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (
                (hidden or sheet.visible == calamine.SheetVisibleEnum.Visible)
                if sheet_name is None
                else as_typed(sheet.name) == as_typed(sheet_name)
            )
        ]
        grids = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except calamine.CalamineError as error:
        raise _unreadable_error(path, error) from None
    if sheet_name is not None and not names:
        raise StorageError(
            f"{path} has no sheet {sheet_name!r}, only {listing(book.sheet_names)}."
            + suggestion(sheet_name, book.sheet_names)
        )
    try:
        first_formulas = mark_formulas(data, grids) if data.startswith(_ZIP) else {}
    except (*DAMAGE, SyntaxError) as error:  # the latter is how ElementTree refuses XML
        raise _unreadable_error(path, error) from None
    return [
        Sheet(
            f"{path} (sheet {name!r})",
            (list(map(_as_text, row)) for row in grid),
            first_formula=first_formulas.get(name),
        )
        for name, grid in grids.items()
    ]


def _as_text(cell: Any) -> str:
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() else f"{EXACT}{cell!r}"
    return str(cell)


def _unreadable_error(path: Path, cause: Exception) -> StorageError:
    return StorageError(
        f"{path} cannot be read as a workbook ({cause}). It may be damaged, or protected by a "
        "password. Open it, and save it again as .xlsx or CSV."
    )


def _check_unpacked(data: bytes, path: Path) -> None:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if HEADER in archive.namelist():
            raise StorageError(f"{path} is no table. If `Runs.save` wrote it, use `Runs.load`.")
        _check_size(sum(member.file_size for member in archive.infolist()), path, "unpacks to")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                _check_extent(archive.open(name), path)
    except StorageError:
        raise
    except DAMAGE as error:
        raise _unreadable_error(path, error) from None


def _check_extent(xml: Any, path: Path) -> None:
    """One stray value in a far corner would have the reader ask for hundreds of gigabytes."""
    letters, last_row, rest = set[bytes](), 0, b""
    while chunk := xml.read(2**22):
        if cells := _FILLED_CELL.findall(rest + chunk):
            letters.update(cell[0] for cell in cells)
            last_row = max(last_row, int(cells[-1][1]))
        rest = chunk[-200:]
    last = max(letters, key=lambda letter: (len(letter), letter), default=b"")
    if last_row * sum((letter - 64) * 26**k for k, letter in enumerate(last[::-1])) > MAX_CELLS:
        raise StorageError(
            f"{path} has values as far as column {last.decode()} and row {last_row}, and the limit "
            f"for a sheet is {MAX_CELLS:,} cells. Delete any stray cells, or save it as CSV."
        )
