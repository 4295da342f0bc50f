"""Correlation matrices: checking and factoring them."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._checks import check_floats

# Wide enough for a matrix that was computed in single precision.
_ENTRY_TOLERANCE = 1e-6
_EIGENVALUE_TOLERANCE = 1e-10
_SMALLEST_PIVOT = 1e-12


def check_correlation(corr: ArrayLike) -> Floats:
    """Return `corr` as a correlation matrix; a number stands for a matrix of two inputs."""
    matrix = check_floats(corr, "corr")
    if matrix.ndim == 0:
        matrix = np.array([[1.0, matrix], [matrix, 1.0]])
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(
            f"`corr` must be a number or a square correlation matrix, not of shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("`corr` is no correlation matrix: it has NaN or infinite entries.")
    if (abs(matrix.diagonal() - 1) > _ENTRY_TOLERANCE).any():
        raise ValueError(
            "`corr` is no correlation matrix: its diagonal must be all ones. For a covariance "
            "matrix, divide entry (i, j) by sqrt(cov[i, i] * cov[j, j])."
        )
    asymmetric = np.argwhere(abs(matrix - matrix.T) > _ENTRY_TOLERANCE)
    if len(asymmetric):
        i, j = asymmetric[0]
        raise ValueError(
            f"`corr` is no correlation matrix: it must be symmetric, but entry ({i}, {j}) is "
            f"{matrix[i, j]} and entry ({j}, {i}) is {matrix[j, i]}."
        )
    largest = matrix.flat[abs(matrix).argmax()]
    if abs(largest) > 1 + _ENTRY_TOLERANCE:
        raise ValueError(f"`corr` holds {largest}, but a correlation lies between -1 and 1.")
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_EIGENVALUE_TOLERANCE:
        raise ValueError(
            "`corr` is no correlation matrix: it is not positive semidefinite (its smallest "
            f"eigenvalue is {smallest:.3g}), so no inputs can have all these correlations at "
            "once. Weaken those that contradict each other."
        )
    return matrix


def lower_factor(corr: Floats) -> Floats:
    """The Cholesky factor, with a column of zeros for each input that the earlier ones fix."""
    factor = np.zeros_like(corr)
    for k in range(len(corr)):
        remainder = corr[k:, k] - factor[k:, :k] @ factor[k, :k]
        if remainder[0] > _SMALLEST_PIVOT:
            factor[k:, k] = remainder / np.sqrt(remainder[0])
    # Rows of length one keep every marginal uniform, even after rounding near a singular matrix.
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)
