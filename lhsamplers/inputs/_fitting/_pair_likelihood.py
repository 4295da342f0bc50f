"""The likelihood of two columns with ties.

A tied value is known only to lie in the stretch of the unit interval that its ranks share, so a row
is a point, a line or a box. Mid-ranks, or ties broken at random, would weaken the dependence.
"""

import math
from functools import cache

import numpy as np
from scipy.special import roots_sh_legendre

from ..._arrays import Floats
from .._copulas._base import Copula
from ._ranks import Ranks

_NODES_PER_WIDTH, _MOST_NODES = 200, 64


class PairLikelihood:
    """Each distinct row's mean density, by quadrature of conditional probabilities.

    Every family treats two inputs alike, so each row is taken along its narrower side.
    """

    def __init__(self, ranks: Ranks, i: int, j: int) -> None:
        lowest, highest = ranks.lowest[:, [i, j]], ranks.highest[:, [i, j]]
        _, rows, counts = np.unique(lowest, axis=0, return_index=True, return_counts=True)
        sizes = (highest - lowest + 1)[rows]
        sides = sizes.argsort(axis=1)
        sizes = np.take_along_axis(sizes, sides, axis=1)
        starts = (np.take_along_axis(lowest[rows], sides, axis=1) - 1) / ranks.n
        widths, tied = sizes / ranks.n, sizes[:, 1] > 1
        self._points, self._point_counts = (starts + widths / 2)[~tied], counts[~tied]
        self._counts, self._widths = counts[tied], widths[tied]
        along = [
            _quadrature(start, width, count if size > 1 else 0)
            for start, width, size, count in zip(
                starts[tied, 0], widths[tied, 0], sizes[tied, 0], self._counts, strict=True
            )
        ]
        nodes, self._weights = np.hstack([np.empty((2, 0)), *along])
        self._boxes = np.arange(len(along)).repeat([rule.shape[1] for rule in along])
        low = starts[tied, 1][self._boxes]
        ends = np.concatenate([low, low + self._widths[self._boxes, 1]])
        self._inner = (ends > 0) & (ends < 1 - 0.5 / ranks.n)
        self._ends = np.column_stack([np.tile(nodes, 2), ends])

    def __call__(self, copula: Copula) -> float:
        below = self._ends[:, 1].round()
        below[self._inner] = copula.rosenblatt(self._ends[self._inner])[:, 1]
        (low, high), (narrow, wide) = below.reshape(2, -1), self._widths.T
        probabilities = (
            np.bincount(self._boxes, self._weights * (high - low)) + (narrow > 0.5) * wide
        )
        of_ties = self._counts @ np.log(np.maximum(probabilities / narrow / wide, 1e-300))
        return float(of_ties + self._point_counts @ copula.logpdf(self._points))


def _quadrature(start: float, width: float, rows: int) -> Floats:
    """Nodes and weights for a stretch, finer the more `rows` multiply its error.

    One of more than half is taken as the whole less the rest, whose error is smaller.
    """
    count = min(max(math.ceil(_NODES_PER_WIDTH * width), rows), _MOST_NODES) if rows else 1
    nodes, weights = _rule(count)
    if width <= 0.5:
        return np.array([start + width * nodes, width * weights])
    rest = [(0, start), (1, -max(1 - start - width, 0))]
    return np.hstack([[end + length * nodes, -abs(length) * weights] for end, length in rest])


@cache
def _rule(count: int) -> Floats:
    """Nodes and weights on the unit interval; many crowd at its ends, where densities turn fast."""
    nodes, weights = roots_sh_legendre(count)
    if count >= _MOST_NODES // 4:
        nodes, weights = np.sin(np.pi / 2 * nodes) ** 2, weights * np.sin(np.pi * nodes)
    return np.array([nodes, weights / weights.sum()])
