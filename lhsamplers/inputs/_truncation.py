"""Distributions between two limits, with the interface of SciPy's frozen ones.

The methods with a leading underscore are those that SciPy documents for subclasses to define.
"""

import warnings
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from .._arrays import Flags, Floats
from .._checks import brief, is_number

_N_NODES = 2049
Limits = tuple[float | None, float | None]


class Truncated(stats.rv_continuous):
    """The frozen distribution `base`, between the limits `a` and `b`.

    Probabilities are measured from the nearer end of `base`, so that a far tail keeps its digits.
    """

    def __init__(self, base: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self.base = base
        if base is not None:
            self._cdf_a, self._cdf_b = base.cdf([self.a, self.b])
            self._sf_a, self._sf_b = base.sf([self.a, self.b])
            is_upper_tail = self._cdf_a > 0.5
            self.mass = abs(self._sf_a - self._sf_b if is_upper_tail else self._cdf_b - self._cdf_a)

    def freeze(self, *args: Any, **kwds: Any) -> Any:
        """Freeze as SciPy does, but with this family in place of a new one that has no `base`."""
        frozen = super().freeze(*args, **kwds)
        frozen.dist = self
        return frozen

    def _pdf(self, x: Floats) -> Floats:
        return self.base.pdf(x) / self.mass

    def _cdf(self, x: Floats) -> Floats:
        if self._cdf_a > 0.5:
            return (self._sf_a - self.base.sf(x)) / self.mass
        return (self.base.cdf(x) - self._cdf_a) / self.mass

    def _sf(self, x: Floats) -> Floats:
        if self._cdf_b < 0.5:
            return (self._cdf_b - self.base.cdf(x)) / self.mass
        return (self.base.sf(x) - self._sf_b) / self.mass

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        """Return the values that have the probability `below` below them, and `above` above."""
        below, above = self._cdf_a + below * self.mass, self._sf_b + above * self.mass
        x = np.where(below < 0.5, self.base.ppf(below), self.base.isf(above))
        return np.asarray(x.clip(self.a, self.b))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantile(1 - q, q)

    def _stats(self) -> tuple[float | None, ...]:
        """Integrate the quantiles over normal scores. SciPy's own way fails far from unit scale."""
        # Unless the family defines `_isf`, SciPy uses ppf(1 - q), which has no digits beyond 8.
        max_score = 30 if "_isf" in vars(type(self.base.dist)) else 8
        scores = np.linspace(-max_score, max_score, _N_NODES)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            x = self._quantile(ndtr(scores), ndtr(-scores))
            median, is_finite = x[_N_NODES // 2], np.isfinite(x)
            weights = stats.norm.pdf(scores[is_finite]) / stats.norm.pdf(scores).sum()
            deviations = x[is_finite] - median
            mean_terms = weights * deviations
            square_terms = mean_terms * deviations
            base_mean, base_variance = self.base.stats("mv")
            mean_diverges = _diverging_ends(mean_terms, base_mean)
            mean = median + mean_terms.sum() + np.where(mean_diverges, [-np.inf, np.inf], 0).sum()
            if mean_diverges.any() or _diverging_ends(square_terms, base_variance).any():
                return mean, np.inf, None, None
        return mean, square_terms.sum() - mean_terms.sum() ** 2, None, None


def _diverging_ends(terms: Floats, base_moment: float) -> Flags:
    """Whether a moment diverges in the lower tail, and in the upper one.

    It does if it was infinite before truncation and its terms do not fade, or if they overflow.
    """
    fades = abs(terms[[0, -1]]) <= 1e-3 * abs(terms).max()
    return (~fades & ~np.isfinite(base_moment)) | np.isinf(terms).any()


def truncated(distribution: Any, low: float | None = None, high: float | None = None) -> Any:
    """A distribution, given that its value lies between two limits.

    Parameters
    ----------
    distribution : frozen continuous SciPy distribution
        The distribution to cut.
    low, high : float, optional
        In the distribution's own units, and not in standard deviations as for ``truncnorm``.

    Returns
    -------
    frozen SciPy distribution
        Its mean and its quantiles differ from those of `distribution`.

    See Also
    --------
    pert, triangular, from_quantiles : Distributions from other figures.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> round(float(lhs.distributions.truncated(stats.norm(10, 2), low=10).mean()), 3)
    11.596
    """
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise TypeError(
            "`distribution` must be a frozen continuous one, such as stats.norm(10, 2), not "
            f"{brief(distribution)}. For SciPy's newer kind, use stats.truncate."
        )
    if not all(limit is None or (is_number(limit) and limit == limit) for limit in (low, high)):
        raise TypeError(f"The limits must be numbers or None, not {brief((low, high))}.")
    support = [float(end) for end in distribution.support()]
    a = support[0] if low is None else max(support[0], low)
    b = support[1] if high is None else min(support[1], high)
    if isinstance(distribution.dist, Truncated):
        distribution = distribution.dist.base
    if not (a < b and (family := Truncated(distribution, a=a, b=b, name="truncated")).mass > 0):
        median = distribution.median()
        raise ValueError(
            f"No probability lies between the limits {low} and {high}: the distribution has the "
            f"support {tuple(support)}, and the median {median:.6g}. Give the lower limit first, "
            "in the distribution's own units."
        )
    return family()


def within_limits(distribution: Any, limits: Any) -> Any:
    """Return `distribution` within the `limits` of an argument `truncate`, which may be None."""
    if limits is None:
        return distribution
    if not isinstance(limits, (tuple, list)) or len(limits) != 2:
        raise TypeError(
            f"`truncate` must be (low, high), either of which may be None, not {brief(limits)}."
        )
    return truncated(distribution, *limits)


class _TruncatedGumbel(stats.rv_continuous):
    """Gumbel's distribution between standardised bounds `a` and `b`, for the flood problem."""

    def _argcheck(self, a: Floats, b: Floats) -> Flags:
        return a < b

    def _get_support(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        return a, b

    def _pdf(self, x: Floats, a: Floats, b: Floats) -> Floats:
        return np.exp(-x) * _gumbel_cdf(x) / (_gumbel_cdf(b) - _gumbel_cdf(a))

    def _cdf(self, x: Floats, a: Floats, b: Floats) -> Floats:
        return (_gumbel_cdf(x) - _gumbel_cdf(a)) / (_gumbel_cdf(b) - _gumbel_cdf(a))

    def _ppf(self, q: Floats, a: Floats, b: Floats) -> Floats:
        return -np.log(-np.log((1 - q) * _gumbel_cdf(a) + q * _gumbel_cdf(b)))


def _gumbel_cdf(x: Floats) -> Floats:
    return np.exp(-np.exp(-x))


truncated_gumbel = _TruncatedGumbel(name="truncated_gumbel")
