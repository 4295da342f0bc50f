"""Shares of a whole, as exact maps from the cube.

Each share is drawn given those before it, by one column of ``z``. The last is what is left, so its
column has no effect. These blocks stand where a copula would, but their ``u`` is not uniform: it is
each share's place between its bounds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from .._arrays import Flags, Floats
from .._checks import brief, check_floats, check_points, is_number

# Cells of the tables of the sums' distributions. For 20 shares, means are then good to 1e-7.
_CELLS = 2**14
_ROUNDED = 0.005


class Shares(ABC):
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
        """Of the shares that vary. The last is the remainder."""
        return list(range(self.d))

    @abstractmethod
    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        """Each share's place between its bounds, from independent uniform columns."""

    @abstractmethod
    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Undo `inverse_rosenblatt`. The column of the last share is 0.5."""

    @abstractmethod
    def _log_density(self, u: Floats) -> Floats:
        """Up to a constant, with a row for each share."""

    def _sum_to_total(self, sums: Floats) -> Flags:
        """As nearly as shares that were rounded to a hundredth of their room can."""
        return np.asarray(
            abs(sums - self.total) <= _ROUNDED * self.d * (self.total - self._lows.sum())
        )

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
        if (swapped := np.flatnonzero(self._lows > self._highs)).size:
            raise ValueError(
                f"Share {swapped[0]} has its bounds swapped: {tuple(rows[swapped[0]].tolist())}."
            )
        least, most = math.fsum(self._lows), math.fsum(self._highs)
        slack = 1e-12 * abs(rows).sum()
        if not (least + slack < total < most - slack and len(self._order) > 1):
            raise ValueError(
                f"Within their bounds the shares sum to between {least:.10g} and {most:.10g}, "
                f"which leaves them no room to vary at the total {total}. Widen the bounds; for "
                "percentages, give `total=100`."
            )

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """Those of each share."""
        return list(zip(self._lows.tolist(), self._highs.tolist(), strict=True))

    @property
    def _order(self) -> list[int]:
        widths = (self._highs - self._lows).round(12)
        return [j for j in widths.argsort(kind="stable").tolist() if self._lows[j] < self._highs[j]]

    @cached_property
    def _tables(self) -> tuple[bool, Floats, Floats, list[Floats]]:
        """Shares are measured from the bounds that their sum is nearer to, in units of that gap.

        It gives whether those are the upper ones, the shares' widths, a grid, and on that, up to a
        factor, the distribution function of the sum of the shares after each.
        """
        gaps = self.total - math.fsum(self._lows), math.fsum(self._highs) - self.total
        widths, grid = (self._highs - self._lows) / min(gaps), np.linspace(0, 1, _CELLS + 1)
        tables = [np.minimum(grid / widths[self._order[-1]], 1)]
        for j in self._order[-2:0:-1]:
            later = tables[0] / tables[0][-1]
            integral = np.append(0, np.cumsum(later[1:] + later[:-1]))
            tables.insert(
                0, np.maximum.accumulate(integral - np.interp(grid - widths[j], grid, integral))
            )
        return gaps[1] < gaps[0], widths, grid, tables

    def _room_after(self, k: int) -> float:
        """The most that the shares after the k-th can take."""
        return float(min(self._tables[1][self._order[k + 1 :]].sum(), 1))

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        """Each share's place between its bounds, from independent uniform columns.

        Parameters
        ----------
        z : ndarray, shape (n, d)
            Points in the unit cube.

        Returns
        -------
        ndarray, shape (n, d)
            0 stands for a share's lower bound, and 1 for its upper bound.
        """
        z, (is_flipped, widths, grid, tables) = check_points(z, "z", self.d), self._tables
        u, left, order = np.full(z.shape, 0.5), np.ones(len(z)), self._order
        for k, (j, table) in enumerate(zip(order, tables, strict=False)):
            room = self._room_after(k)
            ends = np.clip([left, left - widths[j]], 0, room)
            high, low = np.interp(ends, grid, table)
            # Where the table is flat at its top, the search must stop at the first such point.
            rising = slice(None, int(np.ceil(room * _CELLS)) + 1)
            probabilities = 1 - z[:, j] if is_flipped else z[:, j]
            rest = np.interp(high - probabilities * (high - low), table[rising], grid[rising]).clip(
                *ends[::-1]
            )
            u[:, j], left = (left - rest) / widths[j], rest
        u[:, order[-1]] = left / widths[order[-1]]
        return np.asarray((1 - u if is_flipped else u).clip(0, 1))

    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Undo `inverse_rosenblatt`. The column of the last share is 0.5.

        Parameters
        ----------
        u : ndarray, shape (n, d)
            Each share's place between its bounds.

        Returns
        -------
        ndarray, shape (n, d)
            Points in the unit cube.
        """
        u, (is_flipped, widths, grid, tables) = check_points(u, "u", self.d), self._tables
        z, left, shares = (
            np.full(u.shape, 0.5),
            np.ones(len(u)),
            (1 - u if is_flipped else u) * widths,
        )
        for k, (j, table) in enumerate(zip(self._order, tables, strict=False)):
            rests = np.clip([left, left - shares[:, j], left - widths[j]], 0, self._room_after(k))
            high, at_share, low = np.interp(rests, grid, table)
            z[:, j], left = (high - at_share) / np.maximum(high - low, 1e-300), left - shares[:, j]
        return np.asarray((1 - z if is_flipped else z).clip(0, 1))

    def _log_density(self, u: Floats) -> Floats:
        return np.zeros(u.shape[1])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_tables"}

    def __repr__(self) -> str:
        return f"Simplex({brief(self.bounds)}{f', total={self.total}' * (self.total != 1)})"


class Dirichlet(Shares):
    """SciPy's frozen ``dirichlet``, by stick breaking."""

    def __init__(self, alpha: ArrayLike) -> None:
        self.alpha, self.total = check_floats(alpha, "alpha"), 1.0
        if (
            self.alpha.ndim != 1
            or len(self.alpha) < 2
            or not ((self.alpha > 0) & (self.alpha < np.inf)).all()
        ):
            raise ValueError(
                f"`alpha` must hold at least two positive numbers, not {brief(alpha)}."
            )
        self._lows, self._highs = np.zeros(len(self.alpha)), np.ones(len(self.alpha))
        self._shapes = self.alpha[:-1], self.alpha[::-1].cumsum()[-2::-1]

    def inverse_rosenblatt(self, z: ArrayLike) -> Floats:
        z, (shapes, later) = check_points(z, "z", self.d)[:, :-1], self._shapes
        # Each of the two keeps its digits where it is tiny.
        taken, remaining = betaincinv(shapes, later, z), betaincinv(later, shapes, 1 - z)
        ones = np.ones((len(z), 1))
        return np.hstack([taken, ones]) * np.hstack([ones, remaining.cumprod(axis=1)])

    def rosenblatt(self, u: ArrayLike) -> Floats:
        u = check_points(u, "u", self.d)
        taken = u / np.maximum(u[:, ::-1].cumsum(axis=1)[:, ::-1], 1e-300)
        return np.column_stack([betainc(*self._shapes, taken[:, :-1]), np.full(len(u), 0.5)])

    def _log_density(self, u: Floats) -> Floats:
        return np.asarray((self.alpha - 1) @ np.log(u))

    def __repr__(self) -> str:
        return f"dirichlet({brief(self.alpha.tolist())})"
