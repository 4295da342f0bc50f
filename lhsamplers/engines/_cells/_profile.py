"""One input as the criterion sees it: how much a typical model varies in each of its cells.

Mease and Bingham take the model to be a random function with ``E (g(x) - g(y))**2`` equal to
``|x - y| ** power``: a straight line for the L2 criterion, and Brownian motion for L1.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit

from ..._arrays import Floats
from ._logits import mass_between, mass_per_logit, with_ends
from ._quantile_table import REACH, QuantileTable

_ORDER = 8
_NODES, _WEIGHTS = leggauss(_ORDER)
_GRID = np.arange(-REACH, REACH + 1, 2)  # short enough steps for the rule, in any tail


class CellMoments(NamedTuple):
    """For each cell. The last two are in units of the model's whole variance."""

    probability: Floats
    mean: Floats
    #: The model's expected variance in the cell.
    within: Floats
    #: The model's expected squared distance from its value at the anchor.
    from_anchor: Floats


class Profile:
    """The integrals over cells of one continuous input. Equal profiles hash alike."""

    def __init__(self, table: QuantileTable, anchor: float, power: int) -> None:
        self.table, self.power = table, power
        self.anchor = (anchor - table.median) / table.scale
        self._key = (table.fingerprint(), self.anchor, power)
        self.grid = np.union1d(table.breaks, _GRID)
        if power == 1:  # the distance from the anchor has a kink
            self.grid = np.union1d(self.grid, self._logit_of_anchor())
        self._remainders = self._beyond_reach()
        self.unit = 1.0
        whole = self.moments(np.empty(0))
        self.unit = float(whole.within[0])
        #: The expected square of the model's mean, measured from its value at the anchor.
        self.offset = max(float(whole.from_anchor[0]) / self.unit - 1, 0.0)

    def distance(self, difference: Floats) -> Floats:
        """The model's expected squared change over a `difference` of the table's values."""
        return abs(difference) ** self.power / self.unit

    def moments(self, inner_edges: Floats) -> CellMoments:
        """Integrate over the cells between these logits."""
        cuts = np.sort(np.append(self.grid, inner_edges), kind="stable")
        half_widths = np.diff(cuts)[:, None] / 2
        t = cuts[:-1, None] + half_widths * (1 + _NODES)
        weights = (mass_per_logit(t) * half_widths * _WEIGHTS).ravel()
        t = t.ravel()
        rest = expit([-REACH, -REACH]) / 2
        weights = np.concatenate([rest, weights, rest])
        x = np.concatenate([self._remainders[0], self.table.values(t), self._remainders[1]])
        starts = np.append(0, 2 + _ORDER * np.searchsorted(cuts, inner_edges))
        counts = np.diff(starts, append=len(x))
        edges = with_ends(inner_edges)
        probability = mass_between(edges[:-1], edges[1:])

        def average(values: Floats) -> Floats:
            return np.add.reduceat(weights * values, starts) / probability

        mean = average(x)
        deviations = x - mean.repeat(counts)
        if self.power == 2:
            within = average(deviations**2)
            from_anchor = within + (mean - self.anchor) ** 2
        else:  # half of Gini's mean difference is twice the covariance with the rank
            t = np.concatenate([[-REACH, -REACH], t, [REACH, REACH]])
            ranks = mass_between(edges[:-1].repeat(counts), t) / probability.repeat(counts)
            within = average((2 * ranks - 1) * deviations)
            from_anchor = average(abs(x - self.anchor))
        return CellMoments(probability, mean, within / self.unit, from_anchor / self.unit)

    def _beyond_reach(self) -> Floats:
        """For each end, two values with the moments of the Pareto tail that the table leaves."""
        ends, growth = np.array([-REACH, REACH]), self.table.growth
        excess = self.table.slopes(ends) / (1 - growth)
        spread = excess / np.sqrt(1 - 2 * growth) if self.power == 2 else 0 * excess
        means = self.table.values(ends) + np.sign(ends) * excess
        return np.column_stack([means - spread, means + spread])

    def _logit_of_anchor(self) -> float:
        t = np.array([-REACH, REACH])
        for _ in range(3):
            t = np.linspace(t[0], t[-1], 1025)
            above = np.searchsorted(self.table.values(t), self.anchor).clip(1, len(t) - 1)
            t = t[above - 1 : above + 1]
        return float(t[0])

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self._key == other._key
