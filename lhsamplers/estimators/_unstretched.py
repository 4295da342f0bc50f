"""The way back from unequal cells to the equal ones that were stretched into them."""

from dataclasses import replace

import numpy as np

from .._arrays import Flags, Floats
from ..design._design import Design
from ..design._weight_moments import unevenness


def spread_out(z: Floats, cells: Floats) -> Floats:
    """Where the points `z` lay before the stretch."""
    n, before = cells.shape[1], z.copy()
    for j in np.flatnonzero(unevenness(cells)):
        edges = np.append(0, cells[j].cumsum())
        before[:, j] = np.interp(z[:, j], edges, np.arange(n + 1) / n)
    return before


def unstretched(design: Design, y: Floats) -> tuple[Design, Floats]:
    """An equally weighted design, and outputs on it, with the same weighted mean."""
    cells = design._structure.cells
    if cells is None:
        return design, y
    weights, factors = design._split_weights()
    structure = replace(design._structure, cells=None)
    equal = replace(design, z=spread_out(design.z, cells), weights=weights, _structure=structure)
    return equal, factors[:, None] * y


def reflected(design: Design, columns: Flags) -> tuple[Floats, Floats]:
    """The points and weights of the design with `columns` mirrored before the stretch."""
    cells = design._structure.cells
    if cells is None:
        return np.where(columns, 1 - design.z, design.z), design.weights
    z, n = spread_out(design.z, cells), cells.shape[1]
    z, weights = np.where(columns, 1 - z, z), design._split_weights()[0]
    for j in np.flatnonzero(unevenness(cells)):
        weights = weights * n * cells[j, np.minimum(z[:, j] * n, n - 1).astype(np.intp)]
        z[:, j] = np.interp(z[:, j], np.arange(n + 1) / n, np.append(0, cells[j].cumsum()))
    return z, weights


def weight_noise(z: Floats, y: Floats, cells: Floats) -> Floats:
    """The variance of the mean of an unstretched slice, from the weights that it happened to draw.

    Each of its cells spans several of the whole's, whose weights differ. No fit can see that where
    the odd one out was not drawn.
    """
    m, n = len(z), cells.shape[1]
    starts = np.arange(m) * n // m
    counts = np.diff(starts, append=n)
    spread = np.zeros(m)
    for column, widths in zip(z.T, cells, strict=True):
        shares = widths / np.add.reduceat(widths, starts).repeat(counts)
        relative_variance = counts * np.add.reduceat(shares**2, starts) - 1
        spread[column.argsort()] += relative_variance.clip(0)
    return spread @ y**2 / m**2
