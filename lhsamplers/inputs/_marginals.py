"""The kinds of marginal distribution, behind one interface."""

import numbers
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from .._arrays import Flags, Floats, Values
from .._unit_cube import open_cube
from ._choice import Choice, count_values
from ._foreign import OpenTurns
from ._truncation import Truncated

# With more levels than this, the error rule does as well by treating an input as continuous.
_MOST_LEVELS = 128
LARGEST_EXACT_INTEGER = 2**53
_FAR_TAIL = 1e-4
_NEGLIGIBLE = 1e-9
_HALVINGS = 52
# Of a quadrature rule, in standard normal scores. A search for a discrete quantile can take long.
_NODES, _REACHES = 2049, (7.0, 5.0, 4.0, 3.0)

BEYOND_FLOATS = (
    "has integers of 2**53 or more, which its quantile function rounds to floats. For exact "
    "integers write a range, such as range(2**32) for a seed, or a Choice."
)


class Nodes(NamedTuple):
    """A distribution as a quadrature rule."""

    x: Values
    weights: Floats
    #: Weights whose sum over a function is about the rule's error on it; ``None`` if it is exact.
    check: Floats | None = None


def is_constant(steps: Floats | None) -> bool:
    """Whether an input with these `Marginal.steps` has a single value."""
    return steps is not None and not steps.size


class Marginal(ABC):
    """One input's distribution."""

    continuous = True

    @abstractmethod
    def quantile(self, u: Floats) -> Values:
        """The values at probabilities `u`: float64, int64, bool, or else objects."""

    def precise_quantile(self, u: Floats, tail: Floats) -> Values:
        """`quantile`, with the help of ``tail = 1 - u``, which keeps its digits next to 1."""
        return self.quantile(u)

    def cdf(self, x: Floats) -> Floats:
        """Of a continuous input."""
        return last_where(lambda u: self.quantile(u) <= x, len(x))

    @property
    def steps(self) -> Floats | None:
        """The probabilities at which a discrete input changes value; ``None`` for other inputs."""
        return None

    def nodes(self) -> Nodes:
        """The categories, or the trapezoidal rule in normal scores, which follows long tails."""
        if self.steps is not None:
            return self._nodes_between(self.steps)
        scores, x = self.on_scores()
        weights = np.exp(-(scores**2) / 2)
        weights /= weights.sum()
        check = weights * (-1.0) ** np.arange(len(x))
        if x.dtype != object:  # what lies beyond each end, if its terms go on falling as they do
            terms = weights * abs(x - np.median(x)) + 1e-300
            ratios = np.minimum(terms[[0, -1]] / terms[[1, -2]], 0.999)
            check[[0, -1]] += [-1, 1] * weights[[0, -1]] / (1 - ratios)
        return Nodes(x, weights, check)

    def on_scores(self) -> tuple[Floats, Values]:
        """Evenly spaced normal scores, and the quantiles there."""
        for reach in _REACHES[not self.continuous :]:
            scores = np.linspace(-reach, reach, _NODES)
            try:
                with warnings.catch_warnings(action="ignore"):
                    x = self.precise_quantile(ndtr(scores), ndtr(-scores))
                break
            except RuntimeError:  # SciPy's search for a quantile can give up, as for zipf
                if reach == _REACHES[-1]:
                    raise
        is_finite = np.isfinite(x) if x.dtype.kind == "f" else np.ones(_NODES, dtype=bool)
        return scores[is_finite], x[is_finite]

    def _nodes_between(self, steps: Floats) -> Nodes:
        edges = np.concatenate([[0], steps, [1]])
        return Nodes(self.quantile((edges[1:] + edges[:-1]) / 2), np.diff(edges))


class Uniform(Marginal):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def quantile(self, u: Floats) -> Values:
        return np.minimum(self.low + u * (self.high - self.low), self.high)

    def cdf(self, x: Floats) -> Floats:
        return (x - self.low) / (self.high - self.low)

    def __repr__(self) -> str:
        return f"({self.low!r}, {self.high!r})"


class Tabulated(Marginal):
    """A quick stand-in for a continuous distribution, good to about five digits."""

    def __init__(self, marginal: Marginal) -> None:
        self._table = marginal.on_scores()

    def quantile(self, u: Floats) -> Values:
        return np.asarray(np.interp(ndtri(u), *self._table))


class Categories(Marginal):
    continuous = False

    def __init__(self, choice: Choice) -> None:
        self.choice = choice

    def quantile(self, u: Floats) -> Values:
        values = self.choice.values
        if self.choice.probabilities is None:
            index = _equally_likely(u, count_values(values))
        else:
            possible = np.flatnonzero(self.choice.probabilities)
            index = possible[np.searchsorted(self._inner_edges(), u, side="right")]
        if isinstance(values, range):  # may be far too long to list
            dtype = _common_dtype([values[0], values[-1]])
            return values.start + values.step * index.astype(dtype)
        return self._table[index]

    @property
    def steps(self) -> Floats | None:
        return self._inner_edges() if count_values(self.choice.values) <= _MOST_LEVELS else None

    def nodes(self) -> Nodes:
        is_few = count_values(self.choice.values) <= 2 * _NODES
        if is_few or not isinstance(self.choice.values, range):
            return self._nodes_between(self._inner_edges())
        return super().nodes()

    def _inner_edges(self) -> Floats:
        probabilities = self.choice.probabilities
        if probabilities is None:
            return np.arange(1, len(self.choice.values)) / len(self.choice.values)
        return np.cumsum(probabilities[probabilities > 0])[:-1]

    @cached_property
    def _table(self) -> Values:
        values = self.choice.values
        return np.fromiter(values, dtype=_common_dtype(values), count=len(values))

    def __repr__(self) -> str:
        return repr(self.choice)


class Constant(Categories):
    def __init__(self, value: Any) -> None:
        super().__init__(Choice([value]))

    def __repr__(self) -> str:
        return str(self.choice.values[0])


class Distribution(Marginal):
    """A SciPy distribution of either style, or anything else with a ``ppf`` or ``icdf``."""

    def __init__(self, dist: Any) -> None:
        self.dist = dist
        family = type(getattr(dist, "dist", dist))
        # The base class of SciPy's new discrete distributions is not public.
        self.continuous = not any(
            base.__name__ in ("rv_discrete", "DiscreteDistribution") for base in family.__mro__
        ) and not (isinstance(dist, OpenTurns) and dist.is_discrete)

    def quantile(self, u: Floats) -> Values:
        x = self.real_quantile(u)
        if self.continuous:
            return x
        exact = abs(x) < LARGEST_EXACT_INTEGER
        if (np.isfinite(x) & ~exact).any() and not self.is_table_of_floats:
            raise ValueError(f"An input, {self}, {BEYOND_FLOATS}")
        return x.astype(np.int64) if ((x == np.rint(x)) & exact).all() else x

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self.dist.cdf(x)) if hasattr(self.dist, "cdf") else super().cdf(x)

    @property
    def searches_for_quantiles(self) -> bool:
        """Whether SciPy finds each by a search of its own, which takes a millisecond or more."""
        quantile_method = getattr(type(getattr(self.dist, "dist", self.dist)), "_ppf", None)
        return quantile_method in (stats.rv_continuous._ppf, stats.rv_discrete._ppf)

    @property
    def is_table_of_floats(self) -> bool:
        """Whether its values are listed as floats, which then lose nothing however large."""
        return np.asarray(getattr(getattr(self.dist, "dist", self.dist), "xk", 0)).dtype.kind == "f"

    def precise_quantile(self, u: Floats, tail: Floats) -> Values:
        x, far = self.quantile(u), tail < _FAR_TAIL
        if self.continuous and far.any():
            with np.errstate(all="ignore"):
                precise = self.upper_quantile(tail[far])
            x[far] = np.where(np.isfinite(precise), precise, x[far])
        return x

    def real_quantile(self, u: Floats | float) -> Floats:
        """The distribution's own quantile function, as float64."""
        if np.size(u) == 0:
            return np.empty(0)
        function = self.dist.icdf if hasattr(self.dist, "icdf") else self.dist.ppf
        if not self.continuous:  # at 0, SciPy answers with a value below the support
            u = np.maximum(u, np.finfo(np.float64).tiny)
        return np.asarray(function(u), dtype=np.float64)

    def upper_quantile(self, tail: Floats) -> Floats:
        """The quantiles at ``1 - tail``, as precise as the distribution gives them near 1."""
        function = getattr(self.dist, "iccdf", getattr(self.dist, "isf", None))
        if function is None or tail.size == 0:
            return self.real_quantile(1 - tail)
        return np.asarray(function(tail), dtype=np.float64)

    @cached_property
    def steps(self) -> Floats | None:
        if self.continuous:
            return None
        reached = [0.0]
        while len(reached) <= _MOST_LEVELS:
            try:
                level = self.real_quantile(reached[-1] + _NEGLIGIBLE / 2)
            except RuntimeError:  # SciPy's search for a quantile can give up, as for zipf
                break
            reached.append(float(self.dist.cdf(level)))
            if reached[-1] > 1 - _NEGLIGIBLE:
                return np.array(reached[1:-1])
            if not reached[-1] > reached[-2]:
                break
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_normals": _normals_within(self.dist)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # SciPy unpickles every `Normal(mu, sigma)` as its standard subclass, which ignores both.
        for normal in state.pop("_normals"):
            normal.__class__ = stats.Normal
            normal.reset_cache()
        vars(self).update(state)

    def __repr__(self) -> str:
        dist = self.dist
        if not hasattr(dist, "kwds"):
            return str(dist)
        if isinstance(family := dist.dist, Truncated):
            return f"truncated({Distribution(family.base)}, {family.a}, {family.b})"
        arguments = [*map(str, dist.args), *(f"{key}={value}" for key, value in dist.kwds.items())]
        return f"{dist.dist.name}({', '.join(arguments)})"


class RoundedDistribution(Distribution):
    """Integers, whose quantile function spreads each over the half unit on either side of it."""

    def __init__(self, dist: Any) -> None:
        self.dist, self.continuous = dist, False

    def real_quantile(self, u: Floats | float) -> Floats:
        # The very ends are halfway to integers that cannot occur.
        return np.floor(super().real_quantile(np.clip(u, _NEGLIGIBLE, 1 - _NEGLIGIBLE)) + 0.5)

    @cached_property
    def steps(self) -> Floats | None:
        low, high = self.real_quantile(np.array([0.0, 1.0]))
        if not (high - low < _MOST_LEVELS and hasattr(self.dist, "cdf")):
            return None
        # Its `cdf` is either that of the integers, or the inverse of the unrounded quantiles.
        unrounded = np.isclose(self.dist.cdf(super().real_quantile(0.5)), 0.5, atol=1e-4)
        edges = np.unique(self.dist.cdf(np.arange(low, high) + 0.5 * unrounded))
        return edges[(edges > _NEGLIGIBLE) & (edges < 1 - _NEGLIGIBLE)]


def last_where(holds: Callable[[Floats], Flags], n: int) -> Floats:
    """For each of `n` rows, the largest probability at which a test `holds`, by bisection."""
    u = np.zeros(n)
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        u += step * holds(u + step)
    return open_cube(u)


def needs_objects(column: Values) -> bool:
    """Whether float64 cannot hold `column` exactly."""
    if column.dtype.kind == "i" and column.size:
        return max(int(column.max()), -int(column.min())) > LARGEST_EXACT_INTEGER
    return bool(column.dtype == object)


def _equally_likely(u: Floats, count: int) -> Values:
    """For each of `u`, a number below `count`."""
    if count <= LARGEST_EXACT_INTEGER:
        return np.minimum((u * count).astype(np.int64), count - 1)
    number = float if count < 2**63 else Fraction  # seeded designs rely on the floats' rounding
    return np.array([min(int(number(p) * count), count - 1) for p in u.tolist()], dtype=object)


def _normals_within(dist: Any) -> list[Any]:
    """Each `stats.Normal` that `dist` is or is built from, as a mixture or a truncation is."""
    if isinstance(dist, (list, tuple)):
        return [normal for part in dist for normal in _normals_within(part)]
    if type(dist) is stats.Normal:
        return [dist]
    parts = getattr(dist, "__dict__", {}).values() if hasattr(dist, "icdf") else ()
    return [normal for part in parts for normal in _normals_within(part)]


def _common_dtype(values: Sequence[Any]) -> type:
    """The type that holds all `values`, such that float64 holds it too, or else ``object``."""
    if all(isinstance(value, (bool, np.bool_)) for value in values):
        return np.bool_
    if any(isinstance(value, np.timedelta64) for value in values):  # an integer to NumPy
        return object
    integers = [value for value in values if isinstance(value, (int, np.integer))]
    if any(abs(int(value)) > LARGEST_EXACT_INTEGER for value in integers):
        return object
    if len(integers) == len(values):
        return np.int64
    return np.float64 if all(isinstance(value, numbers.Real) for value in values) else object
