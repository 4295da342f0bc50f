"""What a stratum without hits, or without spread, may have missed.

Its spread adds nothing to the variance, yet a few runs that agree show little. Each confidence
limit is therefore found as if one more run there had gone the other way. Fay and Feuer's interval
for a weighted sum of counts does the same (Statistics in Medicine 16, 1997), and for equal weights
it is Clopper and Pearson's.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._arrays import Flags, Floats, Integers
from ...design._design import Design
from ._groups import group_sums

# Two equal outputs may be an antithetic pair, or rounding.
_FEWEST_TIES = 3
# A gap of this share of the range makes two outcomes, as a cost with a penalty for failure has.
_CLEAR_GAP = 0.8
# Runs of at least this many times the average weight are worth naming.
_HEAVY = 1.5


class Missed(NamedTuple):
    """How far one missed run could lower, and raise, each estimate."""

    down: Floats
    up: Floats

    @property
    def larger(self) -> Floats:
        return np.maximum(self.down, self.up)

    def half_widths(self, plain: Floats, confidence: float) -> tuple[Floats, Floats]:
        """Below and above the estimate, where the spread alone gives the half-width `plain`."""
        z = -ndtri((1 - confidence) / 2)
        below, above = (shift + np.hypot(plain, z * shift) for shift in self)
        return below, above


def can_miss(design: Design) -> bool:
    """Whether the design has strata or unequal weights, so that one part cannot speak for all."""
    return design.strata is not None or bool((design.weights != design.weights[0]).any())


def weight_of_a_run(design: Design, chosen: Flags) -> Floats:
    """For each column of `chosen`, the weight of a typical chosen run in their heaviest stratum."""
    weights = (design.weights / design.weights.sum())[:, None] * chosen
    strata = _strata(design)
    totals = group_sums(strata, weights)
    return np.asarray((group_sums(strata, weights**2) / np.where(totals, totals, 1)).max(axis=0))


def missed_by_plateaus(design: Design, y: Floats) -> Missed:
    """Where most of a stratum has one outcome, a missed run may be as extreme as any seen."""
    if not can_miss(design):
        return Missed(*np.zeros((2, y.shape[1])))
    strata, weights = _strata(design), design.weights / design.weights.sum()
    return Missed(*np.transpose([_by_plateaus(strata, weights, column) for column in y.T]))


def _by_plateaus(strata: Integers, weights: Floats, y: Floats) -> tuple[float, float]:
    outcomes = _outcomes(y)
    _, first, group = np.unique(strata * len(y) + outcomes, return_index=True, return_inverse=True)
    totals = np.bincount(group, weights)
    flat = totals > np.bincount(strata, weights)[strata[first]] / 2 * (1 + 1e-9)
    flat &= np.bincount(outcomes)[outcomes[first]] >= _FEWEST_TIES
    weight = flat * np.bincount(group, weights**2) / totals
    return (weight * (y[first] - y.min())).max(), (weight * (y.max() - y[first])).max()


def _outcomes(y: Floats) -> Integers:
    """A label from 0 for each output, which equal outputs share, or all on one side of a gap."""
    rising = np.sort(y)
    gaps = np.diff(rising)
    if gaps.max() > _CLEAR_GAP * (rising[-1] - rising[0]):
        return (y > rising[gaps.argmax()]).astype(np.int64)
    return np.unique(y, return_inverse=True)[1]


def _strata(design: Design) -> Integers:
    return np.zeros(len(design), dtype=np.int64) if design.strata is None else design.strata


def missed_note(design: Design, missed: Missed, standard_error: Floats) -> str:
    """A sentence, after a space, if what may have been missed widens the interval much."""
    if not (2 * missed.larger > standard_error).any():
        return ""
    weights, allowing = (
        design.weights / design.weights.sum(),
        "allows for what they may have missed",
    )
    if weights.max() * len(design) < _HEAVY:
        return f" Some runs show little or no spread, so the interval {allowing}."
    if design.strata is None:
        return f" The runs with large weights are few, so the interval is wide: it {allowing}."
    heaviest = design.strata[weights.argmax()]
    own = weights[design.strata == heaviest]
    return (
        f" Stratum {heaviest} has too few runs, {len(own)} for {100 * own.sum():.3g}% of the "
        f"probability, so the interval is wide: it {allowing}. Allocate more runs to that stratum."
    )
