"""Joint distributions among the marginals, as marginals and a copula, or a block of shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from .._checks import brief
from ._copulas._base import Copula
from ._copulas._correlation import as_correlation
from ._copulas._gaussian import GaussianCopula
from ._copulas._student import StudentCopula
from ._parse_marginals import default_names
from ._shares import Dirichlet, Shares

Copulas = dict[tuple[str, ...], Copula | Shares]


def is_multivariate(argument: Any) -> bool:
    """Whether `given` is shares, or one of SciPy's joint distributions, with no public base."""
    return isinstance(argument, Shares) or any(
        base.__name__.startswith("multi_rv_") for base in type(argument).__mro__
    )


def split_multivariate(marginals: Any) -> tuple[Any, Copulas]:
    """`marginals` with each joint distribution's own in its place, and their copulas."""
    if is_multivariate(marginals):
        marginals = {default_names(len(_split(marginals)[0])): marginals}
    if not isinstance(marginals, Mapping):
        if isinstance(marginals, (list, tuple)) and any(map(is_multivariate, marginals)):
            raise TypeError(
                "A multivariate distribution among other inputs needs names for its own: "
                "{('a', 'b'): distribution, 'c': (0, 1)}."
            )
        return marginals, {}
    named: list[tuple[Any, Any]] = []
    copulas: Copulas = {}
    for key, argument in marginals.items():
        if not is_multivariate(argument):
            named.append((key, argument))
            continue
        dists, joined, copula = _split(argument)
        if not isinstance(key, tuple) or len(key) != len(dists):
            raise ValueError(
                f"Input {brief(key)} is a distribution of {len(dists)} inputs, so its key must be "
                "a tuple of as many names."
            )
        named += zip(key, dists, strict=True)
        if copula is not None:
            copulas[tuple(key[j] for j in joined)] = copula
    if len(dict(named)) < len(named):
        names = [name for name, _ in named]
        raise ValueError(f"The input {max(names, key=names.count)!r} is named more than once.")
    return dict(named), copulas


def _parameters(dist: Any) -> tuple[Any, Any, float]:
    """The location, the scale matrix and the degrees of freedom."""
    if isinstance(dist, type(stats.multivariate_normal())):
        return dist.mean, dist.cov, np.inf
    if isinstance(dist, type(stats.multivariate_t())):
        return dist.loc, dist.shape, dist.df
    raise TypeError(
        "Of SciPy's multivariate distributions, inputs can be a frozen multivariate_normal(mean, "
        f"cov), multivariate_t(loc, shape, df) or dirichlet(alpha), not {type(dist).__name__}. "
        "Give any other as Conditionals."
    )


def _split(dist: Any) -> tuple[list[Any], list[int], Copula | Shares | None]:
    if isinstance(dist, type(stats.dirichlet([1, 1]))):
        dist = Dirichlet(dist.alpha)
    if isinstance(dist, Shares):
        return dist._marginals(), list(range(dist.d)), dist
    location, matrix, df = _parameters(dist)
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-12 * abs(matrix).max()):
        raise ValueError("The matrix of a multivariate distribution must be symmetric.")
    family = stats.norm if df == np.inf else lambda *place: stats.t(df, *place)
    scales = np.sqrt(np.maximum(matrix.diagonal(), 0))
    dists = [
        family(centre, scale) if scale else centre
        for centre, scale in zip(location.tolist(), scales.tolist(), strict=True)
    ]
    tied = np.count_nonzero(matrix, axis=0) > 1 if df == np.inf else True
    joined = np.flatnonzero(tied & (scales > 0))
    if len(joined) < 2:
        return dists, [], None
    corr = as_correlation(matrix[np.ix_(joined, joined)])
    return dists, joined.tolist(), GaussianCopula(corr) if df == np.inf else StudentCopula(corr, df)
