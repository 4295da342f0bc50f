"""Each family's most likely copula for ranks with few ties or none."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtri

from ..._arrays import Floats
from .._copulas._archimedean import ArchimedeanCopula
from .._copulas._base import Copula
from .._copulas._clayton import ClaytonCopula
from .._copulas._correlation import as_correlation
from .._copulas._gaussian import GaussianCopula
from .._copulas._student import StudentCopula, log_constant
from .._copulas._student_angles import angles_of
from ._ranks import Ranks

LOG_DF_RANGE = (0.0, float(np.log(200)))
_LARGEST_TAU = 0.9999
_GRID_POINTS = 13
_LARGEST_SLOPE = 1e4  # keeps the matrix short of singular


class RowFitter:
    """Maximum likelihood at the mid-ranks over n + 1."""

    def __init__(self, ranks: Ranks) -> None:
        self._u, self._d = (ranks.lowest + ranks.highest) / 2 / (ranks.n + 1), ranks.d

    def log_likelihood(self, copula: Copula) -> float:
        return float(copula.logpdf(self._u).sum())

    def archimedean(self, family: type[ArchimedeanCopula]) -> Copula:
        return best_tau(family, self._d, self.log_likelihood)

    def gaussian(self) -> GaussianCopula:
        scores = ndtri(self._u.T)
        start = as_correlation(scores @ scores.T / len(self._u) + 1e-6 * np.eye(self._d))
        return GaussianCopula(_best_matrix(scores, start, lambda q: (-q / 2, 1.0))[1])

    def student(self) -> StudentCopula:
        fits = [(np.inf, self.gaussian().corr, 0.0)]

        def loss(log_df: float) -> float:
            df = float(np.exp(log_df))
            values, power = np.sinh(angles_of(self._u.T, df)), df + self._d
            value, corr = _best_matrix(
                values, fits[-1][1], lambda q: (-power / 2 * np.log1p(q), power / (1 + q))
            )
            value -= (
                log_constant(df, self._d) + (df + 1) / 2 * np.log1p(values**2).sum(axis=0).mean()
            )
            fits.append((value, corr, df))
            return value

        minimize_scalar(loss, bounds=LOG_DF_RANGE, options={"xatol": 1e-3})
        _, corr, df = min(fits, key=lambda fit: fit[0])
        return StudentCopula(corr, df)


def best_tau(
    family: type[ArchimedeanCopula], d: int, log_likelihood: Callable[[Copula], float]
) -> Copula:
    """The most likely copula of a family with one parameter."""
    # Below -1 / d, Clayton's density is infinite at the edge of its support.
    lowest_theta = -1 / d if family is ClaytonCopula else family._lowest_theta(d)
    grid = np.linspace(max(family._tau_of(lowest_theta), -_LARGEST_TAU), _LARGEST_TAU, _GRID_POINTS)

    def loss(tau: float) -> float:
        return min(-log_likelihood(family.from_kendall(tau, d)), 1e100 * (2 - tau))

    best = int(np.argmin([loss(tau) for tau in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).x
    return family.from_kendall(min(refined, grid[best], key=loss), d)


def _best_matrix(
    values: Floats, start: Floats, radial: Callable[[Floats], tuple[Floats, Floats | float]]
) -> tuple[float, Floats]:
    """The least mean loss and its correlation matrix, for `values` of shape (d, n).

    From the squared lengths of the whitened values, `radial` gives their part of the log density,
    and -2 times its derivative. The search is over the Cholesky factor's rows, each over its
    diagonal entry, for which any numbers are valid.
    """
    d, n = values.shape
    below, identity = np.tril_indices(d, -1), np.eye(d)

    def factor_of(slopes: Floats) -> Floats:
        rows = identity.copy()
        rows[below] = slopes
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def loss(slopes: Floats) -> tuple[float, Floats]:
        factor = factor_of(slopes)
        inverse = solve_triangular(factor, identity, lower=True)
        white = inverse @ values
        densities, pull = radial((white**2).sum(axis=0))
        gradient = inverse.T @ ((white * pull) @ white.T / n - identity)
        gradient -= factor * (gradient * factor).sum(axis=1, keepdims=True)
        value = np.log(factor.diagonal()).sum() - densities.mean()
        return value, -(gradient * factor.diagonal()[:, None])[below]

    factor = np.linalg.cholesky(start + 1e-12 * identity)
    slopes = (factor / factor.diagonal()[:, None])[below]
    optimum = minimize(
        loss,
        slopes,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_LARGEST_SLOPE, _LARGEST_SLOPE)] * len(slopes),
        options={"ftol": 1e-13, "gtol": 1e-7, "maxiter": 1000},
    )
    factor = factor_of(optimum.x)
    return optimum.fun, as_correlation(factor @ factor.T)
