"""A continuous distribution's quantile function as a table, which makes the search for cells cheap.

It holds heights, ``asinh((x - median) / scale)``, against the logit ``t`` of the probability. On
those scales even a tail that follows a power law is nearly straight. The table is a Chebyshev
interpolant on each of a few dozen panels, and has more panels where the distribution is rough. It
only chooses the cells: points come from the distribution, so no error here can bias an estimate.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.interpolate import PPoly
from scipy.special import expit, exprel

from ..._arrays import Flags, Floats
from ...inputs import Distribution

#: The table's last logit, a probability of 4e-31.
REACH = 70.0

# The logits of the first panels' edges.
_BODY = np.array([-11, -8, -5.5, -3.5, -2, -1, 0, 1, 2, 3.5, 5.5, 8, 11])
_TAIL = np.array([8.0, 11, 14, 17, 21, 25, 30, 36, 44, 56, REACH])  # shares a panel with the body

# A panel's nodes in [0, 1], and the maps from heights to Chebyshev coefficients and on to powers.
_DEGREE = 10
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE)).T
_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
    ]
)

_TOLERANCE = 1e-10
_ROUGH = 1e-4  # an error of this share of a panel's rise makes a polynomial's slope unreliable
_MAX_HALVINGS = 41  # a jump then holds too little probability to attract cells of its own
_MAX_PANELS = 512
_MAX_GROWTH = 5.0
_EPSILON = float(np.finfo(np.float64).eps)
_GAP_SLOPE = 1e3  # a greater rise in height per logit counts as a gap in the support
_FLAT_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """Quantiles, measured from the `median` in units of `scale`.

    Attributes
    ----------
    support : ndarray, shape (2,)
        In the input's own units.
    growth : ndarray, shape (2,)
        For each tail, g such that quantiles grow like ``probability ** -g``. Moments of order
        ``1 / g`` and above are infinite.
    noise : float
        The rounding error of the heights.
    """

    heights: PPoly
    median: float
    scale: float
    support: Floats
    growth: Floats
    noise: float

    @property
    def breaks(self) -> Floats:
        """The logits between which the table is smooth."""
        return self.heights.x

    def values(self, t: Floats) -> Floats:
        return np.sinh(self.heights(t))

    def slopes(self, t: Floats) -> Floats:
        """Return the derivative of `values` by the logit."""
        return np.maximum(np.cosh(self.heights(t)) * self.heights(t, 1), 0)

    def gaps(self) -> Floats:
        """Return the logits at which the quantile all but jumps, the widest gap first."""
        heights = self.heights(self.breaks)
        is_gap = np.diff(heights) > _GAP_SLOPE * np.diff(self.breaks)
        middles = (self.breaks[:-1] + self.breaks[1:]) / 2
        return middles[is_gap][np.argsort(-np.diff(np.sinh(heights))[is_gap], kind="stable")]

    def is_flat(self) -> bool:
        """Tell whether the distribution is uniform, or a single point."""
        t = np.union1d(self.breaks, np.linspace(-8, 8, 161))
        x = self.values(t)
        misfit = abs(x - (x[0] + (x[-1] - x[0]) * expit(t))).max()
        return bool(misfit <= _FLAT_TOLERANCE + 100 * self.noise)

    def fingerprint(self) -> bytes:
        """Return bytes that are equal for distributions of the same shape."""
        return b"".join(array.tobytes() for array in (self.breaks, self.heights.c, self.growth))


class _Panels(NamedTuple):
    """Intervals of logits, one a row: their nodes, and the table's values there."""

    t: Floats
    heights: Floats

    def coefficients(self) -> Floats:
        return (self.heights - self.heights[:, :1]) @ _TO_CHEBYSHEV

    def errors(self) -> Floats:
        """Estimate each panel's error of interpolation by its last Chebyshev coefficients."""
        return abs(self.coefficients()[:, -3:]).max(axis=1)

    def rises(self) -> Floats:
        return self.heights[:, -1] - self.heights[:, 0]

    def pick(self, rows: Flags | slice) -> "_Panels":
        return _Panels(self.t[rows], self.heights[rows])


_TABLES: "WeakKeyDictionary[Distribution, QuantileTable]" = WeakKeyDictionary()


def quantile_table(marginal: Distribution) -> QuantileTable:
    """Return the table of `marginal`, or raise ``FloatingPointError`` if its quantiles fail."""
    if marginal not in _TABLES:
        _TABLES[marginal] = _Tabulation(marginal).table()
    return _TABLES[marginal]


class _Tabulation:
    """Builds a `QuantileTable` from quantiles in the lower tail, the body and the upper tail."""

    def __init__(self, marginal: Distribution) -> None:
        self._marginal = marginal
        self._body, self._lower, self._upper = map(_nodes, (_BODY, -_TAIL[::-1], _TAIL))
        x = self._quantiles(np.vstack([self._lower, self._body, self._upper]))
        self._x = np.split(x, [len(self._lower), -len(self._upper)])
        left, right = np.split(self._x[1], 2)
        self._median = float(right[0, 0])
        spreads = right[:, -1] - left[::-1, 0]  # of ever wider central intervals
        # The quartiles of a distribution such as gamma(0.001) are hundreds of powers of ten from
        # its tail.
        self._scale = float(np.fmax(spreads[0], 1e-9 * spreads[-1])) or 1.0
        self._noise = 8 * _EPSILON * (1 + abs(self._median) / self._scale)

    def table(self) -> QuantileTable:
        support = self._quantiles(np.array([[-np.inf, np.inf]]))[0]
        lower, body, upper = map(self._heights, self._x)
        panels = self._refine(_Panels(self._body, body))
        # The lower tail is mirrored, to be treated like an upper one.
        lower, low_growth = self._repair_tail(-lower[::-1, ::-1], support[0])
        upper, high_growth = self._repair_tail(upper, support[1])
        panels += [_Panels(self._lower[:-1], -lower[::-1, ::-1]), _Panels(self._upper[1:], upper)]
        heights = _piecewise_polynomial(_Panels(*map(np.vstack, zip(*panels, strict=True))))
        growth = np.array([low_growth, high_growth])
        return QuantileTable(heights, self._median, self._scale, support, growth, self._noise)

    def _quantiles(self, t: Floats) -> Floats:
        """Return the quantiles at the logits `t`, with NaN in the rows at which they fail."""
        x, upper = np.empty(t.shape), t > 0
        # Some distributions warn or raise so far out. What they return is checked instead.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                x[~upper] = self._marginal.real_quantile(expit(t[~upper]))
                x[upper] = self._marginal.upper_quantile(expit(-t[upper]))
            except (ArithmeticError, RuntimeError, ValueError):
                if len(t) == 1:
                    return np.full(t.shape, np.nan)
                return np.vstack([self._quantiles(row[None]) for row in t])
        return x

    def _heights(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(x), np.arcsinh((x - self._median) / self._scale), np.nan)

    def _refine(self, panels: _Panels) -> list[_Panels]:
        """Halve panels until a polynomial fits each, or a kink or a jump is closely bracketed."""
        finished_panels, parent_errors = [], np.inf
        for halvings in range(_MAX_HALVINGS + 1):
            failed = np.isnan(panels.heights)
            if failed.any():
                raise FloatingPointError(
                    f"its quantile at {expit(panels.t[failed][0]):.6g} is not finite"
                )
            errors = panels.errors()
            # A small error that halving hardly reduces is noise in the quantiles.
            only_noise = (errors > parent_errors / 8) & (errors < _ROUGH * panels.rises())
            tolerance = _TOLERANCE * 2 ** min(halvings, 20) + self._noise
            rough = (errors > tolerance) & ~only_noise
            if not rough.any() or halvings == _MAX_HALVINGS or 2 * rough.sum() > _MAX_PANELS:
                break
            finished_panels.append(panels.pick(~rough))
            low, high = panels.t[rough, 0], panels.t[rough, -1]
            t = _nodes(np.column_stack([low, (low + high) / 2, high]))
            panels = _Panels(t, self._heights(self._quantiles(t)))
            parent_errors = errors[rough].repeat(2)
        return [*finished_panels, panels]

    def _repair_tail(self, heights: Floats, bound: float) -> tuple[Floats, float]:
        """Return a tail's heights beyond the body, made to rise, and its rate of growth."""
        panels = _Panels(_nodes(_TAIL), heights)
        if np.isfinite(bound):
            top = abs(self._heights(np.array(bound)))
            rising = np.fmax.accumulate(np.minimum(heights, top).ravel())
            return rising.reshape(heights.shape)[1:], 0.0
        # Many distributions compute `ppf(1 - p)`, which turns to noise. A Pareto tail takes over
        # from there.
        reliable = (panels.errors() < _ROUGH * panels.rises()) & (np.diff(heights) > 0).all(axis=1)
        last = int(np.append(reliable[1:], False).argmin())
        # Fit a + b * exp(growth * t) to three points of the last reliable panel.
        start, middle, end = np.sinh(heights[last, :: _DEGREE // 2])
        half_width = (_TAIL[last + 1] - _TAIL[last]) / 2
        growth, slope = 0.0, 0.0
        if start < middle < end:
            growth = min(np.log((end - middle) / (middle - start)) / half_width, _MAX_GROWTH)
            slope = (end - middle) / (half_width * exprel(-growth * half_width))
        beyond = panels.t[last + 1 :] - _TAIL[last + 1]
        extrapolated = np.arcsinh(end + slope * beyond * exprel(growth * beyond))
        return np.vstack([heights[1 : last + 1], extrapolated]), growth


def _nodes(edges: Floats) -> Floats:
    """Return the nodes of the panels between `edges`, which run along the last axis."""
    return edges[..., :-1].reshape(-1, 1) * (1 - _NODES) + edges[..., 1:].reshape(-1, 1) * _NODES


def _piecewise_polynomial(panels: _Panels) -> PPoly:
    """Join the panels: polynomials where they fit, or else lines, which cannot overshoot."""
    is_smooth = panels.errors() <= _ROUGH * panels.rises() + _TOLERANCE / 100
    smooth, rough = panels.pick(is_smooth), panels.pick(~is_smooth)
    powers = smooth.coefficients() @ _TO_POWERS
    powers[:, 0] = smooth.heights[:, 0]
    powers /= (smooth.t[:, -1:] - smooth.t[:, :1]) ** np.arange(_DEGREE + 1)
    lines = np.zeros((rough.t[:, 1:].size, _DEGREE + 1))
    lines[:, 0] = rough.heights[:, :-1].ravel()
    lines[:, 1] = (np.diff(rough.heights) / np.diff(rough.t)).ravel()
    starts = np.append(smooth.t[:, 0], rough.t[:, :-1])
    order = starts.argsort()
    return PPoly(np.vstack([powers, lines])[order, ::-1].T, np.append(starts[order], REACH))
