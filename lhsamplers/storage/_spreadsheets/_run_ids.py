"""The run ids in a column, as numbers or with a common prefix."""

import re
from collections import Counter

import numpy as np

from ..._arrays import Integers, Values
from ._numbers import read_cell
from ._table import displayed_text, normalise_label

_DIGITS = re.compile(r"(\d{1,18})")
_MAX_ID_LENGTH, _CELLS_TRIED = 200, 200
_NEUTRAL_AFFIXES = {"", "run", "#", "run#"}
#: For a cell that has none, and for a number that no run can have.
NO_ID, BAD_ID = -1, 10**18


def run_ids(cells: Values) -> Integers:
    """Most rows are runs, so what they have around their number tells them from ``Page 2``."""
    ids = np.full(len(cells), NO_ID)
    plain = np.strings.isdecimal(cells) & (np.strings.str_len(cells) < 18)
    ids[plain] = cells[plain].astype(np.int64)
    rows = np.flatnonzero(~plain)
    texts = cells[rows].tolist()
    # Of several numbers, as in case7_v2.h5, the id is the one that varies.
    numbers_after = max(
        range(4),
        key=lambda k: len({_split_id(text, k)[1] for text in texts[:_CELLS_TRIED]} - {NO_ID}),
    )
    splits = [_split_id(text, numbers_after) for text in texts]
    affix_counts = Counter(affix for affix, number in splits if number != NO_ID)
    forms = {
        spelling: "" if (form := normalise_label(spelling)) in _NEUTRAL_AFFIXES else form
        for spelling in affix_counts
    }
    counts = Counter({"": int(plain.sum())})
    for affix, count in affix_counts.items():
        counts[forms[affix]] += count
    usual = counts.most_common(1)[0][0]
    ids[rows] = [number if forms.get(affix) == usual else NO_ID for affix, number in splits]
    return np.where(plain & bool(usual), NO_ID, ids)


def _split_id(cell: str, numbers_after: int) -> tuple[str, int]:
    """What stands around the id, and the id, which has `place` more numbers after it."""
    if not cell[:1].isalpha() and (number := read_cell(cell)) and not number[2]:
        whole = [int(value) for value in number[:2] if value.is_integer() and 0 <= value < BAD_ID]
        return "", min(whole, default=BAD_ID)
    parts = _DIGITS.split(displayed_text(cell[:_MAX_ID_LENGTH]))
    if (k := len(parts) - 2 - 2 * numbers_after) < 0:
        return "", NO_ID
    return "".join(parts[:k] + parts[k + 1 :]), int(parts[k])
