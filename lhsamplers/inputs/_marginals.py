"""The kinds of marginal distribution, behind one interface."""

import numbers
import pickle
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtr, ndtri

from .._arrays import Flags, Floats, Values
from .._checks import listing
from .._unit_cube import open_cube
from ._families import DISCRETE_TYPES, FAMILY_TYPES, family_of, is_new_style
from ._listed_values import Choice, count_values
from ._truncation import Truncated

# With more levels than this, the error rule does as well by treating an input as continuous.
_MAX_LEVELS = 128
LARGEST_EXACT_INTEGER = 2**53
_FAR_TAIL = 1e-4
_NEGLIGIBLE_PROBABILITY = 1e-9
_BISECTIONS = 52
# The nodes of a quadrature rule, and the largest normal scores to try for it in turn.
_N_NODES, _MAX_SCORES = 2049, (7.0, 5.0, 4.0, 3.0)

BEYOND_FLOATS = (
    "has integers of 2**53 or more, which its quantile function rounds to floats. For exact "
    "integers write a range, such as range(2**32) for a seed, or a Choice."
)


class QuadratureRule(NamedTuple):
    """A distribution as a quadrature rule."""

    x: Values
    weights: Floats
    #: Weights whose sum over a function is about the rule's error on it; ``None`` if it is exact.
    check: Floats | None = None


class Marginal(ABC):
    """One input's distribution."""

    continuous = True

    @abstractmethod
    def quantile(self, u: Floats) -> Values:
        """Return the values at the probabilities `u`: float64, int64, bool, or else objects."""

    def precise_quantile(self, u: Floats, tail: Floats) -> Values:
        """Return `quantile`, helped by ``tail = 1 - u``, which keeps its digits next to 1."""
        return self.quantile(u)

    def cdf(self, x: Floats) -> Floats:
        """Return the distribution function of a continuous input at `x`."""
        return last_where(lambda u: self.quantile(u) <= x, len(x))

    @property
    def steps(self) -> Floats | None:
        """The probabilities at which a discrete input changes value; ``None`` for other inputs."""
        return None

    def nodes(self) -> QuadratureRule:
        """Return the levels, or the trapezoidal rule in normal scores, which follows long tails."""
        if self.steps is not None:
            return self._nodes_between(self.steps)
        scores, x = self.quantiles_by_score()
        weights = np.exp(-(scores**2) / 2)
        weights /= weights.sum()
        # Alternating signs give the difference from the rule that uses every second node.
        check = weights * (-1.0) ** np.arange(len(x))
        if x.dtype != object:  # add the tail beyond each end, extrapolated as a geometric series
            terms = weights * abs(x - np.median(x)) + 1e-300
            ratios = np.minimum(terms[[0, -1]] / terms[[1, -2]], 0.999)
            check[[0, -1]] += [-1, 1] * weights[[0, -1]] / (1 - ratios)
        return QuadratureRule(x, weights, check)

    def quantiles_by_score(self) -> tuple[Floats, Values]:
        """Return evenly spaced normal scores, and the quantiles there."""
        # A search for a discrete quantile at the largest score can take very long.
        for max_score in _MAX_SCORES if self.continuous else _MAX_SCORES[1:]:
            scores = np.linspace(-max_score, max_score, _N_NODES)
            try:
                with warnings.catch_warnings(action="ignore"):
                    x = self.precise_quantile(ndtr(scores), ndtr(-scores))
                break
            except RuntimeError:  # SciPy's search for a quantile can give up, as for zipf
                if max_score == _MAX_SCORES[-1]:
                    raise
        is_finite = np.isfinite(x) if x.dtype.kind == "f" else np.ones(_N_NODES, dtype=bool)
        return scores[is_finite], x[is_finite]

    def _nodes_between(self, steps: Floats) -> QuadratureRule:
        edges = np.concatenate([[0], steps, [1]])
        return QuadratureRule(self.quantile((edges[1:] + edges[:-1]) / 2), np.diff(edges))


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
        self._table = marginal.quantiles_by_score()

    def quantile(self, u: Floats) -> Values:
        return np.asarray(np.interp(ndtri(u), *self._table))


class Categories(Marginal):
    continuous = False

    def __init__(self, choice: Choice) -> None:
        self.choice = choice

    def quantile(self, u: Floats) -> Values:
        values = self.choice.values
        if self.choice.probabilities is None:
            index = _equal_cells(u, count_values(values))
        else:
            possible = np.flatnonzero(self.choice.probabilities)
            index = possible[np.searchsorted(self._inner_edges(), u, side="right")]
        if isinstance(values, range):  # may be far too long to list
            dtype = _common_dtype([values[0], values[-1]])
            return values.start + values.step * index.astype(dtype)
        return self._table[index]

    @property
    def steps(self) -> Floats | None:
        return self._inner_edges() if count_values(self.choice.values) <= _MAX_LEVELS else None

    def nodes(self) -> QuadratureRule:
        values = self.choice.values
        if isinstance(values, range) and count_values(values) > 2 * _N_NODES:
            return super().nodes()
        return self._nodes_between(self._inner_edges())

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
        if isinstance(dist, OpenTurns):
            self.continuous = not dist.original.isDiscrete()
        else:
            self.continuous = not isinstance(family_of(dist), DISCRETE_TYPES)

    def quantile(self, u: Floats) -> Values:
        x = self.real_quantile(u)
        if self.continuous:
            return x
        is_exact = abs(x) < LARGEST_EXACT_INTEGER
        if (np.isfinite(x) & ~is_exact).any() and not self.is_table_of_floats:
            raise ValueError(f"An input, {self}, {BEYOND_FLOATS}")
        return x.astype(np.int64) if ((x == np.rint(x)) & is_exact).all() else x

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self.dist.cdf(x)) if hasattr(self.dist, "cdf") else super().cdf(x)

    @property
    def searches_for_quantiles(self) -> bool:
        """Whether SciPy finds each quantile by a search, which takes a millisecond or more."""
        # A family with a formula overrides `_ppf`. If SciPy had no `_ppf`, all would count as slow.
        generic_methods = [getattr(base, "_ppf", None) for base in FAMILY_TYPES]
        return getattr(type(family_of(self.dist)), "_ppf", None) in generic_methods

    @property
    def is_table_of_floats(self) -> bool:
        """Whether its values are listed as floats, which then lose nothing however large."""
        return np.asarray(getattr(family_of(self.dist), "xk", 0)).dtype.kind == "f"

    def precise_quantile(self, u: Floats, tail: Floats) -> Values:
        x, is_far = self.quantile(u), tail < _FAR_TAIL
        if self.continuous and is_far.any():
            with np.errstate(all="ignore"):
                precise = self.upper_quantile(tail[is_far])
            x[is_far] = np.where(np.isfinite(precise), precise, x[is_far])
        return x

    def real_quantile(self, u: Floats | float) -> Floats:
        """Return the quantiles as float64, even those of a discrete distribution."""
        if np.size(u) == 0:
            return np.empty(0)
        function = self.dist.icdf if hasattr(self.dist, "icdf") else self.dist.ppf
        if not self.continuous:  # at 0, SciPy answers with a value below the support
            u = np.maximum(u, np.finfo(np.float64).tiny)
        return np.asarray(function(u), dtype=np.float64)

    def upper_quantile(self, tail: Floats) -> Floats:
        """Return the quantiles at ``1 - tail``, as precisely as the distribution can near 1."""
        function = getattr(self.dist, "iccdf", getattr(self.dist, "isf", None))
        if function is None or tail.size == 0:
            return self.real_quantile(1 - tail)
        return np.asarray(function(tail), dtype=np.float64)

    @cached_property
    def steps(self) -> Floats | None:
        if self.continuous:
            return None
        cdfs = [0.0]  # each level is found as the quantile just above the previous level's cdf
        while len(cdfs) <= _MAX_LEVELS:
            try:
                level = self.real_quantile(cdfs[-1] + _NEGLIGIBLE_PROBABILITY / 2)
            except RuntimeError:  # SciPy's search for a quantile can give up, as for zipf
                break
            cdfs.append(float(self.dist.cdf(level)))
            if cdfs[-1] > 1 - _NEGLIGIBLE_PROBABILITY:
                return np.array(cdfs[1:-1])
            if not cdfs[-1] > cdfs[-2]:
                break
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "normals": _normals_within(self.dist), "deciles": self._deciles()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # SciPy unpickles every `Normal(mu, sigma)` as its standard subclass, which ignores both.
        for normal in state.pop("normals"):
            normal.__class__ = stats.Normal
            normal.reset_cache()
        original_deciles = state.pop("deciles")
        vars(self).update(state)
        if not np.allclose(self._deciles(), original_deciles, rtol=1e-9, equal_nan=True):
            raise pickle.UnpicklingError(
                f"This SciPy changed a distribution while copying it, to {self}. Use a frozen "
                "one instead, such as stats.norm(0, 1)."
            )

    def _deciles(self) -> list[Floats]:
        """Return two quantiles of a new-style distribution, by which to check a copy of it."""
        return [self.real_quantile(q) for q in (0.1, 0.9)] if is_new_style(self.dist) else []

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
        u = np.clip(u, _NEGLIGIBLE_PROBABILITY, 1 - _NEGLIGIBLE_PROBABILITY)
        return np.floor(super().real_quantile(u) + 0.5)

    @cached_property
    def steps(self) -> Floats | None:
        low, high = self.real_quantile(np.array([0.0, 1.0]))
        if not (high - low < _MAX_LEVELS and hasattr(self.dist, "cdf")):
            return None
        # Its `cdf` is either that of the integers, or the inverse of the unrounded quantiles.
        is_unrounded = np.isclose(self.dist.cdf(super().real_quantile(0.5)), 0.5, atol=1e-4)
        edges = np.unique(self.dist.cdf(np.arange(low, high) + 0.5 * is_unrounded))
        return edges[(edges > _NEGLIGIBLE_PROBABILITY) & (edges < 1 - _NEGLIGIBLE_PROBABILITY)]


class OpenTurns:
    """A univariate distribution of OpenTURNS, with the names of SciPy's methods."""

    def __init__(self, original: Any) -> None:
        self.original = original

    def ppf(self, q: ArrayLike, is_tail: bool = False) -> Floats:
        quantiles = self.original.computeQuantile(np.ravel(q).astype(np.float64).tolist(), is_tail)
        return np.array(quantiles).reshape(np.shape(q))

    def isf(self, q: ArrayLike) -> Floats:
        return self.ppf(q, is_tail=True)

    def cdf(self, x: ArrayLike) -> Floats:
        points = np.array(x, dtype=np.float64).reshape(-1, 1)
        return np.array(self.original.computeCDF(points)).reshape(np.shape(x))

    def __str__(self) -> str:
        return str(self.original)


def default_names(d: int) -> tuple[str, ...]:
    """Return the names of `d` inputs that the user did not name."""
    return tuple(f"x{column}" for column in range(d))


def is_constant(steps: Floats | None) -> bool:
    """Whether an input with these `Marginal.steps` has a single value."""
    return steps is not None and not steps.size


def finite_quantiles(name: str, marginal: Marginal, u: Floats, tail: Floats | None) -> Values:
    """Return the values of the input `name`, and refuse infinite ones. `tail` is ``1 - u``."""
    column = marginal.quantile(u) if tail is None else marginal.precise_quantile(u, tail)
    if isinstance(marginal, Distribution) and not np.isfinite(column).all():
        rows = np.flatnonzero(~np.isfinite(column))
        raise ValueError(
            f"Input {name!r}, {marginal}, is not finite in rows {listing(rows)}: its quantile "
            f"at {u[rows[0]]} is {column[rows[0]]}. Keep points strictly inside the unit "
            "cube, or truncate the distribution."
        )
    return column


def stack_columns(columns: list[Values], n: int) -> Values:
    """Stack the columns in one array of float64, or of objects if any column needs that."""
    has_objects = any(map(_needs_objects, columns))
    x = np.empty((n, len(columns)), dtype=object if has_objects else np.float64)
    for j, column in enumerate(columns):
        x[:, j] = column
    return x


def _needs_objects(column: Values) -> bool:
    """Whether float64 cannot hold `column` exactly."""
    if column.dtype.kind == "i" and column.size:
        return max(int(column.max()), -int(column.min())) > LARGEST_EXACT_INTEGER
    return bool(column.dtype == object)


def last_where(holds: Callable[[Floats], Flags], n: int) -> Floats:
    """Find by bisection, for each of `n` rows, the largest probability at which a test `holds`."""
    u = np.zeros(n)
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        u += step * holds(u + step)
    return open_cube(u)


def _equal_cells(u: Floats, count: int) -> Values:
    """Return for each of `u` its cell among `count` equal ones, numbered from 0."""
    if count <= LARGEST_EXACT_INTEGER:
        return np.minimum((u * count).astype(np.int64), count - 1)
    number_type = float if count < 2**63 else Fraction  # seeded designs rely on this rounding
    return np.array([min(int(number_type(p) * count), count - 1) for p in u.tolist()], dtype=object)


def _normals_within(dist: Any) -> list[Any]:
    """Return each `stats.Normal` that `dist` is or is built from, as a mixture is."""
    if isinstance(dist, (list, tuple)):
        return [normal for part in dist for normal in _normals_within(part)]
    if type(dist) is stats.Normal:
        return [dist]
    parts = getattr(dist, "__dict__", {}).values() if hasattr(dist, "icdf") else ()
    return [normal for part in parts for normal in _normals_within(part)]


def _common_dtype(values: Sequence[Any]) -> type:
    """Return the type that holds all `values` and converts exactly to float64, or ``object``."""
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
