"""Reading a model's outputs as numbers."""

import numbers
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import brief


def as_numbers(output: Any) -> Floats:
    """Return `output` as a new float64 array, with NaN for masked values.

    The message of the ``ValueError`` says what `output` is instead, to follow "but got".
    """
    try:
        array = np.asarray(output)
    except ValueError:
        raise ValueError(f"rows of different lengths: {brief(output)}") from None
    if array.dtype.kind not in "biuf":
        # Casting would read None as NaN, parse text, and drop imaginary parts.
        for value in array.ravel().tolist():
            if array.dtype != object or not isinstance(value, (numbers.Real, np.bool_)):
                raise ValueError(f"{brief(value)}, of type {type(value).__name__}")
    values = np.array(array, dtype=np.float64, order="C")
    if isinstance(output, np.ma.MaskedArray):
        values[np.ma.getmaskarray(output)] = np.nan
    return values


def has_row_per_run(y: Floats, n: int) -> bool:
    """Whether `y` has shape ``(n,)``, or ``(n, k)`` with at least one output."""
    return y.ndim in (1, 2) and len(y) == n and 0 not in y.shape[1:]


def reshaping_hint(shape: tuple[int, ...], n: int) -> str:
    """A sentence on how outputs of the wrong `shape` could be repaired, or nothing."""
    if len(shape) == 2 and shape[1] == n:
        return " It looks transposed: runs go in rows, outputs in columns."
    if len(shape) > 2 and shape[0] == n:
        return " Flatten each run's outputs with reshape(n, -1)."
    return ""
