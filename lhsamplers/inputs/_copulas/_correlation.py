"""Correlation matrices: reading, checking, repairing and factoring them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._checks import check_flag, check_floats
from ..._labels import (
    Labelled,
    Labels,
    are_default_labels,
    is_list_of_labelled,
    labelled_to_array,
    last_axis_labels,
    match_labels,
    plain_labels,
    read_labelled,
)

_TOLERANCE = 1e-6  # wide enough for a matrix that was computed in single precision
_MIN_PIVOT, _MIN_RESIDUAL_NORM = 1e-12, 1e-9
_REPAIRED_EIGENVALUE = 1e-8  # so that a repaired matrix still has a density
_MAX_PROJECTIONS = 500
_MAX_SIZE_FOR_TRIAL_REPAIR = 100  # a larger matrix takes too long to repair just for a message


def read_matrix(argument: Any, name: str) -> tuple[Any, Labels | None]:
    """Return a matrix with its rows in the order of its columns, and their labels if it has any."""
    if is_list_of_labelled(argument):
        return labelled_to_array(argument, name), last_axis_labels(argument, name)
    table = read_labelled(argument, name)
    if table is None or table.columns is None:
        return argument, None
    table = _with_row_labels(table)
    matrix, columns = _blanks_as_nan(table.array(), name), table.labels
    rows = tuple(range(len(matrix))) if table.index is None else plain_labels(table.index)
    if len(rows) != len(columns):
        return matrix, None
    # If only one side has labels, a diagonal of ones confirms that the other is in the same order.
    if are_default_labels(rows) or are_default_labels(columns):
        if (abs(matrix.diagonal() - 1) <= _TOLERANCE).all():
            return matrix, columns if are_default_labels(rows) else rows
        if set(rows) != set(columns):
            return matrix, None  # `check_correlation` will refuse its diagonal
    return matrix[match_labels(rows, columns, f"{name}.index", "columns")], columns


def _with_row_labels(table: Labelled) -> Labelled:
    """Take the rows' labels from an extra column of text, where a table has no index (Polars)."""
    text_columns = [
        j for j, column in enumerate(table.data) if all(isinstance(v, str) for v in column)
    ]
    if len(text_columns) != 1 or len(table.data) != len(table.data[0]) + 1:
        return table
    data, columns = list(table.data), list(table.columns or ())
    del columns[text_columns[0]]
    rows = data.pop(text_columns[0])
    return Labelled(data, tuple(columns), rows)


def check_correlation(
    argument: ArrayLike, name: str, nearest: bool, convert: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Return the argument `name` as a valid correlation matrix. A number stands for two inputs.

    `convert` turns another kind of correlation, such as Kendall's, into that of the copula.
    """
    stated, nearest = _check_entries(argument, name), check_flag(nearest, "nearest")
    matrix = stated if convert is None else np.where(abs(stated) == 1, stated, convert(stated))
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest >= -_TOLERANCE:
        return matrix
    if nearest:
        return nearest_correlation(matrix)
    offer = "Pass `nearest=True` for the nearest valid matrix"
    if len(matrix) <= _MAX_SIZE_FOR_TRIAL_REPAIR:
        largest_change = abs(nearest_correlation(matrix) - matrix).max()
        offer += f", which moves no correlation by more than {largest_change:.2g}"
    if convert is None:
        raise ValueError(
            f"`{name}` is no correlation matrix: it is not positive semidefinite (its smallest "
            f"eigenvalue is {smallest:.3g}), so no inputs can have all these correlations at "
            f"once. Weaken those that contradict each other. {offer}."
        )
    reason = "Each entry is converted on its own, and this family cannot have them all"
    if np.linalg.eigvalsh(stated)[0] < -_TOLERANCE:
        reason = "Its entries contradict each other, so no inputs can have them all"
    raise ValueError(
        f"`{name}`, converted to the copula's correlations, is not positive definite: its smallest "
        f"eigenvalue is {smallest:.3g}. {reason}. {offer}."
    )


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest correlation matrix in the Frobenius norm.

    This is Higham's (2002) method of alternating projections, with Dykstra's correction.
    """
    shifted = matrix.copy()
    for _ in range(_MAX_PROJECTIONS):
        eigenvalues, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(eigenvalues, _REPAIRED_EIGENVALUE)) @ vectors.T
        shortfall = 1 - definite.diagonal()
        if abs(shortfall).max() < 1e-9:
            break
        shifted[np.diag_indices_from(shifted)] += shortfall
    return as_correlation(definite)


def as_correlation(covariance: Floats) -> Floats:
    """Return the correlation matrix of a covariance matrix with a positive diagonal."""
    deviations = np.sqrt(covariance.diagonal())
    return _remove_rounding(covariance / deviations / deviations[:, None])


def cholesky_factor(corr: Floats) -> Floats:
    """Return the lower factor, with a column of zeros for each input that the earlier ones fix."""
    factor = np.zeros_like(corr)
    for k in range(len(corr)):
        remainder = corr[k:, k] - factor[k:, :k] @ factor[k, :k]
        if remainder[0] > _MIN_PIVOT:
            factor[k:, k] = remainder / np.sqrt(remainder[0])
        if abs(factor[k:, k]).max() > 2:  # no true entry exceeds 1, so rounding has taken over
            break
    if abs(factor @ factor.T - corr).max() > 10 * _MIN_PIVOT:
        factor = _factor_near_singular(corr)
    # Rows of length one keep every marginal uniform, even after rounding near a singular matrix.
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def _factor_near_singular(corr: Floats) -> Floats:
    """Return the factor by Gram-Schmidt on the rows of a square root, which needs no pivots."""
    eigenvalues, vectors = np.linalg.eigh(corr)
    is_positive = eigenvalues > len(corr) * np.finfo(np.float64).eps * eigenvalues[-1]
    square_root = vectors[:, is_positive] * np.sqrt(eigenvalues[is_positive])
    factor, basis = np.zeros_like(corr), np.empty((0, square_root.shape[1]))
    for k, residual in enumerate(square_root):
        for _ in range(2):  # one pass leaves too much rounding error
            residual = residual - basis @ residual @ basis
        if (norm := np.linalg.norm(residual)) > _MIN_RESIDUAL_NORM:
            basis = np.vstack([basis, residual / norm])
            factor[k:, k] = square_root[k:] @ basis[-1]
    return factor


def _blanks_as_nan(rows: Any, name: str) -> Floats:
    """Return `rows` as floats, with NaN for empty cells and for those that a triangle lacks."""
    if isinstance(rows, (list, tuple)) and all(isinstance(row, (list, tuple)) for row in rows):
        d, lengths = len(rows), list(map(len, rows))
        if lengths == list(range(1, d + 1)):
            rows = [list(row) + [None] * (d - len(row)) for row in rows]
        elif lengths == list(range(d, 0, -1)):
            rows = [[None] * (d - len(row)) + list(row) for row in rows]
    with suppress(ValueError):
        cells = np.array(rows, dtype=object)
        if cells.ndim == 2 and getattr(rows, "dtype", np.dtype(object)).kind in "OU":
            rows = [[None if str(c).strip() in ("", "<NA>") else c for c in row] for row in cells]
    return check_floats(rows, name)


def _fill_triangle(matrix: Floats) -> Floats:
    """Fill blanks, and a triangle of zeros, from the other triangle, as spreadsheets need."""
    upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    is_filled = np.nan_to_num(matrix) != 0
    for triangle in (upper, upper.T):
        if is_filled.T[triangle].any() and not is_filled[triangle].any():
            matrix = np.where(triangle, np.nan, matrix)
    return np.where(np.isnan(matrix), matrix.T, matrix)


def _check_entries(argument: ArrayLike, name: str) -> Floats:
    """Return a full symmetric matrix with a unit diagonal, which may yet be indefinite."""
    matrix = _blanks_as_nan(argument, name)
    if matrix.ndim == 0:
        matrix = np.array([[1.0, matrix], [matrix, 1.0]])
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(
            f"`{name}` must be a number or a square correlation matrix, not of shape "
            f"{matrix.shape}."
        )
    if not np.isfinite(matrix := _fill_triangle(matrix)).all():
        raise ValueError(
            f"`{name}` is no correlation matrix: it has NaN or infinite entries. One triangle may "
            "be blank, but the other needs all its entries, with 0 for no correlation."
        )
    if (abs(matrix.diagonal() - 1) > _TOLERANCE).any():
        raise ValueError(
            f"`{name}` is no correlation matrix: its diagonal must be all ones. For a covariance "
            "matrix, divide entry (i, j) by sqrt(cov[i, i] * cov[j, j])."
        )
    asymmetric = np.argwhere(abs(matrix - matrix.T) > _TOLERANCE)
    if len(asymmetric):
        i, j = asymmetric[0]
        raise ValueError(
            f"`{name}` is no correlation matrix: it must be symmetric, but entry ({i}, {j}) is "
            f"{matrix[i, j]} and entry ({j}, {i}) is {matrix[j, i]}."
        )
    largest = matrix.flat[abs(matrix).argmax()]
    if abs(largest) > 1 + _TOLERANCE:
        raise ValueError(f"`{name}` holds {largest}, but a correlation lies between -1 and 1.")
    return _remove_rounding(matrix)


def _remove_rounding(matrix: Floats) -> Floats:
    corr = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(corr, 1.0)
    return corr
