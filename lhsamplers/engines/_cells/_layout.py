"""One input's cells, their cost while all other inputs stay as they are, and its derivatives."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...design import unevenness
from ._logits import inner_edges_of, mass_per_logit
from ._profile import Profile


class Sums(NamedTuple):
    """The three sums through which an input's cells enter the criterion, or a price for each.

    The last two add up the `CellMoments` of those names, each times its cell's squared probability.
    """

    uneven: float
    within: float
    from_anchor: float

    def cost_of(self, layout: "Layout") -> float:
        return sum(price * amount for price, amount in zip(self, layout.sums, strict=True))


class Layout:
    """One input's cells, given by the logits of their inner edges."""

    def __init__(self, profile: Profile, edges: Floats) -> None:
        self.profile, self.edges = profile, edges
        self.cells = profile.moments(edges)
        p = self.cells.probability
        squares = p * p
        self.sums = Sums(
            float(unevenness(p)),
            float((squares * self.cells.within).sum()),
            float((squares * self.cells.from_anchor).sum()),
        )

    def gradient(self, prices: Sums) -> Floats:
        """Of the cost, by the probability below each edge."""
        profile, (p, mean, within, from_anchor) = self.profile, self.cells
        x = profile.table.values(self.edges)
        shared = 2 * prices.uneven * len(p) + prices.from_anchor * from_anchor
        if profile.power == 2:
            shared += prices.within * within
        at_edge = prices.from_anchor * profile.distance(x - profile.anchor)
        below = shared[:-1] + at_edge + prices.within * profile.distance(x - mean[:-1])
        above = shared[1:] + at_edge + prices.within * profile.distance(x - mean[1:])
        return p[:-1] * below - p[1:] * above

    def hessian(self, prices: Sums) -> tuple[Floats, Floats]:
        """Its diagonal, and the entries next to that."""
        profile, (p, mean, _, _) = self.profile, self.cells
        x = profile.table.values(self.edges)
        slope = profile.table.slopes(self.edges) / mass_per_logit(self.edges) / profile.unit
        if profile.power == 2:
            within_slope = 2 * (p[:-1] * (x - mean[:-1]) + p[1:] * (mean[1:] - x))
            anchor_slope = 2 * (x - profile.anchor)
        else:
            within_slope, anchor_slope = p[:-1] + p[1:], np.sign(x - profile.anchor)
        at_edge = prices.from_anchor * profile.distance(x - profile.anchor)
        stiffness = prices.uneven * len(p) + at_edge
        by_value = prices.within * within_slope - prices.from_anchor * np.diff(p) * anchor_slope
        off_diagonal = stiffness[:-1] + stiffness[1:] + prices.within * profile.distance(np.diff(x))
        return 4 * stiffness + slope * by_value, -off_diagonal


def equal_layout(profile: Profile, n: int) -> Layout:
    return Layout(profile, inner_edges_of(np.full(n, 1 / n)))
