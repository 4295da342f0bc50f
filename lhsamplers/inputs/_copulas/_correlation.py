"""Correlation matrices: checking, converting, repairing and factoring them."""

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
    by_own_labels,
    counts_up,
    holds_labelled,
    match,
    own_labels,
    plain_labels,
    read_labelled,
)

# Wide enough for a matrix that was computed in single precision.
_TOLERANCE = 1e-6
_SMALLEST_PIVOT = 1e-12
_SHORTEST_REST = 1e-9
_REPAIRED_EIGENVALUE = 1e-8  # so that a repaired matrix still has a density
_MOST_PROJECTIONS = 500
_QUICK_TO_REPAIR = 100


def read_matrix(argument: Any, name: str) -> tuple[Any, Labels | None]:
    """A matrix with its rows in the order of its columns, and their labels if it has any."""
    if holds_labelled(argument):
        return by_own_labels(argument, name), own_labels(argument, name)
    table = read_labelled(argument, name)
    if table is None or table.columns is None:
        return argument, None
    table = _with_row_labels(table)
    matrix, columns = _with_blanks(table.array(), name), table.labels
    rows = tuple(range(len(matrix))) if table.index is None else plain_labels(table.index)
    if len(rows) != len(columns):
        return matrix, None
    # Default labels on one side may only count along the other, which a diagonal of ones confirms.
    one_sided = counts_up(rows) or counts_up(columns)
    if one_sided and (abs(matrix.diagonal() - 1) <= _TOLERANCE).all():
        return matrix, columns if counts_up(rows) else rows
    if one_sided and set(rows) != set(columns):
        return matrix, None  # to be refused for that diagonal
    return matrix[match(rows, columns, f"{name}.index", "columns")], columns


def _with_row_labels(table: Labelled) -> Labelled:
    """A table without an index, as in Polars, holds the labels of its rows in one more column."""
    texts = [j for j, column in enumerate(table.data) if all(isinstance(v, str) for v in column)]
    if len(texts) != 1 or len(table.data) != len(table.data[0]) + 1:
        return table
    data, columns = list(table.data), list(table.columns or ())
    del columns[texts[0]]
    rows = data.pop(texts[0])
    return Labelled(data, tuple(columns), rows)


def check_correlation(corr: ArrayLike, nearest: bool = False) -> Floats:
    """Return `corr` as a correlation matrix; a number stands for a matrix of two inputs."""
    matrix, nearest = _check_entries(corr, "corr"), check_flag(nearest, "nearest")
    if not (smallest := _negative_eigenvalue(matrix)):
        return matrix
    if nearest:
        return nearest_correlation(matrix)
    raise ValueError(
        "`corr` is no correlation matrix: it is not positive semidefinite (its smallest "
        f"eigenvalue is {smallest:.3g}), so no inputs can have all these correlations at "
        f"once. Weaken those that contradict each other. {_offer_of_nearest(matrix)}"
    )


def _offer_of_nearest(matrix: Floats) -> str:
    change = ""
    if len(matrix) <= _QUICK_TO_REPAIR:
        largest = abs(nearest_correlation(matrix) - matrix).max()
        change = f", which moves no correlation by more than {largest:.2g}"
    return f"Pass `nearest=True` for the nearest valid matrix{change}."


def from_rank_correlation(
    argument: ArrayLike, name: str, convert: Callable[[Floats], Floats], nearest: bool
) -> Floats:
    """The correlation matrix that `convert` makes of other correlations, or the nearest valid."""
    ranks, nearest = _check_entries(argument, name), check_flag(nearest, "nearest")
    matrix = np.where(abs(ranks) == 1, ranks, convert(ranks))
    smallest = _negative_eigenvalue(matrix)
    if not smallest:
        return matrix
    if nearest:
        return nearest_correlation(matrix)
    why = (
        "Its entries contradict each other, so no inputs can have them all"
        if _negative_eigenvalue(ranks)
        else "Each entry is converted on its own, and this family cannot have them all"
    )
    raise ValueError(
        f"`{name}`, converted to the copula's correlations, is not positive definite: its smallest "
        f"eigenvalue is {smallest:.3g}. {why}. {_offer_of_nearest(matrix)}"
    )


def nearest_correlation(matrix: Floats) -> Floats:
    """In the sum of squares, by Higham's alternating projections with Dykstra's correction."""
    shifted = matrix.copy()
    for _ in range(_MOST_PROJECTIONS):
        values, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(values, _REPAIRED_EIGENVALUE)) @ vectors.T
        shortfall = 1 - definite.diagonal()
        if abs(shortfall).max() < 1e-9:
            break
        shifted[np.diag_indices_from(shifted)] += shortfall
    return as_correlation(definite)


def as_correlation(covariance: Floats) -> Floats:
    """The correlation matrix of a covariance matrix with a positive diagonal."""
    deviations = np.sqrt(covariance.diagonal())
    return _tidied(covariance / deviations / deviations[:, None])


def lower_factor(corr: Floats) -> Floats:
    """The Cholesky factor, with a column of zeros for each input that the earlier ones fix."""
    factor = np.zeros_like(corr)
    for k in range(len(corr)):
        remainder = corr[k:, k] - factor[k:, :k] @ factor[k, :k]
        if remainder[0] > _SMALLEST_PIVOT:
            factor[k:, k] = remainder / np.sqrt(remainder[0])
        if abs(factor[k:, k]).max() > 2:
            break
    if abs(factor @ factor.T - corr).max() > 10 * _SMALLEST_PIVOT:
        factor = _factor_near_singular(corr)
    # Rows of length one keep every marginal uniform, even after rounding near a singular matrix.
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def _factor_near_singular(corr: Floats) -> Floats:
    """From orthogonalising the rows of a square root, where small pivots ruin Cholesky's steps."""
    values, vectors = np.linalg.eigh(corr)
    kept = values > len(corr) * np.finfo(np.float64).eps * values[-1]
    root, factor = vectors[:, kept] * np.sqrt(values[kept]), np.zeros_like(corr)
    basis = np.empty((0, root.shape[1]))
    for k, row in enumerate(root):
        for _ in range(2):  # once leaves too much rounding
            row = row - basis @ row @ basis
        if (length := np.linalg.norm(row)) > _SHORTEST_REST:
            basis = np.vstack([basis, row / length])
            factor[k:, k] = root[k:] @ basis[-1]
    return factor


def _negative_eigenvalue(matrix: Floats) -> float:
    """The smallest eigenvalue, or 0 if none is negative beyond rounding."""
    smallest = float(np.linalg.eigvalsh(matrix)[0])
    return smallest if smallest < -_TOLERANCE else 0.0


def _with_blanks(argument: Any, name: str) -> Floats:
    """Empty cells are NaN, and so is what the rows of a triangle leave out."""
    if isinstance(argument, (list, tuple)) and all(
        isinstance(cells_in_row, (list, tuple)) for cells_in_row in argument
    ):
        d, lengths = len(argument), list(map(len, argument))
        if sorted(lengths) == [*range(1, d + 1)] and lengths in (
            sorted(lengths),
            sorted(lengths)[::-1],
        ):
            sides = slice(None, None, 1 if lengths[0] == 1 else -1)
            argument = [[*row[sides], *[None] * (d - len(row))][sides] for row in argument]
    with suppress(ValueError):
        cells = np.array(argument, dtype=object)
        if cells.ndim == 2 and getattr(argument, "dtype", np.dtype(object)).kind in "OU":
            argument = [
                [None if str(c).strip() in ("", "<NA>") else c for c in row] for row in cells
            ]
    return check_floats(argument, name)


def _mirrored(matrix: Floats) -> Floats:
    """Sheets often give one triangle, and leave the other empty or zero."""
    upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    is_filled = np.nan_to_num(matrix) != 0
    for side in (upper, upper.T):
        if is_filled.T[side].any() and not is_filled[side].any():
            matrix = np.where(side, np.nan, matrix)
    return np.where(np.isnan(matrix), matrix.T, matrix)


def _check_entries(argument: ArrayLike, name: str) -> Floats:
    matrix = _with_blanks(argument, name)
    if matrix.ndim == 0:
        matrix = np.array([[1.0, matrix], [matrix, 1.0]])
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(
            f"`{name}` must be a number or a square correlation matrix, not of shape "
            f"{matrix.shape}."
        )
    if not np.isfinite(matrix := _mirrored(matrix)).all():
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
    return _tidied(matrix)


def _tidied(matrix: Floats) -> Floats:
    tidy = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(tidy, 1.0)
    return tidy
