"""Data as ranks."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from ..._arrays import Values

_SPARE_ROWS = 3
# Up to this many equal values, or this share of a column, mid-ranks lose next to nothing.
_FEW_TIES, _SMALL_SHARE = 3, 0.02


class Ranks:
    """Each value's `lowest` and `highest` rank in its column, from 1; they differ for ties."""

    def __init__(self, columns: dict[Any, Values]) -> None:
        _check_size(columns)
        self.lowest, self.highest = (
            np.column_stack([rankdata(column, method) for column in columns.values()])
            for method in ("min", "max")
        )
        _check_variety(list(columns), self.lowest + self.highest)
        self.n, self.d = self.highest.shape
        most_equal = (self.highest - self.lowest).max() + 1
        self.many_ties = bool(most_equal > max(_FEW_TIES, _SMALL_SHARE * self.n))


def _check_size(columns: dict[Any, Values]) -> None:
    d, n = len(columns), max(map(len, columns.values()), default=0)
    if d < 2:
        raise ValueError(f"A copula joins at least two columns, but `data` has {d}.")
    if n < d + _SPARE_ROWS:
        raise ValueError(
            f"`data` has {n} rows, and {d} columns need at least {d + _SPARE_ROWS}. Each row must "
            "be one observation."
        )


def _check_variety(names: list[Any], ranks: Values) -> None:
    for name, column in zip(names, ranks.T, strict=True):
        if (column == column[0]).all():
            raise ValueError(
                f"Column {name!r} of `data` is constant, so it has no ranks. Leave it out, and "
                "give it to Inputs as a number."
            )
    spearman = np.corrcoef(ranks.T)
    if (twins := np.argwhere(np.triu(abs(spearman) > 1 - 1e-14, 1))).size:
        i, j = twins[0]
        raise ValueError(
            f"Columns {names[i]!r} and {names[j]!r} of `data` have the same or opposite ranks, so "
            "the likelihood has no maximum. Leave one out, and compute it from the other."
        )
