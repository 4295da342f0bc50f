"""The table within a sheet: its header, its columns, and the numbers in them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from ..._arrays import Flags, Floats, Integers, Values
from ..._checks import brief, listing, suggestion
from ..._exceptions import StorageError, StorageWarning, warn
from ._cells import (
    DECIMAL_MARKS,
    EXACT,
    EXPONENT_OR_RANGE,
    UNCALCULATED,
    UNCONFIRMED_ZERO,
    Numbers,
    displayed_text,
    normalise_label,
    read_cell,
    read_numbers,
)
from ._sheets import HEADER_SEARCH_ROWS, Sheet
from ._workbook_xml import HOW_TO_CALCULATE

#: What people call the column of run ids, by preference. The second group may mean other things.
_RUN_LABELS = ("run", "run id", "run number", "run no", "run nr", "run #", "run name")
_OTHER_ID_LABELS = ("id", "case", "case id", "sample", "sample id")
_REMARKS = re.compile(r"(remark|note|comment)s?")
#: A unit at the end of a heading, as in "T [K]" or "T in K". An index, as in "T[0]", is no unit.
_UNIT = re.compile(r"\s*(\[(?![\d,]+\]|[^\]]+=[-+.e\d]+\])[^\]]*\]|\([^)]*\))$|( / |, | in )\S+$")
_INVISIBLE = "\0\ufeff\u200b\x1a\u00a0\u202f\u3000 \t\r\n"
_TEXT = np.dtypes.StringDType()
_CELLS_AT_ONCE = 200_000
#: Spreadsheets separate cells by semicolons where the comma is the decimal mark.
_USUAL_MARK = {",": ".", ";": ","}


def _without_unit(label: str) -> str:
    return normalise_label(_UNIT.sub("", label))


#: The ways to match a heading that is not exact, in the order in which they are tried.
_LOOSE_SPELLINGS: tuple[Callable[[str], str], ...] = (normalise_label, _without_unit)


@dataclass(frozen=True, eq=False)
class Table:
    """The cells below the header, as text, without empty rows."""

    sheet: Sheet
    labels: list[str]
    columns: list[Values]
    #: The number that a spreadsheet shows for each row.
    rows: Integers
    #: The row below the header if that has no digits, or else empty strings.
    units: list[str]
    #: The decimal mark, if the user named it.
    decimal: str | None
    _numbers_by_column: dict[int, Numbers] = field(default_factory=dict, init=False)

    def take(self, rows: Flags) -> "Table":
        if rows.all():  # so that its numbers are not read again
            return self
        return replace(self, columns=[cells[rows] for cells in self.columns], rows=self.rows[rows])

    def error(
        self, problem: str, column: int | None = None, rows: Flags | None = None
    ) -> Exception:
        """Return an error in which `problem` follows the file's name, or the first faulty cell."""
        if column is None or rows is None:
            return StorageError(f"{self.sheet.source} {problem}")
        first, count = int(np.argmax(rows)), int(rows.sum())
        cell = displayed_text(self.columns[column][first])
        more = f" (and {count - 1} more)" if count > 1 else ""
        return StorageError(
            f"{self.sheet.source}, row {self.rows[first]}, column {self.labels[column]!r}: "
            f"{brief(cell)}{more} {problem}"
        )

    def warn(self, problem: str) -> None:
        warn(f"In {self.sheet.source}, {problem}", StorageWarning)

    def find(self, names: Collection[str]) -> dict[str, int]:
        """Return the column of each name that has one: as written, retyped, or with a unit."""
        positions: dict[str, int] = {}
        for spelling in (str, *_LOOSE_SPELLINGS):
            columns_by_key, names_by_key = defaultdict(list), defaultdict(list)
            taken = set(positions.values())
            for j, label in enumerate(self.labels):
                if label and j not in taken:
                    columns_by_key[spelling(label)].append(j)
            for name in names:
                if name not in positions:
                    names_by_key[name if spelling is str else normalise_label(name)].append(name)
            for key, (name, *rivals) in names_by_key.items():
                columns = columns_by_key[key]
                if len(columns) > 1:
                    headings = listing([repr(self.labels[j]) for j in columns])
                    raise self.error(f"has several columns for {name!r}: {headings}. Keep one.")
                if columns and not rivals:  # a heading that fits two names goes to neither
                    positions[name] = columns[0]
        return positions

    def find_outputs(self, names: Sequence[str], reserved: Sequence[str]) -> dict[str, int]:
        """Do as `find`, where ``curve`` also stands for ``curve[0]``, ``curve[1]`` and so on."""
        expanded = []
        for name in names:
            element = re.compile(rf"{re.escape(name)}\[(\d+(,\d+)*|.+=[-+.e\d]+)\]")
            expanded += list(filter(element.fullmatch, self.labels)) or [name]
        positions = self.find([*expanded, *reserved])
        return {name: positions[name] for name in expanded if name in positions}

    def id_column(self, reserved: Sequence[str]) -> int | None:
        """Return the column of run ids, if any. The columns of the `reserved` names are not it."""
        taken = set(self.find(reserved).values())
        for spelling in _LOOSE_SPELLINGS:
            keys = list(map(spelling, self.labels))
            for label in map(normalise_label, _RUN_LABELS + _OTHER_ID_LABELS):
                if columns := [j for j, key in enumerate(keys) if key == label and j not in taken]:
                    return columns[0]
        return None

    def no_column_error(self, name: str) -> Exception:
        if not (labels := list(filter(None, self.labels))):
            return self.error("is empty.")
        if self.has_numbers_for_header():
            return self.no_header_error(name)
        return self.error(
            f"has no column {name!r}, only {listing(labels)}.{suggestion(name, labels)}"
        )

    def has_numbers_for_header(self) -> bool:
        """Return whether the row that was taken for the header looks like the rows below it."""
        if not any(map(read_cell, self.labels)):
            return False
        is_word = read_numbers(np.array(self.labels, _TEXT)).is_text
        for j, number in enumerate(map(read_cell, self.labels)):
            below = self.numbers(j)
            has_other_unit = number is not None and number.unit != below.unit  # as "95%" has
            if below.is_numeric and (is_word[j] or has_other_unit):
                return False
        return True

    def no_header_error(self, name: str) -> Exception:
        return self.error(
            f"seems to have no header: it has the row {listing(self.labels)} where the names of "
            f"the columns should be. Add a first row that names each column, {name!r} among them."
        )

    def check_calculated(self, column: int) -> None:
        """Refuse formulas that have no value, and warn of those that may have none."""
        if self.sheet.first_formula is None:
            return
        if (uncalculated := self.columns[column] == UNCALCULATED).any():
            problem = f"is a formula that was never calculated. {HOW_TO_CALCULATE}"
            raise self.error(problem, column, uncalculated)
        if (zeros := self.columns[column] == UNCONFIRMED_ZERO).any():
            problem = (
                "is the stored value of a formula, but programs also store 0 for one that was "
                f"never calculated. {HOW_TO_CALCULATE} If it stays 0, it is right."
            )
            warn(str(self.error(problem, column, zeros)), StorageWarning)

    def unit(self, column: int) -> str:
        """Return the unit that the cells, the heading or a row of units state, if any does."""
        added = _UNIT.search(self.labels[column])
        unit = self.numbers(column).unit or (added[0] if added else self.units[column])
        return re.sub(r"^\s*(in |[/,] )|[][()\s]|^-$", "", unit)

    def is_remarks(self, column: int) -> bool:
        return bool(_REMARKS.fullmatch(normalise_label(self.labels[column])))

    def numbers(self, column: int) -> Numbers:
        if column not in self._numbers_by_column:
            self._numbers_by_column[column] = read_numbers(self.columns[column])
        return self._numbers_by_column[column]

    def texts(self, column: int) -> list[str]:
        cells = self.columns[column].tolist()
        shown = {cell: displayed_text(cell) for cell in set(cells)}
        return [shown[cell] for cell in cells]

    def values(self, column: int) -> Floats:
        """Return a column's numbers. A cell that is empty, or holds an error or a word, is NaN."""
        self.check_calculated(column)
        numbers = self.numbers(column)
        if numbers.is_garbled.any():
            problem = (
                "is no number. Correct it, or empty the cell if the run failed. If a spreadsheet "
                "has made a date of a number, import the column again as text."
            )
            if EXPONENT_OR_RANGE.fullmatch(self.columns[column][np.argmax(numbers.is_garbled)]):
                problem = (
                    "is no number as it stands: it may be a range, or have an exponent without its "
                    "letter. Give one number, and write an exponent as in 1.5E-3."
                )
            raise self.error(problem, column, numbers.is_garbled)
        if numbers.has_other_unit.any():
            problem = "has another unit than the rest of its column. Give all the same one."
            raise self.error(problem, column, numbers.has_other_unit)
        point, comma = numbers.readings
        return comma if self._decimal_mark(column) == "," else point

    def _decimal_mark(self, column: int) -> str | None:
        """Return the mark that the column shows, or else the user's, or a guess if need be."""
        numbers = self.numbers(column)
        misread = [np.isnan(reading) & numbers.is_number for reading in numbers.readings]
        if len(numbers.marks) > 1:
            problem = (
                "has another decimal mark than the rest of its column. A spreadsheet may have "
                "taken decimals for thousands: import the file again, with the right mark."
            )
            raise self.error(problem, column, min(misread, key=np.sum))
        if not numbers.marks:
            needs_guess = self.decimal is None and numbers.is_ambiguous.any()
            return self._guess_decimal_mark(column) if needs_guess else self.decimal
        # A column that has another mark than the user's may come from another program, and is
        # accepted. But a mark that is only inferred, as the point is from 1,234,567, must agree.
        (mark,) = numbers.marks
        if self.decimal not in (None, mark) and mark not in _marks_in(self.columns[column]):
            problem = f"is no number with the decimal mark {self.decimal!r}."
            raise self.error(problem, column, misread[DECIMAL_MARKS.index(str(self.decimal))])
        return mark

    def _guess_decimal_mark(self, column: int) -> str:
        """Return the decimal mark for cells such as ``1,234``, or raise if the table does not tell.

        The other columns may come from another program. So their mark makes the cell a thousand
        only if they group thousands too, or if that mark is the usual one for the separator.
        """
        numbers, separator = self.numbers(column), self.sheet.separator
        marks_here = _marks_in(self.columns[column][numbers.is_ambiguous])
        numeric = [j for j in range(len(self.labels)) if self.numbers(j).is_numeric]
        table_marks = set().union(*(self.numbers(j).marks for j in numeric))
        if len(table_marks) == 1:
            (mark,) = table_marks
            groups_thousands = any(
                self.numbers(j).marks and self._has_both_marks(j) for j in numeric
            )
            if marks_here == {mark} or groups_thousands or mark == _USUAL_MARK.get(separator or ""):
                return mark
        # Unless a column needs a decimal comma, a point is decimal in a comma-separated file. So is
        # one before three digits in every cell, a program's fixed format, except with semicolons.
        is_fixed_point = separator != ";" and (numbers.is_ambiguous == numbers.is_number).all()
        if marks_here == {"."} and "," not in table_marks and (separator == "," or is_fixed_point):
            return "."
        raise self.error(
            "is ambiguous: its mark may separate decimals or thousands, and the other cells do not "
            "tell which. Name the decimal mark, with `decimal='.'` or `decimal=','`.",
            column,
            numbers.is_ambiguous,
        )

    def _has_both_marks(self, column: int) -> bool:
        cells = self.columns[column][self.numbers(column).is_number]
        return len(_marks_in(cells[~np.strings.startswith(cells, EXACT)])) > 1

    def check_no_other_header(self, rows: Flags) -> None:
        """Refuse a different header among these `rows`: the cells below it would be misplaced."""
        header = list(map(normalise_label, self.labels))
        names = set(map(_without_unit, self.labels)) - {""}
        for row, *cells in zip(*(array[rows] for array in (self.rows, *self.columns)), strict=True):
            texts = list(map(displayed_text, cells))
            is_header = len(names.intersection(map(_without_unit, texts))) > 1
            if is_header and list(map(normalise_label, texts)) != header:
                raise self.error(
                    f"has another header in row {row}, with other columns or units than the first. "
                    "Save each table as a file of its own."
                )


def check_same_unit(units: dict[str, tuple[str, Table]], name: str, table: Table, j: int) -> None:
    """Refuse column `j` if its unit is not the first stated for `name`, which `units` records."""
    if unit := table.unit(j):
        first, other = units.setdefault(name, (unit, table))
        if unit != first:
            raise table.error(
                f"has {name!r} in {unit}, but {other.sheet.source} has it in {first}. Convert one."
            )


def _marks_in(cells: Values) -> set[str]:
    return {mark for mark in DECIMAL_MARKS if (np.strings.find(cells, mark) >= 0).any()}


def read_table(sheet: Sheet, names: Iterable[str], decimal: str | None = None) -> Table:
    """Find the header, helped by the `names` that are expected in it, and read the rows below."""
    top = [_strip_cells(row) for row in islice(sheet.rows, HEADER_SEARCH_ROWS)]
    header_row = _find_header(top, names)
    header = _header_labels(top[header_row], sheet) if top else []
    lengths = Counter(len(row) for row in top[header_row + 1 :] if row)
    usual_length = max(lengths, key=lengths.__getitem__, default=0)

    # Lists of strings take far more memory than arrays, so the rows are converted in chunks.
    rows, start = chain(top[header_row + 1 :], sheet.rows), header_row + 2
    parts: list[list[Values]] = [[np.empty(0, _TEXT)] for _ in header]
    row_numbers = [np.empty(0, dtype=np.int64)]
    while header and (chunk := list(islice(rows, max(_CELLS_AT_ONCE // len(header), 1)))):
        for k in [k for k, row in enumerate(chunk) if len(row) != len(header)]:
            chunk[k] = _fit_to_header(chunk[k], header, usual_length, sheet, start + k)
        columns = [np.array(_strip_cells(cells), _TEXT) for cells in zip(*chunk, strict=True)]
        is_filled = np.any([column != "" for column in columns], axis=0)
        for part, column in zip(parts, columns, strict=True):
            part.append(column[is_filled])
        row_numbers.append(start + np.flatnonzero(is_filled))
        start += len(chunk)
    columns = list(map(np.concatenate, parts))
    first_row = [displayed_text(column[0]) if len(column) else "" for column in columns]
    units = [""] * len(header) if re.search("[0-9]", "".join(first_row)) else first_row
    return Table(sheet, header, columns, np.concatenate(row_numbers), units, decimal)


def _strip_cells(cells: Iterable[str]) -> list[str]:
    return [cell.strip(_INVISIBLE) for cell in cells]


def _find_header(rows: list[list[str]], names: Iterable[str]) -> int:
    """Return the index of the row that looks most like a header.

    Rows are ranked by the expected labels that they have, then by having no numbers, and then by
    their number of labels. Of equal rows, the last one before the numbers begin wins.
    """
    weights = dict.fromkeys(map(normalise_label, _OTHER_ID_LABELS), 1)
    weights |= dict.fromkeys(map(normalise_label, (*names, *_RUN_LABELS)), 2)
    header_row, best, in_data = 0, (0, False, 0), False
    for k, row in enumerate(rows):
        labels = {displayed_text(cell.lstrip("#% ")) for cell in row} - {""}
        hits = 0
        for label in labels if len(labels) > 1 else ():  # a single label is a title
            hits += max(weights.get(spelling(label), 0) for spelling in _LOOSE_SPELLINGS)
        has_numbers = any(map(read_cell, row))
        score = (hits, not has_numbers, len(labels))
        if score > best or (score == best and not in_data):
            header_row, best, in_data = k, score, False
        in_data |= has_numbers
    return header_row


def _header_labels(row: list[str], sheet: Sheet) -> list[str]:
    # `numpy.savetxt` and others write the header as a comment.
    if sheet.separator is not None and row and re.match(r"[#%](\s*\w|$)", row[0]):
        first = row[0][1:].strip()
        row = [first, *row[1:]] if first or sheet.separator != " " else row[1:]
    row = ["" if cell == UNCALCULATED else cell for cell in row]
    if sheet.separator == " ":  # a unit in brackets belongs to the word before it
        row = re.split(r" (?![\[(])", " ".join(row))
    labels = [" ".join(displayed_text(cell).splitlines()) for cell in row]
    # pandas saves its index without a name, and calls it "Unnamed: 0" when it reads it back.
    return [re.sub(r"^Unnamed: \d+$", "", label) for label in labels]


def _fit_to_header(
    row: list[str], header: list[str], usual_length: int, sheet: Sheet, row_number: int
) -> list[str]:
    """Pad or cut `row` to the header's length, unless numbers may be under the wrong headings.

    Three causes are harmless: a spreadsheet leaves out empty cells at the end, a program ends every
    line with a separator, or a remark contains the separator.
    """
    width, advice = len(header), ""
    if len(row) > width:
        last, surplus = row[width - 1].strip(), [cell.strip() for cell in row[width:]]
        is_remark = _REMARKS.fullmatch(normalise_label(header[-1]))
        is_suspect = any(surplus) or len(row) != usual_length or is_remark
        if (read_cell(last) and is_suspect) or (not last and any(map(read_cell, surplus))):
            advice = "Give each column a heading, and put what holds the separator in quotes."
            if sheet.separator == ",":
                advice += " With decimal commas, separate the cells by semicolons."
    elif sheet.separator == " " and row and re.search(r"\d", row[0]):
        advice = (
            "Between spaces, an empty cell cannot be placed. Write NaN for a missing value, and a "
            "space between numbers that touch."
        )
    if advice:
        raise StorageError(
            f"{sheet.source} has {len(row)} cells in row {row_number}, under a header of {width}. "
            f"{advice}"
        )
    return row[:width] + [""] * (width - len(row))
