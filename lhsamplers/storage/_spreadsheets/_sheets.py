"""From a file to rows of text: a text file's encoding and separator, or a workbook's sheets."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from ..._checks import brief, listing, suggestion
from ..._exceptions import StorageError
from ..._labels import normalised_label
from ..._optional import import_optional
from .._archive import DAMAGE, HEADER, SQLITE
from ._cells import EXACT, read_cell
from ._workbook_xml import column_number, mark_formulas, sheet_extent

#: The limit on a file, or on an unpacked workbook. A million runs of 20 inputs take 0.4 GB as CSV.
MAX_BYTES = 10**9
#: The limits on one line of text. A spreadsheet holds 16,384 columns.
MAX_LINE_BYTES, MAX_COLUMNS = 2 * 10**7, 10**6
#: The limit on the rectangle around a sheet's values, all of which is read into memory.
MAX_CELLS = 5 * 10**7
#: The header must be within this many rows.
HEADER_SEARCH_ROWS = 200

_SEPARATORS = "\t;,| "
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BLOCK_BYTES = 2**16
_SENTINEL = "\ue001"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # which starts as UTF-16's does
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: What Excel writes on Windows in each region, on an old Mac, and for DOS. The first is commonest.
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, *range(1250, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
    "latin_1",  # which decodes anything
)
_STRAY_BYTES = "lhsamplers.stray"


def _decode_stray_bytes(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(_CODE_PAGES[0], "replace"), error.end


codecs.register_error(_STRAY_BYTES, _decode_stray_bytes)


class Encoding(NamedTuple):
    name: str
    #: Whether only the ASCII characters are certain. These include all numbers.
    is_guess: bool = False

    def text(self, data: bytes) -> io.TextIOWrapper:
        """Return `data` as a text stream that leaves the line ends as they are."""
        return io.TextIOWrapper(io.BytesIO(data), self.name, _STRAY_BYTES, newline="")


class Sheet(NamedTuple):
    #: The file and any sheet, as messages name them.
    source: str
    rows: Iterator[list[str]]
    #: A workbook has no separator.
    separator: str | None = None
    guessed_encoding: str | None = None
    #: Where the first formula is, on a workbook's sheet that has any.
    first_formula: str | None = None


def read_sheets(
    path: Path,
    words: Collection[str],
    encoding: str | None = None,
    sheet: str | None = None,
    hidden: bool = False,
) -> list[Sheet]:
    """Return a workbook's sheets, or a text file as one sheet. `words` help to find its encoding.

    The kind of file is told by its contents, since people rename files.
    """
    if not path.exists():
        neighbours = [file.name for file in islice(path.parent.glob("*"), 10_000)]
        raise FileNotFoundError(f"There is no file {path}.{suggestion(path.name, neighbours)}")
    data = _read_bytes(path)
    if data.startswith((_ZIP, _OLE)):
        return _workbook_sheets(data, path, sheet, hidden)
    if data.startswith(SQLITE):
        raise StorageError(f"{path} is a database. If it is a checkpoint, use `read_checkpoint`.")
    text_encoding = detect_encoding(data, str(path), words, encoding)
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
    guess = text_encoding.name if text_encoding.is_guess else None
    return [Sheet(str(path), rows, separator, guess)]


def detect_encoding(
    data: bytes, source: str, words: Collection[str], stated: str | None
) -> Encoding:
    """Return the encoding that a byte-order mark shows, or the `stated` one, or else a guess.

    The guess is UTF-8 if that fits, or else the code page in which most of the `words` appear.
    """
    detected = next((name for bom, name in _BYTE_ORDER_MARKS.items() if data.startswith(bom)), None)
    start = data[:_BLOCK_BYTES]
    if not detected and 4 * start.count(0) > len(start):  # ASCII in UTF-16 is half zero bytes
        detected = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if name := detected or stated:
        try:
            data.decode(name)
        except LookupError:
            raise ValueError(f"The encoding {brief(name)} is unknown. One is 'cp1252'.") from None
        except UnicodeError as error:
            raise StorageError(f"{source} is damaged, or is no text in {name}: {error}.") from None
        return Encoding(name)
    if data.isascii() or _decodes(data, "utf-8"):
        return Encoding("utf-8")
    non_ascii_words = {word.casefold() for word in words if not word.isascii()}
    pages = (*_CODE_PAGES, "utf-8")  # with some bytes pasted from a code page
    texts = {page: start.decode(page, errors="replace").casefold() for page in pages}
    hits = {page: sum(word in text for word in non_ascii_words) for page, text in texts.items()}
    ranked = sorted(pages, key=lambda page: -hits[page])
    best = next(page for page in ranked if page == "utf-8" or _decodes(data, page))
    return Encoding(best, is_guess=not hits[best])


def _decodes(data: bytes, name: str) -> bool:
    try:
        return bool(data.decode(name))
    except UnicodeError:
        return False


def _read_bytes(path: Path) -> bytes:
    """Read the file in blocks, so that an endless line is refused before the rest is read."""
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
    """Return the most cells that any separator gives. Several spaces in a row count as one."""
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
    """Return how many characters end up in cells that are numbers, and whether any line is split.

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
    """Yield the rows, and refuse a quotation mark that is not closed.

    Such a mark swallows the lines after it. That shows in a cell that holds a whole row, or in the
    loss of a sentinel that is appended as the last line.
    """
    reader = _csv_reader(chain(lines, [_SENTINEL]), separator)
    row_number, next_line = 1, 1
    try:
        for row in reader:
            if row == [_SENTINEL]:
                return
            if reader.line_num > next_line and _has_swallowed_rows(row, separator):
                break
            yield row
            row_number, next_line = row_number + 1, reader.line_num + 1
        else:
            row_number -= 1  # the last row that was read has swallowed the sentinel
    except csv.Error as error:
        if "field limit" in str(error) and reader.line_num == next_line:
            raise StorageError(
                f"{path} is no table: its line {next_line} has a cell that is longer than the "
                f"limit of {csv.field_size_limit():,} characters. Check its separators and line "
                "breaks."
            ) from None
    raise StorageError(
        f"{path} is no table, or its row {row_number} has a quotation mark that is not closed "
        "there."
    )


def _has_swallowed_rows(row: list[str], separator: str) -> bool:
    """Return whether a cell holds a whole row with numbers, as it does between two ditto marks."""
    inner = (line.split(separator) for cell in row for line in cell.splitlines()[1:])
    return any(len(cells) >= len(row) and any(map(read_cell, cells)) for cells in inner)


def _workbook_sheets(data: bytes, path: Path, sheet_name: str | None, hidden: bool) -> list[Sheet]:
    """Return the sheet with this name, or else all that are visible, and perhaps `hidden` ones."""
    if data.startswith(_ZIP):
        with _as_unreadable(path, *DAMAGE):
            _check_unpacked_size(data, path)
    calamine = import_optional("python_calamine", "excel")
    with _as_unreadable(path, calamine.CalamineError):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if sheet_name is not None:
            sheets = [s for s in sheets if normalised_label(s.name) == normalised_label(sheet_name)]
        elif not hidden:
            sheets = [s for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        grids = {s.name: book.get_sheet_by_name(s.name).to_python(False) for s in sheets}
    if sheet_name is not None and not grids:
        raise StorageError(
            f"{path} has no sheet {sheet_name!r}, only {listing(book.sheet_names)}."
            + suggestion(sheet_name, book.sheet_names)
        )
    with _as_unreadable(path, *DAMAGE, SyntaxError):  # the last is how ElementTree refuses XML
        first_formulas = mark_formulas(data, grids) if data.startswith(_ZIP) else {}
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


@contextmanager
def _as_unreadable(path: Path, *errors: type[Exception]) -> Iterator[None]:
    """Turn these `errors` into a `StorageError` that says the workbook cannot be read."""
    try:
        yield
    except StorageError:
        raise
    except errors as error:
        raise StorageError(
            f"{path} cannot be read as a workbook ({error}). It may be damaged, or protected by a "
            "password. Open it, and save it again as .xlsx or CSV."
        ) from None


def _check_unpacked_size(data: bytes, path: Path) -> None:
    """Refuse what memory cannot hold. One stray value in a far corner would take gigabytes."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if HEADER in archive.namelist():
        raise StorageError(f"{path} is no table. If `Runs.save` wrote it, use `Runs.load`.")
    _check_size(sum(member.file_size for member in archive.infolist()), path, "unpacks to")
    for name in archive.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            column, row = sheet_extent(archive.open(name))
            if row * column_number(column) > MAX_CELLS:
                raise StorageError(
                    f"{path} has values as far as column {column} and row {row}, and the limit for "
                    f"a sheet is {MAX_CELLS:,} cells. Delete any stray cells, or save it as CSV."
                )
