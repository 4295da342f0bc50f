"""The restricted likelihood of a Gaussian process, and the search for a kernel that maximises it.

Equations are those of Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from .. import _tuned as tuned
from .._arrays import Floats

#: Of the logarithm of the nugget. Below the first, the factorisation fails.
NUGGET_BOUNDS = (-28, 4)

#: From a kernel's parameters to minus the logarithm of their posterior, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


class Deviance(NamedTuple):
    """Minus the log likelihood, and its derivatives."""

    value: float
    grad_matrix: Floats
    grad_log_nugget: float


def restricted_deviance(matrix: Floats, log_nugget: float, y: Floats) -> Deviance:
    """For standardised outputs `y` in shape (n, k), as a mean over them. It overwrites `matrix`.

    Each output has the covariance ``scale * (matrix + noise * I)``, where the noise is the nugget
    times the mean diagonal. Its unknown constant is integrated out (2.45), and its scale is set to
    the most likely value.

    Raises ``LinAlgError`` if the covariance is not positive definite.
    """
    n, k = y.shape
    mean_diagonal = matrix.trace() / n
    noise = np.exp(log_nugget) * mean_diagonal
    matrix.flat[:: n + 1] += noise
    whitening = inverse_cholesky(matrix)
    whitened_ones, whitened = whitening.sum(axis=1), whitening @ y
    precision_of_constant = whitened_ones @ whitened_ones
    whitened -= np.outer(whitened_ones, whitened_ones @ whitened / precision_of_constant)
    squares = (whitened**2).sum(axis=0)
    scales = most_likely_scale(squares, n, noise)
    value = np.mean(squares / scales + (n - 1) * np.log(scales)) / 2
    value += np.log(precision_of_constant) / 2 - np.log(whitening.diagonal()).sum()

    # Equation (5.9): the derivative by the covariance is (inverse - alpha alpha') / 2. The unknown
    # constant takes one more outer product off the inverse.
    alphas = whitening.T @ np.column_stack(
        [whitened_ones / np.sqrt(precision_of_constant), whitened / np.sqrt(k * scales)]
    )
    grad_matrix = whitening.T @ whitening
    grad_matrix -= alphas @ alphas.T
    grad_matrix /= 2
    # The second term is zero unless a scale is at its lower limit, which falls as the noise rises.
    grad_log_noise = noise * grad_matrix.trace() - np.mean(n - 1 - squares / scales) / 2
    grad_matrix.flat[:: n + 1] += grad_log_noise / (n * mean_diagonal)
    return Deviance(value, grad_matrix, grad_log_noise)


def most_likely_scale(squares: Floats, n: int, noise: float) -> Floats:
    """From the sum of the squared whitened outputs, but never so small that the noise vanishes.

    On a grid, most combinations of an additive model's outputs are exactly zero. Without the lower
    limit, they would drive the scale to zero, and with it the uncertainty between the levels.
    """
    return np.maximum(squares / max(n - 1, 1), tuned.OUTPUT_PRECISION**2 / noise)


def inverse_cholesky(matrix: Floats) -> Floats:
    """The inverse of the lower Cholesky factor of a symmetric `matrix`, which is overwritten."""
    cholesky, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return lapack.dtrtri(cholesky, lower=True, overwrite_c=True)[0]


def minimise_objective(objective: Objective, start: Floats, bounds: Any) -> Floats:
    """The parameters that minimise `objective`. The last one is the logarithm of the nugget."""
    values: list[float] = []

    def safe_objective(parameters: Floats) -> tuple[float, Floats]:
        try:
            return objective(parameters)
        except np.linalg.LinAlgError:  # a larger nugget is the way out
            return 1e6, np.append(np.zeros(len(start) - 1), -1)

    def stop_if_stalled(intermediate_result: Any) -> None:
        values.append(intermediate_result.fun)
        if len(values) > 5 and values[-6] - values[-1] < tuned.STALLED_GAIN:
            raise StopIteration

    steps = tuned.MOST_SEARCH_STEPS
    return minimize(
        safe_objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_if_stalled,
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "maxcor": 50},
    ).x
