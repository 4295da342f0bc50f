"""The way back from unequal cells to the equal ones that were stretched into them."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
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
