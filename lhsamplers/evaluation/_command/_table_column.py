"""Reading a curve from a column of a solver's table."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._checks import brief
from ._expression import Reading
from ._number_reading import NOT_FINITE, parse_number
from ._text_files import OVERLAP, open_text

#: Each is tried in turn on the header. ``None`` stands for any run of blanks.
_DELIMITERS = (",", ";", "\t", "|", None)
_COMMENT_MARKS = "#%!"
_EMPTY_OR_RULE = re.compile(r"[\s,;|=_+\-\x1a]*")
_NOT_FINITE = re.compile(NOT_FINITE)
_QUOTED_OR_PLAIN = re.compile(r'"([^"]*)"|(\S+)')


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str | None

    def row_in(self, line: str) -> list[str] | None:
        """Return the cells of a line, or ``None`` if it is empty, a rule or a comment."""
        if _EMPTY_OR_RULE.fullmatch(line):
            return None
        cells = _cells(line, self.delimiter, len(self.cells))
        # A row whose first cell is #N/A or #### is not a comment.
        return cells if self.fits(cells) or line.lstrip()[0] not in _COMMENT_MARKS else None

    def fits(self, cells: list[str]) -> bool:
        """Return whether these cells look like a row, whatever the first one holds."""
        is_numeric = all(map(_is_value, cells[1:] or cells))
        return len(cells) == len(self.cells) and is_numeric


class TableColumn(NamedTuple):
    """The column under the heading `name`, and the heading of its axis, if it has one."""

    name: str
    axis: str | None

    def read(self, path: Path) -> Reading:
        """Read the file. A ``ValueError`` holds the end of a sentence that names the file."""
        values: list[float] = []
        axis_values: list[float] = []
        for line_number, header, cells in self._rows(path):
            if len(cells) != len(header.cells):
                raise ValueError(
                    f"line {line_number} has {len(cells)} cells under {len(header.cells)} "
                    f"headings: {brief(cells)}"
                )
            for heading, numbers in ((self.name, values), (self.axis, axis_values)):
                if heading is not None:
                    cell = cells[header.cells.index(heading)]
                    number = parse_number(cell)
                    if number is None:
                        hint = " here, where numbers have no commas" if "," in cell else ""
                        raise ValueError(
                            f"line {line_number} has {brief(cell)} under {heading!r}, which is not "
                            f"a finite number{hint}"
                        )
                    numbers.append(number)
        if not values:
            raise ValueError(f"there are no rows under the heading {self.name!r}")
        return Reading(values, axis_values)

    @property
    def _headings(self) -> list[str]:
        return [self.name] if self.axis is None else [self.name, self.axis]

    def _rows(self, path: Path) -> Iterator[tuple[int, _Header, list[str]]]:
        """Yield each row of the table, with its line number and its header.

        The header is the last line with the headings before the first row with a number. Text after
        an empty line ends the table, until the header is repeated on a new page.
        """
        header, first_line = None, ""
        has_rows = has_ended = follows_gap = False
        with open_text(path) as file:
            for line_number, line in enumerate(iter(lambda: file.readline(OVERLAP), ""), 1):
                first_line = first_line or line.strip()
                candidate = self._as_header(line)
                if candidate and (not has_rows or candidate == header):
                    if has_rows and self.axis is None:  # an axis would show a second table
                        raise ValueError(
                            f"line {line_number} repeats the header. Give an `index` if the table "
                            "goes on there"
                        )
                    header, has_ended = candidate, False
                elif header and (cells := header.row_in(line)):
                    has_rows = has_rows or any(map(_is_value, cells))  # a row of units has none
                    is_text = not (_is_value(cells[0]) or header.fits(cells))
                    has_ended = has_ended or (has_rows and follows_gap and is_text)
                    if has_ended and header.fits(cells) and _is_value(cells[0]):
                        raise ValueError(
                            f"line {line_number} looks like a row, but comes after the end of the "
                            "table. Read such a file with a `pattern`"
                        )
                    if has_rows and not has_ended:
                        yield line_number, header, cells
                follows_gap = not line.strip()
        if header is None:
            headings = " and ".join(map(repr, self._headings))
            raise ValueError(
                f"no line has the headings {headings}; the first is {brief(first_line)}"
            )

    def _as_header(self, line: str) -> _Header | None:
        for delimiter in _DELIMITERS if self.name in line else ():
            if delimiter is None or delimiter in line:
                cells = _cells(line.lstrip(_COMMENT_MARKS + " "), delimiter)
                if set(self._headings) <= set(cells):
                    if twice := [name for name in self._headings if cells.count(name) > 1]:
                        raise ValueError(f"several columns have the heading {twice[0]!r}")
                    return _Header(cells, delimiter)
        return None


def _cells(line: str, delimiter: str | None, count: int = 0) -> list[str]:
    """Split a line. Blanks, quotes, and empty last cells beyond the first `count` are dropped."""
    if delimiter is None:
        return [quoted or plain for quoted, plain in _QUOTED_OR_PLAIN.findall(line)]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"the line {brief(line)} is not a table's row: {error}") from None
    cells = [cell.strip() for cell in row]
    while len(cells) > count and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    """Return true also for NaN and a decimal comma, so that these are refused and not skipped."""
    return parse_number(cell.replace(",", ".")) is not None or bool(_NOT_FINITE.match(cell))
