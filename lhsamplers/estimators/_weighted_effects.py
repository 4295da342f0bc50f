"""The exact variance of a Latin hyper-rectangle's estimate for an additive model.

Besides each effect's variation within its cells, the random weights pass on part of its variation
between them. This is Mease and Bingham's (14), for a sum of effects and a constant.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..design._weight_moments import WeightMoments, unevenness, variance_of_total_weight


class EffectSums(NamedTuple):
    """Of one column's effect, for each output. The sums are over cells of probability p."""

    mean: Floats
    #: The sum of ``p**2`` times the variance in the cell.
    within: Floats
    #: The sums of ``p**2`` times the cell's mean and its square, measured from `mean`.
    between: Floats
    between_squared: Floats


def weighted_variance(constant: Floats, effects: list[EffectSums], cells: Floats) -> Floats:
    """The variance of ``weights @ (constant + effects)``, in `cells` of these probabilities."""
    n, uneven = cells.shape[1], unevenness(cells)
    own = WeightMoments.of_columns(uneven, n)
    others = own.of_the_others()
    means, within, between, between_squared = np.swapaxes(effects, 0, 1)
    mean = constant + means.sum(axis=0)
    variance = (
        np.exp(others.same_row) @ within
        + others.gap() @ (between_squared + 2 * mean * between)
        + variance_of_total_weight(uneven, n) * mean**2
    )
    for logs, factor in ((own.same_row, n), (own.two_rows, n / (n - 1))):
        scaled = between * np.exp(-logs)[:, None]
        pairs_of_columns = scaled.sum(axis=0) ** 2 - (scaled**2).sum(axis=0)
        variance += factor * np.exp(logs.sum()) * pairs_of_columns
    return np.maximum(variance, 0)
