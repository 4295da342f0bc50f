"""Making rows of discrete values distinct, without changing how often each value comes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

Row = tuple[Any, ...]

_TRIES_PER_ROW = 2000


def distinct_rows(
    rows: list[Row], levels: list[Sequence[Any] | None], rng: np.random.Generator
) -> list[Row]:
    """Exchange values within columns. Where that cannot do, a repeat walks to an unused row.

    A column with infinitely many `levels` has ``None``; its repeats then stay.
    """
    rows, counts = list(rows), Counter(rows)
    tries = _TRIES_PER_ROW * (len(rows) - len(counts))
    repeated = [i for i, row in enumerate(rows) if counts[row] > 1]
    for _ in range(tries):
        while repeated and counts[rows[repeated[-1]]] == 1:
            repeated.pop()
        if not repeated:
            return rows
        i, k = repeated[-1], int(rng.integers(len(rows)))
        if _exchange(rows, counts, i, k, int(rng.integers(len(levels)))):
            repeated.append(k)
    finite = [column_levels for column_levels in levels if column_levels is not None]
    for i, row in enumerate(rows):
        if counts[row] > 1 and len(finite) == len(levels):
            counts[row] -= 1
            while counts[rows[i]]:
                rows[i] = _neighbour(rows[i], finite, rng)
            counts[rows[i]] += 1
    return rows


def _neighbour(row: Row, levels: list[Sequence[Any]], rng: np.random.Generator) -> Row:
    """One level up or down in one column: far levels may be all but impossible."""
    j = int(rng.integers(len(row)))
    place = levels[j].index(row[j]) + int(rng.choice([-1, 1]))
    return (*row[:j], levels[j][min(max(place, 0), len(levels[j]) - 1)], *row[j + 1 :])


def _exchange(rows: list[Row], counts: Counter[Row], i: int, k: int, column: int) -> bool:
    """Swap two rows' values in a column, unless that leaves more repeats."""
    old = rows[i], rows[k]
    new = [
        (*first[:column], second[column], *first[column + 1 :])
        for first, second in (old, old[::-1])
    ]
    touched = {*old, *new}
    before = sum(counts[row] > 0 for row in touched)
    counts.subtract(old)
    counts.update(new)
    if sum(counts[row] > 0 for row in touched) >= before:
        rows[i], rows[k] = new
        return True
    counts.subtract(new)
    counts.update(old)
    return False
