"""Numbers as people and spreadsheets write them.

Each cell is read twice, with a decimal point and with a decimal comma. Most allow one reading, or
the same in both. Only such as ``1,234`` differ, and then other cells must tell which is meant.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Values

#: Put before a workbook's own numbers, which are beyond doubt and tell nothing of its text cells.
EXACT = "\x01"  # one byte, since NumPy 2.0 strips longer characters wrongly
DECIMAL_MARKS = (".", ",")
#: In place of a workbook's formula that was never calculated. It reads as no number.
UNCALCULATED = "=..."
#: In place of a formula's value of 0, where that may be a placeholder. It reads as 0.
UNCONFIRMED_ZERO = f"{EXACT}0"
#: Such as 1.234-3. That is 0.001234 to Nastran, but people write ranges so.
EXPONENT_OR_RANGE = re.compile(r"[+-]?\d*\.\d*[+-]\d+")

_TO_ASCII = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | {
    code: code - 0xFEE0
    for code in range(0xFF01, 0xFF5F)  # full-width forms
}
_QUOTED = re.compile(r"""=?"(.*)"|'(.*?)'?""")
_CELL = re.compile(
    r"(?P<sign>[+-]?) ?(?P<money>[$€£¥]?) ?(?P<inner>[+-]?)(?P<digits>[.,]?\d(?:[.,' ]?\d)*[.,]?)"
    r"(?:[ed](?P<exponent>[+-]?\d+))?(?:(?P<after>-)| ?(?P<unit>[^\d\s!-#&-@^_][^\d\s]*))?",
    re.IGNORECASE | re.ASCII,
)
# Fortran leaves the letter out of an exponent of three digits, and has Q for quadruple precision.
_FORTRAN = re.compile(r"([+-]?\d?[.,]\d*)(?:q|(?=[+-]\d{3}$))([+-]?\d+)", re.IGNORECASE)
# Groups of three, or of two before the last as in India.
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\2)*|(?:\d\d\2)+)\d{{3}})(?:[{mark}](\d*))?"
    )
    for mark, other in (DECIMAL_MARKS, DECIMAL_MARKS[::-1])
}
_BOOLEANS = {"true": 1.0, "false": 0.0}
_FAILURE = re.compile(
    r"\W*|#.*|[+-]?(1\.#.*|nan(\(.*\))?|inf(inity)?)|<?n[./]?a\.?>?|null|none|missing"
    r"|(err|fail|crash|diverg|time ?d? ?out|abort|killed).*",
    re.IGNORECASE | re.DOTALL,
)
_MAX_NUMBER_LENGTH = 400  # characters; the largest float has 309 digits


class Numbers(NamedTuple):
    """What the cells of a column may mean."""

    #: Under each of `DECIMAL_MARKS`, with NaN where that makes no number of the cell.
    readings: tuple[Floats, Floats]
    #: The decimal marks that its cells show beyond doubt.
    marks: frozenset[str]
    #: Cells that are neither a number nor a sign of failure, and those of them that have digits.
    is_text: Flags
    is_garbled: Flags
    #: The unit that most numbers have, and those with another, such as ``1.2k`` beside ``950``.
    unit: str
    has_other_unit: Flags

    @property
    def is_number(self) -> Flags:
        return ~(np.isnan(self.readings[0]) & np.isnan(self.readings[1]))

    @property
    def is_ambiguous(self) -> Flags:
        point, comma = self.readings
        return (point != comma) & ~np.isnan(point) & ~np.isnan(comma)

    @property
    def is_numeric(self) -> bool:
        """Whether the column as a whole holds numbers."""
        return bool(self.is_number.sum() >= max(self.is_text.sum(), 1))


def read_numbers(cells: Values) -> Numbers:
    n = len(cells)
    point, comma = readings = np.full(n, np.nan), np.full(n, np.nan)
    exact = np.strings.startswith(cells, EXACT)
    point[exact] = comma[exact] = np.strings.lstrip(cells[exact], EXACT).astype(np.float64)
    unread = np.flatnonzero(~exact & (cells != ""))
    for mark, values in zip(
        DECIMAL_MARKS, readings, strict=True
    ):  # most cells, without a look at each
        texts = cells[unread]
        mark_at = np.strings.find(texts, mark)
        digits = np.strings.replace(texts, mark, "", 1)
        plain = np.strings.isdecimal(np.strings.lstrip(digits, "-")) & (
            (mark_at < 0) | (np.strings.str_len(texts) - mark_at != 4)
        )
        plain &= ~np.strings.startswith(digits, "--") & (np.strings.rfind(texts, "-") <= 0)
        values[unread[plain]] = np.strings.replace(texts[plain], mark, ".").astype(np.float64)
        whole = unread[plain & (mark_at < 0)]
        comma[whole] = point[whole]
        unread = unread[~plain]
    is_text, is_garbled, units = np.zeros(n, dtype=bool), np.zeros(n, dtype=bool), {}
    booleans = {}
    for row, cell in zip(unread.tolist(), cells[unread].tolist(), strict=True):
        if (reading := read_cell(cell)) is not None:
            point[row], comma[row], unit = reading
            if unit:
                units[row] = unit
        elif cell.lower() in _BOOLEANS:
            booleans[row] = _BOOLEANS[cell.lower()]
        elif not _FAILURE.fullmatch(cell):
            is_text[row], is_garbled[row] = True, any(map(str.isdecimal, cell))
    if np.isnan(readings).all():  # among numbers, FALSE is what a spreadsheet's IF leaves
        point[list(booleans)] = comma[list(booleans)] = list(booleans.values())
    lacks_point, lacks_comma = np.isnan(point), np.isnan(comma)
    shown = (lacks_comma & ~lacks_point).any(), (lacks_point & ~lacks_comma).any()
    marks = frozenset(mark for mark, is_shown in zip(DECIMAL_MARKS, shown, strict=True) if is_shown)
    return Numbers(readings, marks, is_text, is_garbled, *_usual_unit(units, np.fmax(point, comma)))


def _usual_unit(units: dict[int, str], values: Floats) -> tuple[str, Flags]:
    has_other_unit = np.zeros(len(values), dtype=bool)
    rows = np.flatnonzero(np.nan_to_num(values))  # zero needs none
    if not (units and rows.size):
        return "", has_other_unit
    cell_units = [units.get(row, "") for row in rows.tolist()]
    usual = Counter(cell_units).most_common(1)[0][0]
    has_other_unit[rows] = [unit != usual for unit in cell_units]
    return usual, has_other_unit


@lru_cache(maxsize=4096)
def read_cell(cell: str) -> tuple[float, float, str] | None:
    """Its value under each of `DECIMAL_MARKS`, or NaN, and its unit or currency. ``None`` for no number."""
    if len(cell) > _MAX_NUMBER_LENGTH:
        return None
    if cell.startswith(EXACT):
        return float(cell[1:]), float(cell[1:]), ""
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if wrapped := _QUOTED.fullmatch(text):
        text = (wrapped[1] or wrapped[2] or "").strip()
    if fortran := _FORTRAN.fullmatch(text):
        text = f"{fortran[1]}e{fortran[2]}"
    in_brackets = text[:1] + text[-1:] == "()"  # as accountants write a loss
    if (match := _CELL.fullmatch(text[1:-1].strip() if in_brackets else text)) is None:
        return None
    signs = match["sign"] + match["inner"] + (match["after"] or "") + "-" * in_brackets
    unit, exponent = match["money"] + (match["unit"] or ""), int(match["exponent"] or 0)
    exponent -= 2 * (unit == "%")
    values = []
    for mark in DECIMAL_MARKS:
        parts = _DIGITS[mark].fullmatch(match["digits"])
        if parts is None or len(signs) > 1 or (parts[2] and match["exponent"]):
            values.append(np.nan)
        else:
            whole = parts[1].replace(parts[2], "") if parts[2] else parts[1]
            values.append(float(f"{signs}0{whole}.{parts[3] or 0}e{exponent}"))
    return (values[0], values[1], unit) if any(value == value for value in values) else None
