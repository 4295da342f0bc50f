"""Each family's most likely copula for some ranks."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtri

from ..._arrays import Floats
from .._copulas._archimedean import ArchimedeanCopula
from .._copulas._base import Copula
from .._copulas._clayton import ClaytonCopula
from .._copulas._correlation import as_correlation
from .._copulas._frank import FrankCopula
from .._copulas._gaussian import GaussianCopula
from .._copulas._gumbel import GumbelCopula
from .._copulas._student import StudentCopula, log_constant
from .._copulas._student_angles import angles_of
from ._ranks import Ranks

_LARGEST_TAU = 0.9999
_DF_RANGE = (1.0, 200.0)
_GRID_POINTS = 13
_LARGEST_SLOPE = 1e4  # keeps the matrix short of singular


def _archimedean(family: type[ArchimedeanCopula], ranks: Ranks) -> Copula:
    # Below -1 / d, Clayton's density is infinite at the edge of its support.
    lowest_theta = -1 / ranks.d if family is ClaytonCopula else family._lowest_theta(ranks.d)
    grid = np.linspace(max(family._tau_of(lowest_theta), -_LARGEST_TAU), _LARGEST_TAU, _GRID_POINTS)

    def loss(tau: float) -> float:
        densities = family.from_kendall(tau, ranks.d).logpdf(ranks.points)
        return min(-ranks.log_likelihood(densities)[0], 1e100 * (2 - tau))

    best = int(np.argmin([loss(tau) for tau in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).x
    return family.from_kendall(min(found, grid[best], key=loss), ranks.d)


def _gaussian(ranks: Ranks) -> Copula:
    scores = ndtri(ranks.points.T)
    own = (scores**2).sum(axis=0) / 2
    _, corr = _best_matrix(ranks, scores, _first_guess(ranks), lambda q: (own - q / 2, 1.0))
    return GaussianCopula(corr)


def _student(ranks: Ranks) -> Copula:
    fits = [(np.inf, _first_guess(ranks), 0.0)]

    def loss(log_df: float) -> float:
        df = float(np.exp(log_df))
        values = np.sinh(angles_of(ranks.points.T, df))
        own = log_constant(df, ranks.d) + (df + 1) / 2 * np.log1p(values**2).sum(axis=0)
        power = df + ranks.d
        value, corr = _best_matrix(
            ranks, values, fits[-1][1], lambda q: (own - power / 2 * np.log1p(q), power / (1 + q))
        )
        fits.append((value, corr, df))
        return value

    minimize_scalar(loss, bounds=np.log(_DF_RANGE), options={"xatol": 1e-3})
    _, corr, df = min(fits, key=lambda fit: fit[0])
    return StudentCopula(corr, df)


def _first_guess(ranks: Ranks) -> Floats:
    scores = ndtri(ranks.points)
    _, weights = ranks.log_likelihood(np.zeros(len(scores)))
    return as_correlation((scores.T * weights) @ scores / ranks.n + 1e-6 * np.eye(ranks.d))


def _best_matrix(
    ranks: Ranks,
    values: Floats,
    start: Floats,
    radial: Callable[[Floats], tuple[Floats, Floats | float]],
) -> tuple[float, Floats]:
    """The least loss and its correlation matrix, for `values` of shape (d, n).

    From the squared lengths of the whitened values, `radial` gives the log density but for the
    determinant, and -2 times its derivative. The search is over the Cholesky factor's rows, each
    over its diagonal entry, for which any numbers are valid.
    """
    below, identity = np.tril_indices(ranks.d, -1), np.eye(ranks.d)

    def factor_of(slopes: Floats) -> Floats:
        rows = identity.copy()
        rows[below] = slopes
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def loss(slopes: Floats) -> tuple[float, Floats]:
        factor = factor_of(slopes)
        inverse = solve_triangular(factor, identity, lower=True)
        white = inverse @ values
        densities, pull = radial((white**2).sum(axis=0))
        total, weights = ranks.log_likelihood(densities - np.log(factor.diagonal()).sum())
        gradient = inverse.T @ ((white * (weights * pull)) @ white.T / ranks.n - identity)
        gradient -= factor * (gradient * factor).sum(axis=1, keepdims=True)
        return -total / ranks.n, -(gradient * factor.diagonal()[:, None])[below]

    factor = np.linalg.cholesky(start + 1e-12 * identity)
    slopes = (factor / factor.diagonal()[:, None])[below]
    found = minimize(
        loss,
        slopes,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_LARGEST_SLOPE, _LARGEST_SLOPE)] * len(slopes),
        options={"ftol": 1e-13, "gtol": 1e-7},
    )
    factor = factor_of(found.x)
    return found.fun, as_correlation(factor @ factor.T)


FITTERS: dict[str, Callable[[Ranks], Copula]] = {
    "gaussian": _gaussian,
    "student": _student,
    "clayton": partial(_archimedean, ClaytonCopula),
    "gumbel": partial(_archimedean, GumbelCopula),
    "frank": partial(_archimedean, FrankCopula),
}
