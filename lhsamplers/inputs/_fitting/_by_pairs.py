"""Each family's most likely copula for ranks with many ties.

The likelihood is summed over all pairs of columns, as for polychoric correlations. For two columns
that is the full likelihood; for more, the full one would need integrals in as many dimensions.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from ..._arrays import Floats
from .._copulas._archimedean import ArchimedeanCopula
from .._copulas._base import Copula
from .._copulas._correlation import nearest_correlation
from .._copulas._elliptical import EllipticalCopula
from .._copulas._gaussian import GaussianCopula
from .._copulas._student import StudentCopula
from ._by_rows import LOG_DF_RANGE, best_tau
from ._pair_likelihood import PairLikelihood
from ._ranks import Ranks

_LARGEST_TAU = 0.995
_MOST_ROUNDS = 6


class PairFitter:
    """Its methods are those of `RowFitter`."""

    def __init__(self, ranks: Ranks) -> None:
        self._d = ranks.d
        pairs = itertools.combinations(range(ranks.d), 2)
        self._pairs = {pair: PairLikelihood(ranks, *pair) for pair in pairs}

    def log_likelihood(self, copula: Copula) -> float:
        return sum(likelihood(_margin(copula, *pair)) for pair, likelihood in self._pairs.items())

    def archimedean(self, family: type[ArchimedeanCopula]) -> Copula:
        return best_tau(family, self._d, self.log_likelihood)

    def gaussian(self) -> GaussianCopula:
        return GaussianCopula(self._matrix(GaussianCopula))

    def student(self) -> StudentCopula:
        """The matrix and `df` say little of each other, so they are sought in turns."""
        corr, best = self.gaussian().corr, -np.inf
        for _ in range(_MOST_ROUNDS):
            optimum = minimize_scalar(
                lambda log_df, corr: -self.log_likelihood(StudentCopula(corr, np.exp(log_df))),
                args=(corr,),
                bounds=LOG_DF_RANGE,
                options={"xatol": 1e-2},
            )
            df, gain, best = np.exp(optimum.x), -optimum.fun - best, -optimum.fun
            if gain < 0.01 * len(self._pairs):
                break
            corr = self._matrix(partial(StudentCopula, df=df))
        return StudentCopula(corr, df)

    def _matrix(self, family: Callable[[float], Copula]) -> Floats:
        corr = np.eye(self._d)
        for (i, j), likelihood in self._pairs.items():
            tau = minimize_scalar(
                lambda tau, pair_likelihood: -pair_likelihood(family(np.sin(np.pi / 2 * tau))),
                args=(likelihood,),
                bounds=(-_LARGEST_TAU, _LARGEST_TAU),
                options={"xatol": 1e-4},
            ).x
            corr[i, j] = corr[j, i] = np.sin(np.pi / 2 * tau)
        return nearest_correlation(corr)


def _margin(copula: Copula, i: int, j: int) -> Copula:
    if isinstance(copula, ArchimedeanCopula):
        return type(copula)(copula.theta)
    assert isinstance(copula, EllipticalCopula)
    return copula._reordered([i, j])
