"""Shares of a whole, as exact maps from the cube.

Each share is drawn given those before it, by one column of ``z``. The last is what is left, so its
column has no effect. These blocks stand where a copula would, with `inverse_rosenblatt`,
`rosenblatt` and `_log_density`. But their ``u`` is not uniform: it is each share's position between
its bounds.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from .._arrays import Flags, Floats
from .._checks import brief, check_floats, check_points, is_number

# Cells of the tables of the sums' distributions. For 20 shares, means are then good to 1e-7.
_N_CELLS = 2**14
_GRID = np.linspace(0, 1, _N_CELLS + 1)


class Shares:
    """Inputs between `_lows` and `_highs` that sum to `total`."""

    total: float
    _lows: Floats
    _highs: Floats

    @property
    def d(self) -> int:
        """The number of shares."""
        return len(self._lows)

    @property
    def _order(self) -> list[int]:
        """The shares that vary, in the order in which they are drawn."""
        return list(range(self.d))

    def _match_total(self, sums: Floats) -> Flags:
        """Whether `sums` equal the total, if each share may be rounded to 1% of the free part."""
        tolerance = 0.005 * self.d * (self.total - self._lows.sum())
        return np.asarray(abs(sums - self.total) <= tolerance)

    def _marginals(self) -> list[Any]:
        bounds = zip(self._lows.tolist(), self._highs.tolist(), strict=True)
        return [low if low == high else (low, high) for low, high in bounds]


class Simplex(Shares):
    """Shares that sum to a total, and are uniform over all ways to do so within their bounds.

    Give it to `Inputs` under a tuple of names, or alone for all inputs.

    Parameters
    ----------
    bounds : list of (low, high), or int
        For each share. A number stands for that many shares without bounds.
    total : float
        The sum of the shares.

    See Also
    --------
    Inputs : Takes it under a tuple of names, and takes constraints.

    Notes
    -----
    The map from the cube is exact, so estimates are unbiased, and every engine works but the rank
    methods of `DependentLHS`. Each share is drawn given the narrower ones. That needs the
    distribution of the sum of those that remain, which is tabulated on 16,384 cells.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> mix = {("sand", "silt", "clay"): lhs.Simplex([(0.1, 0.6), (0, 1), (0, 0.3)])}
    >>> lhs.LatinHypercube(inputs=mix, rng=0).design(4).x.sum(axis=1).round(12)
    array([1., 1., 1., 1.])
    """

    # Shares are measured from their lower bounds, or from the upper ones if the total is nearer to
    # the sum of those, in units in which they sum to 1. With an amount `left` to share out, what a
    # share leaves is distributed as the sum of the later shares, given that it lies between
    # `left - width` and `left`. So each share inverts the distribution function of that sum.

    def __init__(self, bounds: Sequence[tuple[float, float]] | int, total: float = 1.0) -> None:
        if not (is_number(total) and math.isfinite(total)):
            raise TypeError(f"`total` must be a finite number, not {brief(total)}.")
        if isinstance(bounds, (int, np.integer)):
            bounds = [(0, total)] * bounds
        rows = check_floats(bounds, "bounds")
        if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2 or not np.isfinite(rows).all():
            raise ValueError(
                "`bounds` must have a pair of finite numbers (low, high) for each of at least two "
                f"shares, not {brief(bounds)}."
            )
        self.total, (self._lows, self._highs) = float(total), rows.T.copy()
        for j, (low, high) in enumerate(self.bounds):
            if low > high:
                raise ValueError(f"Share {j} has its bounds swapped: {(low, high)}.")
        min_sum, max_sum = math.fsum(self._lows), math.fsum(self._highs)
        slack = 1e-12 * abs(rows).sum()
        if not (min_sum + slack < total < max_sum - slack and len(self._order) > 1):
            raise ValueError(
                f"Within their bounds the shares sum to between {min_sum:.10g} and {max_sum:.10g}, "
                f"which leaves them no room to vary at the total {total}. Widen the bounds; for "
                "percentages, give `total=100`."
            )
        self._is_flipped = max_sum - self.total < self.total - min_sum
        self._widths = (self._highs - self._lows) / min(self.total - min_sum, max_sum - self.total)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The lower and upper bound of each share."""
        return list(zip(self._lows.tolist(), self._highs.tolist(), strict=True))

    @property
    def _order(self) -> list[int]:
        widths = (self._highs - self._lows).round(12)
        return [j for j in widths.argsort(kind="stable").tolist() if self._lows[j] < self._highs[j]]

    @cached_property
    def _later_sums(self) -> list[tuple[int, Floats, float]]:
        """For each share but the last: its column, and the cdf and maximum of the later ones' sum.

        The cdfs are on `_GRID`, up to a factor. Adding a uniform share turns a cdf into its moving
        integral over that share's width.
        """
        order = self._order
        cdfs = [np.minimum(_GRID / self._widths[order[-1]], 1)]
        for j in order[-2:0:-1]:
            cdf = cdfs[0] / cdfs[0][-1]
            integral = np.append(0, np.cumsum(cdf[1:] + cdf[:-1]))
            moving_integral = integral - np.interp(_GRID - self._widths[j], _GRID, integral)
            cdfs.insert(0, np.maximum.accumulate(moving_integral))
        maxima = [float(min(self._widths[order[k:]].sum(), 1)) for k in range(1, len(order))]
        return list(zip(order[:-1], cdfs, maxima, strict=True))

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        """Each share's position between its bounds, from independent uniform columns.

        Parameters
        ----------
        z : ndarray, shape (n, d)
            Points in the unit cube.

        Returns
        -------
        ndarray, shape (n, d)
            0 stands for a share's lower bound, and 1 for its upper bound.
        """
        z = self._flip(check_points(z, "z", self.d))
        u, left = np.full(z.shape, 0.5), np.ones(len(z))
        for j, cdf, max_sum in self._later_sums:
            max_rest, min_rest = np.clip([left, left - self._widths[j]], 0, max_sum)
            high, low = np.interp([max_rest, min_rest], _GRID, cdf)
            rising = slice(int(np.ceil(max_sum * _N_CELLS)) + 1)  # beyond this, the cdf is flat
            rest = np.interp(high - z[:, j] * (high - low), cdf[rising], _GRID[rising])
            rest = rest.clip(min_rest, max_rest)
            u[:, j], left = (left - rest) / self._widths[j], rest
        u[:, self._order[-1]] = left / self._widths[self._order[-1]]
        return self._flip(u).clip(0, 1)

    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Undo `inverse_rosenblatt`. The column of the last share is 0.5.

        Parameters
        ----------
        u : ndarray, shape (n, d)
            Each share's position between its bounds.

        Returns
        -------
        ndarray, shape (n, d)
            Points in the unit cube.
        """
        shares = self._flip(check_points(u, "u", self.d)) * self._widths
        z, left = np.full(shares.shape, 0.5), np.ones(len(shares))
        for j, cdf, max_sum in self._later_sums:
            rests = np.clip([left, left - shares[:, j], left - self._widths[j]], 0, max_sum)
            high, at_share, low = np.interp(rests, _GRID, cdf)
            z[:, j], left = (high - at_share) / np.maximum(high - low, 1e-300), left - shares[:, j]
        return self._flip(z).clip(0, 1)

    def _flip(self, points: Floats) -> Floats:
        return 1 - points if self._is_flipped else points

    def _log_density(self, u: Floats) -> Floats:
        return np.zeros(u.shape[1])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_later_sums"}

    def __repr__(self) -> str:
        total = "" if self.total == 1 else f", total={self.total}"
        return f"Simplex({brief(self.bounds)}{total})"


class Dirichlet(Shares):
    """SciPy's frozen ``dirichlet``, by stick breaking: each share takes a beta part of the rest."""

    def __init__(self, alpha: ArrayLike) -> None:
        self.alpha, self.total = check_floats(alpha, "alpha"), 1.0
        is_valid = ((self.alpha > 0) & (self.alpha < np.inf)).all()
        if self.alpha.ndim != 1 or len(self.alpha) < 2 or not is_valid:
            raise ValueError(f"`alpha` must be two or more positive numbers, not {brief(alpha)}.")
        self._lows, self._highs = np.zeros(len(self.alpha)), np.ones(len(self.alpha))
        self._beta_shapes = self.alpha[:-1], self.alpha[::-1].cumsum()[-2::-1]

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        z, (a, b) = check_points(z, "z", self.d)[:, :-1], self._beta_shapes
        # The two sum to 1, but are computed apart so that each keeps its digits where it is tiny.
        taken, remaining = betaincinv(a, b, z), betaincinv(b, a, 1 - z)
        ones = np.ones((len(z), 1))
        return np.hstack([taken, ones]) * np.hstack([ones, remaining.cumprod(axis=1)])

    def rosenblatt(self, u: ArrayLike) -> Floats:
        u = check_points(u, "u", self.d)
        taken = u / np.maximum(u[:, ::-1].cumsum(axis=1)[:, ::-1], 1e-300)
        return np.column_stack([betainc(*self._beta_shapes, taken[:, :-1]), np.full(len(u), 0.5)])

    def _log_density(self, u: Floats) -> Floats:
        return np.asarray((self.alpha - 1) @ np.log(u))

    def __repr__(self) -> str:
        return f"dirichlet({brief(self.alpha.tolist())})"
