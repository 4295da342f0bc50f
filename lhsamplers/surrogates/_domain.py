"""The inputs as a surrogate sees them: for each that varies, a basis of functions with mean zero.

A stationary kernel is a weighted sum of products of sines and cosines, and its length and
smoothness only set the weights. Those waves are expanded once in Chebyshev polynomials, so a kernel
matrix is a matrix product, and centring it is a subtraction of the polynomials' means.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Integers, Values
from .._checks import is_number
from ..inputs import Inputs, QuadratureRule, Transform

# The constants of this file were set once, for the reasons given, and were not tuned.
FREQUENCIES = 40
_LOWEST_FREQUENCY = 0.01  # per standard deviation; such a wave is a straight line
_TAIL = 1e-7  # beyond these quantiles the functions go on as straight lines
# An input with more standard deviations than this between those quantiles is rescaled. The Gumbel
# distribution has 15, and is better left as it is.
_WIDEST_SPAN = 20
_SAMPLED_NODES = 2**12
# Data show less than the whole range, so the bases reach this part of it further on each side.
_MARGIN = 0.1


class Basis(ABC):
    """`size` functions of one input, each with mean zero under the quadrature rule `nodes`.

    Attributes
    ----------
    frequencies, widths
        The waves' frequencies per standard deviation, and the band that each stands for.
    waves
        A column of coefficients for each cosine, for each sine, and for a straight line.
    variances
        The variance of each of those functions.
    """

    frequencies: Floats
    widths: Floats
    waves: Floats

    def __init__(self, nodes: QuadratureRule, size: int) -> None:
        self.nodes, self.size = nodes, size
        values = self._uncentred(self.encode(nodes.x))
        self._means = values @ nodes.weights
        self.at_nodes = (values - self._means[:, None]).T
        self.variances = nodes.weights @ (self.at_nodes @ self.waves) ** 2

    @abstractmethod
    def encode(self, x: Values) -> Floats:
        """Return the input's values as the numbers that the other methods take."""

    @abstractmethod
    def coordinates(self, x: Floats) -> Floats:
        """Return the straight and the curved coordinates, in shape (2, values, columns)."""

    @abstractmethod
    def _uncentred(self, x: Floats) -> Floats:
        """Return the functions at `x` before they are centred, with a row for each function."""

    def __call__(self, x: Floats) -> Floats:
        """Return the functions at `x`, with a row for each value."""
        values = self._uncentred(x)
        values -= self._means[:, None]
        return values.T


class Indicators(Basis):
    """The indicators of unordered categories. Beyond the `size` likeliest, all count as one."""

    def __init__(self, nodes: QuadratureRule, size: int) -> None:
        count, keys = min(len(nodes.x), size, 2 * FREQUENCIES), category_keys(nodes.x)
        ranks = np.argsort(-nodes.weights, kind="stable")
        self._codes = dict(zip(keys[ranks].tolist(), range(len(ranks)), strict=True))
        # With equal frequencies, the spectral density gives every category the same weight.
        self.frequencies = self.widths = np.ones(FREQUENCIES)
        self.waves = np.eye(size, 2 * FREQUENCIES + 1) * (np.arange(size) < count)[:, None]
        super().__init__(nodes, size)

    def unknown(self, x: Values) -> list[str]:
        return sorted(set(category_keys(x).tolist()) - self._codes.keys())

    def encode(self, x: Values) -> Floats:
        return np.array([self._codes.get(key, -1) for key in category_keys(x).tolist()], np.float64)

    def coordinates(self, x: Floats) -> Floats:
        indicators = x[:, None] == np.arange(min(len(self._codes), self.size))
        return np.array([indicators, 0 * indicators], dtype=np.float64)

    def _uncentred(self, x: Floats) -> Floats:
        return (np.arange(self.size)[:, None] == x).astype(np.float64)


def category_keys(categories: Values) -> Values:
    """Return the categories' text, which unlike the objects can be sorted and survives a copy."""
    listed = categories.tolist()
    distinct = {id(category): category for category in listed}
    texts = {key: str(category) for key, category in distinct.items()}
    return np.array([texts[id(category)] for category in listed])


class Waves(Basis):
    """Chebyshev polynomials of a numeric input, on a scale that keeps its range short.

    For a long tail, that scale is a logarithm or an arcsinh. The last function is the straight line
    on the *other* scale, which is logarithmic if the first is linear and vice versa. So both a
    power and a multiple of the input are easy to follow.
    """

    def __init__(self, nodes: QuadratureRule, size: int, margin: float) -> None:
        x, weights, _ = nodes
        places = np.searchsorted(np.cumsum(weights)[:-1], [_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])
        low, lower_quartile, self._median, upper_quartile, high = x[places]
        if low == high:
            low, high = x[0], x[-1]
        smallest = x[0] if x[0] > 1e-200 * high > 0 else low
        self._log_floor = smallest * (1 - 5 * margin)
        self._spread = (upper_quartile - lower_quartile) or (high - low)
        inside = np.clip(x, low, high)

        def span(scale: str) -> float:
            t = self._rescale(scale, inside)
            return float(np.ptp(t) / _deviation(t, weights))

        self._scale, has_log = "linear", low > 1e-200 * high > 0
        if span("linear") > _WIDEST_SPAN:
            self._scale = min(["asinh", "log"] if has_log else ["asinh"], key=span)
        self._other_scale = "log" if self._scale == "linear" and has_log else "linear"
        t, other = self._rescale(self._scale, inside), self._rescale(self._other_scale, inside)
        self._mean, self._std = weights @ t, _deviation(t, weights)
        self._other_mean, self._other_std = weights @ other, _deviation(other, weights)

        # The polynomials' interval from -1 to 1 covers the range of t and the margin.
        self._centre, self._half_range = (t[0] + t[-1]) / 2, (t[-1] - t[0]) * (0.5 + margin)
        mean_in_interval = weights @ (t - self._centre) / self._half_range
        self._expand_waves(size - 1, self._half_range / self._std, mean_in_interval)
        super().__init__(nodes, size)
        self.variances[-1] = self._other_scale != self._scale

        # `coordinates` removes the curved coordinate's regression on the straight one.
        straight, curved = self._straight_and_curved(inside)
        self._curved_mean, self._curved_slope = weights @ curved, weights @ (curved * straight)
        deviation = _deviation(curved - self._curved_slope * straight, weights)
        self._curved_factor = 1 / deviation if deviation > 1e-9 else 0

    def encode(self, x: Values) -> Floats:
        return np.asarray(x, dtype=np.float64)

    def coordinates(self, x: Floats) -> Floats:
        """Return the two coordinates, which are uncorrelated and have unit variance."""
        straight, curved = self._straight_and_curved(x)
        curved = (curved - self._curved_mean - self._curved_slope * straight) * self._curved_factor
        return np.array([straight, curved])[..., None]

    def _straight_and_curved(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the standardised input, and the same on the other scale or else its square."""
        straight = (self._rescale(self._scale, x) - self._mean) / self._std
        if self._other_scale == self._scale:
            return straight, straight**2
        return straight, (self._rescale(self._other_scale, x) - self._other_mean) / self._other_std

    def _rescale(self, scale: str, x: Floats) -> Floats:
        if scale == "log":  # below the floor, the logarithm's tangent leads on down to zero
            excess = (x - self._log_floor) / self._log_floor
            return np.log1p(excess.clip(0)) + excess.clip(-1, 0)
        shifted = (x - self._median) / self._spread
        return shifted if scale == "linear" else np.arcsinh(shifted)

    def _expand_waves(self, degree: int, half_range_in_stds: float, mean: float) -> None:
        """Choose the frequencies, and expand their waves about `mean` in the polynomials."""
        # Polynomials of degree m follow waves of up to about m radians per half range.
        highest = 0.85 * degree / half_range_in_stds
        # The bands are about evenly spaced at the top, and in equal ratios at the bottom.
        steps = np.arange(FREQUENCIES + 1) / FREQUENCIES
        edges = highest * steps**3 + _LOWEST_FREQUENCY * (1 + 8 * steps)
        self.frequencies, self.widths = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges)
        # Chebyshev coefficients are the discrete cosine transform of the values at cos(angles).
        angles = np.pi * (np.arange(2 * degree) + 0.5) / (2 * degree)
        phases = np.outer(np.cos(angles) - mean, half_range_in_stds * self.frequencies)
        transform = np.cos(np.outer(np.arange(1, degree + 1), angles)) / degree
        cosines = -2 * np.sin(phases / 2) ** 2  # this is cos - 1, without cancellation
        self.waves = np.zeros((degree + 1, 2 * FREQUENCIES + 1))
        self.waves[:-1, :-1] = transform @ np.hstack([cosines, np.sin(phases)])
        self.waves[-1, -1] = self._other_scale != self._scale

    def _uncentred(self, x: Floats) -> Floats:
        t = (self._rescale(self._scale, x) - self._centre) / self._half_range
        inside = np.clip(t, -1, 1)
        values = np.empty((self.size, len(x)))
        # Row k holds the polynomial of degree k + 1, by T(k + 1) = 2 t T(k) - T(k - 1).
        values[0], twice = inside, 2 * inside
        for k in range(1, self.size - 1):
            np.multiply(twice, values[k - 1], out=values[k])
            values[k] -= values[k - 2] if k > 1 else 1
        if (beyond := np.flatnonzero(t != inside)).size:
            # Beyond t = ±1, each polynomial goes on along its tangent.
            degrees = np.arange(1, self.size)[:, None]
            slopes = degrees**2 * inside[beyond] ** (degrees + 1)
            values[:-1, beyond] += slopes * (t - inside)[beyond]
        values[-1] = (self._rescale(self._other_scale, x) - self._other_mean) / self._other_std
        return values


def _deviation(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


class Domain:
    """The bases for a fit to `n` runs, from a quadrature rule for each input.

    Attributes
    ----------
    columns, bases
        The inputs that vary, and the basis of each.
    exact
        Whether each basis has mean zero under its input's true distribution.
    independent
        Whether products of different inputs' functions then have mean zero too.
    is_continuous
        For each basis, whether its input has values between any two that were run.
    """

    def __init__(
        self, nodes: Sequence[QuadratureRule], n: int, exact: bool, independent: bool
    ) -> None:
        self.exact, self.independent = exact, independent
        rules = list(map(_merge_equal_nodes, nodes))
        self.columns = [j for j, rule in enumerate(rules) if len(rule.x) > 1]
        rules = [rules[j] for j in self.columns]
        # Few inputs or many runs resolve finer detail. At 128 runs and 8 inputs the size is 24.
        # With 14, the gain on the published problems fell by 8%, and 40 added nothing.
        self.size = int(np.clip(8 + 128 / max(len(rules), 1) * (n / 128) ** (1 / 3), 20, 80))
        margin = 0 if exact else _MARGIN
        self.bases: list[Basis] = [
            Indicators(rule, self.size)
            if rule.x.dtype == object
            else Waves(rule, self.size, margin)
            for rule in rules
        ]
        self.is_continuous = np.array([_is_continuous(rule, exact) for rule in rules], dtype=bool)

    @classmethod
    def of_inputs(cls, inputs: Inputs, n: int) -> "Domain":
        transform = Transform(inputs, inputs.d)
        if transform.has_marginals and not transform.nonuniform_columns:
            return cls(transform.nodes(), n, exact=True, independent=not inputs.dependent)
        x = inputs.transform(qmc.Sobol(inputs.d, bits=52, rng=0).random(_SAMPLED_NODES))
        return cls.of_data(list(x.T), n)

    @classmethod
    def of_data(cls, columns: Sequence[Values], n: int) -> "Domain":
        step, nodes = math.ceil(len(columns[0]) / _SAMPLED_NODES), []
        for values in columns:
            if values.dtype != object:
                values = np.sort(values)
                if step > 1:  # evenly spaced order statistics stand for very many numbers
                    values = np.append(values[::step], values[-1])
            nodes.append(QuadratureRule(values, np.full(len(values), 1 / len(values))))
        return cls(nodes, n, exact=False, independent=False)

    def undrawn_probability(self, columns: Sequence[Values]) -> float:
        """Return the probability of the categories of which runs with these `columns` say nothing.

        That is any that was not drawn, unless it is a number and three others can show a trend.
        """
        total = 0.0
        for j, basis in zip(self.columns, self.bases, strict=True):
            x, weights, _ = basis.nodes
            if isinstance(basis, Indicators):
                total += weights[~np.isin(category_keys(x), category_keys(columns[j]))].sum()
            elif len(drawn := np.unique(columns[j].astype(np.float64))) < 3:
                total += weights[~np.isin(x, drawn)].sum()
        return total

    def encode(self, x: Values) -> Floats:
        """Return points in the inputs' units as floats, with a column for each varying input."""
        points = np.empty((len(self.bases), len(x)))
        for row, j, basis in zip(points, self.columns, self.bases, strict=True):
            row[:] = basis.encode(x[:, j])
        return points.T

    def features(self, points: Floats, inputs: Sequence[int]) -> Floats:
        """Return the bases of these `inputs` at encoded points, by input, point and function."""
        features = np.empty((len(inputs), self.size, len(points)))
        for place, j in enumerate(inputs):
            features[place] = self.bases[j](points[:, j]).T
        return features.transpose(0, 2, 1)

    @cached_property
    def input_of_coordinate(self) -> Integers:
        """The input of each column of `coordinates`. A categorical input has one per category."""
        counts = [basis.coordinates(np.zeros(0)).shape[2] for basis in self.bases]
        return np.repeat(np.arange(len(counts)), counts)

    def coordinates(self, points: Floats) -> Floats:
        """Return `Basis.coordinates` of all inputs, side by side."""
        by_input = [basis.coordinates(points[:, j]) for j, basis in enumerate(self.bases)]
        return np.concatenate(by_input, axis=2)


def _is_continuous(nodes: QuadratureRule, exact: bool) -> bool:
    """Tell whether an input is continuous. In data, two values or consecutive integers are not."""
    if exact or nodes.x.dtype == object:
        return nodes.check is not None
    return len(nodes.x) > 2 and bool((np.diff(nodes.x) != 1).any())


def _merge_equal_nodes(nodes: QuadratureRule) -> QuadratureRule:
    """Return the rule with equal values merged and sorted, as floats if they are all numbers."""
    has_weight = nodes.weights > 1e-15
    x = nodes.x[has_weight]
    is_numeric = all(map(_is_finite_number, x)) if x.dtype == object else np.isfinite(x).all()
    x = x.astype(np.float64 if is_numeric else object)
    keys = x if is_numeric else category_keys(x)
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    weights: Any = np.bincount(places, nodes.weights[has_weight])
    check: Any = None if nodes.check is None else np.bincount(places, nodes.check[has_weight])
    return QuadratureRule(x[first], weights, check)


def _is_finite_number(value: Any) -> bool:
    return (is_number(value) or isinstance(value, bool)) and abs(value) < 1e300
