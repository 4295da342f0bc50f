"""Points that were run more than once, as with several seeds, and so are no separate draws."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Integers, Values

_EXCESS_FACTOR = 3


def repeated_points(columns: Sequence[Values]) -> Integers | None:
    """A label for each row's point, if rows repeat plainly more than independent columns would.

    Inputs with few categories repeat by chance, and such rows are draws like any others.
    """
    labels, n, tie_probability = np.zeros(len(columns[0]), dtype=np.int64), len(columns[0]), 1.0
    for column in columns:
        sortable = column.astype(str) if column.dtype == object else column
        _, codes, counts = np.unique(sortable, return_inverse=True, return_counts=True)
        if len(counts) == n:
            return None
        tie_probability *= _count_tied_pairs(counts) / (n * (n - 1) / 2)
        labels = np.unique(labels * len(counts) + codes, return_inverse=True)[1]
    observed, expected = _count_tied_pairs(np.bincount(labels)), tie_probability * n * (n - 1) / 2
    return labels if observed > _EXCESS_FACTOR * (expected + 1) else None


def _count_tied_pairs(counts: Integers) -> float:
    return float((counts * (counts - 1.0)).sum() / 2)
