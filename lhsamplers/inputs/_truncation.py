"""A frozen SciPy distribution between two limits, with the same interface."""

import warnings
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from .._arrays import Floats
from .._checks import brief, is_number

_NODES = 2049
Limits = tuple[float | None, float | None]


class Truncated(stats.rv_continuous):
    """Probabilities are taken from the end that is nearer, so a far tail keeps its digits."""

    def __init__(self, base: Any, **options: Any) -> None:
        super().__init__(**options)
        self.base = base
        self._below, self._above = base.cdf([self.a, self.b]), base.sf([self.a, self.b])
        self._is_upper = self._below[0] > 0.5
        self.mass = float(np.ptp(self._above if self._is_upper else self._below))

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Freezing builds a new instance from these, as for SciPy's own `rv_histogram`."""
        return {**super()._updated_ctor_param(), "base": self.base}

    def _pdf(self, x: Floats) -> Floats:
        return self.base.pdf(x) / self.mass

    def _cdf(self, x: Floats) -> Floats:
        return (
            self._above[0] - self.base.sf(x)
            if self._is_upper
            else self.base.cdf(x) - self._below[0]
        ) / self.mass

    def _sf(self, x: Floats) -> Floats:
        return (
            self._below[1] - self.base.cdf(x)
            if self._below[1] < 0.5
            else self.base.sf(x) - self._above[1]
        ) / self.mass

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        below, above = self._below[0] + below * self.mass, self._above[1] + above * self.mass
        x = np.where(below < 0.5, self.base.ppf(below), self.base.isf(above))
        return np.asarray(x.clip(self.a, self.b))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantile(1 - q, q)

    def _stats(self) -> tuple[float | None, ...]:
        """From the quantiles, as SciPy's quadrature of raw moments fails far from unit scale."""
        reach = 30 if "_isf" in vars(type(self.base.dist)) else 8
        scores = np.linspace(-reach, reach, _NODES)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            x, base_moments = self._quantile(ndtr(scores), ndtr(-scores)), self.base.stats("mv")
            median, is_finite = x[_NODES // 2], np.isfinite(x)
            weights = stats.norm.pdf(scores[is_finite]) / stats.norm.pdf(scores).sum()
            first = weights * (x := x[is_finite] - median)
            second = first * x
            # A moment is infinite if it was, and the terms of a tail that is left do not fade.
            ends = [
                ~(abs(terms[[0, -1]]) <= 1e-3 * abs(terms).max()) & ~np.isfinite(moment)
                | np.isinf(terms).any()
                for terms, moment in zip((first, second), base_moments, strict=True)
            ]
            mean = median + first.sum() + np.where(ends[0], [-np.inf, np.inf], 0).sum()
        return mean, np.inf if np.any(ends) else second.sum() - first.sum() ** 2, None, None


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
    pert : A smooth three-point estimate.
    triangular : A three-point estimate with straight sides.
    from_quantiles : A distribution from percentiles.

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


def cut(distribution: Any, limits: Any) -> Any:
    """Read the argument `truncate`."""
    if limits is None:
        return distribution
    if not isinstance(limits, (tuple, list)) or len(limits) != 2:
        raise TypeError(
            f"`truncate` must be (low, high), either of which may be None, not {brief(limits)}."
        )
    return truncated(distribution, *limits)
