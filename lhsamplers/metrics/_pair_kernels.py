"""The compiled tiles for `over_pairs`.

Each point of the block has its own running result. So the inner loops vectorise without
reordering any sum, and the bits do not depend on the processor's vector width.
"""

import numpy as np

from .._arrays import Floats
from .._compiled import compiled


@compiled
def sum_of_products(
    linear: float, quadratic: float, block: Floats, rows: Floats, lead: int
) -> float:
    """The sum over pairs of ``prod(own(x) + own(y) + linear * gap + quadratic * gap**2)``.

    A point's d coordinates are followed by their d values of ``own``.
    """
    d, size = block.shape[0] // 2, block.shape[1]
    products, sums, excess = np.empty(size), np.zeros(size), np.zeros(size)
    for i in range(len(rows)):
        count = min(lead + i, size)
        for j in range(count):
            products[j] = 1.0
        for k in range(d):
            x, own = rows[i, k], rows[i, d + k]
            for j in range(count):
                gap = abs(x - block[k, j])
                products[j] *= own + block[d + k, j] + gap * (linear + quadratic * gap)
        for j in range(count):
            sums[j], excess[j] = _add(sums[j], excess[j], products[j])
    total, total_excess = 0.0, excess.sum()
    for j in range(size):
        total, total_excess = _add(total, total_excess, sums[j])
    return total - total_excess


@compiled
def _add(total: float, excess: float, term: float) -> tuple[float, float]:
    """A step of Kahan's summation: the new total, and by how much rounding left it too high."""
    term -= excess
    new_total = total + term
    return new_total, (new_total - total) - term
