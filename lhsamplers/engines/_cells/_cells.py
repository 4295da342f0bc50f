"""The cells of all inputs for one size, and the map from equal cells into them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Integers, ReadOnlyArrays, read_only
from ..._checks import listing
from ..._unit_cube import open_cube
from ...design import variance_of_cell_weights
from ...inputs import Inputs, Transform


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cells(ReadOnlyArrays):
    """The cells of a `LatinHyperRectangle` for one size. Arrays have one row for each input.

    Attributes
    ----------
    names : tuple of str
    probabilities : ndarray, shape (d, n)
        Each cell's probability, from the input's low end to its high end.
    edges : ndarray, shape (d, n + 1)
        The cells' ends in ``z``, from 0 to 1.
    boundaries : ndarray, shape (d, n + 1)
        The same in the inputs' own units. NaN for inputs that are discrete or in a copula.
    efficiency : float
        The criterion at equal cells over that at these: the gain to expect over a Latin hypercube
        for independent inputs that act linearly (L2) or roughly (L1), and matter equally. NaN where
        the criterion is infinite.

    See Also
    --------
    LatinHyperRectangle.cells : Returns this.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> cells = lhs.LatinHyperRectangle(inputs=stats.expon()).cells(4)
    >>> bool(cells.probabilities[0, 0] > 0.25 > cells.probabilities[0, -1])
    True
    """

    names: tuple[str, ...]
    probabilities: Floats
    efficiency: float
    _inputs: Inputs | None

    @cached_property
    def edges(self) -> Floats:
        """The cells' ends in ``z``."""
        n = self.probabilities.shape[1]
        edges = np.tile(np.arange(n + 1) / n, (len(self.names), 1))
        below, above = self._below[self._unequal_inputs], self._above[self._unequal_inputs]
        edges[self._unequal_inputs] = np.where(below < above, below, 1 - above)
        return read_only(edges)

    @cached_property
    def boundaries(self) -> Floats:
        """The cells' ends in the inputs' units."""
        if self._inputs is None:
            return self.edges
        boundaries = np.full(self.edges.shape, np.nan)
        marginals = Transform(self._inputs, len(self.names)).continuous_outside_blocks()
        for j, marginal in marginals.items():
            boundaries[j] = marginal.precise_quantile(self.edges[j], self._above[j])
        return read_only(boundaries)

    @cached_property
    def _unequal_inputs(self) -> Integers:
        return np.flatnonzero(variance_of_cell_weights(self.probabilities))

    @cached_property
    def _below(self) -> Floats:
        """The probability below each edge. `_above` is 1 less that, but precise near 1."""
        return np.pad(self.probabilities.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def _above(self) -> Floats:
        return np.pad(self.probabilities[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))[:, ::-1]

    def __repr__(self) -> str:
        unequal = listing([self.names[j] for j in self._unequal_inputs])
        kind = f"unequal for {unequal}" if unequal else "all equal"
        n = self.probabilities.shape[1]
        return f"Cells({n} for each input, {kind}; efficiency {self.efficiency:.3g})"


def stretch(points: Floats, cells: Cells) -> tuple[Floats, Floats, Floats]:
    """Map `points` from equal cells into `cells`. Return ``z``, a precise ``1 - z``, and weights.

    A point keeps the number of its cell, and its relative position within it.
    """
    n = cells.probabilities.shape[1]
    z, tails = points.copy(), 1 - points
    cell_numbers = np.minimum((points[:, cells._unequal_inputs].T * n).astype(np.int64), n - 1)
    for j, cell in zip(cells._unequal_inputs, cell_numbers, strict=True):
        p = cells.probabilities[j, cell]
        from_bottom = cells._below[j, cell] + p * (points[:, j] * n - cell)
        tails[:, j] = cells._above[j, cell + 1] + p * (tails[:, j] * n - (n - 1 - cell))
        column = np.where(from_bottom < 0.5, from_bottom, 1 - tails[:, j])
        lowest, highest = cells.edges[j, cell], np.nextafter(cells.edges[j, cell + 1], 0)
        z[:, j] = open_cube(np.minimum(np.maximum(column, lowest), highest))
    return z, tails, _weights(cell_numbers, cells)


def weights_of(z: Floats, cells: Cells, *, latin: bool) -> Floats:
    """Return the weights of points from `stretch`. If `latin`, check that they fill each cell."""
    n = len(z)
    cell_numbers = np.empty((len(cells._unequal_inputs), n), dtype=np.int64)
    for cell, j in zip(cell_numbers, cells._unequal_inputs, strict=True):
        edges, column = cells.edges[j], z[:, j]
        if not latin:
            cell[:] = np.searchsorted(edges[1:-1], column, side="right")
            continue
        # Ranks survive the rounding in a copula or a text file, which a look-up might not.
        cell[column.argsort(kind="stable")] = np.arange(n)
        if np.maximum(edges[cell] - column, column - edges[cell + 1]).max() > 1e-3 / n:
            raise ValueError(
                f"`sample` does not have one point in each of the {n} cells of input "
                f"{cells.names[j]!r}. Pass all the rows of one call to `random`, as they came."
            )
    return _weights(cell_numbers, cells)


def _weights(cell_numbers: Integers, cells: Cells) -> Floats:
    """Return each row's weight ``prod(n * p) / n``, from Mease and Bingham's equation (13)."""
    n = cells.probabilities.shape[1]
    # In logarithms, since n**d and the product of the probabilities both leave the floats' range.
    factors = n * cells.probabilities[cells._unequal_inputs[:, None], cell_numbers]
    return np.exp(np.log(factors).sum(axis=0)) / n
