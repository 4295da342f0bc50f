"""Mease and Bingham's (2006) criterion for the cells, extended to inputs that are not alike.

The paper takes the model to be a random function with ``E (g(x) - g(y))**2 = |x - y|**power``: a
straight line for L2 (section 3.1, equation 5), or Brownian motion for L1 (section 3.2, equation 8).
Its equation (14) is the variance of the weighted mean of a model of one input among several. With
the model's value at the anchor subtracted (end of section 4), and the input's `Sums`, that is::

    B * within + (A - B) * from_anchor + (B - 1) * offset

where A and B are the `WeightMoments` of the other columns. The criterion here is the sum of this
over the inputs, each scaled to unit variance. It is linear in any one input's three sums, so the
other inputs affect that input's best cells only through the three factors on those sums.

Probabilities are held as logits, called ``t``, which are as precise next to 1 as next to 0.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit

from ..._arrays import Floats
from ...design import WeightMoments, variance_of_cell_weights, variance_of_total_weight
from ._quantile_table import REACH, QuantileTable

_ORDER = 8
_NODES, _WEIGHTS = leggauss(_ORDER)
_GRID = np.arange(-REACH, REACH + 1, 2)  # steps short enough for Gauss's rule in any tail


def mass_between(low: Floats, high: Floats) -> Floats:
    """Return the probability between two logits, without cancellation."""
    return expit(high) * expit(-low) * -np.expm1(low - high)


def mass_per_logit(t: Floats) -> Floats:
    """Return the derivative of the probability by its logit `t`."""
    decay = np.exp(-abs(t))
    return decay / (1 + decay) ** 2


class CellMoments(NamedTuple):
    """The moments of each cell. The last two are in units of the model's whole variance."""

    probability: Floats
    mean: Floats
    #: The model's expected variance in the cell.
    within: Floats
    #: The model's expected squared distance from its value at the anchor.
    from_anchor: Floats


class Profile:
    """One continuous input as the criterion sees it. Inputs of one shape have equal profiles."""

    def __init__(self, table: QuantileTable, anchor: float, power: int) -> None:
        self.table, self.power = table, power
        self.anchor = (anchor - table.median) / table.scale
        self._key = (table.fingerprint(), self.anchor, power)
        self.grid = np.union1d(table.breaks, _GRID)
        if power == 1:  # the distance from the anchor has a kink
            self.grid = np.union1d(self.grid, self._logit_of_anchor())
        self._tail_values = self._values_beyond_table()
        self.unit = 1.0  # becomes the model's whole variance, which `moments` gives for one cell
        whole = self.moments(np.empty(0))
        self.unit = float(whole.within[0])
        #: The expected square of the model's mean, measured from its value at the anchor.
        self.offset = max(float(whole.from_anchor[0]) / self.unit - 1, 0.0)

    def distance(self, difference: Floats) -> Floats:
        """Return the model's expected squared change over a `difference` of the input."""
        return abs(difference) ** self.power / self.unit

    def moments(self, inner_edges: Floats) -> CellMoments:
        """Integrate over the cells between these logits."""
        # Gauss-Legendre quadrature covers each interval between grid points and edges.
        cuts = np.sort(np.append(self.grid, inner_edges), kind="stable")
        half_widths = np.diff(cuts)[:, None] / 2
        t = cuts[:-1, None] + half_widths * (1 + _NODES)
        weights = (mass_per_logit(t) * half_widths * _WEIGHTS).ravel()
        t = t.ravel()
        # Two more nodes at each end stand for the tail beyond the table.
        tail_weights = expit([-REACH, -REACH]) / 2
        weights = np.concatenate([tail_weights, weights, tail_weights])
        x = np.concatenate([self._tail_values[0], self.table.values(t), self._tail_values[1]])
        first_nodes = np.append(0, 2 + _ORDER * np.searchsorted(cuts, inner_edges))
        counts = np.diff(first_nodes, append=len(x))
        edges = np.concatenate([[-np.inf], inner_edges, [np.inf]])
        probability = mass_between(edges[:-1], edges[1:])

        def average(values: Floats) -> Floats:
            return np.add.reduceat(weights * values, first_nodes) / probability

        mean = average(x)
        deviations = x - mean.repeat(counts)
        if self.power == 2:
            within = average(deviations**2)
            from_anchor = within + (mean - self.anchor) ** 2
        else:  # half of the paper's Delta, E |X - Y|, is twice the covariance with the rank
            t = np.concatenate([[-REACH, -REACH], t, [REACH, REACH]])
            ranks = mass_between(edges[:-1].repeat(counts), t) / probability.repeat(counts)
            within = average((2 * ranks - 1) * deviations)
            from_anchor = average(abs(x - self.anchor))
        return CellMoments(probability, mean, within / self.unit, from_anchor / self.unit)

    def _values_beyond_table(self) -> Floats:
        """Return, for each end, two values with the moments of a Pareto tail beyond the table."""
        ends, growth = np.array([-REACH, REACH]), self.table.growth
        excess = self.table.slopes(ends) / (1 - growth)
        spread = excess / np.sqrt(1 - 2 * growth) if self.power == 2 else 0 * excess
        means = self.table.values(ends) + np.sign(ends) * excess
        return np.column_stack([means - spread, means + spread])

    def _logit_of_anchor(self) -> float:
        """Find the logit at which the table reaches the anchor, on three ever finer grids."""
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


class Sums(NamedTuple):
    """The three sums through which an input's cells enter the criterion, or a factor for each.

    The last two add up the `CellMoments` of those names, each times its cell's squared probability.
    """

    unevenness: float
    within: float
    from_anchor: float

    def cost_of(self, layout: "Layout") -> float:
        """Return the part of the criterion that depends on `layout`, under these factors."""
        return sum(factor * value for factor, value in zip(self, layout.sums, strict=True))


class Layout:
    """One input's cells, given by the logits of their inner edges."""

    def __init__(self, profile: Profile, edges: Floats) -> None:
        self.profile, self.edges = profile, edges
        self.cells = profile.moments(edges)
        p = self.cells.probability
        squares = p * p
        self.sums = Sums(
            float(variance_of_cell_weights(p)),
            float((squares * self.cells.within).sum()),
            float((squares * self.cells.from_anchor).sum()),
        )

    @classmethod
    def from_probabilities(cls, profile: Profile, p: Floats) -> "Layout":
        below, above = p.cumsum(), p[::-1].cumsum()[::-1]
        return cls(profile, np.log(below[:-1]) - np.log(above[1:]))

    def gradient(self, factors: Sums) -> Floats:
        """Return the derivative of the cost by the probability below each edge.

        Raising an edge at x moves probability from the cell above it to the cell below. As a cell
        takes in probability at x, its term in `Sums.within` grows at the rate ``p * distance(x -
        mean)``, plus ``p * within`` for L2. Its term in `Sums.from_anchor` grows at the rate
        ``p * (from_anchor + distance(x - anchor))``. For one input alone, the gradient is zero at
        the paper's equations (7) for L2 and (9) for L1.
        """
        profile, (p, mean, within, from_anchor) = self.profile, self.cells
        x = profile.table.values(self.edges)
        of_cell = 2 * factors.unevenness * len(p) + factors.from_anchor * from_anchor
        if profile.power == 2:
            of_cell += factors.within * within
        at_edge = factors.from_anchor * profile.distance(x - profile.anchor)
        below = of_cell[:-1] + at_edge + factors.within * profile.distance(x - mean[:-1])
        above = of_cell[1:] + at_edge + factors.within * profile.distance(x - mean[1:])
        return p[:-1] * below - p[1:] * above

    def hessian(self, factors: Sums) -> tuple[Floats, Floats]:
        """Return the diagonal and the off-diagonal of the derivative of `gradient`.

        It is tridiagonal, since each cell depends on its two edges alone.
        """
        profile, (p, mean, _, _) = self.profile, self.cells
        x = profile.table.values(self.edges)
        # These terms come from the change in the cells' probabilities, with x held fixed.
        at_edge = factors.from_anchor * profile.distance(x - profile.anchor)
        by_probability = factors.unevenness * len(p) + at_edge
        across_cell = factors.within * profile.distance(np.diff(x))
        off_diagonal = -(by_probability[:-1] + by_probability[1:] + across_cell)
        # These come from the change in x, which moves at the slope of the quantile function.
        slope = profile.table.slopes(self.edges) / mass_per_logit(self.edges) / profile.unit
        if profile.power == 2:
            within_slope = 2 * (p[:-1] * (x - mean[:-1]) + p[1:] * (mean[1:] - x))
            anchor_slope = 2 * (x - profile.anchor)
        else:
            within_slope, anchor_slope = p[:-1] + p[1:], np.sign(x - profile.anchor)
        by_value = factors.within * within_slope - factors.from_anchor * np.diff(p) * anchor_slope
        return 4 * by_probability + slope * by_value, off_diagonal


class Group(NamedTuple):
    """A number of inputs with one profile and the same cells, which move if they are `free`."""

    profile: Profile
    size: int
    free: bool


class Criterion:
    """The criterion at one `Layout` for each group, plus `penalty` times `weight_variance`."""

    def __init__(
        self, groups: Sequence[Group], layouts: Sequence[Layout], penalty: float = 0.0
    ) -> None:
        self.groups, self.layouts, self.penalty = groups, layouts, penalty
        self.n = len(layouts[0].edges) + 1
        sizes = [group.size for group in groups]
        self._first_columns = np.cumsum(sizes) - sizes
        sums = np.repeat([layout.sums for layout in layouts], sizes, axis=0)
        column_unevenness, self._within, self._from_anchor = sums.T
        self._offset = np.repeat([group.profile.offset for group in groups], sizes)
        self._columns = WeightMoments.of_columns(column_unevenness, self.n)
        self._others = self._columns.of_the_others()
        variances = (
            np.exp(self._others.two_rows) * self._within
            + self._others.gap() * self._from_anchor
            + np.expm1(self._others.two_rows) * self._offset
        )
        self.weight_variance = variance_of_total_weight(column_unevenness, self.n)
        self.value = float(variances.sum()) + penalty * self.weight_variance

    def at(self, layouts: Sequence[Layout]) -> "Criterion":
        return Criterion(self.groups, layouts, self.penalty)

    @cached_property
    def factors(self) -> Floats:
        """The criterion's derivatives by the `Sums` of one input of each group, one row a group."""
        a, b = np.exp(self._others)  # A and B of the module's formula, for each input
        a_less_b = self._others.gap()
        # An input's unevenness e acts through the terms of all other inputs: their A has the
        # factor 1 + e, and their B has the factor 1 - e / (n - 1).
        through_a = a * self._from_anchor
        through_b = b * (self._from_anchor - self._within - self._offset) / (self.n - 1)
        by_unevenness = (through_a.sum() - through_a) * np.exp(-self._columns.same_row)
        by_unevenness += (through_b.sum() - through_b) * np.exp(-self._columns.two_rows)
        by_unevenness += self.penalty * a_less_b / self.n
        # They serve as the weights of the sums in a search, so a negative one counts as 0.
        return np.column_stack([by_unevenness, b, a_less_b])[self._first_columns].clip(0)
