"""What a search must keep of a design's structure.

Values only ever change places within their column, so the Latin strata need no guard.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._unit_cube import cells_by_column, least_exponent
from ..design import Antithetic, Kind, OrthogonalArray


class Constraints(NamedTuple):
    #: The number of leading rows that stay as they are.
    fixed: int = 0
    #: Each row stays in its cell of a grid with this many levels an input.
    levels: int = 1
    #: Consecutive groups of rows, each Latin by itself.
    slice_sizes: tuple[int, ...] = ()
    #: Whether rows 2i and 2i + 1 stay antithetic, and no row joins another in a grid of
    #: twice the levels.
    binned_pairs: bool = False
    #: Rotating each run of this many rows, and of this many columns, gives the same design.
    cycle: int = 1

    @classmethod
    def keeping(
        cls, kind: Kind, slice_sizes: tuple[int, ...], n: int, d: int, fixed: int = 0
    ) -> "Constraints":
        """Return the constraints that keep a design of this kind, and its slices."""
        if isinstance(kind, Antithetic) and kind.is_latin:
            return cls(fixed, 2 ** max(least_exponent(2**d, n) - 1, 0), binned_pairs=True)
        levels = kind.levels if isinstance(kind, OrthogonalArray) else 1
        sizes = tuple(filter(None, slice_sizes))
        # A single slice is no constraint, and nor are slices that all have one point.
        return cls(fixed, levels, sizes if 1 < len(sizes) < n else ())

    def slice_of_rows(self, n: int) -> Integers:
        return np.repeat(np.arange(len(self.slice_sizes) or 1), self.slice_sizes or n)

    def classes(self, z: Floats) -> Integers:
        """Label the values, in shape (d, n). In a column, those with equal labels may swap."""
        cells = cells_by_column(z, self.levels * (1 + self.binned_pairs))
        cells += self.slice_of_rows(len(z))
        cells[:, : self.fixed] = -1 - np.arange(self.fixed)
        return cells
