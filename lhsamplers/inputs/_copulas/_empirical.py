"""The dependence within a sample of points, whatever its shape."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._arrays import Floats, Integers, ReadOnlyArrays, read_only


class EmpiricalCopula(ReadOnlyArrays):
    """Each row of `ranks` is equally likely, at ``u = (rank + 0.5) / m`` (Deheuvels, 1979).

    The rows are halved at the median of the first column, each half at its median of the second,
    and so on in turn, as in a k-d tree. Halving the columns of ``z`` in the same order leads to a
    row. So points that are spread evenly in ``z`` are spread evenly over the sample.
    """

    def __init__(self, ranks: ArrayLike) -> None:
        table = np.array(ranks, dtype=np.int64, ndmin=2)
        m, self.d = table.shape
        if m.bit_count() != 1 or (np.arange(m) != np.sort(table, axis=0).T).any():
            raise ValueError("Each column of `ranks` must hold 0 to m - 1, for a power of two m.")
        self._depth = m.bit_length() - 1
        for level in range(self._depth):
            nodes = np.arange(m) >> (self._depth - level)
            table = table[np.lexsort((table[:, level % self.d], nodes))]
        self.ranks: Integers = read_only(table)

    def inverse_rosenblatt(self, z: Floats) -> Floats:
        rows = np.zeros(len(z), dtype=np.int64)
        for level in range(self._depth):
            digit, column = divmod(level, self.d)
            cells = 2 ** (digit + 1)
            rows = 2 * rows + np.minimum(z[:, column] * cells, cells - 1).astype(np.int64) % 2
        return (self.ranks[rows] + 0.5) / len(self.ranks)

    def rosenblatt(self, u: Floats) -> Floats:
        """Return a point among those that lead to the nearest row."""
        rows = KDTree(self.ranks).query(u * len(self.ranks) - 0.5)[1]
        corners, widths = np.zeros(u.shape), np.ones(self.d)
        for level in range(self._depth):
            column = level % self.d
            widths[column] /= 2
            corners[:, column] += widths[column] * (rows >> (self._depth - 1 - level) & 1)
        # A random place within the cell keeps the columns uniform.
        return corners + widths * np.random.default_rng(0).random(u.shape)

    def __repr__(self) -> str:
        return f"<the dependence in {len(self.ranks)} samples>"
