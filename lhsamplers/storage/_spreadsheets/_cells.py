"""What the text in a cell means: a number as people and spreadsheets write it, a name, or a run id.

A number is read twice, with a decimal point and with a decimal comma. Most cells allow one reading,
or give the same number in both. Only such as ``1,234`` differ, and other cells must then decide.
"""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Integers, Values

DECIMAL_MARKS = (".", ",")
#: The prefix of a number that a workbook stores as such, and which so has no decimal mark to guess.
EXACT = "\x01"  # one byte, since NumPy 2.0 strips longer characters wrongly
#: This replaces a workbook's formula that was never calculated. It reads as no number.
UNCALCULATED = "=..."
#: This replaces a formula's value of 0, where that may be a placeholder. It reads as 0.
UNCONFIRMED_ZERO = f"{EXACT}0"
#: Nastran writes 0.001234 as 1.234-3, but people write ranges in the same way.
EXPONENT_OR_RANGE = re.compile(r"[+-]?\d*\.\d*[+-]\d+")

_TO_ASCII = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | {
    code: code - 0xFEE0
    for code in range(0xFF01, 0xFF5F)  # full-width forms
}
_QUOTED = re.compile(r"""=?"(.*)"|'(.*?)'?""")
# Signs and a currency, digits with any marks, an exponent, and then a minus sign or a unit.
_CELL = re.compile(
    r"(?P<sign>[+-]?) ?(?P<money>[$€£¥]?) ?(?P<inner>[+-]?)(?P<digits>[.,]?\d(?:[.,' ]?\d)*[.,]?)"
    r"(?:[ed](?P<exponent>[+-]?\d+))?(?:(?P<after>-)| ?(?P<unit>[^\d\s!-#&-@^_][^\d\s]*))?",
    re.IGNORECASE | re.ASCII,
)
# Fortran leaves the letter out of an exponent of three digits, and has Q for quadruple precision.
_FORTRAN = re.compile(r"([+-]?\d?[.,]\d*)(?:q|(?=[+-]\d{3}$))([+-]?\d+)", re.IGNORECASE)
# For each decimal mark: the whole part, its thousands separator, and the decimals. Digits come in
# groups of three, or of two before the last as in India.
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

# What a spreadsheet would take for a formula, and the letters that it accepts in a number or date.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@#'\uff1d\uff0b\uff0d\uff20]")
_PART_OF_A_VALUE = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|(?<=\d)(e(?=[+-]?\d)|t(?=\d\d:)| ?[ap]m?$)",
    re.IGNORECASE,
)

#: The ids of a cell that has none, and of a number that no run can have.
NO_ID, BAD_ID = -1, 10**18
_ID_DIGITS = re.compile(r"(\d{1,18})")
_MAX_ID_LENGTH, _IDS_SAMPLED = 200, 200
#: An id with one of these around its number counts as a bare number.
_NEUTRAL_AFFIXES = {"", "run", "#", "run#"}


class Numbers(NamedTuple):
    """What the cells of a column may mean as numbers."""

    #: The values under each of `DECIMAL_MARKS`, with NaN where that makes no number of the cell.
    readings: tuple[Floats, Floats]
    #: The decimal marks that some cell needs in order to be a number.
    marks: frozenset[str]
    #: The cells that are neither a number nor a sign of failure, and those of them with digits.
    is_text: Flags
    is_garbled: Flags
    #: The unit that most numbers have, and the cells with another, such as ``1.2k`` beside ``950``.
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
    """Read a column under both decimal marks, with `read_cell` for all but the plain numbers."""
    point, comma, other_rows = _read_plain_numbers(cells)
    is_text, is_garbled = np.zeros((2, len(cells)), dtype=bool)
    units, booleans = {}, {}
    for row, cell in zip(other_rows.tolist(), cells[other_rows].tolist(), strict=True):
        if (reading := read_cell(cell)) is not None:
            point[row], comma[row] = reading.point, reading.comma
            if reading.unit:
                units[row] = reading.unit
        elif cell.lower() in _BOOLEANS:
            booleans[row] = _BOOLEANS[cell.lower()]
        elif not _FAILURE.fullmatch(cell):
            is_text[row], is_garbled[row] = True, any(map(str.isdecimal, cell))
    # TRUE and FALSE mean 1 and 0, except among numbers, where FALSE is what a formula's IF leaves.
    if np.isnan([point, comma]).all():
        point[list(booleans)] = comma[list(booleans)] = list(booleans.values())
    needs = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    marks = frozenset(mark for mark in DECIMAL_MARKS if needs[mark].any())
    unit, has_other_unit = _usual_unit(units, np.fmax(point, comma))
    return Numbers((point, comma), marks, is_text, is_garbled, unit, has_other_unit)


def _read_plain_numbers(cells: Values) -> tuple[Floats, Floats, Integers]:
    """Return both readings of cells such as ``-12.5``, and the rows of the other filled cells.

    This is a short cut for large tables. It passes over ``1.234``, which may mean a thousand.
    """
    point, comma = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    is_exact = np.strings.startswith(cells, EXACT)
    point[is_exact] = comma[is_exact] = np.strings.lstrip(cells[is_exact], EXACT).astype(np.float64)
    unread = np.flatnonzero(~is_exact & (cells != ""))
    for mark, values in zip(DECIMAL_MARKS, (point, comma), strict=True):
        texts = cells[unread]
        mark_at, digits = np.strings.find(texts, mark), np.strings.replace(texts, mark, "", 1)
        is_plain = np.strings.isdecimal(np.strings.lstrip(digits, "-"))
        is_plain &= ~np.strings.startswith(digits, "--") & (np.strings.rfind(texts, "-") <= 0)
        is_plain &= (mark_at < 0) | (np.strings.str_len(texts) - mark_at != 4)
        values[unread[is_plain]] = np.strings.replace(texts[is_plain], mark, ".").astype(np.float64)
        integers = unread[is_plain & (mark_at < 0)]
        comma[integers] = point[integers]
        unread = unread[~is_plain]
    return point, comma, unread


def _usual_unit(units: dict[int, str], values: Floats) -> tuple[str, Flags]:
    """Return the commonest of the `units` by row, and the rows with another. Zero needs no unit."""
    has_other_unit = np.zeros(len(values), dtype=bool)
    rows = np.flatnonzero(np.nan_to_num(values))
    if not (units and rows.size):
        return "", has_other_unit
    cell_units = [units.get(row, "") for row in rows.tolist()]
    usual = Counter(cell_units).most_common(1)[0][0]
    has_other_unit[rows] = [unit != usual for unit in cell_units]
    return usual, has_other_unit


class Reading(NamedTuple):
    """A cell's value under each decimal mark, or NaN, and its unit or currency."""

    point: float
    comma: float
    unit: str = ""


@lru_cache(maxsize=4096)
def read_cell(cell: str) -> Reading | None:
    """Return the number in `cell`, or ``None`` if it holds none under either decimal mark."""
    if len(cell) > _MAX_NUMBER_LENGTH:
        return None
    if cell.startswith(EXACT):
        return Reading(float(cell[1:]), float(cell[1:]))
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if quoted := _QUOTED.fullmatch(text):
        text = (quoted[1] or quoted[2] or "").strip()
    if fortran := _FORTRAN.fullmatch(text):
        text = f"{fortran[1]}e{fortran[2]}"
    in_brackets = text.startswith("(") and text.endswith(")")  # as accountants write a loss
    if (match := _CELL.fullmatch(text[1:-1].strip() if in_brackets else text)) is None:
        return None
    sign = match["sign"] + match["inner"] + (match["after"] or "") + ("-" if in_brackets else "")
    unit, exponent = match["money"] + (match["unit"] or ""), int(match["exponent"] or 0)
    if unit == "%":
        exponent -= 2
    values = {}
    for mark in DECIMAL_MARKS:
        if len(sign) <= 1 and (digits := _DIGITS[mark].fullmatch(match["digits"])):
            whole, separator, decimals = digits.groups("")
            if not (separator and match["exponent"]):  # nobody writes 1,234e5 with a thousands mark
                values[mark] = float(f"{sign}0{whole.replace(separator, '')}.{decimals}e{exponent}")
    return Reading(values.get(".", np.nan), values.get(",", np.nan), unit) if values else None


def escape_text(text: str) -> str:
    """Prefix an apostrophe if a spreadsheet would convert `text`, as it does even within quotes."""
    return f"'{text}" if _would_be_converted(text) else text


def unescape_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _would_be_converted(text[1:]) else text


def _would_be_converted(text: str) -> bool:
    """Return whether a spreadsheet would take `text` for a formula, number, date or truth value."""
    if _FORMULA.match(text) or text.strip().lower() in ("true", "false"):
        return True
    rest = _PART_OF_A_VALUE.sub("", text)
    return any(map(str.isdecimal, rest)) and not any(map(str.isalpha, rest))


def displayed_text(cell: str) -> str:
    """Return the cell as a spreadsheet shows it, without our prefix or an escaping apostrophe."""
    plain = cell.removeprefix(EXACT)
    return unescape_text(plain if plain.isascii() else unicodedata.normalize("NFC", plain))


def normalise_label(label: str) -> str:
    """Remove what people vary as they retype a name: letter case, spaces and punctuation."""
    return re.sub(r"[\s_.:\-]+", "", unicodedata.normalize("NFKC", label).casefold())


def run_ids(cells: Values) -> Integers:
    """Return the run id in each cell, or `NO_ID`, or `BAD_ID` for a number such as -3 or 2.5.

    Most rows are runs. So only numbers with the commonest affix, the text around them, are ids,
    which tells ``Run_7`` from ``Page 2``.
    """
    is_bare = np.strings.isdecimal(cells) & (np.strings.str_len(cells) < 18)
    texts = cells[~is_bare].tolist()

    def count_distinct_ids(from_end: int) -> int:
        return len({_split_id(text, from_end)[1] for text in texts[:_IDS_SAMPLED]} - {NO_ID})

    # Of the last four numbers, as in case7_v2.h5, the id has the most values. Ties go to the later.
    from_end = max(range(4), key=count_distinct_ids)
    splits = [_split_id(text, from_end) for text in texts]
    counts = Counter({"": int(is_bare.sum())})
    counts.update(affix for affix, number in splits if number != NO_ID)
    usual_affix = counts.most_common(1)[0][0]
    ids = np.full(len(cells), NO_ID)
    ids[~is_bare] = [number if affix == usual_affix else NO_ID for affix, number in splits]
    if not usual_affix:
        ids[is_bare] = cells[is_bare].astype(np.int64)
    return ids


def _split_id(cell: str, from_end: int) -> tuple[str, int]:
    """Return the affix and the id, which is the number that has `from_end` others after it."""
    if not cell[:1].isalpha() and (number := read_cell(cell)) and not number.unit:
        whole = [int(x) for x in (number.point, number.comma) if x.is_integer() and 0 <= x < BAD_ID]
        return "", min(whole, default=BAD_ID)
    parts = _ID_DIGITS.split(displayed_text(cell[:_MAX_ID_LENGTH]))  # text, digits, text, ...
    if (k := len(parts) - 2 - 2 * from_end) < 0:
        return "", NO_ID
    return _normalise_affix("".join(parts[:k] + parts[k + 1 :])), int(parts[k])


@lru_cache(maxsize=256)  # a million ids share a few affixes
def _normalise_affix(affix: str) -> str:
    affix = normalise_label(affix)
    return "" if affix in _NEUTRAL_AFFIXES else affix
