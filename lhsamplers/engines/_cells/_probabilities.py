"""Reading the `probabilities` argument."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Flags, Floats, read_only
from ..._checks import check_floats, listing, suggestion
from ..._exceptions import WeightWarning, warn
from ..._labels import (
    are_default_labels,
    by_label,
    locate_labels,
    match_labels,
    plain_labels,
    read_labelled,
)
from ...design import variance_of_cell_weights, variance_of_total_weight

_SUM_TOLERANCE = 1e-6
_MIN_PROBABILITY = 1e-30
# The variances of the weights' sum above which they get a warning, and are refused.
_WARNING_VARIANCE = 0.25
_MAX_VARIANCE = 25.0


def check_probabilities(probabilities: Any, names: tuple[str, ...], continuous: Flags) -> Floats:
    """Return the cell probabilities of every input, in shape (d, n)."""
    rows = _rows_by_input(probabilities, names, continuous)
    sizes = sorted({len(row) for row in rows.values()})
    if len(sizes) != 1:
        raise ValueError(
            "`probabilities` must give some continuous input its cells, and every input the same "
            f"number of them, one for each point; the numbers here are {sizes}."
        )
    table = np.full((len(names), sizes[0]), 1 / sizes[0])
    for j, row in rows.items():
        if abs(row * len(row) - 1).max() < 1e-12:
            continue
        if not continuous[j]:
            raise ValueError(
                f"`probabilities` gives unequal cells to input {names[j]!r}, but discrete and "
                "constant inputs keep equal cells. To run some categories more often, use "
                "Stratified."
            )
        table[j] = row
    _check_weights(table)
    return read_only(table)


def _rows_by_input(
    probabilities: Any, names: tuple[str, ...], continuous: Flags
) -> dict[int, Floats]:
    """Return the cells that a list, array, dict or table gives, by the input's position."""
    if not isinstance(probabilities, Mapping):
        probabilities = _from_table(probabilities, names)
    if isinstance(probabilities, (list, tuple)) and any(
        row is None or np.ndim(row) for row in probabilities
    ):
        _check_row_count(len(probabilities), len(names))
        probabilities = dict(zip(names, probabilities, strict=True))
    if not isinstance(probabilities, Mapping):
        array = _as_floats(probabilities)
        if array.ndim != 2:
            shared = _check_row(array, "`probabilities`")
            return dict.fromkeys(np.flatnonzero(continuous).tolist(), shared)
        _check_row_count(len(array), len(names))
        probabilities = dict(zip(names, array, strict=True))
    for name in probabilities:
        if name not in names:
            raise ValueError(
                f"`probabilities` names the unknown input {name!r}; the inputs are "
                f"{listing(names)}.{suggestion(name, names)}"
            )
    return {
        j: _check_row(_as_floats(probabilities[name]), f"`probabilities` of {name!r}")
        for j, name in enumerate(names)
        if probabilities.get(name) is not None
    }


def _as_floats(row: Any) -> Floats:
    return check_floats(by_label(row, None, "probabilities"), "probabilities")


def _from_table(probabilities: Any, names: tuple[str, ...]) -> Any:
    """Return a table as a dict by input, or as rows in the inputs' order. Return all else as it is.

    Its columns are taken for the inputs if any is named after one, and otherwise its rows are.
    """
    table = read_labelled(probabilities, "probabilities")
    if table is None or table.columns is None:
        return probabilities
    array, input_labels = check_floats(table.array(), "probabilities").T, table.labels
    cell_labels = tuple(range(array.shape[1])) if table.index is None else plain_labels(table.index)
    if set(locate_labels(input_labels, names)) <= {None}:
        array, input_labels, cell_labels = array.T, cell_labels, input_labels
    array = array[:, match_labels(cell_labels, None, "probabilities")]
    positions = locate_labels(input_labels, names)
    if None not in positions and len(set(positions)) == len(positions):
        return {names[j]: row for j, row in zip(positions, array, strict=True) if j is not None}
    if not are_default_labels(input_labels):
        return array[match_labels(input_labels, names, "probabilities", strict=True)]
    if not are_default_labels(cell_labels):
        warn(
            f"`probabilities` has the columns {listing(cell_labels)}, but the inputs are "
            f"{listing(names)}, so its rows are taken for the inputs, in their order. Name its "
            "columns after the inputs, or pass an array."
        )
    return array


def _check_row_count(count: int, d: int) -> None:
    if count != d:
        raise ValueError(
            f"`probabilities` has {count} rows, but there are {d} inputs. Give one row of n cells "
            "for each input, shape (d, n), or a single flat list for all."
        )


def _check_row(row: Floats, label: str) -> Floats:
    if row.ndim != 1 or row.size == 0:
        raise ValueError(f"{label} must hold one number for each cell, not shape {row.shape}.")
    invalid_cells = np.flatnonzero(~(row >= _MIN_PROBABILITY))
    if invalid_cells.size:
        raise ValueError(
            f"{label} must be positive (at least {_MIN_PROBABILITY}), not negative, zero or NaN "
            f"as in cells {listing(invalid_cells)}."
        )
    if not abs(row.sum() - 1) <= _SUM_TOLERANCE:
        raise ValueError(f"{label} must sum to one, not {row.sum():.9g}. Divide them by their sum.")
    return row / row.sum()


def _check_weights(table: Floats) -> None:
    """Warn of, or refuse, cells whose weights are too variable for a reliable estimate."""
    uneven = variance_of_cell_weights(table)
    variance = variance_of_total_weight(uneven, table.shape[1])
    if variance <= _WARNING_VARIANCE:
        return
    message = (
        f"With these `probabilities` on {np.count_nonzero(uneven)} inputs the weights degenerate: "
        f"their sum, 1 on average, has a standard deviation of {variance**0.5:.2g}, so a few runs "
        "decide the estimate and its error bar is unreliable. Make the cells more equal, give "
        "unequal ones to fewer inputs, or leave `probabilities` out."
    )
    if variance > _MAX_VARIANCE:
        raise ValueError(message)
    warn(message, WeightWarning)
