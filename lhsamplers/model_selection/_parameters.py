"""One hyperparameter's values, from a column of points in the unit interval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import brief
from .._exceptions import warn
from ..inputs import Choice, Distribution, interpolates, is_plain_pair


class Parameter:
    """Works in codes: a list's positions, or a distribution's own values."""

    def __init__(self, name: str, source: Any) -> None:
        self._edges: Floats | None = None
        if isinstance(source, Choice):
            source, probabilities = source.values, source.probabilities
            if probabilities is not None:
                source = [source[k] for k in np.flatnonzero(probabilities)]
                self._edges = probabilities[probabilities > 0].cumsum()[:-1]
            source = source if isinstance(source, range) else list(source)
        self._source, self._listed = source, not hasattr(source, "rvs")
        self._dist = Distribution(source) if _has_quantiles(source) else None
        self.discrete = self._listed or (self._dist is not None and not self._dist.continuous)
        #: All its codes, if they are finitely many.
        self.levels: Sequence[Any] | None = None
        if self._listed:
            if isinstance(source, str) or not isinstance(source, (Sequence, np.ndarray)):
                raise TypeError(
                    f"Parameter {name!r} needs a list or a distribution, not {brief(source)}. Put a "
                    "single value in a list."
                )
            if len(source) == 0:
                raise ValueError(f"Parameter {name!r} is an empty list; it needs a value.")
            if _looks_like_bounds(source):
                warn(
                    f"Parameter {name!r} is the tuple {source}, of which only these entries are "
                    "tried, as in scikit-learn. For all values between two bounds write "
                    "stats.uniform(low, high - low), stats.loguniform(low, high) or "
                    f"stats.randint(low, high + 1). For just these write {list(source)}.",
                    UserWarning,
                )
            self.levels = range(len(source))
        elif self.discrete:
            self.levels = _support(source)

    @property
    def varies(self) -> bool:
        return self.levels is None or len(self.levels) > 1

    def codes(self, u: Floats, rng: np.random.Generator) -> list[Any]:
        if self.discrete:
            # Evenly spaced in the points' order, so that counts differ from their due by under one.
            u = (u.argsort().argsort() + rng.random()) / len(u)
        if self._edges is not None:
            return list(np.searchsorted(self._edges, u, side="right").tolist())
        if self._listed:
            return list(
                np.minimum(u * len(self._source), len(self._source) - 1).astype(int).tolist()
            )
        if self._dist is None:
            state = np.random.RandomState(rng.integers(2**32))
            return [self._source.rvs(random_state=state) for _ in u]
        return list(self._dist.quantile(u).tolist())

    def value(self, code: Any) -> Any:
        return self._source[code] if self._listed else code


def _looks_like_bounds(source: Any) -> bool:
    """As those of `Inputs`, or scikit-optimize's ``(low, high, prior)``."""
    if not (isinstance(source, tuple) and is_plain_pair(source[:2]) and source[0] < source[1]):
        return False
    return len(source) == 2 or (len(source) == 3 and str(source[2]) in ("uniform", "log-uniform"))


def _has_quantiles(source: Any) -> bool:
    """Whether they are single numbers, which for integers a float holds exactly."""
    if not hasattr(source, "ppf") or interpolates(Distribution(source)):
        return False
    with np.errstate(all="ignore"):
        extremes = np.array([source.ppf(0.001), source.ppf(0.999)], dtype=np.float64)
    integers = not Distribution(source).continuous or np.asarray(source.ppf(0.5)).dtype.kind in "iu"
    largest = 2**52 if integers else np.inf
    return extremes.shape == (2,) and bool((abs(extremes) < largest).all())


def _support(dist: Any) -> Sequence[Any] | None:
    family = getattr(dist, "dist", dist)
    low, high = dist.support()
    if hasattr(family, "xk"):  # a table of values
        values: Values = (family.xk + (low - family.xk[0]))[family.pk > 0]
        return list(values.tolist())
    is_integer_range = math.isfinite(high - low) and low == int(low)
    return range(int(dist.ppf(1e-16)), int(dist.ppf(1 - 1e-16)) + 1) if is_integer_range else None
