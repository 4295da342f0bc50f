"""Each copula family's most likely member, from the ranks of some data.

With few ties, `RowFitter` maximises the usual pseudo-likelihood. With many, mid-ranks or ties
broken at random would weaken the dependence, so `PairFitter` treats each tie as an interval.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtri, roots_sh_legendre
from scipy.stats import rankdata

from .._arrays import Floats, Values
from ._copulas._archimedean import ArchimedeanCopula, ClaytonCopula
from ._copulas._base import Copula
from ._copulas._correlation import as_correlation, nearest_correlation
from ._copulas._elliptical import GaussianCopula, StudentCopula
from ._copulas._student_angles import angles_of, log_copula_constant

_MIN_EXTRA_ROWS = 3  # beyond the number of columns
# Up to this many equal values, or this share of a column, mid-ranks lose next to nothing.
_FEW_TIES, _SMALL_TIED_SHARE = 3, 0.02
_LOG_DF_RANGE = (0.0, float(np.log(200)))
_MAX_TAU, _MAX_PAIR_TAU, _TAU_GRID_SIZE = 0.9999, 0.995, 13
_MAX_SLOPE = 1e4  # keeps the correlation matrix short of singular
_MAX_ALTERNATIONS = 6
_NODES_PER_WIDTH, _MAX_NODES = 200, 64


class Ranks:
    """Each value's `lowest` and `highest` rank in its column, from 1. They differ for ties."""

    def __init__(self, columns: dict[Any, Values]) -> None:
        self.n, self.d = max(map(len, columns.values()), default=0), len(columns)
        if self.d < 2:
            raise ValueError(f"A copula joins at least two columns, but `data` has {self.d}.")
        if self.n < self.d + _MIN_EXTRA_ROWS:
            raise ValueError(
                f"`data` has {self.n} rows, and {self.d} columns need at least "
                f"{self.d + _MIN_EXTRA_ROWS}. Each row must be one observation."
            )
        self.lowest = np.column_stack([rankdata(column, "min") for column in columns.values()])
        self.highest = np.column_stack([rankdata(column, "max") for column in columns.values()])
        _refuse_degenerate_columns(list(columns), self.lowest + self.highest)
        largest_tie = (self.highest - self.lowest).max() + 1
        self.has_many_ties = bool(largest_tie > max(_FEW_TIES, _SMALL_TIED_SHARE * self.n))


def _refuse_degenerate_columns(names: list[Any], ranks: Values) -> None:
    for name, column in zip(names, ranks.T, strict=True):
        if (column == column[0]).all():
            raise ValueError(
                f"Column {name!r} of `data` is constant, so it has no ranks. Leave it out, and "
                "give it to Inputs as a number."
            )
    spearman = np.corrcoef(ranks.T)
    if (perfect_pairs := np.argwhere(np.triu(abs(spearman) > 1 - 1e-14, 1))).size:
        i, j = perfect_pairs[0]
        raise ValueError(
            f"Columns {names[i]!r} and {names[j]!r} of `data` have the same or opposite ranks, so "
            "the likelihood has no maximum. Leave one out, and compute it from the other."
        )


def fit_archimedean(
    family: type[ArchimedeanCopula], d: int, log_likelihood: Callable[[Copula], float]
) -> Copula:
    """Return the family's most likely copula, from a grid of Kendall's tau and a local search."""
    # Below -1 / d, Clayton's density is infinite at the edge of its support.
    lowest_theta = -1 / d if family is ClaytonCopula else family._lowest_theta(d)
    grid = np.linspace(max(family._tau_of(lowest_theta), -_MAX_TAU), _MAX_TAU, _TAU_GRID_SIZE)

    def loss(tau: float) -> float:
        # Where the likelihood is 0, a finite penalty that falls with tau leads the search back.
        return min(-log_likelihood(family.from_kendall(tau, d)), 1e100 * (2 - tau))

    best = int(np.argmin([loss(tau) for tau in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).x
    return family.from_kendall(min(refined, grid[best], key=loss), d)


class RowFitter:
    """Maximises the likelihood of the points ``mid-rank / (n + 1)``."""

    def __init__(self, ranks: Ranks) -> None:
        self._u, self._d = (ranks.lowest + ranks.highest) / 2 / (ranks.n + 1), ranks.d

    def log_likelihood(self, copula: Copula) -> float:
        return float(copula.logpdf(self._u).sum())

    def gaussian(self) -> GaussianCopula:
        scores = ndtri(self._u.T)
        start = as_correlation(scores @ scores.T / len(self._u) + 1e-6 * np.eye(self._d))
        return GaussianCopula(_fit_matrix(scores, start, lambda q: (-q / 2, 1.0))[1])

    def student(self) -> StudentCopula:
        """Maximise the profile likelihood of `df`. Each matrix starts from the previous one."""
        fits = [(np.inf, self.gaussian().corr, 0.0)]

        def profile_loss(log_df: float) -> float:
            df = float(np.exp(log_df))
            scores, power = np.sinh(angles_of(self._u.T, df)), df + self._d  # t / sqrt(df)
            joint_loss, corr = _fit_matrix(
                scores, fits[-1][1], lambda q: (-power / 2 * np.log1p(q), power / (1 + q))
            )
            marginal_loss = (df + 1) / 2 * np.log1p(scores**2).sum(axis=0).mean()
            loss = joint_loss - (log_copula_constant(df, self._d) + marginal_loss)
            fits.append((loss, corr, df))
            return loss

        minimize_scalar(profile_loss, bounds=_LOG_DF_RANGE, options={"xatol": 1e-3})
        _, corr, df = min(fits, key=lambda fit: fit[0])
        return StudentCopula(corr, df)


def _fit_matrix(
    scores: Floats, start: Floats, radial: Callable[[Floats], tuple[Floats, Floats | float]]
) -> tuple[float, Floats]:
    """Return the least mean negative log likelihood of `scores`, and its correlation matrix.

    The scores have shape (d, n) and an elliptical density. From their squared Mahalanobis distances
    q, `radial` returns the term of the log density that depends on q, and -2 times its derivative.
    The unknown `slopes` are the entries of the Cholesky factor, each divided by its row's diagonal
    entry. Any values of these give a valid matrix.
    """
    d, n = scores.shape
    below_diagonal, identity = np.tril_indices(d, -1), np.eye(d)

    def cholesky_of(slopes: Floats) -> Floats:
        rows = identity.copy()
        rows[below_diagonal] = slopes
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def loss_and_gradient(slopes: Floats) -> tuple[float, Floats]:
        cholesky = cholesky_of(slopes)
        inverse = solve_triangular(cholesky, identity, lower=True)
        whitened = inverse @ scores
        log_densities, weights = radial((whitened**2).sum(axis=0))
        loss = np.log(cholesky.diagonal()).sum() - log_densities.mean()
        # The log likelihood's gradient in the factor, and then through the scaling of its rows.
        gradient = inverse.T @ ((whitened * weights) @ whitened.T / n - identity)
        gradient -= cholesky * (gradient * cholesky).sum(axis=1, keepdims=True)
        return loss, -(gradient * cholesky.diagonal()[:, None])[below_diagonal]

    cholesky = np.linalg.cholesky(start + 1e-12 * identity)
    slopes = (cholesky / cholesky.diagonal()[:, None])[below_diagonal]
    optimum = minimize(
        loss_and_gradient,
        slopes,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_MAX_SLOPE, _MAX_SLOPE)] * len(slopes),
        options={"ftol": 1e-13, "gtol": 1e-7, "maxiter": 1000},
    )
    cholesky = cholesky_of(optimum.x)
    return optimum.fun, as_correlation(cholesky @ cholesky.T)


class PairFitter:
    """Maximises the log likelihood summed over all pairs of columns, as polychoric correlations do.

    For two columns that is the full likelihood. For more, that needs integrals in d dimensions.
    """

    def __init__(self, ranks: Ranks) -> None:
        self._d = ranks.d
        pairs = itertools.combinations(range(ranks.d), 2)
        self._likelihoods = {pair: _PairLikelihood(ranks, *pair) for pair in pairs}

    def log_likelihood(self, copula: Copula) -> float:
        if isinstance(copula, ArchimedeanCopula):
            bivariate = type(copula)(copula.theta)
            return sum(likelihood(bivariate) for likelihood in self._likelihoods.values())
        pairs = self._likelihoods.items()
        return sum(likelihood(copula._reordered(list(pair))) for pair, likelihood in pairs)

    def gaussian(self) -> GaussianCopula:
        return GaussianCopula(self._pairwise_matrix(GaussianCopula))

    def student(self) -> StudentCopula:
        """Fit `df` and the matrix in turns, which is quick as each hardly depends on the other."""
        corr, previous_loss = self.gaussian().corr, np.inf

        def loss(log_df: float) -> float:
            return -self.log_likelihood(StudentCopula(corr, np.exp(log_df)))

        for _ in range(_MAX_ALTERNATIONS):
            optimum = minimize_scalar(loss, bounds=_LOG_DF_RANGE, options={"xatol": 1e-2})
            df = np.exp(optimum.x)
            if previous_loss - optimum.fun < 0.01 * len(self._likelihoods):
                break
            corr, previous_loss = self._pairwise_matrix(partial(StudentCopula, df=df)), optimum.fun
        return StudentCopula(corr, df)

    def _pairwise_matrix(self, family: Callable[[float], Copula]) -> Floats:
        """Fit each pair's correlation on its own, and return the nearest valid matrix."""

        def loss(tau: float, likelihood: _PairLikelihood) -> float:
            return -likelihood(family(np.sin(np.pi / 2 * tau)))

        corr, bounds = np.eye(self._d), (-_MAX_PAIR_TAU, _MAX_PAIR_TAU)
        for (i, j), likelihood in self._likelihoods.items():
            fit = minimize_scalar(loss, args=(likelihood,), bounds=bounds, options={"xatol": 1e-4})
            corr[i, j] = corr[j, i] = np.sin(np.pi / 2 * fit.x)
        return nearest_correlation(corr)


class _PairLikelihood:
    """The log likelihood of columns `i` and `j`, as a function of a bivariate copula.

    A tied value is known only to lie in the interval that its ranks share. So a row with a tie is
    a box, and contributes the mean density in it. The box's probability is the integral, along its
    narrow side, of the conditional probability of its wide side. Every family is symmetric in its
    two inputs, so the narrow side can always be taken as the first.
    """

    def __init__(self, ranks: Ranks, i: int, j: int) -> None:
        lowest, highest = ranks.lowest[:, [i, j]], ranks.highest[:, [i, j]]
        # Equal rows are kept once, with their count. A rank r is the interval ((r - 1) / n, r / n).
        _, rows, counts = np.unique(lowest, axis=0, return_index=True, return_counts=True)
        tie_sizes = (highest - lowest + 1)[rows]
        narrow_first = tie_sizes.argsort(axis=1)
        tie_sizes = np.take_along_axis(tie_sizes, narrow_first, axis=1)
        starts = (np.take_along_axis(lowest[rows], narrow_first, axis=1) - 1) / ranks.n
        widths, is_box = tie_sizes / ranks.n, tie_sizes[:, 1] > 1
        self._points, self._point_counts = (starts + widths / 2)[~is_box], counts[~is_box]
        self._box_counts, self._widths = counts[is_box], widths[is_box]
        # An untied narrow side is passed as 0 rows, which asks for its midpoint alone.
        rules = [
            _quadrature(starts[k, 0], widths[k, 0], counts[k] if tie_sizes[k, 0] > 1 else 0)
            for k in np.flatnonzero(is_box)
        ]
        nodes, self._weights = np.hstack([np.empty((2, 0)), *rules])
        self._box_of_node = np.arange(len(rules)).repeat([rule.shape[1] for rule in rules])
        # Each node is paired with the lower, and then with the upper, edge of its box's wide side.
        lower_edges = starts[is_box, 1][self._box_of_node]
        edges = np.concatenate([lower_edges, lower_edges + self._widths[self._box_of_node, 1]])
        # Edges are multiples of 1 / n, so half of that tells an inner one from a rounded 1.
        self._is_inner = (edges > 0) & (edges < 1 - 0.5 / ranks.n)
        self._edge_points = np.column_stack([np.tile(nodes, 2), edges])

    def __call__(self, copula: Copula) -> float:
        cdfs = self._edge_points[:, 1].round()  # 0 or 1 at the sides of the unit square
        cdfs[self._is_inner] = copula.rosenblatt(self._edge_points[self._is_inner])[:, 1]
        (lower, upper), (narrow, wide) = cdfs.reshape(2, -1), self._widths.T
        integrals = np.bincount(self._box_of_node, self._weights * (upper - lower))
        probabilities = integrals + (narrow > 0.5) * wide  # see `_quadrature`
        box_terms = self._box_counts @ np.log(np.maximum(probabilities / narrow / wide, 1e-300))
        return float(box_terms + self._point_counts @ copula.logpdf(self._points))


def _quadrature(start: float, width: float, n_rows: int) -> Floats:
    """Return nodes and weights for an interval: more, the more rows multiply the rule's error.

    With no rows, it is the midpoint rule. For a width above 0.5, it gives minus the integral over
    the rest of (0, 1), whose error is smaller. The caller adds the known integral over (0, 1).
    """
    n_nodes = min(max(math.ceil(_NODES_PER_WIDTH * width), n_rows), _MAX_NODES) if n_rows else 1
    nodes, weights = _unit_rule(n_nodes)
    if width <= 0.5:
        return np.array([start + width * nodes, width * weights])
    outside = [(0, start), (1, -max(1 - start - width, 0))]
    return np.hstack([[end + length * nodes, -abs(length) * weights] for end, length in outside])


@cache
def _unit_rule(n_nodes: int) -> Floats:
    """Return a Gauss-Legendre rule on (0, 1)."""
    nodes, weights = roots_sh_legendre(n_nodes)
    if n_nodes >= _MAX_NODES // 4:  # crowd the nodes at the ends, where densities change fast
        nodes, weights = np.sin(np.pi / 2 * nodes) ** 2, weights * np.sin(np.pi * nodes)
    return np.array([nodes, weights / weights.sum()])
