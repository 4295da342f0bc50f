"""Functions of one input, with mean zero under its distribution, from which its kernels are built.

A stationary kernel is a weighted sum of products of sines and cosines, and its length and
smoothness only set the weights. Those waves are expanded once in Chebyshev polynomials, so a kernel
matrix is a matrix product, and centring it is a subtraction of the polynomials' means.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Floats, Values
from ..inputs import Nodes

FREQUENCIES = 40
_LOWEST_FREQUENCY = 0.01  # per standard deviation; such a wave is a straight line
_TAIL = 1e-7  # beyond these quantiles the functions go on as straight lines
# Standard deviations between those quantiles, above which an input is taken on a shorter scale. The
# Gumbel distribution has 15, and is better left as it is.
_WIDEST = 20


class Basis(ABC):
    """`size` functions of one input.

    Attributes
    ----------
    frequencies, widths
        Of the waves, per standard deviation, and the band of frequencies that each stands for.
    waves
        The coefficients of each cosine, of each sine, and of one more function, in its columns.
    variances
        Of each of those.
    """

    frequencies: Floats
    widths: Floats
    waves: Floats

    def __init__(self, nodes: Nodes, size: int) -> None:
        self.nodes, self.size = nodes, size
        values = self._uncentred(self.encode(nodes.x))
        self._means = values @ nodes.weights
        self.at_nodes = (values - self._means[:, None]).T
        self.variances = nodes.weights @ (self.at_nodes @ self.waves) ** 2

    @abstractmethod
    def encode(self, x: Values) -> Floats:
        """The input's values as the numbers that the other methods take."""

    @abstractmethod
    def coordinates(self, x: Floats) -> Floats:
        """For kernels of distance: straight and curved functions, in shape (2, values, any)."""

    @abstractmethod
    def _uncentred(self, x: Floats) -> Floats:
        """A row for each function."""

    def __call__(self, x: Floats) -> Floats:
        """A row for each value."""
        values = self._uncentred(x)
        values -= self._means[:, None]
        return values.T


class Indicators(Basis):
    """For categories in no order. Of more than `size`, the rarest count as one."""

    def __init__(self, nodes: Nodes, size: int) -> None:
        count, keys = min(len(nodes.x), size, 2 * FREQUENCIES), category_keys(nodes.x)
        ranks = np.argsort(-nodes.weights, kind="stable")
        self._codes = dict(zip(keys[ranks].tolist(), range(len(ranks)), strict=True))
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
    """Their text, which unlike the objects can be sorted, and survives a copy."""
    listed = categories.tolist()
    distinct = {id(category): category for category in listed}
    texts = {key: str(category) for key, category in distinct.items()}
    return np.array([texts[id(category)] for category in listed])


class Waves(Basis):
    """For numbers, which are taken on a scale that keeps their range short.

    That is a logarithm for a long tail. One more function is the straight line on the other scale,
    so that both a power and a multiple of the input are easy to follow.
    """

    def __init__(self, nodes: Nodes, size: int, margin: float) -> None:
        x, weights, _ = nodes
        places = np.searchsorted(np.cumsum(weights)[:-1], [_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])
        low, first, self._median, third, high = x[places]
        if low == high:
            low, high = x[0], x[-1]
        least = x[0] if x[0] > 1e-200 * high > 0 else low
        self._floor, self._spread = least * (1 - 5 * margin), (third - first) or (high - low)
        inside = np.clip(x, low, high)

        def span(scale: str) -> float:
            t = self._rescale(scale, inside)
            return float(np.ptp(t) / _deviation(t, weights))

        self._scale, has_log = "linear", low > 1e-200 * high > 0
        if span("linear") > _WIDEST:
            self._scale = min(["asinh", "log"] if has_log else ["asinh"], key=span)
        self._other_scale = "log" if self._scale == "linear" and has_log else "linear"
        t, other = self._rescale(self._scale, inside), self._rescale(self._other_scale, inside)
        self._centre, self._half_range = (t[0] + t[-1]) / 2, (t[-1] - t[0]) * (0.5 + margin)
        self._origin, self._unit = weights @ other, _deviation(other, weights)
        mean = weights @ (t - self._centre) / self._half_range
        self._expand_waves(size - 1, self._half_range / _deviation(t, weights), mean)
        super().__init__(nodes, size)
        self.variances[-1] = self._other_scale != self._scale
        # Gram-Schmidt under the input's distribution, for `coordinates`.
        self._straight_moments = weights @ t, _deviation(t, weights)
        straight, curved = self._straight_and_curved(inside)
        self._curved_trend = weights @ curved, weights @ (curved * straight)
        deviation = _deviation(curved - self._curved_trend[1] * straight, weights)
        self._curved_factor = 1 / deviation if deviation > 1e-9 else 0

    def encode(self, x: Values) -> Floats:
        return np.asarray(x, dtype=np.float64)

    def coordinates(self, x: Floats) -> Floats:
        """Both have unit variance, and they are uncorrelated."""
        (straight, curved), (mean, slope) = self._straight_and_curved(x), self._curved_trend
        curved = (curved - mean - slope * straight) * self._curved_factor
        return np.array([straight, curved])[..., None]

    def _straight_and_curved(self, x: Floats) -> tuple[Floats, Floats]:
        """The standardised input, and the same on the other scale or else its square."""
        mean, deviation = self._straight_moments
        straight = (self._rescale(self._scale, x) - mean) / deviation
        if self._other_scale == self._scale:
            return straight, straight**2
        return straight, (self._rescale(self._other_scale, x) - self._origin) / self._unit

    def _rescale(self, scale: str, x: Floats) -> Floats:
        if scale == "log":  # and its tangent from the least likely values down to zero
            above = (x - self._floor) / self._floor
            return np.log1p(above.clip(0)) + above.clip(-1, 0)
        shifted = (x - self._median) / self._spread
        return shifted if scale == "linear" else np.arcsinh(shifted)

    def _expand_waves(self, degree: int, deviations: float, mean: float) -> None:
        """The waves up to the highest that this `degree` can follow over that many `deviations`."""
        steps = np.arange(FREQUENCIES + 1) / FREQUENCIES
        highest = 0.85 * degree / deviations
        # Evenly spaced at the top, and in equal ratios at the bottom.
        edges = highest * steps**3 + _LOWEST_FREQUENCY * (1 + 8 * steps)
        self.frequencies, self.widths = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges)
        angles = np.pi * (np.arange(2 * degree) + 0.5) / (2 * degree)
        phases = np.outer(np.cos(angles) - mean, deviations * self.frequencies)
        transform = np.cos(np.outer(np.arange(1, degree + 1), angles)) / degree
        self.waves = np.zeros((degree + 1, 2 * FREQUENCIES + 1))
        self.waves[:-1, :-1] = transform @ np.hstack([-2 * np.sin(phases / 2) ** 2, np.sin(phases)])
        self.waves[-1, -1] = self._other_scale != self._scale

    def _uncentred(self, x: Floats) -> Floats:
        t = (self._rescale(self._scale, x) - self._centre) / self._half_range
        inside = np.clip(t, -1, 1)
        values = np.empty((self.size, len(x)))
        values[0], twice = inside, 2 * inside
        for k in range(1, self.size - 1):
            np.multiply(twice, values[k - 1], out=values[k])
            values[k] -= values[k - 2] if k > 1 else 1
        if (beyond := np.flatnonzero(t != inside)).size:
            degrees = np.arange(1, self.size)[:, None]
            slopes = degrees**2 * inside[beyond] ** (degrees + 1)
            values[:-1, beyond] += slopes * (t - inside)[beyond]
        values[-1] = (self._rescale(self._other_scale, x) - self._origin) / self._unit
        return values


def _deviation(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))
