"""Reading the observations from which marginals and copulas are made."""

from typing import Any

import numpy as np

from .._arrays import Values
from .._checks import brief, is_number, listing
from .._labels import by_own_labels, own_labels, read_labelled


def check_column(column: Any, label: str) -> Values:
    """Return `column` as a vector of finite numbers; integers stay integers."""
    values = np.asarray(column)
    if values.ndim != 1:
        raise ValueError(f"{label} must be one column of numbers, not of shape {values.shape}.")
    missing = np.ma.getmaskarray(column) if np.ma.isMaskedArray(column) else False
    if hasattr(column, "isna"):
        missing = np.asarray(column.isna())
    if values.dtype.kind not in "biuf":
        missing = missing | np.array([value is None for value in values], dtype=bool)
        for value in values[~missing]:
            if values.dtype != object or not (is_number(value) or isinstance(value, bool)):
                raise TypeError(
                    f"{label} must hold numbers, but has {brief(value)}. Convert text that stands "
                    "for numbers, and code ordered categories as 0, 1, 2."
                )
        values = np.where(missing, np.nan, values).astype(np.float64)
    if (rows := np.flatnonzero(missing | ~np.isfinite(values))).size:
        raise ValueError(
            f"{label} has missing or infinite values, in rows {listing(rows)}. Drop or fill them "
            "first; which is fair depends on why they are missing."
        )
    return values


def check_table(data: Any) -> dict[Any, Values]:
    """The columns of an array, a data frame or a dict, by label or position."""
    if (labelled := read_labelled(data, "data")) is not None and labelled.columns is not None:
        if len(set(labelled.columns)) < len(labelled.columns):
            raise ValueError(f"`data` repeats a column's name: {listing(labelled.columns)}.")
        columns = list(zip(labelled.columns, labelled.data, strict=True))
    else:
        rows = by_own_labels(data, "data")
        try:
            table = np.asanyarray(rows)
        except ValueError:
            raise ValueError("`data` must have rows of one length.") from None
        if table.ndim != 2:
            raise ValueError(
                f"`data` must have shape (n, d), one observation a row, not {table.shape}."
            )
        names = own_labels(data, "data") or range(table.shape[1])
        columns = list(zip(names, table.T, strict=True))
    return {name: check_column(column, f"Column {name!r} of `data`") for name, column in columns}
