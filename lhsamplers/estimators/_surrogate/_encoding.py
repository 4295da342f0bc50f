"""Inputs of any type as numbers of about one size."""

from typing import Any

import numpy as np

from ..._arrays import Floats, Values
from ..._checks import is_number, listing
from ..._labels import by_label


class Encoding:
    """Standardises columns of numbers, and gives each category of other columns its own."""

    def __init__(self, x: Any) -> None:
        table = np.asarray(x)
        self._names = list(getattr(x, "columns", ()))
        self._categories = [_categories(column) for column in table.T]
        numbers = self._numbers(table)
        self._varying = np.ptp(numbers, axis=0) > 0
        self._centre, spans = numbers.mean(axis=0), np.ptp(numbers, axis=0) + ~self._varying
        self._scale = spans * ((numbers - self._centre) / spans).std(axis=0)

    def __call__(self, x: Any) -> Floats:
        table = np.asarray(by_label(x, self._names or None, "X", strict=True))
        if table.ndim != 2 or table.shape[1] != len(self._categories):
            raise ValueError(
                f"`x` must have shape (n, {len(self._categories)}), one point a row, not "
                f"{table.shape}." + f" The inputs are {listing(self._names)}." * bool(self._names)
            )
        centred = self._numbers(table) - self._centre
        return np.asarray(centred[:, self._varying] / self._scale[self._varying])

    def _numbers(self, table: Values) -> Floats:
        columns = [
            column.astype(np.float64) if known is None else _keys(column)[:, None] == known
            for column, known in zip(table.T, self._categories, strict=True)
        ]
        return np.column_stack(columns).astype(np.float64)


def _categories(column: Values) -> Values | None:
    if column.dtype.kind in "biuf" or all(map(is_number, column)):
        return None
    return np.unique(_keys(column))


def _keys(column: Values) -> Values:
    return np.array([str(value) for value in column])
