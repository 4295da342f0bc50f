"""The table within a sheet: its header, its columns, and the numbers in them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from ..._arrays import Flags, Floats, Integers, Values
from ..._checks import brief, listing, suggestion
from ..._exceptions import StorageError, StorageWarning, warn
from ._formulas import HOW_TO_CALCULATE
from ._numbers import (
    DECIMAL_MARKS,
    EXACT,
    EXPONENT_OR_RANGE,
    UNCALCULATED,
    UNCONFIRMED_ZERO,
    Numbers,
    read_cell,
    read_numbers,
)
from ._quoting import unescape_text
from ._sheets import HEADER_SEARCH_ROWS, Sheet

#: What people call the column of run ids, by preference. The last may also mean something else.
_RUN_LABELS = ("run", "run id", "run number", "run no", "run nr", "run #", "run name")
_OTHER_ID_LABELS = ("id", "case", "case id", "sample", "sample id")
_REMARKS = re.compile(r"(remark|note|comment)s?")
#: An index in brackets is none.
_UNIT = re.compile(r"\s*(\[(?![\d,]+\]|[^\]]+=[-+.e\d]+\])[^\]]*\]|\([^)]*\))$|( / |, | in )\S+$")
_INVISIBLE = "\0\ufeff\u200b\x1a\u00a0\u202f\u3000 \t\r\n"
_TEXT = np.dtypes.StringDType()
_CELLS_AT_ONCE = 200_000
#: Spreadsheets separate cells by semicolons where the comma is the decimal mark.
_USUAL_MARK = {",": ".", ";": ","}


def normalise_label(label: str) -> str:
    """Without what people vary as they retype a name."""
    return re.sub(r"[\s_.:\-]+", "", unicodedata.normalize("NFKC", label).casefold())


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    normalise_label,
    lambda label: normalise_label(_UNIT.sub("", label)),
)


def displayed_text(cell: str) -> str:
    plain = cell.removeprefix(EXACT)
    return unescape_text(plain if plain.isascii() else unicodedata.normalize("NFC", plain))


@dataclass(frozen=True, eq=False)
class Table:
    """The cells below the header, as text, without empty rows."""

    sheet: Sheet
    labels: list[str]
    columns: list[Values]
    #: The number that a spreadsheet gives each row.
    rows: Integers
    #: The row below the header, if that has no digits.
    units: list[str]
    _numbers_by_column: dict[int, Numbers] = field(default_factory=dict, init=False)

    def take(self, rows: Flags) -> "Table":
        if rows.all():  # so that its numbers are not read again
            return self
        return replace(self, columns=[cells[rows] for cells in self.columns], rows=self.rows[rows])

    def error(
        self, problem: str, column: int | None = None, rows: Flags | None = None
    ) -> Exception:
        """`problem` follows the file's name, or the first of the cells that are to blame."""
        if column is None or rows is None:
            return StorageError(f"{self.sheet.source} {problem}")
        first, count = int(np.argmax(rows)), int(rows.sum())
        cell, more = (
            displayed_text(self.columns[column][first]),
            f" (and {count - 1} more)" * (count > 1),
        )
        return StorageError(
            f"{self.sheet.source}, row {self.rows[first]}, column {self.labels[column]!r}: "
            f"{brief(cell)}{more} {problem}"
        )

    def find(self, names: Iterable[str]) -> dict[str, int]:
        """The column of each name that has one: as written, or retyped, or with a unit added."""
        positions: dict[str, int] = {}
        all_names = list(names)
        for spelling in _SPELLINGS:
            columns, taken = defaultdict(list), set(positions.values())
            for j, label in enumerate(self.labels):
                if label and j not in taken:
                    columns[spelling(label)].append(j)
            unmatched = defaultdict(list)
            for name in all_names:
                if name not in positions:
                    unmatched[name if spelling is str else normalise_label(name)].append(name)
            for key, (name, *alike) in unmatched.items():
                if len(columns[key]) > 1:
                    duplicates = listing([repr(self.labels[j]) for j in columns[key]])
                    raise self.error(f"has several columns for {name!r}: {duplicates}. Keep one.")
                if columns[key] and not alike:
                    positions[name] = columns[key][0]
        return positions

    def find_outputs(self, names: Sequence[str], others: Sequence[str]) -> dict[str, int]:
        """As `find`, where the name of an array stands for ``name[0]``, ``name[1]`` and so on."""
        expanded = []
        for name in names:
            element = re.compile(rf"{re.escape(name)}\[(\d+(,\d+)*|.+=[-+.e\d]+)\]")
            expanded += list(filter(element.fullmatch, self.labels)) or [name]
        positions = self.find([*expanded, *others])
        return {name: positions[name] for name in expanded if name in positions}

    def id_column(self, reserved: Sequence[str]) -> int | None:
        """`others` are names that mean something else here."""
        taken = set(self.find(reserved).values())
        for spelling in _SPELLINGS[1:]:
            keys = [spelling(label) for label in self.labels]
            for label in map(normalise_label, _RUN_LABELS + _OTHER_ID_LABELS):
                if places := [j for j, key in enumerate(keys) if key == label and j not in taken]:
                    return places[0]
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
        """Whether the row that was taken for the header looks like the rows below it."""
        if not any(map(read_cell, self.labels)):
            return False
        is_word = read_numbers(np.array(self.labels, _TEXT)).is_text
        for j, cell in enumerate(map(read_cell, self.labels)):
            below = self.numbers(j)
            has_other_unit = cell is not None and cell[2] != below.unit  # as the heading 95% has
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
        """That which its cells, its heading or a row of units state, if any does."""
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

    def values(self, column: int, decimal: str | None) -> Floats:
        """With NaN for cells that are empty, or hold an error or a word."""
        self.check_calculated(column)
        numbers = self.numbers(column)
        if numbers.is_garbled.any():
            if EXPONENT_OR_RANGE.fullmatch(self.columns[column][np.argmax(numbers.is_garbled)]):
                raise self.error(
                    "is no number as it stands: it may be a range, or have an exponent without its "
                    "letter. Give one number, and write an exponent as in 1.5E-3.",
                    column,
                    numbers.is_garbled,
                )
            raise self.error(
                "is no number. Correct it, or empty the cell if the run failed. If a spreadsheet "
                "has made a date of a number, import the column again as text.",
                column,
                numbers.is_garbled,
            )
        if numbers.has_other_unit.any():
            problem = "has another unit than the rest of its column. Give all the same one."
            raise self.error(problem, column, numbers.has_other_unit)
        point, comma = numbers.readings
        if len(numbers.marks) > 1:
            odd = min((np.isnan(x) & numbers.is_number for x in numbers.readings), key=np.sum)
            raise self.error(
                "has another decimal mark than the rest of its column. A spreadsheet may have "
                "taken decimals for thousands: import the file again, with the right mark.",
                column,
                odd,
            )
        # A column that shows its own decimal mark may come from another program than the others.
        mark = min(numbers.marks, default=decimal)
        if mark and decimal not in (None, mark) and mark not in _marks_in(self.columns[column]):
            problem = f"is no number with the decimal mark {decimal!r}."
            raise self.error(
                problem,
                column,
                np.isnan(numbers.readings[DECIMAL_MARKS.index(str(decimal))]) & numbers.is_number,
            )
        if mark is None and numbers.is_ambiguous.any():
            mark = self._decimal_mark(column)
        return comma if mark == "," else point

    def _decimal_mark(self, column: int) -> str:
        """For a column with cells such as ``1,234``.

        Other columns may come from another program. So they make that a thousand only if they have
        thousands too, or if the separator fits their decimal mark.
        """
        numbers, separator = self.numbers(column), self.sheet.separator
        used = _marks_in(self.columns[column][numbers.is_ambiguous])
        numeric = [j for j in range(len(self.labels)) if self.numbers(j).is_numeric]
        shown = set().union(*(self.numbers(j).marks for j in numeric))
        grouped = any(self.numbers(j).marks and self._has_both_marks(j) for j in numeric)
        if len(shown) == 1 and (grouped or shown in (used, {_USUAL_MARK.get(separator or "")})):
            return min(shown)
        is_fixed_point = separator != ";" and bool(
            (numbers.is_ambiguous == numbers.is_number).all()
        )
        if used == {"."} and "," not in shown and (separator == "," or is_fixed_point):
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
        """Among rows that are no runs, a header with another order would put outputs astray."""
        header = list(map(normalise_label, self.labels))
        named = set(map(_SPELLINGS[-1], self.labels)) - {""}
        for row, *cells in zip(*(texts[rows] for texts in (self.rows, *self.columns)), strict=True):
            texts = list(map(displayed_text, cells))
            if (
                list(map(normalise_label, texts)) != header
                and len(named & {*map(_SPELLINGS[-1], texts)}) > 1
            ):
                raise self.error(
                    f"has another header in row {row}, with other columns or units than the first. "
                    "Save each table as a file of its own."
                )


def check_same_unit(units: dict[str, tuple[str, Table]], name: str, table: Table, j: int) -> None:
    """`units` keeps the first unit that was stated for each name, and its table."""
    if unit := table.unit(j):
        first, other = units.setdefault(name, (unit, table))
        if unit != first:
            raise table.error(
                f"has {name!r} in {unit}, but {other.sheet.source} has it in {first}. Convert one."
            )


def _marks_in(cells: Values) -> set[str]:
    return {mark for mark in DECIMAL_MARKS if (np.strings.find(cells, mark) >= 0).any()}


def read_table(sheet: Sheet, names: Iterable[str]) -> Table:
    """The header is the row that has most of `names` and of the usual labels of run ids."""
    first_rows = [
        [cell.strip(_INVISIBLE) for cell in row] for row in islice(sheet.rows, HEADER_SEARCH_ROWS)
    ]
    header_row = _header_row(
        first_rows,
        dict.fromkeys(map(normalise_label, _OTHER_ID_LABELS), 1)
        | dict.fromkeys(map(normalise_label, (*names, *_RUN_LABELS)), 2),
    )
    header = _header_labels(first_rows[header_row], sheet) if first_rows else []
    rows, start = chain(first_rows[header_row + 1 :], sheet.rows), header_row + 2
    parts: list[list[Values]] = [[np.empty(0, _TEXT)] for _ in header]
    row_numbers, lengths = (
        [np.empty(0, dtype=np.int64)],
        Counter(map(len, first_rows[header_row + 1 :])),
    )
    usual_length = max(
        lengths, key=lambda column_cells: lengths[column_cells] * bool(column_cells), default=0
    )
    while header and (chunk := list(islice(rows, max(_CELLS_AT_ONCE // len(header), 1)))):
        for k in [k for k, row in enumerate(chunk) if len(row) != len(header)]:
            chunk[k] = _fit_to_header(chunk[k], header, usual_length, sheet, start + k)
        columns = [
            np.array([cell.strip(_INVISIBLE) for cell in cells], _TEXT)
            for cells in zip(*chunk, strict=True)
        ]
        filled = np.any([column_cells != "" for column_cells in columns], axis=0)
        for part, column in zip(parts, columns, strict=True):
            part.append(column[filled])
        row_numbers.append(start + np.flatnonzero(filled))
        start += len(chunk)
    columns = list(map(np.concatenate, parts))
    below = [
        displayed_text(column_cells[0]) if len(column_cells) else "" for column_cells in columns
    ]
    units = [""] * len(header) if re.search("[0-9]", "".join(below)) else below
    return Table(sheet, header, columns, np.concatenate(row_numbers), units)


def _header_labels(row: list[str], sheet: Sheet) -> list[str]:
    """`numpy.savetxt` and others write the header as a comment."""
    if sheet.separator is not None and row and re.match(r"[#%](\s*\w|$)", row[0]):
        first = row[0][1:].strip()
        row = [first] * bool(first or sheet.separator != " ") + row[1:]
    row = ["" if cell == UNCALCULATED else cell for cell in row]
    if sheet.separator == " ":  # a unit belongs to the word before it
        row = re.split(r" (?![\[(])", " ".join(row))
    # A row's own number, which pandas saves without a name and reads back with this one.
    return [
        re.sub(r"^Unnamed: \d+$", "", " ".join(displayed_text(cell).splitlines())) for cell in row
    ]


def _header_row(rows: list[list[str]], label_weights: dict[str, int]) -> int:
    """Of rows that fit equally well, it is the last before the numbers begin."""
    header_row, best, in_data = 0, (0, False, 0), False
    for k, row in enumerate(rows):
        labels = {displayed_text(cell.lstrip("#% ")) for cell in row} - {""}
        hits = sum(
            max(label_weights.get(spelling(label), 0) for spelling in _SPELLINGS[1:])
            for label in labels
        )
        has_numbers = any(map(read_cell, row))
        score = (hits * (len(labels) > 1), not has_numbers, len(labels))
        if score > best or (score == best and not in_data):
            header_row, best, in_data = k, score, False
        in_data |= has_numbers
    return header_row


def _fit_to_header(
    row: list[str], header: list[str], usual: int, sheet: Sheet, number: int
) -> list[str]:
    """The row at the header's length, unless its numbers may then stand under the wrong headings.

    A spreadsheet may leave out empty cells at the end, a program may end each of its lines with a
    separator, and a remark may run over.
    """
    width, advice = len(header), ""
    if len(row) > width:
        last, beyond = row[width - 1].strip(), [cell.strip() for cell in row[width:]]
        is_odd = any(beyond) or len(row) != usual or _REMARKS.fullmatch(normalise_label(header[-1]))
        if (read_cell(last) and is_odd) if last else any(map(read_cell, beyond)):
            advice = "Give each column a heading, and put what holds the separator in quotes."
            advice += " With decimal commas, separate the cells by semicolons." * (
                sheet.separator == ","
            )
    elif sheet.separator == " " and row and re.search(r"\d", row[0]):
        advice = (
            "Between spaces, an empty cell cannot be placed. Write NaN for a missing value, and a "
            "space between numbers that touch."
        )
    if advice:
        raise StorageError(
            f"{sheet.source} has {len(row)} cells in row {number}, under a header of {width}. "
            f"{advice}"
        )
    return row[:width] + [""] * (width - len(row))
